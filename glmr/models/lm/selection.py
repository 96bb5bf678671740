"""`drop1`, `add1` and `step` for a linear model: sums of squares in place of deviances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.fit import Fit
from glmr.fit.selection import SelectionOptions
from glmr.inference.selection.criteria import Changes
from glmr.models.glm.selection import GlmCriterion

if TYPE_CHECKING:
    from glmr.models.lm.fit import LmFit


class LmCriterion(GlmCriterion):
    """Its criterion leaves out the constants, and with a scale it is Mallows' Cp."""

    def __init__(self, fit: LmFit, tool_name: str, criteria: SelectionOptions) -> None:
        super().__init__(fit, tool_name, criteria)
        self.criterion_name = "Cp" if self.scale else "AIC"

    def value_of(self, fit: Fit) -> float:
        return float(self.minus_2_loglik(fit, np.array(fit.deviance))) + self.k * fit.rank

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        table = {"Df": changes.df, "Sum of Sq": changes.deviance_change, "RSS": changes.deviances}
        table[self.criterion_name] = self.minus_2_loglik(fit, changes.deviances) + self.k * changes.ranks
        tests = self.test_columns(fit, changes, adding)
        return table | {name: values for name, values in tests.items() if name not in ("LRT", "scaled dev.")}
