"""A mixed model and its summary, as lme4 prints them."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from math import log
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import Block, Grid, Vector, format_number, format_numbers, vector_blocks
from glmr.display.abbreviations import abbreviated
from glmr.errors import GlmrError
from glmr.fit.requests import SummaryOptions
from glmr.formulas.syntax.tree import deparse
from glmr.models.mixed.reports.varcorr import Variances, variance_blocks, variance_table
from glmr.reports.summary import Summary, lower_triangle, quartile_blocks

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_WIDTH = 80  # of R's line
_MAX_CORRELATED = 12  # with more fixed effects, their correlations are not printed unless asked for


def fit_blocks(fit: MixedFit) -> list[Block]:
    """The printout of the fit itself."""
    blocks = [*_heading(fit), *_criteria(fit, decimals=4), *_random_effects(fit, 4, with_variances=False)]
    estimates = fit.estimates
    if estimates.names:
        blocks += ["Fixed Effects:", *vector_blocks(estimates.names, estimates.shown, 4, gap=2)]
    else:
        blocks.append("No fixed effect coefficients")
    return blocks + _cautions(fit)


class MixedSummary(Summary):
    """`.coefficients` holds the fixed effects, `.varcor` the variances, and `.ngrps` the numbers of groups."""

    _fit: MixedFit

    def __init__(self, fit: MixedFit, options: SummaryOptions) -> None:
        if options.dispersion is not None:
            raise GlmrError(
                "A mixed model's standard errors are not a multiple of a dispersion, so summary takes none. "
                "For overdispersed counts, add a random intercept for each row."
            )
        super().__init__(fit, options)
        if not fit.shows_p_values:
            self._table = self._table[:, :3]
            self._headings = ["Estimate", "Std. Error", "t value"]

    @property
    def sigma(self) -> float:
        """The residual standard deviation; 1 for the binomial and Poisson families."""
        return self._fit.sigma

    @property
    def varcor(self) -> Variances:
        """The variances and correlations, as from `VarCorr`."""
        return variance_table(self._fit.variance_components())

    @property
    def ngrps(self) -> Vector:
        """The number of levels of each grouping factor."""
        return Vector(_level_counts(self._fit))

    def _blocks(self) -> list[Block]:
        fit = self._fit
        scaled_residuals = fit.residual_values("pearson")[fit.observations.cases] / self.sigma
        return [
            *_heading(fit),
            "",
            *_criteria(fit, decimals=1),
            "",
            "Scaled residuals: ",
            *quartile_blocks(scaled_residuals, self._digits),
            "",
            *_random_effects(fit, self._digits, with_variances=True),
            *self._fixed_blocks(),
            *self._correlation_blocks(),
            *_cautions(fit),
        ]

    def _fixed_blocks(self) -> list[Block]:
        if not self._fit.estimates.names:
            return []
        heading, *table = self._coefficient_blocks()
        return ["", str(heading).replace("Coefficients", "Fixed effects"), *table]

    def _correlation_blocks(self) -> list[Block]:
        names = self._fit.estimates.non_aliased_names
        if len(names) < 2:
            return []
        if len(names) > _MAX_CORRELATED and not self._options.correlation:
            return [
                "",
                f"Correlation matrix not shown by default, as p = {len(names)} > {_MAX_CORRELATED}.",
                "Use summary(m, correlation=True) or vcov(m) if you need it",
            ]
        cells = format_numbers(np.round(self.correlation.to_numpy(), 3).ravel(), nsmall=3)
        grid = lower_triangle(abbreviated(names, 11), abbreviated(names, 6), cells)
        return ["", "Correlation of Fixed Effects:", *grid]


def _heading(fit: MixedFit) -> list[Block]:
    """The kind of model, its formula, and the arguments that chose its rows."""
    text_lines = fit.title_lines()
    text_lines += _filled(["Formula:", *deparse(fit.model_formula.full.node, 60)])
    for argument in ("data", "weights", "offset", "subset"):
        if argument in fit.call.arguments:
            text_lines.append(f"{argument.title():>7}: {fit.call.shown(argument).text}")
    return list(text_lines)


def _filled(pieces: Sequence[str]) -> list[str]:
    """The pieces joined by spaces, with a new line wherever the next would not fit."""
    text_lines = [pieces[0]]
    for piece in pieces[1:]:
        text_lines[-1] += " "
        if len(text_lines[-1]) + len(piece) > _WIDTH:
            text_lines.append("")
        text_lines[-1] += piece
    return text_lines


def _criteria(fit: MixedFit, decimals: int) -> list[Block]:
    """The REML criterion; or, for a fit by maximum likelihood, the row of AIC, BIC and the rest."""
    likelihood = fit.likelihood("summary")
    minus_2_loglik = -2 * likelihood.value
    if likelihood.reml_signature is not None:
        return [f"REML criterion at convergence: {format_number(round(minus_2_loglik, decimals))}"]
    aic = likelihood.criterion(2)
    bic = likelihood.criterion(log(fit.observations.n_cases))
    rounded = np.round([aic, bic, likelihood.value, minus_2_loglik], decimals)
    cells = [*format_numbers(rounded, 7, na="NaN"), str(fit.df_residual)]
    names = ["AIC", "BIC", "logLik", "deviance", "df.resid"]
    width = max(8, *map(len, cells))
    return [Grid(names, [""], [[cell.rjust(width)] for cell in cells], vector_gap=1)]


def _level_counts(fit: MixedFit) -> dict[str, int]:
    return {term.groups.name: term.groups.n_levels for term in fit.random.terms}


def _random_effects(fit: MixedFit, digits: int, with_variances: bool) -> list[Block]:
    counts = "; ".join(f"{name}, {count}" for name, count in _level_counts(fit).items())
    return [
        "Random effects:",
        *variance_blocks(variance_table(fit.variance_components()), digits, with_variances),
        f"Number of obs: {fit.observations.n_cases}, groups:  {counts}",
    ]


def _cautions(fit: MixedFit) -> list[Block]:
    blocks: list[Block] = []
    for caution in fit.cautions():
        blocks += textwrap.wrap(caution, _WIDTH)
    return blocks
