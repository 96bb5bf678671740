"""The pieces of a printout: lines of text and grids of formatted cells, abridged when they are long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

# A grid with more rows or cells than these is abridged to an excerpt: its first and last rows and columns.
_MAX_ROWS = 1000
_MAX_CELLS = 20_000
_EXCERPT_LENGTH = 30
ELLIPSIS = "..."


@dataclass(frozen=True)
class Grid:
    """A table of formatted cells.

    Attributes:
        row_names, column_names: The labels, as text.
        cells: The text of the cells, row by row.
        right: Whether the cells are aligned to the right.
        vector_gap: The spaces between the entries of a named vector, which is a grid of one column.
            None for a table.
        hidden_rows, hidden_columns: How many an excerpt leaves out between its two halves.
        whole: For an excerpt, a function that builds the full grid.
        titles: The names of the row factor and the column factor, in a contingency table.
        centred: Whether the cells are centred, whatever `right` says.
        rule_before: The row above which a horizontal rule is drawn. Such a grid is never abridged.
    """

    row_names: Sequence[str]
    column_names: Sequence[str]
    cells: Sequence[Sequence[str]]
    right: bool = True
    vector_gap: int | None = None
    hidden_rows: int = 0
    hidden_columns: int = 0
    whole: Callable[[], Grid] | None = None
    titles: tuple[str, str] | None = None
    centred: bool = False
    rule_before: int | None = None

    def take(self, rows: Sequence[int], columns: Sequence[int]) -> Grid:
        """Return the part of the grid at these positions."""
        return replace(
            self,
            row_names=[self.row_names[i] for i in rows],
            column_names=[self.column_names[j] for j in columns],
            cells=[[self.cells[i][j] for j in columns] for i in rows],
        )

    def omission(self) -> str:
        """Return the line that says what an excerpt leaves out; empty if nothing is."""
        parts = []
        if self.hidden_rows and self.vector_gap is None:
            parts.append(_counted(self.hidden_rows, "row", "rows"))
        elif self.hidden_rows:
            parts.append(_counted(self.hidden_rows, "entry", "entries"))
        if self.hidden_columns:
            parts.append(_counted(self.hidden_columns, "column", "columns"))
        if not parts:
            return ""
        return f"[ {' and '.join(parts)} left out ]"


def _counted(count: int, singular: str, plural: str) -> str:
    noun = plural if count > 1 else singular
    return f"{count:,} {noun}"


Block: TypeAlias = str | Grid
GridBuilder: TypeAlias = Callable[[Sequence[int], Sequence[int]], Grid]


def grid_or_excerpt(n_rows: int, n_columns: int, build: GridBuilder) -> Grid:
    """Return the grid that `build` makes from row and column positions; if it is huge, only its ends.

    The cells that an excerpt hides are never formatted, so a million rows print at once.
    """
    if n_rows <= _MAX_ROWS and n_rows * n_columns <= _MAX_CELLS:
        return build(range(n_rows), range(n_columns))
    rows = _shown_positions(n_rows, _EXCERPT_LENGTH)
    columns = _shown_positions(n_columns, _EXCERPT_LENGTH)
    return replace(
        build(rows, columns),
        hidden_rows=n_rows - len(rows),
        hidden_columns=n_columns - len(columns),
        whole=lambda: build(range(n_rows), range(n_columns)),
    )


def abridged(grid: Grid, limit: int) -> Grid:
    """Return the grid with only the ends of its rows, or of its columns, where there are more than `limit`."""
    if grid.rule_before is not None:
        return grid
    n_rows = len(grid.row_names)
    n_columns = len(grid.column_names)
    rows = _shown_positions(n_rows, limit)
    columns = _shown_positions(n_columns, limit)
    return replace(
        grid.take(rows, columns),
        hidden_rows=grid.hidden_rows + n_rows - len(rows),
        hidden_columns=grid.hidden_columns + n_columns - len(columns),
    )


def _shown_positions(length: int, limit: int) -> Sequence[int]:
    """Return all the positions if there are at most `limit`, and otherwise the first and last few."""
    if length <= max(limit, _EXCERPT_LENGTH):
        return range(length)
    half = _EXCERPT_LENGTH // 2
    return [*range(half), *range(length - half, length)]


def with_ellipses(grid: Grid) -> Grid:
    """Return the grid with a row or column of dots where some are hidden."""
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
