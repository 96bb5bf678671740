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


class LinearSummary(GlmSummary):
    """The summary of a linear model."""

    def __init__(self, fit: GlmFit, options: SummaryOptions) -> None:
        super().__init__(fit, options, fit.summary_lines)
        effects = fit.state.solution.effects
        assert effects is not None
        # The effects are Q'y, where X = QR. Each one's square is the sum of squares that its column adds.
        first_slope = 1 if fit.spec.terms.intercept else 0
        self._n_slopes = fit.rank - first_slope
        self._explained_ss = float(effects[first_slope:] @ effects[first_slope:])

    @property
    def r_squared(self) -> float:
        """The share of the sum of squares that is explained: about the mean, or about 0 without an intercept."""
        if self._n_slopes == 0:
            return 0.0
        total_ss = self._explained_ss + self._fit.deviance
        if total_ss == 0:
            return float("nan")
        return self._explained_ss / total_ss

    @property
    def adj_r_squared(self) -> float:
        """R², adjusted for the number of coefficients."""
        df_residual = self._fit.df_residual
        if df_residual == 0:
            return float("nan")
        return 1 - (1 - self.r_squared) * self.df_null / df_residual

    @property
    def fstatistic(self) -> Vector | None:
        """The test of all slopes, with its degrees of freedom. With `vcov` it is that covariance's Wald test."""
        fit = self._fit
        df = self._n_slopes
        if not df:
            return None
        value = np.divide(self._explained_ss / df, self.dispersion)
        if self._options.covariance is not None:
            value = wald_statistic(fit, np.arange(fit.rank - df, fit.rank), self._options.covariance) / df
        df_denominator = reference_df(fit, self._options.dispersion)
        return Vector([value, df, df_denominator], index=["value", "numdf", "dendf"])

    def _blocks(self) -> list[Block]:
        fit = self._fit
        weights = fit.observations.prior_weights[fit.observations.cases]
        title = "Weighted Residuals:" if weights.min() < weights.max() else "Residuals:"
        if fit.df_residual:
            residuals = self._residual_blocks(gap=1, zap_all=False)
        else:
            residuals = [f"ALL {fit.rank} residuals are 0: no residual degrees of freedom!"]
        sigma = format_number(signif(self.sigma, self._digits), na="NaN")
        blocks: list[Block] = [
            "",
            "Call:",
            fit.call.text,
            "",
            title,
            *residuals,
            "",
            *self._coefficient_blocks(),
            "",
            f"Residual standard error: {sigma} on {fit.df_residual} degrees of freedom",
            *missing_blocks(fit),
            *self._r_squared_blocks(),
        ]
        correlation = self._correlation_blocks()
        if correlation:
            blocks += ["", *correlation]
        return [*blocks, ""]

    def _r_squared_blocks(self) -> list[Block]:
        """Return the lines with R² and the F test, which a model without slopes does not have."""
        f_test = self.fstatistic
        if f_test is None:
            return []
        statistic, df_numerator, df_denominator = f_test.tolist()
        p_value = float(f_tail(statistic, df_numerator, df_denominator))
        denominator_text = "Inf" if np.isinf(df_denominator) else int(df_denominator)
        return [
            f"Multiple R-squared:  {self._formatted(self.r_squared)},\t"
            f"Adjusted R-squared:  {self._formatted(self.adj_r_squared)} ",
            f"F-statistic: {self._formatted(statistic)} on {df_numerator:.0f} and {denominator_text} DF,  "
            f"p-value: {format_pvalues([p_value], self._digits)[0]}",
        ]

    def _formatted(self, value: float) -> str:
        """Return the number as R's `formatC` writes it."""
        text = f"{value:.{self._digits}g}"
        text = text.replace("nan", "NaN").replace("inf", "Inf")
        return text.rjust(self._digits + 1)
