"""Split text into rows of cells, keeping the line numbers."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from glmr.errors import describe
from glmr.readers.options import WHITESPACE, Options
from glmr.readers.text.cells import is_value, is_word, trimmed

# Between blanks, # starts a comment as in R, except in a cell such as #12, #N/A or #ff0000.
_TRAILING_COMMENT = r"(?<=[^\n])[ \t]+#(?![\dA-Z]|[\da-f]{6}\b)"
_RULE = re.compile(r"[-=+|:,;\s]*?(--|==)[-=+|:,;\s]*|```\s*")
_NEVER = "(?!)"  # a pattern that matches nothing


class Record(NamedTuple):
    """One row of a file, which starts in `line`. A quoted cell can carry it over several lines."""

    line: int
    text: str
    cells: list[str]
    well_quoted: bool = True  # Quotes only enclose whole cells, as they do if the separator is the right one.

    @property
    def n_filled(self) -> int:
        """The number of cells that are not blank."""
        return len(self.cells) - self.cells.count("")

    @property
    def used_width(self) -> int:
        """The number of cells up to the last that is not blank."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width

    @property
    def next_line(self) -> int:
        """The number of the line after this row."""
        return self.line + self.text.count("\n")

    @property
    def has_value(self) -> bool:
        """True if some cell is a number or a logical."""
        return any(map(is_value, self.cells))

    @property
    def is_rule(self) -> bool:
        """True for a line of dashes, or the fence of a table pasted from Markdown."""
        return _RULE.fullmatch(self.text) is not None

    def may_be_comment(self, options: Options) -> bool:
        """True if the row starts with # or %, and the user has not said what starts a comment."""
        has_mark = self.text.lstrip(" \t").startswith(("#", "%"))
        return has_mark and options.comment_char is None and is_word(self.cells[0])

    def described(self, file: str) -> str:
        """The subject of a sentence about this row, such as "Line 3 of a.csv ('1,2')"."""
        return f"Line {self.line} of {file} ({describe(self.text.strip())})"


class OpenQuoteError(Exception):
    """A quoted cell is not closed. `rest` is the text from its line on, if more text could close it."""

    def __init__(self, line: int, rest: str | None) -> None:
        self.line = line
        self.rest = rest


def split_records(
    text: str, sep: str, options: Options, line: int, ends_file: bool = True
) -> Iterator[Record]:
    """The rows of `text`, blank ones included. It starts in `line` of its file, and ends with a newline."""
    quote = options.quote
    cell_pattern = _cell_pattern(sep, quote, options.comment_char, ends_file)
    # A line without these characters can simply be split, which is much quicker.
    special = re.compile(f"[\0{quote}{re.escape(options.comment_char or '')}]")
    start = 0
    while start < len(text):
        end = text.index("\n", start) + 1
        if sep == WHITESPACE or special.search(text, start, end):
            row = _match_record(text, start, line, cell_pattern, quote)
        else:
            cells = text[start : end - 1].split(sep)
            row = Record(line, text[start:end], list(map(trimmed, cells)))
        yield row
        start += len(row.text)
        line = row.next_line


def _match_record(text: str, start: int, line: int, cell_pattern: re.Pattern[str], quote: str) -> Record:
    """The row that begins at index `start` of the text, matched cell by cell."""
    cells: list[str] = []
    well_quoted = True
    end = start
    while not cells or text[end - 1] != "\n":
        match = cell_pattern.match(text, end)
        if match is None:
            raise OpenQuoteError(line, None)
        if match["open"]:
            raise OpenQuoteError(line, text[start:])
        cells.append(trimmed(_unquoted(match, quote)))
        if '"' in (match["bare"] or "") or match["after"]:
            well_quoted = False
        end = match.end()
    return Record(line, text[start:end], cells, well_quoted)


@cache
def _cell_pattern(sep: str, quote: str, comment_char: str | None, ends_file: bool) -> re.Pattern[str]:
    """The pattern of one cell and what ends it. The name of the group that matches tells how it is quoted.

    write.csv and pandas double a quote within a cell; write.table puts a backslash first. No writer escapes
    a backslash, so in "a\\" the quote may close the cell or be part of it. The right reading is the one
    after which the next quote opens a cell.
    """
    between_blanks = sep == WHITESPACE
    # The quote, the separators and the comment character, each as it goes between square brackets.
    q = quote or "\0"
    c = re.escape(comment_char or "")
    if between_blanks:
        s = r" \t"
        gap = r"[ \t]"
    else:
        s = re.escape(sep)
        gap = " "

    closing_quote = rf"{q}(?= *[{s}{c}\n])(?![^{q}]*[^{q}{s} \n]{q})"
    doubled_content = rf"[^{q}]*(?:{q}{q}[^{q}]*)*"
    doubled = rf"{q}(?P<doubled>{doubled_content}){closing_quote}"
    escaped = rf"{q}(?P<escaped>[^{q}]*(?:(?<=\\){q}[^{q}]*)+){closing_quote}"
    # Two stray quotes must not swallow the lines between them.
    stray_content = rf"{doubled_content}(?={q} *[{s}\n])|[^{q}\n]*(?:{q}{q}[^{q}\n]*)*"
    stray = rf"{q}(?P<stray>{stray_content}){q}(?!{q})(?P<after>[^{s}{c}\n]*)"

    # A quote that is open at the end of the text may be closed in the next piece of the file.
    if ends_file:
        still_open = f"(?P<open>{_NEVER})"
    else:
        still_open = rf"(?P<open>{q}[^{q}]*(?:(?:{q}{q}|(?<=\\){q})[^{q}]*)*\Z)"
    if between_blanks and quote == '"':
        single = r"'(?P<single>(?:\\'|''|[^'\n])*)'"
    else:
        single = f"(?P<single>{_NEVER})"
    if between_blanks:
        forms = [still_open, escaped, doubled, stray, single, rf"(?P<bare>[^{s}{c}\n]*)"]
    else:
        forms = [still_open, doubled, escaped, stray, single, rf"(?P<bare>(?!{q})[^{s}{c}\n]*)"]

    if comment_char:
        comment_start = rf"[ \t]*{c}"
    elif between_blanks and comment_char is None:
        comment_start = _TRAILING_COMMENT
    else:
        comment_start = _NEVER
    ending = rf"{comment_start}[^\n]*\n|{gap}*[{s}\n]|\Z"
    return re.compile(rf"{gap}*(?!{gap})(?:{'|'.join(forms)})(?:{ending})")


def _unquoted(match: re.Match[str], quote: str) -> str:
    """The content of a cell that `_cell_pattern` matched."""
    if match["bare"] is not None:
        return match["bare"]
    if match["escaped"] is not None:
        return match["escaped"].replace("\\" + quote, quote)
    if match["single"] is not None:
        return re.sub(r"[\\']'", "'", match["single"])
    content = match["doubled"] or match["stray"] or ""
    return content.replace(quote * 2, quote) + (match["after"] or "")
