"""The printout and the summary of a GEE, in geepack's layouts."""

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
from glmr.models.gee.equations import GeeProblem, GeeSolution
from glmr.models.gee.scale_alpha_se import scale_and_alpha_se
from glmr.reports.summary import Summary


def estimates_table(names: Sequence[str], values: Floats, standard_errors: Floats) -> Matrix:
    """Return estimates beside their standard errors, under geepack's headings."""
    return Matrix(
        np.column_stack([values, standard_errors]), index=list(names), columns=["Estimate", "Std.err"]
    )


def _cluster_line(problem: GeeProblem, gap: str) -> str:
    clusters = problem.correlation.clusters
    return f"Number of clusters:   {clusters.count}{gap}Maximum cluster size: {clusters.largest} "


def fit_blocks(fit: Fit, problem: GeeProblem, solved: GeeSolution) -> list[Block]:
    """Return the printout of a fit."""
    correlation = problem.correlation
    blocks: list[Block] = [
        "",
        "Call:",
        fit.call.text,
        "",
        "Coefficients:",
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
    structure = f"Correlation:  Structure = {correlation.name}  "
    names = correlation.parameter_names
    if names:
        blocks += ["", f"{structure}  Link = identity "]
        blocks += ["Estimated Correlation Parameters:", *vector_blocks(names, solved.alpha), ""]
    else:
        blocks += ["", structure]
    return [*blocks, _cluster_line(problem, "   "), "", *caution_blocks(fit)]


class GeeSummary(Summary):
    """The summary of a GEE. Each coefficient's Wald statistic is the square of its z."""

    def __init__(self, fit: Fit, options: SummaryOptions, problem: GeeProblem, solved: GeeSolution) -> None:
        if options.show_residuals:
            raise GlmrError(
                "The summary of a geeglm fit has no residuals to show. Use residuals(m).describe()."
            )
        super().__init__(fit, options)
        self._problem = problem
        self._solved = solved
        self._table[:, 2] **= 2
        self._headings = ["Estimate", "Std.err", "Wald", "Pr(>|W|)"]

    @cached_property
    def _scale_and_alpha_se(self) -> Floats:
        return scale_and_alpha_se(self._problem, self._solved)

    @property
    def corr(self) -> Matrix:
        """The parameters of the working correlation with their standard errors."""
        names = self._problem.correlation.parameter_names
        return estimates_table(names, self._solved.alpha, self._scale_and_alpha_se[1:])

    def _blocks(self) -> list[Block]:
        fit = self._fit
        problem = self._problem
        digits = self._digits
        heading, *coefficients = self._coefficient_blocks()
        blocks: list[Block] = ["", "Call:", fit.call.text, "", f" {heading}", *coefficients, ""]
        blocks += [f"Correlation structure = {problem.correlation.name} "]
        if problem.scale_fix:
            blocks += ["Scale is fixed.", ""]
        else:
            scale_se = self._scale_and_alpha_se[:1]
            scale = estimates_table(["(Intercept)"], np.array([self._solved.scale]), scale_se)
            blocks += ["Estimated Scale Parameters:", "", *frame_blocks(scale, digits)]
        if len(self._solved.alpha):
            blocks += ["  Link = identity ", "", "Estimated Correlation Parameters:"]
            blocks += frame_blocks(self.corr, digits)
        blocks += [_cluster_line(problem, "  "), *missing_blocks(fit)]
        for extra in (self._correlation_blocks(), caution_blocks(fit)):
            if extra:
                blocks += ["", *extra]
        return blocks
