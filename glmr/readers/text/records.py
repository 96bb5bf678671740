"""Split text into rows of cells, keeping the line numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from glmr.errors import describe
from glmr.readers.options import WHITESPACE, Options
from glmr.readers.text.cells import is_word, trimmed

# Between blanks, # starts a comment as in R, except in a cell such as #12, #N/A or #ff0000.
_TRAILING_COMMENT = r"(?<=[^\n])[ \t]+#(?![\dA-Z]|[\da-f]{6}\b)"
_RULE = re.compile(r"[-=+|:,;\s]*?(--|==)[-=+|:,;\s]*|```\s*")


class Record(NamedTuple):
    """One row. A quoted cell can carry it over several lines."""

    line: int
    text: str
    cells: list[str]
    sound: bool = True  # quotes only enclose whole cells, as they do if the separator is the right one

    @property
    def filled(self) -> int:
        """The number of cells that are not blank."""
        return len(self.cells) - self.cells.count("")

    @property
    def reach(self) -> int:
        """The number of cells up to the last that is not blank."""
        return next((end for end in range(len(self.cells), 0, -1) if self.cells[end - 1]), 0)

    @property
    def next_line(self) -> int:
        return self.line + self.text.count("\n")

    @property
    def is_rule(self) -> bool:
        """Whether it is a line of dashes, or the fence of a table pasted from Markdown."""
        return _RULE.fullmatch(self.text) is not None

    def is_marked(self, options: Options) -> bool:
        """Whether it starts as a comment does, and comment_char leaves the matter open."""
        marked = self.text.lstrip(" \t").startswith(("#", "%"))
        return marked and options.comment_char is None and is_word(self.cells[0])

    def quoted(self, file: str) -> str:
        """The subject of a sentence about this row."""
        return f"Line {self.line} of {file} ({describe(self.text.strip())})"


class OpenQuoteError(Exception):
    """A quoted cell is not closed. `rest` is the text from its line on, if more text could close it."""

    def __init__(self, line: int, rest: str | None) -> None:
        self.line, self.rest = line, rest


def split_records(text: str, sep: str, options: Options, line: int, whole: bool = True) -> Iterator[Record]:
    """The rows of `text`, which ends with a newline, blank ones included. Unless `whole`, more may follow."""
    quote, start = options.quote, 0
    pattern = _cell_pattern(sep, quote, options.comment_char, whole)
    special = re.compile(f"[\0{quote}{re.escape(options.comment_char or '')}]")
    while start < len(text):
        cells: list[str] = []
        end, sound = text.index("\n", start) + 1, True
        if sep == WHITESPACE or special.search(text, start, end):
            end = start
            while not cells or text[end - 1] != "\n":
                match = pattern.match(text, end)
                if match is None or match["open"]:
                    raise OpenQuoteError(line, text[start:] if match else None)
                cells.append(_unquoted(match, quote))
                end, sound = match.end(), sound and '"' not in (match["bare"] or "") and not match["after"]
        else:
            cells = text[start : end - 1].split(sep)
        row = Record(line, text[start:end], list(map(trimmed, cells)), sound)
        yield row
        start, line = end, row.next_line


@cache
def _cell_pattern(sep: str, quote: str, comment: str | None, whole: bool) -> re.Pattern[str]:
    """One cell and what ends it. write.csv and pandas double a quote; write.table puts a backslash first.

    No writer escapes a backslash, so in "a\\" the quote may close the cell or be part of it.
    The right reading is the one after which the next quote opens a cell.
    """
    blanks, q = sep == WHITESPACE, quote or "\0"
    s, c = r" \t" if blanks else re.escape(sep), re.escape(comment or "")
    closed = rf"{q}(?= *[{s}{c}\n])(?![^{q}]*[^{q}{s} \n]{q})"
    doubled = rf"[^{q}]*(?:{q}{q}[^{q}]*)*"
    styles = [
        rf"{q}(?P<doubled>{doubled}){closed}",
        rf"{q}(?P<escaped>[^{q}]*(?:(?<=\\){q}[^{q}]*)+){closed}",
    ]
    kinds = [
        rf"(?P<open>{'(?!)' * whole}{q}[^{q}]*(?:(?:{q}{q}|(?<=\\){q})[^{q}]*)*\Z)",
        *(reversed(styles) if blanks else styles),
        # Two stray quotes must not swallow the lines between them.
        rf"{q}(?P<loose>{doubled}(?={q} *[{s}\n])|[^{q}\n]*(?:{q}{q}[^{q}\n]*)*){q}(?!{q})(?P<after>[^{s}{c}\n]*)",
        r"'(?P<single>(?:\\'|''|[^'\n])*)'" if blanks and quote == '"' else "(?P<single>(?!))",
        rf"(?P<bare>{'' if blanks else f'(?!{q})'}[^{s}{c}\n]*)",
    ]
    remark = rf"[ \t]*{c}" if c else _TRAILING_COMMENT if blanks and comment is None else "(?!)"
    gap = r"[ \t]" if blanks else " "
    return re.compile(rf"{gap}*(?!{gap})(?:{'|'.join(kinds)})(?:{remark}[^\n]*\n|{gap}*[{s}\n]|\Z)")


def _unquoted(match: re.Match[str], quote: str) -> str:
    if match["bare"] is not None:
        return match["bare"]
    if match["escaped"] is not None:
        return match["escaped"].replace("\\" + quote, quote)
    if match["single"] is not None:
        return re.sub(r"[\\']'", "'", match["single"])
    return (match["doubled"] or match["loose"] or "").replace(quote * 2, quote) + (match["after"] or "")
