"""Find the character that separates a text table's cells, by trying each on the first lines."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import pairwise

from glmr.errors import warn
from glmr.readers.options import WHITESPACE, Options
from glmr.readers.text.cells import is_word
from glmr.readers.text.records import OpenQuoteError, Record, split_records
from glmr.readers.text.row_pattern import RowPattern, usual_width

ONE_COLUMN = "\x01"  # a separator that text does not have
# In order of preference: a rare character that splits every line alike is no accident.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_SAMPLE_SIZE = 100  # rows
_STARTS_AS_NUMBER = re.compile(r"[-+]?\d")


def first_rows(head: str, sep: str, options: Options, line: int, size: int) -> list[Record]:
    """The first `size` rows of `head` that are not blank, or those before a quote that is not closed."""
    rows: list[Record] = []
    with suppress(OpenQuoteError):
        for row in split_records(head, sep, options, line):
            if row.n_filled:
                rows.append(row)
            if len(rows) == size:
                break
    return rows


def find_separator(head: str, options: Options, line: int, file: str) -> str:
    """The separator that best gives rows of equal length, or `ONE_COLUMN`. `head` starts in `line`."""
    samples = {}
    for sep in _SEPARATORS:
        rows = [row for row in first_rows(head, sep, options, line, _SAMPLE_SIZE) if not row.is_rule]
        uncommented = [row for row in rows if not row.may_be_comment(options)]
        if len(uncommented) > 1:
            rows = uncommented
        if _splits_evenly(rows):
            return sep
        samples[sep] = rows
    scores = {sep: _score(rows, sep) for sep, rows in samples.items()}
    best = max(scores, key=scores.__getitem__)
    if not any(scores[best]) or _is_one_column(samples[best], best, options, file):
        return ONE_COLUMN
    return best


def _has_numeric_start(cells: list[str]) -> bool:
    return any(map(_STARTS_AS_NUMBER.match, cells))


def _splits_evenly(rows: list[Record]) -> bool:
    """True if these are names over rows of one length, as a program writes them."""
    widths = {len(row.cells) for row in rows[1:]}
    if len(widths) != 1 or not all(row.well_quoted for row in rows):
        return False
    width = widths.pop()
    names = rows[0].cells
    if width == 1:
        return False
    if all(row.text.startswith('"') for row in rows):
        return len(names) in (width, width - 1)  # R may leave out the name of the row labels.
    # Whole numbers cut from 1,5 2,5 are no names, and words cut at blanks may be no cells.
    are_names = not names[0] or not _has_numeric_start(names)
    is_cut_at_blanks = rows[0].text.split() == names
    return len(names) == width and are_names and not is_cut_at_blanks


def _score(rows: list[Record], sep: str) -> tuple[int, int, bool]:
    """How well `sep` has split the rows, as three criteria in order of importance.

    They are the number of neighbouring rows of the usual width, the number of all rows of that width, and
    whether those rows have no words.
    """
    width = usual_width([row for row in rows if row.well_quoted] or rows)
    regular = [index for index, row in enumerate(rows) if len(row.cells) == width]
    if width == 1 or not regular:
        return 0, 0, False
    has_words = any(any(map(is_word, rows[index].cells)) for index in regular)
    pair_starts = [index for index, following in pairwise(regular) if following == index + 1]
    if not pair_starts:
        return 0, len(regular), not has_words

    n_neighbours = len(pair_starts)
    start = pair_starts[0]
    # A header over row labels is one cell short.
    has_short_header = start > 0 and width > 2 and len(rows[start - 1].cells) == width - 1
    if has_short_header:
        n_neighbours += 1
    # Blanks split titles and text by accident, and lose empty cells. A mark that splits the names too is meant.
    if sep != WHITESPACE and len(pair_starts) >= len(rows) / 3 and rows[start].well_quoted:
        has_names = has_short_header or not _has_numeric_start(rows[start].cells)
        is_unbroken = regular[-1] - start == len(pair_starts)
        if has_names and is_unbroken:
            n_neighbours += 3
    return n_neighbours, len(regular), not has_words


def _is_one_column(rows: list[Record], sep: str, options: Options, file: str) -> bool:
    """True if the lines only seem to have several cells, as 1,5 and New York do. A doubt brings a warning."""
    has_one_name = len(rows[0].cells) == 1
    if has_one_name and not any(is_word(row.text.strip()) for row in rows[1:]):
        return True

    pattern = RowPattern(rows, sep, options)
    split_rows = [row for row in rows if len(row.cells) == pattern.width and row.well_quoted]
    most_split_at_mark = sep != WHITESPACE and len(split_rows) > len(rows) / 2
    # A writer quotes a comma in a cell. It does not quote the other separators.
    if split_rows and (sep == "," or (most_split_at_mark and not has_one_name)):
        return False
    if split_rows and pattern.numeric_columns:
        if pattern.is_names(split_rows[0]) or not has_one_name or len(pattern.numeric_columns) > 1:
            return False

    splits_alike = len(split_rows) > 1 and (split_rows == rows[-len(split_rows) :] or most_split_at_mark)
    if not splits_alike:
        is_one_column = True
    else:
        # Phrases directly under a single word are that column's values.
        is_one_column = sep == WHITESPACE and has_one_name and rows[1].line == rows[0].next_line
    if len(split_rows) >= len(rows) / 2 and (is_one_column or sep == WHITESPACE):
        reading = "one cell" if is_one_column else "several cells"
        warn(
            f"{split_rows[0].described(file)} was read as {reading}. "
            f'Pass sep="," for one column, or sep={sep.strip(WHITESPACE)!r} for several.'
        )
    return is_one_column
