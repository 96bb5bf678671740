"""The cells of an .xlsx workbook, in the usual or the Strict form of ECMA-376.

The parts are read here, whatever their namespace. openpyxl's reader lacks the Strict form, visits every
empty cell, mishandles escaped characters, and fails on styles that have no bearing on the values.
"""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from typing import IO
from xml.etree.ElementTree import Element, iterparse, parse

from glmr.capacity import check_bytes
from glmr.readers.excel.dates import Display, Moment, display_of, from_iso, from_serial
from glmr.readers.sources import Source

ERROR = "#N/A"  # stands for every error value, such as #NAME?

Value = str | float | Moment
Cells = dict[int, dict[int, Value]]  # by row and column, from 1

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_TRUE = ("1", "true")
_MEMORY_PER_BYTE = 3  # A cell of 30 bytes of XML takes about 90 as Python's objects.


@dataclass
class Sheet:
    """The cells that have a value, and the names of cells with formulas that a script left without their results."""

    cells: Cells = field(default_factory=lambda: defaultdict(dict))
    formula_without_result: str = ""  # the first such cell
    placeholder_formula: str = ""  # the first formula, if all give 0 and the workbook asks to be recalculated


def cell_name(row: int, column: int) -> str:
    """The name of a cell, such as B7."""
    from openpyxl.utils.cell import get_column_letter

    return f"{get_column_letter(column)}{row}"


class Workbook:
    """An .xlsx file, which is a zip archive of XML parts.

    `parts` has the name of each sheet's part by its title, and `visible` the titles that are not hidden.
    """

    def __init__(self, source: Source) -> None:
        self.file = source.name
        self._archive = zipfile.ZipFile(io.BytesIO(source.read()))
        self._names = {name.lower(): name for name in self._archive.namelist()}
        book = self._parse("xl/workbook.xml")
        links = self._parse("xl/_rels/workbook.xml.rels")
        self._from_1904 = _is_set(book, "workbookPr", "date1904")
        self._is_stale = _is_set(book, "calcPr", "fullCalcOnLoad")
        self._strings = self._read_strings(_linked(links, "sharedStrings"))
        self._displays = self._read_displays(_linked(links, "styles"))

        worksheets = _linked(links, "worksheet")
        self.parts: dict[str, str] = {}
        self.visible: list[str] = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
            if link in worksheets:  # others are charts
                title = _unescaped(sheet.get("name", ""))
                self.parts[title] = worksheets[link]
                if sheet.get("state", "visible") == "visible":
                    self.visible.append(title)

    def _open(self, part: str) -> IO[bytes]:
        """A stream of one part, if what is made of it will fit in memory."""
        entry = self._archive.getinfo(self._names.get(part.lower(), part))
        advice = "Save the table as CSV, which bigglm reads in chunks."
        check_bytes(_MEMORY_PER_BYTE * entry.file_size, f"Reading {self.file}", advice)
        return self._archive.open(entry)

    def _parse(self, part: str) -> Element:
        """The root element of one part."""
        with self._open(part) as stream:
            return parse(stream).getroot()

    def _first_present(self, parts: dict[str, str]) -> str | None:
        """The first of these parts that the archive has. A link may lead nowhere."""
        return next((part for part in parts.values() if part.lower() in self._names), None)

    def _read_strings(self, parts: dict[str, str]) -> list[str]:
        """The shared strings, to which cells of text refer by index."""
        part = self._first_present(parts)
        if part is None:
            return []
        strings = []
        with self._open(part) as stream:
            for _, element in iterparse(stream):
                if _tag(element) == "si":
                    strings.append(_rich_text(element))
                    element.clear()
        return strings

    def _read_displays(self, parts: dict[str, str]) -> dict[int, Display]:
        """How each style shows a number, by the style's index."""
        part = self._first_present(parts)
        if part is None:
            return {}
        styles = self._parse(part)
        codes = {
            int(entry.get("numFmtId", 0)): entry.get("formatCode", "")
            for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        formats = [int(style.get("numFmtId", 0)) for style in styles.iterfind("{*}cellXfs/{*}xf")]
        return {style: display_of(number, codes.get(number)) for style, number in enumerate(formats)}

    def read(self, title: str) -> Sheet:
        """The cells of the sheet with this title."""
        sheet = Sheet()
        results: dict[Value, str] = {}  # of formulas, with the first cell that has each
        row = 0
        with self._open(self.parts[title]) as stream:
            for _, element in iterparse(stream):
                # The first test is the quicker one, and rules out nearly every element.
                if element.tag.endswith("row") and _tag(element) == "row":
                    row = int(float(element.get("r", row + 1)))
                    self._read_row(element, row, sheet, results)
                    element.clear()
                elif element.tag.endswith("mergeCell"):
                    _fill_merged(sheet.cells, element.get("ref", ""))
        if self._is_stale and list(results) == [0]:
            sheet.placeholder_formula = results[0]
        return sheet

    def _read_row(self, element: Element, row: int, sheet: Sheet, results: dict[Value, str]) -> None:
        """Add a row's cells to `sheet`, and the results of its formulas to `results`."""
        from openpyxl.utils.cell import coordinate_to_tuple

        column = 0
        for cell in element.iterfind("{*}c"):
            address = cell.get("r")
            if address:
                column = coordinate_to_tuple(address)[1]
            else:
                column += 1
            value = self._value(cell)
            is_blank = isinstance(value, str) and not value.strip()
            if not is_blank:
                sheet.cells[row][column] = value
            if cell.find("{*}f") is None:
                continue
            if len(results) < 2:  # Two are enough to show that not all are 0.
                results.setdefault(value, cell_name(row, column))
            if is_blank and cell.get("t", "n") == "n":  # empty text is a result
                sheet.formula_without_result = sheet.formula_without_result or cell_name(row, column)

    def _value(self, cell: Element) -> Value:
        """The value of a cell's element; "" if it has none."""
        cell_type = cell.get("t", "n")
        if cell_type == "inlineStr":
            inline = cell.find("{*}is")
            if inline is not None:
                return _rich_text(inline)
        text = cell.findtext("{*}v", "").strip()
        if not text:
            return ""
        display = self._displays.get(int(cell.get("s") or 0), Display.NUMBER)
        match cell_type:
            case "s":  # a shared string, by its index
                return self._strings[int(text)]
            case "b":
                return "TRUE" if text.lower() in _TRUE else "FALSE"
            case "e":
                return ERROR
            case "d":  # a date in the Strict form
                return from_iso(text, display, self._from_1904)
            case "n":
                return self._number(text, display)
        return _unescaped(text)

    def _number(self, text: str, display: Display) -> Value:
        """A numeric cell's value, which is a date or a time if its format shows one."""
        try:
            is_integer = text.lstrip("-").isdigit()
            number = int(text) if is_integer else float(text)
        except ValueError:  # Some programs write text without saying so.
            return _unescaped(text)
        return from_serial(number, display, self._from_1904)


def _tag(element: Element) -> str:
    """The element's tag without its namespace."""
    return element.tag.rpartition("}")[2]


def _is_set(book: Element, tag: str, attribute: str) -> bool:
    """True if the workbook has this setting switched on."""
    return any(element.get(attribute, "").lower() in _TRUE for element in book.iterfind("{*}" + tag))


def _linked(links: Element, kind: str) -> dict[str, str]:
    """The workbook's parts of one kind, by the identifiers of their links."""
    parts = {}
    for link in links:
        if link.get("Type", "").endswith("/" + kind):
            path = posixpath.join("/xl", link.get("Target", ""))
            parts[link.get("Id", "")] = posixpath.normpath(path).lstrip("/")
    return parts


def _rich_text(element: Element) -> str:
    """The text with its differently styled runs joined. Phonetic guides are no part of it."""
    runs = element.findall("{*}t") + element.findall("{*}r/{*}t")
    return "".join(_unescaped(run.text or "") for run in runs)


def _unescaped(text: str) -> str:
    """The text with its escapes undone: _x000D_ is the UTF-16 unit 000D, and _x005F_ an underscore."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace").replace("\0", "")


def _fill_merged(cells: Cells, span: str) -> None:
    """Give the value of a cell that is merged down a column to each of its rows that has other values."""
    from openpyxl.utils.cell import range_boundaries

    left, top, right, bottom = range_boundaries(span)
    if left == right and left in cells.get(top, ()):
        for row in range(top + 1, bottom + 1):
            if row in cells:
                cells[row][left] = cells[top][left]
