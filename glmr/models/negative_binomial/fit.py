"""The result of `glm_nb`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from glmr.display import Block, format_numbers
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.inference.selection.criteria import check_by_likelihood
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.summary import SummaryLines
from glmr.models.negative_binomial.anova import NEGATIVE_BINOMIAL_ANOVA
from glmr.models.negative_binomial.selection import RefittingCriterion


@dataclass(frozen=True, eq=False, repr=False)
class NegativeBinomialFit(GlmFit):
    """The result of `glm_nb`. As in MASS, refits for profiles and single terms hold θ at its estimate."""

    theta: float
    theta_se: float

    presentation = replace(GlmFit.presentation, anova=NEGATIVE_BINOMIAL_ANOVA)

    def cautions(self) -> list[str]:
        messages = super().cautions()
        if self.theta == inf:
            messages.append(
                "The counts are not overdispersed: the estimate of theta is infinite, so this is the Poisson fit."
            )
        return messages

    def variance_parameters(self) -> dict[str, float]:
        return {"Theta": self.theta}

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        if not options.refit_theta:
            return super().selection_criterion(tool_name, options)
        check_by_likelihood(self, tool_name, options)
        return RefittingCriterion(options)

    def summary_lines(self, dispersion: float, digits: int) -> SummaryLines:
        # As in MASS, θ gets the decimals that show three digits of its standard error.
        decimals = 3
        if self.theta_se > 0:
            decimals = max(2 - int(np.floor(np.log10(self.theta_se))), 0)
        ending: list[Block] = [
            "",
            f"              Theta:  {_rounded(self.theta, decimals, decimals)} ",
            f"          Std. Err.:  {_rounded(self.theta_se, decimals, decimals)} ",
            "",
            f" 2 x log-likelihood:  {_rounded(2 * self._log_likelihood, 3, decimals or 3)} ",
        ]
        return super().summary_lines(dispersion, digits)._replace(ending=ending)


def _rounded(value: float, decimals: int, min_shown: int) -> str:
    """Return the value rounded to `decimals`, and written with at least `min_shown` of them."""
    return format_numbers([round(value, decimals)], nsmall=min(min_shown, 20))[0]
