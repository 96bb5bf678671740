"""Random terms on data: their groups, their columns of Z, and their templates in θ."""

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
from glmr.models.mixed.numerics.random_design import Grouping, RandomDesign

_MAX_REST_EFFECTS = 5_000  # their dense factorisation then takes seconds, and a fit needs dozens
_MAX_PARAMETERS_PER_LEVEL = 10  # of a term that also has more effects than levels
_FACTOR_FUNCTIONS = ("factor", "as.factor", "C")
_ALIASED = 1e-7  # as for the columns of a linear model


@dataclass(frozen=True, eq=False)
class GroupingFactor:
    """The right side of a bar. Its m levels are the combinations of its variables that occur, the first slowest."""

    name: str
    variables: tuple[Node, ...]
    variable_levels: list[tuple[str, ...]]
    combinations: Ints  # (variables, m): each variable's code at each level
    codes: Ints  # the level of each row of the fit's frame

    @property
    def n_levels(self) -> int:
        return int(self.combinations.shape[1])

    @cached_property
    def _keys(self) -> list[tuple[str, ...]]:
        """For each level, the labels of its variables' values."""
        by_variable = []
        for levels, codes in zip(self.variable_levels, self.combinations.tolist(), strict=True):
            by_variable.append([levels[code] for code in codes])
        return list(zip(*by_variable, strict=True))

    @property
    def labels(self) -> list[str]:
        return [":".join(key) for key in self._keys]

    def match(self, values: Mapping[str, Value]) -> tuple[Ints, list[str]]:
        """The level of each new row, or -1 if it is missing or new; and the labels of the new levels."""
        factors = [
            as_factor(values[node.text], node.text, limited=False).spelt_as(levels)
            for node, levels in zip(self.variables, self.variable_levels, strict=True)
        ]
        distinct, codes = _distinct_combinations([factor.codes + 1 for factor in factors])  # 0 for missing
        level_of_key = {key: level for level, key in enumerate(self._keys)}
        matched = []
        new_labels = []
        for combination in distinct.T.tolist():
            if not all(combination):
                matched.append(-1)
                continue
            key = tuple(factor.levels[code - 1] for factor, code in zip(factors, combination, strict=True))
            matched.append(level_of_key.get(key, -1))
            if key not in level_of_key:
                new_labels.append(":".join(key))
        return np.array(matched, dtype=int)[codes], new_labels


def _with_used_levels(value: Value, name: str) -> Factor:
    """A grouping variable as a factor without unused levels. Text is checked for levels that look like typos."""
    factor = as_factor(value, name, limited=False)
    levels = factor.used_levels(name, limited=False)
    if isinstance(value, Factor) and not value.declared and not "".join(levels).isdecimal():
        check_spelling(name, levels)
    return factor.with_levels(levels)


def _distinct_combinations(codes: Sequence[Ints]) -> tuple[Ints, Ints]:
    """The combinations of some variables' codes in order, with shape (variables, m), and the index of each row's."""
    joint_codes, example_rows = combinations(codes, len(codes[0]))
    return np.array([variable[example_rows] for variable in codes], dtype=int), joint_codes


def _grouping_factor(bar: Bar, frame: ModelFrame) -> GroupingFactor:
    factors = [_with_used_levels(frame.values[node.text], node.text) for node in bar.factors]
    distinct, codes = _distinct_combinations([factor.codes for factor in factors])
    return GroupingFactor(bar.group_name, bar.factors, [factor.levels for factor in factors], distinct, codes)


class RandomTerm(NamedTuple):
    """A bar with its k columns. The search sees them made orthogonal, which frees it of their units and origins."""

    bar: Bar
    groups: GroupingFactor
    spec: Specification  # of the left side of the bar
    transform: Floats  # (k, k): from the search's effects to the term's own
    factor: int  # the index of its grouping factor in the `RandomDesign`
    columns: slice  # its columns among that factor's, which may serve several terms
    template: Ints  # (k, k): the indices in θ of its template

    @property
    def names(self) -> list[str]:
        """Those of its k effects."""
        return self.spec.column_names


def build_random_terms(
    bars: Sequence[Bar], frame: ModelFrame, fixed: Specification, cases: slice | Mask, column_size: float
) -> tuple[list[RandomTerm], RandomDesign]:
    """The terms in lme4's order, and their Z on the cases, with columns of root mean square `column_size`."""
    bar_of_factor = {bar.name: bar for bar in bars}
    factors = {name: _grouping_factor(bar, frame) for name, bar in bar_of_factor.items()}

    # lme4 lists the terms by decreasing numbers of levels. If it has to sort them, that reverses any ties.
    level_counts = [factors[bar.name].n_levels for bar in bars]
    if level_counts != sorted(level_counts, reverse=True):
        bars = sorted(bars, key=lambda bar: factors[bar.name].n_levels)[::-1]

    left_sides = [terms_of(Formula(None, bar.left)) for bar in bars]
    specs = [specify(left, shapes_of(left, frame), fixed.transform_state) for left in left_sides]
    widths = dict.fromkeys(factors, 0)  # each factor's number of columns, over all its terms
    for bar, spec in zip(bars, specs, strict=True):
        _check_n_parameters(bar, len(spec.column_names), factors[bar.name].n_levels)
        widths[bar.name] += len(spec.column_names)

    # In Z the factor with the most effects comes first, since its part of L is the cheap one.
    n_effects = {name: widths[name] * factors[name].n_levels for name in factors}
    order = sorted(factors, key=lambda name: -n_effects[name])

    terms = []
    factor_columns: dict[str, list[Floats]] = {name: [] for name in order}
    for bar, spec in zip(bars, specs, strict=True):
        values = spec.design(frame).dense()[cases]  # (n, k)
        transform = column_size * _orthonormalising(values, bar, spec.column_names)
        n_earlier = len(factor_columns[bar.name])
        columns = slice(n_earlier, n_earlier + len(transform))
        factor_columns[bar.name].extend((values @ transform).T)

        # The term's template is a diagonal block of its factor's.
        factor = order.index(bar.name)
        width = widths[bar.name]
        theta_start = sum(widths[name] ** 2 for name in order[:factor])
        factor_template = theta_start + np.arange(width**2).reshape(width, width)
        template = factor_template[columns, columns]
        terms.append(RandomTerm(bar, factors[bar.name], spec, transform, factor, columns, template))

    groupings = [
        Grouping(factors[name].codes[cases], factors[name].n_levels, np.array(factor_columns[name]))
        for name in order
    ]
    design = RandomDesign(groupings)
    if not design.is_nested:
        _check_size({name: n_effects[name] for name in order})
    return terms, design


def _orthonormalising(values: Floats, bar: Bar, names: Sequence[str]) -> Floats:
    """The upper triangular (k, k) matrix that makes these (n, k) columns orthogonal, with mean squares of 1."""
    R = qr_r_factor(np.array(values, order="F"))
    aliased = ~(np.abs(R.diagonal()) > _ALIASED * column_norms(R))
    if aliased.any():
        raise GlmrError(
            f"In {bar.text} the column {names[int(aliased.argmax())]} is zero or follows from those before it, "
            "so it can have no random effect of its own. Leave it out of that term."
        )
    return invert_triangular(R * np.sign(R.diagonal())[:, None] / sqrt(len(values)))


def n_covariances(n_effects: int) -> int:
    """The number of variances and correlations of a term with so many effects in each group."""
    return n_effects * (n_effects + 1) // 2


def too_many_parameters(bar: Bar, n_effects: int, n_levels: int) -> str:
    """The message for a term that asks too much of its groups, with what may have been meant."""
    problem = (
        f"{bar.text} has {n_effects:,} effects in each group, so it asks the {n_levels:,} levels of {bar.name} "
        f"for {n_covariances(n_effects):,} variances and correlations, far more than they can support."
    )
    variables = terms_of(Formula(None, bar.left)).variables
    if len(variables) != 1 or (
        isinstance(variables[0], Call) and variables[0].function not in _FACTOR_FUNCTIONS
    ):
        return f"{problem} Give it fewer slopes."
    factor = variables[0].text
    return (
        f"{problem} The grouping factor goes on the right of the bar: if that is {factor}, write (1 | {factor}). "
        f"For an effect of each {factor} within each group, write (1 | {bar.name}) + (1 | {bar.name}:{factor})."
    )


def _check_n_parameters(bar: Bar, n_effects: int, n_levels: int) -> None:
    """Refuse a huge covariance. m levels give one of rank m at most, and a search for far more could take hours."""
    if n_effects > n_levels > 1 and n_covariances(n_effects) > _MAX_PARAMETERS_PER_LEVEL * n_levels:
        raise GlmrError(too_many_parameters(bar, n_effects, n_levels))


def _check_size(n_effects: Mapping[str, int]) -> None:
    """Refuse a model in which the dense part of L would be too large. The largest factor comes first."""
    largest, *others = n_effects
    total = sum(n_effects[name] for name in others)
    if total > _MAX_REST_EFFECTS:
        sizes = listing(f"{name} has {n_effects[name]:,}" for name in others)
        raise GlmrError(
            f"Beside the largest grouping factor, {largest}, the others have {total:,} random effects "
            f"({sizes}); the limit is {_MAX_REST_EFFECTS:,}. Drop a slope or a factor, or fit a sample of its levels."
        )
