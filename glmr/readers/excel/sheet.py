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
    cells = _closed_up(sheet.cells, source.name)
    dec = options.dec or "."
    options = replace(options, sep="\t")
    if options.na_strings is not None and any(ERROR in row.values() for row in cells.values()):
        options = replace(options, na_strings=(*options.na_strings, ERROR))
    table = TextTable(Source(source.name, _as_lines(cells, dec, source.name)), options)

    body = [row for number, row in cells.items() if number >= table.layout.first_line]
    columns = {name: {row.get(j + 1, "") for row in body} for name, j in table.layout.columns.items()}
    codes = {name: "character" for name in columns if _are_codes(columns[name], dec)}
    table.layout.pattern.options = replace(options, col_classes={**codes, **options.col_classes})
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
    long = [title for title, sheet in sheets.items() if len(sheet.cells) > 1]
    tables = [title for title in long if max(map(len, sheets[title].cells.values())) > 1] or long
    if len(tables) > 1:
        found = listing(map(repr, tables))
        warn(f"{book.file} has tables in the sheets {found}. The first was read; pass sheet to choose.")
    return sheets[(tables or list(sheets))[0]]


def _check_formulas(sheet: Sheet, file: str) -> None:
    if sheet.without_result:
        raise GlmrError(f"Cell {sheet.without_result} of {file} has a formula but no value. {_RECALCULATE}.")
    if sheet.only_zeros:
        warn(
            f"Every formula in {file}, such as that in cell {sheet.only_zeros}, has the stored result 0, "
            f"which scripts write in place of a result. {_RECALCULATE}."
        )


def _closed_up(cells: Cells, file: str) -> Cells:
    """The cells with no wide gap between their columns. One that is alone in a column beyond it is left out."""
    counts = Counter(column for row in cells.values() for column in row)
    places: dict[int, int] = {}
    last = 0  # the last column that was kept
    has_table = False
    for column in sorted(counts):
        if has_table and column - last > _WIDEST_GAP and counts[column] == 1:
            continue
        places[column] = places.get(last, 0) + min(column - last, _WIDEST_GAP)
        last = column
        has_table = has_table or counts[column] > 1
    if len(places) == len(counts) and places.get(last, 0) == last:
        return cells

    strays = [cell_name(number, j) for number, row in cells.items() for j in row if j not in places]
    if strays:
        warn(
            f"In {file}, what stands far to the right of the table was left out: {listing(strays)}. "
            "Delete it, or move it into a column of the table."
        )
    rows = {number: {places[j]: row[j] for j in row if j in places} for number, row in cells.items()}
    return {number: row for number, row in rows.items() if row}


def _as_lines(cells: Cells, dec: str, file: str) -> bytes:
    """A line for each row of the sheet, with tabs between the cells."""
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
    last = 0
    for number in sorted(cells):
        line = [""] * width
        for column, value in cells[number].items():
            line[column - 1] = _as_text(value, dec, precisions.get(column, ""))
        text.write("\n" * (number - last - 1))
        writer.writerow(line)
        last = number
    return text.getvalue().encode("utf-8-sig")


def _as_text(value: Value, dec: str, precision: str) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, Moment):
        return moment_text(value, precision)
    text = repr(value)
    if "." in text and len(possible_marks(text)) == 2:
        text += "0"  # which shows that 1.234 is not a thousand and more
    return text.replace(".", dec)


def _are_codes(column: set[Value], dec: str) -> bool:
    """Whether cells typed as text would suffer as numbers: 007 would lose its zeros, and 1.10 become 1.1."""
    texts = {trimmed(cell) for cell in column if isinstance(cell, str)}
    values = [value for text in texts if (value := to_number(text, dec)) is not None]
    merged = any(to_number(text, dec) in column for text in texts if text.endswith("0") and dec in text)
    return merged or len(set(values)) < len(values) or any(re.fullmatch(r"0\d+", text) for text in texts)
