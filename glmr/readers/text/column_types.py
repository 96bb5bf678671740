"""Decide each column's type from all its cells, which come a block at a time, and convert them to it."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, warn
from glmr.readers.text import cells
from glmr.readers.text.blocks import Block
from glmr.readers.text.cells import LOGICALS, MISSING, MISSING_OR_ZERO, fitting_marks, to_number, trimmed
from glmr.readers.text.layout import Layout

_NEVER_LEVELS = MISSING - {"?", "missing", "Missing", "MISSING", "Na", "na", "Nan"}
# Numbers in a dress that cannot be taken off safely: 12%, $5, (300). A date such as 1.2.2020 is not one.
_DRESSED = re.compile(r"(?!\d+\.\d+\.\d+$)[-+−(]?([$€£¥] ?)?[-+−]?\d[\d.,'\xa0]*([ \xa0]?[%$€£]|[)-])?")
_MOST_LEVELS = 1000  # A column with more different words is free text, and has no more to tell.


class Cell(NamedTuple):
    text: str
    file: str
    line: int

    def __str__(self) -> str:
        return f"{describe(self.text)} in line {self.line} of {self.file}"


class Evidence:
    """For each trait that a column's cells have: how many have it, and the first of each variety."""

    def __init__(self, parts: Sequence[Evidence] = ()) -> None:
        self.count: Counter[str] = sum((part.count for part in parts), Counter())
        self.first: dict[str, dict[str, Cell]] = defaultdict(dict)
        for trait, varieties in (item for part in parts for item in part.first.items()):
            self.first[trait] = varieties | self.first[trait]


class ColumnType(NamedTuple):
    dtype: str  # int64, float64, bool or text; Int64 or boolean with missing values
    missing: frozenset[str]
    dec: str = "."

    def convert(self, column: pd.Series[Any]) -> pd.Series[Any]:
        """The values of cells given as text."""
        codes, distinct = pd.factorize(column.to_numpy())
        texts = [None if text in self.missing else text for text in map(trimmed, distinct)]
        if self.dtype == "text":
            # The empty string makes pandas choose its type for text even where all are missing.
            return pd.Series([*(text or np.nan for text in texts), ""]).take(codes)
        values = [None if text is None else LOGICALS.get(text, to_number(text, self.dec)) for text in texts]
        if values.count(None) > texts.count(None) * (self.dtype not in ("int64", "bool")):
            raise GlmrError("A file changed while it was being read. Try again when it is finished.")
        listed = set() if "bool" in self.dtype else cells.listed_numbers(self.missing)
        return pd.Series([None if v in listed else v for v in values], dtype=self.dtype).take(codes)


class Survey:
    """The evidence on the columns of one file, by position."""

    def __init__(self, blocks: Iterable[Block], layout: Layout, file: str) -> None:
        self.layout, self.options, self.file = layout, layout.shape.options, file
        self.columns = {place: Evidence() for place in range(layout.width) if place != layout.labels}
        self.given_missing = frozenset(self.options.na_strings or ())
        self._missing_numbers = cells.listed_numbers(self.given_missing)
        # What pandas may take as missing unasked. Other spellings must be seen once, as text.
        self._known_missing = {"", "NA", *self.given_missing}
        self._known_missing |= {str(number).removesuffix(".0") for number in self._missing_numbers}
        for block in blocks:
            self._add(block)
        for place, column in self.columns.items():
            if place not in layout.columns.values() and (column.count["number"] or column.count["stray"]):
                raise GlmrError(
                    f"Column {place + 1} of {file} has no name and starts empty, but has values further down. "
                    "Name it in the header, or pass col_names=[...]."
                )

    def among_numbers(self, trait: str) -> dict[str, Cell]:
        """The varieties of a trait in all the columns of numbers."""
        numeric = (c for c in self.columns.values() if c.count["number"] > c.count["word"])
        return {variety: cell for column in numeric for variety, cell in column.first[trait].items()}

    @property
    def likely_mark(self) -> str:
        return self.options.dec or ("," if list(self.among_numbers("decimal")) == [","] else ".")

    def _add(self, block: Block) -> None:
        dec = self.likely_mark
        texts = [place for place, c in self.columns.items() if c.count["stray"] > c.count["number"]]
        parsed = block.parse(self.columns.keys() - texts, texts, dec, self._known_missing)
        for place, values in parsed.items():
            column = self.columns[place]
            # Numbers tell nothing new if they are small integers, or if the column has shown its decimal mark.
            settled = values.dtype == np.float64 and dec in column.first["decimal"] and column.count["real"]
            if settled or (values.dtype == np.int64 and values.abs().max() <= cells.EXACT_INTEGERS):
                column.count["number"] += int(values.count())
            elif place not in texts:
                texts.append(place)
        for place, values in block.parse((), texts, dec, ()).items():
            column, (codes, distinct) = self.columns[place], pd.factorize(values.to_numpy())
            if min(column.count["word"] - column.count["number"], len(distinct)) > _MOST_LEVELS:
                continue
            _, rows, counts = np.unique(codes, return_index=True, return_counts=True)
            for text, count, row in zip(map(trimmed, distinct), counts.tolist(), rows.tolist(), strict=True):
                for trait, variety in self._traits(text).items():
                    column.count[trait] += count
                    if variety not in column.first[trait]:
                        column.first[trait][variety] = Cell(text, self.file, block.lines[row])

    def _traits(self, text: str) -> dict[str, str]:
        """What a cell is, and where it matters which variety of that."""
        if text in self.given_missing or text in MISSING or text in MISSING_OR_ZERO:
            self._known_missing |= {text} & MISSING
            return {"gap": "", "missing": text}
        if text in LOGICALS:
            return {"stray": "", "logical": text}
        marks = self.options.dec or fitting_marks(text)
        if not marks or (number := to_number(text, marks[0])) is None:
            dressed, code = _DRESSED.fullmatch(text), len(text) == 2 and text.isupper()
            return dict.fromkeys(["stray", "word", "dressed" if dressed else "code" if code else "word"], "")
        traits = dict.fromkeys(["number", "gap"] if number in self._missing_numbers else ["number"], "")
        # The mark is decimal in 1,5 and unclear in 1,500.
        if written := "." if "." in text else "," if "," in text else "":
            traits |= {"unclear": written} if len(marks) == 2 else {"decimal": marks}
        if isinstance(number, float) and "unclear" not in traits:
            return traits | {"real": ""}
        return traits | {"huge": ""} if abs(number) > cells.EXACT_INTEGERS else traits

    def frame(self, block: Block, types: Mapping[str, ColumnType]) -> pd.DataFrame:
        """The block's values in these columns."""
        dec, kinds = self.likely_mark, {self.layout.columns[name]: kind for name, kind in types.items()}
        numbers = [j for j, kind in kinds.items() if kind.dtype in ("int64", "float64") and kind.dec == dec]
        parsed = block.parse(numbers, kinds.keys() - numbers, dec, self._known_missing)
        fit = [j for j in numbers if parsed[j].dtype in ("int64", kinds[j].dtype)]
        values = {j: parsed[j].astype(np.dtype(kinds[j].dtype)) for j in fit}
        for place, column in block.parse((), kinds.keys() - fit, dec, ()).items():
            values[place] = kinds[place].convert(column).reset_index(drop=True)
        columns = {name: values[self.layout.columns[name]] for name in types}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(block.lines)))


def column_evidence(name: str, surveys: Sequence[Survey]) -> Evidence:
    return Evidence([survey.columns[survey.layout.columns[name]] for survey in surveys])


def column_types(name: str, surveys: Sequence[Survey]) -> list[ColumnType]:
    """One type for a column that spans files, with each file's decimal mark."""
    column, given = column_evidence(name, surveys), surveys[0].given_missing
    count, first, wanted = column.count, column.first, surveys[0].options.col_classes.get(name)
    # F alone is more often female than false.
    logical = not (count["word"] or count["number"]) and set(first["logical"]) not in (set(), {"F"}, {"T"})
    worded = count["stray"] or (first["missing"].keys() - _NEVER_LEVELS - given and not count["number"])
    if wanted == "character" or (worded and not logical and not wanted):
        return [_text_type(name, column, surveys)] * len(surveys)
    if wanted and count["stray"]:
        advice = "Mend it, check dec, or list it in na_strings"
        raise GlmrError(f"Column {name!r} should be numeric, but has {first['stray']['']}. {advice}.")
    for text in [text for text in first["missing"] if text in MISSING_OR_ZERO - given][:1]:
        warn(
            f"Column {name!r} has {first['missing'][text]}, which was taken as missing. If it means zero, "
            f"write 0; if it is missing, pass na_strings={['NA', text]}."
        )
    marks = [_decimal_mark(name, survey) for survey in surveys]
    if logical:
        dtype = "boolean" if count["gap"] else "bool"
    elif count["real"] or first["unclear"].keys() & marks or (count["gap"] and not count["huge"]):
        dtype = "float64"
    else:
        dtype = "Int64" if count["gap"] else "int64"
    return [ColumnType(dtype, MISSING | MISSING_OR_ZERO | given, dec) for dec in marks]


def _text_type(name: str, column: Evidence, surveys: Sequence[Survey]) -> ColumnType:
    """In text, NA is missing; and so is a spelling such as NULL if the columns of numbers use it too."""
    options, count, first, seen = surveys[0].options, column.count, column.first, column.first["missing"]
    spellings = _NEVER_LEVELS & {text for survey in surveys for text in survey.among_numbers("missing")}
    missing, doubts = surveys[0].given_missing | {""}, []
    if options.na_strings is None:
        missing = cells.MISSING_TEXT | spellings
        if "NA" in seen and count["code"] == count["word"] > 0 and not count["number"]:
            advice = 'If it is a code (Namibia, North America), pass na_strings=""; if not, na_strings="NA"'
            doubts.append(f"has {seen['NA']}, which was taken as missing. {advice}.")
        for text in sorted((seen.keys() & _NEVER_LEVELS) - missing)[:1]:
            advice = f"If it means missing, pass na_strings={['NA', text]}; if not, na_strings='NA'"
            doubts.append(f"has {seen[text]}, which was kept as text. {advice}.")
    # A formula can point out a stray word among plain numbers, but would take these for a factor.
    commas = "," in first["decimal"] | first["unclear"] and count["number"] > count["word"] > 0
    if commas or count["dressed"] > count["word"] / 2:
        doubts.append(
            f"was read as text, because {(first['dressed'] or first['word'])['']} is not a plain number. Mend "
            f"the file, list the value in na_strings, or pass col_classes={{{name!r}: 'character'}} if it is text."
        )
    for doubt in doubts * (name not in options.col_classes):
        warn(f"Column {name!r} {doubt}")
    return ColumnType("text", missing)


def _decimal_mark(name: str, survey: Survey) -> str:
    first, sep = survey.columns[survey.layout.columns[name]].first, survey.layout.shape.sep
    if survey.options.dec or not (first["decimal"] or first["unclear"]):
        return survey.options.dec or "."
    shown = survey.among_numbers("decimal") | first["decimal"]
    if len(shown) == 2:
        raise GlmrError(
            f"Column {name!r} cannot be read safely: there is a decimal point in {shown['.']}, and a decimal "
            f'comma in {shown[","]}. Use one mark throughout, or pass dec="." or dec="," to read the other as text.'
        )
    if not shown and "," in first["unclear"] and survey.layout.by_write_csv2:
        return ","
    if "," in shown and sep == ",":
        warn(f'Column {name!r} was read with a decimal comma, as in {shown[","]}. Pass dec="," to confirm.')
    # A point is decimal, as in R, unless semicolons suggest a country where it groups thousands.
    if shown or ("," not in first["unclear"] and sep != ";"):
        return next(iter(shown), ".")
    mark, cell = min(first["unclear"].items())
    readings = ", or ".join(f'dec="{dec}" if it is {to_number(cell.text, dec)}' for dec in ".,")
    raise GlmrError(f"Column {name!r} has {cell}, and nothing shows what {mark!r} means. Pass {readings}.")
