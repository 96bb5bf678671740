"""Blocks as HTML, Markdown and LaTeX: the cells of the text, with every label kept as plain text."""

from __future__ import annotations

import html
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from glmr.display.blocks import Block, Grid, abridged, with_ellipses
from glmr.display.latex import escape_latex, printed_length, unknown_characters
from glmr.display.text import render_text, visible
from glmr.errors import listing, warn

_MAX_NOTEBOOK_ROWS = 50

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

# A LaTeX table with more rows than the first is cut into pieces of the second, two of which fill an article's page.
_LATEX_MAX_ROWS = 34
_LATEX_PIECE_ROWS = 20
# In widths of a digit. A wider table would run off the paper.
_LATEX_MAX_WIDTH = 84
_LATEX_COLUMN_GAP = 2.4


@dataclass(frozen=True)
class _Table:
    """Escaped cells, with the row names (if any) as the first column, and each column's alignment."""

    header: list[str]
    rows: list[list[str]]
    alignments: list[str]
    has_row_names: bool
    rule_before: int | None = None


def escape_html(text: str) -> str:
    """Return text that neither a browser nor MathJax will interpret."""
    return html.escape(text).translate(_HTML_ESCAPES)


def escape_markdown(text: str) -> str:
    """Return text that Markdown will not interpret within a line."""
    return text.translate(_MARKDOWN_ESCAPES)


def render_html(blocks: Iterable[Block], abridge: bool = False) -> str:
    """Return an HTML fragment. With `abridge`, long tables show only their ends."""
    pieces = ['<div class="glmr tex2jax_ignore mathjax_ignore" style="overflow-x:auto">']
    for part in _paragraphs_and_grids(blocks):
        if not isinstance(part, Grid):
            pieces.append(_html_paragraph(part))
            continue
        grid = abridged(part, _MAX_NOTEBOOK_ROWS) if abridge else _whole(part)
        pieces.append(_html_table(_escaped_table(with_ellipses(grid), escape_html)))
        if grid.omission():
            pieces.append(_html_paragraph([grid.omission()]))
    pieces.append("</div>")
    return "\n".join(pieces)


def render_markdown(blocks: Iterable[Block]) -> str:
    """Return paragraphs and pipe tables."""
    pieces = []
    for part in _paragraphs_and_grids(blocks):
        if isinstance(part, Grid):
            pieces.append(_markdown_table(part))
        else:
            pieces.append(_markdown_paragraph(part))
    return "\n\n".join(pieces)


def render_latex(blocks: Iterable[Block]) -> str:
    """Return paragraphs and tabular environments, which need no package."""
    pieces: list[str] = []
    after_text = False
    for part in _paragraphs_and_grids(blocks):
        if isinstance(part, Grid):
            bodies = list(_latex_tables(part))
        else:
            bodies = [_latex_paragraph(part)]
        for body in bodies:
            piece = "\\noindent" + body
            if pieces:
                piece = "\\medskip\n" + piece
            if after_text and isinstance(part, Grid):
                piece = "\\nopagebreak" + piece  # keeps a table with its heading
            pieces.append(piece)
            after_text = not isinstance(part, Grid)
    source = "\n\n".join(pieces)
    unknown = unknown_characters(source)
    if unknown:
        warn(
            f"pdflatex has no letters for {listing(unknown, 3)}, and will show their code points. To see the letters, "
            "compile with xelatex or lualatex and a font that has them."
        )
    return source


def _paragraphs_and_grids(blocks: Iterable[Block]) -> Iterator[Grid | list[str]]:
    """Yield the grids, and the lines between them as paragraphs. A table's own rule stands in for R's '---'."""
    for is_text, run in itertools.groupby(blocks, lambda block: isinstance(block, str)):
        if not is_text:
            yield from (block for block in run if isinstance(block, Grid))
            continue
        lines = [visible(line.expandtabs().rstrip()) for line in render_text(run).split("\n")]
        for is_content, paragraph in itertools.groupby(lines, lambda line: line not in ("", "---")):
            if is_content:
                yield list(paragraph)


def _whole(grid: Grid) -> Grid:
    """Return the full grid, if this is an excerpt of one."""
    return grid.whole() if grid.whole else grid


def _escaped_table(grid: Grid, escape: Callable[[str], str]) -> _Table:
    """Return the grid's cells without their padding, and made safe by `escape`."""

    def escaped(texts: Iterable[str]) -> list[str]:
        return [escape(visible(text.strip(" "))) for text in texts]

    if _is_short_vector(grid):
        values = escaped(row[0] for row in grid.cells)
        return _Table(escaped(grid.row_names), [values], ["right"] * len(values), has_row_names=False)
    corner = " / ".join(title for title in grid.titles or () if title)
    header = escaped([corner, *grid.column_names])
    rows = [escaped([name, *cells]) for name, cells in zip(grid.row_names, grid.cells, strict=True)]
    alignments = [_alignment(grid, j) for j in range(len(grid.column_names))]
    return _Table(header, rows, ["left", *alignments], has_row_names=True, rule_before=grid.rule_before)


def _is_short_vector(grid: Grid) -> bool:
    """True for a vector that fits one line of text. It lies flat, as in R; a longer one runs down the page."""
    if grid.vector_gap is None or len(grid.row_names) > _MAX_NOTEBOOK_ROWS:
        return False
    return render_text([grid]).count("\n") == 1


def _alignment(grid: Grid, column: int) -> str:
    """Return "left", "center" or "right". Cells that were padded on the right, as stars are, stay to the left."""
    if grid.centred:
        return "center"
    if not grid.right:
        return "left"
    cells = [row[column] for row in grid.cells]
    is_padded_on_right = any(cell.endswith(" ") for cell in cells)
    if is_padded_on_right and not any(re.match(r" +\S", cell) for cell in cells):
        return "left"
    return "right"


def _html_paragraph(lines: list[str]) -> str:
    text = escape_html("\n".join(lines))
    return f'<pre style="{_PARAGRAPH}">{text}</pre>'


def _html_table(table: _Table) -> str:
    """Return a table element, with a rule under its headings and at its foot."""
    lines = [f'<table style="{_TABLE}">']
    if any(table.header):
        header = _html_cells(table.header, table.alignments, ["col"] * len(table.header))
        lines.append(f'<thead><tr style="border-bottom:{_RULE}">{header}</tr></thead>')
    scopes = [""] * len(table.header)
    if table.has_row_names:
        scopes[0] = "row"
    lines.append("<tbody>")
    for i, row in enumerate(table.rows):
        opening = f'<tr style="border-top:{_RULE}">' if i == table.rule_before else "<tr>"
        lines.append(opening + _html_cells(row, table.alignments, scopes) + "</tr>")
    lines += ["</tbody>", "</table>"]
    return "\n".join(lines)


def _html_cells(cells: list[str], alignments: list[str], scopes: list[str]) -> str:
    """Return the cells of one row. Those with a scope, "row" or "col", are headings."""
    elements = []
    for cell, alignment, scope in zip(cells, alignments, scopes, strict=True):
        style = f"{_CELL};text-align:{alignment}"
        if scope:
            elements.append(f'<th scope="{scope}" style="{style}">{cell}</th>')
        else:
            elements.append(f'<td style="{style}">{cell}</td>')
    return "".join(elements)


def _markdown_table(grid: Grid) -> str:
    from tabulate import tabulate

    table = _escaped_table(_whole(grid), escape_markdown)
    rows = table.rows or [[""] * len(table.header)]  # tabulate cannot align a table that has no rows
    return tabulate(rows, table.header, "pipe", disable_numparse=True, colalign=table.alignments)


def _markdown_paragraph(lines: list[str]) -> str:
    """Return lines with hard breaks, none of which can open a list or underline a heading."""
    escaped = (escape_markdown(line.strip()) for line in lines)
    return "  \n".join(re.sub(r"^(\d+(?=[.)])|(?=[-+=:]))", r"\1\\", line) for line in escaped)


def _latex_paragraph(lines: list[str]) -> str:
    return " " + " \\\\\n".join(escape_latex(line.strip()) for line in lines)


def _latex_tables(grid: Grid) -> Iterator[str]:
    """Yield tabular environments. One cannot break, so a long or wide table comes in pieces, each with headings."""
    table = _escaped_table(_whole(grid), escape_latex)
    if grid.centred:  # A table of models stays in one width, so that its author can scale or turn it.
        panels = [list(range(len(table.header)))]
    else:
        panels = _latex_panels(table)
    for columns in panels:
        header_line, *row_lines = _latex_lines(table, columns)
        if table.rule_before is not None:
            row_lines[table.rule_before] = "\\hline\n" + row_lines[table.rule_before]
        column_types = "".join(table.alignments[j][0] for j in columns)  # l, c or r
        top = ["", rf"\begin{{tabular}}{{{column_types}}}", r"\hline"]
        if any(table.header[j] for j in columns):
            top += [header_line, r"\hline"]
        for start, stop in itertools.pairwise(_latex_breaks(table)):
            yield "\n".join([*top, *row_lines[start:stop], r"\hline", r"\end{tabular}"])


def _latex_lines(table: _Table, columns: list[int]) -> list[str]:
    """Return the source of the header and of each row, for these columns, padded so that it lines up."""
    rows = [table.header, *table.rows]
    widths = {j: max(len(row[j]) for row in rows) for j in columns}
    lines = []
    for row in rows:
        cells = [row[j].ljust(widths[j]) for j in columns]
        lines.append("  " + " & ".join(cells) + r" \\")
    return lines


def _latex_breaks(table: _Table) -> list[int]:
    """Return the row at which each piece starts, and then the number of rows."""
    n_rows = len(table.rows)
    breaks = [0]
    while n_rows > _LATEX_MAX_ROWS and breaks[-1] + _LATEX_PIECE_ROWS < n_rows:
        latest = breaks[-1] + _LATEX_PIECE_ROWS
        # A row without a name, as of a standard error, stays with the one above it.
        named_rows = [i for i in range(latest - 4, latest + 1) if table.rows[i][0]]
        breaks.append(max(named_rows, default=latest))
    return [*breaks, n_rows]


def _latex_panels(table: _Table) -> list[list[int]]:
    """Return the positions of the columns in each piece of a wide table. Every piece has the row names."""
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(map(printed_length, column)) + _LATEX_COLUMN_GAP for column in columns]
    name_columns = [0] if table.has_row_names else []
    panels = [name_columns.copy()]
    for j in range(len(name_columns), len(widths)):
        is_too_wide = sum(widths[i] for i in (*panels[-1], j)) > _LATEX_MAX_WIDTH
        # A column without a heading, as of stars, stays with the one before it.
        may_break = bool(table.header[j]) and panels[-1] != name_columns
        if is_too_wide and may_break:
            panels.append(name_columns.copy())
        panels[-1].append(j)
    return panels
