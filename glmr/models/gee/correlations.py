"""The working correlations R(α).

α minimises Σ wᵢ wⱼ (rᵢ rⱼ - Rᵢⱼ)² over the pairs of rows that share a cluster, where r is the Pearson residual
over the root of the scale (Yan and Fine 2004). So it solves the estimating equations

    Σ wᵢ wⱼ (dRᵢⱼ/dα) (rᵢ rⱼ - Rᵢⱼ) = 0,

one for each of its q parameters. Nothing here lists the pairs, so the cost is linear in the n rows. Those are
sorted by cluster and then by wave, and run along the last axis of every array.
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

_MAX_WAVES = 50  # of an unstructured correlation, which then has 1,225 parameters
_MIN_EIGENVALUE = 1e-9  # a smaller one, of a correlation matrix, is 0 but for rounding

# The search for an autoregressive α, in z = artanh α
_Z_GRID = (0.2, 0.7, 1.5, 3.0, 5.0, -0.2, -0.7, -1.5, -3.0)
_MAX_Z = 12.0  # here 1 - |α| is below `_MIN_EIGENVALUE`


class Correlation:
    """Independence, for which R is the identity. It is also the base of the other structures."""

    name = "independence"
    uses_waves = False

    def __init__(self, clusters: Clusters) -> None:
        self.clusters = clusters

    @property
    def parameter_names(self) -> list[str]:
        return []

    def times_inverse(self, alpha: Floats, values: Floats) -> Floats:
        """Return values @ R⁻¹, of shape (k, n), where R is block diagonal with a block for each cluster."""
        return values

    def is_definite(self, alpha: Floats) -> bool:
        """Whether every cluster's R is positive definite."""
        return True

    def pair_sums(self, alpha: Floats, u: Floats, v: Floats) -> Floats:
        """Return Σ (dRᵢⱼ/dα) uᵢ vⱼ over the pairs i ≠ j of each cluster, with shape (q, clusters)."""
        return np.empty((0, self.clusters.count))

    # The next three hold where R is linear in α.

    def expected_sums(self, alpha: Floats, weights: Floats) -> Floats:
        """Return Σ (dRᵢⱼ/dα) Rᵢⱼ wᵢ wⱼ over the pairs of each cluster, with shape (q, clusters)."""
        return alpha[:, None] * self.pair_sums(alpha, weights, weights)

    def information(self, alpha: Floats, weights: Floats) -> Floats:
        """Return Σ (dRᵢⱼ/dα)² wᵢ wⱼ over the pairs of all the clusters, with shape (q,)."""
        return np.asarray(self.pair_sums(alpha, weights, weights).sum(axis=1))

    def estimate(self, residuals: Floats, weights: Floats, start: Floats | None) -> Floats:
        """Return α, with NaN for a parameter that no pair bears on. `start` is an earlier estimate.

        Each parameter is the weighted mean of rᵢ rⱼ over its pairs.
        """
        weighted = weights * residuals
        any_alpha = np.empty(0)  # dR/dα does not depend on it
        products = self.pair_sums(any_alpha, weighted, weighted).sum(axis=1)
        return np.asarray(products / self.information(any_alpha, weights))


class Exchangeable(Correlation):
    """The same correlation for every pair: R = (1 - α) I + α 11'."""

    name = "exchangeable"

    @property
    def parameter_names(self) -> list[str]:
        return ["alpha"]

    def times_inverse(self, alpha: Floats, values: Floats) -> Floats:
        # For a cluster of m rows, R⁻¹ = (I - c 11') / (1 - α), with c = α / (1 + (m - 1) α).
        clusters = self.clusters
        c = alpha[0] / (1 + (clusters.sizes - 1) * alpha[0])
        return np.asarray((values - clusters.spread(c * clusters.sums(values))) / (1 - alpha[0]))

    def is_definite(self, alpha: Floats) -> bool:
        eigenvalues = (1 - alpha[0], 1 + (self.clusters.largest - 1) * alpha[0])
        return bool(min(eigenvalues) > _MIN_EIGENVALUE)

    def pair_sums(self, alpha: Floats, u: Floats, v: Floats) -> Floats:
        sums = self.clusters.sums
        return (sums(u) * sums(v) - sums(u * v))[None]


class Autoregressive(Correlation):
    """Rᵢⱼ = α^d, where d is the distance between the waves of the two rows."""

    name = "ar1"
    uses_waves = True

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        # A row's gap is its distance from the row before. A cluster's first row has none, which is marked by 0.
        gaps = np.diff(clusters.waves, prepend=0)
        gaps[clusters.starts] = 0
        self._gaps, self._gap_of_row = np.unique(gaps, return_inverse=True)

    @property
    def parameter_names(self) -> list[str]:
        return ["alpha"]

    def _gap_powers(self, base: float, derivative: int = 0) -> Floats:
        """Return base^gap for each row, or its first or second derivative; 0 for a cluster's first row."""
        gaps = self._gaps
        if derivative == 0:
            factor = np.sign(gaps)
        elif derivative == 1:
            factor = gaps
        else:
            factor = gaps * (gaps - 1)
        powers = factor * base ** np.maximum(gaps - derivative, 0)
        return np.asarray(powers[self._gap_of_row])

    def _lagged_sums(self, base: float, values: Floats, derivative: int = 0) -> Floats:
        """Return, for each row, Σ base^distance × value over its cluster's earlier rows; or a derivative in `base`.

        With the row's own value, the sum obeys sⱼ = valueⱼ + base^gap sⱼ₋₁: a bidiagonal system.
        """
        from scipy.linalg.blas import dtbsv

        powers = [self._gap_powers(base, order) for order in range(derivative + 1)]
        band = np.ones((2, len(values)), order="F")  # the diagonal, and the one below it
        band[1, :-1] = -powers[0][1:]
        sums = [dtbsv(1, band, values, lower=1, diag=1)]
        if derivative == 0:
            return np.asarray(sums[0] - values)
        # By Leibniz's rule each derivative solves the same system, with a right side from the lower ones.
        for order in range(1, derivative + 1):
            right_side = sum(comb(order, k) * powers[order - k] * np.roll(sums[k], 1) for k in range(order))
            sums.append(dtbsv(1, band, right_side, lower=1, diag=1))
        return np.asarray(sums[-1])

    def times_inverse(self, alpha: Floats, values: Floats) -> Floats:
        # R⁻¹ = L' diag(1 / (1 - ρ²)) L, where L takes ρ = α^gap times the row before from each row.
        rho = self._gap_powers(alpha[0])
        result = (values - rho * np.roll(values, 1, axis=-1)) / (1 - rho**2)
        result[..., :-1] -= rho[1:] * result[..., 1:]
        return result

    def is_definite(self, alpha: Floats) -> bool:
        return bool(1 - abs(alpha[0]) > _MIN_EIGENVALUE)

    def pair_sums(self, alpha: Floats, u: Floats, v: Floats) -> Floats:
        u_later = u * self._lagged_sums(alpha[0], v, derivative=1)
        v_later = u_later if u is v else v * self._lagged_sums(alpha[0], u, derivative=1)
        return self.clusters.sums(u_later + v_later)[None]

    def expected_sums(self, alpha: Floats, weights: Floats) -> Floats:
        # (dR/dα) R = α d (α²)^(d-1), which is α times the derivative of R at α².
        return np.asarray(alpha[0] * self.pair_sums(alpha**2, weights, weights))

    def information(self, alpha: Floats, weights: Floats) -> Floats:
        # With s = α², (dR/dα)² = d² s^(d-1), which is the first derivative of s^d plus s times the second.
        s = alpha[0] ** 2
        first = self._lagged_sums(s, weights, derivative=1)
        second = self._lagged_sums(s, weights, derivative=2)
        return np.array([2 * weights @ (first + s * second)])

    def estimate(self, residuals: Floats, weights: Floats, start: Floats | None) -> Floats:
        """Return α from a search in z = artanh α, downhill from `start` or from the best point of a grid."""
        from scipy.optimize import brentq

        weighted = weights * residuals

        def sum_of_squares(z: float) -> float:
            """Return the criterion, but for a constant."""
            alpha = np.tanh(z)
            squares = weights @ self._lagged_sums(alpha**2, weights)
            return float(squares - 2 * weighted @ self._lagged_sums(alpha, weighted))

        @cache
        def equation(z: float) -> float:
            """Return the estimating function, which is positive where the criterion falls with z."""
            alpha = np.tanh([z])
            by_cluster = self.pair_sums(alpha, weighted, weighted) - self.expected_sums(alpha, weights)
            return float(by_cluster.sum())

        if start is None or not self.is_definite(start):
            z = min(_Z_GRID, key=sum_of_squares)
            step = 0.2
        else:
            z = float(np.arctanh(start[0]))
            step = 0.01

        # Take ever longer steps until one brackets the root.
        step *= np.sign(equation(z))
        while equation(z + step) * step > 0:
            z += step
            step *= 2
            if abs(z) > _MAX_Z:
                return np.sign([z])
        if step != 0:
            z = brentq(equation, z, z + step, xtol=1e-13)
        return np.tanh([z])


class _Batch(NamedTuple):
    """The clusters of one size. Those with the same pattern of waves share their R."""

    rows: Ints  # shape (clusters, size)
    patterns: Ints  # shape (patterns, size)
    pattern_of_cluster: Ints


class Unstructured(Correlation):
    """A correlation for each pair of waves."""

    name = "unstructured"
    uses_waves = True

    def __init__(self, clusters: Clusters) -> None:
        super().__init__(clusters)
        self._waves, self._wave_of_row = np.unique(clusters.waves, return_inverse=True)
        n_waves = len(self._waves)
        if n_waves > min(_MAX_WAVES, clusters.count):
            raise GlmrError(
                f'There are too many waves for corstr="unstructured": {n_waves:,} waves have '
                f"{comb(n_waves, 2):,} correlations, to be estimated from {clusters.count:,} clusters. It takes "
                f'at most {_MAX_WAVES} waves, and no more waves than clusters. Use corstr="ar1" or "exchangeable".'
            )
        self._pairs = np.triu_indices(n_waves, 1)
        self._batches = [self._batch(size) for size in np.unique(clusters.sizes)]

    def _batch(self, size: int) -> _Batch:
        starts = self.clusters.starts[self.clusters.sizes == size]
        rows = starts[:, None] + np.arange(size)
        waves = self._wave_of_row[rows]
        codes = (2.0**waves).sum(axis=1)  # a bit for each wave; a float holds `_MAX_WAVES` of them exactly
        _, examples, pattern_of_cluster = np.unique(codes, return_index=True, return_inverse=True)
        return _Batch(rows, waves[examples], pattern_of_cluster)

    @property
    def parameter_names(self) -> list[str]:
        return [f"alpha.{earlier}:{later}" for earlier, later in combinations(self._waves + 1, 2)]

    def _matrices(self, alpha: Floats) -> Iterator[Floats]:
        """Yield, for each batch, the R of its patterns, with shape (patterns, size, size)."""
        R = np.eye(len(self._waves))
        R[self._pairs] = alpha
        R.T[self._pairs] = alpha
        for batch in self._batches:
            yield R[batch.patterns[:, :, None], batch.patterns[:, None]]

    def times_inverse(self, alpha: Floats, values: Floats) -> Floats:
        result = np.empty_like(values)
        for batch, matrices in zip(self._batches, self._matrices(alpha), strict=True):
            inverses = np.linalg.inv(matrices)
            if len(inverses) > 1:  # a single one is broadcast
                inverses = inverses[batch.pattern_of_cluster]
            by_cluster = values[:, batch.rows].swapaxes(0, 1)  # shape (clusters, k, size)
            result[:, batch.rows] = (by_cluster @ inverses).swapaxes(0, 1)
        return result

    def is_definite(self, alpha: Floats) -> bool:
        return all(np.linalg.eigvalsh(matrices).min() > _MIN_EIGENVALUE for matrices in self._matrices(alpha))

    def _by_wave(self, values: Floats) -> Floats:
        """Return the rows' values with shape (waves, clusters), and 0 where a cluster lacks a wave."""
        table = np.zeros((len(self._waves), self.clusters.count))
        cluster_of_row = np.repeat(np.arange(self.clusters.count), self.clusters.sizes)
        table[self._wave_of_row, cluster_of_row] = values
        return table

    def pair_sums(self, alpha: Floats, u: Floats, v: Floats) -> Floats:
        earlier, later = self._pairs
        u = self._by_wave(u)
        v = self._by_wave(v)
        return u[earlier] * v[later] + u[later] * v[earlier]


STRUCTURES = {kind.name: kind for kind in (Correlation, Exchangeable, Autoregressive, Unstructured)}
