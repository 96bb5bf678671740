"""A model's variables as they stand in the data, and the model frames in which they take other values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, describe, did_you_mean, listing, warn
from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.arguments import Data
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.tree import Call, Name, Node, number_text
from glmr.formulas.values.coercion import as_in_fit, kind_of
from glmr.formulas.values.dates import date_labels
from glmr.formulas.values.types import (
    Columns,
    Dates,
    Factor,
    Logical,
    Value,
    any_in_row,
    as_factor,
    as_numbers,
    distinct,
    exact,
    is_clean,
    length,
    missing,
    take,
)
from glmr.formulas.variables.columns import as_value
from glmr.inference.effects.expressions import Substitution, Variables, key_of
from glmr.inference.prediction.newdata import main_basis

OFFSET_ARGUMENT = "(offset)"
_ROUNDING = 1e-7  # a spline basis, computed again for a few rows, differs by rounding alone
_FIRST_ROWS = 200  # this many rows nearly always show that a variable has more than two values


class Sample:
    """The rows that effects are taken over: the fit's cases, or the complete rows of new data.

    A *name* is a variable of the data, such as x. A *key* is a variable of the model frame, such as log(x).

    Attributes
    ----------
    terms : by key, the expressions that the formula's terms use.
    offsets : the keys of the offsets. That of the `offset` argument is `OFFSET_ARGUMENT`.
    nodes : by key, the expressions of both.
    values : by key, their values on these rows.
    sources : by key, the names that it is computed from.
    names : by name, the expression that reads it.
    levels_of_keys : by key, the levels of each factor.
    """

    def __init__(
        self, fit: Fit, tool_name: str, newdata: Data | None = None, argument: str = "newdata"
    ) -> None:
        """`argument` is the tool's name for `newdata`; empty if it takes none."""
        if newdata is None and not fit.observations.has_rows:
            hint = f"Pass some as {argument}=" if argument else "Use predict(m, newdata=...)"
            raise GlmrError(f"{tool_name} needs rows of data, and {fit.call.name} keeps none. {hint}.")
        self.fit = fit
        self.tool_name = tool_name
        self.variables = Variables(fit, newdata=newdata)
        frame = self.variables.frame
        cases = self.variables.cases
        self.index = frame.index[cases]
        if newdata is not None:
            _check_new_rows(frame, argument)

        self.terms: dict[str, Node] = {}
        self.levels_of_keys: dict[str, tuple[str, ...]] = {}
        offset_terms: dict[str, Node] = {}
        for spec in fit.model_formula.parts.values():
            nodes = spec.terms.variables
            self.terms |= {nodes[i].text: nodes[i] for i in spec.terms.used}
            offset_terms |= {node.text: node for node in spec.terms.offsets}
            for i, shape in spec.shapes.items():
                if shape.is_factor:
                    self.levels_of_keys[nodes[i].text] = shape.labels
        self.nodes = self.terms | offset_terms
        other_keys = frame.values.keys() - self.terms
        self.offsets = [key for key in (*self.nodes, OFFSET_ARGUMENT) if key in other_keys]
        self.values = {key: take(frame.values[key], cases) for key in (*self.terms, *self.offsets)}

        self.sources: dict[str, list[str]] = {}
        self.names: dict[str, Node] = {}
        self._columns: dict[str, Value] = {}
        self._row_wise: set[str] = set()
        self._find_sources()

    def _find_sources(self) -> None:
        """Fill in `sources` and `names`, and add the `offset` argument to `nodes`."""
        offset = self.fit.call.row_argument("offset")
        if isinstance(offset, Node):
            self.nodes[OFFSET_ARGUMENT] = offset
        ingredients = {key: self.variables.ingredients(node) for key, node in self.nodes.items()}
        if offset is not None and not isinstance(offset, Node):
            # An array counts as a variable, which is named "offset" unless the data have one of that name.
            is_taken = any(Name("offset") in nodes for nodes in ingredients.values())
            stand_in = Name(OFFSET_ARGUMENT if is_taken else "offset")
            self.nodes[OFFSET_ARGUMENT] = stand_in
            ingredients[OFFSET_ARGUMENT] = [stand_in]
            self._columns[key_of(stand_in)] = self.values[OFFSET_ARGUMENT]
        for key, nodes in ingredients.items():
            self.sources[key] = [key_of(node) for node in nodes]
            self.names |= {key_of(node): node for node in nodes}

    @cached_property
    def original(self) -> Sample:
        """The rows that say which values a variable has: the fit's own, if it keeps them."""
        if self.variables.is_new and self.fit.observations.has_rows:
            return Sample(self.fit, self.tool_name)
        return self

    @cached_property
    def family(self) -> Family | None:
        """The family, if the mean is the inverse link of one predictor."""
        first = self.frame_of({key: take(value, slice(1)) for key, value in self.values.items()}, 1)
        return main_basis(self.fit, first).family

    def names_in(self, keys: Iterable[str]) -> list[str]:
        """The variables of the data that these keys are computed from, each once."""
        names: list[str] = []
        for key in keys:
            names += self.sources.get(key, [])
        return list(dict.fromkeys(names))

    def name(self, argument: str, given: object, also: Sequence[str] = ()) -> str:
        """The variable that an argument names, with or without backticks. `also` has further names to accept."""
        known = [*self.names, *also]
        if isinstance(given, str):
            for name in (given, given.strip("`")):
                if name in known:
                    return name
        inside = self.sources.get(str(given), ())
        if len(inside) == 1:
            hint = f" Name the variable itself: {inside[0]}."
        else:
            hint = did_you_mean(str(given), known)
        raise GlmrError(
            f"{argument} names {describe(given)}, which is not a variable of the model.{hint} "
            f"The model's variables are {listing(known, 12) or 'none'}."
        )

    def column(self, name: str) -> Value:
        """A variable of the data, on these rows."""
        if name not in self._columns:
            node = self.names[name]
            if node.text in self.terms:
                self._columns[name] = self.values[node.text]
            else:
                self._columns[name] = self.variables(node)
        return self._columns[name]

    def known(self, name: str) -> Value:
        """The column without its missing values, which a term such as is.na(x) can leave in the fit."""
        column = self.column(name)
        return column if is_clean(column) else take(column, ~missing(column))

    def distinct(self, name: str) -> Value:
        """Each value that occurs, in order."""
        column = self.known(name)
        levels = self.levels_of_keys.get(self.names[name].text)
        if isinstance(column, Factor) and levels and not self.fit.observations.has_rows:
            return replace(column, codes=np.arange(len(levels)), levels=levels, text=False)
        if isinstance(column, Factor):  # text is not yet in order
            code = {level: i for i, level in enumerate(column.levels)}
            return replace(column, codes=np.array([code[level] for level in column.used_levels(name)]))
        return distinct(column, name)[1]

    def level_count(self, name: str) -> int:
        """The most levels of a factor that is made from the variable, as by factor() or cut(); else 0."""
        counts = [len(levels) for key, levels in self.levels_of_keys.items() if name in self.sources[key]]
        return max(counts, default=0)

    def is_discrete(self, name: str) -> bool:
        """Whether the variable is a factor, or numbers that each make a level of one."""
        if isinstance(self.column(name), Factor | Logical):
            return True
        return self.has_at_most(name, self.level_count(name))

    def has_at_most(self, name: str, count: int) -> bool:
        """Whether a numeric variable has no more than `count` values."""
        column = self.known(name)
        if isinstance(column, Columns) or len(np.unique(as_numbers(column, name)[:_FIRST_ROWS])) > count:
            return False
        return length(self.distinct(name)) <= count

    def setting(self, name: str, given: object, label: str) -> Value:
        """A user's values for a variable, in the form of its column."""
        column = self.column(name)
        items = list(given) if isinstance(given, Iterable) and is_list_like(given) else [given]
        value = as_in_fit(as_value(items, label), kind_of(column), label)
        if not length(value) or not is_clean(value):
            raise GlmrError(f"{label} must hold values that are neither missing nor infinite.")
        if isinstance(column, Columns):
            raise GlmrError(
                f"{name} is a matrix, which cannot be set. Fit the model with its columns in a frame."
            )
        if isinstance(column, Factor | Logical):
            levels = self.distinct(name) if isinstance(column, Factor) else Logical(np.arange(2.0))
            return take(levels, as_factor(value, name).conform(value_texts(levels), name))
        return like(column, as_numbers(value, label))

    def settings(self, at: object, also: Sequence[str] = ()) -> dict[str, object]:
        """An `at` argument, by the variables that it names."""
        if at is not None and not isinstance(at, Mapping):
            raise GlmrError(f'at must be a dict such as {{"age": 40}}; got {describe(at)}.')
        return {self.name("at", key, also): given for key, given in (at or {}).items()}

    def evaluated(self, key: str, columns: Mapping[str, Value], count: int) -> Value:
        """A variable of the model frame on `count` rows, in which the data have these `columns`."""
        if not self.is_row_wise(key):
            raise GlmrError(
                f"{self.tool_name} sets the variables to new values, but in each row {self.nodes[key].text} depends "
                "on the other rows. Make it a column of the data, and refit."
            )
        value = self.substitution(columns)(self.nodes[key])
        if length(value) != count:  # a constant
            value = take(value, np.zeros(count, int))
        if is_clean(value):
            return value
        bad = missing(value) if isinstance(value, Factor) else _not_finite(value)
        if bad.any():
            row = [int(bad.argmax())]
            stated = (f"{name} = {value_texts(take(columns[name], row))[0]}" for name in self.sources[key])
            raise GlmrError(
                f"{self.tool_name} needs {self.nodes[key].text} at {listing(stated)}, where it is not defined. "
                "Choose other values for the variable."
            )
        return value

    def substitution(self, columns: Mapping[str, Value]) -> Substitution:
        """An evaluator in which these columns replace the data's, with the fit's knots and centres."""
        transform_state: dict[str, object] = {}
        for spec in self.fit.model_formula.parts.values():
            transform_state |= spec.transform_state
        return Substitution(self.variables.scope, transform_state, columns)

    def is_row_wise(self, key: str) -> bool:
        """Whether a key depends on its own row alone, unlike a lag, a rank or a user's own centring."""
        if key in self._row_wise or self.nodes[key] in self.names.values() or not self.sources[key]:
            return True
        # Three rows, in reverse order, must give the values that they have among all the others.
        rows = np.linspace(len(self.index) - 1, 0, 4).astype(int)[:3]
        few = {name: take(self.column(name), rows) for name in self.sources[key]}
        if not _alike(self.substitution(few)(self.nodes[key]), take(self.values[key], rows)):
            return False
        self._row_wise.add(key)
        return True

    def frequencies(self) -> Floats:
        """How many observations each row stands for: its prior weight, times the trials of a cbind response."""
        if not self.variables.is_new:
            return self.fit.observations.prior_weights[self.variables.cases]
        weights = self.fit.call.row_argument("weights")
        response = self.fit.model_formula.full.response
        nodes = [weights] if isinstance(weights, Node) else []
        if isinstance(response, Call) and response.function == "cbind":
            nodes.append(response)
        counts = np.ones(len(self.index))
        for node in nodes:
            try:
                values = numbers_of(self.variables(node))
            except GlmrError as error:
                raise GlmrError(
                    f'The frequencies need {node.text} in data. Add its columns, or use weights="equal".'
                ) from error
            counts *= np.nan_to_num(values.reshape(len(counts), -1).sum(axis=1))
        return counts

    def frame_of(self, values: dict[str, Value], count: int) -> ModelFrame:
        """A model frame of `count` complete rows with these values, by key."""
        index = pd.RangeIndex(1, count + 1)
        return replace(
            self.variables.frame,
            values=values,
            chosen_index=index,
            chosen=None,
            complete=None,
            data_index=index,
        )


def _check_new_rows(frame: ModelFrame, argument: str) -> None:
    """Refuse new data without a complete row, and warn of any incomplete ones."""
    if not frame.n_rows:
        raise GlmrError(f"{argument} has no row with a value for every variable of the model.")
    if frame.n_missing:
        warn(
            f"{frame.n_missing:,} of the {frame.n_data_rows:,} rows of {argument} lack a value, and are left out."
        )


def numbers_of(value: Value) -> Floats:
    """The vector or matrix of numbers in a value that is not a factor."""
    assert not isinstance(value, Factor)
    return value if isinstance(value, np.ndarray) else value.values


def _not_finite(value: Value) -> Mask:
    return any_in_row(~np.isfinite(numbers_of(value)))


def _alike(one: Value, other: Value) -> bool:
    """Whether two values are the same, but for rounding."""
    if length(one) != length(other):
        return False
    if isinstance(one, Factor) or isinstance(other, Factor):
        return value_texts(one) == value_texts(other)
    first = numbers_of(one)
    second = numbers_of(other)
    return first.shape == second.shape and bool(
        np.abs(first - second).max() <= _ROUNDING * np.abs(second).max()
    )


def like(template: Value, numbers: Floats) -> Value:
    """Numbers as dates, logicals or a matrix, if that is what `template` is."""
    return replace(template, values=numbers) if isinstance(template, Dates | Logical | Columns) else numbers


def value_texts(value: Value) -> list[str]:
    """The label of each element, with NA for a missing one."""
    if isinstance(value, Factor | Logical):
        factor = as_factor(value, "")
        return [factor.levels[code] if code >= 0 else "NA" for code in factor.codes]
    if isinstance(value, Dates):
        return date_labels(value.values, value.zone)
    return [number_text(x) if np.isfinite(x) else "NA" for x in numbers_of(value).ravel().tolist()]


def without_repeats(value: Value) -> Value:
    """The first of each set of elements that have the same label."""
    return take(value, ~pd.Index(value_texts(value)).duplicated())


def positions_among(column: Value, levels: Value) -> Ints:
    """Each row's position among some distinct values; -1 if it is none of them."""
    if isinstance(column, Factor):
        return column.recode(value_texts(levels))
    return np.asarray(pd.Index(exact(levels, "")).get_indexer(pd.Index(exact(column, ""))))
