"""Starts for a zero-inflated model in which the sure zeros are those in one corner of the predictors.

Where a plane cuts off only zeros, the zero part can give them probability 1 and vanish elsewhere. In a small
sample that is often the highest likelihood, and no start with gentle slopes leads to it.
"""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.linear.design import Design

_MAX_ROWS = 2000  # with more, a corner that happens to hold only zeros gains too little to win
_MAX_COLUMNS = 20
_N_DIRECTIONS = 500  # the random directions in which planes are tried
_N_CORNERS = 4
_ETA_AT_PLANE = 2.0  # the size of η in the rows next to the plane
_MAX_SLOPE = 500.0  # the rise of η over one standard deviation of the predictors
_ROUNDING = 1e-9  # a smaller distance, or share of the largest singular value, is rounding


def is_searchable(design: Design) -> bool:
    """Whether the zero part is small enough for a search of its corners to be worth its cost."""
    return design.n_rows <= _MAX_ROWS and design.n_columns <= _MAX_COLUMNS


def corner_predictors(design: Design, zeros: Mask, gains: Floats) -> list[Floats]:
    """The zero part's η, shape (rows,), for each of the few most promising corners. It is positive in the corner.

    `gains` is what each row would add to the log-likelihood if it were a sure zero.
    """
    whitened = _whitened(design.dense())
    if zeros.all() or not whitened.shape[1]:
        return []
    directions = np.random.default_rng(0).normal(size=(whitened.shape[1], _N_DIRECTIONS))
    directions /= np.linalg.norm(directions, axis=0)

    # In each direction, a plane passes through the furthest positive count, so only zeros lie beyond it.
    projections = whitened @ directions
    planes = projections.max(axis=0, where=~zeros[:, None], initial=-np.inf)
    distances = projections[zeros] - planes  # (zeros, directions)
    beyond = distances > _ROUNDING
    total_gains = gains[zeros] @ beyond
    gaps = np.where(beyond, distances, np.inf).min(axis=0)  # from the plane to the nearest zero beyond it

    predictors = []
    descending_gains = np.unique(total_gains[total_gains > 0])[::-1]
    for gain in descending_gains[:_N_CORNERS]:
        # Of the planes that cut off the same rows, take the one with the widest gap. η is 0 in its middle.
        best = int(np.where(total_gains == gain, gaps, 0).argmax())
        slope = min(2 * _ETA_AT_PLANE / gaps[best], _MAX_SLOPE)
        predictors.append(slope * (projections[:, best] - planes[best] - gaps[best] / 2))
    return predictors


def _whitened(matrix: Floats) -> Floats:
    """Uncorrelated columns of mean 0 and variance 1 that span the same variation, with shape (rows, rank)."""
    varying = matrix[:, np.ptp(matrix, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    axes, singular_values, _ = np.linalg.svd(centred / np.abs(centred).max(axis=0), full_matrices=False)
    independent = singular_values > _ROUNDING * singular_values.max(initial=0)
    whitened: Floats = axes[:, independent] * len(matrix) ** 0.5
    return whitened
