"""R's densities, distribution functions and quantiles; and the p-values of glmr's own tables."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.distributions.continuous import pchisq, pf, pnorm, pt, qchisq, qf, qnorm, qt

__all__ = [
    "FloatOrArray",
    "chi_square_tail",
    "f_tail",
    "pchisq",
    "pf",
    "pnorm",
    "pt",
    "qchisq",
    "qf",
    "qnorm",
    "qt",
    "t_quantile",
]

FloatOrArray = float | Floats


def t_quantile(p: float, df: float = np.inf) -> float:
    """Return the p quantile of Student's t, which is the normal quantile if `df` is infinite."""
    quantile = qnorm(p) if df == np.inf else qt(p, df)
    return float(np.asarray(quantile))


def chi_square_tail(statistic: FloatOrArray, df: FloatOrArray) -> Floats:
    """Return the p-value of each chi-squared statistic; NaN where it is negative or has no df."""
    from scipy.special import chdtrc

    testable = (np.asarray(df) > 0) & (np.asarray(statistic) >= 0)
    return np.where(testable, chdtrc(df, statistic), np.nan)


def f_tail(statistic: FloatOrArray, df: FloatOrArray, df_error: FloatOrArray) -> Floats:
    """Return the p-value of each F statistic; NaN where it is negative, or either df is not positive."""
    from scipy.special import fdtrc

    if np.all(np.isinf(df_error)):
        return chi_square_tail(np.multiply(statistic, df), df)
    testable = (np.asarray(df) > 0) & (np.asarray(df_error) > 0) & (np.asarray(statistic) >= 0)
    return np.where(testable, fdtrc(df, df_error, statistic), np.nan)
