"""update(): make a fit's call again, with changes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import pandas as pd

from glmr.errors import GlmrError
from glmr.fit import Fit, ModelCall, check_fit
from glmr.fit.arguments import Env, FormulaLike
from glmr.fit.call import ROW_ARGUMENTS
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.evaluation.rebinding import rebind, variables_added, warn_of_changed_columns, without_names
from glmr.formulas.factor_coding import contrast_key
from glmr.formulas.syntax.terms import Formula, parse_formula, terms_of
from glmr.formulas.syntax.tree import Node
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.scope import Scope
from glmr.guard import argument_hint

SomeFit = TypeVar("SomeFit", bound=Fit)


def update(
    m: SomeFit, formula: FormulaLike | None = None, *, env: Env | None = None, **changes: object
) -> SomeFit:
    """Refit with another formula or other arguments. R counterpart: `update`.

    In `formula` a dot stands for that side of the old one. The `changes` are any arguments of the function
    that made the fit, and None takes one away. Code that you give here is read in your
    variables as they are now. The code that was there uses the fit's own copies of its data and
    variables, unless `data` or `env` replaces them.

    >>> m = glm("Species ~ log(Area) + Scruz", poisson, data("gala"))
    >>> update(m, ". ~ . - Scruz + log(Adjacent)", subset="-25").formula
    'Species ~ log(Area) + log(Adjacent)'
    """
    fit, caller = check_fit(m, "update"), Caller(env)
    call = fit.call
    _check_arguments(call, changes)
    new: list[Node] = []
    if formula is not None:
        change = parse_formula(formula)
        call, new = with_formula(fit, fit.model_formula.revised(change)), list(variables_added(change.right))
        new += [change.response] if change.response else []
    if "data" in changes:
        call = replace(call, also_complete=())
    call = replace(call, captured_variables=without_names(call.captured_variables, env or {})).with_arguments(
        caller, **changes
    )
    call = with_new_code(fit, call, [*new, *_code_of(call, changes)], caller)
    return cast(SomeFit, fit_again(call, caller))


def with_new_code(fit: Fit, call: ModelCall, new: Sequence[Node], caller: Caller) -> ModelCall:
    """`call`, which is the fit's or was made from it, ready to read the `new` code in the caller's scope."""
    data = call.arguments.get("data")
    caller.after_fit = isinstance(data, pd.DataFrame) and data is fit.call.arguments.get("data")
    if caller.after_fit and "data" in call.names:
        warn_of_changed_columns(new, call.arguments["data"], call.names["data"].strip("`"))
    old = [*model_code(fit), *call.also_complete]
    return replace(call, captured_variables=rebind(call.captured_variables, old, new, caller))


def model_code(fit: Fit) -> list[Node]:
    """The expressions that the fit evaluated."""
    terms, response = fit.model_formula.frame_terms, fit.model_formula.full.response
    own = [*([response] if response else []), *terms.variables, *terms.offsets]
    return [*own, *_code_of(fit.call, fit.call.arguments)]


def evaluator_for(fit: Fit, caller: Caller, new: Sequence[Node] = (), afresh: bool = False) -> Evaluator:
    """One for the fit's own data, and for the `new` code of a later call, such as a cluster or a plot's axis.

    Code that the model has too stands for the model's variable, unless it is to be read `afresh`.
    """
    own = {part.text for node in model_code(fit) for part in node.walk()} if new and not afresh else set()
    call = with_new_code(fit, fit.call, [node for node in new if node.text not in own], caller)
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    if scope.rows is None or not scope.rows.equals(fit.frame.data_index):
        scope.rows = fit.frame.data_index
    return Evaluator(scope)


def _code_of(call: ModelCall, arguments: Iterable[str]) -> list[Node]:
    given = (call.row_argument(name) for name in arguments if name in ROW_ARGUMENTS)
    return [node for node in given if isinstance(node, Node)]


def fit_again(call: ModelCall, caller: Caller | None) -> Fit:
    return check_fit(call.fitter(call, caller), call.name)


def _check_arguments(call: ModelCall, changes: Mapping[str, object]) -> None:
    for argument in changes:
        if call.accepts is not None and argument not in call.accepts:
            raise GlmrError(
                f"update cannot set {argument!r} in a fit made by {call.name}.{argument_hint(argument, call.accepts)} "
                f"It can set {', '.join(call.accepts)}."
            )


def with_formula(fit: Fit, formula: Formula) -> ModelCall:
    """The fit's call with this formula, less the starting values and contrasts that no longer apply."""
    call, parts = fit.call, [terms_of(part) for part in fit.model_formula.plain_parts(formula)]
    arguments, names = dict(call.arguments), dict(call.names)
    before = [spec.terms for spec in fit.model_formula.parts.values()]
    if [(t.labels, t.intercept) for t in parts] != [(t.labels, t.intercept) for t in before]:
        arguments.pop("start", None)
    if given := arguments.get("contrasts"):
        variables = {terms.variables[i].text: i for terms in parts for i in terms.used}
        arguments["contrasts"] = {key: rule for key, rule in given.items() if contrast_key(key, variables)}
        if len(arguments["contrasts"]) < len(given):
            names.pop("contrasts", None)
        if not arguments["contrasts"]:
            del arguments["contrasts"]
    return replace(
        call, formula=formula, arguments=arguments, names={a: names[a] for a in names if a in arguments}
    )
