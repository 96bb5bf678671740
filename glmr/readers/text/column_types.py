"""Decide each column's type from all its cells, which come a block at a time, and convert them to it.

A `Survey` of a file gathers `Evidence` on each column, from which `column_types` makes a `ColumnType`.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, warn
from glmr.readers.text.blocks import Block
from glmr.readers.text.cells import (
    EXACT_INTEGERS,
    LOGICALS,
    MISSING,
    MISSING_OR_ZERO,
    MISSING_TEXT,
    numbers_among,
    possible_marks,
    to_number,
    trimmed,
)
from glmr.readers.text.layout import Layout

_NEVER_LEVELS = MISSING - {"?", "missing", "Missing", "MISSING", "Na", "na", "Nan"}
# Numbers with a sign that cannot be taken off safely: 12%, $5, (300). A date such as 1.2.2020 is not one.
_FORMATTED = re.compile(r"(?!\d+\.\d+\.\d+$)[-+−(]?([$€£¥] ?)?[-+−]?\d[\d.,'\xa0]*([ \xa0]?[%$€£]|[)-])?")
_MOST_LEVELS = 1000  # A column with more different words is free text, and has no more to tell.


class Cell(NamedTuple):
    """A cell to quote in a message."""

    text: str
    file: str
    line: int

    def __str__(self) -> str:
        return f"{describe(self.text)} in line {self.line} of {self.file}"


class Evidence:
    """What a column's cells have shown, in one file or in the several that `parts` describe.

    `count[trait]` is the number of cells with a trait, and `first[trait][variety]` the first such cell.
    The variety is "" except where this table gives one.

        trait      the cell is                                    variety
        number     a number
        real       a number with a decimal mark or an exponent
        huge       an integer that a double would round
        decimal    a number that shows the decimal mark: 1,5      the mark
        unclear    a number with either decimal mark: 1,500       the mark that it has
        missing    a spelling of missing                          the text
        gap        missing, or a number listed in na_strings
        stray      neither a number nor missing
        logical    a stray such as TRUE or F                      the text
        word       any other stray
        formatted  a word such as 12% or $5
        code       a word of two capitals, as NA might be
    """

    def __init__(self, parts: Sequence[Evidence] = ()) -> None:
        self.count: Counter[str] = Counter()
        self.first: dict[str, dict[str, Cell]] = defaultdict(dict)
        for part in parts:
            self.count += part.count
            for trait, varieties in part.first.items():
                self.first[trait] = varieties | self.first[trait]


class ColumnType(NamedTuple):
    """What a column becomes, the spellings that are missing in it, and its decimal mark."""

    dtype: str  # int64, float64, bool or text; Int64 or boolean with missing values
    missing: frozenset[str]
    dec: str = "."

    def convert(self, column: pd.Series[Any]) -> pd.Series[Any]:
        """The values of cells given as text. Each distinct cell is converted once."""
        codes, distinct = pd.factorize(column.to_numpy())
        texts = [None if text in self.missing else text for text in map(trimmed, distinct)]
        if self.dtype == "text":
            strings = [text or np.nan for text in texts]
            # The empty string makes pandas choose its type for text even where all are missing.
            return pd.Series([*strings, ""]).take(codes)

        values = [None if text is None else LOGICALS.get(text, to_number(text, self.dec)) for text in texts]
        n_expected_missing = 0 if self.dtype in ("int64", "bool") else texts.count(None)
        if values.count(None) > n_expected_missing:
            raise GlmrError("A file changed while it was being read. Try again when it is finished.")
        if self.dtype not in ("bool", "boolean"):
            missing_numbers = numbers_among(self.missing)
            values = [None if value in missing_numbers else value for value in values]
        return pd.Series(values, dtype=self.dtype).take(codes)


class Survey:
    """The evidence on the columns of one file, by position."""

    def __init__(self, blocks: Iterable[Block], layout: Layout, file: str) -> None:
        self.layout = layout
        self.options = layout.pattern.options
        self.file = file
        self.columns = {j: Evidence() for j in range(layout.width) if j != layout.label_position}
        self.given_missing = frozenset(self.options.na_strings or ())
        self._missing_numbers = numbers_among(self.given_missing)
        # What pandas may take as missing unasked. Other spellings must be seen once, as text.
        self._known_missing = {"", "NA", *self.given_missing}
        self._known_missing |= {str(number).removesuffix(".0") for number in self._missing_numbers}
        for block in blocks:
            self._add_block(block)
        for j, column in self.columns.items():
            if j not in layout.columns.values() and (column.count["number"] or column.count["stray"]):
                raise GlmrError(
                    f"Column {j + 1} of {file} has no name and starts empty, but has values further down. "
                    "Name it in the header, or pass col_names=[...]."
                )

    def among_numbers(self, trait: str) -> dict[str, Cell]:
        """The varieties of a trait in all the columns of numbers, each with a cell that has it."""
        varieties: dict[str, Cell] = {}
        for column in self.columns.values():
            if column.count["number"] > column.count["word"]:
                varieties |= column.first[trait]
        return varieties

    @property
    def likely_mark(self) -> str:
        """The decimal mark with which to try pandas' parser first."""
        if self.options.dec:
            return self.options.dec
        return "," if list(self.among_numbers("decimal")) == [","] else "."

    def _add_block(self, block: Block) -> None:
        """Add a block's evidence. Only the columns that may tell something new are examined as text."""
        dec = self.likely_mark
        texts = [j for j, column in self.columns.items() if column.count["stray"] > column.count["number"]]
        parsed = block.parse(self.columns.keys() - texts, texts, dec, self._known_missing)
        for j, values in parsed.items():
            column = self.columns[j]
            # Numbers tell nothing new if they are small integers, or if the column has shown its decimal mark.
            are_known_reals = (
                values.dtype == np.float64 and dec in column.first["decimal"] and column.count["real"]
            )
            are_small_integers = values.dtype == np.int64 and values.abs().max() <= EXACT_INTEGERS
            if are_known_reals or are_small_integers:
                column.count["number"] += int(values.count())
            elif j not in texts:
                texts.append(j)
        for j, cells in block.as_text(texts).items():
            self._add_cells(self.columns[j], cells, block.lines)

    def _add_cells(self, column: Evidence, cells: pd.Series[Any], lines: Sequence[int]) -> None:
        """Add the traits of a column's cells, given as text with their line numbers."""
        codes, distinct = pd.factorize(cells.to_numpy())
        excess_words = column.count["word"] - column.count["number"]
        if excess_words > _MOST_LEVELS and len(distinct) > _MOST_LEVELS:
            return
        _, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        for text, count, row in zip(
            map(trimmed, distinct), counts.tolist(), first_rows.tolist(), strict=True
        ):
            if text in MISSING:
                self._known_missing.add(text)
            for trait, variety in self._traits(text).items():
                column.count[trait] += count
                if variety not in column.first[trait]:
                    column.first[trait][variety] = Cell(text, self.file, lines[row])

    def _traits(self, text: str) -> dict[str, str]:
        """A cell's traits, each with its variety. `Evidence` lists them."""
        if text in self.given_missing or text in MISSING or text in MISSING_OR_ZERO:
            return {"gap": "", "missing": text}
        if text in LOGICALS:
            return {"stray": "", "logical": text}
        marks = self.options.dec or possible_marks(text)
        number = to_number(text, marks[0]) if marks else None
        if number is None:
            return _word_traits(text)

        traits = {"number": ""}
        if number in self._missing_numbers:
            traits["gap"] = ""
        if "." in text or "," in text:
            if len(marks) == 1:
                traits["decimal"] = marks
            else:
                traits["unclear"] = "." if "." in text else ","
        if isinstance(number, float) and "unclear" not in traits:
            traits["real"] = ""
        elif abs(number) > EXACT_INTEGERS:
            traits["huge"] = ""
        return traits

    def frame(self, block: Block, types: Mapping[str, ColumnType]) -> pd.DataFrame:
        """The block's values in the columns that `types` names."""
        dec = self.likely_mark
        type_at = {self.layout.columns[name]: column_type for name, column_type in types.items()}
        numbers = []
        for j, column_type in type_at.items():
            if column_type.dtype in ("int64", "float64") and column_type.dec == dec:
                numbers.append(j)
        parsed = block.parse(numbers, type_at.keys() - numbers, dec, self._known_missing)

        # pandas' numbers are used where they have the right type. The rest is converted from text.
        values = {}
        for j in numbers:
            if parsed[j].dtype in ("int64", type_at[j].dtype):
                values[j] = parsed[j].astype(np.dtype(type_at[j].dtype))
        for j, cells in block.as_text(type_at.keys() - values.keys()).items():
            values[j] = type_at[j].convert(cells).reset_index(drop=True)
        columns = {name: values[self.layout.columns[name]] for name in types}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(block.lines)))


def _word_traits(text: str) -> dict[str, str]:
    traits = {"stray": "", "word": ""}
    if _FORMATTED.fullmatch(text):
        traits["formatted"] = ""
    elif len(text) == 2 and text.isupper():
        traits["code"] = ""
    return traits


def column_evidence(name: str, surveys: Sequence[Survey]) -> Evidence:
    """The evidence on one column from all the files."""
    return Evidence([survey.columns[survey.layout.columns[name]] for survey in surveys])


def column_types(name: str, surveys: Sequence[Survey]) -> list[ColumnType]:
    """A column's type in each file. They differ only in the decimal mark."""
    column = column_evidence(name, surveys)
    count = column.count
    first = column.first
    given_missing = surveys[0].given_missing
    given_class = surveys[0].options.col_classes.get(name)

    # F alone is more often female than false.
    has_logicals = set(first["logical"]) not in (set(), {"F"}, {"T"})
    is_logical = has_logicals and not (count["word"] or count["number"])
    # Without numbers beside it, a spelling such as "?" may be a level.
    possible_levels = first["missing"].keys() - _NEVER_LEVELS - given_missing
    has_text = count["stray"] or (possible_levels and not count["number"])
    if given_class == "character" or (has_text and not is_logical and not given_class):
        return [_text_type(name, column, surveys)] * len(surveys)
    if given_class and count["stray"]:
        advice = "Mend it, check dec, or list it in na_strings"
        raise GlmrError(f"Column {name!r} should be numeric, but has {first['stray']['']}. {advice}.")

    for text, cell in first["missing"].items():
        if text in MISSING_OR_ZERO and text not in given_missing:
            warn(
                f"Column {name!r} has {cell}, which was taken as missing. If it means zero, "
                f"write 0; if it is missing, pass na_strings={['NA', text]}."
            )
            break
    marks = [_decimal_mark(name, survey) for survey in surveys]
    has_fractions = count["real"] or first["unclear"].keys() & marks
    if is_logical:
        dtype = "boolean" if count["gap"] else "bool"
    elif has_fractions or (count["gap"] and not count["huge"]):
        dtype = "float64"
    else:
        dtype = "Int64" if count["gap"] else "int64"
    return [ColumnType(dtype, MISSING | MISSING_OR_ZERO | given_missing, dec) for dec in marks]


def _text_type(name: str, column: Evidence, surveys: Sequence[Survey]) -> ColumnType:
    """The type of a column of text. NA is missing; and so is NULL, say, if the columns of numbers use it too."""
    options = surveys[0].options
    if options.na_strings is None:
        missing = MISSING_TEXT
        for survey in surveys:
            missing |= _NEVER_LEVELS.intersection(survey.among_numbers("missing"))
    else:
        missing = surveys[0].given_missing | {""}
    if name not in options.col_classes:
        if options.na_strings is None:
            _warn_of_doubtful_missing(name, column, missing)
        _warn_of_numbers_as_text(name, column)
    return ColumnType("text", missing)


def _warn_of_doubtful_missing(name: str, column: Evidence, missing: frozenset[str]) -> None:
    """Point out an NA that may be a level, and a level that may mean missing."""
    count = column.count
    spellings = column.first["missing"]
    has_only_codes = count["code"] > 0 and count["code"] == count["word"] and not count["number"]
    if "NA" in spellings and has_only_codes:
        advice = 'If it is a code (Namibia, North America), pass na_strings=""; if not, na_strings="NA"'
        warn(f"Column {name!r} has {spellings['NA']}, which was taken as missing. {advice}.")
    kept = (spellings.keys() & _NEVER_LEVELS) - missing
    if kept:
        text = min(kept)
        advice = f"If it means missing, pass na_strings={['NA', text]}; if not, na_strings='NA'"
        warn(f"Column {name!r} has {spellings[text]}, which was kept as text. {advice}.")


def _warn_of_numbers_as_text(name: str, column: Evidence) -> None:
    """A formula can point out a stray word among plain numbers, but would take 1,5 or 12% for a factor's level."""
    count = column.count
    first = column.first
    has_commas = "," in first["decimal"] or "," in first["unclear"]
    is_mostly_numbers = count["number"] > count["word"] > 0
    if (has_commas and is_mostly_numbers) or count["formatted"] > count["word"] / 2:
        examples = first["formatted"] or first["word"]
        warn(
            f"Column {name!r} was read as text, because {examples['']} is not a plain number. Mend the file, "
            f"list the value in na_strings, or pass col_classes={{{name!r}: 'character'}} if it is text."
        )


def _decimal_mark(name: str, survey: Survey) -> str:
    """A numeric column's decimal mark in one file. It is an error if the file does not settle it."""
    if survey.options.dec:
        return survey.options.dec
    first = survey.columns[survey.layout.columns[name]].first
    if not first["decimal"] and not first["unclear"]:
        return "."

    sep = survey.layout.pattern.sep
    shown = survey.among_numbers("decimal") | first["decimal"]
    if "." in shown and "," in shown:
        raise GlmrError(
            f"Column {name!r} cannot be read safely: there is a decimal point in {shown['.']}, and a decimal "
            f'comma in {shown[","]}. Use one mark throughout, or pass dec="." or dec="," to read the other as text.'
        )
    if "." in shown:
        return "."
    if "," in shown:
        if sep == ",":
            warn(
                f'Column {name!r} was read with a decimal comma, as in {shown[","]}. Pass dec="," to confirm.'
            )
        return ","

    if "," in first["unclear"] and survey.layout.by_write_csv2:
        return ","
    # A point is decimal, as in R, unless semicolons suggest a country where it groups thousands.
    if "," not in first["unclear"] and sep != ";":
        return "."
    mark, cell = min(first["unclear"].items())
    readings = ", or ".join(f'dec="{dec}" if it is {to_number(cell.text, dec)}' for dec in ".,")
    raise GlmrError(f"Column {name!r} has {cell}, and nothing shows what {mark!r} means. Pass {readings}.")
