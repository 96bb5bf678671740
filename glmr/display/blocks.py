"""The pieces of a printout: lines of text and grids of formatted cells, abridged when they are long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

_MOST_ROWS = 1000
_MOST_CELLS = 20_000
_EXCERPT = 30
ELLIPSIS = "..."


@dataclass(frozen=True)
class Grid:
    """A table of formatted cells, given row by row.

    A named vector is a grid of one column with a `vector_gap`, the spaces between its entries.
    An excerpt counts what is hidden between its two halves, and `whole` builds the full grid.
    """

    row_names: Sequence[str]
    column_names: Sequence[str]
    cells: Sequence[Sequence[str]]
    right: bool = True
    vector_gap: int | None = None
    hidden_rows: int = 0
    hidden_columns: int = 0
    whole: Callable[[], Grid] | None = None
    titles: tuple[str, str] | None = None  # of the rows and of the columns, in a contingency table
    centred: bool = False
    rule_before: int | None = None  # a row; such a grid is never abridged

    def take(self, rows: Sequence[int], columns: Sequence[int]) -> Grid:
        """The part at these positions."""
        return replace(
            self,
            row_names=[self.row_names[i] for i in rows],
            column_names=[self.column_names[j] for j in columns],
            cells=[[self.cells[i][j] for j in columns] for i in rows],
        )

    def omission(self) -> str:
        """The line that says what an excerpt leaves out; empty if nothing is."""
        units = ("row", "rows") if self.vector_gap is None else ("entry", "entries")
        counts = [(self.hidden_rows, units), (self.hidden_columns, ("column", "columns"))]
        parts = [f"{count:,} {unit[count > 1]}" for count, unit in counts if count]
        return f"[ {' and '.join(parts)} left out ]" if parts else ""


Block: TypeAlias = str | Grid
Builder: TypeAlias = Callable[[Sequence[int], Sequence[int]], Grid]


def bounded(n_rows: int, n_columns: int, build: Builder) -> Grid:
    """The grid that `build` makes from row and column positions; if it is huge, only its ends."""
    if n_rows <= _MOST_ROWS and n_rows * n_columns <= _MOST_CELLS:
        return build(range(n_rows), range(n_columns))
    rows, columns = _ends(n_rows, _EXCERPT), _ends(n_columns, _EXCERPT)
    return replace(
        build(rows, columns),
        hidden_rows=n_rows - len(rows),
        hidden_columns=n_columns - len(columns),
        whole=lambda: build(range(n_rows), range(n_columns)),
    )


def shortened(grid: Grid, most: int) -> Grid:
    """The ends of a grid that has more than `most` rows or columns."""
    if grid.rule_before is not None:
        return grid
    n_rows, n_columns = len(grid.row_names), len(grid.column_names)
    rows, columns = (_ends(n, _EXCERPT if n > most else n) for n in (n_rows, n_columns))
    return replace(
        grid.take(rows, columns),
        hidden_rows=grid.hidden_rows + n_rows - len(rows),
        hidden_columns=grid.hidden_columns + n_columns - len(columns),
    )


def _ends(length: int, count: int) -> Sequence[int]:
    return range(length) if length <= count else [*range(count // 2), *range(length - count // 2, length)]


def with_ellipses(grid: Grid) -> Grid:
    """The grid with a row or column of dots where some are hidden."""
    rows = [["", *grid.column_names]]
    rows += [[name, *cells] for name, cells in zip(grid.row_names, grid.cells, strict=True)]
    if grid.hidden_rows:
        rows.insert(1 + len(grid.row_names) // 2, [ELLIPSIS] * len(rows[0]))
    if grid.hidden_columns:
        for row in rows:
            row.insert(1 + len(grid.column_names) // 2, ELLIPSIS)
    header, *body = rows
    return replace(
        grid, row_names=[row[0] for row in body], column_names=header[1:], cells=[row[1:] for row in body]
    )
