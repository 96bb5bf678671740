"""Cut a text table into blocks of regular rows, for pandas' C parser.

That parser pads short rows and can clip long ones without a word, so every block is checked first:
as a whole if it is plainly regular, and otherwise row by row.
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

BLOCK_SIZE = 1 << 22  # characters
END_SIZE = 1 << 15  # This much of each end of a file gets a closer look.
_COMMENT_ADVICE = 'Pass comment_char="#" if # starts a comment, or else comment_char=""'

# Before 3.1, pandas' default parser could miss the nearest double.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


@dataclass
class Block:
    """Rows with equally many cells, as UTF-8 text. `lines` has each row's line number in the file."""

    content: bytes
    sep: str
    quote: str
    lines: Sequence[int]
    # The columns parsed so far, by position and decimal mark. The mark is "" for a column taken as text.
    _parsed: dict[tuple[int, str], pd.Series[Any]] = field(default_factory=dict)

    def parse(
        self, numbers: Collection[int], texts: Collection[int], dec: str, missing: Collection[str]
    ) -> dict[int, pd.Series[Any]]:
        """Columns by position: `texts` as written, and `numbers` as pandas takes them, which may be text."""
        marks = dict.fromkeys(numbers, dec) | dict.fromkeys(texts, "")
        unparsed = [j for j, mark in marks.items() if (j, mark) not in self._parsed]
        if unparsed:
            na_values: Any = {j: list(missing) for j in numbers}  # The stubs lack int keys.
            frame = pd.read_csv(
                io.BytesIO(self.content),
                sep=self.sep,
                header=None,
                usecols=unparsed,
                dtype=dict.fromkeys(texts, object),
                decimal=dec,
                quotechar=self.quote or '"',
                quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=na_values,
                low_memory=False,
                **_EXACT_FLOATS,
            )
            for j in unparsed:
                self._parsed[j, marks[j]] = frame[j]
        return {j: self._parsed[j, mark] for j, mark in marks.items()}

    def as_text(self, positions: Collection[int]) -> dict[int, pd.Series[Any]]:
        """These columns as they are written, by position."""
        return self.parse(numbers=(), texts=positions, dec=".", missing=())


class BlockReader:
    """One pass over the rows of a file."""

    def __init__(self, layout: Layout, file: str) -> None:
        self.layout = layout
        self.pattern = layout.pattern
        self.options = layout.pattern.options
        self.file = file
        self.line = layout.first_line  # in which the next piece of text starts
        self.n_rows = 0  # read so far
        self.unfinished = ""  # a row whose quote was still open at the end of the last piece
        self._min_width = max(layout.columns.values(), default=0) + 1  # Empty last columns may be left off.
        self._warned: set[str] = set()

    def blocks(self, stream: IO[str]) -> Iterator[Block]:
        """The blocks of `stream`, which stands at the first row of data."""
        for piece, is_last in _pieces(stream):
            text = self.unfinished + piece
            self.unfinished = ""
            if "\0" in text:
                line = self.line + text.count("\n", 0, text.index("\0"))
                raise GlmrError(f"Line {line} of {self.file} has a NUL byte. Check encoding, or save anew.")
            block = None
            if not is_last:  # The last piece may end in notes or totals.
                block = self._regular_block(text)
            if block is None:
                block = self._block_row_by_row(text, is_last)
            self.line += text.count("\n") - self.unfinished.count("\n")
            self.n_rows += len(block.lines)
            if block.lines:
                yield block
            if self.n_rows == self.options.nrows:
                return

    def _regular_block(self, text: str) -> Block | None:
        """The text as it stands, if each line is a row with the right number of separators; else None."""
        content = b"\n" + text.encode()  # so that every line follows a newline
        if self.pattern.sep == WHITESPACE and b'"' not in content:
            content = b"\n".join([b" ".join(line.split()) for line in content.split(b"\n")])
        if self._needs_closer_look(content):
            return None
        sep = self.pattern.sep.encode()
        outline = _outline(content, sep, self.options.quote.encode())
        row_outline = sep * (self.layout.width - 1) + b"\n"
        n_rows = (len(outline) - 1) // self.layout.width
        if outline != b"\n" + row_outline * n_rows:
            return None
        if self.options.nrows is not None and self.n_rows + n_rows > self.options.nrows:
            return None
        return Block(content[1:], self.pattern.sep, self.options.quote, range(self.line, self.line + n_rows))

    def _needs_closer_look(self, content: bytes) -> bool:
        """True if the text has anything that pandas would not read as `split_records` and `_is_data` do."""
        comment_char = self.options.comment_char or "\0"
        signs = [b'\\"', b" #", b"\t#", comment_char.encode()]
        if self.pattern.sep == WHITESPACE:
            signs += [b"'", b"\t", b"  ", b"\n ", b" \n"]
        # The search for a single byte is much quicker, and most often settles it.
        if any(sign[-1:] in content and sign in content for sign in signs):
            return True
        comment = rb"[ \t]*[#%]"
        blank_row = rb"[ \t\"\xc2\xa0" + re.escape(self.pattern.sep.encode()) + rb"]*\n"
        byte_order_mark = rb"\xef\xbb\xbf"
        line_starts = [comment, blank_row, byte_order_mark]
        if self.layout.header:
            line_starts.append(re.escape(self.layout.header.text.encode()))
        return re.search(rb"\n(?:" + b"|".join(line_starts) + b")", content) is not None

    def _block_row_by_row(self, text: str, is_last: bool) -> Block:
        """The rows of data in the text, checked one by one and written anew."""
        rows = self._data_rows(text, is_last)
        if is_last and rows and self.options.nrows is None:
            rows = without_notes(rows, self.n_rows, self.pattern, self.file)
            warn_of_notes(rows, self.n_rows, self.pattern, self.file)
            warn_of_totals(rows, self.n_rows, self.pattern, self.file)
        content = io.StringIO()
        writer = csv.writer(content, delimiter="\t", lineterminator="\n")
        writer.writerows(map(self._regular_cells, rows))
        return Block(content.getvalue().encode(), "\t", '"', [row.line for row in rows])

    def _data_rows(self, text: str, is_last: bool) -> list[Record]:
        """The rows of data in the text. One that the text leaves unfinished is kept for the next piece."""
        rows = []
        try:
            for row in split_records(text, self.pattern.sep, self.options, self.line, is_last):
                if not self._is_data(row):
                    continue
                if "#" in row.text and self.options.comment_char is None:
                    row = self._without_trailing_comment(row)
                rows.append(row)
                if self.n_rows + len(rows) == self.options.nrows:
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
        """True if the row is to be kept. One as wide as the table is not left out without a warning."""
        fits = len(row.cells) == self.layout.width
        if not row.n_filled:
            return fits and self._is_row_of_missing_values(row)
        header = self.layout.header
        if header and row.cells == header.cells and len(row.cells) > 1:
            keep = fits and not self.pattern.has_misplaced_word(row)
            outcome = "read as data" if keep else "left out"
            self._warn_once(row, f"repeats the header, and was {outcome}")
            return keep
        if row.may_be_comment(self.options):
            return self._is_data_despite_mark(row, fits)
        if row.is_rule:
            return fits and not self.pattern.has_misplaced_word(row)
        return True

    def _is_row_of_missing_values(self, row: Record) -> bool:
        """Bare separators are how pandas writes a row of missing values, and how a spreadsheet writes a gap."""
        has_quotes = '"' in row.text
        if self.pattern.width == 1 and not has_quotes:
            return False
        if self.layout.label_position is None:
            if self.pattern.has_empty_rows or has_quotes or self.options.fill:
                return True
        self._warn_once(row, "is empty and was left out. If it is a row of missing values, pass fill=True")
        return False

    def _is_data_despite_mark(self, row: Record, fits: bool) -> bool:
        """A line that starts with # or % is a comment if it does not fit, or would put words among numbers."""
        pattern = self.pattern
        has_misplaced_word = pattern.has_misplaced_word(row)
        is_prose = has_misplaced_word and pattern.sep == WHITESPACE
        is_commented_out = 0 in pattern.numeric_columns and is_value(row.cells[0].lstrip("#% "))
        spoils_numbers = has_misplaced_word and (is_commented_out or not row.has_value)
        # A spreadsheet pads a comment with separators.
        is_padded_comment = (
            not pattern.has_empty_rows and pattern.is_comment(row) and pattern.is_lone_text(row)
        )

        if fits and not (is_prose or spoils_numbers or is_padded_comment):
            if pattern.is_comment(row) or has_misplaced_word:
                mark = row.cells[0][0]
                self._warn_once(row, f"was read as data. If it is a comment, pass comment_char={mark!r}")
            return True
        if (fits or self.options.fill) and (row.has_value or not is_prose):
            self._warn_once(row, 'was left out as a comment. If it is data, pass comment_char=""')
        return False

    def _without_trailing_comment(self, row: Record) -> Record:
        """The row up to its #, if it fits the table only so; otherwise the whole row."""
        if row.used_width > self.layout.width or self.pattern.has_misplaced_word(row):
            options = replace(self.options, comment_char="#")
            cut = next(split_records(row.text, self.pattern.sep, options, row.line))
            if (
                len(cut.cells) == self.layout.width
                and cut.cells[-1]
                and not self.pattern.has_misplaced_word(cut)
            ):
                self._warn_once(row, f"was read up to the #. {_COMMENT_ADVICE}")
                return cut
        if " # " in row.cells[-1] and not row.text.endswith('"\n'):
            self._warn_once(row, f"was read whole. {_COMMENT_ADVICE}")
        return row

    def _warn_once(self, row: Record, finding: str) -> None:
        """Warn of the first row of the file that has this finding."""
        if finding not in self._warned:
            self._warned.add(finding)
            warn(f"{row.described(self.file)} {finding}.")

    def _regular_cells(self, row: Record) -> list[str]:
        """A row's cells, as many as the table is wide. Too many or too few are an error."""
        n_cells = len(row.cells)
        width = self.layout.width
        if n_cells > width and row.used_width > width:
            advice = "Quote a cell that holds the separator, or check sep"
        elif n_cells < self._min_width and not self.options.fill:
            advice = "Write NA for a missing value, or pass fill=True if the absent cells are the last ones"
        else:
            return row.cells[:width] + [""] * (width - n_cells)
        if "#" in row.text or "%" in row.text:
            advice += "; comment_char says what starts a comment"
        raise GlmrError(
            f"{row.described(self.file)} has {_counted(n_cells, 'cell')}, but the table has "
            f"{_counted(self._min_width, 'column')}. {advice}. If the line is no data, delete it."
        )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _pieces(stream: IO[str]) -> Iterator[tuple[str, bool]]:
    """Runs of whole lines, and whether each is the last. The first and the last are short."""
    text = stream.read(2 * END_SIZE)
    more = stream.read(END_SIZE)
    while more:
        text += more
        # The end is held back, since it may be the end of the file.
        cut = text.rfind("\n", 0, len(text) - END_SIZE) + 1
        if cut:
            yield text[:cut], False
        text = text[cut:]
        more = stream.read(BLOCK_SIZE)
    yield text.removesuffix("\n") + "\n", True


def _outline(content: bytes, sep: bytes, quote: bytes) -> bytes:
    """Only the separators and newlines outside quotes. A quote is left in where there is any doubt."""
    other_bytes = bytes(set(range(256)) - set(sep + quote + b"\n"))
    outline = content.translate(None, other_bytes)
    if not quote or quote not in outline:
        return outline
    outline = outline.replace(quote * 2, b"")  # These enclose no separator.
    if quote not in outline:
        return outline
    # A whole cell in quotes, within one line. Q stands for the quote, and S for the separator.
    template = b"Q(?<=[S\n]Q)[^Q\n]*(?:QQ[^Q\n]*)*Q(?=[S\n])"
    quoted_cell = template.replace(b"Q", quote).replace(b"S", re.escape(sep))
    return re.sub(quoted_cell, b"", content).translate(None, other_bytes)
