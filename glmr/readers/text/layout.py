"""Work out a text table's separator, header and column names from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise

from glmr.errors import GlmrError, describe, warn
from glmr.readers.options import WHITESPACE, Options, check_columns, label_column
from glmr.readers.text.cells import fitting_marks, is_word
from glmr.readers.text.header import Shape, find_header, usual_width
from glmr.readers.text.records import OpenQuoteError, Record, split_records

# In order of preference: a rare character that splits every line alike is no accident.
_SEPARATORS = ("\t", ";", "|", ",", WHITESPACE)
_ONE_COLUMN = "\x01"  # a separator that text does not have
_ROWS_FOR_SEPARATOR, _ROWS_FOR_SHAPE = 100, 500
_STARTS_AS_NUMBER = re.compile(r"[-+]?\d")


@dataclass(frozen=True)
class Layout:
    """How the lines of a file make a table. Positions count from 0, and lines from 1."""

    shape: Shape
    first_line: int
    width: int  # cells in a regular line, empty trailing ones included
    columns: dict[str, int]
    labels: int | None
    header: Record | None
    by_write_csv2: bool  # which quotes names but no numbers, and never groups thousands


def find_layout(head: str, options: Options, file: str) -> Layout:
    """The layout of the file that starts with `head`, from which the skipped lines are gone."""
    line, sep = (options.skip or 0) + 1, options.sep
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', head, re.IGNORECASE):
        head, line, sep = head[declared.end() :], line + 1, sep or declared[1]
    sep = sep or _find_separator(head, options, line, file)
    sample = _sample(head, sep, options, line, _ROWS_FOR_SHAPE)
    if not (rows := [row for row in sample if not row.is_rule] or sample):
        after = f" after the {options.skip} lines that skip passes over" if options.skip else ""
        raise GlmrError(f"{file} has no table{after}: it is empty, or opens a quote that is never closed.")
    size = options.nrows + 1 if options.nrows and options.skip is not None else None
    shape = Shape(rows[:size], sep, options)
    # Between blanks or bars, dashes were typed as a rule. Elsewhere they can be what pandas was given.
    rows = [r for r in sample if not r.is_rule or (shape.is_text(r) and sep not in " |")] or rows
    header, body = find_header(rows, shape, file)
    first_line = header.next_line if header else body[0].line
    if header and (rule := next((row for row in sample if row.line == first_line and row.is_rule), None)):
        first_line += rule not in rows
        if len(rule.cells) == shape.width and not shape.words(rule):
            what = "read as data. If it is a rule, delete it" if rule in rows else "left out as a rule"
            warn(f"{rule.quoted(file)} was {what}. If it is data, put its cells in quotes.")
    body = [row for row in body if len(row.cells) == shape.width or not shape.is_comment(row)] or rows
    names, labels = _name_columns(header, body[: options.nrows], shape, file)
    columns = {name: place for place, name in enumerate(names) if name and place != labels}
    check_columns("col_classes", options.col_classes, list(columns), file)
    by_r = sep in (";", _ONE_COLUMN) and head.startswith('"') and not re.search(r'"[-\d]+,\d+"', head)
    return Layout(shape, first_line, max(len(names), shape.width), columns, labels, header, by_r)


def _sample(head: str, sep: str, options: Options, line: int, size: int) -> list[Record]:
    rows: list[Record] = []
    with suppress(OpenQuoteError):
        rows.extend(islice((row for row in split_records(head, sep, options, line) if row.filled), size))
    return rows


def _find_separator(head: str, options: Options, line: int, file: str) -> str:
    """The separator that best gives rows of equal length."""
    samples = {}
    for sep in _SEPARATORS:
        rows = [row for row in _sample(head, sep, options, line, _ROWS_FOR_SEPARATOR) if not row.is_rule]
        plain = [row for row in rows if not row.is_marked(options)]
        samples[sep] = rows = plain if len(plain) > 1 else rows
        if _splits_evenly(rows):
            return sep
    scores = {sep: _score(rows, sep) for sep, rows in samples.items()}
    best = max(scores, key=scores.__getitem__)
    single = not any(scores[best]) or _is_one_column(samples[best], best, options, file)
    return _ONE_COLUMN if single else best


def _splits_evenly(rows: list[Record]) -> bool:
    """Whether these are names over rows of one length, as a program writes them."""
    if len(rows) < 2 or len({len(row.cells) for row in rows[1:]}) > 1 or not all(row.sound for row in rows):
        return False
    names, width = rows[0].cells, len(rows[1].cells)
    if all(row.text.startswith('"') for row in rows):
        return width > 1 and width - len(names) in (0, 1)
    # Whole numbers cut from 1,5 2,5 are no names, and words cut at blanks may be no cells.
    named = not names[0] or not any(map(_STARTS_AS_NUMBER.match, names))
    return len(names) == width > 1 and named and rows[0].text.split() != names


def _score(rows: list[Record], sep: str) -> tuple[int, int, bool]:
    """Neighbouring rows of equal length count first, then all such rows, then having only numbers."""
    width = usual_width([row for row in rows if row.sound] or rows)
    places = [place for place, row in enumerate(rows) if len(row.cells) == width > 1]
    pairs = [place for place, following in pairwise(places) if following == place + 1]
    start = pairs[0] if pairs else 0
    over_labels = start > 0 and len(rows[start - 1].cells) == width - 1 > 1
    run = len(pairs) + over_labels
    # Blanks split titles and text by chance, and lose empty cells. A mark that splits the names too is meant.
    if sep != WHITESPACE and pairs and len(pairs) >= len(rows) / 3 and rows[start].sound:
        named = over_labels or not any(map(_STARTS_AS_NUMBER.match, rows[start].cells))
        run += 3 * (named and places[-1] - start == len(pairs))
    numbers = bool(places) and not any(is_word(cell) for place in places for cell in rows[place].cells)
    return run, len(places), numbers


def _is_one_column(rows: list[Record], sep: str, options: Options, file: str) -> bool:
    """Whether the lines only seem to have several cells, as 1,5 and New York do."""
    shape, alone = Shape(rows, sep, options), len(rows[0].cells) == 1
    wide = [row for row in rows if len(row.cells) == shape.width and row.sound]
    most = len(wide) > len(rows) / 2
    if alone and not any(is_word(row.text.strip()) for row in rows[1:]):
        return True
    # A writer quotes a comma in a cell. It does not quote the other separators.
    if wide and (sep == "," or (sep != WHITESPACE and not alone and most)):
        return False
    even = len(wide) > 1 and (wide == rows[-len(wide) :] or (sep != WHITESPACE and most))
    if shape.numeric and wide and (shape.is_names(wide[0]) or not alone or len(shape.numeric) > 1):
        return False
    one = not even or (sep == WHITESPACE and alone and rows[1].line == rows[0].next_line)
    if len(wide) >= len(rows) / 2 and (one or sep == WHITESPACE):
        warn(
            f"{wide[0].quoted(file)} was read as {'one cell' if one else 'several cells'}. "
            f'Pass sep="," for one column, or sep={sep.strip(WHITESPACE)!r} for several.'
        )
    return one


def _name_columns(
    header: Record | None, body: list[Record], shape: Shape, file: str
) -> tuple[list[str], int | None]:
    """A name for each position ('' for an empty margin), and the position of the row labels."""
    options = shape.options
    width = max(len(row.cells) for row in body) if options.fill else shape.width
    regular = [row.cells for row in body if options.fill or len(row.cells) == width] or [body[0].cells]
    used = {place for cells in regular for place, cell in enumerate(cells) if cell}
    if shape.sep in (WHITESPACE, "\t") and body[0].text.endswith('""\n'):  # write.table's empty text
        used.add(width - 1)
    names = [" ".join(cell.split()) for cell in header.cells] if header else []
    if header and len(names) <= max(used) and (len(body[0].cells) > len(names) or options.row_names):
        _check_labels(header, body, shape, file, max(used) + 1)
        names.insert(0, "")
    labelled = header and names[0] in ("", "Unnamed: 0") and 0 in used and (len(used) > 1 or any(names[1:]))
    labels = 0 if labelled and options.row_names is None else None
    names += [""] * (max(used) + 1 - len(names))
    names = [name or (f"V{place + 1}" if place in used else "") for place, name in enumerate(names)]
    if options.col_names is not None:
        names = _renamed(names, labels, options.col_names)
    if options.row_names:
        labels = label_column(options.row_names, names, file)
    for name, count in Counter(name for place, name in enumerate(names) if name and place != labels).items():
        if count > 1:
            where = header.quoted(file) if header and not options.col_names else "col_names"
            places = " and ".join(str(place + 1) for place, other in enumerate(names) if other == name)
            raise GlmrError(
                f"{where} gives the same name, {name!r}, to columns {places}. "
                "Rename one, or pass col_names=[...] with a different name for each column."
            )
    return names, labels


def _check_labels(header: Record, body: list[Record], shape: Shape, file: str, width: int) -> None:
    """Raise unless a header with too few names is R's sign of row labels."""
    count, labels = len(header.cells), [row.cells[0] for row in body]
    counted = any(labels == [str(first + i) for i in range(len(labels))] for first in (0, 1))
    # Bare numbers are more likely a variable; and with commas, 1,2,5 may be x = 1 and y = 2,5.
    doubtful = shape.sep == "," or not counted if all(map(fitting_marks, labels)) else count == 1
    sure = (body[0].text.startswith('"') or not doubtful) and len(set(labels)) == len(labels)
    one_short = count == width - 1 and (header.cells[-1] or header.text.endswith('""\n'))
    if not (one_short and (sure or shape.options.row_names is not None)):
        advice = "If the first cell is a row label, pass row_names=1. Otherwise mend" if one_short else "Mend"
        raise GlmrError(
            f"{header.quoted(file)} has {count} name{'s' * (count > 1)}, but line {body[0].line} "
            f"({describe(body[0].text.strip())}) has {len(body[0].cells)} cells. {advice} the header, "
            f"check sep, or pass skip={header.line} if that line is a title."
        )


def _renamed(names: list[str], labels: int | None, given: tuple[str, ...]) -> list[str]:
    places = [place for place, name in enumerate(names) if name]
    if labels is not None and len(given) == len(places) - 1:
        places.remove(labels)
    if len(given) >= len(names) and len(given) != len(places):
        places = list(range(len(names)))
    if len(given) != len(places) or not all(given):
        count = sum(map(bool, given))
        raise GlmrError(f"col_names must have {len(places)} names, one for each column; got {count}.")
    new = dict(zip(places, given, strict=True))
    return [new.get(place, name) for place, name in enumerate(names)]
