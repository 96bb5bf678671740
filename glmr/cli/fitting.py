"""From the flags to the data and the fit."""

from __future__ import annotations

import inspect
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Collection
from contextlib import suppress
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
    """The fit, and then those that it is to be compared with."""
    kind, formulas = choose("--model", options.model, KINDS), [options.formula, *options.against]
    for formula in formulas:  # A slip in one should show before a long file is read.
        parse_formula(formula)
    arguments = _arguments(kind, _given(options, MODEL_ARGUMENTS))
    table, name = _table(options.data, _given(options, OPTION_NAMES))
    # With an empty env, names resolve in the data only.
    fits = [_front_end(kind)(formula, data=table, env={}, **arguments) for formula in formulas]
    return [replace(fit, call=replace(fit.call, names={"data": name})) for fit in fits]


def _given(options: Namespace, names: Collection[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _front_end(kind: str) -> Callable[..., Fit]:
    function: Callable[..., Fit] = getattr(glmr, kind)
    return function


def _takes(kind: str, argument: str) -> bool:
    parameters = inspect.signature(_front_end(kind)).parameters
    return argument in parameters or (argument == "link" and "family" in parameters)


def _arguments(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """The flags as this kind's arguments."""
    for name in (name for name in given if not _takes(kind, name)):
        others = listing([other for other in KINDS if _takes(other, name)], len(KINDS))
        advice = "Choose its link with --method" if (kind, name) == ("polr", "link") else "Leave it out"
        raise GlmrError(f"{flag(name)} does not apply to --model {kind}, only to {others}. {advice}.")
    if _takes(kind, "family") and given.keys() & {"family", "link"}:
        default = inspect.signature(_front_end(kind)).parameters["family"].default
        family, link = given.get("family", default and default.__name__), given.pop("link", None)
        given["family"] = family and _family(family, link)  # glmer has no default, and says so
    return given


def _family(text: str, link: str | None) -> Any:
    """The family for a name, or for R's call with constants, such as negative_binomial(theta = 2)."""
    name, given = text, list[tuple[str | None, Any]]()
    if "(" in name and isinstance(call := parse(name), Call):
        name, given = call.function, list(zip(call.names, map(_constant, call.arguments), strict=True))
    given += [] if link is None else [("link", link)]
    named = {key.replace(".", "_"): value for key, value in given if key}
    if len(named) < sum(key is not None for key, _ in given):
        raise GlmrError("The family is given the same argument twice. Leave one out.")
    if not given:
        return name
    return guarded(constructor_named(name))(*(value for key, value in given if not key), **named)


def _constant(node: Node) -> str | float:
    with suppress(ValueError):
        return node.value if isinstance(node, Text) else float(node.text)
    return node.text


def _table(source: str, settings: dict[str, Any]) -> tuple[pd.DataFrame, str]:
    """The data, and their name in the Call line."""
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
