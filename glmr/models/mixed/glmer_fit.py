"""The result of `glmer`: a mixed model without a residual variance, fitted by approximate maximum likelihood."""

from __future__ import annotations

import textwrap
from dataclasses import replace

import numpy as np

from glmr.errors import listing
from glmr.fit.glm_state import GLM_CONVENTIONS
from glmr.fit.records import Likelihood
from glmr.models.mixed.cautions import glmer_cautions
from glmr.models.mixed.fit import MixedFit
from glmr.models.mixed.numerics.generalized_problem import GeneralizedProblem
from glmr.models.mixed.refusals import GLMER_ADVICE
from glmr.models.mixed.residuals.response_distribution import GlmerDistribution

_TITLE_WIDTH = 71  # the part of R's line that a wrapped paragraph fills


class GlmerFit(MixedFit):
    """A fitted generalized linear mixed model. It cannot be changed."""

    problem: GeneralizedProblem

    presentation = replace(
        MixedFit.presentation, residual_types=("deviance", "pearson", "working", "response")
    )
    plot_conventions = GLM_CONVENTIONS
    advice = GLMER_ADVICE
    shows_p_values = True

    @property
    def deviance(self) -> float:
        """The sum of the squared deviance residuals, as in lme4. It is not minus twice `logLik`."""
        return float((self.residual_values("deviance") ** 2).sum())

    # The interface for tools

    def likelihood(self, tool_name: str) -> Likelihood:
        n_parameters = self.rank + len(self.problem.free_theta)
        return Likelihood(-self.optimum.deviance / 2, n_parameters, quadrature_nodes=self.problem.n_nodes)

    @property
    def by_maximum_likelihood(self) -> GlmerFit:
        return self

    @property
    def response_distribution(self) -> GlmerDistribution:
        return GlmerDistribution(self)

    def cautions(self) -> list[str]:
        if self.optimum.infinite is None:
            return glmer_cautions(self.random)
        names = [self.estimates.non_aliased_names[j] for j in np.flatnonzero(self.optimum.infinite)]
        return [
            f"There is separation: the estimate is infinite for {listing(names, 20)}. The values shown are only "
            "where the iterations stopped, and Wald tests do not apply. Merge the levels concerned, or drop the term."
        ]

    # Printing

    def title_lines(self) -> list[str]:
        method = "Laplace Approximation"
        if self.problem.n_nodes > 1:
            method = f"Adaptive Gauss-Hermite Quadrature, nAGQ = {self.problem.n_nodes}"
        title = f"Generalized linear mixed model fit by maximum likelihood ({method}) [glmerMod]"
        wrapped = textwrap.wrap(title, _TITLE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        return [*wrapped, f" Family: {self.family.family}  ( {self.family.link} )"]
