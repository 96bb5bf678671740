"""How variables become columns: fixed when a model is fitted, and reused on new data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.linear.design import Block, Design
from glmr.errors import GlmrError, describe, did_you_mean, listing, warn
from glmr.formulas.contrasts import as_contrast, coding_matrix
from glmr.formulas.limits import MAX_COLUMNS, check_memory
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Call, Name, Node
from glmr.formulas.values.labels import column_suffix, is_pandas_interval
from glmr.formulas.values.types import Columns, Contrast, Factor, Logical, Value, as_factor, as_numbers
from glmr.formulas.values.typo_checks import check_not_numbers, check_spelling


class Shape(NamedTuple):
    """What kind of thing a variable is: a factor with these levels, or numbers in columns of these names."""

    labels: tuple[str, ...]
    is_factor: bool = False
    ordered: bool = False
    contrast: Contrast | None = None


_ONE_NUMBER = Shape(("",))
_MOST_REMEMBERED_CELLS = 300  # so that each coding that is kept takes under a megabyte


class Layout(NamedTuple):
    """One term's columns. Each combination of its numeric columns is a block, with the same coding."""

    factors: tuple[int, ...]
    coding: Floats | None  # a line for each cell of the factors, the first varying fastest
    blocks: tuple[
        tuple[Ints, tuple[tuple[int, int], ...]], ...
    ]  # positions in X; (variable, column) to multiply


@dataclass(frozen=True, eq=False)
class Specification:
    terms: Terms
    learnt: dict[str, object]  # by expression, what it learnt from the data
    shapes: dict[int, Shape]  # by position in terms.variables
    contrasts: dict[int, Contrast]
    layouts: tuple[Layout, ...]
    column_names: list[str]
    assign: Ints  # each column's term, counted from 1; 0 is the intercept

    def columns_of(self, term: int) -> Ints:
        """The columns of terms.terms[term]."""
        return np.flatnonzero(self.assign == term + 1)

    @cached_property
    def contrast_matrices(self) -> dict[str, tuple[tuple[str, ...], Columns]]:
        """By factor, its levels and their coding."""
        named = ((self.terms.variables[i].text, self.shapes[i].labels, c) for i, c in self.contrasts.items())
        return {name: (levels, coding_matrix(contrast, levels, name)) for name, levels, contrast in named}

    def design(self, frame: ModelFrame) -> Design:
        """X for a frame of this model's variables: the fit's own, new data, or a chunk."""
        names = {i: self.terms.variables[i].text for i in self.shapes}
        vectors = {i: _vectors(frame.values[names[i]], shape, names[i]) for i, shape in self.shapes.items()}
        blocks = [Block(np.zeros(1, dtype=int))] if self.terms.intercept else []
        for factors, coding, parts in self.layouts:
            codes = None
            for i in reversed(factors):
                own = vectors[i][0]
                codes = own if codes is None else codes.astype(np.int32) * len(self.shapes[i].labels) + own
            for columns, picks in parts:
                blocks.append(Block(columns, tuple([vectors[i][j] for i, j in picks]), codes, coding))
        return Design(blocks, frame.n_rows)


def _vectors(value: Value, shape: Shape, name: str) -> list[Any]:
    if shape.is_factor:
        return [as_factor(value, name).conform(shape.labels, name)]
    vectors = list(value.values.T) if isinstance(value, Columns) else [as_numbers(value, name)]
    if len(vectors) != len(shape.labels):
        raise GlmrError(f"{name} has {len(vectors)} columns, but had {len(shape.labels)} in the fit.")
    return vectors


def shape_of(value: Value, name: str) -> Shape:
    """Unused levels are dropped, but a logical always has both of its own."""
    if isinstance(value, Factor):
        levels = value.used_levels(name)
        if value.text:
            check_not_numbers(name, value.codes, value.levels)
        if not value.declared:
            check_spelling(name, levels)
        return Shape(levels, True, value.ordered, value.contrast)
    if isinstance(value, Logical):
        return Shape(("FALSE", "TRUE"), True)
    return Shape(value.names) if isinstance(value, Columns) and len(value.names) > 1 else _ONE_NUMBER


def shapes_of(terms: Terms, frame: ModelFrame) -> dict[int, Shape]:
    return {i: shape_of(frame.values[terms.variables[i].text], terms.variables[i].text) for i in terms.used}


def specify(
    terms: Terms,
    shapes: dict[int, Shape],
    learnt: dict[str, object],
    given: Mapping[str, object] | None = None,
) -> Specification:
    """A small model's is remembered, since a bootstrap or a simulation asks for the same one again and again."""
    if given is not None or prod(len(shape.labels) for shape in shapes.values()) > _MOST_REMEMBERED_CELLS:
        spec = _specify(terms, shapes, learnt, given)
    else:
        known = _remembered(terms, tuple(shapes.items()))
        names = list(known.column_names)
        spec = Specification(
            terms, learnt, shapes, known.contrasts, known.layouts, names, known.assign.copy()
        )
    _warn_of_bands(terms, shapes, given or {})
    return spec


def _warn_of_bands(terms: Terms, shapes: dict[int, Shape], given: Mapping[str, object]) -> None:
    """pd.cut makes an ordered factor, where R's cut does not, so its bands get polynomial contrasts unasked."""
    for i, shape in shapes.items():
        if not (shape.ordered and all(map(is_pandas_interval, shape.labels))):
            continue
        variable = terms.variables[i]
        column = _with_default_coding(variable)
        if column is None or any(contrast_key(key, {variable.text: i}) for key in given):
            continue
        dummies = _dummy_coded(terms, shapes)
        if any(i in term and i not in full for term, full in zip(terms.terms, dummies, strict=True)):
            warn(
                f"{column.text} gets polynomial contrasts (.L, .Q, ...), because pd.cut and pd.qcut make ordered "
                f"factors. To compare each band with the first, as R's cut does, write C({column.text}, "
                f'"contr.treatment") in the formula, or use .cat.as_unordered() on the column. To keep them, '
                f"write ordered({column.text})."
            )


def _with_default_coding(variable: Node) -> Node | None:
    """The factor within calls that leave its coding as it is; None if a call asks for an order or a contrast."""
    if not isinstance(variable, Call):
        return variable
    if variable.function in ("ordered", "as.ordered", "as_ordered") or "ordered" in variable.names:
        return None
    if variable.function == "C" and len(variable.arguments) > 1:
        return None
    if variable.function in ("C", "factor", "as.factor", "droplevels") and len(variable.arguments) == 1:
        return _with_default_coding(variable.arguments[0])
    return variable


@lru_cache(maxsize=32)
def _remembered(terms: Terms, shapes: tuple[tuple[int, Shape], ...]) -> Specification:
    return _specify(terms, dict(shapes), {}, None)


def _specify(
    terms: Terms, shapes: dict[int, Shape], learnt: dict[str, object], given: Mapping[str, object] | None
) -> Specification:
    contrasts = _contrasts(terms, shapes, given)
    dummies = _dummy_coded(terms, shapes)
    _check_size(terms, shapes, dummies)
    codings = {i: coding_matrix(c, shapes[i].labels, terms.variables[i].text) for i, c in contrasts.items()}
    names, assign, layouts = ["(Intercept)"] * terms.intercept, [0] * terms.intercept, []
    for number, (term, full) in enumerate(zip(terms.terms, dummies, strict=True), start=1):
        own = {
            i: Columns(np.eye(len(shapes[i].labels)), shapes[i].labels) if i in full else codings[i]
            for i in term
            if i in codings
        }
        parts = [
            [
                terms.variables[i].text + column_suffix(s)
                for s in (own[i].names if i in own else shapes[i].labels)
            ]
            for i in term
        ]
        layouts.append(_layout(term, own, [len(part) for part in parts], len(names)))
        names += [":".join(reversed(combination)) for combination in product(*reversed(parts))]
        assign += [number] * (len(names) - len(assign))
    return Specification(terms, learnt, shapes, contrasts, tuple(layouts), names, np.array(assign, dtype=int))


def _layout(term: tuple[int, ...], codings: dict[int, Columns], widths: list[int], first: int) -> Layout:
    coding = (
        reduce(lambda fast, slow: np.kron(slow, fast), [c.values for c in codings.values()])
        if codings
        else None
    )
    positions = np.arange(first, first + prod(widths))
    if len(positions) == 1 or len(codings) == len(term):
        return Layout(tuple(codings), coding, ((positions, tuple((i, 0) for i in term if i not in codings)),))
    # The first variable varies fastest; a block is all the columns with the same numeric choices.
    numeric = [(i, width) for i, width in zip(term, widths, strict=True) if i not in codings]
    strides = dict(zip(term, np.cumprod([1, *widths[:-1]]).tolist(), strict=True))
    within = np.zeros(1, dtype=int)
    for i, own in codings.items():
        within = (strides[i] * np.arange(len(own.names))[:, None] + within).ravel()
    choices = product(*([(i, j) for j in range(width)] for i, width in numeric))
    blocks = tuple((first + within + sum(strides[i] * j for i, j in picks), picks) for picks in choices)
    return Layout(tuple(codings), coding, blocks)


def contrast_key(name: object, variables: Mapping[str, int]) -> str | None:
    """The variable that a key of `contrasts=` names, whatever its spacing or backticks."""
    if (text := Name(str(name)).text) in variables:
        return text
    try:
        return text if (text := parse(str(name)).text) in variables else None
    except GlmrError:
        return None


def _contrasts(
    terms: Terms, shapes: dict[int, Shape], given: Mapping[str, object] | None
) -> dict[int, Contrast]:
    factors = {terms.variables[i].text: i for i, shape in shapes.items() if shape.is_factor}
    contrasts = {}
    for name, i in factors.items():
        levels, _, ordered, own = shapes[i]
        if len(levels) < 2:
            raise GlmrError(
                f"The factor {name} has only the level {listing(map(repr, levels))} in the rows used, and needs two or more. "
                "Leave it out of the formula."
            )
        contrasts[i] = own or Contrast("contr.poly" if ordered else "contr.treatment")
    if given is not None and not isinstance(given, Mapping):
        raise GlmrError(f'contrasts must be a dict such as {{"dept": "contr.sum"}}; got {describe(given)}.')
    for key, choice in (given or {}).items():
        if (found := contrast_key(key, factors)) is None:
            raise GlmrError(
                f"contrasts names {key!r}, which is not a factor of the formula.{did_you_mean(str(key), factors)} "
                f"The factors are {listing(factors) or 'none'}."
            )
        contrasts[factors[found]] = as_contrast(choice, shapes[factors[found]].labels, found)
    return contrasts


def _dummy_coded(terms: Terms, shapes: dict[int, Shape]) -> list[set[int]]:
    """For each term, the factors that get a column for every level instead of contrasts.

    A factor gets contrasts if the term without it is empty or lies within an earlier term. Without
    an intercept, the first factor gets every level.
    """
    earlier: set[frozenset[int]] = {frozenset()}
    containing: dict[int, list[frozenset[int]]] = {}
    dummies, needs_first = [], not terms.intercept
    for term in terms.terms:
        members, factors = frozenset(term), [i for i in term if shapes[i].is_factor]
        full = set(factors[:1] if needs_first else ())
        needs_first = needs_first and not factors
        for i in factors:
            rest = members - {i}
            if rest not in earlier and not any(rest <= other for other in containing.get(min(rest), ())):
                full.add(i)
        dummies.append(full)
        earlier.add(members)
        for i in term:
            containing.setdefault(i, []).append(members)
    return dummies


def _check_size(terms: Terms, shapes: dict[int, Shape], dummies: list[set[int]]) -> None:
    widths = [
        prod(len(shapes[i].labels) - (shapes[i].is_factor and i not in full) for i in term)
        for term, full in zip(terms.terms, dummies, strict=True)
    ]
    cells = [prod(len(shapes[i].labels) for i in term if shapes[i].is_factor) for term in terms.terms]
    if (total := sum(widths)) + sum(cells) < 1000:
        return
    widest = max(range(len(widths)), key=widths.__getitem__)
    advice = (
        f"Its largest term is {terms.labels[widest][:200]}, with {widths[widest]:,}. "
        "Leave out identifiers, merge levels, or cross fewer variables."
    )
    if total > MAX_COLUMNS:
        raise GlmrError(f"The model would have {total:,} columns; the limit is {MAX_COLUMNS:,}. {advice}")
    codings = sum(width * count for width, count in zip(widths, cells, strict=True))
    check_memory(10.0 * total**2 + 2.0 * codings, f"A model with {total:,} columns", advice)
