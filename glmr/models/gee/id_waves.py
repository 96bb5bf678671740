"""`id` and `waves` written as text: R code, or a one-sided formula."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from glmr.errors import GlmrError, warn
from glmr.fit import ModelCall
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import read_frame
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Chain, Group, Name, Node
from glmr.formulas.variables.scope import Caller, Scope
from glmr.inference.covariance.clusters import crossed, grouping_terms, value_codes

_FORMULA_OPERATORS = frozenset({"+", "*", "/"})


def without_formulas(call: ModelCall, caller: Caller | None) -> ModelCall:
    """Return the call, with R code or a value for each row in place of an `id` or `waves` that is a formula."""
    arguments = dict(call.arguments)
    if _is_formula(arguments.get("waves")):
        arguments["waves"] = _waves_code(arguments["waves"])
    if _is_formula(arguments["id"]):
        terms = _id_terms(arguments["id"])
        scope = Scope(arguments.get("data"), caller, call.captured_variables)
        arguments["id"] = _combinations(terms, scope)
        return replace(call, arguments=arguments, captured_variables=scope.captured_variables)
    if isinstance(arguments["id"], str):
        _warn_if_meant_as_formula(call.row_argument("id"))
    return replace(call, arguments=arguments)


def _is_formula(given: object) -> bool:
    return isinstance(given, str) and given.lstrip().startswith("~")


def _id_terms(formula: str) -> Terms:
    """Return the terms of the formula in `id`, of which there must be only one."""
    terms = grouping_terms(formula, "id")
    names = [node.text for node in terms.variables]
    if len(terms.terms) > 1:
        raise GlmrError(
            f"id={formula!r} gives {len(terms.terms)} ways of clustering, and geeglm takes one. For a cluster in "
            f'each combination write id="~ {":".join(names)}". If one grouping lies within another, give the outer '
            "one alone, whose sandwich allows for both."
        )
    return terms


def _combinations(terms: Terms, scope: Scope) -> pd.Series | str:
    """Return, for each row of the data, a number for its combination of the variables; NaN if one is missing.

    Unlike interaction(), this counts only the combinations that occur, so it serves any number of clusters.
    A single variable needs no numbers, and comes back as its R code.
    """
    if len(terms.variables) == 1:
        return terms.variables[0].text
    frame = read_frame(terms, Evaluator(scope), {})
    codes = crossed([value_codes(frame.values[node.text], node.text) for node in terms.variables])
    return pd.Series(frame.padded(codes.astype(float)), index=frame.data_index)


def _waves_code(formula: str) -> str:
    """Return the R code of the one variable in the formula in `waves`."""
    variables = grouping_terms(formula, "waves").variables
    if len(variables) > 1:
        raise GlmrError(
            f"waves={formula!r} names {len(variables)} variables, but the occasions need one order. Give one "
            'variable, or put arithmetic inside I(), as in waves="I(12 * year + month)".'
        )
    return variables[0].text


def _warn_if_meant_as_formula(code: Node) -> None:
    """Warn of an id such as "a + b", which in R code is a sum. With a number, as in 100 * a + b, it is meant as one."""
    names = code.variable_names()
    if len(names) > 1 and all(_could_be_formula(node) for node in code.walk()):
        warn(
            f'id="{code.text}" is arithmetic, so different combinations with the same result form one cluster. '
            f'For a cluster in each combination write id="~ {":".join(Name(name).text for name in names)}". '
            "If the arithmetic is meant, put it inside I()."
        )


def _could_be_formula(node: Node) -> bool:
    """Whether this piece of R code would also be valid among the terms of a formula."""
    if isinstance(node, Chain):
        return set(node.operators) <= _FORMULA_OPERATORS
    return isinstance(node, Name | Group)
