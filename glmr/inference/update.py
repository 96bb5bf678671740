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
    fit = check_fit(m, "update")
    caller = Caller(env)
    call = fit.call
    _check_arguments(call, changes)
    new_code: list[Node] = []
    if formula is not None:
        change = parse_formula(formula)
        call = with_formula(fit, fit.model_formula.revised(change))
        new_code.extend(variables_added(change.right))
        if change.response:
            new_code.append(change.response)
    if "data" in changes:
        call = replace(call, also_complete=())
    # What `env` names replaces the fit's own copy.
    call = replace(call, captured_variables=without_names(call.captured_variables, env or {}))
    call = call.with_arguments(caller, **changes)
    new_code.extend(_code_of(call, changes))
    call = with_new_code(fit, call, new_code, caller)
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
    """The expressions that the fit evaluated: response, variables, offsets, and arguments such as weights."""
    response = fit.model_formula.full.response
    terms = fit.model_formula.frame_terms
    code = [*terms.variables, *terms.offsets, *_code_of(fit.call, fit.call.arguments)]
    return [response, *code] if response else code


def evaluator_for(fit: Fit, caller: Caller, new: Sequence[Node] = (), afresh: bool = False) -> Evaluator:
    """An evaluator on the fit's own data, for the `new` code of a later call, such as a cluster or a plot's axis.

    Code that the model has too stands for the model's variable, unless it is to be read `afresh`.
    """
    if new and not afresh:
        in_model: set[str] = set()
        for expression in model_code(fit):
            in_model.update(part.text for part in expression.walk())
        new = [node for node in new if node.text not in in_model]
    call = with_new_code(fit, fit.call, new, caller)
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    if scope.rows is None or not scope.rows.equals(fit.frame.data_index):
        scope.rows = fit.frame.data_index
    return Evaluator(scope)


def _code_of(call: ModelCall, arguments: Iterable[str]) -> list[Node]:
    """The R code among these arguments of the call, such as subset="age > 30"."""
    given = (call.row_argument(name) for name in arguments if name in ROW_ARGUMENTS)
    return [node for node in given if isinstance(node, Node)]


def fit_again(call: ModelCall, caller: Caller | None) -> Fit:
    """The fit that this call makes."""
    return check_fit(call.fitter(call, caller), call.name)


def _check_arguments(call: ModelCall, changes: Mapping[str, object]) -> None:
    """Refuse a change to an argument that the fitting function does not have."""
    for argument in changes:
        if call.accepts is not None and argument not in call.accepts:
            raise GlmrError(
                f"update cannot set {argument!r} in a fit made by {call.name}.{argument_hint(argument, call.accepts)} "
                f"It can set {', '.join(call.accepts)}."
            )


def with_formula(fit: Fit, formula: Formula) -> ModelCall:
    """The fit's call with this formula, less the starting values and contrasts that no longer apply."""
    call = fit.call
    arguments = dict(call.arguments)
    names = dict(call.names)
    new_parts = [terms_of(part) for part in fit.model_formula.plain_parts(formula)]
    old_parts = [spec.terms for spec in fit.model_formula.parts.values()]
    new_terms = [(terms.labels, terms.intercept) for terms in new_parts]
    old_terms = [(terms.labels, terms.intercept) for terms in old_parts]
    if new_terms != old_terms:
        arguments.pop("start", None)

    old_contrasts = arguments.get("contrasts")
    if old_contrasts:
        variables: dict[str, int] = {}
        for terms in new_parts:
            variables |= {terms.variables[i].text: i for i in terms.used}
        contrasts = {key: rule for key, rule in old_contrasts.items() if contrast_key(key, variables)}
        if len(contrasts) < len(old_contrasts):
            names.pop("contrasts", None)  # the user's name for the dict would stand for more than is left
        if contrasts:
            arguments["contrasts"] = contrasts
        else:
            del arguments["contrasts"]

    names = {argument: name for argument, name in names.items() if argument in arguments}
    return replace(call, formula=formula, arguments=arguments, names=names)
