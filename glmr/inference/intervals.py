"""Intervals and Wald tests for the coefficients."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import overload

import numpy as np

from glmr.arrays import Floats
from glmr.display import CoefficientTable, Matrix, format_numbers, progress
from glmr.errors import GlmrError, check_number, describe, did_you_mean, listing, place_among
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Chosen, Covariance
from glmr.inference.covariance import critical_value, given_covariance, standard_errors, wald_table
from glmr.inference.effects.marginal import By
from glmr.inference.effects.tables import Means, MeansList, Tables, check_unused
from glmr.inference.profile import Profile


@overload
def confint(m: Fit, parm: Chosen | None = None, level: float = 0.95, method: str | None = None) -> Matrix: ...
@overload
def confint(
    m: Tables,
    *,
    level: float = 0.95,
    adjust: str | None = None,
    type: str | None = None,
    side: str | None = None,
    by: By = ...,
) -> Tables: ...
def confint(
    m: Fit | Means | MeansList,
    parm: Chosen | None = None,
    level: float = 0.95,
    method: str | None = None,
    *,
    adjust: str | None = None,
    type: str | None = None,
    side: str | None = None,
    by: By = ...,
) -> Matrix | Means | MeansList:
    """Profile-likelihood intervals; for a linear model, t intervals. R counterpart: `confint`.

    `parm` holds names, or positions counted from 1, and `level` is the coverage. A limit is infinite where
    the likelihood never falls far enough, as under separation. Fits that maximise no likelihood get Wald
    intervals.

    A mixed model's variance parameters come first, and `parm` may also be "theta_" for those or "beta_"
    for the fixed effects. Its `method` is "profile" (the default) or "Wald".

    For a result of `emmeans` or `contrast` it gives their table with intervals; `adjust`, `type`, `side` and
    `by` are then as in `summary`.

    >>> confint(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
                     2.5 %    97.5 %
    (Intercept) -3.2060617 -1.557314
    conc         0.8301789  1.546129
    """
    if isinstance(m, Means | MeansList):
        check_unused("a fit", parm=parm is not None, method=method is not None)
        return m.mapped(
            lambda own: own.changed(
                infer=(True, False), level=level, adjust=adjust, type=type, side=side, by=by
            )
        )
    check_unused(
        "marginal means",
        adjust=adjust is not None,
        type=type is not None,
        side=side is not None,
        by=by is not ...,
    )
    return parameter_intervals(check_fit(m, "confint"), parm, check_number("level", level, 0, 1), method)


@singledispatch
def parameter_intervals(fit: Fit, parm: Chosen | None, level: float, method: str | None) -> Matrix:
    """A kind registers this if it has intervals for more than its estimates, or a choice of methods."""
    if method is not None:
        raise GlmrError(
            f"confint has no choice of method for a fit by {fit.call.name}, so leave it out. "
            "For Wald intervals use confint_default(m)."
        )
    return intervals(fit, chosen_columns(fit, parm, "parm"), level)


@singledispatch
def intervals(fit: Fit, entries: list[int], level: float) -> Matrix:
    """A kind's own intervals. These are Wald's, unless it registers others."""
    return wald_intervals(fit, entries, level)


def profile_intervals(
    fit: Fit, entries: list[int], level: float, profile: Callable[[int], Profile]
) -> Matrix:
    """`profile` makes the profile of an entry."""
    limits = np.full((len(entries), 2), np.nan)
    with progress(len(entries), "Profiling", "coefficient") as bar:
        for line, entry in zip(limits, entries, strict=True):
            if entry in fit.estimates.kept:
                line[:] = profile(entry).limits(level)
            bar.update()
    return labelled_limits([fit.estimates.names[j] for j in entries], level, limits)


def confint_default(
    m: Fit, parm: Chosen | None = None, level: float = 0.95, *, vcov: Covariance | None = None
) -> Matrix:
    """Wald intervals, from normal quantiles. R counterpart: `confint.default`.

    `parm` and `level` are as in `confint`. `vcov` is another covariance, as for `coeftest`.

    >>> confint_default(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), "conc")
             2.5 %   97.5 %
    conc 0.8063266 1.517463
    """
    fit = check_fit(m, "confint_default")
    covariance = None if vcov is None else given_covariance(fit, vcov)
    return wald_intervals(
        fit, chosen_columns(fit, parm, "parm"), check_number("level", level, 0, 1), covariance, np.inf
    )


def wald_intervals(
    fit: Fit, entries: list[int], level: float, covariance: Floats | None = None, df: float | None = None
) -> Matrix:
    """From normal quantiles, unless t is exact or `df` is given."""
    estimates = fit.estimates
    df = (estimates.df if estimates.exact else np.inf) if df is None else df
    half = estimates.spread(standard_errors(fit, covariance)) * critical_value(level, df)
    limits = estimates.shown[:, None] + np.outer(half, [-1, 1])
    return labelled_limits([estimates.names[j] for j in entries], level, limits[entries])


def labelled_limits(names: Sequence[str], level: float, limits: Floats) -> Matrix:
    percents = format_numbers([50 * (1 - level), 50 * (1 + level)], 3)
    if "e" in percents[0]:
        percents = [f"{50 * (1 + sign * level):.10g}" for sign in (-1, 1)]
    return Matrix(limits, index=list(names), columns=[f"{percent.strip()} %" for percent in percents])


def chosen_columns(fit: Fit, chosen: Chosen | None, argument: str) -> list[int]:
    if chosen is None:  # as in R, thresholds must be asked for
        return np.flatnonzero(fit.estimates.terms >= 0).tolist()
    return chosen_among(list(fit.estimates.names), chosen, argument)


def chosen_among(names: list[str], chosen: Chosen | None, argument: str) -> list[int]:
    if chosen is None:
        return list(range(len(names)))
    return [_column(names, item, argument) for item in np.atleast_1d(np.array(chosen, object))]


def _column(names: list[str], item: object, argument: str) -> int:
    if (place := place_among(item, names)) is not None:
        return place
    raise GlmrError(
        f"{argument} must hold names of coefficients, or positions from 1 to {len(names)}; got {describe(item)}."
        f"{did_you_mean(str(item), names)} The coefficients are {listing(names, 12) or 'none'}."
    )


def coeftest(m: Fit, vcov: Covariance | None = None, df: float | None = None) -> CoefficientTable:
    """Wald tests of the coefficients, with any covariance. R counterpart: lmtest's `coeftest`.

    `vcov` is a matrix, a function such as `vcovHC`, a type such as "HC3", or clusters, as in "~ id". A linear
    model gets t tests and any glm z tests, unless `df` is given; 0 or infinity asks for z tests.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> coeftest(m, vcov=sandwich)["Std. Error"].round(4).tolist()
    [0.1526, 0.0569]
    """
    fit = check_fit(m, "coeftest")
    if df is None:
        df = fit.coeftest_df
    df = np.inf if isinstance(df, numbers.Real) and df in (0, np.inf) else check_number("df", df, above=0)
    matrix = vcov(fit) if callable(vcov) else vcov
    errors = standard_errors(fit, None if matrix is None else given_covariance(fit, matrix))
    estimates = fit.estimates
    values, names = estimates.values[estimates.kept], estimates.kept_names
    # Aliased entries are shown if the covariance has them.
    if matrix is None or np.size(matrix) > len(values) ** 2:
        values, errors, names = estimates.shown, estimates.spread(errors), list(estimates.names)
    table, headings = wald_table(values, errors, df)
    return CoefficientTable(
        table, names, headings, heading=["", f"{headings[2][0]} test of coefficients:", ""]
    )
