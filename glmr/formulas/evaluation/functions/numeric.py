"""`log`, `round`, `pnorm`, `ifelse`, `cbind`, `scale` and the other functions that work on numbers row by row."""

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
from glmr.formulas.evaluation.functions.comparisons import first_match
from glmr.formulas.evaluation.functions.operators import elementwise, truth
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
    """A numpy function applied to the argument x."""
    return elementwise(function, arguments.operand("x"))


def _log(arguments: Arguments) -> Value:
    base = arguments.number("base", default=np.e)
    # With these, log(1000, 10) is exactly 3.
    dedicated = {np.e: np.log, 2.0: np.log2, 10.0: np.log10}
    if base in dedicated:
        return _math(dedicated[base], arguments)
    return _math(lambda x: np.log(x) / np.log(base), arguments)


def _round(arguments: Arguments) -> Value:
    digits = arguments.integer("digits", low=-300, high=300, default=0)
    if digits == 0:
        return _to_whole(np.rint, arguments)
    return _math(partial(_round_to_digits, digits=digits), arguments)


def _round_to_digits(x: Floats, digits: int) -> Floats:
    """Of the two candidates, the one nearer to x as it is stored; the even one in a tie.

    As in R, round(0.15, 1) is 0.1, because the double nearest to 0.15 is a little below it.
    """
    scale = 10.0**digits
    steps = np.floor(x * scale)
    # Positive powers of 10 are exact, and negative ones are not.
    if digits > 0:
        down = steps / scale
        up = (steps + 1) / scale
    else:
        down = steps * 10.0**-digits
        up = (steps + 1) * 10.0**-digits
    is_tie = x - down == up - x
    goes_down = (x - down < up - x) | (is_tie & (steps % 2 == 0))
    rounded = np.where(goes_down, down, up)
    return np.where(np.abs(x * scale) < 1e15, rounded, x)  # a double has no more digits to round off


def _to_whole(function: Callable[[Floats], Floats], arguments: Arguments) -> Value:
    """`floor`, `ceiling`, `trunc` or `round` of x. A time is rounded to a midnight in its own zone."""
    x = arguments.value("x")
    if isinstance(x, Dates):
        days = function(to_clock(x.values, x.zone))
        return Dates(from_clock(days, x.zone), x.zone)
    if isinstance(x, LongIntegers):
        return LongIntegers(function(x.values), x.rest)
    return _math(function, arguments)


def _abs(arguments: Arguments) -> Value:
    x = arguments.value("x")
    if isinstance(x, LongIntegers):
        return LongIntegers(np.abs(x.values), np.sign(x.values) * x.rest)
    return _math(np.abs, arguments)


def _standard_function(name: str, log_p: bool) -> Callable[[Floats], Floats]:
    """pnorm, qnorm, plogis or qlogis with location 0 and scale 1. With `log_p`, probabilities are logarithms."""
    from scipy import special

    plain_and_log: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
        "pnorm": (special.ndtr, special.log_ndtr),
        "qnorm": (special.ndtri, special.ndtri_exp),
        "plogis": (special.expit, special.log_expit),
        "qlogis": (special.logit, lambda logarithm: logarithm - np.log(-np.expm1(logarithm))),
    }
    plain, on_log_scale = plain_and_log[name]
    return on_log_scale if log_p else plain


def _distribution(name: str, arguments: Arguments) -> Value:
    """The distribution function or quantile function that R calls `name`. A negative scale gives NaN."""
    variable, location, scale = _DISTRIBUTIONS[name].split()
    operands = [arguments.operand(variable)]
    for parameter, default in ((location, 0.0), (scale, 1.0)):
        if parameter in arguments:
            operands.append(arguments.operand(parameter))
        else:
            operands.append((parameter, np.array([default])))
    common_length(arguments.call.text, operands)
    # Both distributions are symmetric, so the upper tail at z is the lower tail at -z.
    sign = 1 if arguments.flag("lower.tail", True) else -1
    standard = _standard_function(name, arguments.flag("log.p", False))

    def evaluate(values: Floats, locations: Floats, scales: Floats) -> Floats:
        result: Floats
        if name.startswith("q"):
            result = locations + sign * scales * standard(values)
        else:
            result = standard(sign * (values - locations) / scales)
        return np.where(scales < 0, np.nan, result)

    return elementwise(evaluate, *operands)


def _pmin_or_pmax(keeping_nan: np.ufunc, skipping_nan: np.ufunc, arguments: Arguments) -> Value:
    """The minimum or maximum of the arguments in each row. `na.rm` chooses between numpy's two versions."""
    operands = arguments.dot_values()
    common_length(arguments.call.text, operands)
    extreme = skipping_nan if arguments.flag("na.rm", False) else keeping_nan
    dates = dates_among(operands)
    if dates is not None:
        days = (as_dates(operand, dates, "is compared with dates").values for operand in operands)
        return replace(dates, values=reduce(extreme, days))
    if any(isinstance(value, LongIntegers) for _, value in operands):
        return from_exact(reduce(extreme, (exact(value, name) for name, value in operands)))
    return elementwise(lambda *arrays: reduce(extreme, arrays), *operands)


def _learn_ranks(arguments: Arguments) -> tuple[NDArray[np.inexact], Mask]:
    """The values of x that are present, sorted; and which rows are missing."""
    x = exact(arguments.value("x"), arguments.node("x").text)
    is_missing = np.isnan(x)
    return np.sort(x[~is_missing]), is_missing


def _rank(arguments: Arguments, state: tuple[NDArray[np.inexact], Mask]) -> Floats:
    """The rank of each value among those of the fit. A new value falls between its neighbours."""
    sorted_values, missing_in_fit = state
    x = exact(arguments.value("x"), arguments.node("x").text)
    lowest = np.searchsorted(sorted_values, x, "left") + 1.0
    highest = np.searchsorted(sorted_values, x, "right").astype(float)
    ties = choose("ties.method", arguments.string("ties.method", "average"), ("average", "min", "max"))
    ranks: Floats = {"average": (lowest + highest) / 2, "min": lowest, "max": highest}[ties]

    keep_missing = "na.last" in arguments and arguments.node("na.last").text == '"keep"'
    if not keep_missing and not arguments.flag("na.last", True):
        raise arguments.error('na.last must be TRUE or "keep"')
    is_missing = np.isnan(x)
    if not keep_missing and np.array_equal(is_missing, missing_in_fit):
        # Missing values rank last in the order of their rows, which has a meaning only for the fit's own.
        ranks[is_missing] = len(sorted_values) + 1 + np.arange(is_missing.sum())
    else:
        ranks[is_missing] = np.nan
    return ranks


def _ifelse(arguments: Arguments) -> Value:
    """For each row, `yes` or `no` according to `test`; missing where the test is."""
    test = arguments.operand("test")
    yes = arguments.operand("yes")
    no = arguments.operand("no")
    condition = np.broadcast_to(truth(test), common_length(arguments.call.text, [test, yes, no]))
    for name, value in (yes, no):
        if isinstance(value, Columns):
            as_numbers(value, name)  # refuses a matrix of several columns
    # Picking from c(yes, no, NA) by position serves numbers, text and dates alike.
    candidates = concatenate([yes, no, ("NA", blanks_like(yes[1], 1))])
    n_yes = length(yes[1])
    n_no = length(no[1])
    picks = np.where(condition == 1, np.arange(n_yes), n_yes + np.arange(n_no))
    return take(candidates, np.where(np.isnan(condition), -1, picks))


def _match(arguments: Arguments) -> Floats:
    return first_match(arguments.operand("x"), arguments.operand("table"))


def _cbind(arguments: Arguments) -> Columns:
    """The arguments as the columns of a matrix. As in R, `a` and `a = x + 1` name a column, but `x + 1` does not."""
    operands = arguments.dot_values()
    n_rows = common_length(arguments.call.text, operands)
    columns: list[Floats] = []
    names: list[str] = []
    for (given_name, node), (text, value) in zip(arguments.dots, operands, strict=True):
        if isinstance(value, Columns):
            columns.extend(value.values.T)
            names.extend(value.names)
        else:
            columns.append(as_numbers(value, text))
            variable_name = node.name if isinstance(node, Name) else ""
            names.append(given_name or variable_name)
    if not any(names):
        names = [str(j + 1) for j in range(len(names))]
    return Columns(np.array([np.broadcast_to(column, n_rows) for column in columns]).T, tuple(names))


def _as_matrix(arguments: Arguments) -> Columns:
    x = arguments.value("x")
    if isinstance(x, Columns):
        return x
    return Columns(arguments.numbers("x")[:, None], ("",))


def _offset(arguments: Arguments) -> Value:
    """The offset as numbers; or as a matrix, for a model with several linear predictors such as multinom."""
    x = arguments.value("object")
    if isinstance(x, Columns) and len(x.names) > 1:
        return x
    return arguments.numbers("object")


def _is_na(arguments: Arguments) -> Logical:
    return Logical(missing(arguments.value("x")).astype(float))


def _complete_cases(arguments: Arguments) -> Logical:
    operands = arguments.dot_values()
    common_length(arguments.call.text, operands)
    any_missing = reduce(np.logical_or, (missing(value) for _, value in operands))
    return Logical((~any_missing).astype(float))


def _scale_setting(arguments: Arguments, parameter: str, n_columns: int) -> Floats | bool:
    """The `center` or `scale` argument of `scale`: a number for each column, or whether to compute them."""
    if parameter in arguments and not isinstance(arguments.value(parameter), Logical):
        return arguments.finite(parameter, n_columns)
    return arguments.flag(parameter, True)


def _learn_scale(arguments: Arguments) -> tuple[Floats, Floats]:
    """What to subtract from each column, and what to divide it by: each of shape (n_columns,)."""
    moments = arguments.digest(partial(ByColumn.of, Moments.of), "x").parts
    n, mean, sum_of_squares = np.array(
        [(column.n, column.mean, column.sum_of_squares) for column in moments]
    ).T
    centre = _scale_setting(arguments, "center", len(moments))
    scale = _scale_setting(arguments, "scale", len(moments))
    if isinstance(centre, bool):
        # Not plain zeros: a column whose mean is not finite has no scaled values, centred or not.
        centre = mean if centre else 0 * mean
    if scale is True:
        # The root mean square about the centre. It is the standard deviation only if the centre is the mean.
        about_centre = sum_of_squares + n * (mean - centre) ** 2
        scale = np.sqrt(about_centre / np.maximum(n - 1, 1))
    elif scale is False:
        scale = np.ones(len(moments))
    return np.asarray(centre), np.asarray(scale)


def _scale(arguments: Arguments, state: tuple[Floats, Floats]) -> Columns:
    centre, scale = state
    x = _as_matrix(arguments)
    if len(centre) != len(x.names):
        raise arguments.error(f"x has {len(x.names)} columns, but had {len(centre)} in the fit")
    if np.any(scale == 0):
        raise arguments.error("the variable is constant, so it cannot be scaled")
    return Columns((x.values - centre) / scale, x.names)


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
_LIMITED_DOMAIN = ("log2", "log10", "log1p", "sqrt", "asin", "acos", "acosh", "atanh", "logit")
_ROUNDINGS = {"floor": np.floor, "ceiling": np.ceil, "trunc": np.trunc}
# R's names for the variable, the location and the scale.
_DISTRIBUTIONS = {
    "pnorm": "q mean sd",
    "qnorm": "p mean sd",
    "plogis": "q location scale",
    "qlogis": "p location scale",
}
FUNCTIONS = {
    **{
        name: Function("x", partial(_math, function), row_wise="x", limited_domain=name in _LIMITED_DOMAIN)
        for name, function in _ELEMENTWISE.items()
    },
    **{name: row_by_row("x", partial(_to_whole, function)) for name, function in _ROUNDINGS.items()},
    **{
        name: Function(
            f"{parameters} lower.tail log.p",
            partial(_distribution, name),
            row_wise=parameters,
            limited_domain=name.startswith("q"),
        )
        for name, parameters in _DISTRIBUTIONS.items()
    },
    "abs": row_by_row("x", _abs),
    "I": row_by_row("x", lambda arguments: arguments.value("x")),
    "offset": row_by_row("object", _offset),
    "log": Function("x base", _log, row_wise="x", limited_domain=True),
    "round": row_by_row("x digits", _round),
    "pmin": row_by_row("... na.rm", partial(_pmin_or_pmax, np.minimum, np.fmin)),
    "pmax": row_by_row("... na.rm", partial(_pmin_or_pmax, np.maximum, np.fmax)),
    "rank": Function("x na.last ties.method", _rank, _learn_ranks, row_wise="x"),
    "scale": row_by_row("x center scale", _scale, _learn_scale),
    "ifelse": Function("test yes no", _ifelse, row_wise="test yes no"),
    "match": row_by_row("x table", _match),
    "is.na": row_by_row("x", _is_na),
    "complete.cases": Function(
        "...", _complete_cases, row_wise="...", of_frame=lambda d: d.notna().all(axis=1)
    ),
    "cbind": row_by_row("...", _cbind),
    "as.matrix": row_by_row("x", _as_matrix),
}
