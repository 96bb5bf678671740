"""Find where a table starts, and whether it starts with a header.

As in R and pandas, the first line that fits the table is its header. A line that could be the header or
data is never passed over without a warning that quotes it.
"""

from __future__ import annotations

import re

from glmr.errors import GlmrError, warn
from glmr.readers.options import WHITESPACE
from glmr.readers.text.cells import MISSING, is_value
from glmr.readers.text.records import OpenQuoteError, Record, split_records
from glmr.readers.text.row_pattern import RowPattern

_TAKEN_AS_HEADER = (
    "was taken as the header. Pass header=True to confirm, or header=False if it holds no names."
)
# A line without quotes that starts with #, or has a sentence's comma or colon.
_PROSE = re.compile(r'(#(?! of)|[^"]*, |\w+: )[^"]*$')
_YEAR = re.compile(r"(19|20)\d\d")


def find_header(rows: list[Record], pattern: RowPattern, file: str) -> tuple[Record | None, list[Record]]:
    """The header, or None if the table has none, and the rows under it. `rows` are the first of the file."""
    options = pattern.options
    start = _find_start(rows, pattern)
    above = rows[:start]
    first = rows[start]
    below = rows[start + 1 :]
    if options.header is not False and _lacks_names(first, below, pattern):
        commented = _commented_header(above, pattern, file)
        if commented:
            below = rows[start:]
            start, first = commented
            above = rows[:start]

    has_header = options.header
    if has_header is None:
        has_header = _is_header(first, below, pattern, file)
    _warn_of_titles(above, first, has_header and pattern.is_names(first), pattern, file)
    if not has_header:
        return None, rows[start:]
    if below and options.skip is None and not _is_over_row_labels(first, below, pattern):
        _warn_of_second_header(below, pattern, file)
    return first, below


def _find_start(rows: list[Record], pattern: RowPattern) -> int:
    """The index of the table's first row, whether that holds names or data."""
    if pattern.options.skip is not None or pattern.options.header is False:
        return _first_possible_row(rows, pattern)

    # Punctuation marks a title only if the table's own rows do not have it.
    n_prose = sum(1 for row in rows if _PROSE.match(row.text))
    prose_stands_out = pattern.sep not in ";\t|" and n_prose <= len(rows) / 2
    candidates: list[int] = []  # rows above the first full one that could be the header
    for index, row in enumerate(rows):
        if pattern.is_comment(row):
            continue
        if not candidates and _is_over_row_labels(row, rows[index + 1 :], pattern):
            return index
        following = rows[min(index + 1, len(rows) - 1)]
        is_set_apart = following.line > row.next_line or len(following.cells) != pattern.width
        is_prose = prose_stands_out and _PROSE.match(row.text)
        is_like_row = pattern.is_full(row) and not is_prose
        if is_like_row and not is_set_apart:
            if pattern.is_names(row) or not candidates:
                return index
            break
        # Over two columns of data, one word may be a header over row labels.
        may_be_short_header = pattern.numeric_columns and len(row.cells) >= pattern.width - 1
        is_title = pattern.is_lone_text(row) and not may_be_short_header
        if not is_title and (pattern.numeric_columns or not is_set_apart or is_like_row):
            candidates.append(index)
    # The first full row does not plainly hold names, so the header is likely one of the rows above it.
    return _likeliest_header(candidates, rows, pattern)


def _first_possible_row(rows: list[Record], pattern: RowPattern) -> int:
    """The index of the first row that is not plainly a title or a comment."""
    may_have_title = pattern.options.skip is None and not pattern.options.fill
    for index, row in enumerate(rows):
        is_title = may_have_title and len(row.cells) == 1 and pattern.is_lone_text(row)
        is_comment = pattern.is_comment(row) and len(row.cells) != pattern.width
        if not is_title and not is_comment:
            return index
    return 0


def _likeliest_header(candidates: list[int], rows: list[Record], pattern: RowPattern) -> int:
    """Of these indices: the last row of names that fits the table, or the first row that fits, or the last."""
    if not candidates:
        return 0
    fitting = []
    for index in candidates:
        if len(rows[index].cells) >= pattern.width - 1 and rows[index].used_width <= pattern.width:
            fitting.append(index)
    with_names = [index for index in fitting if pattern.is_names(rows[index])]
    if with_names:
        return with_names[-1]
    if fitting:
        return fitting[0]
    return candidates[-1]


def _is_over_row_labels(row: Record, below: list[Record], pattern: RowPattern) -> bool:
    """True if the row is a header over row labels, just as R or pandas writes one."""
    labels = [other.cells[0] for other in below]
    if len(row.cells) == pattern.width or not labels:
        # write.csv and pandas leave the first name blank.
        names_the_rest = pattern.width > 1 and row.n_filled == pattern.width - 1
        return not row.cells[0] and (names_the_rest or labels[:2] == ["0", "1"]) and all(labels)
    # write.table leaves it out.
    all_quoted = all(other.text.startswith('"') for other in (row, *below))
    by_write_table = all_quoted and pattern.sep in (WHITESPACE, "\t")
    return len(row.cells) == pattern.width - 1 and (by_write_table or labels[:2] == ["1", "2"])


def _lacks_names(first: Record, below: list[Record], pattern: RowPattern) -> bool:
    """True if the table's first row looks like data, so that the names may be in a comment above it."""
    if not pattern.numeric_columns:
        return any(_recurs(first, below))
    has_years_as_names = _has_years(first) and not (below and _has_years(below[0]))
    return not (pattern.is_names(first) or has_years_as_names)


def _commented_header(rows: list[Record], pattern: RowPattern, file: str) -> tuple[int, Record] | None:
    """The index and the names of the last comment such as '# x y', which numpy.savetxt writes."""
    for index in reversed(range(len(rows))):
        row = rows[index]
        try:
            names = next(split_records(row.text.lstrip("#% \t"), pattern.sep, pattern.options, row.line))
        except OpenQuoteError:
            continue
        could_be_names = pattern.is_names(names) or not pattern.numeric_columns
        fits = len(names.cells) == pattern.width and could_be_names
        if fits and pattern.is_comment(row) and not names.is_rule:
            if pattern.options.header is None:
                advice = 'If its mark is part of a name, pass comment_char="".'
                warn(f"{row.described(file)} {_TAKEN_AS_HEADER} {advice}")
            return index, Record(row.line, row.text, names.cells)
    return None


def _has_years(row: Record) -> bool:
    """True if the row has values, and all are years."""
    values = [cell for cell in row.cells if is_value(cell)]
    return bool(values) and all(map(_YEAR.fullmatch, values))


def _is_header(first: Record, below: list[Record], pattern: RowPattern, file: str) -> bool:
    """True if the table's first row holds names. A doubt brings a warning, and a serious one an error."""
    if pattern.has_misplaced_word(first) or len(first.cells) != pattern.width:
        return True
    # R quotes names, and not numbers.
    quote_counts = [row.text.count('"') for row in (first, *below)]
    if quote_counts[0] >= 2 * pattern.width > min(quote_counts):
        return True

    values = [cell for cell in first.cells if is_value(cell)]
    is_over_labels = _is_over_row_labels(first, below, pattern)
    # pandas numbers the columns that have no names from 0.
    is_numbering = pattern.sep != WHITESPACE and values == [str(j) for j in range(first.n_filled)]
    if is_over_labels and (is_numbering or not values):
        return True

    is_like_data = pattern.numeric_columns or all(_recurs(first, below))
    has_numbers = pattern.numeric_columns and values
    col_names = pattern.options.col_names
    if col_names and (list(col_names) != first.cells or has_numbers):
        if is_like_data:
            return False
        raise GlmrError(f"{first.described(file)} could be names or data. Pass header=True or header=False.")
    if has_numbers and not (is_over_labels or is_numbering or _has_years(first)):
        raise GlmrError(
            f"{first.described(file)} looks like data, not column names. If it is data, pass header=False, "
            "with col_names=[...] to name the columns; if it holds the names, pass header=True."
        )
    if is_like_data:
        warn(f"{first.described(file)} {_TAKEN_AS_HEADER}")
    return True


def _warn_of_titles(
    above: list[Record], first: Record, header_is_certain: bool, pattern: RowPattern, file: str
) -> None:
    """Quote the first of the rows above the table that could have been part of it."""
    for row in above:
        if pattern.is_comment(row) and (header_is_certain or len(row.cells) != pattern.width):
            continue
        if pattern.is_lone_text(row) and (header_is_certain or len(row.cells) < pattern.width - 1):
            continue
        warn(
            f"{row.described(file)} was left out as a title. If the table starts there, pass "
            f"skip={row.line - 1}; skip={first.line - 1} confirms that it starts in line {first.line}."
        )
        return


def _warn_of_second_header(body: list[Record], pattern: RowPattern, file: str) -> None:
    """Quote a first row of data that has no numbers. It may be names under a title, or units under names."""
    index = next((i for i, row in enumerate(body) if not row.may_be_comment(pattern.options)), 0)
    row = body[index]
    cells = [row.cells[j] for j in pattern.numeric_columns if j < len(row.cells)]
    has_dashes = len(cells) > 1 and not MISSING.issuperset(cells)  # as for quantities without a unit
    if row.has_value or not (pattern.has_misplaced_word(row) or has_dashes):
        return
    if not any(_recurs(row, body[index + 1 :])):
        warn(
            f"{row.described(file)} has no numbers, unlike the rows below, and was read as data. If it holds the "
            f"names, pass skip={row.line - 1}; if units, skip={row.next_line - 1}, header=False, col_names=[...]."
        )


def _recurs(row: Record, below: list[Record]) -> list[bool]:
    """For each filled cell of a row, whether its column has it again. Levels recur; names do not."""
    # A copy of the whole row may be the header again.
    others = [other.cells for other in below if other.cells != row.cells or len(row.cells) == 1]
    recurs = []
    for j, cell in enumerate(row.cells):
        if cell:
            recurs.append(any(j < len(cells) and cells[j] == cell for cells in others))
    return recurs
