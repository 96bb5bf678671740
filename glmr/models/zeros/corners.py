"""Starts for a zero-inflated model in which the sure zeros are those in one corner of the predictors.

Where a plane cuts off only zeros, the zero part can give them probability 1 and vanish elsewhere. In a small
sample that is often the highest likelihood, and no start with gentle slopes leads to it.
"""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.linear.design import Design

_MOST_ROWS = 2000  # with more, a corner that holds only zeros by chance gains too little to win
_MOST_COLUMNS = 20
_DIRECTIONS = 500
_CORNERS = 4
_MARGIN = 2.0  # the η of the rows next to the plane
_STEEPEST = 500.0  # the rise of η over one standard deviation of the predictors
_DEPENDENT = 1e-9  # a smaller share of the largest singular value is rounding


def corner_predictors(design: Design, zeros: Mask, gains: Floats) -> list[Floats]:
    """The zero part's η, shape (rows,), for each of the few most promising corners.

    `gains` is what each row would add to the log-likelihood if it were a sure zero.
    """
    if design.n_rows > _MOST_ROWS or design.n_columns > _MOST_COLUMNS or zeros.all():
        return []
    whitened = _whitened(design.dense())
    if not whitened.shape[1]:
        return []
    directions = np.random.default_rng(0).normal(size=(whitened.shape[1], _DIRECTIONS))
    heights = whitened @ (directions / np.linalg.norm(directions, axis=0))  # (rows, directions)
    heights -= heights[~zeros].max(axis=0)  # so that every positive count lies at or below 0
    beyond = heights > _DEPENDENT
    totals = gains @ beyond
    gaps = np.where(beyond, heights, np.inf).min(axis=0)
    predictors = []
    for total in np.unique(totals[totals > 0])[::-1][:_CORNERS]:
        # Of the planes that cut off the same rows, take the one with the most room.
        best = int(np.where(totals == total, gaps, 0).argmax())
        slope = min(2 * _MARGIN / gaps[best], _STEEPEST)
        predictors.append(slope * (heights[:, best] - gaps[best] / 2))
    return predictors


def _whitened(matrix: Floats) -> Floats:
    """Uncorrelated columns of mean 0 and variance 1 that span the same variation."""
    varying = matrix[:, np.ptp(matrix, axis=0) > 0]
    centred = varying - varying.mean(axis=0)
    axes, sizes, _ = np.linalg.svd(centred / np.abs(centred).max(axis=0), full_matrices=False)
    whitened: Floats = axes[:, sizes > _DEPENDENT * sizes.max(initial=0)] * len(matrix) ** 0.5
    return whitened
