"""Expectations of a clipped binomial or Poisson residual, ψ = clip(Y - t, ±a).

They come from the two tails and two point masses, so a mean of a million costs no more than one.
With g(j) = E[(Y - m) 1(Y > j)], which is μ P(j) for Poisson and (n - j) π P(j) for binomial counts,
E[(Y - m)² 1(Y ≤ j)] = V F(j) - g(j) (j + 1 - m - π), where π is 0 for Poisson counts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.families.standard import half_poisson_deviance, log_poisson_at_mean

_NARROW = 0.02  # in standard deviations; within a narrower limit the masses are all but level
_TOP_DEVIATIONS, _TOP_COUNTS = 40, 800  # this far above any Poisson mean the chance underflows
_MOST_STEPS = 100  # more than bisection alone needs to reach the last digit


def _log_poisson(count: Floats, mean: Floats) -> Floats:
    return log_poisson_at_mean(count) - half_poisson_deviance(count, mean)


class Counts(NamedTuple):
    """The distribution of each row's count: Poisson with mean `mu`, or binomial with chance `mu`."""

    mu: Floats
    trials: Floats | None

    @property
    def mean(self) -> Floats:
        return self.mu if self.trials is None else self.trials * self.mu

    @property
    def variance(self) -> Floats:
        return self.mu if self.trials is None else self.mean * (1 - self.mu)

    @property
    def top(self) -> Floats:
        """A count with no chance of being passed."""
        return (
            np.floor(self.mu + _TOP_DEVIATIONS * np.sqrt(self.mu) + _TOP_COUNTS)
            if self.trials is None
            else self.trials
        )

    def take(self, rows: Ints) -> Counts:
        return Counts(self.mu[rows], None if self.trials is None else self.trials[rows])

    def mass(self, at: Floats) -> Floats:
        """P(Y = at), continued smoothly between the whole numbers."""
        if self.trials is None:
            return np.exp(_log_poisson(at, self.mu))
        failures = _log_poisson(self.trials - at, self.trials * (1 - self.mu))
        return np.exp(_log_poisson(at, self.mean) + failures - log_poisson_at_mean(self.trials))

    def cut(self, at: Floats, upper: bool) -> tuple[Floats, Floats]:
        """P(Y > at) if `upper`, else P(Y ≤ at); and g(at)."""
        tail, excess = ((at < 0) == upper).astype(float), np.zeros(len(at))
        inside = np.flatnonzero((at >= 0) & (at < self.top))
        tail[inside], excess[inside] = _cut_inside(self.take(inside), at[inside], upper)
        return tail, excess


def _cut_inside(counts: Counts, at: Floats, upper: bool) -> tuple[Floats, Floats]:
    from scipy.special import betainc, pdtr, pdtrc

    mu, trials = counts
    if trials is None:
        return pdtrc(at, mu) if upper else pdtr(at, mu), mu * counts.mass(at)
    if (trials == 1).all():
        return mu if upper else 1 - mu, counts.variance
    tail = betainc(at + 1, trials - at, mu) if upper else betainc(trials - at, at + 1, 1 - mu)
    return tail, (trials - at) * mu * counts.mass(at)


class Moments(NamedTuple):
    mean: Floats  # E ψ
    square: Floats  # E ψ²
    slope: Floats  # E ψ (Y - m)
    unclipped: Floats  # the chance that ψ is not at a limit


def _ends(counts: Counts, centre: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """ψ is unclipped for the counts above the first and up to the second."""
    top = counts.top
    return np.clip(np.floor(centre - limit), -1, top), np.clip(np.floor(centre + limit), -1, top)


def _narrow_sums(counts: Counts, low: Floats, high: Floats, centre: Floats) -> list[Floats]:
    """Σ P(j) (j - centre)ᵏ over the unclipped counts, for k = 0, 1, 2.

    P hardly changes across them, so Gauss's three-point rule for sums is as good as exact.
    """
    size = high - low
    reach = np.sqrt(np.maximum(3 * size * size - 7, 0) / 20)
    outer = np.where(size > 1, size * (size * size - 1) / 24 / np.maximum(reach, 0.5) ** 2, 0)
    points = np.where(size > 0, (low + high + 1) / 2, 0) + np.outer([-1, 0, 1], reach)
    masses = np.array([outer, size - 2 * outer, outer]) * counts.mass(points)
    return [(masses * (points - centre) ** power).sum(axis=0) for power in range(3)]


def clipped_moments(counts: Counts, centre: Floats, limit: Floats) -> Moments:
    """The moments of clip(Y - centre, ±limit)."""
    low, high = _ends(counts, centre, limit)
    (below, low_excess), (above, high_excess) = counts.cut(low, False), counts.cut(high, True)
    mean, unclipped = counts.mean, np.where(high > low, np.maximum(1 - below - above, 0), 0)
    shift, origin = centre - mean, 1 - mean - (0 if counts.trials is None else counts.mu)
    # The moments of Y - m over the unclipped counts, and from them those of ψ.
    first = low_excess - high_excess
    second = counts.variance * unclipped + low_excess * (low + origin) - high_excess * (high + origin)
    linear, cross = first - shift * unclipped, second - shift * first
    square = cross - shift * linear
    narrow = np.flatnonzero(limit * limit < _NARROW**2 * counts.variance)
    if len(narrow):  # those differences would swamp a small limit
        sums = _narrow_sums(counts.take(narrow), low[narrow], high[narrow], centre[narrow])
        unclipped[narrow], linear[narrow], square[narrow] = sums
        cross[narrow] = square[narrow] + shift[narrow] * linear[narrow]
    return Moments(
        linear + limit * (above - below),
        square + limit * (limit * (above + below)),
        cross + limit * (high_excess + low_excess),
        unclipped,
    )


def unbiased_centre(counts: Counts, limit: Floats) -> Floats:
    """The t at which E clip(Y - t, ±limit) = 0.

    The expectation falls with t in straight pieces, so a Newton step that stays on its piece is
    exact. Bisection crosses the flat pieces.
    """
    centre = counts.mean.copy()
    if counts.trials is not None and (counts.trials == 1).all():
        rare = np.minimum(counts.mu, 1 - counts.mu)
        distance = np.minimum(rare, limit * rare / (1 - rare))
        return np.asarray(np.where(counts.mu <= 0.5, distance, 1 - distance))
    low, high, rows = centre - 2, centre + 2, np.arange(len(centre))
    for _ in range(_MOST_STEPS):
        own, here, reach = counts.take(rows), centre[rows], limit[rows]
        moments = clipped_moments(own, here, reach)
        low, high = np.where(moments.mean > 0, here, low), np.where(moments.mean < 0, here, high)
        newton = here + np.where(moments.mean == 0, 0, moments.mean / moments.unclipped)
        exact = np.equal(_ends(own, here, reach), _ends(own, newton, reach)).all(axis=0) & np.isfinite(newton)
        centre[rows] = np.where(exact | ((low < newton) & (newton < high)), newton, (low + high) / 2)
        going = ~exact & (centre[rows] != here)
        rows, low, high = rows[going], low[going], high[going]
        if not len(rows):
            break
    return centre
