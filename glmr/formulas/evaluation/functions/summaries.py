"""Formula functions that sum up a whole variable. The fit stores their values, and reuses them on new data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from glmr.arrays import Floats
from glmr.formulas.evaluation.digests import Count, Moments
from glmr.formulas.evaluation.functions.arguments import DOTS, Arguments, Function
from glmr.formulas.evaluation.functions.factors import all_levels
from glmr.formulas.values.coercion import blanks_like, flattened
from glmr.formulas.values.types import (
    Columns,
    Dates,
    Value,
    as_numbers,
    exact,
    length,
    missing,
    strings,
    take,
)


def _stored(arguments: Arguments, transform_state: Value) -> Value:
    return transform_state


def _like(kind: Value, numbers: Floats) -> Value:
    """An average of dates is a date."""
    return Dates(numbers, kind.zone) if isinstance(kind, Dates) else numbers


def _from_moments(statistic: Callable[[Moments], Value], arguments: Arguments) -> Value:
    nodes = [arguments.node("x")] if "x" in arguments else arguments.dot_nodes()
    whole = reduce(Moments.merge, arguments.digests(Moments.of, nodes))
    result = statistic(whole)
    return (
        blanks_like(result, length(result)) if not arguments.flag("na.rm", False) and whole.gaps else result
    )


def _order_statistics(statistic: Callable[[Floats], Floats], arguments: Arguments) -> Value:
    x = flattened(arguments.value("x"))
    numbers = as_numbers(x, arguments.node("x").text)
    numbers = numbers[~np.isnan(numbers)] if arguments.flag("na.rm", False) else numbers
    return _like(x, np.atleast_1d(statistic(numbers if len(numbers) else np.array([np.nan]))))


def _quantiles(arguments: Arguments) -> Value:
    shares = arguments.finite("probs") if "probs" in arguments else np.linspace(0, 1, 5)
    if ((shares < 0) | (shares > 1)).any():
        raise arguments.error("probs must be between 0 and 1")
    return _order_statistics(lambda numbers: np.quantile(numbers, shares), arguments)


def _which_least(sign: int, arguments: Arguments) -> Floats:
    x = flattened(arguments.value("x"))
    keys, rows = exact(x, arguments.node("x").text), np.flatnonzero(~missing(x))
    return rows[[np.argmin(sign * keys[rows])] if len(rows) else []] + 1.0


def _size(measure: Callable[[Value], int], arguments: Arguments) -> Floats:
    return np.array([float(arguments.digest(lambda value, _: Count(measure(value)), "x").n)])


def _n_columns(arguments: Arguments) -> Floats:
    return np.array([float(len(x.names) if isinstance(x := arguments.value("x"), Columns) else 1)])


def _levels(arguments: Arguments) -> Value:
    return strings(all_levels(arguments, [arguments.node("x")])[0].levels)


_MOMENTS: dict[str, tuple[str, Callable[[Moments], Value]]] = {
    "min": (DOTS, lambda whole: take(whole.ends, [0])),
    "max": (DOTS, lambda whole: take(whole.ends, [1])),
    "range": (DOTS, lambda whole: whole.ends),
    "sum": (DOTS, lambda whole: np.array([whole.total])),
    "mean": ("x", lambda whole: _like(whole.ends, np.array([whole.mean]))),
    "sd": ("x", lambda whole: np.sqrt([whole.variance])),
    "var": ("x", lambda whole: np.array([whole.variance])),
}
FUNCTIONS = {
    **{
        name: Function(f"{data} na.rm", _stored, partial(_from_moments, statistic), digested=data)
        for name, (data, statistic) in _MOMENTS.items()
    },
    "median": Function("x na.rm", _stored, partial(_order_statistics, np.median)),
    "quantile": Function("x probs na.rm", _stored, _quantiles),
    "which.min": Function("x", _stored, partial(_which_least, 1)),
    "which.max": Function("x", _stored, partial(_which_least, -1)),
    "length": Function(
        "x",
        _stored,
        partial(_size, lambda x: length(flattened(x))),
        digested="x",
        of_frame=lambda d: d.shape[1],
    ),
    "nrow": Function("x", _stored, partial(_size, length), digested="x", of_frame=len),
    "ncol": Function("x", _stored, _n_columns, digested="x", of_frame=lambda d: d.shape[1]),
    "levels": Function("x", _stored, _levels, digested="x"),
    "nlevels": Function(
        "x", _stored, lambda arguments: np.array([float(length(_levels(arguments)))]), digested="x"
    ),
}
