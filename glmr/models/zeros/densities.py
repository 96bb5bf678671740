"""The two ways to give counts more zeros: a mixture (Lambert 1992), and a hurdle (Mullahy 1986).

The predictors are the count part's η and any log θ, and then the same for the zero part.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.likelihood.latent import LATENT
from glmr.engine.likelihood.orthonormal import Surface
from glmr.engine.likelihood.row_sum import Logs
from glmr.families.links import LINKS
from glmr.models.zeros.corners import corner_predictors
from glmr.models.zeros.counts import count_logs, positive_logs

_SAME_AS_BINARY = {"poisson": "cloglog", "geometric": "logit"}  # as models for whether a count is above 0
_SCATTERED_STARTS, _MANY_ROWS = (
    8,
    20_000,
)  # with many rows, chance makes fewer peaks and each start costs more
_SCATTER = 2.5  # of a typical row's η in the zero part


@dataclass(frozen=True)
class ZeroModel(ABC):
    """In either model, the probability of each positive count is that of the count part times one factor."""

    dist: str
    link: str
    zero_dist: str = "binomial"

    title: ClassVar[str]  # of the zero part, as R prints it
    truncated: ClassVar[bool]

    @property
    def n_count(self) -> int:
        """How many of the predictors belong to the count part."""
        return 2 if self.dist == "negbin" else 1

    @property
    def concave(self) -> bool:
        return False

    @abstractmethod
    def density(self, y: Floats, etas: Sequence[Floats]) -> Logs: ...

    @abstractmethod
    def factor(self, etas: Sequence[Floats]) -> Floats: ...

    @abstractmethod
    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        """What R's `predict` calls "zero"."""

    @abstractmethod
    def starts(self, surface: Surface) -> list[Floats]: ...

    def _start(self, surface: Surface, count: Floats, theta: float, zero: Floats | float) -> Floats:
        thetas = [np.log(theta)] * (self.dist == "negbin"), [np.log(theta)] * (self.zero_dist == "negbin")
        return surface.nearest([count, *thetas[0], zero, *thetas[1]])

    def _linked(self, chance: float) -> float:
        link = self.link if self.zero_dist == "binomial" else "cloglog"
        return float(LINKS[link].linkfun(np.clip([chance], 0.01, 0.99))[0])


class Inflated(ZeroModel):
    """With probability F(η) a row is a sure zero, and otherwise it is a count."""

    title, truncated = "Zero-inflation", False

    def density(self, y: Floats, etas: Sequence[Floats]) -> Logs:
        count, tails, last = count_logs(self.dist, y, etas[:-1]), LATENT[self.link](etas[-1]), self.n_count
        sure, unsure = tails.binary(True), tails.binary(False)
        counted, certain = unsure.value + count.value, np.where(y == 0, sure.value, -np.inf)
        value = np.logaddexp(counted, certain)
        # The chances, given y, of each source. A mixture's Hessian is the mean of theirs plus the variance of their gradients.
        as_count, as_sure = np.exp(counted - value), np.exp(certain - value)
        gaps, spread = [*count.first, unsure.first - sure.first], as_count * as_sure
        second = {(j, k): spread * gaps[j] * gaps[k] for j in range(last + 1) for k in range(j, last + 1)}
        for pair, bend in count.second.items():
            second[pair] += as_count * bend
        second[last, last] += as_count * unsure.second + as_sure * sure.second
        first = [*(as_count * slope for slope in count.first), as_count * unsure.first + as_sure * sure.first]
        return Logs(value, first, second)

    def factor(self, etas: Sequence[Floats]) -> Floats:
        return np.exp(LATENT[self.link](etas[-1]).above)

    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        return np.exp(LATENT[self.link](etas[-1]).below)

    def starts(self, surface: Surface) -> list[Floats]:
        """Most of the zeros are sure ones; or few are; or those in a random region, or in a corner."""
        y, offset = surface.problem.y, surface.problem.predictors[0].offset
        exposure = np.ones(len(y)) if offset is None else np.exp(offset - offset.max())
        zeros, expected = float(np.mean(y == 0)), exposure * y.sum() / exposure.sum()
        of_all = np.log((y + expected) / 2)
        of_positive = np.log(np.where(y > 0, y, expected / (1 - zeros))) if y.any() else of_all
        middle = self._linked(zeros)
        starts = [
            self._start(surface, of_all, 1.0, middle + ((y == 0) - zeros) * (self.link != "log")),
            self._start(surface, of_positive, 10.0, middle),
            self._start(surface, of_all, 0.5, self._linked(zeros / 10)),
        ]
        width, generator = surface.problem.predictors[-1].design.n_columns, np.random.default_rng(0)
        for i in range(0 if width < 2 else _SCATTERED_STARTS // (2 if len(y) < _MANY_ROWS else 8)):
            # Of this noise only the share that the zero part can fit is left in a start.
            noise = generator.normal(scale=_SCATTER * (len(y) / width) ** 0.5, size=len(y))
            centre = self._linked(zeros / 10 if i % 2 else zeros / 2)
            starts += [self._start(surface, of_all, 2.0, centre + sign * noise) for sign in (1, -1)]
        return [*starts, *self._corner_starts(surface, of_all)]

    def _corner_starts(self, surface: Surface, count: Floats) -> list[Floats]:
        """`count` is a rough η of the count part for each row."""
        if self.link == "log":  # its probability cannot level off at 1
            return []
        problem = surface.problem
        own = problem.predictors[0]
        values = surface.values(self._start(surface, count, 1.0, 0.0))
        eta = own.design.times(values[own.indices]) + (0.0 if own.offset is None else own.offset)
        gains = problem.weights * np.logaddexp(0, eta)  # -log P(0) of a geometric count
        corners = corner_predictors(problem.predictors[-1].design, problem.y == 0, gains)
        return [self._start(surface, count, 1.0, zero) for zero in corners]


class Hurdle(ZeroModel):
    """One model says whether a row is above 0, and a count that is truncated at 0 says how far."""

    title, truncated = "Zero hurdle", True

    @property
    def concave(self) -> bool:
        return "negbin" not in (self.dist, self.zero_dist) and self.link != "cauchit"

    def density(self, y: Floats, etas: Sequence[Floats]) -> Logs:
        own, positive, n = etas[: self.n_count], y > 0, self.n_count
        count, passing = count_logs(self.dist, y, own), positive_logs(self.dist, own)[1]
        hurdle = self._hurdle(y, etas[n:])
        first = [(a - b) * positive for a, b in zip(count.first, passing.first, strict=True)]
        second: dict[tuple[int, int], Floats] = {
            pair: (bend - passing.second[pair]) * positive for pair, bend in count.second.items()
        }
        second |= {(j + n, k + n): bend for (j, k), bend in hurdle.second.items()}
        return Logs((count.value - passing.value) * positive + hurdle.value, [*first, *hurdle.first], second)

    def _hurdle(self, y: Floats, etas: Sequence[Floats]) -> Logs:
        if self.zero_dist != "negbin":
            value, first, second = LATENT[_SAME_AS_BINARY.get(self.zero_dist, self.link)](etas[0]).binary(
                y > 0
            )
            return Logs(value, [first], {(0, 0): second})
        zero, more = positive_logs(self.zero_dist, etas)
        return Logs(
            np.where(y > 0, more.value, zero.value),
            [np.where(y > 0, *pair) for pair in zip(more.first, zero.first, strict=True)],
            {pair: np.where(y > 0, bend, zero.second[pair]) for pair, bend in more.second.items()},
        )

    def factor(self, etas: Sequence[Floats]) -> Floats:
        crossing = self._hurdle(np.ones(len(etas[0])), etas[self.n_count :]).value
        return np.exp(crossing - positive_logs(self.dist, etas[: self.n_count])[1].value)

    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        return self.factor(etas)

    def starts(self, surface: Surface) -> list[Floats]:
        y = surface.problem.y
        count, zero = np.log(np.maximum(y - 0.5, 0.5)), self._linked(float(np.mean(y > 0)))
        return [self._start(surface, count, theta, zero) for theta in (1.0, 10.0, 0.2)]
