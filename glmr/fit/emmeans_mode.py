"""What `emmeans` can average: a function of a fit's linear predictors, and the scale that it is on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.families.kernel import DIFFERENCE_STEP

Elementwise = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Scale:
    """A link, or a transformation of the response, with its inverse."""

    name: str
    inverse: Elementwise
    derivative: Elementwise  # of the inverse
    limits: tuple[float, float] = (-inf, inf)  # within which the inverse is monotone
    heading: str = "response"  # of the back-transformed values
    ratios: Scale | None = None  # the scale of differences, if they are logarithms of ratios


@dataclass(frozen=True)
class Mode:
    """A function of the linear predictors, as the `mode` argument of `emmeans` chooses one."""

    function: Callable[[Sequence[Floats]], Floats]  # gives shape (rows,), or (rows, outcomes)
    heading: str = "emmean"
    linear: bool = False  # in the predictors, so that it can be averaged term by term
    scale: Scale | None = None
    outcome: str = ""  # the name under which `outcomes` count as a factor
    outcomes: Sequence[str] = ()
    fixed_sum: bool = False  # the outcomes have a fixed sum, so their average says nothing
    part: str | None = None  # the only part of the formula that matters
    df: float | None = None  # if not the fit's
    notes: tuple[str, ...] = ()  # printed under the table
    link_form: Mode | None = None  # what lin_pred=True gives
    exact_derivative: Elementwise | None = None  # in the only predictor
    has_pole: bool = False  # at η = 0, so that steps in η must be relative

    @property
    def n_outcomes(self) -> int:
        """The number of values for each row."""
        return len(self.outcomes) or 1

    def values(self, etas: Sequence[Floats]) -> Floats:
        """The function's values, with shape (rows, outcomes)."""
        return self.function(etas).reshape(len(etas[0]), self.n_outcomes)

    def derivatives(self, etas: Sequence[Floats]) -> Floats:
        """The derivatives in each linear predictor, with shape (predictors, rows, outcomes)."""
        n_rows = len(etas[0])
        if self.exact_derivative:
            return self.exact_derivative(etas[0])[None, :, None]
        if self.linear:  # its values at the unit vectors are its derivatives everywhere
            at_unit_vectors = self.values(list(np.eye(len(etas))))
            return np.repeat(at_unit_vectors[:, None], n_rows, axis=1)
        derivatives = np.empty((len(etas), n_rows, self.n_outcomes))
        for j, eta in enumerate(etas):
            step = DIFFERENCE_STEP * self._step_unit(eta)
            above = self.values([*etas[:j], eta + step, *etas[j + 1 :]])
            below = self.values([*etas[:j], eta - step, *etas[j + 1 :]])
            derivatives[j] = (above - below) / (2 * step[:, None])
        return derivatives

    def hessian_times(self, etas: Sequence[Floats], direction: Floats) -> Floats:
        """Each row's Hessian in the predictors times its `direction`, which has shape (predictors, rows).

        The result has shape (predictors, rows, outcomes). It is the change of `derivatives` along the
        direction, so one central difference gives it, without the Hessian.
        """
        start = np.array(etas)
        relative_step = DIFFERENCE_STEP
        if not self.exact_derivative:  # a difference of differences is noisier
            relative_step = 10 * DIFFERENCE_STEP
        length = np.abs(direction / self._step_unit(start)).max(axis=0)
        step = relative_step / np.where(length > 0, length, 1)
        above = self.derivatives(list(start + step * direction))
        below = self.derivatives(list(start - step * direction))
        return np.asarray((above - below) / (2 * step[:, None]))

    def _step_unit(self, eta: Floats) -> Floats:
        if self.has_pole:
            return np.where(eta == 0, 1, np.abs(eta))
        return np.ones(1)

    def undone(self) -> Mode:
        """The mode whose values are these, back-transformed from their scale."""
        scale = self.scale
        if scale is None:
            return self
        return replace(
            self,
            function=lambda etas: scale.inverse(self.function(etas)),
            exact_derivative=scale.derivative if self.function is first_predictor else None,
            heading=scale.heading,
            linear=False,
            scale=None,
            fixed_sum=False,
        )


def first_predictor(etas: Sequence[Floats]) -> Floats:
    """The function of the usual mode: η itself."""
    return etas[0]
