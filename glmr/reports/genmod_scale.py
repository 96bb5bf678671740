"""The scale parameter and the log-likelihood of a GLM, as SAS's PROC GENMOD defines them."""

from __future__ import annotations

import operator
from functools import partial
from math import log, pi
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.rows import Rows
from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.glm_state import GlmState

TOOL_NAME = 'summary(style="sas")'
# GENMOD's names for the families. A quasi family takes the likelihood of its parent.
_DISTRIBUTIONS = {
    "gaussian": "Normal",
    "inverse.gaussian": "Inverse Gaussian",
    "binomial": "Binomial",
    "quasibinomial": "Binomial",
    "poisson": "Poisson",
    "quasipoisson": "Poisson",
}


class Scale(NamedTuple):
    """GENMOD's scale is the square root of the dispersion; for the gamma distribution, its reciprocal."""

    value: float
    standard_error: float  # 0 unless it is estimated by maximum likelihood
    dispersion: float
    note: str  # completes "The scale parameter was ..."
    label: str = "Scale"


def distribution_name(family: Family) -> str:
    """GENMOD's name for the family's distribution, or else the family's own."""
    return _DISTRIBUTIONS.get(family.family, family.family)


def genmod_scale(state: GlmState, pearson: float, df_residual: float) -> Scale:
    """The last row of GENMOD's table of parameters. `pearson` is Pearson's chi-square."""
    by_likelihood = "estimated by maximum likelihood"
    theta = state.variance_parameter
    if theta and np.isfinite(theta.value):
        # GENMOD shows the negative binomial's k = 1 / θ, whose standard error follows by the delta method.
        return Scale(1 / theta.value, theta.error / theta.value**2, 1.0, by_likelihood, "Dispersion")
    if state.dispersion_is_known:
        return Scale(state.dispersion**0.5, 0.0, state.dispersion, "held fixed")
    if state.family.family in ("gaussian", "inverse.gaussian"):
        n = state.solution.row_summary.n_rows
        sigma = (state.solution.deviance / n) ** 0.5
        return Scale(sigma, sigma / (2 * n) ** 0.5, sigma**2, by_likelihood)
    if state.family.family == "Gamma":
        shape, standard_error = _gamma_shape(state)
        return Scale(shape, standard_error, 1 / shape, by_likelihood)
    dispersion = pearson / df_residual
    return Scale(dispersion**0.5, 0.0, dispersion, "estimated by the square root of Pearson's Chi-Square/DOF")


def _gamma_shape(state: GlmState) -> tuple[float, float]:
    """The maximum likelihood estimate of the gamma shape ν, and its standard error.

    It solves Σ w (log wν - ψ(wν)) = deviance / 2. The sum is nearly linear in 1 / ν, so Newton's method works in that.
    """
    deviance = state.solution.deviance
    shape = state.solution.row_summary.n_rows / deviance
    for _ in range(50):
        total, information = state.source.reduce(partial(_gamma_sums, shape), operator.add)
        relative_step = (total - deviance / 2) / (information * shape)
        shape /= 1 - relative_step
        if abs(relative_step) < 1e-9:
            break
    return shape, information**-0.5


def _gamma_sums(shape: float, rows: Rows) -> Floats:
    """Two sums over these rows, with a = wν: Σ w (log a - ψ(a)), and the information Σ w² (ψ'(a) - 1 / a)."""
    from scipy.special import digamma, polygamma

    weights = rows.prior_weights
    a = weights * shape
    large = a > 1e4  # where the differences would cancel, their series take over
    digamma_gap = np.where(large, 1 / (2 * a) + 1 / (12 * a**2), np.log(a) - digamma(a))
    trigamma_gap = np.where(large, 1 / (2 * a**2) + 1 / (6 * a**3), polygamma(1, a) - 1 / a)
    return np.array([weights @ digamma_gap, weights**2 @ trigamma_gap])


def genmod_log_likelihood(fit: Fit, state: GlmState, dispersion: float) -> float:
    """The log-likelihood without the binomial coefficients and the factorials of counts, as GENMOD prints it."""
    distribution = distribution_name(state.family)
    if distribution in (*_DISTRIBUTIONS.values(), "Gamma"):
        saturated_in_rows = partial(_saturated_log_likelihood, state.family, distribution, dispersion)
        saturated = state.source.reduce(saturated_in_rows, operator.add)
        return float(saturated - fit.deviance / (2 * dispersion))
    log_likelihood = fit.likelihood(TOOL_NAME).value
    if state.family.kernel.counts:
        log_likelihood += state.source.reduce(_log_factorials, operator.add)
    return log_likelihood


def _log_factorials(rows: Rows) -> float:
    """Σ w log y! over these rows."""
    from scipy.special import gammaln

    return float(rows.prior_weights @ gammaln(rows.y + 1))


def _saturated_log_likelihood(family: Family, distribution: str, dispersion: float, rows: Rows) -> float:
    """These rows' part of GENMOD's log-likelihood at μ = y."""
    from scipy.special import gammaln, xlogy

    y = rows.y
    precision = rows.prior_weights / dispersion
    if distribution == "Binomial":
        return float(precision @ (xlogy(y, y) + xlogy(1 - y, 1 - y)))
    if distribution == "Poisson":
        return float(precision @ (xlogy(y, y) - y))
    if distribution == "Gamma":
        return float((xlogy(precision, precision) - precision - gammaln(precision) - np.log(y)).sum())
    # The normal and the inverse Gaussian densities at their mean are 1 / √(2π V(y) / precision).
    return float((np.log(precision / family.kernel.variance(y)) - log(2 * pi)).sum() / 2)
