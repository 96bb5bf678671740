"""Blocks laid out as R's console does."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from glmr.display.blocks import Block, Grid, with_ellipses

LINE_WIDTH = 80
_NAMED_ESCAPES = dict(zip("\a\b\f\n\r\t\v", "abfnrtv", strict=True))


def render_text(blocks: Iterable[Block]) -> str:
    """Return the lines of the blocks, joined by newlines.

    >>> print(render_text(["Sizes:", Grid(["a"], ["n"], [["12"]])]))
    Sizes:
       n
    a 12
    """
    return "\n".join(map(_block_text, blocks))


def display_width(text: str) -> int:
    """Return the terminal columns that text takes: two for a CJK character, none for a combining mark."""
    if text.isascii():
        return len(text)
    return sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def visible(text: str) -> str:
    """Return the text with its control characters spelt out, so that a label stays on its line."""
    if text.isprintable():
        return text
    return "".join(map(_spelt_out, text))


def _spelt_out(character: str) -> str:
    """Return R's escape for a control character, surrogate or line separator; any other as it is."""
    if character in _NAMED_ESCAPES:
        return "\\" + _NAMED_ESCAPES[character]
    if unicodedata.category(character) not in ("Cc", "Cs", "Zl", "Zp"):
        return character
    if character.isascii():
        return f"\\{ord(character):03o}"
    return f"\\u{ord(character):04x}"


def _escaped(texts: Iterable[str]) -> list[str]:
    """Return the texts as R's `print` shows them, with backslashes doubled and control characters spelt out."""
    return [visible(text.replace("\\", "\\\\")) for text in texts]


def _padded(texts: Sequence[str], right: bool) -> list[str]:
    """Return the texts in one width, aligned to the right or to the left."""
    widths = [display_width(text) for text in texts]
    widest = max(widths)
    spaces = [" " * (widest - width) for width in widths]
    if right:
        return [space + text for text, space in zip(texts, spaces, strict=True)]
    return [text + space for text, space in zip(texts, spaces, strict=True)]


def _centred(texts: Sequence[str]) -> list[str]:
    """Return the texts centred in one width. An odd space goes on the left."""
    widest = max(map(display_width, texts))
    half_padded = [text + " " * ((widest - display_width(text)) // 2) for text in texts]
    return _padded(half_padded, right=True)


def numbered_lines(words: Sequence[str]) -> list[str]:
    """Return the lines of a vector without names, each led by the position of its first word: '[1] a b'."""
    padded = _padded(_escaped(words), right=False)
    margin = len(f"[{len(words)}]")
    per_line = max(1, (LINE_WIDTH - margin) // (1 + display_width(padded[0])))
    lines = []
    for start in range(0, len(words), per_line):
        position = f"[{start + 1}]".rjust(margin)
        lines.append(" ".join([position, *padded[start : start + per_line]]))
    return lines


def _block_text(block: Block) -> str:
    if isinstance(block, str):
        return block
    if block.vector_gap is not None:
        return "\n".join(_vector_lines(block, " " * block.vector_gap))
    omission = block.omission()
    if omission:
        return "\n".join([*_table_lines(with_ellipses(block)), omission])
    return "\n".join(_table_lines(block))


def _vector_lines(grid: Grid, gap: str) -> list[str]:
    """Return lines of names above lines of values, all in one width, as many to a line as fit."""
    count = len(grid.row_names)
    texts = [*grid.row_names, *(row[0] for row in grid.cells)]
    padded = _padded(_escaped(texts), right=True)
    names = padded[:count]
    values = padded[count:]
    per_line = max(1, LINE_WIDTH // max(1, display_width(names[0] + gap)))

    def wrapped(start: int, stop: int) -> Iterator[str]:
        for first in range(start, stop, per_line):
            last = min(first + per_line, stop)
            yield gap.join(names[first:last]) + gap
            yield gap.join(values[first:last]) + gap

    if grid.hidden_rows:
        return [*wrapped(0, count // 2), grid.omission(), *wrapped(count // 2, count)]
    return list(wrapped(0, count))


def _table_lines(grid: Grid) -> Iterator[str]:
    """Yield the lines of a table. Columns that do not fit go on below, with the row names again."""
    row_labels = _row_label_column(grid)
    for panel in _panels(grid, margin=len(row_labels[0])):
        if grid.titles:
            yield " " * display_width(row_labels[0]) + visible(grid.titles[1])
        lines = [" ".join(row) for row in zip(row_labels, *panel, strict=True)]
        if grid.rule_before is not None:
            lines.insert(1 + grid.rule_before, "-" * display_width(lines[0]))
        yield from lines


def _row_label_column(grid: Grid) -> list[str]:
    """Return the table's corner and then its row names, in one width."""
    corner = "" if grid.row_names else " " * len("[1,]")  # R leaves this room in a table without rows
    column = _padded(_escaped([corner, *grid.row_names]), right=False)
    if not grid.titles:
        return column
    (title,) = _escaped(grid.titles[:1])
    indent = " " * max(2, display_width(title) - display_width(column[0]))
    indented = [indent + label for label in column[1:]]
    return _padded([title, *indented], right=False)


def _panels(grid: Grid, margin: int) -> Iterator[list[list[str]]]:
    """Yield the groups of columns that fit a line after `margin`. A column is its padded heading and cells."""
    panel: list[list[str]] = []
    used_width = margin
    for j, name in enumerate(grid.column_names):
        texts = _escaped([name, *(row[j] for row in grid.cells)])
        column = _centred(texts) if grid.centred else _padded(texts, grid.right)
        width = 1 + display_width(column[0])
        if panel and used_width + width >= LINE_WIDTH:
            yield panel
            panel = []
            used_width = margin
        panel.append(column)
        used_width += width
    yield panel
