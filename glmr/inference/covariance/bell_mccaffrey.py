"""HC2 and HC3 for clusters: each cluster's residuals times a power of I - H (Bell and McCaffrey 2002).

As in R, H is the cluster's block of X (X'WX)⁻¹ X'W. With (X'WX)⁻¹ = B B' and Z = X B it is Z Z'W. The corrected
score multipliers are (I - H)^-power u, which is u + g(H) H u for g(h) = ((1 - h)^-power - 1) / h. Three methods
find them, and the size and leverage of a cluster decide which is the cheapest.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import progress_bar
from glmr.engine.linear.products import cross_product
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.records import RowScores

BATCH_CELLS = 2_000_000  # the most numbers in a work array that holds many clusters
_FEW_ROWS = 40  # clusters up to this size are corrected many at a time
_SMALL_LEVERAGE = 0.5  # if a cluster's leverages add up to less, so does each eigenvalue of its H
_MAX_SERIES_TERMS = 60
_SERIES_TOLERANCE = 1e-13
_NEARLY_ONE = 1 - 1e-9


def corrected_multipliers(fit: Fit, scores: RowScores, codes: Ints, power: float) -> Floats:
    """(I - H)^-power u within each cluster, with shape (cases,). The power is 1/2 for HC2 and 1 for HC3."""
    state = fit.glm_state("Correcting clusters by HC2 or HC3")
    weights = state.weights[fit.observations.cases]
    leverages = state.leverages[fit.observations.cases]
    corrected = np.empty(len(codes))
    sizes = np.bincount(codes)
    with progress_bar(len(sizes), "Correcting clusters", "cluster") as bar:
        for rows in _batches_of_equal_size(codes, sizes, fit.rank):
            n_clusters, size = rows.shape
            if size <= _FEW_ROWS:
                corrected[rows] = _by_rows(scores, weights, rows, power)
            elif leverages[rows].sum() < _SMALL_LEVERAGE:
                corrected[rows] = _by_series(scores, weights, rows[0], power)
            else:
                corrected[rows] = _by_columns(scores, weights, rows[0], power)
            bar.update(n_clusters)
    return corrected


def _batches_of_equal_size(codes: Ints, sizes: Ints, n_columns: int) -> Iterator[Ints]:
    """The clusters' row numbers, in arrays of shape (clusters, size). A large cluster comes alone."""
    rows_by_cluster = np.argsort(codes, kind="stable")
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        rows = rows_by_cluster[starts[sizes == size][:, None] + np.arange(size)]
        batch_size = 1
        if size <= _FEW_ROWS:
            cells_per_cluster = size * max(n_columns, size)
            batch_size = max(BATCH_CELLS // cells_per_cluster, 1)
        for first in range(0, len(rows), batch_size):
            yield rows[first : first + batch_size]


def _correction_factors(eigenvalues: Floats, power: float) -> Floats:
    """g(h) = ((1 - h)^-power - 1) / h at the eigenvalues of H, in forms that are safe at h = 0."""
    if eigenvalues.max(initial=0) > _NEARLY_ONE:
        raise GlmrError(
            "HC2 and HC3 are not defined here, because some coefficient rests on a single cluster, "
            'as when the clusters are also a factor of the model. Use type="HC0" or "HC1".'
        )
    if power == 1:
        return 1 / (1 - eigenvalues)
    sqrt_complement: Floats = np.sqrt(1 - eigenvalues)
    return 1 / (sqrt_complement * (1 + sqrt_complement))


def _by_rows(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """The corrected multipliers of many small clusters. They and `rows` have shape (clusters, size).

    H has the eigenvalues of the symmetric matrix √W Z Z' √W, which is size × size.
    """
    Z = scores.design.dense(rows.ravel()) @ scores.cov_factor
    Z = Z.reshape(*rows.shape, -1)  # (clusters, size, r)
    ZZt = Z @ Z.transpose(0, 2, 1)
    sqrt_weights = np.sqrt(weights[rows])
    u = scores.multipliers[rows]
    eigenvalues, eigenvectors = np.linalg.eigh(ZZt * sqrt_weights[:, :, None] * sqrt_weights[:, None, :])
    # With the eigenvectors as V, g(H) H u = Z Z' √W V g(h) V' √W u.
    coordinates = np.einsum("gij,gi->gj", eigenvectors, sqrt_weights * u)
    coordinates *= _correction_factors(eigenvalues, power)
    weighted = sqrt_weights * np.einsum("gij,gj->gi", eigenvectors, coordinates)
    corrected: Floats = u + np.einsum("gij,gj->gi", ZZt, weighted)
    return corrected


def _by_series(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """The corrected multipliers of one large cluster of small leverage, by the binomial series in H."""
    design = scores.design.take(rows)
    cluster_weights = weights[rows]
    term = scores.multipliers[rows]
    total = term
    for order in range(_MAX_SERIES_TERMS):
        # The next term is H times this one, times the ratio of their binomial coefficients.
        projected = design.transpose_times(cluster_weights * term) @ scores.cov_factor
        term = design.times(scores.cov_factor @ projected) * ((power + order) / (order + 1))
        total = total + term
        if np.abs(term).max() <= _SERIES_TOLERANCE * np.abs(total).max():
            break
    return np.asarray(total)


def _by_columns(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """The corrected multipliers of one large cluster, through Z'WZ, which is r × r and has H's eigenvalues."""
    design = scores.design.take(rows)
    cluster_weights = weights[rows]
    u = scores.multipliers[rows]
    eigenvalues, eigenvectors = np.linalg.eigh(cross_product(design, cluster_weights, scores.cov_factor))
    # With the eigenvectors as V, g(H) H u = Z V g(h) V'Z'W u, and Z V = X basis.
    basis = scores.cov_factor @ eigenvectors
    coordinates = design.transpose_times(cluster_weights * u) @ basis
    coordinates *= _correction_factors(eigenvalues, power)
    corrected: Floats = u + design.times(basis @ coordinates)
    return corrected
