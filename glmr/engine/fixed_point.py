"""Solve estimating equations that no deviance lies behind: repeat a step until it vanishes.

With no objective to watch, the steps themselves are the guide. Anderson's (1965) extrapolation
from the last few of them cures slow and oscillating iterations; when it misleads, its memory is
dropped and a plain step is taken, halved until it does not overshoot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.fitting import Solution
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.linear.least_squares import Information, invert_triangle, weighted_least_squares
from glmr.engine.rows import Rows
from glmr.families.family import Family

T = TypeVar("T")

_MEMORY = 8  # older steps describe another region
_MOST_HALVINGS = 16
_LONGEST_MOVE = 2.0  # a root mean square change in η; past it no local model holds
_REDUNDANT = 1e-7  # directions in which the recent steps differ by a smaller share are rounding
_DRIFT = 0.9  # if extrapolation leaves more than this share of the step, the steps are not shrinking
_MOST_GROWTH = 1.5  # an extrapolation that lengthens the next step by more has misled
_MOST_REBOUND = 0.8  # a next step that undoes more than this share of the last shows an overshoot
_ON_THE_EDGE = 1e-6  # of the typical size of η


class Visit(Generic[T]):
    """A position, the plain step from it, and whatever else was found there."""

    def __init__(self, position: Floats, step: Floats, found: T) -> None:
        self.position, self.step, self.found = position, step, found
        self.size = float(np.linalg.norm(step))


def find_fixed_point(
    visit: Callable[[Floats], Visit[T] | None],
    here: Visit[T],
    control: Control,
    watch: Callable[[Visit[T], int], None],
) -> tuple[Visit[T], bool]:
    """The last visit, and whether its step is below epsilon. `visit` gives None at an invalid position."""
    recent = [here]
    for _ in range(control.maxit):
        there, halvings = _extrapolated(visit, recent) if len(recent) > 1 else None, 0
        if there is None:
            recent = [here]
            there, halvings = _damped(visit, here)
        if there is None:
            break
        here, recent = there, [*recent[-_MEMORY:], there]
        watch(here, halvings)
        if here.size < control.epsilon:
            break
    return here, here.size < control.epsilon


def _limited(move: Floats) -> Floats:
    return move * (_LONGEST_MOVE / max(float(np.linalg.norm(move)), _LONGEST_MOVE))


def _extrapolated(visit: Callable[[Floats], Visit[T] | None], recent: list[Visit[T]]) -> Visit[T] | None:
    """Move to where a linear model of the recent steps has the least step left."""
    here = recent[-1]
    changes = np.array([earlier.step - here.step for earlier in recent[:-1]])
    lengths = np.linalg.norm(changes, axis=1) + np.finfo(float).tiny
    shares = np.linalg.lstsq(changes.T / lengths, -here.step, rcond=_REDUNDANT)[0] / lengths
    move = here.step + shares @ changes
    if (left := np.linalg.norm(move)) > _DRIFT * here.size:  # a steady drift, so lengthen the stride
        move *= max(1, 2 * (here.position - recent[-2].position) @ move / left**2)
    for share, earlier in zip(shares, recent, strict=False):
        move += share * (earlier.position - here.position)
    if not move @ here.step > 0:  # against the step lie only the solutions that repel
        return None
    there = visit(here.position + _limited(move))
    return there if there and there.size < _MOST_GROWTH * here.size else None


def _damped(visit: Callable[[Floats], Visit[T] | None], here: Visit[T]) -> tuple[Visit[T] | None, int]:
    for halvings in range(_MOST_HALVINGS):
        there = visit(here.position + _limited(here.step) / 2**halvings)
        if there and there.step @ here.step >= -_MOST_REBOUND * here.size**2:
            return there, halvings
    return None, _MOST_HALVINGS


class Search:
    """What such estimators share. They set out from a fit, whose aliased columns take no part.

    Positions are coefficients rescaled so that a distance is the root mean square change in η.
    """

    def __init__(
        self, rows: Rows, family: Family, first: Solution, watch: Callable[[Iteration], None]
    ) -> None:
        self.rows = replace(rows, design=rows.design.select(first.kept))
        self.family, self.first = family, first
        self._watch, self.history = watch, list[Iteration]()
        shares = rows.prior_weights / rows.prior_weights.sum()
        # Under a link with a finite range η has the response's units, so its own size is the yardstick.
        unit = float(shares @ np.abs(self.rows.eta(first.coefficients))) if family.kernel.bounded else 1.0
        self.to_position = weighted_least_squares(self.rows.design, shares, shares, 0.0).triangle / (
            unit or 1.0
        )
        self.to_coefficients = invert_triangle(self.to_position)

    def starting_coefficients(self, start: Floats | None) -> Floats:
        """The first fit's; or those of the kept columns that give the same η as `start`."""
        first = self.first
        return (
            first.coefficients
            if start is None
            else start[first.kept] + first.aliases @ np.delete(start, first.kept)
        )

    def near_edge(self, coefficients: Floats, share: float) -> bool:
        """Whether some η is within this share of its typical size from the end of its valid range."""
        eta = self.rows.eta(coefficients)
        return self.family.kernel.margin(eta) < share * float(np.abs(eta).mean())

    def record(self, coefficients: Floats, deviance: float, halvings: int) -> None:
        origin = self.history[-1].coefficients if self.history else self.first.coefficients
        self.history.append(Iteration(deviance, coefficients, halvings, origin))
        self._watch(self.history[-1])

    def solution(self, coefficients: Floats, deviance: float, triangle: Floats, converged: bool) -> Solution:
        return replace(
            self.first,
            coefficients=coefficients,
            deviance=deviance,
            information=Information(triangle),
            weights_from=coefficients,
            pearson=np.nan,
            history=tuple(self.history),
            converged=converged,
            first_solve=None,
            boundary=converged and self.near_edge(coefficients, _ON_THE_EDGE),
            infinite=None,
            lesser_peak=None,
        )
