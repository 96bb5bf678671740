"""What a table's rows of data look like. Titles, headers, comments and notes are told by how they differ."""

from __future__ import annotations

import re
from collections import Counter

from glmr.readers.options import WHITESPACE, Options
from glmr.readers.text.cells import is_value, is_word
from glmr.readers.text.records import Record

# A mark and a blank, except in the name "# of cases".
_PLAIN_COMMENT = re.compile(r"\s*(#+|%%+) (?!of )")
_MOST_TOP_ROWS = 10  # that may be titles, names or units


def usual_width(rows: list[Record]) -> int:
    """The commonest number of cells. Titles and notes have one cell, so it takes more to make that the width."""
    counts = Counter(len(row.cells) for row in reversed(rows))  # In a tie, the lower rows win.
    wide_counts = {width: count for width, count in counts.items() if width > 1}
    if not wide_counts:
        return 1
    has_lone_value = any(len(row.cells) == 1 and row.has_value for row in rows)
    no_width_recurs = max(wide_counts.values()) < 2
    if (has_lone_value or no_width_recurs) and counts[1] > sum(wide_counts.values()):
        return 1
    return max(wide_counts, key=wide_counts.__getitem__)


class RowPattern:
    """The width and the kinds of column of a sample of rows, taken from those well below its top.

    `used_columns` are the positions that have any content, and `numeric_columns` those with more values
    than words. `has_empty_rows` is true if a line of bare separators would be a row of missing values.
    """

    def __init__(self, rows: list[Record], sep: str, options: Options) -> None:
        self.sep = sep
        self.options = options
        rows = _without_comments(rows, options)
        self.width = usual_width(rows)
        regular_rows = [row.cells for row in rows if len(row.cells) == self.width]
        n_top_rows = min(len(regular_rows) // 2, _MOST_TOP_ROWS)
        columns = list(zip(*regular_rows[n_top_rows:], strict=True))
        self.used_columns = [j for j, column in enumerate(columns) if any(column)]
        self.numeric_columns = [j for j, column in enumerate(columns) if _is_numeric(column, sep)]

        # pandas writes a row of missing values as bare commas, and then no integer without a point.
        self.has_integers = any("".join(column).isdigit() for column in columns)
        is_complete = all(self._fills(cells) for cells in regular_rows[1:])
        self.has_empty_rows = sep == "," and not (is_complete and self.has_integers)

    def _fills(self, cells: list[str]) -> bool:
        return all(cells[j] for j in self.used_columns)

    def has_misplaced_word(self, row: Record) -> bool:
        """True if the row has a word in a column where the table has values."""
        return any(is_word(row.cells[j]) for j in self.numeric_columns if j < len(row.cells))

    def is_names(self, row: Record) -> bool:
        """True if the row has words over the table's values, and no value."""
        return self.has_misplaced_word(row) and not row.has_value

    def is_lone_text(self, row: Record) -> bool:
        """True if the row is one piece of text in a wider table."""
        fills_one = row.n_filled == 1 and len(self.used_columns) > 1
        has_one = len(row.cells) == 1 and self.width > 1
        return (fills_one or has_one) and any(map(is_word, row.cells))

    def is_full(self, row: Record) -> bool:
        """True if the row has a cell for every column and no more. A header needs none over row labels."""
        needed = self.used_columns
        if len(needed) > 1 and needed[0] == 0:
            needed = needed[1:]
        used_width = row.used_width
        return used_width <= self.width and all(j < used_width and row.cells[j] for j in needed)

    def has_only_text(self, row: Record) -> bool:
        """True if a program could have written the row as cells of text beside missing numbers."""
        return len(row.cells) == self.width and not any(row.cells[j] for j in self.numeric_columns)

    def is_comment(self, row: Record) -> bool:
        """True if the row starts with # or %, and is not data that merely happen to, such as '#12,3,4'."""
        if not row.may_be_comment(self.options):
            return False
        if len(row.cells) != self.width or _PLAIN_COMMENT.match(row.text):
            return True
        # Between blanks, a sentence can have as many words as the table has columns.
        is_numbered = row.cells[0][1:2].isdigit()
        return self.sep == WHITESPACE and not is_numbered and self.has_misplaced_word(row)


def _without_comments(rows: list[Record], options: Options) -> list[Record]:
    """The rows that are not comments; all of them if that leaves none."""
    kept = [row for row in rows if not row.may_be_comment(options)]
    if len(kept) < 2:  # Every row may start with a label such as #12.
        kept = [row for row in rows if not (row.may_be_comment(options) and _PLAIN_COMMENT.match(row.text))]
    return kept or rows


def _is_numeric(column: tuple[str, ...], sep: str) -> bool:
    """True if the column has more values than words, once trailing comments are cut off."""
    comment = re.compile("(?<=.)#.*" if sep == WHITESPACE else " +#.*")
    cells = [comment.sub("", cell) for cell in column]
    return sum(map(is_value, cells)) > sum(map(is_word, cells))
