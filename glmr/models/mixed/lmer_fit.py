"""The result of `lmer`: a mixed model with a residual variance, fitted by REML or by maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from glmr.arrays import Floats
from glmr.fit.glm_state import GLM_CONVENTIONS
from glmr.fit.records import Likelihood
from glmr.models.mixed.cautions import lmer_cautions
from glmr.models.mixed.fit import MixedFit
from glmr.models.mixed.intervals.satterthwaite import Satterthwaite
from glmr.models.mixed.intervals.variance_profile import SIGMA, VarianceParameter
from glmr.models.mixed.numerics.linear_problem import LinearProblem
from glmr.models.mixed.refusals import LMER_ADVICE
from glmr.models.mixed.reports.varcorr import VarianceComponent
from glmr.models.mixed.residuals.response_distribution import LmerDistribution


class LmerFit(MixedFit):
    """A fitted linear mixed model. It cannot be changed."""

    problem: LinearProblem

    presentation = replace(
        MixedFit.presentation, residual_types=("response", "pearson", "deviance", "working")
    )
    plot_conventions = GLM_CONVENTIONS._replace(
        standardized_label="Standardized residuals",
        eta_label="Fitted values",
        half_normal=False,
        robust_smooths=3,
    )
    advice = LMER_ADVICE
    shows_p_values = False  # the t ratios have no exact distribution, so lme4 gives none

    @property
    def deviance(self) -> float:
        """Minus twice `logLik`: for a REML fit, the REML criterion."""
        return self.optimum.deviance

    # The interface for tools

    def likelihood(self, tool_name: str) -> Likelihood:
        value = -self.optimum.deviance / 2
        n_parameters = self.rank + len(self.problem.free_theta) + 1  # with σ
        if not self.problem.reml:
            return Likelihood(value, n_parameters)
        return Likelihood(
            value,
            n_parameters,
            reml_signature=self.problem.reml_signature,
            unrestricted=lambda: self.by_maximum_likelihood,
        )

    @cached_property
    def by_maximum_likelihood(self) -> LmerFit:
        if not self.problem.reml:
            return self
        problem = replace(self.problem, reml=False)
        optimum = problem.optimum()
        call = replace(self.call, arguments=self.call.arguments | {"REML": False})
        random = replace(self.random, problem=problem, optimum=optimum)
        return replace(self, call=call, problem=problem, random=random)

    def _contrast_df(self) -> Callable[[Floats], Floats]:
        return self._satterthwaite_df

    def _satterthwaite_df(self, L: Floats) -> Floats:
        return self._satterthwaite.df(L)

    @cached_property
    def _satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self.problem, self.optimum)

    def variance_components(self) -> list[VarianceComponent]:
        residual = VarianceComponent("Residual", [None], np.array([[self.sigma]]))
        return [*super().variance_components(), residual]

    def profiled_variances(self) -> list[VarianceParameter]:
        return [*super().profiled_variances(), SIGMA]

    @property
    def response_distribution(self) -> LmerDistribution:
        return LmerDistribution(self)

    def cautions(self) -> list[str]:
        return lmer_cautions(self.random)

    # Printing

    def title_lines(self) -> list[str]:
        method = "REML" if self.problem.reml else "maximum likelihood "
        return [f"Linear mixed model fit by {method} ['lmerMod']"]
