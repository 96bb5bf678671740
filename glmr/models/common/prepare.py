"""What every fitting function does before it fits.

`record_and_fit` records the user's call. `prepare` then goes from that call to the numbers that the engine needs:

    formula → terms → model frame → specification of the columns → rows (design, response, weights, offset)
"""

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
    """A model that is ready to be fitted."""

    call: ModelCall  # with the variables that it found outside the data
    spec: Specification  # how the variables become columns of the design
    frame: ModelFrame
    rows: Rows  # one for each row of the frame
    source: Rows  # those of positive weight, which are fitted
    start: Floats | None  # the coefficients to start from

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
            options["data"] = arguments[1]
            arguments = arguments[:1]
        if options.get("family") is gaussian:
            options["family"] = "gaussian"
        arguments = tuple("gaussian" if value is gaussian else value for value in arguments)
        return front_end(*arguments, **options)

    return call


def record_and_fit(
    function: str,
    fitter: Callable[[ModelCall, Caller | None], T],
    formula: object,
    env: Env | None,
    **arguments: object,
) -> T:
    """Record a user's call, and return the fit that `fitter` makes of it.

    `function` is R's name for the fitting function. Arguments that are None were not given.
    """
    parsed = parse_formula(formula)
    caller = Caller(env)
    if is_frame(arguments.get("family")) and not is_frame(arguments.get("data")):
        # The data came second, as in glm(formula, frame) or glm(formula, frame, binomial).
        frame = arguments["family"]
        arguments["family"] = arguments.get("data")
        arguments["data"] = frame
    given = {name: value for name, value in arguments.items() if value is not None}
    fitter = partial(blaming_the_offset, fitter)
    call = ModelCall(function, fitter, parsed, accepts=tuple(arguments)).with_arguments(caller, **given)
    return fitter(call, caller)


def check_has_response(formula: Formula) -> None:
    """Refuse a one-sided formula."""
    if formula.response is None:
        raise GlmrError(f'The formula needs a response before the ~, as in "y {formula.node.text}".')


def model_terms(call: ModelCall, columns: list[str] | None) -> Terms:
    """Return the terms of a formula that has a response and one part. A dot in it stands for the other `columns`."""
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


def specify_model(
    call: ModelCall, caller: Caller | None, needs_intercept: str = ""
) -> tuple[ModelCall, Specification, ModelFrame]:
    """Return the call with the variables that it captured, the specification of the design, and the model frame.

    A kind of model that cannot do without an intercept gives the reason in `needs_intercept`.
    """
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    terms = model_terms(call, scope.columns)
    if needs_intercept and not terms.intercept:
        warn(f"{needs_intercept}, so the formula's - 1 or + 0 has no effect.")
        terms = replace(terms, intercept=True)
    evaluator = Evaluator(scope)
    frame = call.frame(terms, evaluator)
    spec = specify(terms, shapes_of(terms, frame), evaluator.transform_state, call.arguments.get("contrasts"))
    return replace(call, captured_variables=scope.captured_variables), spec, frame


def prepare(call: ModelCall, caller: Caller | None, family: Family) -> Prepared:
    """Return the model that a call describes, with its response and offsets checked against the family."""
    call, spec, frame = specify_model(call, caller)
    rows = model_rows(frame, spec, family)
    check_offsets(call, spec.terms, frame, rows, family)
    return Prepared(call, spec, frame, rows, cases_of(rows), start_values(call, spec.column_names))


def cases_of(rows: Rows) -> Rows:
    """Return the rows of positive weight, of which there must be some."""
    cases = rows.weighted()
    if not len(cases.y):
        raise GlmrError(f"All {len(rows.y)} rows have weight zero, or no trials, so there is nothing to fit.")
    return cases


def given_starts(call: ModelCall) -> list[str]:
    """Return the names of the call's arguments that set the start. As in R, the first overrules the others."""
    return [name for name in ("etastart", "start", "mustart") if name in call.arguments]


def start_values(call: ModelCall, names: list[str]) -> Floats | None:
    """Return `start`, with a value for each of the coefficients `names`; None if it is absent or overruled."""
    given = given_starts(call)
    if len(given) > 1:
        warn(f"{given[0]} sets the start, so {' and '.join(given[1:])} is not used.")
    if given[:1] != ["start"]:
        return None
    start = call.arguments["start"]
    if _is_labelled_by(start, names):
        start = start.rename(index=str).loc[names].fillna(0.0)  # as from coef(), where NaN is aliased
    values = as_numbers(as_value(start, "start"), "start")
    if len(values) != len(names):
        raise GlmrError(f"start needs {len(names)} values, for {listing(names, 12)}; got {len(values)}.")
    if not np.isfinite(values).all():
        raise GlmrError(f"start must be finite; got {listing(values, 12)}.")
    return np.array(values)


def _is_labelled_by(start: Any, names: list[str]) -> bool:
    """Whether `start` is a pandas object whose labels are these distinct names, in any order."""
    if not hasattr(start, "iloc") or len(set(names)) < len(names):
        return False
    return sorted(map(str, start.index)) == sorted(names)
