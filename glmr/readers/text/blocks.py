"""Cut a text table into blocks of regular rows, for pandas' C parser.

That parser pads short rows and can clip long ones without a word, so every block is checked first:
at a glance if it is plainly regular, and otherwise row by row.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import IO, Any

import pandas as pd

from glmr.errors import GlmrError, warn
from glmr.readers.options import WHITESPACE
from glmr.readers.text.cells import is_value
from glmr.readers.text.footer import warn_of_notes, warn_of_totals, without_notes
from glmr.readers.text.layout import Layout
from glmr.readers.text.records import OpenQuoteError, Record, split_records

BLOCK_SIZE = 1 << 22
END_SIZE = 1 << 15  # This much of each end of a file gets a closer look.
_COMMENT_ADVICE = 'Pass comment_char="#" if # starts a comment, or else comment_char=""'

# Before 3.1, pandas' default parser could miss the nearest double.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


@dataclass
class Block:
    """Rows with equally many cells, as UTF-8 text."""

    content: bytes
    sep: str
    quote: str
    lines: Sequence[int]
    _parsed: dict[tuple[int, str], pd.Series[Any]] = field(default_factory=dict)

    def parse(
        self, numbers: Collection[int], texts: Collection[int], dec: str, missing: Collection[str]
    ) -> dict[int, pd.Series[Any]]:
        """Columns by position: `texts` as written, and `numbers` as pandas takes them, which may be text."""
        wanted = dict.fromkeys(numbers, dec) | dict.fromkeys(texts, "")
        if new := [place for place, mark in wanted.items() if (place, mark) not in self._parsed]:
            spellings: Any = {place: list(missing) for place in numbers}  # The stubs lack int keys.
            frame = pd.read_csv(
                io.BytesIO(self.content),
                sep=self.sep,
                header=None,
                usecols=new,
                dtype=dict.fromkeys(texts, object),
                decimal=dec,
                quotechar=self.quote or '"',
                quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=spellings,
                low_memory=False,
                **_EXACT,
            )
            self._parsed.update({(place, wanted[place]): frame[place] for place in new})
        return {place: self._parsed[place, mark] for place, mark in wanted.items()}


class BlockReader:
    """One pass over the rows of a file."""

    def __init__(self, layout: Layout, file: str) -> None:
        self.layout, self.shape, self.options, self.file = layout, layout.shape, layout.shape.options, file
        self.line, self.rows, self.unfinished = layout.first_line, 0, ""
        self._needed = max(layout.columns.values(), default=0) + 1  # Empty last columns may be left off.
        self._said: set[str] = set()

    def blocks(self, stream: IO[str]) -> Iterator[Block]:
        """The blocks of `stream`, which stands at the first row of data."""
        for piece, last in _pieces(stream):
            text, self.unfinished = self.unfinished + piece, ""
            if "\0" in text:
                line = self.line + text.count("\n", 0, text.index("\0"))
                raise GlmrError(f"Line {line} of {self.file} has a NUL byte. Check encoding, or save anew.")
            block = (None if last else self._at_a_glance(text)) or self._row_by_row(text, last)
            self.line += text.count("\n") - self.unfinished.count("\n")
            self.rows += len(block.lines)
            if block.lines:
                yield block
            if self.rows == self.options.nrows:
                return

    def _at_a_glance(self, text: str) -> Block | None:
        """The text as it stands, if each line is a row with the right number of separators."""
        layout, quote = self.layout, self.options.quote
        content, sep = b"\n" + text.encode(), self.shape.sep.encode()
        doubts = [b'\\"', b" #", b"\t#", (self.options.comment_char or "\0").encode()]
        if self.shape.sep == WHITESPACE and b'"' not in content:
            content = b"\n".join([b" ".join(line.split()) for line in content.split(b"\n")])
        if self.shape.sep == WHITESPACE:
            doubts += [b"'", b"\t", b"  ", b"\n ", b" \n"]
        # A comment, a blank row, or the header again.
        starts = [rb"[ \t]*[#%]", rb"[ \t\"\xc2\xa0" + re.escape(sep) + rb"]*\n", rb"\xef\xbb\xbf"]
        starts += [re.escape(layout.header.text.encode())] if layout.header else []
        if any(doubt[-1:] in content and doubt in content for doubt in doubts):
            return None
        if re.search(rb"\n(?:" + b"|".join(starts) + b")", content):
            return None
        outline = _outline(content, sep, quote.encode())
        count = (len(outline) - 1) // layout.width
        if outline != b"\n" + (sep * (layout.width - 1) + b"\n") * count:
            return None
        if self.options.nrows is not None and self.rows + count > self.options.nrows:
            return None
        return Block(content[1:], self.shape.sep, quote, range(self.line, self.line + count))

    def _row_by_row(self, text: str, last: bool) -> Block:
        rows = self._data_rows(text, last)
        if last and rows and self.options.nrows is None:
            rows = without_notes(rows, self.rows, self.shape, self.file)
            warn_of_notes(rows, self.rows, self.shape, self.file)
            warn_of_totals(rows, self.rows, self.shape, self.file)
        content = io.StringIO()
        csv.writer(content, delimiter="\t", lineterminator="\n").writerows(map(self._regular, rows))
        return Block(content.getvalue().encode(), "\t", '"', [row.line for row in rows])

    def _data_rows(self, text: str, last: bool) -> list[Record]:
        rows = []
        try:
            for row in split_records(text, self.shape.sep, self.options, self.line, last):
                if self._is_data(row):
                    open_mark = "#" in row.text and self.options.comment_char is None
                    rows.append(self._uncommented(row) if open_mark else row)
                    if self.rows + len(rows) == self.options.nrows:
                        break
        except OpenQuoteError as error:
            if error.rest is None:
                raise GlmrError(
                    f"Line {error.line} of {self.file} opens a quote that is not closed. "
                    'Mend it, or pass quote="" if quotes are ordinary characters in this file.'
                ) from None
            self.unfinished = error.rest
        return rows

    def _is_data(self, row: Record) -> bool:
        """Whether to keep a row. If it is as wide as the table, it is not left out without a warning."""
        shape, header, fits = self.shape, self.layout.header, len(row.cells) == self.layout.width
        if not row.filled:
            if not fits or (shape.width == 1 and '"' not in row.text):
                return False
            # It is how pandas writes a row of missing values, and how a spreadsheet writes a gap.
            if self.layout.labels is None and (shape.has_empty_rows or '"' in row.text or self.options.fill):
                return True
            self._warn(row, "is empty and was left out. If it is a row of missing values, pass fill=True")
            return False
        if header and row.cells == header.cells and len(row.cells) > 1:
            keep = fits and not shape.words(row)
            self._warn(row, "repeats the header, and was " + ("read as data" if keep else "left out"))
            return keep
        if row.is_marked(self.options):
            return self._is_marked_data(row, fits)
        return not row.is_rule or (fits and not shape.words(row))

    def _is_marked_data(self, row: Record, fits: bool) -> bool:
        """A line that starts with # or % is a comment if it does not fit, or would put words among numbers."""
        shape, values = self.shape, any(map(is_value, row.cells))
        struck_out = 0 in shape.numeric and is_value(row.cells[0].lstrip("#% "))
        prose = shape.words(row) > 0 and shape.sep == WHITESPACE
        keep = fits and not (prose or (shape.words(row) and (struck_out or not values)))
        keep &= shape.has_empty_rows or not (shape.is_comment(row) and shape.is_lone(row))
        if keep and (shape.is_comment(row) or shape.words(row)):
            self._warn(row, f"was read as data. If it is a comment, pass comment_char={row.cells[0][0]!r}")
        elif not keep and (fits or self.options.fill) and (values or not prose):
            self._warn(row, 'was left out as a comment. If it is data, pass comment_char=""')
        return keep

    def _uncommented(self, row: Record) -> Record:
        """The row without a trailing comment, if it fits the table only so."""
        if row.reach > self.layout.width or self.shape.words(row):
            options = replace(self.options, comment_char="#")
            cut = next(split_records(row.text, self.shape.sep, options, row.line))
            if len(cut.cells) == self.layout.width and cut.cells[-1] and not self.shape.words(cut):
                self._warn(row, f"was read up to the #. {_COMMENT_ADVICE}")
                return cut
        if " # " in row.cells[-1] and not row.text.endswith('"\n'):
            self._warn(row, f"was read whole. {_COMMENT_ADVICE}")
        return row

    def _warn(self, row: Record, what: str) -> None:
        if what not in self._said:
            self._said.add(what)
            warn(f"{row.quoted(self.file)} {what}.")

    def _regular(self, row: Record) -> list[str]:
        """A row's cells, as many as the table is wide."""
        count, width, needed = len(row.cells), self.layout.width, self._needed
        if count > width and row.reach > width:
            advice = "Quote a cell that holds the separator, or check sep"
        elif count < needed and not self.options.fill:
            advice = "Write NA for a missing value, or pass fill=True if the absent cells are the last ones"
        else:
            return row.cells[:width] + [""] * (width - count)
        if "#" in row.text or "%" in row.text:
            advice += "; comment_char says what starts a comment"
        raise GlmrError(
            f"{row.quoted(self.file)} has {count} cell{'s' * (count != 1)}, "
            f"but the table has {needed} column{'s' * (needed != 1)}. {advice}. If the line is no data, delete it."
        )


def _pieces(stream: IO[str]) -> Iterator[tuple[str, bool]]:
    """Whole lines, and whether they are the last. The first and last pieces are short."""
    text, size = stream.read(2 * END_SIZE), END_SIZE
    while more := stream.read(size):
        text += more
        if cut := text.rfind("\n", 0, len(text) - END_SIZE) + 1:
            yield text[:cut], False
        text, size = text[cut:], BLOCK_SIZE
    yield text.removesuffix("\n") + "\n", True


def _outline(content: bytes, sep: bytes, quote: bytes) -> bytes:
    """Only the separators and newlines outside quotes. A quote is left in where there is any doubt."""
    others = bytes(set(range(256)) - set(sep + quote + b"\n"))
    outline = content.translate(None, others)
    if quote and quote in outline and quote in (outline := outline.replace(quote * 2, b"")):
        cell = b"Q(?<=[S\n]Q)[^Q\n]*(?:QQ[^Q\n]*)*Q(?=[S\n])".replace(b"Q", quote)
        outline = re.sub(cell.replace(b"S", re.escape(sep)), b"", content).translate(None, others)
    return outline
