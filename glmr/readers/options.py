"""The arguments of read_table, checked."""

from __future__ import annotations

import io
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from glmr.errors import GlmrError, check_count, check_flag, choose, describe, did_you_mean, listing

WHITESPACE = " "  # as a separator, any run of blanks and tabs
_CHOICES = {"dec": [".", ","], "quote": ['"', "'", ""], "comment_char": [*"#%!*@/", ""]}
_PANDAS_NAMES = {
    "decimal": "dec",
    "thousands": "dec",
    "delimiter": "sep",
    "names": "col_names",
    "skiprows": "skip",
    "na_values": "na_strings",
    "index_col": "row_names",
    "dtype": "col_classes",
    "sheet_name": "sheet",
}
_SEPARATOR_SPELLINGS = {"": WHITESPACE, r"\s+": WHITESPACE, r"\t": "\t"}


@dataclass(frozen=True)
class Options:
    """What the user has settled. None leaves the matter to the file."""

    sep: str | None = None
    dec: str | None = None
    header: bool | None = None
    col_names: tuple[str, ...] | None = None
    encoding: str | None = None
    skip: int | None = None
    na_strings: tuple[str, ...] | None = None
    row_names: str | int | None = None
    sheet: str | int | None = None
    nrows: int | None = None
    col_classes: Mapping[str, str] = field(default_factory=dict)
    quote: str = '"'
    fill: bool = False
    comment_char: str | None = None
    name: str | None = None

    def refuse(self, names: Iterable[str], what: str) -> None:
        """Raise if one of these arguments, which mean nothing for `what`, was given."""
        defaults = Options()
        for name in sorted(names):
            if getattr(self, name) != getattr(defaults, name):
                raise GlmrError(f"{name} does not apply to {what}. Leave it out.")


OPTION_NAMES = tuple(option.name for option in fields(Options))


def check_options(given: Mapping[str, object]) -> Options:
    """The options for these keyword arguments. None stands for an argument's default."""
    for name in given:
        if name not in OPTION_NAMES:
            hint = did_you_mean(_PANDAS_NAMES.get(name, name), OPTION_NAMES)
            raise GlmrError(f"read_table has no argument '{name}'.{hint} It takes {', '.join(OPTION_NAMES)}.")
    return Options(**{name: _checked(name, value) for name, value in given.items() if value is not None})


def _checked(name: str, value: object) -> Any:
    """The argument as `Options` keeps it."""
    if name in ("header", "fill"):
        return check_flag(name, value)
    if name in ("row_names", "sheet", "name") and isinstance(value, str):
        return value
    if name == "row_names" and value is False:
        return value
    if name == "skip":
        return check_count(name, value, least=0)
    if name in ("nrows", "row_names", "sheet"):
        return check_count(name, value, least=1)
    if name in _CHOICES:
        if isinstance(value, str) and value in _CHOICES[name]:
            return value
        raise _bad_argument(name, " or ".join(map(repr, _CHOICES[name])), value)
    if name in ("col_names", "na_strings"):
        return _checked_strings(name, value)
    if name == "col_classes":
        return _checked_classes(value)
    if name == "sep" and isinstance(value, str):
        return _checked_separator(value)
    if name == "encoding" and isinstance(value, str):
        return _checked_encoding(value)
    raise _bad_argument(name, "a string", value)


def _checked_strings(name: str, value: object) -> tuple[str, ...]:
    """One or several strings or numbers, as a tuple of strings."""
    items = [value]
    if isinstance(value, Iterable) and not isinstance(value, str):
        items = list(value)
    if isinstance(value, Mapping) or not all(isinstance(item, str | numbers.Real) for item in items):
        raise _bad_argument(name, "a string or a list of strings", value)
    return tuple(str(item).strip() for item in items)


def _checked_classes(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise _bad_argument("col_classes", 'a dict such as {"zip": "character"}', value)
    classes = {}
    for column, column_class in value.items():
        classes[column] = choose(f"col_classes[{column!r}]", column_class, ["character", "numeric"])
    return classes


def _checked_separator(text: str) -> str:
    sep = _SEPARATOR_SPELLINGS.get(text, text)
    if len(sep) == 1 and sep.isascii() and not sep.isalnum() and sep not in '\r\n"\0':
        return sep
    raise _bad_argument("sep", 'one character such as "," or "\\t", or "" for whitespace', text)


def _checked_encoding(text: str) -> str:
    """The name of an encoding of text. R's "UTF-8-BOM" is plain UTF-8, since a mark is always recognised."""
    try:
        return io.TextIOWrapper(io.BytesIO(), text.lower().removesuffix("-bom")).encoding
    except (LookupError, ValueError):
        raise _bad_argument("encoding", 'a name such as "utf-8" or "cp1252"', text) from None


def _bad_argument(name: str, expected: str, value: object) -> GlmrError:
    return GlmrError(f"{name} must be {expected}; got {describe(value)}.")


def check_columns(argument: str, wanted: Iterable[str], known: Collection[str], file: str) -> None:
    """Raise if a column that `argument` names is not in the file."""
    for name in wanted:
        if name not in known:
            hint = f"{did_you_mean(str(name), known)} The columns are {listing(known, 12)}."
            raise GlmrError(f"{argument} names {describe(name)}, which is not a column of {file}.{hint}")


def label_column(choice: str | int, names: list[str], file: str) -> int:
    """The position, from 0, of the column that row_names picks."""
    if isinstance(choice, int):
        return check_count("row_names", choice, 1, len(names)) - 1
    check_columns("row_names", [choice], names, file)
    return names.index(choice)
