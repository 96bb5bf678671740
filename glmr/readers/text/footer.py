"""Notice the notes and totals under a table."""

from __future__ import annotations

import re
from collections import Counter

from glmr.errors import warn
from glmr.readers.options import WHITESPACE
from glmr.readers.text.cells import is_value, is_word
from glmr.readers.text.header import Shape
from glmr.readers.text.records import Record

_SUMMARY = re.compile(
    r"((grand|sub|overall|column)[ -]?)?(totals?|totale|totaal|totaux|sum|summe|suma|soma|gesamt|insgesamt"
    r"|razem|итого|всего|合计|合計|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio)"
    r"( ?\(.*\)| général| general)?[.:]?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[*†(©]|.*: |(\S+ +){3}|(notes?|source|end)\b", re.IGNORECASE)


def without_notes(rows: list[Record], rows_before: int, shape: Shape, file: str) -> list[Record]:
    """The last rows of a file, less the notes that end it."""
    end = len(rows)
    while end > 1 and (shape.is_lone(rows[end - 1]) or _is_cut_sentence(rows[end - 1], shape)):
        end -= 1
    end = next((i for i in range(end, len(rows)) if _starts_notes(rows[i], rows[:i])), 0)
    if not end:
        return rows
    first, stop = rows[end], next((i for i in range(end, 1, -1) if rows[i - 1].filled), 1)
    # pandas leaves a missing number blank, and then writes no integers in its column; R quotes empty text.
    written = (shape.sep == "," and not shape.has_integers) or '""' in first.text
    if written and first.line == rows[stop - 1].next_line and all(map(shape.is_text, rows[end:])):
        warn(f"{first.quoted(file)} was read as data. If it is a note, pass nrows={rows_before + stop}.")
        return rows
    what = "is a note and was" if end + 1 == len(rows) else "and the lines after it are notes and were"
    advice = f"Pass nrows={rows_before + stop} to confirm, or fill=True, nrows={rows_before + len(rows)}"
    warn(f"{first.quoted(file)} {what} left out. {advice} to keep everything.")
    return rows[:stop]


def _is_cut_sentence(row: Record, shape: Shape) -> bool:
    wordy = sum(map(is_word, row.cells)) >= row.filled / 2 > 0
    unfit = len(row.cells) != shape.width or (shape.sep == WHITESPACE and shape.words(row) > 0)
    return unfit and wordy and bool(_NOTE.match(row.cells[0] + " "))


def _starts_notes(row: Record, above: list[Record]) -> bool:
    """A lone word could also be a row whose other cells are missing, so it takes a further sign."""
    place, cell = next((place, cell) for place, cell in enumerate(row.cells) if cell)
    column = [other.cells[place] for other in above if place < len(other.cells)]
    if any(map(_NOTE.match, column)):
        return row.line > above[-1].next_line and len(row.cells) < len(above[-1].cells)
    return row.filled > 1 or bool(_NOTE.match(cell)) or (" " in cell and not any(map(is_word, column)))


def warn_of_notes(rows: list[Record], rows_before: int, shape: Shape, file: str) -> None:
    """Point out last rows that look like notes spread over several cells, and were kept as data."""
    end = len(rows)
    while end and not (shape.is_full(rows[end - 1]) and any(map(is_value, rows[end - 1].cells))):
        end -= 1
    # Under the last complete row, a note is the first to put a word into a column of numbers.
    above = [row for row in rows[:end] if any(map(is_value, row.cells))]
    first = next((place for place in range(end, len(rows)) if shape.words(rows[place])), None)
    if first is None or not (above or rows_before) or any(map(shape.words, above)):
        return
    if shape.width == 1 or len(rows[first].cells) != shape.width or rows[first].text.startswith(("#", "%")):
        return  # These have rules of their own.
    while first > end and not any(map(is_value, rows[first - 1].cells)):
        first -= 1
    warn(
        f"{rows[first].quoted(file)} and any lines after it were read as data, though they put words among "
        f"numbers. If they are notes, pass nrows={rows_before + first}; if not, nrows={rows_before + len(rows)}."
    )


def warn_of_totals(rows: list[Record], rows_before: int, shape: Shape, file: str) -> None:
    """Point out a row that is labelled as a total. `rows_before` came before `rows`."""
    labels = Counter(cell for row in rows for cell in row.cells[:2] if _SUMMARY.fullmatch(cell))
    # A label that recurs may be a level, as in partial and total.
    odd = {label for label, count in labels.items() if count == 1 or label.lower().startswith("sub")}
    found = [place for place, row in enumerate(rows) if odd.intersection(row.cells[:2])]
    if found and shape.numeric:
        last = found[0] > 0 and len(found) == len(rows) - found[0]
        stop = f" or pass nrows={rows_before + found[0]} to stop before it" * last
        warn(
            f"{rows[found[0]].quoted(file)} looks like a summary of other rows, and was read as data. "
            f"If it is a total, delete it{stop}; if not, pass nrows={rows_before + len(rows)}."
        )
