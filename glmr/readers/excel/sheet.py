"""Turn a sheet of an .xlsx workbook into text, so that it is read by the same rules as any table."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter, defaultdict
from dataclasses import replace

from glmr.errors import GlmrError, check_count, did_you_mean, listing, warn
from glmr.readers.excel.dates import Moment, moment_text, precision_of
from glmr.readers.excel.workbook import ERROR, Cells, Sheet, Value, Workbook, cell_name
from glmr.readers.failures import check_size, reading_as
from glmr.readers.options import Options
from glmr.readers.sources import Source
from glmr.readers.text.cells import possible_marks, to_number, trimmed
from glmr.readers.text.table import TextTable

_WIDEST_GAP = 50  # empty columns; more of them are closed up, since each costs time in every row
_RECALCULATE = "Open the workbook in a spreadsheet program, recalculate and save it"


def open_sheet(source: Source, options: Options) -> TextTable:
    """The table in one sheet. Its line numbers are those of the sheet's rows."""
    options.refuse(["sep", "encoding", "quote", "name"], f"{source.name}, which is a workbook")
    with reading_as("Excel", source.name):
        sheet = _choose_sheet(Workbook(source), options.sheet)
    _check_formulas(sheet, source.name)
    cells = _without_wide_gaps(sheet.cells, source.name)
    dec = options.dec or "."
    options = replace(options, sep="\t")
    if options.na_strings is not None and any(ERROR in row.values() for row in cells.values()):
        options = replace(options, na_strings=(*options.na_strings, ERROR))
    table = TextTable(Source(source.name, _as_lines(cells, dec, source.name)), options)

    # Columns of codes must stay text. Which they are can be told only now that the header is known.
    body = [row for number, row in cells.items() if number >= table.layout.first_line]
    col_classes = dict(options.col_classes)
    for name, position in table.layout.columns.items():
        distinct = {row.get(position + 1, "") for row in body}
        if _are_codes(distinct, dec):
            col_classes.setdefault(name, "character")
    table.layout.pattern.options = replace(options, col_classes=col_classes)
    return table


def _choose_sheet(book: Workbook, choice: str | int | None) -> Sheet:
    """The sheet that was asked for, or else the first visible one that has a table."""
    titles = list(book.parts)
    if not titles:
        raise GlmrError(f"{book.file} has no sheet of cells.")
    if isinstance(choice, int):
        choice = titles[check_count("sheet", choice, 1, len(titles)) - 1]
    if choice is not None:
        if choice not in titles:
            hint = f"{did_you_mean(choice, titles)} It has {listing(titles)}."
            raise GlmrError(f"{book.file} has no sheet {choice!r}.{hint}")
        return book.read(choice)
    sheets = {title: book.read(title) for title in book.visible or titles[:1]}
    with_rows = [title for title, sheet in sheets.items() if len(sheet.cells) > 1]
    tables = [title for title in with_rows if max(map(len, sheets[title].cells.values())) > 1]
    tables = tables or with_rows  # A single column counts only if no sheet has more.
    if len(tables) > 1:
        found = listing(map(repr, tables))
        warn(f"{book.file} has tables in the sheets {found}. The first was read; pass sheet to choose.")
    candidates = tables or list(sheets)
    return sheets[candidates[0]]


def _check_formulas(sheet: Sheet, file: str) -> None:
    """Raise or warn if the formulas' results were never computed."""
    if sheet.formula_without_result:
        raise GlmrError(
            f"Cell {sheet.formula_without_result} of {file} has a formula but no value. {_RECALCULATE}."
        )
    if sheet.placeholder_formula:
        warn(
            f"Every formula in {file}, such as that in cell {sheet.placeholder_formula}, has the stored result 0, "
            f"which scripts write in place of a result. {_RECALCULATE}."
        )


def _without_wide_gaps(cells: Cells, file: str) -> Cells:
    """The cells with wide gaps between columns narrowed. One that is alone in a column beyond a gap is left out."""
    counts: Counter[int] = Counter()
    for row in cells.values():
        counts.update(row.keys())
    new_columns: dict[int, int] = {}  # by old column
    last_old = 0  # the last column that was kept
    last_new = 0
    has_table = False
    for column in sorted(counts):
        gap = column - last_old
        if has_table and gap > _WIDEST_GAP and counts[column] == 1:
            continue
        last_old = column
        last_new += min(gap, _WIDEST_GAP)
        new_columns[column] = last_new
        has_table = has_table or counts[column] > 1
    if len(new_columns) == len(counts) and last_new == last_old:
        return cells

    moved: Cells = {}
    strays = []
    for number, row in cells.items():
        for column, value in row.items():
            if column in new_columns:
                moved.setdefault(number, {})[new_columns[column]] = value
            else:
                strays.append(cell_name(number, column))
    if strays:
        warn(
            f"In {file}, what stands far to the right of the table was left out: {listing(strays)}. "
            "Delete it, or move it into a column of the table."
        )
    return moved


def _as_lines(cells: Cells, dec: str, file: str) -> bytes:
    """The sheet as UTF-8 text, with a line for each row and tabs between the cells."""
    width = max((max(row) for row in cells.values()), default=0)
    check_size(width * len(cells), file, "Delete the cells that lie outside the table.")
    moments: dict[int, list[Moment]] = defaultdict(list)
    for row in cells.values():
        for column, value in row.items():
            if isinstance(value, Moment):
                moments[column].append(value)
    precisions = {column: precision_of(values) for column, values in moments.items()}

    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    last_number = 0
    for number in sorted(cells):
        line = [""] * width
        for column, value in cells[number].items():
            line[column - 1] = _as_text(value, dec, precisions.get(column, ""))
        text.write("\n" * (number - last_number - 1))
        writer.writerow(line)
        last_number = number
    return text.getvalue().encode("utf-8-sig")


def _as_text(value: Value, dec: str, precision: str) -> str:
    """A cell as a text file would have it. `precision` is that of its column's dates and times."""
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, Moment):
        return moment_text(value, precision)
    text = repr(value)
    if "." in text and len(possible_marks(text)) == 2:
        text += "0"  # which shows that 1.234 is not a thousand and more
    return text.replace(".", dec)


def _are_codes(column: set[Value], dec: str) -> bool:
    """True if cells typed as text would suffer as numbers: 007 would lose its zeros, and 1.10 become 1.1."""
    texts = {trimmed(cell) for cell in column if isinstance(cell, str)}
    if any(re.fullmatch(r"0\d+", text) for text in texts):
        return True
    numbers = set()
    for text in texts:
        number = to_number(text, dec)
        if number is None:
            continue
        has_trailing_zero = dec in text and text.endswith("0")
        if number in numbers or (has_trailing_zero and number in column):
            return True
        numbers.add(number)
    return False
