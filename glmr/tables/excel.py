"""Turn a sheet of an .xlsx workbook into text, so that it is read by the same rules as any table.

openpyxl reads the workbook's strings and styles. Its reader of cells is not used: that one visits every
empty cell, cannot tell an empty result from none, and issues warnings that only a global filter can silence.
"""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element, fromstring, iterparse

from glmr.errors import GlmrError, check_count, did_you_mean, listing, warn
from glmr.tables.cells import fitting_marks, to_number, trimmed
from glmr.tables.options import Options
from glmr.tables.sources import Source, reading_as
from glmr.tables.text import TextTable

_END_OF_CALENDAR = 2_957_000  # days; a larger number is no date, whatever its format

Cells = dict[int, dict[int, str | float]]  # by row and column, from 1


def open_sheet(source: Source, options: Options) -> TextTable:
    """The table in one sheet. Its line numbers are those of the sheet's rows."""
    options.refuse(["sep", "encoding", "quote", "name"], f"{source.name}, which is a workbook")
    with reading_as("Excel", source.name):
        cells = _Workbook(source).choose(options.sheet)
    text, dec = io.StringIO(), options.dec or "."
    width = max((max(row) for row in cells.values()), default=0)
    rows = (cells.get(number) for number in range(1, max(cells, default=0) + 1))
    lines = ([_as_text(row.get(j + 1, ""), dec) for j in range(width)] if row else [] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    table = TextTable(Source(source.name, text.getvalue().encode("utf-8-sig")), replace(options, sep="\t"))
    body = [row for number, row in cells.items() if number >= table.layout.first_line]
    columns = {name: {row.get(j + 1, "") for row in body} for name, j in table.layout.columns.items()}
    codes = {name: "character" for name in columns if _are_codes(columns[name], dec)}
    table.layout.shape.options = replace(options, sep="\t", col_classes={**codes, **options.col_classes})
    return table


def _are_codes(column: set[str | float], dec: str) -> bool:
    """Whether cells typed as text would suffer as numbers: 007 would lose its zeros, and 1.10 become 1.1."""
    texts = {trimmed(cell) for cell in column if isinstance(cell, str)}
    values = [value for text in texts if (value := to_number(text, dec)) is not None]
    merged = any(to_number(text, dec) in column for text in texts if text.endswith("0") and dec in text)
    return merged or len(set(values)) < len(values) or any(re.fullmatch(r"0\d+", text) for text in texts)


def _as_text(value: str | float, dec: str) -> str:
    if isinstance(value, str):
        return " ".join(value.splitlines())
    # A further zero shows that 1.234 is not a thousand and more.
    text = repr(value)
    return (text + "0" * ("." in text and len(fitting_marks(text)) == 2)).replace(".", dec)


class _Workbook:
    def __init__(self, source: Source) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import Stylesheet

        self.file = source.name
        self.book = book = ExcelReader(io.BytesIO(source.read()), read_only=True, keep_links=False)
        book.read_manifest()
        book.read_strings()
        book.read_workbook()
        styles = book.archive.read("xl/styles.xml") if "xl/styles.xml" in book.valid_files else "<none/>"
        self.styles = Stylesheet.from_tree(fromstring(styles))
        sheets = [(sheet, link) for sheet, link in book.parser.find_sheets() if "chartsheet" not in link.Type]
        self.parts: dict[str, str] = {sheet.name: link.target for sheet, link in sheets}
        self.visible: list[str] = [sheet.name for sheet, _ in sheets if sheet.state == "visible"]

    def choose(self, choice: str | int | None) -> Cells:
        titles = list(self.parts)
        if isinstance(choice, int):
            choice = titles[check_count("sheet", choice, 1, len(titles)) - 1]
        if choice is not None and choice not in titles:
            hint = f"{did_you_mean(choice, titles)} It has {listing(titles)}."
            raise GlmrError(f"{self.file} has no sheet {choice!r}.{hint}")
        sheets = {title: self._read(title) for title in ([choice] if choice else self.visible or titles[:1])}
        long = [title for title, (cells, _) in sheets.items() if len(cells) > 1]
        tables = [title for title in long if max(map(len, sheets[title][0].values())) > 1] or long
        if len(tables) > 1:
            found = listing(map(repr, tables))
            warn(f"{self.file} has tables in the sheets {found}. The first was read; pass sheet to choose.")
        cells, uncomputed = sheets[(tables or list(sheets))[0]]
        if uncomputed:
            advice = "Open the workbook in a spreadsheet program and save it"
            raise GlmrError(f"Cell {uncomputed} of {self.file} has a formula but no value. {advice}.")
        return cells

    def _read(self, title: str) -> tuple[Cells, str]:
        """The cells that have a value, and the place of a formula that a script wrote without its result."""
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        cells: Cells = defaultdict(dict)
        uncomputed, row = "", 0
        for _, element in iterparse(self.book.archive.open(self.parts[title])):
            if element.tag.endswith("}row"):
                row, column = int(float(element.get("r", row + 1))), 0
                for cell in element:
                    column = coordinate_to_tuple(place)[1] if (place := cell.get("r")) else column + 1
                    if str(value := self._value(cell)).strip():
                        cells[row][column] = value
                    elif cell.get("t") != "str" and cell.find("{*}f") is not None:
                        uncomputed = uncomputed or place or f"{column} in row {row}"
                element.clear()
            elif element.tag.endswith("}mergeCell"):
                left, top, right, bottom = range_boundaries(element.get("ref"))
                # A cell merged down a column gives its value to each row.
                if left == right and left in cells.get(top, ()):
                    for number in filter(cells.__contains__, range(top + 1, bottom + 1)):
                        cells[number][left] = cells[top][left]
        return cells, uncomputed

    def _value(self, cell: Element) -> str | float:
        from openpyxl.utils.datetime import from_excel

        kind, text, style = cell.get("t", "n"), cell.findtext("{*}v", ""), int(cell.get("s") or 0)
        if kind == "inlineStr":
            return "".join(t.text or "" for t in cell.findall("*/{*}t") + cell.findall("*/{*}r/{*}t"))
        if text and kind in ("s", "b"):
            return str((self.book.shared_strings if kind == "s" else ("FALSE", "TRUE"))[int(text)])
        if not text or kind != "n":
            return text
        number = int(text) if text.lstrip("-").isdigit() else float(text)
        if style in self.styles.date_formats and number < _END_OF_CALENDAR:
            date = from_excel(number, self.book.wb.epoch, style in self.styles.timedelta_formats)
            return str(date).removesuffix(" 00:00:00")
        return number
