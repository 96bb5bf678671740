"""confint() and confint_default(): profile-likelihood and Wald intervals for the coefficients."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import overload

import numpy as np

from glmr.arrays import Floats
from glmr.display import Matrix, format_numbers, progress_bar
from glmr.errors import GlmrError, Unavailable, check_number, describe, did_you_mean, listing, place_among
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Chosen, Covariance
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.effects.emmeans_tables import Means, MeansList, Tables, check_unused
from glmr.inference.effects.marginal_means import By
from glmr.inference.profile import Profile
from glmr.inference.wald_statistics import critical_value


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
            lambda means: means.changed(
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
    fit = check_fit(m, "confint")
    return fit.confint_table(parm, check_number("level", level, 0, 1), method)


def estimate_intervals(fit: Fit, parm: Chosen | None, level: float, method: str | None) -> Matrix:
    """`confint` for a kind that has no other parameters than its estimates, and no choice of method."""
    if method is not None:
        raise GlmrError(
            f"confint has no choice of method for a fit by {fit.call.name}, so leave it out. "
            "For Wald intervals use confint_default(m)."
        )
    return fit.intervals(chosen_columns(fit, parm, "parm"), level)


def profile_intervals(
    fit: Fit, indices: list[int], level: float, profile: Callable[[int], Profile]
) -> Matrix:
    """Profile-likelihood limits, with a row for each of `indices`; NaN for an aliased coefficient.

    `profile` makes the profile of the coefficient with a given index.
    """
    limits = np.full((len(indices), 2), np.nan)
    with progress_bar(len(indices), "Profiling", "coefficient") as bar:
        for row, index in enumerate(indices):
            if index in fit.estimates.non_aliased:
                limits[row] = profile(index).limits(level)
            bar.update()
    return labelled_limits([fit.estimates.names[j] for j in indices], level, limits)


def confint_default(
    m: Fit, parm: Chosen | None = None, level: float = 0.95, *, vcov: Covariance | None = None
) -> Matrix:
    """Wald intervals, from normal quantiles. R counterpart: `confint.default`.

    `parm` and `level` are as in `confint`. `vcov` is another covariance, as for `coeftest`. For the intervals
    that go with `coeftest`'s tests, which for a linear model are t tests, use `coefci`.

    >>> confint_default(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), "conc")
             2.5 %   97.5 %
    conc 0.8063266 1.517463
    """
    fit = check_fit(m, "confint_default")
    covariance = None if vcov is None else given_covariance(fit, vcov)
    indices = chosen_columns(fit, parm, "parm")
    level = check_number("level", level, 0, 1)
    return wald_intervals(fit, indices, level, covariance, df=np.inf)


def wald_intervals(
    fit: Fit,
    indices: list[int],
    level: float,
    covariance: Floats | None = None,
    df: float | Floats | None = None,
) -> Matrix:
    """Estimate ± t × standard error, with a row for each of `indices`.

    `df` is one number, or one for each non-aliased coefficient. By default it is that of `summary`'s tests.
    """
    estimates = fit.estimates
    if df is None:
        df = estimates.df
    # Most fits have one df for all the coefficients, so each distinct quantile is found once.
    distinct_df, which = np.unique(np.broadcast_to(df, fit.rank), return_inverse=True)
    quantiles = np.array([critical_value(level, each) for each in distinct_df.tolist()])[which]
    half_widths = estimates.spread(quantiles * standard_errors(fit, covariance))
    limits = estimates.shown[:, None] + np.outer(half_widths, [-1, 1])
    return labelled_limits([estimates.names[j] for j in indices], level, limits[indices])


def intervals_beside_tests(
    fit: Fit, indices: list[int], level: float, covariance: Floats | None, df: float | Floats
) -> Matrix:
    """The intervals for a table whose Wald tests have this covariance and these degrees of freedom.

    They are profiles where the kind has them and the covariance is its own. Otherwise they invert the tests.
    """
    if covariance is None and not _is_linear_model(fit):
        return fit.intervals(indices, level)
    return wald_intervals(fit, indices, level, covariance, df)


def _is_linear_model(fit: Fit) -> bool:
    """Whether the model is Gaussian with the identity link.

    Its tests are t tests, while a Gaussian glm's `confint` and lmer's Wald limits use normal quantiles.
    """
    if fit.estimates.contrast_df is not None:  # only linear mixed models have Satterthwaite's
        return True
    try:
        return fit.glm_state("Confidence intervals").family.kernel.linear
    except Unavailable:
        return False


def labelled_limits(names: Sequence[str], level: float, limits: Floats) -> Matrix:
    """Limits of shape (names, 2) as a table, under R's headings, such as "2.5 %" and "97.5 %"."""
    percents = [50 * (1 - level), 50 * (1 + level)]
    texts = format_numbers(percents, 3)
    if "e" in texts[0]:  # R's headings are never in scientific notation
        texts = [f"{percent:.10g}" for percent in percents]
    return Matrix(limits, index=list(names), columns=[f"{text.strip()} %" for text in texts])


def chosen_columns(fit: Fit, chosen: Chosen | None, argument: str) -> list[int]:
    """The indices, from 0, of the coefficients that the user chose by name or by position from 1."""
    if chosen is None:  # as in R, thresholds must be asked for
        return np.flatnonzero(fit.estimates.terms >= 0).tolist()
    return chosen_among(list(fit.estimates.names), chosen, argument)


def chosen_among(names: list[str], chosen: Chosen | None, argument: str) -> list[int]:
    """The indices of the chosen names or positions among `names`; all of them if none was chosen."""
    if chosen is None:
        return list(range(len(names)))
    items = np.atleast_1d(np.array(chosen, object))
    return [_index_among(names, item, argument) for item in items]


def _index_among(names: list[str], item: object, argument: str) -> int:
    index = place_among(item, names)
    if index is not None:
        return index
    raise GlmrError(
        f"{argument} must hold names of coefficients, or positions from 1 to {len(names)}; got {describe(item)}."
        f"{did_you_mean(str(item), names)} The coefficients are {listing(names, 12) or 'none'}."
    )
