"""Rows in groups: which group each row is in, and the sums of a design over each group."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Design

_DENSE_CELLS = 32_768  # a table of groups by levels up to this size stays in the cache


def combinations(codes: Iterable[Ints], count: int) -> tuple[Ints, Ints]:
    """Number the combinations of codes that occur, the first varying slowest. Also gives a row of each."""
    key: Ints = np.zeros(count, dtype=np.int64)
    for own in codes:
        key = pd.factorize(key * (int(own.max(initial=0)) + 1) + own, sort=True)[0]
    examples = np.empty(key.max(initial=-1) + 1, dtype=int)
    examples[key] = np.arange(count)
    return key, examples


def group_sums(design: Design, multipliers: Floats, groups: Ints, count: int) -> Floats:
    """Groups by columns. A factor is tabulated from its codes, and never written out."""
    sums = np.empty((design.n_columns, count)).T
    for block in design.blocks:
        product = block.product(slice(None))
        values = multipliers if product is None else multipliers * product
        if block.codes is None or block.coding is None:
            sums[:, block.columns[0]] = np.bincount(groups, values, count)
        else:
            sums[:, block.columns] = _factor_sums(values, groups, count, block.codes, block.coding)
    return sums


def _factor_sums(values: Floats, groups: Ints, count: int, codes: Ints, coding: Floats) -> Floats:
    if (cells := count * len(coding)) <= _DENSE_CELLS:
        return np.bincount(groups * len(coding) + codes, values, cells).reshape(count, -1) @ coding
    from scipy.sparse import coo_array

    return np.asarray(coo_array((values, (groups, codes)), (count, len(coding))) @ coding)
