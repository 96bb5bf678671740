"""Coordinates for the free coefficients that do not depend on the units of the predictors."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import column_norms, weighted_least_squares


class Parameterisation:
    """The map between the coefficients and a *position*, which is what the search varies.

    `loadings` has shape (any, coefficients), and ‖loadings @ δ‖ is how far a change δ of the coefficients moves
    a typical linear predictor. A position is in an orthonormal basis of the free columns of `loadings`, so a
    step of length 1 in any direction moves a typical linear predictor by about 1.

    The coefficients that are not `free` stay at their values in `fixed`. Of those whose columns are linearly
    dependent, the last in `order` is aliased, and stays at 0.
    """

    def __init__(self, loadings: Floats, order: Ints, free: Mask, fixed: Floats) -> None:
        self.loadings = loadings
        self.origin = np.where(free, 0.0, fixed)  # the coefficients at position 0
        # The extra row of zeros allows for loadings without any rows.
        self.column_norms = column_norms(np.vstack([loadings, np.zeros(len(free))]))

        candidates = order[free[order]]
        design = Design.from_matrix(loadings[:, candidates])
        decomposition = weighted_least_squares(design, np.ones(design.n_rows), np.zeros(design.n_rows))
        non_aliased = candidates[decomposition.non_aliased]
        aliased = np.delete(candidates, decomposition.non_aliased)

        # From here on, everything is in the coefficients' own order.
        ascending = np.argsort(non_aliased)
        self.non_aliased: Ints = non_aliased[ascending]
        self.aliases = decomposition.aliases[ascending][:, np.argsort(aliased)]  # (non-aliased, aliased)
        self.basis = decomposition.r_inverse[ascending]  # coefficients[non_aliased] = basis @ position
        self.axes: Floats = loadings[:, self.non_aliased] @ self.basis  # its columns are orthonormal

    @property
    def rank(self) -> int:
        """The length of a position: the number of free coefficients that are not aliased."""
        return len(self.non_aliased)

    def coefficients(self, position: Floats) -> Floats:
        """All the coefficients at this position, with the fixed and the aliased ones."""
        coefficients = self.origin.copy()
        coefficients[self.non_aliased] = self.basis @ position
        return coefficients

    def position(self, coefficients: Floats) -> Floats:
        """The position whose linear predictors are nearest, by least squares, to those of `coefficients`."""
        return (self.loadings @ (coefficients - self.origin)) @ self.axes
