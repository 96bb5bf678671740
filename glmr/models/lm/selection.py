"""`drop1`, `add1` and `step` for a linear model: sums of squares in place of deviances."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.display import TableColumn
from glmr.fit import Fit
from glmr.fit.selection import SelectionOptions
from glmr.inference.selection.criteria import Changes
from glmr.models.glm.selection import GlmCriterion

if TYPE_CHECKING:
    from glmr.models.lm.fit import LmFit


class LmCriterion(GlmCriterion):
    """Weighs linear models. As in R the criterion leaves out the constants, and with a scale it is Mallows' Cp."""

    def __init__(self, fit: LmFit, tool_name: str, options: SelectionOptions) -> None:
        super().__init__(fit, tool_name, options)
        self.criterion_name = "Cp" if self.scale else "AIC"

    def value_of(self, fit: Fit) -> float:
        """Return n log(RSS / n), or with a scale RSS / scale - n, plus the penalty."""
        return float(self.minus_2_loglik(fit, np.array(fit.deviance))) + self.k * fit.estimates.model_df

    def columns(self, fit: Fit, changes: Changes) -> list[TableColumn]:
        """Return the degrees of freedom, the sums of squares, the criterion and the test."""
        criterion = self.minus_2_loglik(fit, changes.deviances) + self.k * changes.model_df
        test_columns = self.test_columns(fit, changes)
        if self.test in ("Chisq", "LRT"):  # R shows only its p-value
            test_columns = test_columns[1:]
        return [
            TableColumn("Df", changes.df, "df"),
            TableColumn("Sum of Sq", changes.deviance_change, "sumsq"),
            TableColumn("RSS", changes.deviances, "rss"),
            TableColumn(self.criterion_name, criterion),
            *test_columns,
        ]
