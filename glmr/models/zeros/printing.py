"""How zero-inflated and hurdle models print."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmr.arrays import Ints
from glmr.display import Block, Matrix, coefficient_blocks, format_number, vector_blocks
from glmr.fit.cautions import caution_blocks
from glmr.fit.requests import SummaryOptions
from glmr.inference.wald_statistics import wald_table
from glmr.models.common.maximised import LikelihoodSummary, MaximisedFit
from glmr.reports.summary import quartile_blocks


class Part(NamedTuple):
    """The count part or the zero part of a fit."""

    name: str  # "count" or "zero"
    heading: str
    columns: Sequence[str]
    indices: Ints  # of its coefficients among the estimates
    theta: float | None
    log_theta: tuple[float, float] | None  # with its standard error


def _rounded(theta: float, digits: int = 4) -> str:
    return format_number(round(theta, digits))


def fit_blocks(fit: MaximisedFit, parts: Sequence[Part]) -> list[Block]:
    """The printout of the fit itself: the call, and each part's coefficients."""
    blocks: list[Block] = ["", "Call:", fit.call.text, ""]
    for part in parts:
        blocks.append(part.heading)
        blocks += vector_blocks(part.columns, fit.estimates.shown[part.indices], digits=4, gap=2)
        if part.theta is not None:
            blocks.append(f"Theta = {_rounded(part.theta)} ")
        blocks.append("")
    return [*blocks, *caution_blocks(fit)]


class ZeroSummary(LikelihoodSummary):
    """The summary of a `zeroinfl` or `hurdle` fit, laid out as in R's pscl."""

    _fit: MaximisedFit

    def __init__(
        self, fit: MaximisedFit, options: SummaryOptions, parts: Sequence[Part], is_hurdle: bool
    ) -> None:
        super().__init__(fit, options)
        self.loglik = fit.optimum.log_likelihood
        self._parts = parts
        self._is_hurdle = is_hurdle
        self._residuals = fit.residual_values("pearson")[fit.observations.cases]

    @property
    def coefficients(self) -> dict[str, Matrix]:
        """A table of Wald tests for "count" and one for "zero", each with its Log(theta) if it has one."""
        return {part.name: self._part_table(part) for part in self._parts}

    def _part_table(self, part: Part) -> Matrix:
        table = self._fit.estimates.spread(self._table)[part.indices]
        names = list(part.columns)
        if part.log_theta:
            estimate, standard_error = part.log_theta
            row = wald_table(np.array([estimate]), np.array([standard_error]), np.inf)[0]
            table = np.vstack([table, row])
            names.append("Log(theta)")
        return Matrix(table, index=names, columns=self._headings)

    def _blocks(self) -> list[Block]:
        fit = self._fit
        digits = self._digits
        blocks: list[Block] = ["", "Call:", fit.call.text, "", "Pearson residuals:"]
        blocks += [*quartile_blocks(self._residuals, digits, zap=False), ""]
        legend: list[Block] = []
        for part in self._parts:
            table, *own_legend = coefficient_blocks(self._part_table(part), digits)
            legend = own_legend or legend  # one serves both tables
            if part.name == "zero" and not self._is_hurdle:
                blocks.append("")
            blocks += [part.heading, table]
        likelihood = fit.likelihood("summary")
        return [
            *blocks,
            *legend,
            "",
            *self._theta_lines(),
            f"Number of Newton iterations: {fit.iter}",
            f"Log-likelihood: {likelihood.value:.{digits}g} on {likelihood.n_parameters} Df",
            *self._closing_blocks(),
        ]

    def _theta_lines(self) -> list[Block]:
        """The line that gives θ, if there is one. A hurdle's names the part, since either may have a θ."""
        thetas = {}
        for part in self._parts:
            if part.theta is not None:
                thetas[part.name] = _rounded(part.theta, self._digits)
        if not thetas:
            return []
        if not self._is_hurdle:
            return [f"Theta = {thetas['count']} "]
        return ["Theta: " + ", ".join(f"{name} = {theta}" for name, theta in thetas.items())]
