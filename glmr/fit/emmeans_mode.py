"""What `emmeans` can average: a function of a fit's linear predictors, and the scale that it is on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.families.kernel import DIFFERENCE_STEP

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Scale:
    """A link, or a transformation of the response, and the way back from it."""

    name: str
    inverse: Curve
    slope: Curve  # of the inverse
    limits: tuple[float, float] = (-inf, inf)  # within which the inverse is monotone
    heading: str = "response"  # of the values after the way back
    ratios: Scale | None = None  # the scale of differences, if they are logarithms of ratios


@dataclass(frozen=True)
class Mode:
    function: Callable[[Sequence[Floats]], Floats]  # a value for each row, or a line of `outcomes`
    heading: str = "emmean"
    linear: bool = False  # it can then be averaged term by term
    scale: Scale | None = None
    outcome: str = ""  # the name under which `outcomes` count as a factor
    outcomes: Sequence[str] = ()
    fixed_sum: bool = False  # the average over the outcomes says nothing
    part: str | None = None  # the only part of the formula that matters
    df: float | None = None  # if not the fit's
    notes: tuple[str, ...] = ()  # lines under the table
    link_form: Mode | None = None  # what lin_pred=True gives
    slope: Curve | None = None  # the exact derivative in the one predictor
    has_pole: bool = False  # at η = 0, so that steps in η must be relative

    @property
    def width(self) -> int:
        return len(self.outcomes) or 1

    def values(self, etas: Sequence[Floats]) -> Floats:
        """Rows by outcomes."""
        return self.function(etas).reshape(len(etas[0]), self.width)

    def slopes(self, etas: Sequence[Floats]) -> Floats:
        """Predictors by rows by outcomes."""
        if self.slope:
            return self.slope(etas[0])[None, :, None]
        if self.linear:
            return np.repeat(self.values(list(np.eye(len(etas))))[:, None], len(etas[0]), axis=1)
        slopes = np.empty((len(etas), len(etas[0]), self.width))
        for b, eta in enumerate(etas):
            step = DIFFERENCE_STEP * self._step_unit(eta)
            above = self.values([*etas[:b], eta + step, *etas[b + 1 :]])
            below = self.values([*etas[:b], eta - step, *etas[b + 1 :]])
            slopes[b] = (above - below) / (2 * step[:, None])
        return slopes

    def change_of_slopes(self, etas: Sequence[Floats], direction: Floats) -> Floats:
        """The derivative of `slopes` along `direction` (predictors by rows): predictors by rows by outcomes.

        This is the Hessian times the direction. One central difference gives it, without the Hessian.
        """
        start = np.array(etas)
        size = (
            DIFFERENCE_STEP if self.slope else 10 * DIFFERENCE_STEP
        )  # a difference of differences is noisier
        speed = np.abs(direction / self._step_unit(start)).max(axis=0)
        step = size / np.where(speed > 0, speed, 1)
        change = self.slopes(list(start + step * direction))
        change = change - self.slopes(list(start - step * direction))
        return np.asarray(change / (2 * step[:, None]))

    def _step_unit(self, eta: Floats) -> Floats:
        if self.has_pole:
            return np.where(eta == 0, 1, np.abs(eta))
        return np.ones(1)

    def undone(self) -> Mode:
        """The same after the way back from its scale."""
        if (scale := self.scale) is None:
            return self
        return replace(
            self,
            function=lambda etas: scale.inverse(self.function(etas)),
            slope=scale.slope if self.function is first_predictor else None,
            heading=scale.heading,
            linear=False,
            scale=None,
            fixed_sum=False,
        )


def first_predictor(etas: Sequence[Floats]) -> Floats:
    return etas[0]
