"""Functions that users supply for a link or a family: called with care, and checked against each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, describe

Curve = Callable[[Floats], Floats]

_TRIAL_MEANS = np.array([0.3, 0.6, 0.9, 2.5, 40.0, -0.7])
_STEP = 1e-5  # relative; suits central differences
_AGREEMENT = 1e-3  # far above their error, and far below a mistake's


@dataclass(frozen=True)
class Supplied:
    """A user's function. It gives one number for each row, or a GlmrError that names it."""

    label: str
    function: Callable[..., Any]
    per_row: bool = True

    def __call__(self, *arguments: Any) -> Any:
        try:
            result = self.function(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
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
        if values.dtype.kind not in "fiub" or values.shape not in ((), shape):
            got = f"shape {values.shape}" if values.dtype.kind in "fiub" else describe(result)
            raise GlmrError(f"{self.label} must return a number for each value, shape {shape}; got {got}.")
        return np.array(np.broadcast_to(values, shape), dtype=float)


def checked(label: str, function: Any, optional: bool = False, per_row: bool = True) -> Any:
    """The function, wrapped unless it is glmr's own or numpy's, which cost nothing extra."""
    if function is None and optional:
        return None
    if not callable(function):
        raise GlmrError(f"{label} must be a function; got {describe(function)}.")
    module = getattr(getattr(function, "func", function), "__module__", None) or ""
    if isinstance(function, np.ufunc) or module.startswith("glmr.families"):
        return function
    return Supplied(label, function, per_row)


def checked_range(mean_range: Any) -> tuple[float, float]:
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
    low, high = mean_range
    means = low + (high - low) * _TRIAL_MEANS if np.isfinite(high - low) else _TRIAL_MEANS
    return means[(low < means) & (means < high)]


def _slope(curve: Curve, at: Floats) -> Floats:
    step = _STEP * np.where(at == 0, 1, np.abs(at))
    return (curve(at + step) - curve(at - step)) / (2 * step)


def _first_disagreement(given: Floats, expected: Floats) -> int | None:
    """Trial means may lie outside the range that was meant, so one agreement is enough."""
    usable = np.flatnonzero(np.isfinite(given) & np.isfinite(expected) & (expected != 0))
    agreed = np.isclose(given[usable], expected[usable], rtol=_AGREEMENT, atol=0).any()
    return None if agreed or not len(usable) else int(usable[0])


def check_link(
    name: str, linkfun: Curve, linkinv: Curve, mu_eta: Curve, mean_range: tuple[float, float]
) -> None:
    """A wrong inverse or slope would give wrong estimates or errors with no other sign."""
    mu = _trial_means(mean_range)
    with np.errstate(all="ignore"):
        eta = linkfun(mu)
        back, given, slope = linkinv(eta), mu_eta(eta), _slope(linkinv, eta)
    if (at := _first_disagreement(back, mu)) is not None:
        raise GlmrError(
            f"The {name} link's linkinv must undo its linkfun, but linkinv(linkfun({mu[at]:g})) is {back[at]:g}."
        )
    if (at := _first_disagreement(given, slope)) is not None:
        raise GlmrError(
            f"The {name} link's mu_eta must be the derivative of its linkinv: "
            f"at eta = {eta[at]:g} that is {slope[at]:g}, but mu_eta gives {given[at]:g}."
        )


def check_deviance(
    name: str,
    variance: Curve,
    unit_deviance: Callable[[Floats, Floats], Floats],
    mean_range: tuple[float, float],
) -> None:
    """The variance steers the iterations and the deviance judges them, so the two must agree."""
    y = _trial_means(mean_range)
    mu = y - 0.1 * np.minimum(np.abs(y), y - mean_range[0])
    with np.errstate(all="ignore"):
        given, expected = _slope(lambda mean: unit_deviance(y, mean), mu), -2 * (y - mu) / variance(mu)
    if (at := _first_disagreement(given, expected)) is not None:
        raise GlmrError(
            f"The {name} family's unit_deviance does not match its variance: its slope in mu must be "
            f"-2 (y - mu) / V(mu), which at y = {y[at]:g} and mu = {mu[at]:g} is {expected[at]:g}; got {given[at]:g}. "
            "quasi(link, variance=your_function) works out the deviance for you."
        )
