"""The result of `glm_nb`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from glmr.display import Block, format_numbers
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.inference.selection.criteria import check_by_likelihood
from glmr.models.glm.fit import GlmFit
from glmr.models.negative_binomial.anova import NEGATIVE_BINOMIAL_ANOVA
from glmr.models.negative_binomial.selection import RefittingCriterion


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomialFit(GlmFit):
    """The result of `glm_nb`. As in MASS, refits for profiles and single terms hold θ at its estimate."""

    theta: float
    theta_se: float

    presentation = replace(GlmFit.presentation, anova=NEGATIVE_BINOMIAL_ANOVA)

    def cautions(self) -> list[str]:
        limit = (
            "The counts are not overdispersed: the estimate of theta is infinite, so this is the Poisson fit."
        )
        return [*super().cautions(), *[limit] * (self.theta == inf)]

    def summary_lines(self, dispersion: float, digits: int) -> tuple[list[Block], list[Block]]:
        error = self.theta_se
        places = max(2 - int(np.floor(np.log10(error))), 0) if error > 0 else 3
        return super().summary_lines(dispersion, digits)[0], [
            "",
            f"              Theta:  {_fixed(self.theta, places)} ",
            f"          Std. Err.:  {_fixed(error, places)} ",
            "",
            f" 2 x log-likelihood:  {_fixed(2 * self._log_likelihood, 3, places)} ",
        ]

    def variance_parameters(self) -> dict[str, float]:
        return {"Theta": self.theta}

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        if not options.refit_theta:
            return super().selection_criterion(tool_name, options)
        check_by_likelihood(self, tool_name, options)
        return RefittingCriterion(options)


def _fixed(value: float, places: int, least: int = 0) -> str:
    return format_numbers([round(value, places)], nsmall=min(least or places, 20))[0]
