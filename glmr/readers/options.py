"""The arguments of read_table, checked."""

from __future__ import annotations

import io
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from glmr.errors import GlmrError, check_count, check_flag, choose, describe, did_you_mean, listing

WHITESPACE = " "
_CHOICES = {"dec": [".", ","], "quote": ['"', "'", ""], "comment_char": [*"#%!*@/", ""]}
_OTHER_NAMES = {
    "decimal": "dec", "thousands": "dec", "delimiter": "sep", "names": "col_names", "skiprows": "skip",
    "na_values": "na_strings", "index_col": "row_names", "dtype": "col_classes", "sheet_name": "sheet",
}  # fmt: skip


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
        if given := [name for name in names if getattr(self, name) != getattr(Options(), name)]:
            raise GlmrError(f"{min(given)} does not apply to {what}. Leave it out.")


OPTION_NAMES = tuple(option.name for option in fields(Options))


def check_options(given: Mapping[str, object]) -> Options:
    """The options for these keyword arguments."""
    for name in given.keys() - OPTION_NAMES:
        hint = did_you_mean(_OTHER_NAMES.get(name, name), OPTION_NAMES)
        raise GlmrError(f"read_table has no argument '{name}'.{hint} It takes {', '.join(OPTION_NAMES)}.")
    return Options(**{name: _checked(name, value) for name, value in given.items() if value is not None})


def _checked(name: str, value: object) -> Any:
    """The argument as `Options` keeps it."""
    expected = "a string"
    match name, value:
        case "header" | "fill", _:
            return check_flag(name, value)
        case ("row_names" | "sheet" | "name", str()) | ("row_names", False):
            return value
        case "skip" | "nrows" | "row_names" | "sheet", _:
            return check_count(name, value, least=int(name != "skip"))
        case "dec" | "quote" | "comment_char", _:
            if isinstance(value, str) and value in _CHOICES[name]:
                return value
            expected = " or ".join(map(repr, _CHOICES[name]))
        case "sep", str(text):
            sep = {"": WHITESPACE, r"\s+": WHITESPACE, r"\t": "\t"}.get(text, text)
            if len(sep) == 1 and sep.isascii() and not sep.isalnum() and sep not in '\r\n"\0':
                return sep
            expected = 'one character such as "," or "\\t", or "" for whitespace'
        case "encoding", str(text):
            try:
                return io.TextIOWrapper(io.BytesIO(), text.lower().removesuffix("-bom")).encoding
            except (LookupError, ValueError):
                expected = 'a name such as "utf-8" or "cp1252"'
        case "col_names" | "na_strings", _:
            items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
            if not isinstance(value, Mapping) and all(isinstance(item, str | numbers.Real) for item in items):
                return tuple(str(item).strip() for item in items)
            expected = "a string or a list of strings"
        case "col_classes", _:
            if isinstance(value, Mapping):
                return {
                    k: choose(f"{name}[{k!r}]", kind, ["character", "numeric"]) for k, kind in value.items()
                }
            expected = 'a dict such as {"zip": "character"}'
    raise GlmrError(f"{name} must be {expected}; got {describe(value)}.")


def check_columns(argument: str, wanted: Iterable[str], known: Collection[str], file: str) -> None:
    """Raise if a wanted column is not in the file."""
    for name in (name for name in wanted if name not in known):
        hint = f"{did_you_mean(str(name), known)} The columns are {listing(known, 12)}."
        raise GlmrError(f"{argument} names {describe(name)}, which is not a column of {file}.{hint}")


def label_column(choice: str | int, names: list[str], file: str) -> int:
    """The position, from 0, of the column that row_names picks."""
    if isinstance(choice, int):
        return check_count("row_names", choice, 1, len(names)) - 1
    check_columns("row_names", [choice], names, file)
    return names.index(choice)
