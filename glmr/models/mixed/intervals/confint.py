"""Profile and Wald intervals for a mixed model's standard deviations, correlations and fixed effects.

Profiles are of the unrestricted likelihood, as in lme4. Each limit is found as a root, not interpolated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from math import inf, sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.display import Matrix, progress_bar
from glmr.errors import choose, listing, warn
from glmr.fit.arguments import Chosen
from glmr.inference.confint import chosen_among, labelled_limits, wald_intervals
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.wald_statistics import critical_value
from glmr.models.mixed.intervals.variance_profile import Held, Parameter, variance_parameters

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_MOST_WIDENINGS = 12  # the search has then gone thousands of first steps from the estimate
_ROOT_TOLERANCE = 1e-7  # of the first step
_MISSED_MAXIMUM = 1e-3  # a profile this far under the fit's deviance is no rounding


class _Profile(NamedTuple):
    rise: Callable[[float], float]  # in deviance, with the parameter held at a value
    estimate: float
    step: float  # a guess at the standard error
    ends: tuple[float, float] = (-inf, inf)


def mixed_intervals(fit: MixedFit, parm: Chosen | None, level: float, method: str | None) -> Matrix:
    method = "profile" if method is None else choose("method", method, ("profile", "Wald"))
    parameters = variance_parameters(fit.random)
    count, names = len(parameters), [*(parameter.name for parameter in parameters), *fit.estimates.names]
    sets = {"theta_": range(count), "beta_": range(count, len(names))}
    chosen = list(sets[parm]) if isinstance(parm, str) and parm in sets else chosen_among(names, parm, "parm")
    limits = np.full((len(names), 2), np.nan)
    if method == "Wald":
        limits[count:] = wald_intervals(fit, list(range(len(names) - count)), level)
        return labelled_limits([names[j] for j in chosen], level, limits[chosen])
    whole, reach = fit.by_maximum_likelihood, critical_value(level, inf)
    wanted = [j for j in chosen if j < count or j - count in fit.estimates.non_aliased]
    with progress_bar(len(wanted), "Profiling", "parameter") as bar:
        for j in wanted:
            if j < count and _is_open(whole, parameters[j], reach):
                limits[j] = -1, 1
            else:
                profile = _of_variance(whole, parameters[j]) if j < count else _of_fixed(whole, j - count)
                limits[j] = _limits(profile, reach, names[j])
            bar.update()
    if lost := [names[j] for j in wanted if np.isnan(limits[j]).any()]:
        warn(
            f"The profile of {listing(lost)} could not be followed to its limit. For a fixed effect try "
            'method="Wald"; for a correlation, centre the variable of the slope.'
        )
    return labelled_limits([names[j] for j in chosen], level, limits[chosen])


def _is_open(fit: MixedFit, parameter: Parameter, reach: float) -> bool:
    """Whether this is the correlation of an effect whose variance may be 0. Every value of it then fits as well."""
    deviations = (parameter._replace(effects=(effect,)) for effect in parameter.effects)
    return len(parameter.effects) == 2 and any(Held(fit.random, own).rise(0) < reach**2 for own in deviations)


def _of_fixed(fit: MixedFit, entry: int) -> _Profile:
    estimates = fit.estimates
    free = np.isin(np.arange(len(estimates.names)), estimates.non_aliased[estimates.non_aliased != entry])

    def rise(value: float) -> float:
        refit = fit.refit(free, np.where(np.arange(len(free)) == entry, value, 0.0))
        return refit.deviance - fit.deviance if refit.converged or estimates.infinite is not None else np.nan

    # Under separation the error is huge, so no step moves η by more than its typical size.
    largest = np.abs(fit.problem.basis[np.searchsorted(estimates.non_aliased, entry)]).sum()
    error = estimates.spread(standard_errors(fit))[entry]
    return _Profile(rise, estimates.values[entry], error if fit.problem.linear else min(error, largest))


def _of_variance(fit: MixedFit, parameter: Parameter) -> _Profile:
    held = Held(fit.random, parameter)
    if len(parameter.effects) == 2:
        return _Profile(held.rise, held.estimate, 0.15, (-1.0, 1.0))
    if parameter.term is None:
        step = held.estimate / sqrt(2 * fit.observations.n_cases)
        return _Profile(held.rise, held.estimate, step, (1e-6 * held.estimate, inf))
    count = fit.random.terms[parameter.term].groups.n_levels
    step = max(held.estimate, held.typical / 2) / sqrt(2 * count)
    return _Profile(held.rise, held.estimate, step, (0.0, inf))


def _limits(profile: _Profile, reach: float, name: str) -> list[float]:
    lowest = 0.0

    @cache
    def beyond(value: float) -> float:
        nonlocal lowest
        rise = 0.0 if value == profile.estimate else profile.rise(value)
        lowest = min(lowest, rise)
        return float(np.sqrt(np.maximum(rise, 0)) - reach)

    limits = [_limit(beyond, profile, reach, end) for end in profile.ends]
    if lowest < -_MISSED_MAXIMUM:
        warn(
            f"The fit missed its maximum likelihood: the profile of {name} fits better, by {-lowest:.4g} in deviance. "
            "So the estimates are not the best, and the limits are too wide. Simplify the random terms."
        )
    return limits


def _limit(beyond: Callable[[float], float], profile: _Profile, reach: float, end: float) -> float:
    """Step towards `end` until the signed root passes `reach`, then solve."""
    from scipy.optimize import brentq

    inner, gap, failure = profile.estimate, reach * profile.step, None
    for tries in range(1, _MOST_WIDENINGS + 1):
        farthest = end if failure is None else (inner + failure) / 2
        outer = float(np.clip(farthest, profile.estimate - gap, profile.estimate + gap))
        if np.isnan(excess := beyond(outer)):
            failure = outer
        elif excess > 0:
            try:
                return float(brentq(beyond, inner, outer, xtol=_ROOT_TOLERANCE * profile.step))
            except (ValueError, RuntimeError):  # a refit between the two failed
                return np.nan
        elif outer == end:
            return end
        else:  # the root is nearly linear, so aim a little past where it would cross
            inner, gap = outer, gap * min(1.1**tries * reach / max(excess + reach, 1e-9), 3)
    return end if failure is None else np.nan
