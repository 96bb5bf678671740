"""The result of glmRob: what it holds and how it prints."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan
from types import MappingProxyType

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Vector, format_number, vector_blocks
from glmr.fit.cautions import caution_blocks, missing_blocks
from glmr.fit.records import Estimates
from glmr.models.common.estimating_equations import unsolved_message
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.printing import dispersion_line
from glmr.models.glm.summary import SummaryLines
from glmr.models.robust.anova import ROBUST_ANOVA

_NEARLY_ONE = 0.999
_MAX_LISTED = 10
_NO_LIKELIHOOD = (
    "a maximum likelihood fit, and glmRob maximises no likelihood. For a robust fit, use the Wald tests of "
    "summary, confint and anova(smaller, larger), and find outliers by m.robustness_weights."
)


@dataclass(frozen=True, eq=False, repr=False)
class RobustFit(GlmFit):
    """The result of `glmRob`. Its deviance is the ordinary one, at the robust estimates."""

    method: str
    bound: float
    _robustness: Floats  # shape (rows,)
    _cov_factor: Floats  # shape (rank, rank); times its transpose, it is the sandwich covariance

    is_profiled = False
    presentation = replace(GlmFit.presentation, wald_tests=("Chisq",), anova=ROBUST_ANOVA)
    unsupported = MappingProxyType(
        {"likelihood": _NO_LIKELIHOOD, "maximum": _NO_LIKELIHOOD, "scores": _NO_LIKELIHOOD}
    )

    @property
    def robustness_weights(self) -> Vector:
        """The share of each row's residual that is left after clipping; NaN at prior weight zero."""
        return self._unpadded(self._robustness)

    @cached_property
    def null_deviance(self) -> float:
        """NaN: there is no robust null model to compare with."""
        return nan

    def _estimates(self) -> Estimates:
        return replace(super()._estimates(), find_cov_factor=lambda: self._cov_factor)

    def row_weights(self) -> Mapping[str, Floats]:
        return {**super().row_weights(), "robustness": self._robustness}

    def cautions(self) -> list[str]:
        if not self.converged:
            return [unsolved_message(self.state, "Raise maxit or bound")]
        return super().cautions()

    # Printing

    def _size_blocks(self) -> list[Block]:
        return [f"Number of observations: {self.observations.n_cases} ", *missing_blocks(self)]

    def _blocks(self) -> list[Block]:
        return [
            "",
            f"Call:  {self.call.text}",
            "",
            "Coefficients:",
            *vector_blocks(self.spec.column_names, self.coefficients.to_numpy(), digits=4, gap=2),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}'",
            *caution_blocks(self),
        ]

    def summary_lines(self, dispersion: float, digits: int) -> SummaryLines:
        bound = format_number(self.bound, digits)
        under_coefficients = [
            "Robustness weights:",
            *self._weight_blocks(digits),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}' with bound {bound}  (in {self.iter} iterations)",
            "",
            dispersion_line(self.family, dispersion),
            "",
        ]
        return SummaryLines(under_coefficients, ending=[])

    def _weight_blocks(self, digits: int) -> list[Block]:
        """Return the robustness weights that are below 1: a list of a few, or a summary of many."""
        downweighted = self._robustness < _NEARLY_ONE
        weights = self._robustness[downweighted]
        n_ones = self.observations.n_cases - len(weights)
        if not len(weights):
            return [f" All {n_ones} weights are ~= 1."]
        weights_are = "weight is" if n_ones == 1 else "weights are"
        opening = f" {n_ones} {weights_are} ~= 1. The remaining {len(weights)}"
        if len(weights) <= _MAX_LISTED:
            ending = "one is" if len(weights) == 1 else "ones are"
            return [f"{opening} {ending}", *vector_blocks(self.frame.index[downweighted], weights, digits)]
        quartiles = np.quantile(weights, np.linspace(0, 1, 5))
        figures = np.insert(quartiles, 3, weights.mean())
        names = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
        return [f"{opening} ones are summarized as", *vector_blocks(names, figures, digits)]
