"""Where a formula's names are looked up: the data, the caller's variables, then attached frames."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Callable, Mapping, Set, Sized
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.errors import GlmrError, describe, did_you_mean, listing
from glmr.formulas.syntax.tree import name_text
from glmr.formulas.values.types import Logical, Value
from glmr.formulas.variables.attachments import attached_frames
from glmr.formulas.variables.caller import ABSENT, Caller as Caller
from glmr.formulas.variables.columns import as_frame, as_value, is_frame, listed
from glmr.formulas.variables.fits import FitInCode
from glmr.formulas.variables.pairing import Labelled, on_rows

_BUILT_IN: dict[str, Value] = {"pi": np.array([np.pi]), "T": Logical(np.ones(1)), "F": Logical(np.zeros(1))}
_PYTHON_WORDS = {
    "True": "TRUE",
    "False": "FALSE",
    "None": "NA",
    "np.nan": "NA",
    "np.pi": "pi",
    "np.inf": "Inf",
}


class Table:
    """A frame's columns by their names as text. A named level of its index counts as one."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame

    @cached_property
    def names(self) -> list[str]:
        return [label if type(label) is str else str(label) for label in listed(self.frame.columns)]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            positions.setdefault(unicodedata.normalize("NFC", name), []).append(position)
        return positions

    def __contains__(self, name: str) -> bool:
        return (
            unicodedata.normalize("NFC", name) in self._positions or self.frame.index.names.count(name) == 1
        )

    def get(self, name: str) -> object:
        frame, positions = self.frame, self._positions.get(unicodedata.normalize("NFC", name))
        if positions is None:
            return pd.Series(frame.index.get_level_values(name), frame.index) if name in self else ABSENT
        if len(positions) > 1:
            raise GlmrError(
                f"The data have {len(positions)} columns named {name}. Rename or drop all but one."
            )
        return frame.iloc[:, positions[0]]

    def unlabelled(self, name: str) -> object:
        """As `get`, but numbers and categories come as they are stored: a Series each is a tenth of a small fit."""
        positions = self._positions.get(name, ())
        stored = getattr(type(self.frame), "_get_column_array", None)  # pandas does not promise this
        array = stored(self.frame, positions[0]) if stored and len(positions) == 1 else None
        if type(array) is np.ndarray and array.dtype.kind in "fiu":
            (view := array.view()).setflags(write=False)
            return view
        return array if isinstance(array, pd.Categorical) else self.get(name)


class NotFound(GlmrError):
    """A name that is nowhere."""


class Kept(dict[str, object]):
    """The captured variables of one expression, where later code gave their names other values."""


class Scope:
    """One evaluation's view of the names.

    `captured_variables` gathers copies of what it finds outside the data: a variable as "x", a function as "f()", and
    of a frame or a fit only what was asked, as "d$x". On new data, `data_name`$x is their column x.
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
        self.caller, self.captured_variables = caller, dict(captured_variables or {})
        self._data_word, self._data_name = data_word, data_name
        self._values: dict[str, Labelled] = {}

    def with_captured_variables(self, captured_variables: Mapping[str, object]) -> Scope:
        scope = Scope(
            self.table.frame if self.table else None,
            self.caller,
            captured_variables,
            self._data_word,
            self._data_name,
        )
        scope.rows = self.rows
        return scope

    @property
    def columns(self) -> list[str] | None:
        """What a dot in a formula may stand for."""
        return self.table.names if self.table else None

    def has_column(self, name: str) -> bool:
        return self.table is not None and name in self.table

    def variable(self, name: str) -> Labelled:
        if name not in self._values:
            self._values[name] = self._find(name)
        return self._values[name]

    def _find(self, name: str) -> Labelled:
        if self.table and (column := self.table.unlabelled(name)) is not ABSENT:
            return Labelled(as_value(column, name_text(name)), self.table.frame.index)
        if name not in self.captured_variables:
            thing = self._outside(name)
            if thing is ABSENT or (name in _BUILT_IN and isinstance(thing, TypeVar)):
                if name in _BUILT_IN:
                    return Labelled(_BUILT_IN[name])
                raise self._not_found(name)
            if isinstance(thing, FitInCode):
                raise GlmrError(
                    f"{name} is a fit. Say which part is meant, as in fitted({name}) or coef({name})[2]."
                )
            if isinstance(thing, Set):  # for %in%; Python's own order varies from run to run
                thing = sorted(thing, key=str)
            self.captured_variables[name] = private_copy(
                pd.Series(thing) if _is_lookup(thing) else thing, name
            )
        return self.labelled(self.captured_variables[name], name_text(name))

    def _outside(self, name: str) -> object:
        if self.caller is None:
            return ABSENT
        thing = self.caller.get(name)
        for frame in attached_frames():
            thing = Table(frame).get(name) if thing is ABSENT else thing
        return thing

    def member(self, holder: str, part: str) -> Labelled:
        """`holder$part`, of a frame, a dict or a fit."""
        key = f"{holder}${part}"
        if self.has_column(key):
            return self.variable(key)
        if key not in self.captured_variables and self.caller is None:
            if holder == self._data_name and self.has_column(part):
                return self.variable(part)
            return self.supplied(key)
        return self.derived(holder, part, key, lambda thing: self._part_of(thing, holder, part))

    def _part_of(self, thing: object, holder: str, part: str) -> object:
        if isinstance(thing, FitInCode):
            return thing.part_in_code(part)
        if not is_frame(thing):
            if thing is not ABSENT:
                raise GlmrError(
                    f"In {holder}${part}, {holder} is not a data frame or a fit; it is {describe(thing)}."
                )
            hint = did_you_mean(holder, self.caller.names() if self.caller else [])
            raise GlmrError(f"In {holder}${part}, {holder} is not a data frame among your variables.{hint}")
        if isinstance(thing, Mapping):
            found = {str(name): column for name, column in thing.items()}.get(part, ABSENT)
        else:
            found = Table(as_frame(thing, holder)).get(part)
        if found is ABSENT:
            raise GlmrError(
                f"{holder} has no column {part}.{did_you_mean(part, _column_names(thing, holder))}"
            )
        return found

    def derived(self, holder: str, detail: str, text: str, find: Callable[[object], object]) -> Labelled:
        """What `find` makes of the caller's variable `holder`. Only the result is kept."""
        if (key := f"{holder}${detail}") not in self.captured_variables:
            if self.caller is None:
                return self.supplied(text)
            self.captured_variables[key] = private_copy(find(self.caller.get(holder)), text)
        return self.labelled(self.captured_variables[key], text)

    def supplied(self, text: str) -> Labelled:
        """Something that belongs to the fitted rows, which new data must give under its own text."""
        if self.has_column(text):
            return self.variable(text)
        raise GlmrError(
            f"{text} was known only for the rows that were fitted, so it has no values for {self._data_word}. "
            f"Add a column named {text!r} there; or make it a column of the data, and refit."
        )

    def frame_columns(self, name: str) -> list[str] | None:
        """The names of the columns, if `name` is one of the caller's frames."""
        if (key := f"{name}$") not in self.captured_variables:
            if name in self.captured_variables or self.has_column(name) or self.caller is None:
                return None
            if not is_frame(thing := self.caller.get(name)) or _is_lookup(thing):
                return None
            self.captured_variables[key] = _column_names(thing, name)
        names = self.captured_variables[key]
        return names if isinstance(names, list) else None

    def index_named(self, name: str) -> pd.Index | None:
        """The variable of this name, if it is a pandas Index of labels."""
        if self.has_column(name):
            return None
        thing = (
            self.captured_variables[name]
            if name in self.captured_variables
            else self.caller and self.caller.get(name)
        )
        if not isinstance(thing, pd.Index) or thing.dtype.kind == "b":
            return None
        self.captured_variables[name] = thing
        return thing

    def function(self, name: str) -> Callable[..., object] | None:
        """A function passed in `env`."""
        key = f"{name}()"
        if (
            key not in self.captured_variables
            and self.caller
            and self.caller.env
            and callable(self.caller.env.get(name))
        ):
            self.captured_variables[key] = self.caller.env[name]
        return function if callable(function := self.captured_variables.get(key)) else None

    def labelled(self, thing: object, name: str) -> Labelled:
        labels = thing.index if isinstance(thing, pd.Series | pd.DataFrame) else None
        on_data = (
            labels is not None and self.rows is not None and len(labels) > 1 and labels.equals(self.rows)
        )
        return Labelled(as_value(thing, name), self.rows if on_data else labels)

    def convert(self, thing: object, name: str) -> Value:
        """An array, or a Series in the order of the data's rows."""
        return on_rows(self.labelled(thing, name), self.rows, name)

    def constants(self, n_rows: int) -> dict[str, object]:
        """The captured variables that serve new rows too, after a fit to `n_rows`: functions and single values."""
        return _constants(self.captured_variables, n_rows)

    def _not_found(self, name: str) -> GlmrError:
        if name == ".":
            return GlmrError(
                "A dot can stand only among the terms of a formula, not inside a call or as the response."
            )
        columns = self.table.names if self.table else []
        attached = [name for frame in attached_frames() for name in Table(frame).names] if self.caller else []
        hint = did_you_mean(name, columns + attached) or did_you_mean(
            name, self.caller.names() if self.caller else []
        )
        holder, _, column = name.partition(".")
        if name in _PYTHON_WORDS:
            hint = f" R writes it {_PYTHON_WORDS[name]}."
        elif column and self.caller and is_frame(self.caller.get(holder)):
            hint = f" R writes a column of a frame as {holder}${name_text(column)}."
        elif near := [c for c in columns if name_text(c) != c and name in c]:
            hint = f" A name such as {near[0]!r} needs backticks: {name_text(near[0])}."
            if self.caller is None:  # after the fit, the formula cannot be changed
                hint = f" Give {name_text(name)} itself, not {near[0]!r}: the model works out its own terms."
        if not self.table:
            where = "env" if self.caller and self.caller.env is not None else "your variables"
            return NotFound(f"The variable {name!r} is not among {where}, and no data was given.{hint}")
        if self.caller and self.caller.after_fit:
            hint += (
                " The fit has its own copy of the data: for a column added since, use update(m, data=...)."
            )
        return NotFound(
            f"The variable {name!r} is not in {self._data_word}.{hint} The columns are {listing(columns, 12) or 'none'}."
        )


def _is_lookup(thing: object) -> bool:
    """A dict of single values is R's named vector."""
    return isinstance(thing, Mapping) and bool(thing) and all(map(pd.api.types.is_scalar, thing.values()))


def _column_names(frame: object, name: str) -> list[str]:
    return list(map(str, frame)) if isinstance(frame, Mapping) else Table(as_frame(frame, name)).names


def _constants(captured_variables: Mapping[str, object], n_rows: int) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, thing in captured_variables.items():
        is_vector = (
            isinstance(thing, Sized) and not isinstance(thing, str) and getattr(thing, "ndim", None) != 0
        )
        if isinstance(thing, Kept):
            found[key] = Kept(_constants(thing, n_rows))
        elif (
            key.endswith(("()", "$"))
            or not is_vector
            or (isinstance(thing, Sized) and len(thing) == 1 != n_rows)
        ):
            found[key] = thing
    return found


def private_copy(thing: object, name: str) -> object:
    """A copy that the caller cannot change. What is not data is refused before it is copied."""
    if isinstance(thing, pd.Series | pd.DataFrame | pd.Index | np.ndarray):
        return thing.copy()
    as_value(thing, name)
    return copy.deepcopy(thing)
