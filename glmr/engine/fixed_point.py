"""Solve estimating equations that have no objective function, by fixed-point iteration: step until the step vanishes.

With no objective to watch, the steps themselves are the guide. Anderson (1965) acceleration extrapolates
from the last few of them, which cures slow and oscillating iterations. When it misleads, those steps are
forgotten and a plain step is taken, halved until it does not overshoot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.fitting import Solution
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.linear.least_squares import Information, invert_triangular, weighted_least_squares
from glmr.engine.rows import Rows
from glmr.families.family import Family

T = TypeVar("T")

_MEMORY = 8  # older steps describe another region
_MAX_HALVINGS = 16
_MAX_MOVE = 2.0  # a root mean square change in η; past it no local model holds
_RANK_TOLERANCE = 1e-7  # directions in which the recent steps differ by a smaller share are rounding
_DRIFT = 0.9  # if extrapolation leaves more than this share of the step, the steps are not shrinking
_MAX_GROWTH = 1.5  # an extrapolation that lengthens the next step by more has misled
_MAX_REVERSAL = 0.8  # a next step that undoes more than this share of the last shows an overshoot
_ON_BOUNDARY = 1e-6  # of the typical size of η


class Iterate(Generic[T]):
    """A position, the plain step from it, and whatever else the caller computed there."""

    def __init__(self, position: Floats, step: Floats, details: T) -> None:
        self.position = position
        self.step = step
        self.details = details
        self.size = float(np.linalg.norm(step))


def find_fixed_point(
    evaluate: Callable[[Floats], Iterate[T] | None],
    start: Iterate[T],
    control: Control,
    watch: Callable[[Iterate[T], int], None],
) -> tuple[Iterate[T], bool]:
    """The last iterate, and whether its step is shorter than epsilon.

    `evaluate` gives None at an invalid position. `watch` is called with each iterate and its number of halvings.
    """
    current = start
    recent = [current]
    for _ in range(control.maxit):
        new = None
        halvings = 0
        if len(recent) > 1:
            new = _anderson_step(evaluate, recent)
        if new is None:
            recent = [current]
            new, halvings = _damped_step(evaluate, current)
        if new is None:
            break
        current = new
        recent = [*recent[-_MEMORY:], current]
        watch(current, halvings)
        if current.size < control.epsilon:
            break
    return current, current.size < control.epsilon


def _anderson_step(
    evaluate: Callable[[Floats], Iterate[T] | None], recent: list[Iterate[T]]
) -> Iterate[T] | None:
    """The iterate where a linear model of the recent steps has the least step left; None if that is no better.

    With positions xᵢ and steps fᵢ, γ minimises |f + Σ γᵢ (fᵢ - f)|. The move is that remaining step plus Σ γᵢ (xᵢ - x).
    """
    *earlier, current = recent
    differences = np.array([iterate.step - current.step for iterate in earlier])
    norms = np.linalg.norm(differences, axis=1) + np.finfo(float).tiny
    gamma = np.linalg.lstsq(differences.T / norms, -current.step, rcond=_RANK_TOLERANCE)[0] / norms
    move = current.step + gamma @ differences
    remaining = np.linalg.norm(move)
    if remaining > _DRIFT * current.size:  # a steady drift, so go twice as far along it as last time
        last_move = current.position - earlier[-1].position
        move *= max(1, 2 * last_move @ move / remaining**2)
    for weight, iterate in zip(gamma, earlier, strict=True):
        move += weight * (iterate.position - current.position)
    if not move @ current.step > 0:  # against the step lie only the fixed points that repel
        return None
    new = evaluate(current.position + _limited(move))
    if new is not None and new.size < _MAX_GROWTH * current.size:
        return new
    return None


def _damped_step(
    evaluate: Callable[[Floats], Iterate[T] | None], current: Iterate[T]
) -> tuple[Iterate[T] | None, int]:
    """The iterate after the plain step, halved until it is valid and does not overshoot; and the number of halvings."""
    for halvings in range(_MAX_HALVINGS):
        new = evaluate(current.position + _limited(current.step) / 2**halvings)
        if new is not None and new.step @ current.step >= -_MAX_REVERSAL * current.size**2:
            return new, halvings
    return None, _MAX_HALVINGS


def _limited(move: Floats) -> Floats:
    """The move, shortened if it is longer than `_MAX_MOVE`."""
    return move * (_MAX_MOVE / max(float(np.linalg.norm(move)), _MAX_MOVE))


class FixedPointProblem:
    """What such estimators share. They start from the `first` fit, whose aliased columns take no part.

    Positions are coefficients rescaled so that a distance is the root mean square change in η.
    The matrices `to_position` and `to_coefficients`, of shape (rank, rank), convert between the two.
    """

    def __init__(
        self, rows: Rows, family: Family, first: Solution, watch: Callable[[Iteration], None]
    ) -> None:
        self.rows = replace(rows, design=rows.design.select(first.non_aliased))
        self.family = family
        self.first = first
        self.history: list[Iteration] = []
        self._watch = watch
        weights = rows.prior_weights / rows.prior_weights.sum()
        eta_unit = 1.0
        if family.kernel.bounded:  # then η has the response's units, so its own size is the yardstick
            eta_unit = float(weights @ np.abs(self.rows.eta(first.coefficients))) or 1.0
        # |R δ|² = Σ w (x'δ)². Only R is wanted of this regression, so any response will do.
        R = weighted_least_squares(self.rows.design, weights, weights, tolerance=0.0).r_factor
        self.to_position = R / eta_unit
        self.to_coefficients = invert_triangular(self.to_position)

    def starting_coefficients(self, start: Floats | None) -> Floats:
        """The coefficients of the non-aliased columns that give the same η as `start`; without one, the first fit's."""
        first = self.first
        if start is None:
            return first.coefficients
        return start[first.non_aliased] + first.aliases @ np.delete(start, first.non_aliased)

    def near_boundary(self, coefficients: Floats, share: float) -> bool:
        """True if some η is within this share of its typical size from the boundary of its valid range."""
        eta = self.rows.eta(coefficients)
        return self.family.kernel.margin(eta) < share * float(np.abs(eta).mean())

    def record(self, coefficients: Floats, deviance: float, halvings: int) -> None:
        """Add an iteration to the history, and show it to `watch`."""
        origin = self.history[-1].coefficients if self.history else self.first.coefficients
        self.history.append(Iteration(deviance, coefficients, halvings, origin))
        self._watch(self.history[-1])

    def solution(self, coefficients: Floats, deviance: float, R: Floats, converged: bool) -> Solution:
        """The first fit's solution, with these estimates in its place. R'R is their information matrix."""
        return replace(
            self.first,
            coefficients=coefficients,
            deviance=deviance,
            information=Information(R),
            weights_from=coefficients,
            pearson=np.nan,
            history=tuple(self.history),
            converged=converged,
            first_solve=None,
            boundary=converged and self.near_boundary(coefficients, _ON_BOUNDARY),
            infinite=None,
            other_maximum_deviance=None,
        )
