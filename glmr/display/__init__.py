"""R's number and table formatting, as text, HTML, Markdown and LaTeX. It knows nothing of models.

A result describes its printout once, as a list of blocks: lines of text and grids of formatted cells
(`blocks`). `numbers` chooses the digits, and `builders` and `significance` make the blocks. `text`
and `markup` render them. `labelled` has the Series and DataFrames that print in this way.
"""

from glmr.display.blocks import Block, Grid
from glmr.display.builders import frame_blocks, matrix_blocks, text_grid, vector_blocks
from glmr.display.labelled import (
    AnovaTable,
    CoefficientTable,
    Frame,
    HeadedFrame,
    Matrix,
    Vector,
    shared_index,
)
from glmr.display.numbers import format_number, format_numbers, format_pvalues, signif, zapsmall
from glmr.display.printable import Printable, blocks_of
from glmr.display.progress import progress_bar
from glmr.display.significance import anova_blocks, chi_square_blocks, coefficient_blocks
from glmr.display.tables_of_tests import (
    TableColumn,
    set_tidy_names,
    table_of_tests,
    tidy_kept_headings,
    tidy_names,
    tidy_terms,
)
from glmr.display.text import render_text

__all__ = [
    "AnovaTable",
    "Block",
    "CoefficientTable",
    "Frame",
    "Grid",
    "HeadedFrame",
    "Matrix",
    "Printable",
    "TableColumn",
    "Vector",
    "anova_blocks",
    "blocks_of",
    "chi_square_blocks",
    "coefficient_blocks",
    "format_number",
    "format_numbers",
    "format_pvalues",
    "frame_blocks",
    "matrix_blocks",
    "progress_bar",
    "render_text",
    "set_tidy_names",
    "shared_index",
    "signif",
    "table_of_tests",
    "text_grid",
    "tidy_kept_headings",
    "tidy_names",
    "tidy_terms",
    "vector_blocks",
    "zapsmall",
]
