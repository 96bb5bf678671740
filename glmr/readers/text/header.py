"""Find where a table starts, and whether it starts with a header.

As in R and pandas, the first line that fits the table is its header. A line that could be the header or
data is never passed over without a warning that quotes it.
"""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from itertools import pairwise

from glmr.errors import GlmrError, warn
from glmr.readers.options import WHITESPACE, Options
from glmr.readers.text.cells import MISSING, is_value, is_word
from glmr.readers.text.records import OpenQuoteError, Record, split_records

_TAKEN = "was taken as the header. Pass header=True to confirm, or header=False if it holds no names."
_PROSE = re.compile(r'(#(?! of)|[^"]*, |\w+: )[^"]*$')
_YEAR = re.compile(r"(19|20)\d\d")
# A mark and a blank, except in the name "# of cases".
_COMMENT = re.compile(r"\s*(#+|%%+) (?!of )")


def usual_width(rows: list[Record]) -> int:
    """The commonest number of cells. Titles and notes have one cell, so they vote last."""
    counts = Counter(len(row.cells) for row in reversed(rows))
    wide = {width: count for width, count in counts.items() if width > 1}
    numeric = any(len(row.cells) == 1 and is_value(row.cells[0]) for row in rows)
    if not wide or ((numeric or max(wide.values()) < 2) and counts[1] > sum(wide.values())):
        return 1
    return max(wide, key=wide.__getitem__)


class Shape:
    """What the rows of data look like, judged by those of a sample that are well below its top."""

    def __init__(self, rows: list[Record], sep: str, options: Options) -> None:
        self.sep, self.options = sep, options
        plain = [row for row in rows if not row.is_marked(options)]
        if len(plain) < 2:  # Every row may start with a label such as #12.
            plain = [row for row in rows if not row.is_marked(options) or not _COMMENT.match(row.text)]
        rows = plain or rows
        self.width = usual_width(rows)
        regular = [row.cells for row in rows if len(row.cells) == self.width]
        columns = list(zip(*regular[min(len(regular) // 2, 10) :], strict=True))
        self.used = [place for place, cells in enumerate(columns) if any(cells)]
        remark = re.compile("(?<=.)#.*" if sep == WHITESPACE else " +#.*")
        bare = ([remark.sub("", cell) for cell in cells] for cells in columns)
        self.numeric = [j for j, c in enumerate(bare) if sum(map(is_value, c)) > sum(map(is_word, c))]
        # pandas writes a row of missing values as bare commas, and then no integer without a point.
        filled = [all(cells[place] for cells in regular[1:]) for place in self.used]
        self.has_integers = any("".join(cells).isdigit() for cells in columns)
        self.has_empty_rows = sep == "," and not (all(filled) and self.has_integers)

    def words(self, row: Record) -> int:
        """How many words the row has where the table has values."""
        return sum(is_word(row.cells[place]) for place in self.numeric if place < len(row.cells))

    def is_names(self, row: Record) -> bool:
        """Whether the row has words over the table's values, and no value."""
        return self.words(row) > 0 and not any(map(is_value, row.cells))

    def is_lone(self, row: Record) -> bool:
        """Whether the row is one piece of text in a wider table."""
        lone = row.filled == 1 < len(self.used) or len(row.cells) == 1 < self.width
        return lone and any(map(is_word, row.cells))

    def is_full(self, row: Record) -> bool:
        """Whether the row has a cell for every column and no more. A header has none over row labels."""
        needed = self.used[1:] if self.used[1:] and self.used[0] == 0 else self.used
        return row.reach <= self.width and all(place < row.reach and row.cells[place] for place in needed)

    def is_text(self, row: Record) -> bool:
        """Whether a program could have written the row as cells of text beside missing numbers."""
        return len(row.cells) == self.width and not any(row.cells[place] for place in self.numeric)

    def is_comment(self, row: Record) -> bool:
        """Whether the row starts with # or % and is not one that merely happens to, such as '#12,3,4'."""
        stray = self.sep == WHITESPACE and not row.cells[0][1:2].isdigit() and self.words(row) > 0
        unfit = stray or len(row.cells) != self.width or _COMMENT.match(row.text) is not None
        return unfit and row.is_marked(self.options)


def find_header(rows: list[Record], shape: Shape, file: str) -> tuple[Record | None, list[Record]]:
    """The header, if there is one, and the rows under it."""
    options, start = shape.options, _find_start(rows, shape)
    first, below = rows[start], rows[start + 1 :]
    years = _has_years(first) and not any(map(_has_years, below[:1]))
    nameless = not (shape.is_names(first) or years) if shape.numeric else any(_recurring(first, below))
    if nameless and options.header is not False and (found := _commented_header(rows[:start], shape, file)):
        (start, first), below = found, rows[start:]
    named = _is_header(first, below, shape, file) if options.header is None else options.header
    sure = named and shape.is_names(first)
    for row in rows[:start]:
        harmless = shape.is_comment(row) and (sure or len(row.cells) != shape.width)
        if not harmless and not (shape.is_lone(row) and (sure or len(row.cells) < shape.width - 1)):
            warn(
                f"{row.quoted(file)} was left out as a title. If the table starts there, pass "
                f"skip={row.line - 1}; skip={first.line - 1} confirms that it starts in line {first.line}."
            )
            break
    if named and below and options.skip is None and not _labels_rows(first, below, shape):
        _doubt_second_line(below, shape, file)
    return (first, below) if named else (None, rows[start:])


def _find_start(rows: list[Record], shape: Shape) -> int:
    options = shape.options
    if options.skip is not None or options.header is False:
        for place, row in enumerate(rows):
            title = options.skip is None and not options.fill and len(row.cells) == 1 and shape.is_lone(row)
            if not title and not (shape.is_comment(row) and len(row.cells) != shape.width):
                return place
        return 0
    above: list[int] = []
    terse = shape.sep not in ";\t|" and sum(bool(_PROSE.match(row.text)) for row in rows) <= len(rows) / 2
    for place, (row, after) in enumerate(pairwise([*rows, rows[-1]])):
        if shape.is_comment(row):
            continue
        set_off = after.line > row.next_line or len(after.cells) != shape.width
        prose = terse and _PROSE.match(row.text)
        if not above and _labels_rows(row, rows[place + 1 :], shape):
            return place
        if shape.is_full(row) and not (prose or set_off):
            if shape.is_names(row) or not above:
                return place
            break
        # Over two columns of data, one word may be a header over row labels.
        title = shape.is_lone(row) and not (shape.numeric and len(row.cells) >= shape.width - 1)
        if not title and (shape.numeric or not set_off or (shape.is_full(row) and not prose)):
            above.append(place)
    # The first full line does not plainly hold names, so the header is likely one of the lines above it.
    fitting = [i for i in above if shape.width - 1 <= len(rows[i].cells) and rows[i].reach <= shape.width]
    return ([i for i in fitting if shape.is_names(rows[i])][-1:] or fitting[:1] or above[-1:] or [0])[0]


def _labels_rows(row: Record, below: list[Record], shape: Shape) -> bool:
    """Whether the row is a header over row labels, just as R or pandas writes one."""
    labels = [other.cells[0] for other in below]
    if len(row.cells) == shape.width or not labels:
        named = row.filled == shape.width - 1 > 0 or labels[:2] == ["0", "1"]
        return not row.cells[0] and named and all(labels)
    quoted = all(other.text.startswith('"') for other in (row, *below)) and shape.sep in (WHITESPACE, "\t")
    return len(row.cells) == shape.width - 1 and (quoted or labels[:2] == ["1", "2"])


def _commented_header(rows: list[Record], shape: Shape, file: str) -> tuple[int, Record] | None:
    """The place and the names of the last comment such as '# x y', which numpy.savetxt writes."""
    for place, row in reversed(list(enumerate(rows))):
        with suppress(OpenQuoteError):
            names = next(split_records(row.text.lstrip("#% \t"), shape.sep, shape.options, row.line))
            fits = len(names.cells) == shape.width and (shape.is_names(names) or not shape.numeric)
            if fits and shape.is_comment(row) and not names.is_rule:
                if shape.options.header is None:
                    warn(f'{row.quoted(file)} {_TAKEN} If its mark is part of a name, pass comment_char="".')
                return place, Record(row.line, row.text, names.cells)
    return None


def _has_years(row: Record) -> bool:
    return {bool(_YEAR.fullmatch(cell)) for cell in row.cells if is_value(cell)} == {True}


def _is_header(first: Record, below: list[Record], shape: Shape, file: str) -> bool:
    given, values = shape.options.col_names, [cell for cell in first.cells if is_value(cell)]
    quotes = [row.text.count('"') for row in (first, *below)]
    # R quotes names, and not numbers.
    if shape.words(first) or len(first.cells) != shape.width or quotes[0] >= 2 * shape.width > min(quotes):
        return True
    labelled = _labels_rows(first, below, shape)
    counted = shape.sep != WHITESPACE and values == list(map(str, range(first.filled)))
    if labelled and (counted or not values):
        return True
    like_data = shape.numeric or all(_recurring(first, below))
    if given and (list(given) != first.cells or (shape.numeric and values)):
        if like_data:
            return False
        raise GlmrError(f"{first.quoted(file)} could be names or data. Pass header=True or header=False.")
    if shape.numeric and values and not (labelled or counted or _has_years(first)):
        raise GlmrError(
            f"{first.quoted(file)} looks like data, not column names. If it is data, pass header=False, "
            "with col_names=[...] to name the columns; if it holds the names, pass header=True."
        )
    if like_data:
        warn(f"{first.quoted(file)} {_TAKEN}")
    return True


def _doubt_second_line(rows: list[Record], shape: Shape, file: str) -> None:
    """Names under a title, and units under names, look like a first row that has no numbers."""
    row = next((row for row in rows if not row.is_marked(shape.options)), rows[0])
    cells = [row.cells[place] for place in shape.numeric if place < len(row.cells)]
    units = shape.words(row) or (len(cells) > 1 and not MISSING.issuperset(cells))
    if units and not any(map(is_value, row.cells)) and not any(_recurring(row, rows[rows.index(row) + 1 :])):
        warn(
            f"{row.quoted(file)} has no numbers, unlike the rows below, and was read as data. If it holds the "
            f"names, pass skip={row.line - 1}; if units, skip={row.next_line - 1}, header=False, col_names=[...]."
        )


def _recurring(row: Record, below: list[Record]) -> list[bool]:
    """For each cell of a row, whether its column has it again. Levels recur; names do not."""
    others = [other.cells for other in below if other.cells != row.cells or len(row.cells) == 1]
    return [any(cells[j : j + 1] == [cell] for cells in others) for j, cell in enumerate(row.cells) if cell]
