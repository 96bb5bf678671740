"""The working correlations R(α).

α minimises Σ wᵢ wⱼ (rᵢ rⱼ - Rᵢⱼ)² over the pairs of rows that share a cluster, where r is the Pearson residual
over the root of the scale (Yan and Fine 2004). Nothing here lists the pairs, so the cost is linear in the rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError
from glmr.models.gee.clusters import Clusters

MOST_WAVES = 50  # of an unstructured correlation, which then has 1,225 parameters
_SINGULAR = 1e-9  # a smaller eigenvalue of a correlation matrix is 0 but for rounding
_FAR = 12.0  # tanh of this is 1, to within that


class Correlation:
    """Independence, and what the structures share. Arrays have the sorted rows along their last axis."""

    name = "independence"
    ordered = False  # whether the waves matter

    def __init__(self, clusters: Clusters) -> None:
        self.clusters = clusters

    @property
    def parameter_names(self) -> list[str]:
        return []

    def solve(self, alpha: Floats, lines: Floats) -> Floats:
        """R⁻¹ times each line."""
        return lines

    def is_definite(self, alpha: Floats) -> bool:
        """Whether every cluster's R is positive definite."""
        return True

    def pair_sums(self, alpha: Floats, one: Floats, other: Floats) -> Floats:
        """For each parameter and each cluster, Σ dRᵢⱼ/dα oneᵢ otherⱼ over i ≠ j."""
        return np.empty((0, self.clusters.count))

    def expected_sums(self, alpha: Floats, weights: Floats) -> Floats:
        """The same with Rᵢⱼ wᵢ wⱼ. This and the next two hold where R is linear in α."""
        return alpha[:, None] * self.pair_sums(alpha, weights, weights)

    def information(self, alpha: Floats, weights: Floats) -> Floats:
        """For each parameter, Σ (dRᵢⱼ/dα)² wᵢ wⱼ over all the clusters."""
        return np.asarray(self.pair_sums(alpha, weights, weights).sum(axis=1))

    def estimate(self, residuals: Floats, weights: Floats, near: Floats | None) -> Floats:
        """α, which is NaN if no pair bears on it. `near` is an earlier estimate."""
        weighted, unused = weights * residuals, np.empty(0)
        return np.asarray(
            self.pair_sums(unused, weighted, weighted).sum(axis=1) / self.information(unused, weights)
        )


class Exchangeable(Correlation):
    """The same correlation for every pair."""

    name = "exchangeable"

    @property
    def parameter_names(self) -> list[str]:
        return ["alpha"]

    def solve(self, alpha: Floats, lines: Floats) -> Floats:
        clusters, (common,) = self.clusters, alpha
        shares = common / (1 + (clusters.sizes - 1) * common)
        return np.asarray((lines - clusters.spread(shares * clusters.sums(lines))) / (1 - common))

    def is_definite(self, alpha: Floats) -> bool:
        return bool(min(1 - alpha[0], 1 + (self.clusters.largest - 1) * alpha[0]) > _SINGULAR)

    def pair_sums(self, alpha: Floats, one: Floats, other: Floats) -> Floats:
        sums = self.clusters.sums
        return (sums(one) * sums(other) - sums(one * other))[None]


class Autoregressive(Correlation):
    """α to the power of the distance between the waves."""

    name, ordered = "ar1", True

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        gaps = np.diff(clusters.waves, prepend=0)
        gaps[clusters.starts] = 0  # no earlier row
        self._gaps, self._gap_of_row = np.unique(gaps, return_inverse=True)

    @property
    def parameter_names(self) -> list[str]:
        return ["alpha"]

    def _link_to_previous(self, base: float, derivative: int = 0) -> Floats:
        """base^gap, or a derivative of it; 0 for a cluster's first row."""
        gaps = self._gaps
        factor = (gaps > 0, gaps, gaps * (gaps - 1))[derivative]
        return np.asarray(factor * base ** np.maximum(gaps - derivative, 0))[self._gap_of_row]

    def _earlier(self, base: float, values: Floats, derivative: int = 0) -> Floats:
        """For each row, Σ base^distance × value over its cluster's earlier rows; or a derivative in `base`.

        With the row's own value, the sum obeys sⱼ = valueⱼ + base^gap sⱼ₋₁: a bidiagonal system.
        """
        from scipy.linalg.blas import dtbsv

        links = [self._link_to_previous(base, order) for order in range(derivative + 1)]
        band = np.ones((2, len(values)), order="F")
        band[1, :-1] = -links[0][1:]
        sums = [dtbsv(1, band, values, lower=1, diag=1)]
        for order in range(1, derivative + 1):  # Leibniz's rule
            known = sum(comb(order, k) * links[order - k] * np.roll(sums[k], 1) for k in range(order))
            sums.append(dtbsv(1, band, known, lower=1, diag=1))
        return np.asarray(sums[-1] if derivative else sums[0] - values)

    def solve(self, alpha: Floats, lines: Floats) -> Floats:
        link = self._link_to_previous(alpha[0])
        innovations = (lines - link * np.roll(lines, 1, axis=-1)) / (1 - link**2)
        innovations[..., :-1] -= link[1:] * innovations[..., 1:]
        return innovations

    def is_definite(self, alpha: Floats) -> bool:
        return bool(1 - abs(alpha[0]) > _SINGULAR)

    def pair_sums(self, alpha: Floats, one: Floats, other: Floats) -> Floats:
        first = one * self._earlier(alpha[0], other, 1)
        second = first if one is other else other * self._earlier(alpha[0], one, 1)
        return self.clusters.sums(first + second)[None]

    def expected_sums(self, alpha: Floats, weights: Floats) -> Floats:
        return np.asarray(alpha[0] * self.pair_sums(alpha**2, weights, weights))

    def information(self, alpha: Floats, weights: Floats) -> Floats:
        square = alpha[0] ** 2
        each = self._earlier(square, weights, 1) + square * self._earlier(square, weights, 2)
        return np.array([2 * weights @ each])

    def estimate(self, residuals: Floats, weights: Floats, near: Floats | None) -> Floats:
        """A search in artanh α, downhill from `near` or from the best point of a grid."""
        from scipy.optimize import brentq

        weighted = weights * residuals

        def loss(position: float) -> float:
            alpha = np.tanh(position)
            return float(
                weights @ self._earlier(alpha**2, weights) - 2 * weighted @ self._earlier(alpha, weighted)
            )

        @cache
        def descent(position: float) -> float:
            alpha = np.tanh([position])
            return float(
                (self.pair_sums(alpha, weighted, weighted) - self.expected_sums(alpha, weights)).sum()
            )

        if near is None or not self.is_definite(near):
            here, stride = min((0.2, 0.7, 1.5, 3.0, 5.0, -0.2, -0.7, -1.5, -3.0), key=loss), 0.2
        else:
            here, stride = float(np.arctanh(near[0])), 0.01
        stride *= np.sign(descent(here))
        while descent(here + stride) * stride > 0:
            here, stride = here + stride, 2 * stride
            if abs(here) > _FAR:
                return np.sign([here])
        return np.tanh([brentq(descent, here, here + stride, xtol=1e-13) if stride else here])


class _Batch(NamedTuple):
    """The clusters of one size."""

    rows: Ints  # a line for each cluster
    patterns: Ints  # the different sets of waves among them
    pattern_of_cluster: Ints


class Unstructured(Correlation):
    """A correlation for each pair of waves."""

    name, ordered = "unstructured", True

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self._waves, self._columns = np.unique(clusters.waves, return_inverse=True)
        if (count := len(self._waves)) > min(MOST_WAVES, clusters.count):
            raise GlmrError(
                f'There are too many waves for corstr="unstructured": {count:,} waves have '
                f"{count * (count - 1) // 2:,} correlations, to be estimated from {clusters.count:,} clusters. It takes "
                f'at most {MOST_WAVES} waves, and no more waves than clusters. Use corstr="ar1" or "exchangeable".'
            )
        self._pairs = np.triu_indices(count, 1)
        self._batches = [self._batch(size) for size in np.unique(clusters.sizes)]

    def _batch(self, size: int) -> _Batch:
        rows = self.clusters.starts[self.clusters.sizes == size, None] + np.arange(size)
        columns = self._columns[rows]
        _, firsts, which = np.unique((2.0**columns).sum(axis=1), return_index=True, return_inverse=True)
        return _Batch(rows, columns[firsts], which)

    @property
    def parameter_names(self) -> list[str]:
        return [f"alpha.{one}:{other}" for one, other in combinations(self._waves + 1, 2)]

    def _matrices(self, alpha: Floats) -> Iterator[Floats]:
        """For each batch, the R of each pattern."""
        whole = np.eye(len(self._waves))
        whole[self._pairs] = whole.T[self._pairs] = alpha
        return (whole[batch.patterns[:, :, None], batch.patterns[:, None]] for batch in self._batches)

    def solve(self, alpha: Floats, lines: Floats) -> Floats:
        solved = np.empty_like(lines)
        for (rows, _, which), matrices in zip(self._batches, self._matrices(alpha), strict=True):
            inverses = np.linalg.inv(matrices)
            each = lines[:, rows].swapaxes(0, 1) @ (inverses if len(inverses) == 1 else inverses[which])
            solved[:, rows] = each.swapaxes(0, 1)
        return solved

    def is_definite(self, alpha: Floats) -> bool:
        return all(np.linalg.eigvalsh(matrices).min() > _SINGULAR for matrices in self._matrices(alpha))

    def _by_wave(self, values: Floats) -> Floats:
        table = np.zeros((len(self._waves), self.clusters.count))
        table[self._columns, np.repeat(np.arange(self.clusters.count), self.clusters.sizes)] = values
        return table

    def pair_sums(self, alpha: Floats, one: Floats, other: Floats) -> Floats:
        (early, late), one, other = self._pairs, self._by_wave(one), self._by_wave(other)
        return one[early] * other[late] + one[late] * other[early]


STRUCTURES = {kind.name: kind for kind in (Correlation, Exchangeable, Autoregressive, Unstructured)}
