"""The summary of a linear model."""

from __future__ import annotations

import numpy as np

from glmr.display import Block, Vector, format_number, format_pvalues, signif
from glmr.distributions import f_tail
from glmr.fit.cautions import missing_blocks
from glmr.fit.requests import SummaryOptions
from glmr.inference.hypotheses.wald import wald_statistic
from glmr.inference.wald_statistics import reference_df
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.summary import GlmSummary
from glmr.quiet import quiet


class LinearSummary(GlmSummary):
    """The summary of a linear model."""

    def __init__(self, fit: GlmFit, options: SummaryOptions) -> None:
        super().__init__(fit, options, fit.summary_lines)
        effects = fit.state.solution.effects
        assert effects is not None
        self._model_df = fit.rank - fit.spec.terms.intercept
        self._explained = float(effects[fit.rank - self._model_df :] @ effects[fit.rank - self._model_df :])

    @property
    def r_squared(self) -> float:
        total = self._explained + self._fit.deviance
        return 0.0 if not self._model_df else self._explained / total if total else float("nan")

    @property
    def adj_r_squared(self) -> float:
        fit = self._fit
        return 1 - (1 - self.r_squared) * self.df_null / fit.df_residual if fit.df_residual else float("nan")

    @property
    @quiet
    def fstatistic(self) -> Vector | None:
        """The test of all slopes, with its degrees of freedom. With `vcov` it is that covariance's Wald test."""
        fit, df = self._fit, self._model_df
        if not df:
            return None
        value = np.divide(self._explained / df, self.dispersion)
        if self._options.covariance is not None:
            value = wald_statistic(fit, np.arange(fit.rank - df, fit.rank), self._options.covariance) / df
        return Vector(
            [value, df, reference_df(fit, self._options.dispersion)], index=["value", "numdf", "dendf"]
        )

    def _blocks(self) -> list[Block]:
        fit, digits = self._fit, self._digits
        prior = fit.observations.prior_weights[fit.observations.cases]
        title = "Weighted Residuals:" if prior.min() < prior.max() else "Residuals:"
        residuals: list[Block] = [f"ALL {fit.rank} residuals are 0: no residual degrees of freedom!"]
        if fit.df_residual:
            residuals = self._residual_blocks(gap=1, zap_all=False)
        sigma = format_number(signif(self.sigma, digits), na="NaN")
        blocks: list[Block] = [
            "",
            "Call:",
            fit.call.lines,
            "",
            title,
            *residuals,
            "",
            *self._coefficient_blocks(),
            "",
        ]
        blocks += [
            f"Residual standard error: {sigma} on {fit.df_residual} degrees of freedom",
            *missing_blocks(fit),
        ]
        blocks += self._explained_blocks()
        correlation = self._correlation_blocks()
        return [*blocks, *([""] if correlation else []), *correlation, ""]

    def _explained_blocks(self) -> list[Block]:
        if (test := self.fstatistic) is None:
            return []
        value, numerator, denominator = test.tolist()
        p_value = float(f_tail(value, numerator, denominator))
        df = "Inf" if np.isinf(denominator) else int(denominator)
        r2, adjusted, statistic = (
            f"{x:.{self._digits}g}".replace("nan", "NaN").replace("inf", "Inf").rjust(self._digits + 1)
            for x in (self.r_squared, self.adj_r_squared, value)
        )
        return [
            f"Multiple R-squared:  {r2},\tAdjusted R-squared:  {adjusted} ",
            f"F-statistic: {statistic} on {numerator:.0f} and {df} DF,  "
            f"p-value: {format_pvalues([p_value], self._digits)[0]}",
        ]
