"""Blocks laid out as R's console does."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from glmr.display.blocks import Block, Grid, with_ellipses

LINE_WIDTH = 80
_NAMED_ESCAPES = dict(zip("\a\b\f\n\r\t\v", "abfnrtv", strict=True))


def render_text(blocks: Iterable[Block]) -> str:
    """The lines of the blocks, joined by newlines.

    >>> print(render_text(["Sizes:", Grid(["a"], ["n"], [["12"]])]))
    Sizes:
       n
    a 12
    """
    return "\n".join(block if isinstance(block, str) else "\n".join(_lines(block)) for block in blocks)


def display_width(text: str) -> int:
    """The terminal columns that text takes: two for a CJK character, none for a combining mark."""
    return len(text) if text.isascii() else sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1


def visible(text: str) -> str:
    """Text with its control characters spelt out, so that a label stays on its line."""
    return text if text.isprintable() else "".join(map(_spelt_out, text))


def _spelt_out(character: str) -> str:
    if character in _NAMED_ESCAPES:
        return "\\" + _NAMED_ESCAPES[character]
    if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp"):
        return f"\\{ord(character):03o}" if character.isascii() else f"\\u{ord(character):04x}"
    return character


def _escaped(texts: Iterable[str]) -> list[str]:
    return [visible(text.replace("\\", "\\\\")) for text in texts]


def _padded(texts: Sequence[str], right: bool) -> list[str]:
    widths = [display_width(text) for text in texts]
    widest = max(widths)
    spaces = [" " * (widest - width) for width in widths]
    return [space + text if right else text + space for text, space in zip(texts, spaces, strict=True)]


def _centred(texts: Sequence[str]) -> list[str]:
    widest = max(map(display_width, texts))
    return _padded([text + " " * ((widest - display_width(text)) // 2) for text in texts], right=True)


def numbered_lines(words: Sequence[str]) -> list[str]:
    """Words without names, each line led by the position of its first, as in '[1] a b'."""
    padded, margin = _padded(_escaped(words), right=False), len(f"[{len(words)}]")
    per_line = max(1, (LINE_WIDTH - margin) // (1 + display_width(padded[0])))
    starts = range(0, len(words), per_line)
    return [" ".join([f"[{i + 1}]".rjust(margin), *padded[i : i + per_line]]) for i in starts]


def _lines(grid: Grid) -> list[str]:
    if grid.vector_gap is not None:
        return _vector_lines(grid, " " * grid.vector_gap)
    omission = grid.omission()
    return [*_table_lines(with_ellipses(grid)), omission] if omission else list(_table_lines(grid))


def _vector_lines(grid: Grid, gap: str) -> list[str]:
    """Names above values, all in one width, as many to a line as fit."""
    count = len(grid.row_names)
    padded = _padded(_escaped([*grid.row_names, *(row[0] for row in grid.cells)]), right=True)
    names, values = padded[:count], padded[count:]
    per_line = max(1, LINE_WIDTH // max(1, display_width(names[0] + gap)))

    def wrapped(start: int, stop: int) -> Iterator[str]:
        for first in range(start, stop, per_line):
            for row in (names, values):
                yield gap.join(row[first : min(first + per_line, stop)]) + gap

    if grid.hidden_rows:
        return [*wrapped(0, count // 2), grid.omission(), *wrapped(count // 2, count)]
    return list(wrapped(0, count))


def _table_lines(grid: Grid) -> Iterator[str]:
    """Columns that do not fit go on below, with the row names again."""
    corner = "" if grid.row_names else " " * len("[1,]")
    labels = _padded(_escaped([corner, *grid.row_names]), right=False)
    if grid.titles:
        (title,) = _escaped(grid.titles[:1])
        indent = " " * max(2, display_width(title) - display_width(labels[0]))
        labels = _padded([title, *(indent + label for label in labels[1:])], right=False)
    panels: list[list[list[str]]] = [[labels]]
    used = margin = len(labels[0])
    for j, name in enumerate(grid.column_names):
        texts = _escaped([name, *(row[j] for row in grid.cells)])
        column = _centred(texts) if grid.centred else _padded(texts, grid.right)
        width = 1 + display_width(column[0])
        if j and used + width >= LINE_WIDTH:
            panels.append([labels])
            used = margin
        panels[-1].append(column)
        used += width
    for panel in panels:
        lines = list(map(" ".join, zip(*panel, strict=True)))
        if grid.rule_before is not None:
            lines.insert(1 + grid.rule_before, "-" * display_width(lines[0]))
        yield from (
            [" " * display_width(labels[0]) + visible(grid.titles[1]), *lines] if grid.titles else lines
        )
