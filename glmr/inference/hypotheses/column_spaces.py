"""Whether one model's linear predictors are among another's, and which restriction Lβ = c picks them out.

To learn whether span(X₀) + offset₀ lies in span(X₁) + offset₁, one arbitrary point of the first is enough: if the
first does not lie in the second, almost none of its points do. So the question costs one regression on each
design, which the engine solves without writing out a large design.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import column_norms, weighted_least_squares
from glmr.fit import Fit
from glmr.fit.records import Basis
from glmr.inference.hypotheses.comparable import Pairing

_OUTSIDE = 1e-6  # the root mean square residual of a point of size 1 that counts as lying outside a span
_ROUNDING = 1e-13  # of a sum, as a share of the sizes of its terms


class Predictors(NamedTuple):
    """A fit's linear predictors on its cases, with the aliased columns left out."""

    bases: list[Basis]  # their `indices` count among the non-aliased coefficients
    rank: int

    @staticmethod
    def of(fit: Fit, pairing: Pairing = slice(None)) -> Predictors:
        """Return those of a fit in memory, with its cases in the order of `pairing`."""
        rows = case_rows(fit, pairing)
        non_aliased = fit.estimates.non_aliased
        bases = []
        for basis in fit.predictors(fit.frame).values():
            design = basis.design
            indices = basis.indices
            offset = basis.offset
            if len(non_aliased) < len(fit.estimates.names):
                columns = np.flatnonzero(np.isin(indices, non_aliased))
                design = design.select(columns)
                indices = np.searchsorted(non_aliased, indices[columns])
            if rows is not None:
                design = design.take(rows)
                offset = None if offset is None else offset[rows]
            bases.append(Basis(design, indices, offset, basis.link))
        return Predictors(bases, len(non_aliased))

    def etas(self, coefficients: Floats) -> list[Floats]:
        """Return each linear predictor at these coefficients, with its offset."""
        return [basis.eta(coefficients) for basis in self.bases]

    def arbitrary_etas(self) -> list[Floats]:
        """Return the linear predictors at coefficients that are in no way special."""
        coefficients = np.zeros(self.rank)
        for seed, basis in enumerate(self.bases):
            coefficients[basis.indices] = arbitrary_coefficients(basis.design, seed)
        return self.etas(coefficients)


class Restriction(NamedTuple):
    """The hypothesis Lβ = `null` on a fit's r non-aliased coefficients."""

    L: Ints | Floats  # a contrast matrix of shape (q, r), or the indices of q coefficients
    null: Floats | float = 0.0


def case_rows(fit: Fit, pairing: Pairing) -> Ints | None:
    """Return the positions of the cases among the fit's rows, in the order of `pairing`; None for all, in order."""
    cases = fit.observations.cases
    if isinstance(cases, slice) and isinstance(pairing, slice):
        return None
    return np.arange(fit.frame.n_rows)[cases][pairing]


def arbitrary_coefficients(design: Design, seed: int = 0) -> Floats:
    """Return b for which Xb points in a random direction of the column space, and has entries of size about 1.

    It comes from regressing noise on X, so that neither the columns' units nor their collinearity hide a direction.
    """
    noise = np.random.default_rng(seed).standard_normal(design.n_rows)
    return _regression(design, noise) * sqrt(design.n_rows / max(design.n_columns, 1))


def arbitrary_function(values: Floats) -> Floats:
    """Return a function of `values` that is far from any polynomial of low degree.

    It lies in a column space only if that gives each distinct value a parameter of its own.
    """
    return np.sin(5 * values + 1)


def lies_in_span(point: Floats, design: Design, offset: Floats | None = None) -> bool:
    """True if `point`, of shape (rows,), equals Xb + offset for some b."""
    target = point if offset is None else point - offset
    size = float(np.linalg.norm(point))
    residuals = target
    if design.n_columns:
        solved = weighted_least_squares(design, np.ones(design.n_rows), target)
        coefficients = np.zeros(design.n_columns)
        coefficients[solved.non_aliased] = solved.coefficients
        residuals = target - design.times(coefficients)
        size += float(np.abs(solved.coefficients) @ solved.information.column_norms)
    return bool(np.linalg.norm(residuals) <= _OUTSIDE * sqrt(design.n_rows) + _ROUNDING * size)


def _regression(design: Design, response: Floats) -> Floats:
    """Return the least squares coefficients, with 0 for aliased columns."""
    coefficients = np.zeros(design.n_columns)
    if design.n_columns:
        solved = weighted_least_squares(design, np.ones(design.n_rows), response)
        coefficients[solved.non_aliased] = solved.coefficients
    return coefficients


def has_same_columns(smaller: Predictors, larger: Predictors, indices: Ints) -> bool:
    """True if the smaller model is the larger one with only the coefficients at `indices`. It needs no regression."""
    if len(smaller.bases) != len(larger.bases):
        return False
    coefficients = np.cos(np.arange(smaller.rank))
    embedded = np.zeros(larger.rank)
    embedded[indices] = coefficients
    for ours, theirs in zip(smaller.etas(coefficients), larger.etas(embedded), strict=True):
        if not np.abs(ours - theirs).max() <= _ROUNDING * np.abs(ours).max():
            return False
    return True


def restriction_to(
    smaller: Predictors, larger: Predictors, translate: Callable[[list[Floats]], Sequence[Floats]]
) -> Restriction:
    """Return the restriction on the larger model that leaves the smaller one, which must be nested in it.

    `translate` turns the smaller model's linear predictors into the larger one's, and is linear. The smaller
    model at coefficients b is then the larger one at β = Cb + origin, and the rows of L span what is orthogonal to C.
    """

    def in_larger(etas: list[Floats], with_offsets: bool) -> Floats:
        coefficients = np.zeros(larger.rank)
        for basis, eta in zip(larger.bases, translate(etas), strict=True):
            target = eta - basis.offset if with_offsets and basis.offset is not None else eta
            coefficients[basis.indices] = _regression(basis.design, target)
        return coefficients

    origin = in_larger(smaller.etas(np.zeros(smaller.rank)), with_offsets=True)
    C = np.empty((larger.rank, smaller.rank))
    for j, unit in enumerate(np.eye(smaller.rank)):
        columns = [basis.design.times(unit[basis.indices]) for basis in smaller.bases]
        C[:, j] = in_larger(columns, with_offsets=False)

    # Orthogonality is taken with the larger model's columns scaled to length 1, so that their units do not matter.
    norms = np.ones(larger.rank)
    for basis in larger.bases:
        norms[basis.indices] = _norms_of_columns(basis.design)
    Q = np.linalg.qr(C * norms[:, None], mode="complete")[0]
    L = Q[:, smaller.rank :].T * norms
    return Restriction(L, L @ origin)


def _norms_of_columns(design: Design) -> Floats:
    norms = np.zeros(design.n_columns)
    for _, slab in design.slabs():
        norms = np.hypot(norms, column_norms(slab))
    return norms
