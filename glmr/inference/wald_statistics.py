"""Wald statistics of single estimates: their table, degrees of freedom and critical values."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.distributions import t_quantile
from glmr.fit import Fit


def wald_table(estimates: Floats, standard_errors: Floats, df: float) -> tuple[Floats, list[str]]:
    """A table of shape (estimates, 4), and its headings: estimate, standard error, statistic and p-value.

    The tests are two-sided t tests, or z tests if `df` is infinite.
    """
    from scipy.special import ndtr, stdtr

    with np.errstate(all="ignore"):
        statistics = estimates / standard_errors
    if df == np.inf:
        letter = "z"
        one_tail = ndtr(-np.abs(statistics))
    else:
        letter = "t"
        one_tail = stdtr(df, -np.abs(statistics))
    headings = ["Estimate", "Std. Error", f"{letter} value", f"Pr(>|{letter}|)"]
    return np.array([estimates, standard_errors, statistics, 2 * one_tail]).T, headings


def reference_df(fit: Fit, dispersion: float | None = None) -> float:
    """The degrees of freedom of Wald statistics: infinite where the dispersion is known or given."""
    return np.inf if dispersion is not None else fit.estimates.df


def coefficient_df(fit: Fit, covariance: Floats | None = None) -> Floats:
    """The degrees of freedom of each non-aliased coefficient's Wald test and interval; infinite for z.

    Satterthwaite's describe the model's own covariance, so they do not apply with another.
    """
    if covariance is None and fit.estimates.contrast_df is not None:
        return fit.estimates.contrast_df(np.eye(fit.rank))
    return np.full(fit.rank, float(fit.estimates.df))


def critical_value(level: float, df: float) -> float:
    """The t quantile for a two-sided interval at this level; NaN without degrees of freedom."""
    return t_quantile((1 + level) / 2, df) if df else float("nan")
