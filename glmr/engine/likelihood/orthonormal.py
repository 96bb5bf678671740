"""Orthonormal columns that span a design, stored transposed and in slabs of rows.

In these columns a Hessian keeps its digits however ill-conditioned the design is.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import condition_number, invert_triangular, weighted_least_squares

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Slab: TypeAlias = "Floats | csr_array"  # Z' on some rows, with shape (columns of Z, rows)

_SLAB_ROWS = 4096  # a slab's vectors stay in the cache
_SPARSE_SLAB_ROWS = 65_536  # each sparse slab fills a whole cross product, so they are longer
_MAX_DENSE_COLUMNS = 80  # beyond this many columns, sparse products of factors beat dense ones
_SPARSE_CONDITION = 1e9  # sparse columns are not orthonormal, so the Hessian loses this factor of accuracy


class OrthonormalColumns(NamedTuple):
    """The factors of X = Z @ mixing @ loadings, in which Z @ mixing is orthonormal under the rows' weights.

    For a dense design `mixing` is the identity. For one with many levels, Z holds the levels' sparse indicators.
    """

    slabs: list[Slab]
    mixing: Floats  # (columns of Z, rank)
    loadings: Floats  # (rank, columns of X)


def slab_spans(designs: Sequence[Design]) -> list[slice]:
    """The rows of each slab, for designs on the same rows."""
    n_rows = designs[0].n_rows
    length = _SPARSE_SLAB_ROWS if any(_is_wide(design) for design in designs) else _SLAB_ROWS
    return [slice(start, min(start + length, n_rows)) for start in range(0, n_rows, length)]


def orthonormal_columns(
    design: Design, weights: Floats, active: Mask | None, spans: Sequence[slice]
) -> OrthonormalColumns:
    """Columns of weighted mean square 1 that span the design. They are 0 in the rows that are not `active`."""
    if active is not None:
        weights = weights * active
    decomposition = weighted_least_squares(design, weights / design.n_rows, np.zeros(design.n_rows))
    non_aliased = decomposition.non_aliased
    r_factor = decomposition.r_factor
    aliased = np.delete(np.arange(design.n_columns), non_aliased)
    loadings = widened(r_factor, non_aliased, design.n_columns)
    loadings[:, aliased] = r_factor @ decomposition.aliases

    if _is_wide(design) and condition_number(r_factor) < _SPARSE_CONDITION:
        indicators, coding = _indicators(design, active)
        mixing = coding[:, non_aliased] @ decomposition.r_inverse
        return OrthonormalColumns([indicators[:, span] for span in spans], mixing, loadings)

    # Z = X R⁻¹. Centred columns lose fewer digits in that product, and centring changes only R's first row.
    centred_r = r_factor.copy()
    if design.centre is not None:
        centred_r[0] -= centred_r[0, 0] * design.centre[non_aliased]
    inverse = widened(invert_triangular(centred_r).T, non_aliased, design.n_columns)
    slabs: list[Slab] = []
    for span in spans:
        slab = inverse @ design.transposed(span, design.centre)[:-1]
        if active is not None:
            slab *= active[span]
        slabs.append(slab)
    return OrthonormalColumns(slabs, np.eye(len(non_aliased)), loadings)


def widened(matrix: Floats, columns: Ints, n_columns: int) -> Floats:
    """An array of shape (rows of `matrix`, n_columns) that holds `matrix` in these columns, and 0 in the others."""
    result = np.zeros((len(matrix), n_columns))
    result[:, columns] = matrix
    return result


def _is_wide(design: Design) -> bool:
    return bool(design.wide) and design.n_columns > _MAX_DENSE_COLUMNS


def _indicators(design: Design, active: Mask | None) -> tuple[csr_array, Floats]:
    """The sparse Z', with a row for each level of each block, and the coding for which X = Z @ coding."""
    from scipy.sparse import csr_array, vstack

    rows = np.arange(design.n_rows)
    indicators = []
    codings = []
    for block in design.blocks:
        values = np.ones(design.n_rows)
        product = block.product(slice(None))
        if product is not None:
            values *= product
        if active is not None:
            values *= active
        codes = np.zeros_like(rows) if block.codes is None else block.codes
        indicators.append(csr_array((values, (codes, rows)), (block.n_codes(), design.n_rows)))
        coding = np.ones((1, 1)) if block.coding is None else block.coding
        codings.append(widened(coding, block.columns, design.n_columns))
    return csr_array(vstack(indicators)), np.vstack(codings)
