"""From a cross-product to the triangle that QR would give, wherever that is sure. In doubt, the answer is None."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.normal_equations import System
from glmr.engine.linear.triangular import back_solve

# Cholesky loses about log10 of the cross-product's condition number in digits. Designs with wide
# factors may lose more, since their QR costs far more and a rare baseline level alone raises the number.
_CONDITION_LIMIT = 1e4
_WIDE_CONDITION_LIMIT = 1e7
_DOUBTFUL_PIVOT = 1e-5  # its square is near the rounding of a long sum, so the column may be dependent
_SUM_ROUNDING = 1e-12  # bounds the relative error of a weighted count, which is summed a slab at a time
_LEAST_NORM = 1e-140  # below this the products of a column's entries begin to underflow


def safe_triangle(system: System) -> Floats | None:
    """It has a row of zeros for each dependent column. With levels, it is of what their columns leave over."""
    cross, scale = _after_levels(system)
    empty = scale[:-1] == 0  # as the column of an empty cell is
    if not np.isfinite(cross).all() or cross[:-1][empty].any() or (scale[:-1][~empty] < _LEAST_NORM).any():
        return None
    if empty.all():
        return np.zeros(cross.shape) if system.levels else None
    divisor = np.where(scale > 0, scale, 1.0)
    scaled = cross / divisor / divisor[:, None]
    if not (found := _factorise(scaled[:-1, :-1], ~empty, system.whole)):
        return None
    kept, upper, norm = found
    limit = _CONDITION_LIMIT if system.whole is None else _WIDE_CONDITION_LIMIT
    if len(kept) and lapack.dpocon(upper, norm)[0] * limit < 1:
        return None
    triangle = np.zeros(cross.shape)
    triangle[np.ix_(kept, kept) if len(kept) < len(empty) else np.s_[:-1, :-1]] = upper * scale[kept]
    triangle[kept, -1] = back_solve(upper, scaled[kept, -1], transposed=True) * scale[-1]
    if len(kept) < len(empty) - empty.sum():
        dependent = np.setdiff1d(np.flatnonzero(~empty), kept)
        estimate = back_solve(upper, back_solve(upper, scaled[np.ix_(kept, dependent)], transposed=True))
        aliases = np.zeros((len(cross), len(dependent)))
        aliases[kept] = np.rint(estimate * scale[dependent] / scale[kept, None]) * (kept[:, None] < dependent)
        if not _are_exact(aliases, dependent, cross, scale, system):
            return None
        triangle[:, dependent] = triangle @ aliases
    return triangle


def _after_levels(system: System) -> tuple[Floats, Floats]:
    """What the absorbed columns leave of the cross-product, and the norms to which its errors are relative."""
    cross, levels, scale = system.matrix, system.levels, np.sqrt(system.matrix.diagonal())
    if levels:
        rows = levels.rows[:-1]
        cross = cross - rows.T @ rows
        if levels.intercept:  # what is left of it is the last group, which is known without subtracting
            cross[0] = cross[:, 0] = levels.sums[-1]
            scale[0] = np.sqrt(levels.weights[-1])
    return cross, scale


def _factorise(scaled: Floats, usable: Mask, whole: Mask | None) -> tuple[Ints, Floats, float] | None:
    """The columns that are clearly independent, their factor, and their norm. Only whole columns may be left out."""
    whole = np.zeros(len(usable), dtype=bool) if whole is None else whole
    kept = np.flatnonzero(usable & ~(whole & (scaled.diagonal() < _DOUBTFUL_PIVOT**2)))
    while len(kept):
        cross = scaled if len(kept) == len(scaled) else scaled[np.ix_(kept, kept)]
        upper, failed = lapack.dpotrf(cross)
        pivots = upper.diagonal()[: failed - 1 if failed else None]
        first = int(np.argmax(np.append(pivots, 0.0) < _DOUBTFUL_PIVOT))
        if first == len(kept):  # the norm was at least 1 before the levels took their share
            return kept, upper, max(float(np.abs(cross).sum(axis=0).max()), 1.0)
        if not whole[kept[first]]:
            return None
        kept = np.delete(kept, first)
    return kept, np.zeros((0, 0)), 1.0


def _are_exact(aliases: Floats, dependent: Ints, cross: Floats, scale: Floats, system: System) -> bool:
    """Whether these whole multiples of the other columns give the dependent ones in every row, however light.

    A cross-product cannot tell a column that is nearly dependent from one that is. But here the gap in each
    row is a whole number, so its sum of squares is either 0 or at least half the lightest weight.
    """
    assert system.whole is not None
    gaps = aliases.copy()
    gaps[dependent, np.arange(len(dependent))] = -1
    squares = np.abs(np.einsum("ij,ij->j", gaps, cross @ gaps))
    rounding = _SUM_ROUNDING * (scale @ np.abs(gaps)) ** 2
    return not gaps[:-1][~system.whole].any() and bool((squares + rounding < system.lightest / 2).all())
