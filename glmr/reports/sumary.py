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
    """The coefficients, and a line or two on the whole fit."""

    def _blocks(self) -> list[Block]:
        estimates = self._fit.estimates
        table = pd.DataFrame(self._table, index=estimates.non_aliased_names, columns=self._headings)
        if self._fit.estimates.contrast_df is not None:  # as in lme4, no p-values
            table = table.iloc[:, :3].set_axis(["Estimate", "Std. Error", "t value"], axis=1)
        blocks = coefficient_blocks(table, 5, stars=False) if len(table) else ["No Coefficients"]
        if aliased := len(estimates.aliased):
            blocks.insert(0, f"Coefficients: ({aliased} not defined because of singularities)")
        return [*blocks, "", *self._ending(), *caution_blocks(self._fit)]

    def _ending(self) -> list[str]:
        fit, found = self._fit, self._fit.statistics()
        n, p = f"{fit.observations.sample_size:.12g}", fit.rank
        if "r_squared" in found:
            return [
                f"n = {n}, p = {p}, Residual SE = {found['sigma']:.5f}, R-Squared = {round(found['r_squared'], 2):g}"
            ]
        lines = [f"Dispersion parameter = {self.dispersion:.5f}"] * (self.dispersion != 1) + [
            f"n = {n} p = {p}"
        ]
        if np.isfinite(null := found.get("null_deviance", np.nan)):
            own = fit.deviance
            return [
                *lines,
                f"Deviance = {own:.5f} Null Deviance = {null:.5f} (Difference = {null - own:.5f}) ",
                *negative_deviance_note([own, null]),
            ]
        if np.isfinite(found.get("AIC", np.nan)):
            lines.append(f"Log-likelihood = {found['logLik']:.5f} AIC = {found['AIC']:.5f}")
        return lines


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
