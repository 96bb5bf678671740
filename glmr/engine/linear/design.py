"""The design matrix X, held as its ingredients and expanded only a slab of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.factors import Factor, crossed, sums_by

SMALL_CELLS = 50_000  # a design of up to this many entries is expanded once and always takes QR
_NARROW_COLUMNS = 4  # a factor with more columns is cheaper to tabulate than to expand
_MOST_CROSSED_CODES = 512  # a table of this many lines still fits in the cache
_SLAB_CELLS = 500_000  # stays in the cache, yet outweighs the cost of each call
_ROW_CELLS = 12  # the vectors of a pass take about as much room as this many columns
_ROWS_PER_COLUMN = 4  # a shorter slab costs less than merging its square result
_SLIM_COLUMNS = 1000  # from here on the p × p algebra is worth BLAS's threads
_CENTRE_SAMPLE = 255  # enough for a rough median


class Block(NamedTuple):
    """Some columns of X: the product of `values`, times each row's line of `coding` if there is a factor."""

    columns: Ints  # where they stand in X
    values: tuple[Floats, ...] = ()  # none for a constant 1
    codes: Ints | None = None
    coding: Floats | None = None  # one line for each code, one column for each of `columns`

    def n_codes(self) -> int:
        return 1 if self.coding is None else len(self.coding)

    def product(self, rows: slice | Ints) -> Floats | None:
        result = None
        for factor in self.values:
            result = factor[rows] if result is None else result * factor[rows]
        return result

    def write(self, rows: slice | Ints, out: Floats) -> None:
        """Expand these rows into `out`, which has one line for each column."""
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
        """This block's part of X[rows] b."""
        effect, product = coefficients[self.columns], self.product(rows)
        if self.codes is not None and self.coding is not None:
            effect = (self.coding @ effect).take(self.codes[rows])
        return effect if product is None else effect * product


class Design:
    """X as a sequence of blocks. If there is an intercept it is column 0."""

    def __init__(self, blocks: Sequence[Block], n_rows: int) -> None:
        self.blocks = tuple(blocks)
        self.n_rows = n_rows
        self.n_columns = sum(len(block.columns) for block in blocks)
        self.intercept = any(b.codes is None and not b.values and b.columns[0] == 0 for b in blocks)
        self.small = n_rows * self.n_columns <= SMALL_CELLS
        self.narrow = [b for b in blocks if self.small or len(b.columns) <= _NARROW_COLUMNS]

    def __reduce__(self) -> tuple[type[Design], tuple[tuple[Block, ...], int]]:
        return Design, (self.blocks, self.n_rows)

    @cached_property
    def factors(self) -> list[Factor]:
        """The blocks with too many columns to be worth expanding, unless the design is small."""
        return [
            Factor(columns, values, codes, coding)
            for columns, values, codes, coding in self.blocks
            if codes is not None and coding is not None and len(columns) > _NARROW_COLUMNS
        ]

    @cached_property
    def absorbed(self) -> Factor | None:
        """The widest factor whose columns are indicators of its levels. Its block of X'WX is diagonal."""
        candidates = [] if self.small else [factor for factor in self.factors if factor.marks is not None]
        return max(candidates, key=lambda factor: len(factor.columns), default=None)

    @cached_property
    def unabsorbed(self) -> Ints:
        """The columns other than those of the absorbed factor."""
        columns = np.arange(self.n_columns)
        return columns if self.absorbed is None else np.delete(columns, self.absorbed.columns)

    @cached_property
    def rest(self) -> Design:
        """The design of the unabsorbed columns."""
        return self.select(self.unabsorbed)

    @cached_property
    def wide(self) -> list[Factor]:
        """The factors as a pass tabulates them, the absorbed one first. Crossing small ones means fewer tables."""
        if self.small:
            return []
        others = [factor for factor in self.factors if factor is not self.absorbed]
        plain = sorted((factor for factor in others if not factor.values), key=len)
        while len(plain) > 1 and len(plain[0]) * len(plain[1]) <= _MOST_CROSSED_CODES:
            plain = sorted([crossed(*plain[:2]), *plain[2:]], key=len)
        first = [] if self.absorbed is None else [self.absorbed]
        return first + plain + [factor for factor in others if factor.values]

    @staticmethod
    def from_matrix(matrix: Floats) -> Design:
        columns = np.asfortranarray(matrix).T
        constant = len(columns) > 0 and bool((columns[0] == 1).all())
        return Design(
            [Block(np.array([j]), () if constant and j == 0 else (x,)) for j, x in enumerate(columns)],
            len(matrix),
        )

    def select(self, columns: Sequence[int] | Ints) -> Design:
        """The design of these columns, in this order. No row data are copied."""
        position = np.full(self.n_columns, -1)
        position[np.asarray(columns, dtype=int)] = np.arange(len(columns))
        blocks = []
        for block in self.blocks:
            kept = position[block.columns] >= 0
            if kept.any():
                coding = block.coding
                if coding is not None and not kept.all():  # as a rule the last ones go, which needs no copy
                    count = np.count_nonzero(kept)
                    coding = coding[:, :count] if kept[:count].all() else coding.compress(kept, axis=1)
                blocks.append(block._replace(columns=position[block.columns][kept], coding=coding))
        return Design(blocks, self.n_rows)

    def take(self, rows: Ints | Mask) -> Design:
        """The design of these rows."""
        chosen = np.flatnonzero(rows) if rows.dtype == bool else rows
        # Blocks share their vectors, so each is taken once.
        values = {id(vector): vector for block in self.blocks for vector in block.values}
        codes = {id(block.codes): block.codes for block in self.blocks if block.codes is not None}
        values = {key: vector[chosen] for key, vector in values.items()}
        codes = {key: vector[chosen] for key, vector in codes.items()}
        blocks = [
            block._replace(
                values=tuple(values[id(v)] for v in block.values), codes=codes.get(id(block.codes))
            )
            for block in self.blocks
        ]
        return Design(blocks, len(chosen))

    def spans(self, expanded: bool = False) -> list[slice]:
        """The row ranges of the slabs. `expanded` slabs hold every column, wide factors too."""
        if self.small:
            return [slice(0, self.n_rows)]
        if expanded:
            return self.spans_for(self.n_columns)
        pairs = (len(a) * len(b) for a, b in combinations(self.wide, 2) if not a.shares_levels(b))
        return self.spans_for(len(self.narrow_columns), max([0, *map(len, self.wide), *pairs]))

    def spans_for(self, width: int, table: int = 0) -> list[slice]:
        """Even ranges for slabs of this many columns, long enough to outweigh a table of this many lines."""
        most = max(
            _SLAB_CELLS // max(width + 1, _ROW_CELLS), _ROWS_PER_COLUMN * width, table // _ROWS_PER_COLUMN
        )
        count = max(-(-self.n_rows // most), 1)
        return [slice(self.n_rows * i // count, self.n_rows * (i + 1) // count) for i in range(count)]

    @property
    def slim(self) -> bool:
        """Whether the rows are many and the columns few, so that threads do better on slabs than inside BLAS."""
        return not self.small and len(self.unabsorbed) < _SLIM_COLUMNS

    @cached_property
    def whole_columns(self) -> Mask:
        """The columns known to hold whole numbers: the intercept, and factors with such a coding."""
        mask = np.zeros(self.n_columns, dtype=bool)
        for columns, values, _, coding in self.blocks:
            mask[columns] = not values and (coding is None or (coding == np.rint(coding)).all(axis=0))
        return mask

    @cached_property
    def narrow_columns(self) -> Ints:
        return np.concatenate([block.columns for block in self.narrow] or [np.empty(0, int)])

    @cached_property
    def _expanded(self) -> Floats:
        return self._expand(slice(None), self.n_rows)

    @cached_property
    def _centred(self) -> Floats:
        assert self.centre is not None
        lines = self._expanded.copy()
        lines[:-1] -= self.centre[:, None]
        return lines

    def _expand(self, rows: slice | Ints, count: int) -> Floats:
        lines = np.empty((self.n_columns + 1, count))
        lines[-1] = 0
        for block in self.blocks:
            first, width = int(block.columns[0]), len(block.columns)
            if width == 1 or block.columns.tolist() == list(range(first, first + width)):
                block.write(rows, lines[first : first + width])
            else:
                block.write(rows, scattered := np.empty((width, count)))
                lines[block.columns] = scattered
        return lines

    def lines(self, span: slice, centre: Floats | None = None) -> Floats:
        """A fresh X[span]' - centre, with a spare last line for a response."""
        if self.small and centre is not None and centre is self.centre:
            return self._centred[:, span].copy()
        if self.small:
            lines = self._expanded[:, span].copy()
        else:
            lines = self._expand(span, len(range(*span.indices(self.n_rows))))
        if centre is not None:
            lines[:-1] -= centre[:, None]
        return lines

    def dense(self, rows: Ints | None = None) -> Floats:
        """X, or some of its rows, as an ordinary matrix."""
        return (self.lines(slice(None)) if rows is None else self._expand(rows, len(rows)))[:-1].T

    def slabs(self) -> Iterator[tuple[slice, Floats]]:
        """Each row range with its rows of X, for work that needs them written out."""
        for span in self.spans(expanded=True):
            yield span, self.lines(span)[:-1].T

    @property
    def sampled_rows(self) -> slice:
        """A few hundred evenly spread rows."""
        return slice(None, None, max(1, self.n_rows // _CENTRE_SAMPLE))

    @cached_property
    def centre(self) -> Floats | None:
        """What to subtract from each column to make it less like the intercept; None without one.

        A median is one of the values, so subtracting it from its neighbours is exact.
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

    def times(self, coefficients: Floats) -> Floats:
        """X b."""
        if self.small:
            return coefficients @ self._expanded[:-1]
        result = np.zeros(self.n_rows)
        for span in self.spans_for(1):
            for block in self.narrow:
                result[span] += block.times(span, coefficients)
            for factor in self.factors:
                result[span] += factor.times(span, coefficients)
        return result

    def transpose_times(self, vector: Floats) -> Floats:
        """X' v."""
        if self.small:
            return self._expanded[:-1] @ vector
        result, every = np.empty(self.n_columns), slice(None)
        for block in self.narrow:
            product = block.product(every)
            if block.codes is None or block.coding is None:
                result[block.columns] = vector.sum() if product is None else vector @ product
            else:
                weighted = vector if product is None else vector * product
                result[block.columns] = sums_by(block.codes, weighted, len(block.coding)) @ block.coding
        for factor in self.factors:
            sums = sums_by(factor.codes, factor.scaled(every, vector), len(factor))
            result[factor.columns] = factor.to_columns(sums)
        return result
