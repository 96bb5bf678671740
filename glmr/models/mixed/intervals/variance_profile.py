"""The deviance with one standard deviation or correlation held fixed, and everything else at its best.

The term's orthonormal effects are first turned, so that the effect in question is the first and its
partner lies in the plane of the first two. Holding the parameter then ties only the corner of a triangular Λ.
"""

from __future__ import annotations

from math import log, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats
from glmr.models.mixed.numerics.local_search import descend, triangular
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.reports.varcorr import Component

_IMAGINARY = 1e-30  # a complex step gives the exact derivative, however small it is
_LEAST_START = 0.05  # a scale of zero is stationary, so a start keeps clear of it


class Parameter(NamedTuple):
    name: str
    term: int | None  # None for σ
    effects: tuple[int, ...]  # one for a standard deviation, two for a correlation


def variance_parameters(random: RandomPart) -> list[Parameter]:
    """In lme4's order: down the columns of each term's lower triangle, then σ."""
    found = [
        (number, (j,) if i == j else (j, i))
        for number, term in enumerate(random.terms)
        for j in range(len(term.names))
        for i in range(j, len(term.names))
    ]
    named = [Parameter(f".sig{count:02}", *own) for count, own in enumerate(found, start=1)]
    return named + [Parameter(".sigma", None, ())] * random.problem.linear


class Held:
    """Positions here end with log σ for a linear model, since a held standard deviation is θ times σ."""

    def __init__(self, random: RandomPart, parameter: Parameter) -> None:
        self._problem, self._optimum, self._effects = random.problem, random.optimum, parameter.effects
        problem, optimum = random.problem, random.optimum
        self._criterion = problem.criterion()
        start = np.append(optimum.found.position, [log(optimum.sigma / problem.sigma_unit)] * problem.linear)
        free = [*problem.free, *range(problem.n_theta, len(start))]
        self.estimate = self.typical = optimum.sigma
        if parameter.term is None:
            free.pop()
        else:
            term = random.terms[parameter.term]
            self._place = term.place
            self._turn, self._directions = np.linalg.qr(
                term.transform[list(self._effects)].T, mode="complete"
            )
            signs = np.sign(self._directions.diagonal())
            self._turn[:, : len(signs)] *= signs
            self._directions = self._directions[: len(signs)] * signs[:, None]
            start[term.place] = triangular(self._turn.T @ start[term.place])
            own = Component("", term.names, random.cov_factor(term))
            self.typical = self._directions[0, 0] * random.scale
            if len(self._effects) == 1:
                self.estimate = float(own.deviations[self._effects])
                free.remove(term.place[0, 0])
            else:
                self.estimate = float(np.nan_to_num(own.correlations[self._effects]))
                free.remove(term.place[1, 0])
                self._start_correlation(start)
        diagonal = np.concatenate([place.diagonal() for place in problem.places])
        start[diagonal] = np.where(start[diagonal] > 0, start[diagonal], _LEAST_START)
        self._free, self._start = np.array(free, dtype=int), start

    def _start_correlation(self, start: Floats) -> None:
        """The two diagonal entries become the square roots of the two effects' scales, which keeps those positive."""
        corner = self._directions.T @ start[self._place[:2, :2]]
        start[self._place.diagonal()[:2]] = np.sqrt(np.hypot(*corner.T) / np.hypot(*self._directions))

    def _position(self, values: NDArray[np.complex128], held: float) -> NDArray[np.complex128]:
        position = np.zeros(len(self._start), dtype=complex)
        position[self._free] = values
        if not self._effects:
            position[-1] = log(held / self._problem.sigma_unit)
            return position
        square = position[self._place]
        if len(self._effects) == 1:
            sigma = np.exp(position[-1]) if self._problem.linear else 1.0
            square[0, 0] = held / (self._directions[0, 0] * self._problem.effect_unit * sigma)
        else:
            along, across = self._directions[:, 1]
            first, second = square[0, 0] ** 2, square[1, 1] ** 2 * np.hypot(along, across)
            square[0, 0] = first
            square[1, :2] = (second * held - along * first) / across, second * sqrt(1 - held**2) / across
        position[self._place] = self._turn @ square
        return position

    def rise(self, held: float) -> float:
        """Over the fit's own deviance; NaN if the search fails."""

        def chart(values: Floats) -> tuple[Floats, Floats]:
            steps = values + 1j * _IMAGINARY * np.eye(len(values))
            jacobian = np.array([self._position(step, held).imag for step in steps]) / _IMAGINARY
            position = self._position(values.astype(np.complex128), held).real
            return position, jacobian.reshape(len(values), len(position)).T

        n_fixed = len(self._optimum.found.position) - self._problem.n_theta
        found = descend(self._criterion, chart, self._start[self._free], n_fixed, exact=False)
        return found.value - self._optimum.found.value if found.converged else np.nan
