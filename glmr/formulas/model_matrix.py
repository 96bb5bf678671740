"""The model matrix X: how variables become columns. This is fixed when a model is fitted, and reused on new data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Block, Design
from glmr.errors import GlmrError
from glmr.formulas.contrasts import coding_matrix
from glmr.formulas.factor_coding import (
    LOGICAL,
    Shape,
    check_same_model_as_formulaic,
    chosen_contrasts,
    dummy_coded,
    warn_of_ordered_bands,
)
from glmr.formulas.limits import MAX_COLUMNS, check_memory
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.values.labels import column_suffix
from glmr.formulas.values.types import Columns, Contrast, Factor, Logical, Value, as_factor, as_numbers
from glmr.formulas.values.typo_checks import check_not_numbers, check_spelling

_ONE_NUMBER = Shape(("",))
_MAX_CACHED_CELLS = 300  # so that each coding that is kept takes under a megabyte


class BlockLayout(NamedTuple):
    """The columns of a term that share one product of numeric columns."""

    columns: Ints  # their positions in X
    numeric: tuple[tuple[int, int], ...]  # what is multiplied: (variable, column of that variable)


class Layout(NamedTuple):
    """One term's columns. A row of a block is its numeric product times the row of `coding` for that row's cell.

    A cell is a combination of the levels of the term's factors, with the first factor varying fastest.
    """

    factors: tuple[int, ...]  # positions in terms.variables
    coding: Floats | None  # (cells, columns of a block); None if the term has no factor
    blocks: tuple[BlockLayout, ...]


@dataclass(frozen=True, eq=False)
class Specification:
    """All that is needed to make the same columns from any rows."""

    terms: Terms
    transform_state: dict[str, object]  # by expression, what it took from the data: centres, knots, levels
    shapes: dict[int, Shape]  # by position in terms.variables
    contrasts: dict[int, Contrast]  # likewise, for the factors
    layouts: tuple[Layout, ...]  # one for each term
    column_names: list[str]
    assign: Ints  # each column's term, counted from 1; 0 is the intercept

    def columns_of(self, term: int) -> Ints:
        """Return the positions in X of the columns of terms.terms[term]."""
        return np.flatnonzero(self.assign == term + 1)

    @cached_property
    def contrast_matrices(self) -> dict[str, tuple[tuple[str, ...], Columns]]:
        """By the name of each factor, its levels and its contrast matrix."""
        matrices = {}
        for i, contrast in self.contrasts.items():
            name = self.terms.variables[i].text
            levels = self.shapes[i].labels
            matrices[name] = (levels, coding_matrix(contrast, levels, name))
        return matrices

    def design(self, frame: ModelFrame) -> Design:
        """Return X for a frame of this model's variables: the fit's own, new data, or a chunk."""
        vectors = {}
        for i, shape in self.shapes.items():
            name = self.terms.variables[i].text
            vectors[i] = _vectors(frame.values[name], shape, name)
        blocks = []
        if self.terms.intercept:
            blocks.append(Block(np.zeros(1, dtype=int)))
        for layout in self.layouts:
            cells = self._cell_codes(layout.factors, vectors)
            for columns, numeric in layout.blocks:
                multipliers = tuple([vectors[i][j] for i, j in numeric])
                blocks.append(Block(columns, multipliers, cells, layout.coding))
        return Design(blocks, frame.n_rows)

    def _cell_codes(self, factors: Sequence[int], vectors: Mapping[int, list[Any]]) -> Ints | None:
        """Return each row's cell of these factors, with the first varying fastest; None if there is no factor."""
        if not factors:
            return None
        cells: Ints = vectors[factors[-1]][0]
        for i in reversed(factors[:-1]):
            cells = cells.astype(np.int32) * len(self.shapes[i].labels) + vectors[i][0]
        return cells


def _vectors(value: Value, shape: Shape, name: str) -> list[Any]:
    """Return a factor's one vector of codes, or a numeric variable's columns."""
    if shape.is_factor:
        return [as_factor(value, name).conform(shape.labels, name)]
    vectors = list(value.values.T) if isinstance(value, Columns) else [as_numbers(value, name)]
    if len(vectors) != len(shape.labels):
        raise GlmrError(f"{name} has {len(vectors)} columns, but had {len(shape.labels)} in the fit.")
    return vectors


def shape_of(value: Value, name: str) -> Shape:
    """Return what kind of variable this is. Unused levels are dropped, but a logical always has both of its own."""
    if isinstance(value, Factor):
        levels = value.used_levels(name)
        if value.text:
            check_not_numbers(name, value.codes, value.levels)
        if not value.declared:
            check_spelling(name, levels)
        return Shape(levels, is_factor=True, ordered=value.ordered, contrast=value.contrast)
    if isinstance(value, Logical):
        return LOGICAL
    if isinstance(value, Columns) and len(value.names) > 1:
        return Shape(value.names)
    return _ONE_NUMBER


def shapes_of(terms: Terms, frame: ModelFrame) -> dict[int, Shape]:
    """Return the shape of each variable that is in use, by its position in `terms.variables`."""
    names = {i: terms.variables[i].text for i in terms.used}
    return {i: shape_of(frame.values[name], name) for i, name in names.items()}


def specify(
    terms: Terms,
    shapes: dict[int, Shape],
    transform_state: dict[str, object],
    given: Mapping[str, object] | None = None,
) -> Specification:
    """Return the specification of X for these terms. `given` is the user's `contrasts=`."""
    n_cells = prod(len(shape.labels) for shape in shapes.values())
    if given is not None or n_cells > _MAX_CACHED_CELLS:
        spec = _specify(terms, shapes, transform_state, given)
    else:
        # A bootstrap or a simulation asks for the same small model again and again.
        cached = _cached_specification(terms, tuple(shapes.items()))
        names = list(cached.column_names)
        spec = Specification(
            terms, transform_state, shapes, cached.contrasts, cached.layouts, names, cached.assign.copy()
        )
    warn_of_ordered_bands(terms, shapes, given or {})
    return spec


@lru_cache(maxsize=32)
def _cached_specification(terms: Terms, shapes: tuple[tuple[int, Shape], ...]) -> Specification:
    return _specify(terms, dict(shapes), {}, None)


def _specify(
    terms: Terms,
    shapes: dict[int, Shape],
    transform_state: dict[str, object],
    given: Mapping[str, object] | None,
) -> Specification:
    contrasts = chosen_contrasts(terms, shapes, given)
    dummies = dummy_coded(terms, shapes)
    _check_size(terms, shapes, dummies)
    if terms.formula.from_formulaic:
        check_same_model_as_formulaic(terms, shapes, dummies)
    matrices = {i: coding_matrix(contrasts[i], shapes[i].labels, terms.variables[i].text) for i in contrasts}

    names = []
    assign = []
    if terms.intercept:
        names.append("(Intercept)")
        assign.append(0)
    layouts = []
    for number, (term, with_every_level) in enumerate(zip(terms.terms, dummies, strict=True), start=1):
        codings: dict[int, Floats] = {}  # by factor
        names_by_variable = []
        for i in term:
            suffixes = shapes[i].labels
            if i in with_every_level:
                codings[i] = np.eye(len(suffixes))
            elif i in matrices:
                codings[i] = matrices[i].values
                suffixes = matrices[i].names
            names_by_variable.append([terms.variables[i].text + column_suffix(suffix) for suffix in suffixes])
        widths = dict(zip(term, map(len, names_by_variable), strict=True))
        layouts.append(_layout(widths, codings, first_column=len(names)))
        # In `product` the last varies fastest, and in R's columns the first.
        for combination in product(*reversed(names_by_variable)):
            names.append(":".join(reversed(combination)))
            assign.append(number)
    return Specification(
        terms, transform_state, shapes, contrasts, tuple(layouts), names, np.array(assign, dtype=int)
    )


def _layout(widths: Mapping[int, int], codings: Mapping[int, Floats], first_column: int) -> Layout:
    """Return the layout of one term, from the number of columns of each variable and the coding of each factor."""
    factors = tuple(codings)
    numeric = [i for i in widths if i not in codings]
    coding: Floats | None = None
    for matrix in codings.values():
        coding = matrix if coding is None else np.asarray(np.kron(matrix, coding))

    n_columns = prod(widths.values())
    if n_columns == 1 or not numeric:
        columns = np.arange(first_column, first_column + n_columns)
        return Layout(factors, coding, (BlockLayout(columns, tuple((i, 0) for i in numeric)),))

    # The first variable varies fastest, so a step in any variable skips the columns of all before it.
    strides = {}
    stride = 1
    for i, width in widths.items():
        strides[i] = stride
        stride *= width
    within_block = np.zeros(1, dtype=int)
    for i in factors:
        within_block = (strides[i] * np.arange(widths[i])[:, None] + within_block).ravel()
    blocks = []
    for choice in product(*(range(widths[i]) for i in numeric)):
        multiplied = tuple(zip(numeric, choice, strict=True))
        block_start = first_column + sum(strides[i] * j for i, j in multiplied)
        blocks.append(BlockLayout(block_start + within_block, multiplied))
    return Layout(factors, coding, tuple(blocks))


def _check_size(terms: Terms, shapes: Mapping[int, Shape], dummies: Sequence[set[int]]) -> None:
    """Refuse a model that has too many columns, or whose fit would not find room in memory."""
    widths = []
    cells = []
    for term, with_every_level in zip(terms.terms, dummies, strict=True):
        width = 1
        n_cells = 1
        for i in term:
            n_labels = len(shapes[i].labels)
            has_contrasts = shapes[i].is_factor and i not in with_every_level
            width *= n_labels - 1 if has_contrasts else n_labels
            if shapes[i].is_factor:
                n_cells *= n_labels
        widths.append(width)
        cells.append(n_cells)
    n_columns = sum(widths)
    if n_columns + sum(cells) < 1000:
        return
    widest = widths.index(max(widths))
    advice = (
        f"Its largest term is {terms.labels[widest][:200]}, with {widths[widest]:,}. "
        "Leave out identifiers, merge levels, or cross fewer variables."
    )
    if n_columns > MAX_COLUMNS:
        raise GlmrError(f"The model would have {n_columns:,} columns; the limit is {MAX_COLUMNS:,}. {advice}")
    # A fit holds about ten p-by-p matrices at once, and two copies of the codings.
    coding_size = sum(width * n_cells for width, n_cells in zip(widths, cells, strict=True))
    check_memory(10.0 * n_columns**2 + 2.0 * coding_size, f"A model with {n_columns:,} columns", advice)
