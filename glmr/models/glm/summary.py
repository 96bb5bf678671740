"""The summary of a GLM."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from glmr.display import Block, vector_blocks, zapsmall
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks
from glmr.fit.requests import SummaryOptions
from glmr.reports.summary import Summary, quartile_blocks

_FEW_RESIDUALS = 5  # up to this many degrees of freedom, R lists the residuals themselves
_FIT_ATTRIBUTES = (
    "deviance",
    "null_deviance",
    "df_residual",
    "df_null",
    "aic",
    "iter",
    # Only some estimators have these.
    "theta",
    "theta_se",
    "robustness_weights",
)


class SummaryLines(NamedTuple):
    """The lines of a summary that each estimator writes for itself."""

    under_coefficients: list[Block]
    ending: list[Block]  # after the correlations of the coefficients, if those are shown


class GlmSummary(Summary):
    """The summary of a GLM. It also has the figures of its fit."""

    deviance: float
    null_deviance: float
    df_residual: int
    df_null: int
    aic: float
    iter: int

    def __init__(
        self, fit: Fit, options: SummaryOptions, summary_lines: Callable[[float, int], SummaryLines]
    ) -> None:
        """`summary_lines` is called at printing, with the dispersion and the number of digits."""
        super().__init__(fit, options)
        self._summary_lines = summary_lines
        if options.show_residuals:
            _ = fit.observations  # refuses now, not at printing, if the rows were not kept

    def __getattr__(self, name: str) -> object:
        if name not in _FIT_ATTRIBUTES:
            return object.__getattribute__(self, name)
        return getattr(self._fit, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_FIT_ATTRIBUTES]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = ["", "Call:", self._fit.call.text, ""]
        if self._options.show_residuals:
            blocks += ["Deviance Residuals: ", *self._residual_blocks(gap=2, zap_all=True), ""]
        own_lines = self._summary_lines(self.dispersion, self._digits)
        return [
            *blocks,
            *self._coefficient_blocks(),
            "",
            *own_lines.under_coefficients,
            *_with_blank_line(self._correlation_blocks()),
            *own_lines.ending,
            *_with_blank_line(caution_blocks(self._fit)),
        ]

    def _residual_blocks(self, gap: int, zap_all: bool) -> list[Block]:
        """Return the quartiles of the deviance residuals, or the residuals themselves if they are few.

        With `zap_all`, a listed residual that is tiny beside the others prints as 0.
        """
        fit = self._fit
        residuals = fit.residual_values("deviance")[fit.observations.cases]
        if fit.df_residual > _FEW_RESIDUALS:
            return quartile_blocks(residuals, self._digits, gap)
        if zap_all:
            residuals = zapsmall(residuals, self._digits + 1)
        return vector_blocks(fit.observations.index, residuals, self._digits, gap)


def _with_blank_line(blocks: list[Block]) -> list[Block]:
    """Return the blocks followed by a blank line, or nothing if there are none."""
    return [*blocks, ""] if blocks else []
