"""The design matrix X, held as its ingredients and expanded only a slab of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from math import ceil
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.factors import Factor, crossed, sums_by

SMALL_CELLS = 50_000  # a design of up to this many entries is expanded once and always takes QR
_MAX_NARROW_COLUMNS = 4  # a factor with more columns is cheaper to tabulate than to expand
_MAX_CROSSED_LEVELS = 512  # a table of this many rows still fits in the cache
_SLAB_CELLS = 500_000  # stays in the cache, yet outweighs the cost of each call
_MIN_SLAB_WIDTH = 12  # the vectors of a pass take about as much room as this many columns
_MIN_ROWS_PER_COLUMN = 4  # a shorter slab costs less than merging its square result
_BLAS_THREAD_COLUMNS = 1000  # from here on the p × p algebra is worth BLAS's threads
_SAMPLE_ROWS = 255  # enough for a rough median


class Block(NamedTuple):
    """Some k columns of X: the product of `values`, times `coding[codes]` if there is a factor."""

    columns: Ints  # (k,): where they stand in X
    values: tuple[Floats, ...] = ()  # each (n,); none for a constant 1
    codes: Ints | None = None  # (n,): each row's level
    coding: Floats | None = None  # (n_codes, k)

    def n_codes(self) -> int:
        """The number of the factor's levels; 1 if there is no factor."""
        return 1 if self.coding is None else len(self.coding)

    def product(self, rows: slice | Ints) -> Floats | None:
        """The product of the numeric variables in these rows; None if there are no such variables."""
        if not self.values:
            return None
        result = self.values[0][rows]
        for variable in self.values[1:]:
            result = result * variable[rows]
        return result

    def write(self, rows: slice | Ints, out: Floats) -> None:
        """Write these rows of the block, transposed, into `out`, of shape (k, number of rows)."""
        product = self.product(rows)
        if self.codes is None or self.coding is None:
            out[0] = 1.0 if product is None else product
            return
        if self.n_codes() > out.shape[1]:  # `take` would first copy the whole coding
            out[:] = self.coding[self.codes[rows]].T
        else:
            np.take(self.coding.T, self.codes[rows], axis=1, out=out, mode="clip")
        if product is not None:
            out *= product

    def times(self, rows: slice, coefficients: Floats) -> Floats:
        """This block's part of X[rows] b. For the intercept it is one number, which broadcasts."""
        effect = coefficients[self.columns]
        if self.codes is not None and self.coding is not None:
            effect = (self.coding @ effect).take(self.codes[rows])
        product = self.product(rows)
        if product is None:
            return effect
        return effect * product


class Design:
    """The (n, p) design matrix X, as a sequence of blocks. If there is an intercept it is column 0.

    A pass writes out the `narrow` blocks, and sums the `wide` factors by level. In a `small` design all are narrow.
    """

    def __init__(self, blocks: Sequence[Block], n_rows: int) -> None:
        self.blocks = tuple(blocks)
        self.n_rows = n_rows
        self.n_columns = sum(len(block.columns) for block in blocks)
        self.intercept = any(b.codes is None and not b.values and b.columns[0] == 0 for b in blocks)
        self.small = n_rows * self.n_columns <= SMALL_CELLS
        self.narrow = [block for block in blocks if self.small or len(block.columns) <= _MAX_NARROW_COLUMNS]

    def __reduce__(self) -> tuple[type[Design], tuple[tuple[Block, ...], int]]:
        """Pickle the blocks alone, without what is cached."""
        return Design, (self.blocks, self.n_rows)

    @staticmethod
    def from_matrix(matrix: Floats) -> Design:
        """The design of an ordinary (n, p) matrix. A first column of ones becomes the intercept."""
        blocks = []
        for j, column in enumerate(np.asfortranarray(matrix).T):
            if j == 0 and (column == 1).all():
                blocks.append(Block(np.array([j])))
            else:
                blocks.append(Block(np.array([j]), (column,)))
        return Design(blocks, len(matrix))

    # Subsets

    def select(self, columns: Sequence[int] | Ints) -> Design:
        """The design of these columns, in this order. No row data are copied."""
        new_index = np.full(self.n_columns, -1)
        new_index[np.asarray(columns, dtype=int)] = np.arange(len(columns))
        blocks = []
        for block in self.blocks:
            selected = new_index[block.columns] >= 0
            if not selected.any():
                continue
            coding = block.coding
            if coding is not None and not selected.all():
                count = np.count_nonzero(selected)
                if selected[:count].all():  # as a rule the last ones go, which needs no copy
                    coding = coding[:, :count]
                else:
                    coding = coding.compress(selected, axis=1)
            blocks.append(block._replace(columns=new_index[block.columns][selected], coding=coding))
        return Design(blocks, self.n_rows)

    def take(self, rows: Ints | Mask) -> Design:
        """The design of these rows."""
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows
        # Blocks share their vectors, so each is taken once and stays shared.
        taken_values: dict[int, Floats] = {}
        taken_codes: dict[int, Ints] = {}
        blocks = []
        for block in self.blocks:
            for variable in block.values:
                if id(variable) not in taken_values:
                    taken_values[id(variable)] = variable[indices]
            if block.codes is not None and id(block.codes) not in taken_codes:
                taken_codes[id(block.codes)] = block.codes[indices]
            values = tuple(taken_values[id(variable)] for variable in block.values)
            blocks.append(block._replace(values=values, codes=taken_codes.get(id(block.codes))))
        return Design(blocks, len(indices))

    # Products with a vector

    def times(self, coefficients: Floats) -> Floats:
        """X b, of shape (n,)."""
        if self.small:
            return coefficients @ self._cached_Xt[:-1]
        result = np.zeros(self.n_rows)
        for span in self.spans_for(1):
            for block in self.narrow:
                result[span] += block.times(span, coefficients)
            for factor in self.factors:
                result[span] += factor.times(span, coefficients)
        return result

    def transpose_times(self, vector: Floats) -> Floats:
        """X' v, of shape (p,)."""
        if self.small:
            return self._cached_Xt[:-1] @ vector
        result = np.empty(self.n_columns)
        all_rows = slice(None)
        for block in self.narrow:
            product = block.product(all_rows)
            if block.codes is not None and block.coding is not None:
                weighted = vector if product is None else vector * product
                result[block.columns] = sums_by(block.codes, weighted, len(block.coding)) @ block.coding
            elif product is None:
                result[block.columns] = vector.sum()
            else:
                result[block.columns] = vector @ product
        for factor in self.factors:
            level_sums = sums_by(factor.codes, factor.times_values(all_rows, vector), factor.n_levels)
            result[factor.columns] = factor.to_columns(level_sums)
        return result

    # Writing X out

    def dense(self, rows: Ints | None = None) -> Floats:
        """X, or some of its rows, as an ordinary matrix."""
        if rows is None:
            return self.transposed(slice(None))[:-1].T
        return self._expand(rows, len(rows))[:-1].T

    def slabs(self) -> Iterator[tuple[slice, Floats]]:
        """Each slab's range of rows with X[range], for work that needs them written out."""
        for span in self.spans(expanded=True):
            yield span, self.transposed(span)[:-1].T

    def transposed(self, span: slice, centre: Floats | None = None) -> Floats:
        """A new array (X[span] - centre)', with a spare last row for a response: shape (p + 1, number of rows)."""
        if self.small and centre is not None and centre is self.centre:
            return self._cached_centred_Xt[:, span].copy()
        if self.small:
            Xt = self._cached_Xt[:, span].copy()
        else:
            Xt = self._expand(span, len(range(self.n_rows)[span]))
        if centre is not None:
            Xt[:-1] -= centre[:, None]
        return Xt

    @cached_property
    def _cached_Xt(self) -> Floats:
        return self._expand(slice(None), self.n_rows)

    @cached_property
    def _cached_centred_Xt(self) -> Floats:
        assert self.centre is not None
        Xt = self._cached_Xt.copy()
        Xt[:-1] -= self.centre[:, None]
        return Xt

    def _expand(self, rows: slice | Ints, n_rows: int) -> Floats:
        """X[rows]' above a row of zeros, of shape (p + 1, n_rows)."""
        Xt = np.empty((self.n_columns + 1, n_rows))
        Xt[-1] = 0
        for block in self.blocks:
            first = int(block.columns[0])
            width = len(block.columns)
            if width == 1 or block.columns.tolist() == list(range(first, first + width)):
                block.write(rows, Xt[first : first + width])
            else:  # columns that are not adjacent have no view to write into
                scattered = np.empty((width, n_rows))
                block.write(rows, scattered)
                Xt[block.columns] = scattered
        return Xt

    # Centring

    @property
    def sampled_rows(self) -> slice:
        """A few hundred evenly spread rows."""
        return slice(None, None, max(1, self.n_rows // _SAMPLE_ROWS))

    @cached_property
    def centre(self) -> Floats | None:
        """What to subtract from each column to make it less collinear with the intercept; None without one.

        It is a rough median for a numeric column, and 0 for the others. A median is one of the values, so
        subtracting it from its neighbours is exact.
        """
        numeric = [block for block in self.blocks if block.codes is None and block.values]
        if not (self.intercept and numeric and self.n_rows):
            return None
        sample = np.array([block.product(self.sampled_rows) for block in numeric])
        middle = sample.shape[1] // 2
        sample.partition(middle, axis=1)
        centre = np.zeros(self.n_columns)
        centre[[block.columns[0] for block in numeric]] = sample[:, middle]
        centre[np.isinf(centre)] = 0  # new data may hold the log of 0
        return centre

    # How a pass treats the columns

    @cached_property
    def narrow_columns(self) -> Ints:
        """The indices of the columns that a pass writes out."""
        if not self.narrow:
            return np.empty(0, int)
        return np.concatenate([block.columns for block in self.narrow])

    @cached_property
    def factors(self) -> list[Factor]:
        """The blocks with too many columns to be worth expanding. A small design lists them too, but expands them."""
        return [
            Factor(columns, values, codes, coding)
            for columns, values, codes, coding in self.blocks
            if codes is not None and coding is not None and len(columns) > _MAX_NARROW_COLUMNS
        ]

    @cached_property
    def wide(self) -> list[Factor]:
        """The factors as a pass tabulates them, the absorbed one first."""
        if self.small:
            return []
        others = [factor for factor in self.factors if factor is not self.absorbed]
        with_values = [factor for factor in others if factor.values]
        plain = [factor for factor in others if not factor.values]
        # Every pair of factors needs a table, so the smallest are crossed into one.
        plain.sort(key=attrgetter("n_levels"))
        while len(plain) > 1 and plain[0].n_levels * plain[1].n_levels <= _MAX_CROSSED_LEVELS:
            plain[:2] = [crossed(plain[0], plain[1])]
            plain.sort(key=attrgetter("n_levels"))
        if self.absorbed is None:
            return plain + with_values
        return [self.absorbed, *plain, *with_values]

    @cached_property
    def absorbed(self) -> Factor | None:
        """The widest factor whose columns are indicators of its levels. Its block of X'WX is diagonal."""
        if self.small:
            return None
        candidates = [factor for factor in self.factors if factor.indicated_levels is not None]
        return max(candidates, key=lambda factor: len(factor.columns), default=None)

    @cached_property
    def unabsorbed_columns(self) -> Ints:
        """The indices of the columns other than those of the absorbed factor."""
        columns = np.arange(self.n_columns)
        if self.absorbed is None:
            return columns
        return np.delete(columns, self.absorbed.columns)

    @cached_property
    def unabsorbed(self) -> Design:
        """The design of those columns."""
        return self.select(self.unabsorbed_columns)

    @cached_property
    def integer_columns(self) -> Mask:
        """Which columns are known to hold whole numbers: the intercept, and factors with such a coding."""
        mask = np.zeros(self.n_columns, dtype=bool)
        for block in self.blocks:
            if block.values:
                continue
            if block.coding is None:
                mask[block.columns] = True
            else:
                mask[block.columns] = (block.coding == np.rint(block.coding)).all(axis=0)
        return mask

    # How a pass divides the rows

    def spans(self, expanded: bool = False) -> list[slice]:
        """The row ranges of the slabs. `expanded` slabs hold every column, wide factors too."""
        if self.small:
            return [slice(0, self.n_rows)]
        if expanded:
            return self.spans_for(self.n_columns)
        table_sizes = [factor.n_levels for factor in self.wide]
        for first, second in combinations(self.wide, 2):
            if not first.shares_levels(second):
                table_sizes.append(first.n_levels * second.n_levels)
        return self.spans_for(len(self.narrow_columns), max(table_sizes, default=0))

    def spans_for(self, width: int, table_size: int = 0) -> list[slice]:
        """Even row ranges for slabs of `width` columns, long enough to outweigh merging tables of this size."""
        rows_in_cache = _SLAB_CELLS // max(width + 1, _MIN_SLAB_WIDTH)
        slab_rows = max(rows_in_cache, _MIN_ROWS_PER_COLUMN * width, table_size // _MIN_ROWS_PER_COLUMN)
        n_slabs = max(ceil(self.n_rows / slab_rows), 1)
        return [slice(self.n_rows * i // n_slabs, self.n_rows * (i + 1) // n_slabs) for i in range(n_slabs)]

    @property
    def threads_by_slab(self) -> bool:
        """True if the rows are many and the columns few, so that threads do better on slabs than inside BLAS."""
        return not self.small and len(self.unabsorbed_columns) < _BLAS_THREAD_COLUMNS
