"""Blocks as HTML, Markdown and LaTeX: the cells of the text, with every label kept as plain text."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from glmr.display.blocks import Block, Grid, shortened, with_ellipses
from glmr.display.latex import escape_latex, printed_length, unknown_characters
from glmr.display.text import render_text, visible
from glmr.errors import listing, warn

_MOST_NOTEBOOK_ROWS = 50

# Styles are inline, so that they travel with the output and touch nothing else on the page.
# Colours are inherited or translucent grey, which reads on any theme.
_FONT = "font-family:var(--jp-code-font-family,ui-monospace,Menlo,Consolas,monospace);font-size:13px"
_RULE = "1px solid rgba(128,128,128,.6)"
_PLAIN = f"{_FONT};line-height:1.45;color:inherit;background:none;border:none"
_PARAGRAPH = f"{_PLAIN};margin:.7em 0 .3em;padding:0;white-space:pre-wrap"
_TABLE = f"{_PLAIN};margin:.3em 0;width:auto;border-collapse:collapse;border-bottom:{_RULE}"
_CELL = "padding:.15em .6em;white-space:pre"

# Maths renderers do not pair delimiters across elements, so a span of its own disarms each one.
_HTML_ESCAPES = str.maketrans({"$": "<span>$</span>", "\\": "<span>\\</span>"})
_MARKDOWN_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "`*_[]|~>#"}
    | {"&": "&amp;", "<": "&lt;", "$": r"<span>\$</span>", "\\": "<span>&#92;</span>"}
)

# An article's page holds two such pieces of a table, and a wider one would run off the paper.
_LATEX_ROWS, _LATEX_WHOLE_ROWS = 20, 34
_LATEX_WIDTH, _LATEX_GAP = 84, 2.4  # in digits


@dataclass(frozen=True)
class _Table:
    """Escaped cells, with the row names (if any) as the first column, and each column's alignment."""

    header: list[str]
    rows: list[list[str]]
    alignments: list[str]
    has_row_names: bool
    rule_before: int | None = None


def escape_html(text: str) -> str:
    """Text that neither a browser nor MathJax will interpret."""
    return html.escape(text).translate(_HTML_ESCAPES)


def escape_markdown(text: str) -> str:
    """Text that Markdown will not interpret within a line."""
    return text.translate(_MARKDOWN_ESCAPES)


def render_html(blocks: Iterable[Block], abridge: bool = False) -> str:
    """An HTML fragment. With `abridge`, long tables show only their ends."""
    parts = []
    for part in _parts(blocks):
        if not isinstance(part, Grid):
            parts.append(_html_paragraph(part))
            continue
        grid = shortened(part, _MOST_NOTEBOOK_ROWS) if abridge else _whole(part)
        parts.append(_html_table(_table(with_ellipses(grid), escape_html)))
        if grid.omission():
            parts.append(_html_paragraph([grid.omission()]))
    opening = '<div class="glmr tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
    return "\n".join([opening, *parts, "</div>"])


def render_markdown(blocks: Iterable[Block]) -> str:
    """Paragraphs and pipe tables."""
    return "\n\n".join(
        _markdown_table(part) if isinstance(part, Grid) else _markdown_paragraph(part)
        for part in _parts(blocks)
    )


def render_latex(blocks: Iterable[Block]) -> str:
    """Paragraphs and tabular environments, which need no package."""
    pieces, after_text = list[str](), False
    for part in _parts(blocks):
        for piece in _latex_tables(part) if isinstance(part, Grid) else [_latex_paragraph(part)]:
            kept = "\\nopagebreak" if after_text and isinstance(part, Grid) else ""  # with its heading
            pieces.append(f"{kept}\\medskip\n" * bool(pieces) + f"\\noindent{piece}")
            after_text = not isinstance(part, Grid)
    source = "\n\n".join(pieces)
    if unknown := unknown_characters(source):
        warn(
            f"pdflatex has no letters for {listing(unknown, 3)}, and will show their code points. To see the letters, "
            "compile with xelatex or lualatex and a font that has them."
        )
    return source


def _parts(blocks: Iterable[Block]) -> Iterator[Grid | list[str]]:
    """Grids, and the lines between them as paragraphs. A table's own rule stands in for R's '---'."""
    for is_text, run in itertools.groupby(blocks, lambda block: isinstance(block, str)):
        if not is_text:
            yield from (block for block in run if isinstance(block, Grid))
            continue
        lines = [visible(line.expandtabs().rstrip()) for line in render_text(run).split("\n")]
        for is_content, paragraph in itertools.groupby(lines, lambda line: line not in ("", "---")):
            if is_content:
                yield list(paragraph)


def _whole(grid: Grid) -> Grid:
    return grid.whole() if grid.whole else grid


def _table(grid: Grid, escape: Callable[[str], str]) -> _Table:
    """A vector that fits one line of text lies flat, as in R; a longer one runs down the page."""

    def escaped(texts: Iterable[str]) -> list[str]:
        return [escape(visible(text.strip(" "))) for text in texts]

    count = len(grid.row_names)
    if grid.vector_gap is not None and count <= _MOST_NOTEBOOK_ROWS and render_text([grid]).count("\n") == 1:
        values = escaped(row[0] for row in grid.cells)
        return _Table(escaped(grid.row_names), [values], ["right"] * count, has_row_names=False)
    rows = [escaped([name, *cells]) for name, cells in zip(grid.row_names, grid.cells, strict=True)]
    alignments = [_alignment(grid, j) for j in range(len(grid.column_names))]
    corner = " / ".join(filter(None, grid.titles or ()))
    return _Table(escaped([corner, *grid.column_names]), rows, ["left", *alignments], True, grid.rule_before)


def _alignment(grid: Grid, column: int) -> str:
    """Cells that were padded on the right, as stars are, stay to the left."""
    if grid.centred:
        return "center"
    cells = [row[column] for row in grid.cells]
    flush_left = any(cell.endswith(" ") for cell in cells) and not any(re.match(r" +\S", c) for c in cells)
    return "right" if grid.right and not flush_left else "left"


def _html_paragraph(lines: list[str]) -> str:
    text = escape_html("\n".join(lines))
    return f'<pre style="{_PARAGRAPH}">{text}</pre>'


def _html_table(table: _Table) -> str:
    def row(cells: list[str], tags: list[str]) -> str:
        return "".join(
            f'<{tag} style="{_CELL};text-align:{alignment}">{cell}</{tag[:2]}>'
            for cell, tag, alignment in zip(cells, tags, table.alignments, strict=True)
        )

    width = len(table.header)
    tags = ['th scope="row"' if table.has_row_names else "td", *["td"] * (width - 1)]
    lines = [f'<table style="{_TABLE}">']
    if any(table.header):
        header = row(table.header, ['th scope="col"'] * width)
        lines.append(f'<thead><tr style="border-bottom:{_RULE}">{header}</tr></thead>')
    openings = {table.rule_before: f'<tr style="border-top:{_RULE}">'}
    body = (f"{openings.get(i, '<tr>')}{row(cells, tags)}</tr>" for i, cells in enumerate(table.rows))
    lines += ["<tbody>", *body, "</tbody>", "</table>"]
    return "\n".join(lines)


def _markdown_table(grid: Grid) -> str:
    from tabulate import tabulate

    table = _table(_whole(grid), escape_markdown)
    rows = table.rows or [[""] * len(table.header)]  # tabulate cannot align a table that has no rows
    return tabulate(rows, table.header, "pipe", disable_numparse=True, colalign=table.alignments)


def _markdown_paragraph(lines: list[str]) -> str:
    """Lines with hard breaks, none of which can open a list or underline a heading."""
    escaped = (escape_markdown(line.strip()) for line in lines)
    return "  \n".join(re.sub(r"^(\d+(?=[.)])|(?=[-+=:]))", r"\1\\", line) for line in escaped)


def _latex_paragraph(lines: list[str]) -> str:
    return " " + " \\\\\n".join(escape_latex(line.strip()) for line in lines)


def _latex_tables(grid: Grid) -> Iterator[str]:
    """A tabular cannot break, so a long or wide table comes in pieces, each with its headings."""
    table = _table(_whole(grid), escape_latex)
    # A table of models stays in one width, so that its author can scale or turn it.
    for columns in [list(range(len(table.header)))] if grid.centred else _latex_panels(table):
        header, *rows = ([row[j] for j in columns] for row in (table.header, *table.rows))
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        first, *lines = ("  " + " & ".join(map(str.ljust, row, widths)) + r" \\" for row in (header, *rows))
        if table.rule_before is not None:
            lines[table.rule_before] = "\\hline\n" + lines[table.rule_before]
        opening = f"\n\\begin{{tabular}}{{{''.join(table.alignments[j][0] for j in columns)}}}\n\\hline"
        for start, stop in itertools.pairwise(_latex_breaks(table)):
            heading = [first, r"\hline"] if any(header) else []
            yield "\n".join([opening, *heading, *lines[start:stop], r"\hline", r"\end{tabular}"])


def _latex_breaks(table: _Table) -> list[int]:
    """A row without a name stays with the one above it."""
    breaks, count = [0], len(table.rows)
    while count > _LATEX_WHOLE_ROWS and (most := breaks[-1] + _LATEX_ROWS) < count:
        breaks.append(next((i for i in range(most, most - 5, -1) if table.rows[i][0]), most))
    return [*breaks, count]


def _latex_panels(table: _Table) -> list[list[int]]:
    """The columns of each. One without a heading, as of stars, stays with the one before it."""
    widths = [
        max(map(printed_length, column)) + _LATEX_GAP
        for column in zip(table.header, *table.rows, strict=True)
    ]
    names = [0] if table.has_row_names else []
    panels = [names.copy()]
    for j in range(len(names), len(widths)):
        if (
            table.header[j]
            and panels[-1] != names
            and sum(widths[i] for i in (*panels[-1], j)) > _LATEX_WIDTH
        ):
            panels.append(names.copy())
        panels[-1].append(j)
    return panels
