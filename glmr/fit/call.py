"""A call to a fitting function: enough to print it as R would, and to make it again with changes."""

from __future__ import annotations

import copy
import numbers
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glmr.errors import GlmrError, choose
from glmr.families import Family, Link
from glmr.families.lookup import as_family
from glmr.formulas.contrasts import is_formulaic_contrast
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import NA_ACTIONS, ModelFrame, read_frame
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.syntax.tree import Call, Constant, Name, Node, Number, Text, deparse, name_text
from glmr.formulas.variables.frames import frame_or_file, snapshot
from glmr.formulas.variables.scope import Caller, private_copy

# The arguments that give a value for each row, as an array or as R code.
ROW_ARGUMENTS = ("weights", "offset", "etastart", "mustart", "subset", "id", "waves")
# The order in which R prints each function's arguments. A function that is not listed follows glm.
_R_ORDER = {
    "glm": "family data weights subset na_action start etastart mustart offset control method contrasts",
    "polr": "data weights start subset na_action contrasts Hess method",
    "zeroinfl": "data subset na_action weights offset dist link",
    "hurdle": "data subset na_action weights offset dist zero_dist link",
    "lm": "data subset weights na_action contrasts offset",
}
_LINE_WIDTH = 60  # past this, R breaks a printed call
_MAX_SHOWN_VALUES = 8  # a longer array prints as <values>

Fitter = Callable[["ModelCall", Caller | None], object]


@dataclass(frozen=True, eq=False)
class ModelCall:
    """A recorded call. It holds copies of the arguments, so later changes to the user's data do not reach it."""

    function: str  # R's name for it
    fitter: Fitter  # makes the fit; a module's own function, so that it pickles
    formula: Formula
    arguments: dict[str, Any] = field(default_factory=dict)  # those given, as private copies
    names: dict[str, str] = field(default_factory=dict)  # how the caller referred to some of them
    captured_variables: dict[str, Any] = field(default_factory=dict)  # the variables found outside the data
    also_complete: tuple[Node, ...] = ()  # rows where these are missing are dropped too
    appended: dict[str, str] = field(default_factory=dict)  # arguments that are only printed, as R code
    accepts: tuple[str, ...] | None = None  # the arguments that `update` may set; None if `_keep` checks them

    @property
    def name(self) -> str:
        """The function's name in Python."""
        return self.function.replace(".", "_")

    @property
    def pads_results(self) -> bool:
        """Whether results for each row get NaN in the rows that were dropped for missing values."""
        return self.arguments.get("na_action") == "na.exclude"

    def with_arguments(self, caller: Caller, **changes: Any) -> ModelCall:
        """Return the call with these arguments set. None takes one away."""
        arguments = dict(self.arguments)
        names = dict(self.names)
        for argument, value in changes.items():
            arguments.pop(argument, None)
            names.pop(argument, None)
            if value is None:
                continue
            if argument in ("id", "waves"):
                value = text_if_formulaic(value)
            name = _name_to_print(argument, value, caller)
            if name is not None:
                names[argument] = name
            arguments[argument] = self._keep(argument, value)
        return replace(self, arguments=arguments, names=names)

    def _keep(self, argument: str, value: Any) -> Any:
        """Return an argument in the form that the call holds: a private copy of anything that could change."""
        if argument == "data":
            frame = frame_or_file(value)
            if isinstance(value, str | os.PathLike):  # just read from a file, so nobody else holds it
                return frame
            return snapshot(frame)
        if argument == "na_action":
            if str(value) in ("omit", "exclude", "fail"):
                value = f"na.{value}"
            return choose("na_action", value, NA_ACTIONS)
        if argument in (*ROW_ARGUMENTS, "start") and not isinstance(value, str):
            return private_copy(value, argument)
        if isinstance(value, Mapping):
            return {key: _kept_entry(entry, argument) for key, entry in value.items()}
        return value

    def row_argument(self, argument: str) -> Any:
        """Return one of `ROW_ARGUMENTS`: the syntax tree of its R code, or its array, or None if it was not given."""
        value = self.arguments.get(argument)
        return self._code(argument) if isinstance(value, str) else value

    def _code(self, argument: str) -> Node:
        """Return the syntax tree of an argument that is R code. A leading ~ is ignored."""
        value: str = self.arguments[argument]
        if not value.strip():
            raise GlmrError(
                f"{argument} is an empty string. Give R code, such as a column's name, or an array."
            )
        return parse(value.strip().removeprefix("~"))

    def frame(self, terms: Terms, evaluate: Evaluator) -> ModelFrame:
        """Return the model frame, with the call's weights, offset, subset and treatment of missing values."""
        extras = {name: self.row_argument(name) for name in ROW_ARGUMENTS if name in self.arguments}
        subset = extras.pop("subset", None)
        na_action = self.arguments.get("na_action", "na.omit")
        return read_frame(terms, evaluate, extras, subset, na_action, self.also_complete)

    @property
    def text(self) -> str:
        """The call as R prints it."""
        order = _R_ORDER.get(self.function, _R_ORDER["glm"]).split()
        given = [argument for argument in self.arguments if argument not in self.appended]
        printed = [argument for argument in order if argument in given]
        printed += [argument for argument in given if argument not in order]
        printed += self.appended
        nodes = (self.formula.node, *map(self.shown, printed))
        names = ("formula", *(argument.replace("_", ".") for argument in printed))
        return "\n".join(deparse(Call(self.function, nodes, names), _LINE_WIDTH))

    def shown(self, argument: str) -> Node:
        """Return an argument as the call prints it."""
        if argument in self.appended:
            return Constant(self.appended[argument])
        value = self.arguments[argument]
        if argument in self.names:
            return Constant(self.names[argument])
        if argument in ROW_ARGUMENTS and isinstance(value, str):
            return self._code(argument)
        if argument == "family":
            return Constant(value.call_text if isinstance(value, Family) else as_family(value).family)
        if argument == "data":
            return Constant("<data frame>")
        return _literal(value)


def _name_to_print(argument: str, value: Any, caller: Caller) -> str | None:
    """Return the R code that stands for a value: the caller's variable, or a file's path. None prints the value."""
    if isinstance(value, os.PathLike) or (argument == "data" and isinstance(value, str)):
        variable = caller.name_of(value)
        if variable:
            return Name(variable).text
        return Text(str(os.fspath(value))).text
    if argument == "family" or isinstance(value, str | numbers.Number):
        return None
    variable = caller.name_of(value)
    return name_text(variable) if variable else None


def _kept_entry(entry: object, argument: str) -> object:
    """Return a private copy of an entry of a dict, such as `contrasts=`."""
    if isinstance(entry, str | numbers.Number):
        return entry
    if is_formulaic_contrast(entry):
        return copy.deepcopy(entry)
    return private_copy(entry, argument)


def _literal(value: Any) -> Node:
    """Return a value as R would write it, or a placeholder for one that is too long."""
    if isinstance(value, str):
        return Text(value)
    if isinstance(value, bool | np.bool_):
        return Constant("TRUE" if value else "FALSE")
    if isinstance(value, numbers.Real):
        return Number(float(value))
    if isinstance(value, Mapping):
        return Call("list", tuple(map(_literal, value.values())), tuple(map(str, value)))
    if np.ndim(value) == 1 and len(value) <= _MAX_SHOWN_VALUES:
        return Call("c", tuple(map(_literal, value)), (None,) * len(value))
    return Constant(value.name if isinstance(value, Link) else "<values>")
