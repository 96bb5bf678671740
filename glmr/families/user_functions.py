"""Checks on the functions that users write for a link or a family: each by itself, and against each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, describe

Curve = Callable[[Floats], Floats]  # applied value by value, as a link or a variance function is

_TRIAL_MEANS = np.array([0.3, 0.6, 0.9, 2.5, 40.0, -0.7])
_RELATIVE_STEP = 1e-5  # suits central differences
_RELATIVE_TOLERANCE = 1e-3  # far above their error, and far below a mistake's


@dataclass(frozen=True)
class UserFunction:
    """A user's function, wrapped so that it gives one number for each row, or a GlmrError that names it."""

    label: str  # such as "The loglog link's linkinv"
    function: Callable[..., Any]
    per_row: bool = True  # False if the result is passed on unchecked

    def __call__(self, *arguments: Any) -> Any:
        # The function gets copies, in case it changes its arguments in place.
        copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
        try:
            result = self.function(*copies)
        except GlmrError:
            raise
        except Exception as error:
            raise GlmrError(
                f"{self.label} failed with {type(error).__name__}: {error}. It is given arrays of any length, "
                "so write it with numpy's functions, such as np.log and np.where."
            ) from error
        if not self.per_row:
            return result
        shape = np.broadcast_shapes(*map(np.shape, arguments))
        values = np.asarray(result)
        is_numeric = values.dtype.kind in "fiub"
        if not is_numeric or values.shape not in ((), shape):
            got = f"shape {values.shape}" if is_numeric else describe(result)
            raise GlmrError(f"{self.label} must return a number for each value, shape {shape}; got {got}.")
        return np.array(np.broadcast_to(values, shape), dtype=float)


def checked_function(label: str, function: Any, optional: bool = False, per_row: bool = True) -> Any:
    """Return the function as a `UserFunction`. glmr's own and numpy's are returned as they are, to cost nothing extra."""
    if function is None and optional:
        return None
    if not callable(function):
        raise GlmrError(f"{label} must be a function; got {describe(function)}.")
    underlying = getattr(function, "func", function)  # of a partial
    module = getattr(underlying, "__module__", None) or ""
    if isinstance(function, np.ufunc) or module.startswith("glmr.families"):
        return function
    return UserFunction(label, function, per_row)


def checked_range(mean_range: Any) -> tuple[float, float]:
    """Return `mean_range` as two floats, low then high, or raise an error."""
    try:
        low, high = map(float, mean_range)
    except (TypeError, ValueError):
        low = high = np.nan
    if not low < high:
        raise GlmrError(
            f"mean_range must be two numbers, low then high, such as (0, np.inf); got {mean_range!r}."
        )
    return low, high


def _trial_means(mean_range: tuple[float, float]) -> Floats:
    """Return a few means inside the range, at which to try a user's functions."""
    low, high = mean_range
    means = _TRIAL_MEANS
    if np.isfinite(high - low):
        means = low + (high - low) * means
    return means[(low < means) & (means < high)]


def _central_difference(curve: Curve, at: Floats) -> Floats:
    step = _RELATIVE_STEP * np.where(at == 0, 1, np.abs(at))
    return (curve(at + step) - curve(at - step)) / (2 * step)


def _first_disagreement(given: Floats, expected: Floats) -> int | None:
    """Return the position of the first comparable pair if all such pairs disagree, and otherwise None.

    Trial means may lie outside the range that the user meant, so one agreement is enough.
    """
    comparable = np.flatnonzero(np.isfinite(given) & np.isfinite(expected) & (expected != 0))
    agrees = np.isclose(given[comparable], expected[comparable], rtol=_RELATIVE_TOLERANCE, atol=0)
    if agrees.any() or not len(comparable):
        return None
    return int(comparable[0])


def check_link(
    name: str, linkfun: Curve, linkinv: Curve, mu_eta: Curve, mean_range: tuple[float, float]
) -> None:
    """Raise an error unless `linkinv` undoes `linkfun`, and `mu_eta` is the derivative of `linkinv`.

    A mistake in either would give wrong estimates or standard errors with no other sign.
    """
    mu = _trial_means(mean_range)
    with np.errstate(all="ignore"):
        eta = linkfun(mu)
        round_trip = linkinv(eta)
        given_slope = mu_eta(eta)
        numerical_slope = _central_difference(linkinv, eta)
    i = _first_disagreement(round_trip, mu)
    if i is not None:
        raise GlmrError(
            f"The {name} link's linkinv must undo its linkfun, but linkinv(linkfun({mu[i]:g})) is {round_trip[i]:g}."
        )
    i = _first_disagreement(given_slope, numerical_slope)
    if i is not None:
        raise GlmrError(
            f"The {name} link's mu_eta must be the derivative of its linkinv: "
            f"at eta = {eta[i]:g} that is {numerical_slope[i]:g}, but mu_eta gives {given_slope[i]:g}."
        )


def check_deviance(
    name: str,
    variance: Curve,
    unit_deviance: Callable[[Floats, Floats], Floats],
    mean_range: tuple[float, float],
) -> None:
    """Raise an error unless the derivative of the unit deviance in μ is -2 (y - μ) / V(μ).

    IRLS takes its steps from the variance and accepts them by the deviance, so the two must agree.
    """
    y = _trial_means(mean_range)
    mu = y - 0.1 * np.minimum(np.abs(y), y - mean_range[0])
    with np.errstate(all="ignore"):
        given = _central_difference(lambda mean: unit_deviance(y, mean), mu)
        expected = -2 * (y - mu) / variance(mu)
    i = _first_disagreement(given, expected)
    if i is not None:
        raise GlmrError(
            f"The {name} family's unit_deviance does not match its variance: its slope in mu must be "
            f"-2 (y - mu) / V(mu), which at y = {y[i]:g} and mu = {mu[i]:g} is {expected[i]:g}; got {given[i]:g}. "
            "quasi(link, variance=your_function) works out the deviance for you."
        )
