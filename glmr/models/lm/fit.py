"""The result of `lm`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from glmr.display import Block, Frame
from glmr.distributions import f_tail
from glmr.fit.requests import SummaryOptions, Test
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.models.common.hints import LM_HINTS
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.printing import coefficient_lines
from glmr.models.lm.anova import LM_ANOVA, variance_table
from glmr.models.lm.selection import LmCriterion
from glmr.models.lm.summary import LinearSummary


class LmFit(GlmFit):
    """A fitted linear model. It cannot be changed; each attribute gives a fresh copy."""

    presentation = replace(
        GlmFit.presentation,
        residual_types=("working", "deviance", "pearson", "response", "partial"),
        term_tests=("F", "LR", "Wald"),
        coeftest_uses_t=True,
        cluster_type="HC1",
        sums_of_squares=True,
        anova=LM_ANOVA,
        mean_label="Fitted values",
        eta_label="Fitted values",
    )
    hints = LM_HINTS
    is_profiled = False

    def report(self, options: SummaryOptions) -> LinearSummary:
        return LinearSummary(self, options)

    def _against_null_model(self) -> dict[str, float]:
        """Return R², σ and the F test of all the slopes."""
        summary = self.report(SummaryOptions())
        f_test = summary.fstatistic
        if f_test is None:
            statistic = df = df_denominator = np.nan
        else:
            statistic, df, df_denominator = f_test.tolist()
        return {
            "r_squared": summary.r_squared,
            "adj_r_squared": summary.adj_r_squared,
            "sigma": summary.sigma,
            "statistic": statistic,
            "p_value": float(f_tail(statistic, df, df_denominator)),
            "df": df,
        }

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return variance_table(self, test, dispersion)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        return LmCriterion(self, tool_name, options)

    def _blocks(self) -> list[Block]:
        return ["", "Call:", self.call.text, "", *coefficient_lines(self), ""]
