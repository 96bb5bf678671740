"""The summary of a GLM."""

from __future__ import annotations

from collections.abc import Callable

from glmr.display import Block, vector_blocks, zapsmall
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks
from glmr.fit.requests import SummaryOptions
from glmr.reports.summary import Summary, quartile_blocks

# From the dispersion and the digits: the lines under the coefficients, and those after the correlations.
SummaryLines = Callable[[float, int], tuple[list[Block], list[Block]]]

_FEW_RESIDUALS = 5  # up to this many degrees of freedom, R lists the residuals themselves
_OF_THE_FIT = (
    *("deviance", "null_deviance", "df_residual", "df_null", "aic", "iter"),
    *("theta", "theta_se", "robustness_weights"),  # only some estimators have these
)


class GlmSummary(Summary):
    """The summary of a GLM. It also has the figures of its fit."""

    deviance: float
    null_deviance: float
    df_residual: int
    df_null: int
    aic: float
    iter: int

    def __init__(self, fit: Fit, options: SummaryOptions, lines: SummaryLines) -> None:
        super().__init__(fit, options)
        self._lines = lines
        if options.show_residuals:
            _ = fit.observations  # refuses now, not at printing, if the rows were not kept

    def __getattr__(self, name: str) -> object:
        if name not in _OF_THE_FIT:
            return object.__getattribute__(self, name)
        return getattr(self._fit, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_OF_THE_FIT]

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = ["", "Call:", self._fit.call.lines, ""]
        if self._options.show_residuals:
            blocks += ["Deviance Residuals: ", *self._residual_blocks(gap=2, zap_all=True), ""]
        statistics, ending = self._lines(self.dispersion, self._digits)
        blocks += [*self._coefficient_blocks(), "", *statistics, *_closed(self._correlation_blocks())]
        return [*blocks, *ending, *_closed(caution_blocks(self._fit))]

    def _residual_blocks(self, gap: int, zap_all: bool) -> list[Block]:
        fit, digits = self._fit, self._digits
        values = fit.residual_values("deviance")[fit.observations.cases]
        if fit.df_residual > _FEW_RESIDUALS:
            return quartile_blocks(values, digits, gap)
        return vector_blocks(
            fit.observations.index, zapsmall(values, digits + 1) if zap_all else values, digits, gap
        )


def _closed(blocks: list[Block]) -> list[Block]:
    return [*blocks, ""] if blocks else []
