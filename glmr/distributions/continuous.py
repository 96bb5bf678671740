"""The normal, t, chi-squared and F distributions."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from glmr import _tails
from glmr.arrays import Floats
from glmr.distributions.arguments import (
    FINITE,
    FINITE_NOT_NEGATIVE,
    NOT_NEGATIVE,
    POSITIVE,
    Values,
    density,
    probability,
    quantile,
)

_NORMAL_RULES = {"mean": FINITE, "sd": NOT_NEGATIVE}
_STUDENT_RULES = {"df": POSITIVE, "ncp": FINITE}
_CHI_SQUARED_RULES = {"df": NOT_NEGATIVE, "ncp": FINITE_NOT_NEGATIVE}
_FISHER_RULES = {"df1": POSITIVE, "df2": POSITIVE, "ncp": FINITE_NOT_NEGATIVE}


def _normal_log_density(points: Floats) -> Floats:
    x, mean, sd = points
    log_density = -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)
    point_mass = np.where(x == mean, np.inf, -np.inf)  # the limit at sd = 0
    return np.where(sd > 0, log_density, point_mass)


def dnorm(x: ArrayLike, mean: ArrayLike = 0, sd: ArrayLike = 1, log: bool = False) -> Values:
    """The normal density at `x`. R counterpart: `dnorm`.

    The distribution has this `mean` and standard deviation `sd`.
    `log=True` gives the logarithm of the result.

    >>> round(dnorm(1), 4)
    0.242
    """
    return density(_normal_log_density, _NORMAL_RULES, log, x=x, mean=mean, sd=sd)


def pnorm(
    q: ArrayLike, mean: ArrayLike = 0, sd: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The normal distribution function. R counterpart: `pnorm`.

    The distribution has this `mean` and standard deviation `sd`.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    Like the other d, p and q functions, it gives a float for numbers, an array for arrays and a Series for a Series.

    >>> round(pnorm(1.96), 4)
    0.975
    """
    return probability(_tails.NORMAL, _NORMAL_RULES, lower_tail, log_p, q=q, mean=mean, sd=sd)


def qnorm(
    p: ArrayLike, mean: ArrayLike = 0, sd: ArrayLike = 1, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The normal quantile function. R counterpart: `qnorm`.

    The distribution has this `mean` and standard deviation `sd`.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qnorm(0.975), 4)
    1.96
    """
    return quantile(_tails.NORMAL, _NORMAL_RULES, lower_tail, log_p, p=p, mean=mean, sd=sd)


def pt(
    q: ArrayLike, df: ArrayLike, ncp: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The distribution function of Student's t. R counterpart: `pt`.

    `df` are the degrees of freedom, and `ncp` the non-centrality.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(2 * pt(-2.5, df=10), 4)
    0.0314
    """
    return probability(_tails.STUDENT, _STUDENT_RULES, lower_tail, log_p, q=q, df=df, ncp=ncp)


def qt(
    p: ArrayLike, df: ArrayLike, ncp: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The quantile function of Student's t. R counterpart: `qt`.

    `df` are the degrees of freedom, and `ncp` the non-centrality.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qt(0.975, df=10), 4)
    2.2281
    """
    return quantile(_tails.STUDENT, _STUDENT_RULES, lower_tail, log_p, p=p, df=df, ncp=ncp)


def pchisq(
    q: ArrayLike, df: ArrayLike, ncp: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The chi-squared distribution function. R counterpart: `pchisq`.

    `df` are the degrees of freedom, and `ncp` the non-centrality.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(pchisq(0.37875, 3, lower_tail=False), 4)
    0.9446
    """
    return probability(_tails.CHI_SQUARED, _CHI_SQUARED_RULES, lower_tail, log_p, q=q, df=df, ncp=ncp)


def qchisq(
    p: ArrayLike, df: ArrayLike, ncp: ArrayLike = 0, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The chi-squared quantile function. R counterpart: `qchisq`.

    `df` are the degrees of freedom, and `ncp` the non-centrality.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qchisq(0.95, 1), 4)
    3.8415
    """
    return quantile(_tails.CHI_SQUARED, _CHI_SQUARED_RULES, lower_tail, log_p, p=p, df=df, ncp=ncp)


def pf(
    q: ArrayLike,
    df1: ArrayLike,
    df2: ArrayLike,
    ncp: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The F distribution function. R counterpart: `pf`.

    `df1` and `df2` are the numerator and denominator degrees of freedom, and `ncp` the non-centrality.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(pf(4.1028, 2, 10, lower_tail=False), 4)
    0.05
    """
    return probability(_tails.FISHER, _FISHER_RULES, lower_tail, log_p, q=q, df1=df1, df2=df2, ncp=ncp)


def qf(
    p: ArrayLike,
    df1: ArrayLike,
    df2: ArrayLike,
    ncp: ArrayLike = 0,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The F quantile function. R counterpart: `qf`.

    `df1` and `df2` are the numerator and denominator degrees of freedom, and `ncp` the non-centrality.
    `p` is the probability below the result, or above it if `lower_tail` is False.
    With `log_p=True`, `p` is the logarithm of that probability.

    >>> round(qf(0.95, 2, 10), 4)
    4.1028
    """
    return quantile(_tails.FISHER, _FISHER_RULES, lower_tail, log_p, p=p, df1=df1, df2=df2, ncp=ncp)
