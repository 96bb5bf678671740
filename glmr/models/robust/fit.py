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
from glmr.models.common.estimating_equations import unsolved
from glmr.models.glm.fit import GlmFit
from glmr.models.robust.anova import ROBUST_ANOVA

_NEARLY_ONE = 0.999
_MOST_LISTED = 10
_NO_LIKELIHOOD = (
    "a maximum likelihood fit, and glmRob maximises no likelihood. For a robust fit, use the Wald tests of "
    "summary, confint and anova(smaller, larger), and find outliers by m.robustness_weights."
)


@dataclass(frozen=True, eq=False, repr=False)
class RobustFit(GlmFit):
    """The result of `glmRob`. Its deviance is the ordinary one, at the robust estimates."""

    method: str
    bound: float
    _robustness: Floats
    _root: Floats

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
        return replace(super()._estimates(), find_cov_factor=lambda: self._root)

    def row_weights(self) -> Mapping[str, Floats]:
        return {**super().row_weights(), "robustness": self._robustness}

    def cautions(self) -> list[str]:
        return super().cautions() if self.converged else unsolved(self.state, "Raise maxit or bound")

    def _size_blocks(self) -> list[Block]:
        return [f"Number of observations: {self.observations.n_cases} ", *missing_blocks(self)]

    def _blocks(self) -> list[Block]:
        return [
            "",
            f"Call:  {self.call.lines}",
            "",
            "Coefficients:",
            *vector_blocks(self.spec.column_names, self.coefficients.to_numpy(), digits=4, gap=2),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}'",
            *caution_blocks(self),
        ]

    def summary_lines(self, dispersion: float, digits: int) -> tuple[list[Block], list[Block]]:
        return [
            "Robustness weights:",
            *self._weight_blocks(digits),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}' with bound {format_number(self.bound, digits)}  (in {self.iter} iterations)",
            "",
            self._dispersion_line(dispersion),
            "",
        ], []

    def _weight_blocks(self, digits: int) -> list[Block]:
        held = self._robustness < _NEARLY_ONE
        weights, whole = self._robustness[held], self.observations.n_cases - held.sum()
        if not len(weights):
            return [f" All {whole} weights are ~= 1."]
        opening = f" {whole} weight{' is' if whole == 1 else 's are'} ~= 1. The remaining {len(weights)}"
        if len(weights) <= _MOST_LISTED:
            ending = "one is" if len(weights) == 1 else "ones are"
            return [f"{opening} {ending}", *vector_blocks(self.frame.index[held], weights, digits)]
        spread = np.insert(np.quantile(weights, np.linspace(0, 1, 5)), 3, weights.mean())
        names = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
        return [f"{opening} ones are summarized as", *vector_blocks(names, spread, digits)]
