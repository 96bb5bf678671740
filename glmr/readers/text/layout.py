"""Work out from a text table's first lines where its data start, and what its columns are called."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from glmr.errors import GlmrError, describe, warn
from glmr.readers.options import WHITESPACE, Options, check_columns, label_column
from glmr.readers.text.cells import possible_marks
from glmr.readers.text.header import find_header
from glmr.readers.text.records import Record
from glmr.readers.text.row_pattern import RowPattern
from glmr.readers.text.separator import ONE_COLUMN, find_separator, first_rows

_SAMPLE_SIZE = 500  # rows
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # a first line that Excel obeys


@dataclass(frozen=True)
class Layout:
    """How the lines of a file make a table. Positions count from 0, and lines from 1."""

    pattern: RowPattern
    first_line: int  # of the data
    width: int  # cells in a regular line, empty trailing ones included
    columns: dict[str, int]  # each column's position
    label_position: int | None  # that of the row labels
    header: Record | None
    by_write_csv2: bool  # which quotes names but no numbers, and never groups thousands


def find_layout(head: str, options: Options, file: str) -> Layout:
    """The layout of the file that starts with `head`, from which the skipped lines are gone."""
    line = (options.skip or 0) + 1
    sep = options.sep
    declared = _DECLARED_SEPARATOR.match(head)
    if declared:
        head = head[declared.end() :]
        line += 1
        sep = sep or declared[1]
    sep = sep or find_separator(head, options, line, file)

    sample = first_rows(head, sep, options, line, _SAMPLE_SIZE)
    if not sample:
        after = f" after the {options.skip} lines that skip passes over" if options.skip else ""
        raise GlmrError(f"{file} has no table{after}: it is empty, or opens a quote that is never closed.")
    pattern = _row_pattern(sample, sep, options)
    rows = [row for row in sample if not _is_typed_rule(row, pattern)] or sample
    header, body = find_header(rows, pattern, file)
    if header:
        first_line = _line_under(header, sample, rows, pattern, file)
    else:
        first_line = body[0].line

    body = [row for row in body if len(row.cells) == pattern.width or not pattern.is_comment(row)] or rows
    names, label_position = _name_columns(header, body[: options.nrows], pattern, file)
    columns = {name: j for j, name in enumerate(names) if name and j != label_position}
    check_columns("col_classes", options.col_classes, list(columns), file)
    width = max(len(names), pattern.width)
    return Layout(pattern, first_line, width, columns, label_position, header, _is_by_write_csv2(head, sep))


def _row_pattern(sample: list[Record], sep: str, options: Options) -> RowPattern:
    """The pattern of the sample's rows, less rules and whatever lies beyond a range that the user gave."""
    rows = [row for row in sample if not row.is_rule] or sample
    if options.nrows and options.skip is not None:
        rows = rows[: options.nrows + 1]
    return RowPattern(rows, sep, options)


def _is_typed_rule(row: Record, pattern: RowPattern) -> bool:
    """True for a line of dashes that is no data.

    Unless blanks or bars separate the cells, dashes that stand only in columns of text may be values.
    """
    return row.is_rule and (pattern.sep in " |" or not pattern.has_only_text(row))


def _line_under(
    header: Record, sample: list[Record], rows: list[Record], pattern: RowPattern, file: str
) -> int:
    """The line in which the data start: the one after the header, unless that is a rule not kept in `rows`."""
    line = header.next_line
    rule = next((row for row in sample if row.line == line and row.is_rule), None)
    if rule is None:
        return line
    if rule in rows:
        outcome = "read as data. If it is a rule, delete it"
    else:
        outcome = "left out as a rule"
        line += 1
    if len(rule.cells) == pattern.width and not pattern.has_misplaced_word(rule):
        warn(f"{rule.described(file)} was {outcome}. If it is data, put its cells in quotes.")
    return line


def _is_by_write_csv2(head: str, sep: str) -> bool:
    """True if the file has semicolons or one column, starts with a quote, and quotes no decimal number."""
    return sep in (";", ONE_COLUMN) and head.startswith('"') and not re.search(r'"[-\d]+,\d+"', head)


def _name_columns(
    header: Record | None, body: list[Record], pattern: RowPattern, file: str
) -> tuple[list[str], int | None]:
    """A name for each position ('' for an empty margin), and the position of the row labels."""
    options = pattern.options
    used = _used_positions(body, pattern)
    width = max(used) + 1
    names = []
    label_position = None
    if header:
        names = [" ".join(cell.split()) for cell in header.cells]
        if len(names) < width and (len(body[0].cells) > len(names) or options.row_names):
            _check_short_header(header, body, pattern, file, width)
            names.insert(0, "")
        # pandas calls the labels "Unnamed: 0" when it reads its own file without index_col.
        first_is_unnamed = names[0] in ("", "Unnamed: 0") and 0 in used
        has_other_columns = len(used) > 1 or any(names[1:])
        if first_is_unnamed and has_other_columns and options.row_names is None:
            label_position = 0

    names += [""] * (width - len(names))
    for j in used:
        names[j] = names[j] or f"V{j + 1}"
    if options.col_names is not None:
        names = _renamed(names, label_position, options.col_names)
    if options.row_names:
        label_position = label_column(options.row_names, names, file)
    origin = header.described(file) if header and not options.col_names else "col_names"
    _check_distinct(names, label_position, origin)
    return names, label_position


def _used_positions(body: list[Record], pattern: RowPattern) -> set[int]:
    """The positions at which some regular row has content."""
    if pattern.options.fill:
        width = max(len(row.cells) for row in body)
        regular_rows = body
    else:
        width = pattern.width
        regular_rows = [row for row in body if len(row.cells) == width] or body[:1]
    used: set[int] = set()
    for row in regular_rows:
        used.update(j for j, cell in enumerate(row.cells) if cell)
    if pattern.sep in (WHITESPACE, "\t") and body[0].text.endswith('""\n'):  # write.table's empty text
        used.add(width - 1)
    return used


def _check_distinct(names: list[str], label_position: int | None, origin: str) -> None:
    """Raise if two columns have the same name. `origin` says where the names come from."""
    counts = Counter(name for j, name in enumerate(names) if name and j != label_position)
    for name, count in counts.items():
        if count > 1:
            positions = " and ".join(str(j + 1) for j, other in enumerate(names) if other == name)
            raise GlmrError(
                f"{origin} gives the same name, {name!r}, to columns {positions}. "
                "Rename one, or pass col_names=[...] with a different name for each column."
            )


def _check_short_header(
    header: Record, body: list[Record], pattern: RowPattern, file: str, width: int
) -> None:
    """Raise unless a header with too few names is R's sign of row labels."""
    n_names = len(header.cells)
    ends_with_name = header.cells[-1] or header.text.endswith('""\n')
    if n_names == width - 1 and ends_with_name:
        if pattern.options.row_names is not None or _starts_with_labels(body, n_names, pattern.sep):
            return
        advice = "If the first cell is a row label, pass row_names=1. Otherwise mend"
    else:
        advice = "Mend"
    noun = "names" if n_names > 1 else "name"
    raise GlmrError(
        f"{header.described(file)} has {n_names} {noun}, but line {body[0].line} "
        f"({describe(body[0].text.strip())}) has {len(body[0].cells)} cells. {advice} the header, "
        f"check sep, or pass skip={header.line} if that line is a title."
    )


def _starts_with_labels(body: list[Record], n_names: int, sep: str) -> bool:
    """True if the rows' first cells are surely labels."""
    labels = [row.cells[0] for row in body]
    if len(set(labels)) < len(labels):
        return False
    if body[0].text.startswith('"'):
        return True
    if not all(map(possible_marks, labels)):
        return n_names > 1  # A single name may be a title.
    # Bare numbers are more likely a variable; and with commas, 1,2,5 may be x = 1 and y = 2,5.
    counting = [str(number) for number in range(len(labels) + 1)]
    return sep != "," and labels in (counting[:-1], counting[1:])


def _renamed(names: list[str], label_position: int | None, col_names: tuple[str, ...]) -> list[str]:
    """The names with the user's in their place. Those may or may not cover the row labels and empty margins."""
    positions = [j for j, name in enumerate(names) if name]
    if label_position is not None and len(col_names) == len(positions) - 1:
        positions.remove(label_position)
    if len(col_names) >= len(names) and len(col_names) != len(positions):
        positions = list(range(len(names)))
    if len(col_names) != len(positions) or not all(col_names):
        n_given = len(col_names) - col_names.count("")
        raise GlmrError(f"col_names must have {len(positions)} names, one for each column; got {n_given}.")
    new_names = dict(zip(positions, col_names, strict=True))
    return [new_names.get(j, name) for j, name in enumerate(names)]
