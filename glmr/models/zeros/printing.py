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
    name: str
    heading: str
    columns: Sequence[str]
    indices: Ints
    theta: float | None
    log_theta: tuple[float, float] | None  # with its standard error


def _rounded(theta: float, digits: int = 4) -> str:
    return format_number(round(theta, digits))


def fit_blocks(fit: MaximisedFit, parts: Sequence[Part]) -> list[Block]:
    blocks: list[Block] = ["", "Call:", fit.call.lines, ""]
    for part in parts:
        blocks += [
            part.heading,
            *vector_blocks(part.columns, fit.estimates.shown[part.indices], digits=4, gap=2),
        ]
        blocks += [""] if part.theta is None else [f"Theta = {_rounded(part.theta)} ", ""]
    return [*blocks, *caution_blocks(fit)]


class ZeroSummary(LikelihoodSummary):
    _fit: MaximisedFit

    def __init__(
        self, fit: MaximisedFit, options: SummaryOptions, parts: Sequence[Part], hurdle: bool
    ) -> None:
        super().__init__(fit, options)
        self._parts, self._hurdle, self.loglik = parts, hurdle, fit.optimum.log_likelihood
        self._residuals = fit.residual_values("pearson")[fit.observations.cases]

    @property
    def coefficients(self) -> dict[str, Matrix]:
        """A table of Wald tests for "count" and one for "zero", each with its Log(theta) if it has one."""
        return {part.name: self._part_table(part) for part in self._parts}

    def _part_table(self, part: Part) -> Matrix:
        table, names = self._fit.estimates.spread(self._table)[part.indices], list(part.columns)
        if part.log_theta:
            value, error = np.array(part.log_theta)[:, None]
            own = wald_table(value, error, np.inf)[0]
            table, names = np.vstack([table, own]), [*names, "Log(theta)"]
        return Matrix(table, index=names, columns=self._headings)

    def _blocks(self) -> list[Block]:
        fit, digits = self._fit, self._digits
        blocks: list[Block] = ["", "Call:", fit.call.lines, "", "Pearson residuals:"]
        blocks += [*quartile_blocks(self._residuals, digits, zap=False), ""]
        legend: list[Block] = []
        for part in self._parts:
            table = coefficient_blocks(self._part_table(part), digits)
            legend = table[1:] or legend  # one for both tables
            blocks += [*[""] * (part.name == "zero" and not self._hurdle), part.heading, table[0]]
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
        thetas = {
            part.name: _rounded(part.theta, self._digits) for part in self._parts if part.theta is not None
        }
        if not thetas:
            return []
        named = ", ".join(f"{name} = {theta}" for name, theta in thetas.items())
        return [f"Theta: {named}" if self._hurdle else f"Theta = {thetas['count']} "]
