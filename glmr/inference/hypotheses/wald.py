"""The Wald test of linear restrictions Lβ = c, for every tool that makes one."""

from __future__ import annotations

from math import nan

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import TableColumn
from glmr.distributions import chi_square_tail, f_tail
from glmr.errors import GlmrError, choose, warn
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.hypotheses.tables import warn_if_perfect

_ZERO_EIGENVALUE = 1e-13  # of a correlation matrix, for each of its rows: no more than rounding
_ZERO_RATIO = 1e-6  # a sandwich standard error that is a smaller share of the model-based one is 0


def wald_form(departures: Floats, cov_factor: Floats, reference: Floats | None = None) -> float:
    """Return d' V⁻¹ d, or NaN if V is singular.

    `departures` is d = Lβ - c, of shape (q,). `cov_factor`, of shape (q, k), gives its covariance V when
    multiplied by its own transpose. V is never formed, since that would square the condition number.
    `reference` is such a factor of a regular covariance of d. Beside it, a variance that is only rounding
    can be told from a small one.
    """
    from scipy.linalg import solve_triangular

    if cov_factor.shape[1] < len(departures) or not np.isfinite(cov_factor).all():
        return nan
    if reference is not None:
        relative = np.linalg.solve(_triangular_factor(reference).T, cov_factor)
        if np.linalg.svd(relative, compute_uv=False)[-1] <= _ZERO_RATIO:
            return nan
    R = _triangular_factor(cov_factor)
    if not R.diagonal().all():
        return nan
    standardized = solve_triangular(R, departures, trans="T", check_finite=False)
    return float(standardized @ standardized)


def _triangular_factor(cov_factor: Floats) -> Floats:
    """Return the upper triangular R for which R'R is the covariance."""
    return np.asarray(np.linalg.qr(cov_factor.T, mode="r"))


def factor_of_covariance(covariance: Floats) -> Floats:
    """Return F with F F' = `covariance`. If that is singular or not finite, F has fewer columns than rows."""
    standard_errors = np.sqrt(covariance.diagonal())
    correlation = covariance / standard_errors / standard_errors[:, None]
    if not np.isfinite(correlation).all():
        return np.empty((len(covariance), 0))
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    positive = eigenvalues >= _ZERO_EIGENVALUE * len(covariance)
    factor: Floats = standard_errors[:, None] * eigenvectors[:, positive] * np.sqrt(eigenvalues[positive])
    return factor


def wald_statistic(
    fit: Fit, L: Ints | Floats, covariance: Floats | None = None, null: Floats | float = 0.0
) -> float:
    """Return the chi-squared statistic for Lβ = `null`, or NaN if the covariance of Lβ is singular.

    β holds the r non-aliased coefficients. `L` is a contrast matrix of shape (q, r), or else q indices into β.
    `covariance`, of shape (r, r), replaces the fit's own.
    """

    def times_L(matrix: Floats) -> Floats:
        return matrix[L.astype(int)] if L.ndim == 1 else L @ matrix

    if not len(L):
        return 0.0
    estimates = fit.estimates
    departures = times_L(estimates.values[estimates.non_aliased]) - null
    if covariance is not None:
        return wald_form(departures, factor_of_covariance(times_L(times_L(covariance).T)))
    reference = None if estimates.naive_cov_factor is None else times_L(estimates.naive_cov_factor)
    unscaled = wald_form(departures, times_L(estimates.cov_factor), reference)
    return float(np.divide(unscaled, estimates.dispersion))


def checked_wald(fit: Fit, L: Ints | Floats, vcov: Covariance | None, null: Floats | float = 0.0) -> float:
    """Return `wald_statistic` for a user's `vcov`, with a warning where it means nothing."""
    warn_if_perfect(fit)
    covariance = None if vcov is None else given_covariance(fit, vcov)
    statistic = wald_statistic(fit, L, covariance, null)
    if np.isnan(statistic):
        warn(
            "There is no Wald test, because the covariance of what is tested is singular or unknown, "
            "as it is with too few clusters or no residual degrees of freedom."
        )
    return statistic


def chosen_wald_test(fit: Fit, test: object) -> str:
    """Return "F" or "Chisq", after checking that this kind of fit has that test. None chooses its default."""
    offered = fit.presentation.wald_tests
    chosen = offered[0] if test is None else choose("test", test, ("F", "Chisq"))
    if chosen not in offered:
        raise GlmrError(
            f'A fit by {fit.call.name} has no degrees of freedom for the error of an F test. Use test="Chisq".'
        )
    return chosen


def wald_columns(test: str, statistic: Floats, df: Floats, df_error: Floats | float) -> list[TableColumn]:
    """Return the columns of the test "F" or "Chisq", from chi-squared statistics on `df` degrees of freedom."""
    if test == "F":
        ratio = statistic / df
        return [
            TableColumn("F", ratio, "statistic"),
            TableColumn("Pr(>F)", f_tail(ratio, df, df_error), "p_value"),
        ]
    return [
        TableColumn("Chisq", statistic, "statistic"),
        TableColumn("Pr(>Chisq)", chi_square_tail(statistic, df), "p_value"),
    ]
