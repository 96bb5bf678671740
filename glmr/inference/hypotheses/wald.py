"""The Wald statistic."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.distributions import FloatOrArray
from glmr.fit import Fit

_SINGULAR = 1e-13  # an eigenvalue of a correlation matrix that is only rounding, for each of its rows


def wald_statistic(
    fit: Fit, hypothesis: Ints | Floats, covariance: Floats | None = None, null: FloatOrArray = 0.0
) -> float:
    """The chi-square statistic for some kept entries, or for lines that combine them; NaN if it is singular."""
    from scipy.linalg import solve_triangular

    def of(lines: Floats) -> Floats:
        return lines[hypothesis.astype(int)] if hypothesis.ndim == 1 else hypothesis @ lines

    if not len(hypothesis):
        return 0.0
    estimates = fit.estimates
    gaps = of(estimates.values[estimates.non_aliased]) - null
    if covariance is None:
        triangle = np.asarray(np.linalg.qr(of(estimates.cov_factor).T, mode="r"))
        if len(triangle) < len(gaps) or not triangle.diagonal().all():
            return float("nan")
        distance = solve_triangular(triangle, gaps, trans="T", check_finite=False)
        return float(distance @ distance / estimates.dispersion)
    own = of(of(covariance).T)
    errors = np.sqrt(own.diagonal())
    correlation = own / errors / errors[:, None]
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < _SINGULAR * len(errors):
        return float("nan")
    return float(gaps / errors @ np.linalg.solve(correlation, gaps / errors))
