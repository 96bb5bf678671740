"""Expectations of Huber's function of a binomial or Poisson residual, ψ = clip(Y - t, ±a).

They come from the two tails and two point masses, so a mean of a million costs no more than one.
Let Y have mean m, variance V, probabilities P and distribution function F. Let π be the probability of
success in each of n trials, and 0 for Poisson counts. Then the partial moments have closed forms:

    g(j) = E[(Y - m) 1(Y > j)] = m P(j) for Poisson counts, and (n - j) π P(j) for binomial ones;
    E[(Y - m)² 1(Y ≤ j)] = V F(j) - g(j) (j + 1 - m - π).

Every array has shape (rows,).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.families.standard import half_poisson_deviance, log_poisson_at_mean

_NARROW = 0.02  # in standard deviations; within a narrower limit the probabilities are almost equal
_MAX_STEPS = 100  # more than bisection alone needs to reach the last digit

# So many standard deviations and counts above any Poisson mean, the probability underflows.
_FAR_DEVIATIONS = 40
_FAR_COUNTS = 800


def _log_poisson(count: Floats, mean: Floats) -> Floats:
    """Return the log of the Poisson probability, in a form that keeps its digits for large counts."""
    return log_poisson_at_mean(count) - half_poisson_deviance(count, mean)


class Counts(NamedTuple):
    """The distribution of each row's count: Poisson with mean `mu`, or binomial with probability `mu`."""

    mu: Floats
    trials: Floats | None  # None for Poisson counts

    @property
    def mean(self) -> Floats:
        return self.mu if self.trials is None else self.trials * self.mu

    @property
    def variance(self) -> Floats:
        return self.mu if self.trials is None else self.mean * (1 - self.mu)

    @property
    def largest(self) -> Floats:
        """A count that is exceeded with probability 0, to working precision."""
        if self.trials is not None:
            return self.trials
        return np.asarray(np.floor(self.mu + _FAR_DEVIATIONS * np.sqrt(self.mu) + _FAR_COUNTS))

    def take(self, rows: Ints) -> Counts:
        """Return the distributions of these rows."""
        return Counts(self.mu[rows], None if self.trials is None else self.trials[rows])

    def probability(self, j: Floats) -> Floats:
        """Return P(Y = j), continued smoothly between the whole numbers."""
        if self.trials is None:
            return np.exp(_log_poisson(j, self.mu))
        # A binomial count is one of two Poisson counts, given their sum.
        log_successes = _log_poisson(j, self.mean)
        log_failures = _log_poisson(self.trials - j, self.trials * (1 - self.mu))
        return np.exp(log_successes + log_failures - log_poisson_at_mean(self.trials))

    def tail_and_partial_moment(self, j: Floats, upper: bool) -> tuple[Floats, Floats]:
        """Return P(Y > j) if `upper`, or else P(Y ≤ j); and g(j)."""
        # Outside the support a tail holds everything or nothing, and g is 0.
        holds_everything = j < 0 if upper else j >= 0
        tail = holds_everything.astype(float)
        g = np.zeros(len(j))
        inside = np.flatnonzero((j >= 0) & (j < self.largest))
        tail[inside], g[inside] = _within_support(self.take(inside), j[inside], upper)
        return tail, g


def _within_support(counts: Counts, j: Floats, upper: bool) -> tuple[Floats, Floats]:
    """Return what `Counts.tail_and_partial_moment` does, where 0 ≤ j < the largest count."""
    from scipy.special import betainc, pdtr, pdtrc

    mu, trials = counts
    if trials is None:
        tail = pdtrc(j, mu) if upper else pdtr(j, mu)
        return tail, mu * counts.probability(j)
    if (trials == 1).all():  # then j is 0
        tail = mu if upper else 1 - mu
        return tail, counts.variance
    if upper:
        tail = betainc(j + 1, trials - j, mu)
    else:
        tail = betainc(trials - j, j + 1, 1 - mu)
    return tail, (trials - j) * mu * counts.probability(j)


class Moments(NamedTuple):
    """The expectations that the estimating equations and their covariance need."""

    mean: Floats  # E ψ
    square: Floats  # E ψ²
    slope: Floats  # E ψ (Y - m)
    unclipped: Floats  # the probability that ψ is not at a limit


def clipped_moments(counts: Counts, centre: Floats, limit: Floats) -> Moments:
    """Return the moments of ψ = clip(Y - centre, ±limit)."""
    low, high = _unclipped_range(counts, centre, limit)
    p_below, g_low = counts.tail_and_partial_moment(low, upper=False)
    p_above, g_high = counts.tail_and_partial_moment(high, upper=True)
    p_unclipped = np.where(high > low, np.maximum(1 - p_below - p_above, 0), 0)

    # The first two moments of Y - m, summed over the unclipped counts only.
    pi = 0 if counts.trials is None else counts.mu
    constant = 1 - counts.mean - pi
    first = g_low - g_high
    second = counts.variance * p_unclipped + g_low * (low + constant) - g_high * (high + constant)

    # For those counts ψ = (Y - m) - shift, which gives their parts of E ψ, E ψ (Y - m) and E ψ².
    shift = centre - counts.mean
    linear = first - shift * p_unclipped
    cross = second - shift * first
    square = cross - shift * linear

    # The rounding error of those differences would swamp a small limit.
    narrow = np.flatnonzero(limit * limit < _NARROW**2 * counts.variance)
    if len(narrow):
        sums = _narrow_sums(counts.take(narrow), low[narrow], high[narrow], centre[narrow])
        p_unclipped[narrow], linear[narrow], square[narrow] = sums
        cross[narrow] = square[narrow] + shift[narrow] * linear[narrow]

    # In the tails ψ is ±limit.
    return Moments(
        mean=linear + limit * (p_above - p_below),
        square=square + limit * (limit * (p_above + p_below)),
        slope=cross + limit * (g_high + g_low),
        unclipped=p_unclipped,
    )


def _unclipped_range(counts: Counts, centre: Floats, limit: Floats) -> tuple[Floats, Floats]:
    """Return the whole numbers low and high such that ψ is not clipped for low < Y ≤ high."""
    largest = counts.largest
    low = np.clip(np.floor(centre - limit), -1, largest)
    high = np.clip(np.floor(centre + limit), -1, largest)
    return low, high


def _narrow_sums(counts: Counts, low: Floats, high: Floats, centre: Floats) -> list[Floats]:
    """Return Σ P(j) (j - centre)ᵏ over the unclipped counts, for k = 0, 1, 2.

    P hardly changes across them, so Gauss's three-point rule for sums is as good as exact.
    """
    n_terms = high - low
    middle = np.where(n_terms > 0, (low + high + 1) / 2, 0)
    spacing = np.sqrt(np.maximum(3 * n_terms * n_terms - 7, 0) / 20)
    nodes = middle + np.outer([-1, 0, 1], spacing)  # shape (3, rows)
    outer_weight = n_terms * (n_terms * n_terms - 1) / 24 / np.maximum(spacing, 0.5) ** 2
    outer_weight = np.where(n_terms > 1, outer_weight, 0)
    weights = np.array([outer_weight, n_terms - 2 * outer_weight, outer_weight])
    masses = weights * counts.probability(nodes)
    return [(masses * (nodes - centre) ** power).sum(axis=0) for power in range(3)]


def unbiased_centre(counts: Counts, limit: Floats) -> Floats:
    """Return the t at which E clip(Y - t, ±limit) = 0.

    The expectation falls with t in straight pieces, so a Newton step that stays on its piece is
    exact. Bisection crosses the flat pieces.
    """
    if counts.trials is not None and (counts.trials == 1).all():
        return _binary_centre(counts.mu, limit)
    centre = counts.mean.copy()
    # t is near the mean for a wide limit and near the median for a narrow one. Those two differ by less than 1.
    low = centre - 2
    high = centre + 2
    active = np.arange(len(centre))  # the rows that are not solved yet
    for _ in range(_MAX_STEPS):
        active_counts = counts.take(active)
        t = centre[active]
        a = limit[active]
        moments = clipped_moments(active_counts, t, a)
        low = np.where(moments.mean > 0, t, low)
        high = np.where(moments.mean < 0, t, high)

        # The derivative of E ψ in t is minus the probability of not being clipped.
        newton = t + np.where(moments.mean == 0, 0, moments.mean / moments.unclipped)
        same_ends = np.equal(
            _unclipped_range(active_counts, t, a), _unclipped_range(active_counts, newton, a)
        )
        exact = same_ends.all(axis=0) & np.isfinite(newton)
        in_bracket = (low < newton) & (newton < high)
        centre[active] = np.where(exact | in_bracket, newton, (low + high) / 2)

        unsolved = ~exact & (centre[active] != t)
        active = active[unsolved]
        low = low[unsolved]
        high = high[unsolved]
        if not len(active):
            break
    return centre


def _binary_centre(mu: Floats, limit: Floats) -> Floats:
    """Return the unbiased centre of 0/1 responses. Only the rarer outcome can be clipped, so it has a closed form."""
    p_rare = np.minimum(mu, 1 - mu)
    distance = np.minimum(p_rare, limit * p_rare / (1 - p_rare))  # from the commoner outcome
    return np.asarray(np.where(mu <= 0.5, distance, 1 - distance))
