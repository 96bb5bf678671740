"""Random terms on data: their groups, their columns, and their places in Λ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.triangular import column_norms, invert_triangular, qr_r_factor
from glmr.errors import GlmrError, listing
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification, shapes_of, specify
from glmr.formulas.syntax.terms import Formula, terms_of
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.values.types import Factor, Value, as_factor
from glmr.formulas.values.typo_checks import check_spelling
from glmr.inference.group_sums import combinations
from glmr.models.mixed.bars import Bar
from glmr.models.mixed.numerics.random_design import Grouping, Structure

MOST_OTHER_EFFECTS = 5_000  # their dense factorisation then takes seconds, and a fit needs dozens
_MOST_PARAMETERS_PER_LEVEL = 10  # of a term that also has more effects than levels
_AS_FACTOR = ("factor", "as.factor", "C")
_DEPENDENT = 1e-7  # as for the columns of a linear model


@dataclass(frozen=True, eq=False)
class Groups:
    """A grouping factor: the combinations of its variables that occur, the first varying slowest."""

    name: str
    variables: tuple[Node, ...]
    variable_levels: list[tuple[str, ...]]
    combinations: Ints  # a line for each variable, with its code at each level
    codes: Ints  # for each row of the fit's frame

    @property
    def n_levels(self) -> int:
        return int(self.combinations.shape[1])

    @cached_property
    def _keys(self) -> list[tuple[str, ...]]:
        pairs = zip(self.variable_levels, self.combinations.tolist(), strict=True)
        return list(zip(*([levels[code] for code in codes] for levels, codes in pairs), strict=True))

    @property
    def labels(self) -> list[str]:
        return [":".join(key) for key in self._keys]

    def find(self, values: Mapping[str, Value]) -> tuple[Ints, list[str]]:
        """The level of each new row, or -1 if it is missing or new; and the labels of the new ones."""
        factors = [
            as_factor(values[node.text], node.text, limited=False).spelt_as(levels)
            for node, levels in zip(self.variables, self.variable_levels, strict=True)
        ]
        distinct, codes = _combined([factor.codes + 1 for factor in factors])
        known, found, unseen = {key: i for i, key in enumerate(self._keys)}, [], []
        for combination in distinct.T.tolist():
            key = tuple(f.levels[code - 1] for f, code in zip(factors, combination, strict=True) if code)
            found.append(known.get(key, -1))
            if key not in known and len(key) == len(factors):
                unseen.append(":".join(key))
        return np.array(found, dtype=int)[codes], unseen


def _in_order(value: Value, name: str) -> Factor:
    factor = as_factor(value, name, limited=False)
    levels = factor.used_levels(name, limited=False)
    if isinstance(value, Factor) and not value.declared and not "".join(levels).isdecimal():
        check_spelling(name, levels)
    return factor.with_levels(levels)


def _combined(codes: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The distinct combinations of some codes in order, and each row's."""
    joint, examples = combinations(codes, len(codes[0]))
    return np.array([own[examples] for own in codes], dtype=int), joint


def _groups(bar: Bar, frame: ModelFrame) -> Groups:
    factors = [_in_order(frame.values[node.text], node.text) for node in bar.factors]
    return Groups(
        bar.group_name, bar.factors, [f.levels for f in factors], *_combined([f.codes for f in factors])
    )


class RandomTerm(NamedTuple):
    """The search sees a term's columns made orthonormal, which frees it of their units and origins."""

    bar: Bar
    groups: Groups
    spec: Specification
    transform: Floats  # from the search's effects to the term's own
    factor: int  # its grouping factor's place in the structure
    lines: slice  # its columns among that factor's
    place: Ints  # its square of Λ, as places in θ

    @property
    def names(self) -> list[str]:
        return self.spec.column_names


def _orthonormalising(columns: Floats, bar: Bar, names: Sequence[str]) -> Floats:
    triangle = qr_r_factor(np.array(columns, order="F"))
    if (dependent := ~(np.abs(triangle.diagonal()) > _DEPENDENT * column_norms(triangle))).any():
        raise GlmrError(
            f"In {bar.text} the column {names[int(dependent.argmax())]} is zero or follows from those before it, "
            "so it can have no random effect of its own. Leave it out of that term."
        )
    return invert_triangular(triangle * np.sign(triangle.diagonal())[:, None] / sqrt(len(columns)))


def random_part(
    bars: Sequence[Bar], frame: ModelFrame, fixed: Specification, cases: slice | Mask, unit: float
) -> tuple[list[RandomTerm], Structure]:
    """The terms in lme4's order, and their Z on the cases. `unit` is a typical size for an effect."""
    groups = {name: _groups(bar, frame) for name, bar in {bar.name: bar for bar in bars}.items()}
    counts = [groups[bar.name].n_levels for bar in bars]
    if counts != sorted(counts, reverse=True):
        bars = sorted(bars, key=lambda bar: groups[bar.name].n_levels)[::-1]
    lefts = [terms_of(Formula(None, bar.left)) for bar in bars]
    specs = [specify(left, shapes_of(left, frame), fixed.transform_state) for left in lefts]
    widths = dict.fromkeys(groups, 0)
    for bar, spec in zip(bars, specs, strict=True):
        _check_support(bar, len(spec.column_names), groups[bar.name].n_levels)
        widths[bar.name] += len(spec.column_names)
    order = sorted(groups, key=lambda name: -widths[name] * groups[name].n_levels)
    terms, columns = [], {name: list[Floats]() for name in order}
    for bar, spec in zip(bars, specs, strict=True):
        own, factor, width = spec.design(frame).dense()[cases], order.index(bar.name), widths[bar.name]
        transform = unit * _orthonormalising(own, bar, spec.column_names)
        lines = slice(first := len(columns[bar.name]), first + len(transform))
        columns[bar.name].extend((own @ transform).T)
        square = sum(widths[name] ** 2 for name in order[:factor]) + np.arange(width**2).reshape(width, width)
        terms.append(RandomTerm(bar, groups[bar.name], spec, transform, factor, lines, square[lines, lines]))
    groupings = [Grouping(groups[g].codes[cases], groups[g].n_levels, np.array(columns[g])) for g in order]
    if not (structure := Structure(groupings)).is_nested:
        _check_size({name: widths[name] * groups[name].n_levels for name in order})
    return terms, structure


def n_covariances(n_effects: int) -> int:
    """The variances and correlations of a term with so many effects in each group."""
    return n_effects * (n_effects + 1) // 2


def too_many_parameters(bar: Bar, n_effects: int, n_levels: int) -> str:
    """The words for a term that asks too much of its groups, with what may have been meant."""
    problem = (
        f"{bar.text} has {n_effects:,} effects in each group, so it asks the {n_levels:,} levels of {bar.name} "
        f"for {n_covariances(n_effects):,} variances and correlations, far more than they can support."
    )
    variables = terms_of(Formula(None, bar.left)).variables
    if len(variables) != 1 or (isinstance(variables[0], Call) and variables[0].function not in _AS_FACTOR):
        return f"{problem} Give it fewer slopes."
    factor = variables[0].text
    return (
        f"{problem} The grouping factor goes on the right of the bar: if that is {factor}, write (1 | {factor}). "
        f"For an effect of each {factor} within each group, write (1 | {bar.name}) + (1 | {bar.name}:{factor})."
    )


def _check_support(bar: Bar, n_effects: int, n_levels: int) -> None:
    """m levels give a covariance of rank m at most, and the search for a far larger one could take hours."""
    if n_effects > n_levels > 1 and n_covariances(n_effects) > _MOST_PARAMETERS_PER_LEVEL * n_levels:
        raise GlmrError(too_many_parameters(bar, n_effects, n_levels))


def _check_size(sizes: Mapping[str, int]) -> None:
    largest, *others = sizes
    if (total := sum(sizes[name] for name in others)) > MOST_OTHER_EFFECTS:
        raise GlmrError(
            f"Beside the largest grouping factor, {largest}, the others have {total:,} random effects "
            f"({listing(f'{name} has {sizes[name]:,}' for name in others)}); the limit is {MOST_OTHER_EFFECTS:,}. "
            "Drop a slope or a factor, or fit a sample of its levels."
        )
