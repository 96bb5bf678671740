"""Look up a formula's names: in the data, then among the caller's variables, then in attached frames."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Set, Sized
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, did_you_mean, listing
from glmr.formulas.syntax.tree import name_text
from glmr.formulas.values.types import Logical, Value
from glmr.formulas.variables.attachments import attached_frames
from glmr.formulas.variables.caller import ABSENT, Caller as Caller
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.fits import FitInCode
from glmr.formulas.variables.frames import Table, as_frame, is_frame
from glmr.formulas.variables.pairing import Labelled, on_rows

_BUILT_IN: dict[str, Value] = {"pi": np.array([np.pi]), "T": Logical(np.ones(1)), "F": Logical(np.zeros(1))}
_R_SPELLINGS = {
    "True": "TRUE",
    "False": "FALSE",
    "None": "NA",
    "np.nan": "NA",
    "np.pi": "pi",
    "np.inf": "Inf",
}


class NotFound(GlmrError):
    """A name is in neither the data, nor the caller's variables, nor an attached frame."""


class PinnedVariables(dict[str, object]):
    """The captured variables of one expression, kept apart because later code gave their names other values.

    Fit `y ~ poly(x, k)` with k = 2, set k = 3, and update with `. ~ . + poly(z, k)`. The new fit captures
    k = 3, and pins k = 2 for `poly(x, k)`.
    """


class Scope:
    """The variables that one evaluation of a formula can see.

    Whatever is found outside the data is copied to `captured_variables`. The fit keeps that dict, so it does
    not change when the user's variables do. Of a frame or a fit, only the part that was used is kept:

        "x"             the variable x
        "f()"           the function f, from `env`
        "d$x"           the column x of the frame d
        "d$"            the names of the columns of d
        "m$fitted(m)"   the value of a call on the fit or frame m

    `caller` is None when a fit's formula is evaluated again, as on new data; then nothing more is captured.
    `data_word` is what messages call the data. `data_name` is the user's name for the fit's data: if it is "d",
    `d$x` on new data is their column x.
    """

    def __init__(
        self,
        data: pd.DataFrame | None,
        caller: Caller | None = None,
        captured_variables: Mapping[str, object] | None = None,
        data_word: str = "the data",
        data_name: str | None = None,
    ) -> None:
        self.table = None if data is None else Table(data)
        self.rows = None if data is None else data.index  # without data, the model frame settles them
        self.caller = caller
        self.captured_variables = dict(captured_variables or {})
        self._data_word = data_word
        self._data_name = data_name
        self._cache: dict[str, Labelled] = {}

    def with_captured_variables(self, captured_variables: Mapping[str, object]) -> Scope:
        """A scope with the same data and caller, and these captured variables instead."""
        data = self.table.frame if self.table else None
        scope = Scope(data, self.caller, captured_variables, self._data_word, self._data_name)
        scope.rows = self.rows
        return scope

    @property
    def columns(self) -> list[str] | None:
        """The names of the data's columns, for which the dot in `y ~ .` stands; None without data."""
        return self.table.names if self.table else None

    def has_column(self, name: str) -> bool:
        return self.table is not None and name in self.table

    def variable(self, name: str) -> Labelled:
        """The value of a plain name, with the labels of its rows."""
        if name not in self._cache:
            self._cache[name] = self._look_up(name)
        return self._cache[name]

    def _look_up(self, name: str) -> Labelled:
        if self.table:
            column = self.table.unlabelled(name)
            if column is not ABSENT:
                return Labelled(as_value(column, name_text(name)), self.table.frame.index)
        if name not in self.captured_variables:
            thing = self._outside_data(name)
            # Python code often has T = TypeVar("T"), which must not hide R's T for TRUE.
            if name in _BUILT_IN and (thing is ABSENT or isinstance(thing, TypeVar)):
                return Labelled(_BUILT_IN[name])
            if thing is ABSENT:
                raise self._not_found(name)
            self._capture(name, thing)
        return self.labelled(self.captured_variables[name], name_text(name))

    def _outside_data(self, name: str) -> object:
        """The caller's variable of this name, or else the column of an attached frame, or ABSENT."""
        if self.caller is None:
            return ABSENT
        thing = self.caller.get(name)
        for frame in attached_frames():
            if thing is ABSENT:
                thing = Table(frame).get(name)
        return thing

    def _capture(self, name: str, thing: object) -> None:
        if isinstance(thing, FitInCode):
            raise GlmrError(
                f"{name} is a fit. Say which part is meant, as in fitted({name}) or coef({name})[2]."
            )
        if isinstance(thing, Set):  # for %in%; Python's own order varies from run to run
            thing = sorted(thing, key=str)
        elif _is_named_vector(thing):
            thing = pd.Series(thing)
        self.captured_variables[name] = private_copy(thing, name)

    def member(self, holder: str, part: str) -> Labelled:
        """The value of `holder$part`, where `holder` names a frame, a dict or a fit."""
        text = f"{holder}${part}"
        if self.has_column(text):
            return self.variable(text)
        if text not in self.captured_variables and self.caller is None:
            if holder == self._data_name and self.has_column(part):
                return self.variable(part)
            return self.required_column(text)
        return self.derived(holder, part, text, lambda thing: self._part_of(thing, holder, part))

    def _part_of(self, thing: object, holder: str, part: str) -> object:
        """The column or component `part` of `thing`, which is the caller's variable `holder`."""
        if isinstance(thing, FitInCode):
            return thing.part_in_code(part)
        if thing is ABSENT:
            hint = did_you_mean(holder, self._caller_names())
            raise GlmrError(f"In {holder}${part}, {holder} is not a data frame among your variables.{hint}")
        if not is_frame(thing):
            raise GlmrError(
                f"In {holder}${part}, {holder} is not a data frame or a fit; it is {describe(thing)}."
            )
        if isinstance(thing, Mapping):
            columns = {str(name): column for name, column in thing.items()}
            found = columns.get(part, ABSENT)
        else:
            found = Table(as_frame(thing, holder)).get(part)
        if found is ABSENT:
            hint = did_you_mean(part, _column_names(thing, holder))
            raise GlmrError(f"{holder} has no column {part}.{hint}")
        return found

    def derived(self, holder: str, detail: str, text: str, compute: Callable[[object], object]) -> Labelled:
        """The value of `compute` on the caller's variable `holder`, for code such as `d$x` or `fitted(m)`.

        `text` is that code. Only the result is captured, as "holder$detail", and not the whole frame or fit.
        """
        key = f"{holder}${detail}"
        if key not in self.captured_variables:
            if self.caller is None:
                return self.required_column(text)
            result = compute(self.caller.get(holder))
            self.captured_variables[key] = private_copy(result, text)
        return self.labelled(self.captured_variables[key], text)

    def required_column(self, text: str) -> Labelled:
        """The column of new data that stands in for code known only on the fitted rows.

        A model with the term `fitted(m)` or `1:n` needs a column with that very name.
        """
        if self.has_column(text):
            return self.variable(text)
        raise GlmrError(
            f"{text} was known only for the rows that were fitted, so it has no values for {self._data_word}. "
            f"Add a column named {text!r} there; or make it a column of the data, and refit."
        )

    def frame_columns(self, name: str) -> list[str] | None:
        """The names of the columns if `name` is one of the caller's frames, and otherwise None."""
        key = f"{name}$"
        if key not in self.captured_variables:
            if name in self.captured_variables or self.has_column(name) or self.caller is None:
                return None
            thing = self.caller.get(name)
            if not is_frame(thing) or _is_named_vector(thing):
                return None
            self.captured_variables[key] = _column_names(thing, name)
        names = self.captured_variables[key]
        return names if isinstance(names, list) else None

    def index_named(self, name: str) -> pd.Index | None:
        """The variable of this name if it is a pandas Index of row labels, and otherwise None."""
        if self.has_column(name):
            return None
        if name in self.captured_variables:
            thing = self.captured_variables[name]
        elif self.caller:
            thing = self.caller.get(name)
        else:
            return None
        if not isinstance(thing, pd.Index) or thing.dtype.kind == "b":  # a boolean Index is a condition
            return None
        self.captured_variables[name] = thing
        return thing

    def function(self, name: str) -> Callable[..., object] | None:
        """The user's function of this name, or None. Only those passed in `env` can be called."""
        key = f"{name}()"
        if key not in self.captured_variables and self.caller and self.caller.env:
            if callable(self.caller.env.get(name)):
                self.captured_variables[key] = self.caller.env[name]
        function = self.captured_variables.get(key)
        return function if callable(function) else None

    def labelled(self, thing: object, name: str) -> Labelled:
        """The user's Series, frame, array or scalar as a value, with its row labels if it has any."""
        if not isinstance(thing, pd.Series | pd.DataFrame):
            return Labelled(as_value(thing, name))
        labels = thing.index
        if self.rows is not None and len(labels) > 1 and labels.equals(self.rows):
            labels = self.rows  # the very object, which marks a value as being on the data's rows
        return Labelled(as_value(thing, name), labels)

    def convert(self, thing: object, name: str) -> Value:
        """The user's Series or array as a value in the order of the data's rows."""
        return on_rows(self.labelled(thing, name), self.rows, name)

    def constants(self, n_rows: int) -> dict[str, object]:
        """The captured variables that also hold for new data, after a fit to `n_rows` rows.

        They are functions, single values such as the k of `poly(x, k)`, and the column names of frames.
        """
        return _constants(self.captured_variables, n_rows)

    def _caller_names(self) -> list[str]:
        return self.caller.names() if self.caller else []

    def _not_found(self, name: str) -> GlmrError:
        """The error for a name that is nowhere."""
        if name == ".":
            return GlmrError(
                "A dot can stand only among the terms of a formula, not inside a call or as the response."
            )
        hint = self._hint(name)
        if not self.table:
            where = "env" if self.caller and self.caller.env is not None else "your variables"
            return NotFound(f"The variable {name!r} is not among {where}, and no data was given.{hint}")
        if self.caller and self.caller.after_fit:
            hint += (
                " The fit has its own copy of the data: for a column added since, use update(m, data=...)."
            )
        columns = listing(self.table.names, 12) or "none"
        return NotFound(
            f"The variable {name!r} is not in {self._data_word}.{hint} The columns are {columns}."
        )

    def _hint(self, name: str) -> str:
        """A sentence on what may have been meant by a name that is nowhere; empty if nothing is close."""
        if name in _R_SPELLINGS:
            return f" R writes it {_R_SPELLINGS[name]}."
        holder, _, part = name.partition(".")
        if part and self.caller and is_frame(self.caller.get(holder)):
            return f" R writes a column of a frame as {holder}${name_text(part)}."

        columns = self.columns or []
        for column in columns:
            needs_backticks = name_text(column) != column
            if needs_backticks and name in column:
                if self.caller is None:  # after the fit, the formula cannot be changed
                    return (
                        f" Give {name_text(name)} itself, not {column!r}: the model works out its own terms."
                    )
                return f" A name such as {column!r} needs backticks: {name_text(column)}."

        candidates = list(columns)
        if self.caller:
            for frame in attached_frames():
                candidates += Table(frame).names
        return did_you_mean(name, candidates) or did_you_mean(name, self._caller_names())


def _is_named_vector(thing: object) -> bool:
    """True for a dict of single values, such as {"a": 1, "b": 7}, which stands for R's c(a = 1, b = 7)."""
    return isinstance(thing, Mapping) and bool(thing) and all(map(pd.api.types.is_scalar, thing.values()))


def _column_names(frame: object, name: str) -> list[str]:
    if isinstance(frame, Mapping):
        return [str(key) for key in frame]
    return Table(as_frame(frame, name)).names


def _constants(captured_variables: Mapping[str, object], n_rows: int) -> dict[str, object]:
    constants: dict[str, object] = {}
    for key, thing in captured_variables.items():
        if isinstance(thing, PinnedVariables):
            constants[key] = PinnedVariables(_constants(thing, n_rows))
        elif key.endswith(("()", "$")) or _is_single_value(thing, n_rows):
            constants[key] = thing
    return constants


def _is_single_value(thing: object, n_rows: int) -> bool:
    """True for a scalar; and for a vector of length 1, unless it could be the value of a fit's only row."""
    if not isinstance(thing, Sized) or isinstance(thing, str) or getattr(thing, "ndim", None) == 0:
        return True
    return len(thing) == 1 and n_rows != 1


def private_copy(thing: object, name: str) -> object:
    """A copy of a variable that the caller cannot change."""
    if isinstance(thing, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        return thing.copy()
    as_value(thing, name)  # refuses what is not data, before it is copied
    return copy.deepcopy(thing)
