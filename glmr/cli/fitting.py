"""From the flags to the data and the fit."""

from __future__ import annotations

import inspect
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import pandas as pd

import glmr
from glmr.cli.flags import KINDS, MODEL_ARGUMENTS, flag
from glmr.errors import GlmrError, choose, did_you_mean, listing, warn
from glmr.families.lookup import constructor_named
from glmr.fit import Fit
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import parse_formula
from glmr.formulas.syntax.tree import Call, Node, Text
from glmr.guard import guarded
from glmr.readers import DATASET_NAMES, data, read_local, read_table
from glmr.readers.options import OPTION_NAMES


def fitted_models(options: Namespace) -> list[Fit]:
    """Return the fit, and then those that it is to be compared with."""
    kind = choose("--model", options.model, KINDS)
    formulas = [options.formula, *options.against]
    for formula in formulas:  # A slip in one should show before a long file is read.
        parse_formula(formula)
    arguments = _model_arguments(kind, _given_flags(options, MODEL_ARGUMENTS))
    table, data_name = _read_data(options.data, _given_flags(options, OPTION_NAMES))
    # With an empty env, names resolve in the data only.
    fits = [_fitting_function(kind)(formula, data=table, env={}, **arguments) for formula in formulas]
    return [replace(fit, call=replace(fit.call, names={"data": data_name})) for fit in fits]


def _given_flags(options: Namespace, names: Collection[str]) -> dict[str, Any]:
    """Return the values of those of these flags that the user gave."""
    values = vars(options)
    return {name: values[name] for name in names if values[name] is not None}


def _fitting_function(kind: str) -> Callable[..., Fit]:
    function: Callable[..., Fit] = getattr(glmr, kind)
    return function


def _takes(kind: str, argument: str) -> bool:
    """True if this kind of model has the argument. One that has a family takes a link through it."""
    parameters = inspect.signature(_fitting_function(kind)).parameters
    return argument in parameters or (argument == "link" and "family" in parameters)


def _model_arguments(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return the flags as arguments of this kind's fitting function, with a link folded into its family."""
    for name in given:
        _check_applies(kind, name)
    arguments = dict(given)
    if _takes(kind, "family") and ("family" in given or "link" in given):
        link = arguments.pop("link", None)
        family = given.get("family", _default_family_name(kind))
        if family:
            family = _family(family, link)
        arguments["family"] = family
    return arguments


def _check_applies(kind: str, argument: str) -> None:
    """Refuse a flag that this kind of model does not take, and name the kinds that do."""
    if _takes(kind, argument):
        return
    others = listing([other for other in KINDS if _takes(other, argument)], len(KINDS))
    advice = "Leave it out"
    if kind == "polr" and argument == "link":
        advice = "Choose its link with --method"
    raise GlmrError(f"{flag(argument)} does not apply to --model {kind}, only to {others}. {advice}.")


def _default_family_name(kind: str) -> str | None:
    """Return the name of this kind's default family. glmer has none, and says so when it is called."""
    default = inspect.signature(_fitting_function(kind)).parameters["family"].default
    if default is None:
        return None
    return str(default.__name__)


def _family(text: str, link: str | None) -> Any:
    """Return the family for a name, or for R's call with constants, such as negative_binomial(theta = 2)."""
    name = text
    arguments: list[tuple[str | None, str | float]] = []  # the keyword, if any, and the value
    if "(" in text:
        call = parse(text)
        if isinstance(call, Call):
            name = call.function
            arguments.extend(zip(call.names, map(_constant, call.arguments), strict=True))
    if link is not None:
        arguments.append(("link", link))
    if not arguments:
        return name

    positional = []
    named = {}
    for keyword, value in arguments:
        if keyword is None:
            positional.append(value)
            continue
        python_keyword = keyword.replace(".", "_")
        if python_keyword in named:
            raise GlmrError("The family is given the same argument twice. Leave one out.")
        named[python_keyword] = value
    return guarded(constructor_named(name))(*positional, **named)


def _constant(node: Node) -> str | float:
    """Return an argument of a family as a number if it is one, and otherwise as text. It is never evaluated."""
    if isinstance(node, Text):
        return node.value
    try:
        return float(node.text)
    except ValueError:
        return node.text


def _read_data(source: str, settings: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    """Return the data from standard input, a bundled data set or a file, and their name for the Call line."""
    if source == "-":
        return read_table(sys.stdin.buffer, **settings), "stdin"
    if source in DATASET_NAMES:
        if settings:
            first = flag(next(iter(settings)))
            raise GlmrError(f"{first} is for a file, but {source} is a bundled data set. Leave it out.")
        if os.path.isfile(source):
            warn(f"The bundled {source} was used. For your file of that name, pass --data ./{source}.")
        return data(source), source
    if source.isidentifier() and not os.path.exists(source):
        hint = did_you_mean(source, [*DATASET_NAMES, *os.listdir()])
        raise GlmrError(
            f"There is no data set or file {source!r}.{hint} The data sets are {', '.join(DATASET_NAMES)}."
        )
    return read_local(source, **settings), Text(source).text
