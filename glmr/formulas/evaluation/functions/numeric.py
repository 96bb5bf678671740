"""Formula functions that work on numbers row by row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats, Mask
from glmr.errors import choose
from glmr.formulas.evaluation.digests import ByColumn, Moments
from glmr.formulas.evaluation.functions.arguments import Arguments, Function, common_length, row_by_row
from glmr.formulas.evaluation.functions.operators import elementwise, first_match, truth
from glmr.formulas.syntax.tree import Name
from glmr.formulas.values.coercion import as_dates, blanks_like, concatenate, dates_among, from_exact
from glmr.formulas.values.dates import from_clock, to_clock
from glmr.formulas.values.types import (
    Columns,
    Dates,
    Logical,
    LongIntegers,
    Value,
    as_numbers,
    exact,
    length,
    missing,
    take,
)


def _math(function: Callable[[Floats], Floats], arguments: Arguments) -> Value:
    return elementwise(function, arguments.operand("x"))


def _log(arguments: Arguments) -> Value:
    base = float(arguments.finite("base", 1)[0]) if "base" in arguments else np.e
    exact = {np.e: np.log, 2.0: np.log2, 10.0: np.log10}
    return _math(exact.get(base) or (lambda x: np.log(x) / np.log(base)), arguments)


def _round(arguments: Arguments) -> Value:
    digits = arguments.count("digits", 0, -300, 300)

    def nearest(x: Floats) -> Floats:
        # Of the two candidates, the one nearer to x as stored: 0.15 is below the tie, and gives 0.1.
        scale = 10.0**digits
        steps = np.floor(x * scale)
        down, up = (
            (steps / scale, (steps + 1) / scale)
            if digits > 0
            else (steps * 10.0**-digits, (steps + 1) * 10.0**-digits)
        )
        rounded = np.where((x - down < up - x) | ((x - down == up - x) & (steps % 2 == 0)), down, up)
        return np.where(np.abs(x * scale) < 1e15, rounded, x)

    return _math(nearest, arguments) if digits else _rounding(np.rint, arguments)


def _rounding(function: Callable[[Floats], Floats], arguments: Arguments) -> Value:
    """A date is rounded to a date, on its own clock."""
    if isinstance(x := arguments.value("x"), Dates):
        return Dates(from_clock(function(to_clock(x.values, x.zone)), x.zone), x.zone)
    if isinstance(x, LongIntegers):
        return LongIntegers(function(x.values), x.rest)
    return _math(function, arguments)


def _abs(arguments: Arguments) -> Value:
    if isinstance(x := arguments.value("x"), LongIntegers):
        return LongIntegers(np.abs(x.values), np.sign(x.values) * x.rest)
    return _math(np.abs, arguments)


def _standard(name: str) -> tuple[Callable[[Floats], Floats], ...]:
    """A symmetric distribution function and its logarithm, then the inverse of each."""
    from scipy import special

    if name == "norm":
        return special.ndtr, special.log_ndtr, special.ndtri, special.ndtri_exp
    return special.expit, special.log_expit, special.logit, lambda log_p: log_p - np.log(-np.expm1(log_p))


def _distribution(name: str, parameters: str, arguments: Arguments) -> Value:
    """pnorm, qnorm and their kin. `parameters` are the variable (p for a quantile), the location and the scale."""
    x, location, scale = parameters.split()
    parts = [arguments.operand(x)] + [
        arguments.operand(parameter) if parameter in arguments else (parameter, np.array([default]))
        for parameter, default in ((location, 0.0), (scale, 1.0))
    ]
    common_length(arguments.call.text, parts)
    sign = 1 if arguments.flag("lower.tail", True) else -1
    function = _standard(name)[2 * (x == "p") + arguments.flag("log.p", False)]

    def evaluate(values: Floats, centre: Floats, spread: Floats) -> Floats:
        result = (
            centre + sign * spread * function(values)
            if x == "p"
            else function(sign * (values - centre) / spread)
        )
        return np.where(spread < 0, np.nan, result)

    return elementwise(evaluate, *parts)


def _parallel(strict: np.ufunc, lenient: np.ufunc, arguments: Arguments) -> Value:
    parts = arguments.dot_values()
    common_length(arguments.call.text, parts)
    pick = lenient if arguments.flag("na.rm", False) else strict
    if (like := dates_among(parts)) is not None:
        days = (as_dates(part, like, "is compared with dates").values for part in parts)
        return replace(like, values=reduce(pick, days))
    if any(isinstance(value, LongIntegers) for _, value in parts):
        return from_exact(reduce(pick, (exact(value, name) for name, value in parts)))
    return elementwise(lambda *arrays: reduce(pick, arrays), *parts)


def _learn_ranks(arguments: Arguments) -> tuple[NDArray[np.inexact], Mask]:
    x = exact(arguments.value("x"), arguments.node("x").text)
    return np.sort(x[~np.isnan(x)]), np.isnan(x)


def _rank(arguments: Arguments, transform_state: tuple[NDArray[np.inexact], Mask]) -> Floats:
    """Ranks among the values of the fit; a new value falls between its neighbours."""
    x, (in_order, own_blanks) = exact(arguments.value("x"), arguments.node("x").text), transform_state
    lowest, highest = np.searchsorted(in_order, x, "left") + 1.0, np.searchsorted(in_order, x, "right") + 0.0
    ties = choose("ties.method", arguments.word("ties.method", "average"), ("average", "min", "max"))
    ranks = {"average": (lowest + highest) / 2, "min": lowest, "max": highest}[ties]
    blank = np.isnan(x)
    keep = "na.last" in arguments and arguments.node("na.last").text == '"keep"'
    if not keep and not arguments.flag("na.last", True):
        raise arguments.error('na.last must be TRUE or "keep"')
    # Missing values come last in the order of their rows, which means something only for the fit's own.
    placed = not keep and np.array_equal(blank, own_blanks)
    ranks[blank] = len(in_order) + 1 + np.arange(blank.sum()) if placed else np.nan
    return ranks


def _ifelse(arguments: Arguments) -> Value:
    test, yes, no = parts = [arguments.operand(name) for name in ("test", "yes", "no")]
    decided = np.broadcast_to(truth(test), common_length(arguments.call.text, parts))
    for name, value in (yes, no):
        if isinstance(value, Columns):
            as_numbers(value, name)  # one column at most
    n_yes, n_no = length(yes[1]), length(no[1])
    pool = concatenate([yes, no, ("NA", blanks_like(yes[1], 1))])
    rows = np.where(decided == 1, np.arange(n_yes), n_yes + np.arange(n_no))
    return take(pool, np.where(np.isnan(decided), -1, rows))


def _cbind(arguments: Arguments) -> Columns:
    parts = arguments.dot_values()
    size, columns, names = common_length(arguments.call.text, parts), list[Floats](), list[str]()
    for (given, node), (text, value) in zip(arguments.dots, parts, strict=True):
        if isinstance(value, Columns):
            columns.extend(value.values.T)
            names.extend(value.names)
        else:
            columns.append(as_numbers(value, text))
            names.append(given or (node.name if isinstance(node, Name) else ""))
    names = names if any(names) else [str(j + 1) for j in range(len(names))]
    return Columns(np.array([np.broadcast_to(column, size) for column in columns]).T, tuple(names))


def _as_matrix(arguments: Arguments) -> Columns:
    x = arguments.value("x")
    return x if isinstance(x, Columns) else Columns(arguments.numbers("x")[:, None], ("",))


def _offset(arguments: Arguments) -> Value:
    """A model with several linear predictors takes a matrix."""
    x = arguments.value("object")
    return x if isinstance(x, Columns) and len(x.names) > 1 else arguments.numbers("object")


def _is_na(arguments: Arguments) -> Logical:
    return Logical(missing(arguments.value("x")).astype(float))


def _complete_cases(arguments: Arguments) -> Logical:
    parts = arguments.dot_values()
    common_length(arguments.call.text, parts)
    return Logical(1.0 - reduce(np.logical_or, (missing(value) for _, value in parts)))


def _scale_setting(arguments: Arguments, parameter: str, width: int) -> Floats | bool:
    """scale's `center` or `scale`: the numbers given, or whether to learn them."""
    if parameter in arguments and not isinstance(arguments.value(parameter), Logical):
        return arguments.finite(parameter, width)
    return arguments.flag(parameter, True)


def _learn_scale(arguments: Arguments) -> tuple[Floats, Floats]:
    """The centre and spread of each column."""
    columns = arguments.digest(partial(ByColumn.of, Moments.of), "x").parts
    n, mean, squares = np.array([(column.n, column.mean, column.squares) for column in columns]).T
    centre, spread = (_scale_setting(arguments, name, len(columns)) for name in ("center", "scale"))
    if isinstance(centre, bool):
        centre = np.asarray(mean * centre)
    if isinstance(spread, bool):
        spread = np.asarray(np.sqrt((squares + n * (mean - centre) ** 2) / np.maximum(n - 1, 1)) ** spread)
    return centre, spread


def _scale(arguments: Arguments, transform_state: tuple[Floats, Floats]) -> Columns:
    x, (centre, spread) = _as_matrix(arguments), transform_state
    if len(centre) != len(x.names):
        raise arguments.error(f"x has {len(x.names)} columns, but had {len(centre)} in the fit")
    if np.any(spread == 0):
        raise arguments.error("the variable is constant, so it cannot be scaled")
    return Columns((x.values - centre) / spread, x.names)


_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "sign": np.sign,
    "logit": lambda p: np.log(p / (1 - p)),
    "ilogit": lambda x: 1 / (1 + np.exp(-x)),
}
_PARTIAL = ("log2", "log10", "log1p", "sqrt", "asin", "acos", "acosh", "atanh", "logit")
_ROUNDINGS = {"floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc}
_DISTRIBUTIONS = {
    "pnorm": "q mean sd",
    "qnorm": "p mean sd",
    "plogis": "q location scale",
    "qlogis": "p location scale",
}
FUNCTIONS = {
    **{
        name: Function("x", partial(_math, function), row_wise="x", partial=name in _PARTIAL)
        for name, function in _ELEMENTWISE.items()
    },
    **{name: row_by_row("x", partial(_rounding, function)) for name, function in _ROUNDINGS.items()},
    **{
        name: Function(
            f"{own} lower.tail log.p",
            partial(_distribution, name[1:], own),
            row_wise=own,
            partial=name[0] == "q",
        )
        for name, own in _DISTRIBUTIONS.items()
    },
    "abs": row_by_row("x", _abs),
    "I": row_by_row("x", lambda arguments: arguments.value("x")),
    "offset": row_by_row("object", _offset),
    "log": Function("x base", _log, row_wise="x", partial=True),
    "round": row_by_row("x digits", _round),
    "pmin": row_by_row("... na.rm", partial(_parallel, np.minimum, np.fmin)),
    "pmax": row_by_row("... na.rm", partial(_parallel, np.maximum, np.fmax)),
    "rank": Function("x na.last ties.method", _rank, _learn_ranks, row_wise="x"),
    "scale": row_by_row("x center scale", _scale, _learn_scale),
    "ifelse": Function("test yes no", _ifelse, row_wise="test yes no"),
    "match": row_by_row(
        "x table", lambda arguments: first_match(arguments.operand("x"), arguments.operand("table"))
    ),
    "is.na": row_by_row("x", _is_na),
    "complete.cases": Function(
        "...", _complete_cases, row_wise="...", of_frame=lambda d: d.notna().all(axis=1)
    ),
    "cbind": row_by_row("...", _cbind),
    "as.matrix": row_by_row("x", _as_matrix),
}
