"""Rows in groups: which group each row is in, and the sums of a design over each group."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Design

_DENSE_CELLS = 32_768  # a table of groups by levels up to this size stays in the cache


def combinations(codes: Iterable[Ints], n_rows: int) -> tuple[Ints, Ints]:
    """Each row's group, and one row from each group. A group is a combination of codes that occurs.

    The groups are numbered from 0, with the first of `codes` varying slowest.
    """
    groups: Ints = np.zeros(n_rows, dtype=np.int64)
    for variable in codes:
        n_codes = int(variable.max(initial=0)) + 1
        # Numbering them afresh at each step keeps the products from overflowing.
        groups = pd.factorize(groups * n_codes + variable, sort=True)[0]
    example_rows = np.empty(groups.max(initial=-1) + 1, dtype=int)
    example_rows[groups] = np.arange(n_rows)
    return groups, example_rows


def group_sums(design: Design, multipliers: Floats, groups: Ints, n_groups: int) -> Floats:
    """The sum over each group of the design's rows times their multipliers, with shape (groups, columns).

    A factor is tabulated from its codes, and never written out.
    """
    sums = np.empty((design.n_columns, n_groups)).T
    for block in design.blocks:
        product = block.product(slice(None))
        values = multipliers if product is None else multipliers * product
        if block.codes is None or block.coding is None:
            sums[:, block.columns[0]] = np.bincount(groups, values, n_groups)
        else:
            sums[:, block.columns] = _factor_sums(values, groups, n_groups, block.codes, block.coding)
    return sums


def _factor_sums(values: Floats, groups: Ints, n_groups: int, codes: Ints, coding: Floats) -> Floats:
    """The table of sums by group and level, times the factor's coding."""
    n_cells = n_groups * len(coding)
    if n_cells <= _DENSE_CELLS:
        table = np.bincount(groups * len(coding) + codes, values, n_cells)
        return table.reshape(n_groups, -1) @ coding
    from scipy.sparse import coo_array

    return np.asarray(coo_array((values, (groups, codes)), (n_groups, len(coding))) @ coding)
