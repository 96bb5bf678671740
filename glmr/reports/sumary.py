"""sumary(): the short summary that Faraway's books print."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmr.display import Block, coefficient_blocks
from glmr.fit import Fit, check_fit
from glmr.fit.cautions import caution_blocks, negative_deviance_note
from glmr.fit.requests import SummaryOptions
from glmr.reports.summary import Summary


class BriefSummary(Summary):
    """The result of `sumary`: the coefficients, and a line or two on the whole fit."""

    def _blocks(self) -> list[Block]:
        estimates = self._fit.estimates
        table = pd.DataFrame(self._table, index=estimates.non_aliased_names, columns=self._headings)
        if estimates.contrast_df is not None:  # as in lme4, no p-values
            table = table.iloc[:, :3].set_axis(["Estimate", "Std. Error", "t value"], axis=1)
        blocks = coefficient_blocks(table, 5, stars=False) if len(table) else ["No Coefficients"]
        n_aliased = len(estimates.aliased)
        if n_aliased:
            blocks.insert(0, f"Coefficients: ({n_aliased} not defined because of singularities)")
        return [*blocks, "", *self._statistics_lines(), *caution_blocks(self._fit)]

    def _statistics_lines(self) -> list[str]:
        """The sizes of the data and the model, then R², or else the deviances, or else the likelihood."""
        fit = self._fit
        statistics = fit.statistics()
        n = f"{fit.observations.sample_size:.12g}"
        p = f"{fit.estimates.model_df:g}"
        if "r_squared" in statistics:
            r_squared = round(statistics["r_squared"], 2)
            return [f"n = {n}, p = {p}, Residual SE = {statistics['sigma']:.5f}, R-Squared = {r_squared:g}"]

        text_lines = []
        if self.dispersion != 1:
            text_lines.append(f"Dispersion parameter = {self.dispersion:.5f}")
        text_lines.append(f"n = {n} p = {p}")
        null_deviance = statistics.get("null_deviance", np.nan)
        if np.isfinite(null_deviance):
            difference = null_deviance - fit.deviance
            text_lines.append(
                f"Deviance = {fit.deviance:.5f} Null Deviance = {null_deviance:.5f} (Difference = {difference:.5f}) "
            )
            text_lines += negative_deviance_note([fit.deviance, null_deviance])
        elif np.isfinite(statistics.get("AIC", np.nan)):
            text_lines.append(f"Log-likelihood = {statistics['logLik']:.5f} AIC = {statistics['AIC']:.5f}")
        return text_lines


def sumary(m: Fit) -> BriefSummary:
    """A shorter `summary`: the coefficients without stars, and a few figures. R counterpart: faraway's `sumary`.

    >>> sumary(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
                Estimate Std. Error z value  Pr(>|z|)
    (Intercept) -2.32379    0.41789 -5.5608 2.685e-08
    conc         1.16189    0.18142  6.4046 1.508e-10
    <BLANKLINE>
    n = 5 p = 2
    Deviance = 0.37875 Null Deviance = 64.76327 (Difference = 64.38452)
    """
    return BriefSummary(check_fit(m, "sumary"), SummaryOptions())
