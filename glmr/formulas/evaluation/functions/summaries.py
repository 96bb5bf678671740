"""`mean`, `max`, `quantile`, `nlevels` and the other functions that summarise a whole variable.

The summary is itself the transform state. So on new data, `I(x - mean(x))` subtracts the mean of the fit.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import pandas as pd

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


def _summary(
    parameters: str,
    compute: Callable[[Arguments], Value],
    digested: str = "",
    of_frame: Callable[[pd.DataFrame], object] | None = None,
) -> Function:
    """Declare a function whose value is computed in the fit, and only returned afterwards."""
    return Function(parameters, lambda _, stored: stored, compute, digested=digested, of_frame=of_frame)


def _same_kind(x: Value, numbers: Floats) -> Value:
    """The numbers, as dates if x holds dates: a mean or a median of dates is a date."""
    if isinstance(x, Dates):
        return Dates(numbers, x.zone)
    return numbers


def _from_moments(statistic: Callable[[Moments], Value], arguments: Arguments) -> Value:
    """A statistic of all the values of the arguments. A missing value makes it missing, unless `na.rm`."""
    nodes = [arguments.node("x")] if "x" in arguments else arguments.dot_nodes()
    moments = reduce(Moments.merge, arguments.digests(Moments.of, nodes))
    result = statistic(moments)
    if not arguments.flag("na.rm", False) and moments.has_missing:
        return blanks_like(result, length(result))
    return result


def _order_statistics(statistic: Callable[[Floats], Floats], arguments: Arguments) -> Value:
    """The median or the quantiles of x. These have no digest, since they need all the values."""
    x = flattened(arguments.value("x"))
    numbers = as_numbers(x, arguments.node("x").text)
    if arguments.flag("na.rm", False):
        numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        numbers = np.array([np.nan])
    return _same_kind(x, np.atleast_1d(statistic(numbers)))


def _quantile(arguments: Arguments) -> Value:
    """The quantiles of x. numpy's default method is R's, type 7."""
    probabilities: Floats = np.linspace(0, 1, 5)
    if "probs" in arguments:
        probabilities = arguments.finite("probs")
    if ((probabilities < 0) | (probabilities > 1)).any():
        raise arguments.error("probs must be between 0 and 1")
    return _order_statistics(lambda numbers: np.quantile(numbers, probabilities), arguments)


def _which_extreme(arguments: Arguments, maximum: bool) -> Floats:
    """The position, from 1, of the first minimum or maximum of x; empty if all of x is missing."""
    x = flattened(arguments.value("x"))
    keys = exact(x, arguments.node("x").text)
    rows = np.flatnonzero(~missing(x))
    if not len(rows):
        return np.empty(0)
    best = np.argmax(keys[rows]) if maximum else np.argmin(keys[rows])
    return np.array([rows[best] + 1.0])


def _count(measure: Callable[[Value], int], arguments: Arguments) -> Floats:
    """A size of x that adds up over chunks of the data."""
    count = arguments.digest(lambda value, _: Count(measure(value)), "x")
    return np.array([float(count.n)])


def _length(arguments: Arguments) -> Floats:
    return _count(lambda x: length(flattened(x)), arguments)


def _ncol(arguments: Arguments) -> Floats:
    x = arguments.value("x")
    n_columns = len(x.names) if isinstance(x, Columns) else 1
    return np.array([float(n_columns)])


def _levels(arguments: Arguments) -> Value:
    return strings(all_levels(arguments, [arguments.node("x")])[0].levels)


def _nlevels(arguments: Arguments) -> Floats:
    return np.array([float(length(_levels(arguments)))])


# For each function, the parameter that holds its data, and its value given their moments.
_MOMENTS: dict[str, tuple[str, Callable[[Moments], Value]]] = {
    "min": (DOTS, lambda moments: take(moments.extremes, [0])),
    "max": (DOTS, lambda moments: take(moments.extremes, [1])),
    "range": (DOTS, lambda moments: moments.extremes),
    "sum": (DOTS, lambda moments: np.array([moments.total])),
    "mean": ("x", lambda moments: _same_kind(moments.extremes, np.array([moments.mean]))),
    "sd": ("x", lambda moments: np.sqrt([moments.variance])),
    "var": ("x", lambda moments: np.array([moments.variance])),
}
FUNCTIONS = {
    **{
        name: _summary(f"{data} na.rm", partial(_from_moments, statistic), digested=data)
        for name, (data, statistic) in _MOMENTS.items()
    },
    "median": _summary("x na.rm", partial(_order_statistics, np.median)),
    "quantile": _summary("x probs na.rm", _quantile),
    "which.min": _summary("x", partial(_which_extreme, maximum=False)),
    "which.max": _summary("x", partial(_which_extreme, maximum=True)),
    "length": _summary("x", _length, digested="x", of_frame=lambda frame: frame.shape[1]),
    "nrow": _summary("x", partial(_count, length), digested="x", of_frame=len),
    "ncol": _summary("x", _ncol, digested="x", of_frame=lambda frame: frame.shape[1]),
    "levels": _summary("x", _levels, digested="x"),
    "nlevels": _summary("x", _nlevels, digested="x"),
}
