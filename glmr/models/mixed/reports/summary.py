"""A mixed model and its summary, as lme4 prints them."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from math import log

import numpy as np

from glmr.display import (
    Block,
    Grid,
    Vector,
    format_number,
    format_numbers,
    vector_blocks,
)
from glmr.display.abbreviations import abbreviated
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.requests import SummaryOptions
from glmr.formulas.syntax.tree import deparse
from glmr.models.mixed.numerics.problem import Problem
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.reports.varcorr import Variances, variance_blocks
from glmr.reports.summary import Summary, lower_triangle, quartile_blocks

_WIDTH, _WRAPPED = 80, 71  # R's line, and the part of it that a wrapped paragraph fills
_MOST_CORRELATIONS = 12


def _heading(fit: Fit, problem: Problem) -> list[Block]:
    if problem.linear:
        lines = [f"Linear mixed model fit by {'REML' if problem.reml else 'maximum likelihood '} ['lmerMod']"]
    else:
        quadrature = f"Adaptive Gauss-Hermite Quadrature, nAGQ = {problem.n_nodes}"
        method = quadrature if problem.n_nodes > 1 else "Laplace Approximation"
        title = f"Generalized linear mixed model fit by maximum likelihood ({method}) [glmerMod]"
        lines = textwrap.wrap(title, _WRAPPED, subsequent_indent="  ", break_on_hyphens=False)
        lines.append(f" Family: {problem.family.family}  ( {problem.family.link} )")
    lines += _filled(["Formula:", *deparse(fit.model_formula.full.node, 60)])
    for argument in ("data", "weights", "offset", "subset"):
        if argument in fit.call.arguments:
            lines.append(f"{argument.title():>7}: {fit.call.shown(argument).text}")
    return list(lines)


def _filled(pieces: Sequence[str]) -> list[str]:
    lines = [pieces[0]]
    for piece in pieces[1:]:
        lines[-1] += " "
        if len(lines[-1]) + len(piece) > _WIDTH:
            lines.append("")
        lines[-1] += piece
    return lines


def _criteria(fit: Fit, problem: Problem, decimals: int) -> list[Block]:
    likelihood = fit.likelihood("summary")
    deviance = -2 * likelihood.value
    if problem.reml:
        return [f"REML criterion at convergence: {format_number(round(deviance, decimals))}"]
    values = [
        likelihood.criterion(2),
        likelihood.criterion(log(fit.observations.n_cases)),
        likelihood.value,
        deviance,
    ]
    cells = [*format_numbers(np.round(values, decimals), 7, na="NaN"), str(fit.df_residual)]
    names, width = ["AIC", "BIC", "logLik", "deviance", "df.resid"], max(8, *map(len, cells))
    return [Grid(names, [""], [[cell.rjust(width)] for cell in cells], vector_gap=1)]


def group_counts(random: RandomPart) -> dict[str, int]:
    return {term.groups.name: term.groups.n_levels for term in random.terms}


def _random_blocks(fit: Fit, random: RandomPart, digits: int, with_variances: bool) -> list[Block]:
    counts = "; ".join(f"{name}, {count}" for name, count in group_counts(random).items())
    return [
        "Random effects:",
        *variance_blocks(random.variances(), digits, with_variances),
        f"Number of obs: {fit.observations.n_cases}, groups:  {counts}",
    ]


def _notes(fit: Fit) -> list[Block]:
    return [line for caution in fit.cautions() for line in textwrap.wrap(caution, _WIDTH)]


def fit_blocks(fit: Fit, problem: Problem, random: RandomPart) -> list[Block]:
    estimates = fit.estimates
    fixed = ["Fixed Effects:", *vector_blocks(estimates.names, estimates.shown, 4, gap=2)]
    return [
        *_heading(fit, problem),
        *_criteria(fit, problem, 4),
        *_random_blocks(fit, random, 4, with_variances=False),
        *(fixed if estimates.names else ["No fixed effect coefficients"]),
        *_notes(fit),
    ]


class MixedSummary(Summary):
    """`.coefficients` holds the fixed effects, `.varcor` the variances, and `.ngrps` the numbers of groups."""

    def __init__(self, fit: Fit, options: SummaryOptions, problem: Problem, random: RandomPart) -> None:
        if options.dispersion is not None:
            raise GlmrError(
                "A mixed model's errors are not a multiple of a dispersion, so summary takes none. "
                "For overdispersed counts, add a random intercept for each row."
            )
        super().__init__(fit, options)
        self._problem, self._random = problem, random
        if problem.linear:  # the ratios have no exact distribution, so lme4 gives no p-values
            self._table, self._headings = self._table[:, :3], ["Estimate", "Std. Error", "t value"]

    @property
    def sigma(self) -> float:
        return self._random.optimum.sigma

    @property
    def varcor(self) -> Variances:
        return self._random.variances()

    @property
    def ngrps(self) -> Vector:
        return Vector(group_counts(self._random))

    def _blocks(self) -> list[Block]:
        fit, digits = self._fit, self._digits
        residuals = fit.residual_values("pearson")[fit.observations.cases] / self.sigma
        return [
            *_heading(fit, self._problem),
            "",
            *_criteria(fit, self._problem, 1),
            "",
            "Scaled residuals: ",
            *quartile_blocks(residuals, digits),
            "",
            *_random_blocks(fit, self._random, digits, with_variances=True),
            *self._fixed_blocks(),
            *self._correlation_blocks(),
            *_notes(fit),
        ]

    def _fixed_blocks(self) -> list[Block]:
        if not self._fit.estimates.names:
            return []
        heading, *table = self._coefficient_blocks()
        return ["", str(heading).replace("Coefficients", "Fixed effects"), *table]

    def _correlation_blocks(self) -> list[Block]:
        names = self._fit.estimates.non_aliased_names
        if (size := len(names)) < 2:
            return []
        if size > _MOST_CORRELATIONS and not self._options.correlation:
            return [
                "",
                f"Correlation matrix not shown by default, as p = {size} > {_MOST_CORRELATIONS}.",
                "Use summary(m, correlation=True) or vcov(m) if you need it",
            ]
        cells = format_numbers(np.round(self.correlation.to_numpy(), 3).ravel(), nsmall=3)
        grid = lower_triangle(abbreviated(names, 11), abbreviated(names, 6), cells)
        return ["", "Correlation of Fixed Effects:", *grid]
