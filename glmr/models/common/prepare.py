"""What every front end does before it fits: from a call to a specification and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, listing, warn
from glmr.families import Family, gaussian
from glmr.fit import ModelCall
from glmr.fit.arguments import Env
from glmr.fit.observations import Observations
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification, shapes_of, specify
from glmr.formulas.syntax.parts import split
from glmr.formulas.syntax.terms import Formula, Terms, parse_formula, terms_of
from glmr.formulas.values.types import as_numbers
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.frames import is_frame
from glmr.formulas.variables.scope import Caller, Scope
from glmr.models.common.offsets import blaming_the_offset, check_offsets
from glmr.models.common.response import model_rows

P = ParamSpec("P")
T = TypeVar("T")


class Prepared(NamedTuple):
    call: ModelCall  # now with the captured variables that it used
    spec: Specification
    frame: ModelFrame
    rows: Rows
    source: Rows  # the rows of positive weight
    start: Floats | None

    @property
    def observations(self) -> Observations:
        return Observations(self.frame, self.rows.y, self.rows.weights)


def data_may_come_second(front_end: Callable[P, T]) -> Callable[P, T]:
    """Allow f(formula, frame, family=...), which Python would refuse as two values for family.

    A `gaussian` that was given is passed on by name, so that the Call line can tell it from the default.
    """

    @wraps(front_end)
    def call(*arguments: Any, **options: Any) -> T:
        if len(arguments) == 2 and "family" in options and "data" not in options:
            options["data"], arguments = arguments[1], arguments[:1]
        if options.get("family") is gaussian:
            options["family"] = "gaussian"
        arguments = tuple("gaussian" if value is gaussian else value for value in arguments)
        return front_end(*arguments, **options)

    return call


def run(
    function: str,
    fitter: Callable[[ModelCall, Caller | None], T],
    formula: object,
    env: Env | None,
    **arguments: object,
) -> T:
    """Record a user's call and make the fit. Arguments that are None were not given."""
    parsed, caller = parse_formula(formula), Caller(env)
    if is_frame(arguments.get("family")) and not is_frame(arguments.get("data")):
        arguments["data"], arguments["family"] = arguments["family"], arguments.get("data")
    given = {name: value for name, value in arguments.items() if value is not None}
    fitter = partial(blaming_the_offset, fitter)
    return fitter(
        ModelCall(function, fitter, parsed, accepts=tuple(arguments)).with_arguments(caller, **given), caller
    )


def check_has_response(formula: Formula) -> None:
    if formula.response is None:
        raise GlmrError(f'The formula needs a response before the ~, as in "y {formula.node.text}".')


def model_terms(call: ModelCall, columns: list[str] | None) -> Terms:
    check_has_response(call.formula)
    if len(split(call.formula)) > 1:
        raise GlmrError(
            f"The formula {call.formula.node.text} has parts, separated by |, and {call.name} takes one. For counts "
            "with a model of their zeros, use zeroinfl or hurdle. A random effect goes in brackets, (x | group), "
            "in lmer or glmer. For a logical 'or', write I(a | b)."
        )
    terms = terms_of(call.formula, columns)
    for caution in terms.cautions:
        warn(caution)
    return terms


def specified(
    call: ModelCall, caller: Caller | None, needs_intercept: str = ""
) -> tuple[ModelCall, Specification, ModelFrame]:
    """The call comes back with the captured variables that it used. `needs_intercept` gives the reason, if it does."""
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    terms, evaluate = model_terms(call, scope.columns), Evaluator(scope)
    if needs_intercept and not terms.intercept:
        warn(f"{needs_intercept}, so the formula's - 1 or + 0 has no effect.")
        terms = replace(terms, intercept=True)
    frame = call.frame(terms, evaluate)
    spec = specify(terms, shapes_of(terms, frame), evaluate.transform_state, call.arguments.get("contrasts"))
    return replace(call, captured_variables=scope.captured_variables), spec, frame


def prepare(call: ModelCall, caller: Caller | None, family: Family) -> Prepared:
    call, spec, frame = specified(call, caller)
    rows = model_rows(frame, spec, family)
    check_offsets(call, spec.terms, frame, rows, family)
    return Prepared(call, spec, frame, rows, cases_of(rows), start_values(call, spec.column_names))


def cases_of(rows: Rows) -> Rows:
    """Those of positive weight, of which there must be some."""
    if not len((cases := rows.weighted()).y):
        raise GlmrError(f"All {len(rows.y)} rows have weight zero, or no trials, so there is nothing to fit.")
    return cases


def start_values(call: ModelCall, names: list[str]) -> Floats | None:
    given = [name for name in ("etastart", "start", "mustart") if name in call.arguments]
    if len(given) > 1:
        warn(f"{given[0]} sets the start, so {' and '.join(given[1:])} is not used.")
    if given[:1] != ["start"]:
        return None
    start = call.arguments["start"]
    if (
        hasattr(start, "iloc")
        and len(set(names)) == len(names)
        and sorted(map(str, start.index)) == sorted(names)
    ):
        start = start.rename(index=str).loc[names].fillna(0.0)  # as from coef(), where NaN is aliased
    values = as_numbers(as_value(start, "start"), "start")
    if len(values) != len(names):
        raise GlmrError(f"start needs {len(names)} values, for {listing(names, 12)}; got {len(values)}.")
    if not np.isfinite(values).all():
        raise GlmrError(f"start must be finite; got {listing(values, 12)}.")
    return np.array(values)
