"""The printout and the summary, in geepack's layouts."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Matrix, format_number, frame_blocks, vector_blocks
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks, missing_blocks
from glmr.fit.requests import SummaryOptions
from glmr.models.gee.equations import Problem, Solved
from glmr.models.gee.scale_alpha_se import working_errors
from glmr.reports.summary import Summary


def error_table(names: Sequence[str], values: Floats, errors: Floats) -> Matrix:
    return Matrix(np.column_stack([values, errors]), index=list(names), columns=["Estimate", "Std.err"])


def _cluster_line(problem: Problem, gap: str) -> str:
    clusters = problem.correlation.clusters
    return f"Number of clusters:   {clusters.count}{gap}Maximum cluster size: {clusters.largest} "


def fit_blocks(fit: Fit, problem: Problem, solved: Solved) -> list[Block]:
    correlation = problem.correlation
    blocks: list[Block] = [
        *("", "Call:", fit.call.lines, "", "Coefficients:"),
        *vector_blocks(fit.estimates.names, fit.estimates.shown),
        "",
        f"Degrees of Freedom: {fit.observations.n_cases} Total (i.e. Null);  {fit.df_residual} Residual",
        *missing_blocks(fit),
        "",
    ]
    if problem.scale_fix:
        blocks += ["Scale is fixed."]
    else:
        scale = format_number(solved.scale)
        blocks += ["Scale Link:                   identity", f"Estimated Scale Parameters:  [1] {scale}"]
    blocks += ["", f"Correlation:  Structure = {correlation.name}  "]
    if names := correlation.parameter_names:
        blocks[-1] = f"{blocks[-1]}  Link = identity "
        blocks += ["Estimated Correlation Parameters:", *vector_blocks(names, solved.alpha), ""]
    return [*blocks, _cluster_line(problem, "   "), "", *caution_blocks(fit)]


class GeeSummary(Summary):
    """The summary of a GEE. Each coefficient's Wald statistic is the square of its z."""

    def __init__(self, fit: Fit, options: SummaryOptions, problem: Problem, solved: Solved) -> None:
        if options.show_residuals:
            raise GlmrError(
                "The summary of a geeglm fit has no residuals to show. Use residuals(m).describe()."
            )
        super().__init__(fit, options)
        self._problem, self._solved = problem, solved
        self._table[:, 2] **= 2
        self._headings = ["Estimate", "Std.err", "Wald", "Pr(>|W|)"]

    @cached_property
    def _errors(self) -> Floats:
        with np.errstate(all="ignore"):
            return working_errors(self._problem, self._solved)

    @property
    def corr(self) -> Matrix:
        """The parameters of the working correlation with their standard errors."""
        return error_table(self._problem.correlation.parameter_names, self._solved.alpha, self._errors[1:])

    def _blocks(self) -> list[Block]:
        fit, problem, digits = self._fit, self._problem, self._digits
        heading, *coefficients = self._coefficient_blocks()
        blocks: list[Block] = ["", "Call:", fit.call.lines, "", f" {heading}", *coefficients, ""]
        blocks += [f"Correlation structure = {problem.correlation.name} "]
        if problem.scale_fix:
            blocks += ["Scale is fixed.", ""]
        else:
            scale = error_table(["(Intercept)"], np.array([self._solved.scale]), self._errors[:1])
            blocks += ["Estimated Scale Parameters:", "", *frame_blocks(scale, digits)]
        if len(self._solved.alpha):
            blocks += ["  Link = identity ", "", "Estimated Correlation Parameters:"]
            blocks += frame_blocks(self.corr, digits)
        blocks += [_cluster_line(problem, "  "), *missing_blocks(fit)]
        for extra in (self._correlation_blocks(), caution_blocks(fit)):
            blocks += ["", *extra] if extra else []
        return blocks
