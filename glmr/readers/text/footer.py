"""Notice the notes and totals under a table.

Each function takes the last `rows` of a file, and `n_before`, the number of rows of data that precede them.
"""

from __future__ import annotations

import re
from collections import Counter

from glmr.errors import warn
from glmr.readers.options import WHITESPACE
from glmr.readers.text.cells import is_word
from glmr.readers.text.records import Record
from glmr.readers.text.row_pattern import RowPattern

_SUMMARY_LABEL = re.compile(
    r"((grand|sub|overall|column)[ -]?)?(totals?|totale|totaal|totaux|sum|summe|suma|soma|gesamt|insgesamt"
    r"|razem|итого|всего|合计|合計|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio)"
    r"( ?\(.*\)| général| general)?[.:]?",
    re.IGNORECASE,
)
# A footnote's sign, a colon, more than three words, or a word that announces a note.
_NOTE = re.compile(r"[*†(©]|.*: |(\S+ +){3}|(notes?|source|end)\b", re.IGNORECASE)


def without_notes(rows: list[Record], n_before: int, pattern: RowPattern, file: str) -> list[Record]:
    """The rows less the notes that end the file. A warning quotes the first note."""
    start = _start_of_notes(rows, pattern)
    if start is None:
        return rows
    first_note = rows[start]
    n_kept = start
    while n_kept > 1 and not rows[n_kept - 1].n_filled:
        n_kept -= 1
    nrows = n_before + n_kept

    # pandas leaves a missing number blank, and then writes no integers in its column; R quotes empty text.
    by_program = (pattern.sep == "," and not pattern.has_integers) or '""' in first_note.text
    follows_directly = first_note.line == rows[n_kept - 1].next_line
    if by_program and follows_directly and all(map(pattern.has_only_text, rows[start:])):
        warn(f"{first_note.described(file)} was read as data. If it is a note, pass nrows={nrows}.")
        return rows
    if start == len(rows) - 1:
        finding = "is a note and was left out"
    else:
        finding = "and the lines after it are notes and were left out"
    advice = f"Pass nrows={nrows} to confirm, or fill=True, nrows={n_before + len(rows)} to keep everything"
    warn(f"{first_note.described(file)} {finding}. {advice}.")
    return rows[:n_kept]


def _start_of_notes(rows: list[Record], pattern: RowPattern) -> int | None:
    """The index of the first note, which is at least 1; None if there are no notes."""
    start = len(rows)
    while start > 1 and (
        pattern.is_lone_text(rows[start - 1]) or _is_split_sentence(rows[start - 1], pattern)
    ):
        start -= 1
    for index in range(start, len(rows)):
        if _starts_notes(rows[index], rows[:index]):
            return index
    return None


def _is_split_sentence(row: Record, pattern: RowPattern) -> bool:
    """True if the row is a note that its own commas or blanks have split into cells."""
    is_mostly_words = row.n_filled > 0 and sum(map(is_word, row.cells)) >= row.n_filled / 2
    fits_by_accident = pattern.sep == WHITESPACE and pattern.has_misplaced_word(row)
    is_no_row = len(row.cells) != pattern.width or fits_by_accident
    return is_no_row and is_mostly_words and bool(_NOTE.match(row.cells[0] + " "))


def _starts_notes(row: Record, above: list[Record]) -> bool:
    """True if the row shows a sign of being a note. A lone word could be a row whose other cells are missing."""
    j = next(j for j, cell in enumerate(row.cells) if cell)
    cell = row.cells[j]
    column = [other.cells[j] for other in above if j < len(other.cells)]
    if any(map(_NOTE.match, column)):
        # The column holds free text, so only a gap and a lack of cells can tell.
        return row.line > above[-1].next_line and len(row.cells) < len(above[-1].cells)
    is_phrase_among_values = " " in cell and not any(map(is_word, column))
    return row.n_filled > 1 or bool(_NOTE.match(cell)) or is_phrase_among_values


def warn_of_notes(rows: list[Record], n_before: int, pattern: RowPattern, file: str) -> None:
    """Point out last rows that look like notes spread over several cells, and were kept as data."""
    end = len(rows)  # of the complete rows
    while end and not (pattern.is_full(rows[end - 1]) and rows[end - 1].has_value):
        end -= 1
    # Under the last complete row, a note is the first to put a word into a column of numbers.
    first = next((i for i in range(end, len(rows)) if pattern.has_misplaced_word(rows[i])), None)
    if first is None:
        return
    above = [row for row in rows[:end] if row.has_value]
    if not (above or n_before) or any(map(pattern.has_misplaced_word, above)):
        return
    if (
        pattern.width == 1
        or len(rows[first].cells) != pattern.width
        or rows[first].text.startswith(("#", "%"))
    ):
        return  # These have rules of their own.
    while first > end and not rows[first - 1].has_value:
        first -= 1
    warn(
        f"{rows[first].described(file)} and any lines after it were read as data, though they put words among "
        f"numbers. If they are notes, pass nrows={n_before + first}; if not, nrows={n_before + len(rows)}."
    )


def warn_of_totals(rows: list[Record], n_before: int, pattern: RowPattern, file: str) -> None:
    """Point out a row that is labelled as a total in one of its first two cells."""
    if not pattern.numeric_columns:
        return
    label_counts: Counter[str] = Counter()
    for row in rows:
        for label in filter(_SUMMARY_LABEL.fullmatch, row.cells[:2]):
            label_counts[label] += 1
    # A label that recurs may be a level, as in partial and total.
    labels = {label for label, count in label_counts.items() if count == 1 or label.lower().startswith("sub")}
    totals = [index for index, row in enumerate(rows) if labels.intersection(row.cells[:2])]
    if not totals:
        return
    first = totals[0]
    advice = "delete it"
    if first > 0 and len(totals) == len(rows) - first:  # No data follow.
        advice += f" or pass nrows={n_before + first} to stop before it"
    warn(
        f"{rows[first].described(file)} looks like a summary of other rows, and was read as data. "
        f"If it is a total, {advice}; if not, pass nrows={n_before + len(rows)}."
    )
