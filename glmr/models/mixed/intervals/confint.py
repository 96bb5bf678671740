"""Profile and Wald intervals for a mixed model's standard deviations, correlations and fixed effects.

Profiles are of the unrestricted likelihood, as in lme4. A limit is where ζ, the square root of the change in deviance,
reaches the normal critical value. Each is found as a root, not interpolated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from math import inf, sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import Matrix, progress_bar
from glmr.errors import choose, listing, warn
from glmr.fit.arguments import Chosen
from glmr.inference.confint import chosen_among, labelled_limits, wald_intervals
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.wald_statistics import critical_value
from glmr.models.mixed.intervals.variance_profile import VarianceParameter, VarianceProfile

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_MAX_WIDENINGS = 12  # the search has then gone thousands of first steps from the estimate
_ROOT_TOLERANCE = 1e-7  # of the first step
_MISSED_MAXIMUM = 1e-3  # a profile this far under the fit's deviance is no rounding


class _Profile(NamedTuple):
    """The profile deviance of one parameter."""

    deviance_change: Callable[[float], float]  # with the parameter held at a value; NaN if that fit fails
    estimate: float
    step: float  # a guess at the standard error
    bounds: tuple[float, float] = (-inf, inf)


def mixed_intervals(fit: MixedFit, parm: Chosen | None, level: float, method: str | None) -> Matrix:
    """The table of `confint`. The variance parameters come first, and then the fixed effects."""
    method = "profile" if method is None else choose("method", method, ("profile", "Wald"))
    variance_names = [parameter.name for parameter in fit.profiled_variances()]
    n_variances = len(variance_names)
    names = [*variance_names, *fit.estimates.names]
    sets = {"theta_": range(n_variances), "beta_": range(n_variances, len(names))}
    chosen = list(sets[parm]) if isinstance(parm, str) and parm in sets else chosen_among(names, parm, "parm")
    if method == "Wald":
        limits = np.full((len(names), 2), np.nan)
        limits[n_variances:] = wald_intervals(fit, list(range(len(fit.estimates.names))), level)
    else:
        limits = _profile_limits(fit.by_maximum_likelihood, names, chosen, level)
    return labelled_limits([names[j] for j in chosen], level, limits[chosen])


def _profile_limits(fit: MixedFit, names: Sequence[str], chosen: Sequence[int], level: float) -> Floats:
    """The limits, with shape (names, 2). They are NaN for a parameter that is aliased or not chosen."""
    variances = fit.profiled_variances()
    n_variances = len(variances)
    critical = critical_value(level, inf)
    limits = np.full((len(names), 2), np.nan)
    wanted = [j for j in chosen if j < n_variances or j - n_variances in fit.estimates.non_aliased]
    with progress_bar(len(wanted), "Profiling", "parameter") as bar:
        for j in wanted:
            if j >= n_variances:
                limits[j] = _both_limits(_fixed_effect_profile(fit, j - n_variances), critical, names[j])
            elif _is_undetermined_correlation(fit, variances[j], critical):
                limits[j] = [-1, 1]
            else:
                limits[j] = _both_limits(_variance_profile(fit, variances[j]), critical, names[j])
            bar.update()
    failed = [names[j] for j in wanted if np.isnan(limits[j]).any()]
    if failed:
        warn(
            f"The profile of {listing(failed)} could not be followed to its limit. For a fixed effect try "
            'method="Wald"; for a correlation, centre the variable of the slope.'
        )
    return limits


def _is_undetermined_correlation(fit: MixedFit, parameter: VarianceParameter, critical: float) -> bool:
    """True for the correlation of an effect whose variance may be 0. Every value of it then fits well enough."""
    if not parameter.is_correlation:
        return False
    for effect in parameter.effects:
        standard_deviation = parameter._replace(effects=(effect,))
        if VarianceProfile(fit.random, standard_deviation).deviance_change(0) < critical**2:
            return True
    return False


def _fixed_effect_profile(fit: MixedFit, index: int) -> _Profile:
    estimates = fit.estimates
    indices = np.arange(len(estimates.names))
    free = np.isin(indices, estimates.non_aliased) & (indices != index)

    def deviance_change(value: float) -> float:
        refit = fit.refit(free, np.where(indices == index, value, 0.0))
        if refit.converged or estimates.infinite is not None:
            return refit.deviance - fit.deviance
        return np.nan

    standard_error = estimates.spread(standard_errors(fit))[index]
    max_step = fit.problem.max_coefficient_step(int(np.searchsorted(estimates.non_aliased, index)))
    return _Profile(deviance_change, estimates.values[index], min(standard_error, max_step))


def _variance_profile(fit: MixedFit, parameter: VarianceParameter) -> _Profile:
    profile = VarianceProfile(fit.random, parameter)
    estimate = profile.estimate
    if parameter.is_correlation:
        return _Profile(profile.deviance_change, estimate, 0.15, (-1.0, 1.0))
    # The standard deviation s of m normal values has a standard error of about s / √(2m).
    if parameter.term is None:
        step = estimate / sqrt(2 * fit.observations.n_cases)
        return _Profile(profile.deviance_change, estimate, step, (1e-6 * estimate, inf))
    n_levels = fit.random.terms[parameter.term].groups.n_levels
    step = max(estimate, profile.typical_size / 2) / sqrt(2 * n_levels)
    return _Profile(profile.deviance_change, estimate, step, (0.0, inf))


def _both_limits(profile: _Profile, critical: float, name: str) -> list[float]:
    """The lower and the upper limit. It warns if the profile finds a better fit than the model's."""
    lowest_change = 0.0

    @cache
    def zeta_excess(value: float) -> float:
        nonlocal lowest_change
        change = 0.0 if value == profile.estimate else profile.deviance_change(value)
        lowest_change = min(lowest_change, change)
        return float(np.sqrt(np.maximum(change, 0)) - critical)

    limits = [_limit(zeta_excess, profile, critical, bound) for bound in profile.bounds]
    if lowest_change < -_MISSED_MAXIMUM:
        warn(
            f"The fit missed its maximum likelihood: the profile of {name} fits better, by {-lowest_change:.4g} in "
            "deviance. So the estimates are not the best, and the limits are too wide. Simplify the random terms."
        )
    return limits


def _limit(zeta_excess: Callable[[float], float], profile: _Profile, critical: float, bound: float) -> float:
    """The root of ζ - critical between the estimate and `bound`; `bound` if there is none, and NaN if fits fail."""
    from scipy.optimize import brentq

    inside = profile.estimate  # the farthest value known to be in the interval
    distance = critical * profile.step
    failed_at = None
    for attempt in range(1, _MAX_WIDENINGS + 1):
        farthest = bound if failed_at is None else (inside + failed_at) / 2
        trial = float(np.clip(farthest, profile.estimate - distance, profile.estimate + distance))
        excess = zeta_excess(trial)
        if np.isnan(excess):
            failed_at = trial
        elif excess > 0:
            try:
                return float(brentq(zeta_excess, inside, trial, xtol=_ROOT_TOLERANCE * profile.step))
            except (ValueError, RuntimeError):  # a refit between the two failed
                return np.nan
        elif trial == bound:
            return bound
        else:  # ζ is nearly linear, so aim a little past where it would cross
            inside = trial
            zeta = max(excess + critical, 1e-9)
            distance *= min(1.1**attempt * critical / zeta, 3)
    return bound if failed_at is None else np.nan
