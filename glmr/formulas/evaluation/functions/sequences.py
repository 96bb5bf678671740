"""`c`, `seq`, `rep`, `sort` and the other functions that build or rearrange whole vectors. None works row by row."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints, Mask
from glmr.formulas.evaluation.functions.arguments import Arguments, Function
from glmr.formulas.limits import MAX_COLUMNS, MAX_SEQUENCE, check_sequence
from glmr.formulas.values import dates
from glmr.formulas.values.coercion import as_dates, concatenate, flattened, kind_name
from glmr.formulas.values.types import Columns, Dates, Factor, Logical, Value, distinct, length, missing, take

_SLACK = 1e-10  # of a step, so that rounding does not lose the last value of seq(0, 1, by = 0.1)


def _count_to(n: int) -> Floats:
    return np.arange(1.0, n + 1)


def _length_out(arguments: Arguments) -> int:
    size = arguments.integer("length.out", low=0, high=MAX_SEQUENCE)
    check_sequence(size, arguments.call.text)
    return size


def _vector(arguments: Arguments, parameter: str = "x") -> Value:
    """The argument as a vector. As in R, a matrix is read column by column."""
    return flattened(arguments.value(parameter))


def _seq(arguments: Arguments) -> Value:
    """`seq`, with any of R's combinations of from, to, by, length.out and along.with."""
    if set(arguments.nodes) == {"from"}:  # seq(5) is 1:5, and seq(x) is seq_along(x)
        n_values = length(_vector(arguments, "from"))
        if n_values != 1:
            return _count_to(n_values)
        return _seq_by(arguments, 1.0, arguments.number("from"))

    size = None
    if "along.with" in arguments:
        size = length(_vector(arguments, "along.with"))
    elif "length.out" in arguments:
        size = _length_out(arguments)
    if size is not None and all(parameter in arguments for parameter in ("from", "to", "by")):
        raise arguments.error("by and length.out cannot both be given")
    if "from" in arguments:
        start = arguments.value("from")
        if isinstance(start, Dates):
            return Dates(_seq_of_dates(arguments, start, size), start.zone)

    first = arguments.number("from", default=1.0)
    last = arguments.number("to", default=1.0)
    if size is None:
        return _seq_by(arguments, first, last)
    if "from" in arguments and "to" in arguments:
        return np.linspace(first, last, size)
    steps = np.arange(float(size)) * arguments.number("by", default=1.0)
    if "to" in arguments:
        return np.asarray(last - steps[::-1])
    return np.asarray(first + steps)


def _n_steps(arguments: Arguments, first: float, last: float, step: float) -> int:
    """The number of whole steps from `first` that do not pass `last`."""
    steps = np.divide(last - first, step) if last != first else 0.0
    if not 0 <= steps < MAX_SEQUENCE:
        raise arguments.error(f"by must lead from {first:g} to {last:g} in under {MAX_SEQUENCE:,} steps")
    check_sequence(steps + 1, arguments.call.text)
    return int(steps + _SLACK)


def _seq_by(arguments: Arguments, first: float, last: float) -> Floats:
    """The numbers from `first` towards `last` in steps of `by`, which is 1 or -1 by default."""
    step = arguments.number("by", default=float(np.copysign(1.0, last - first)))
    values = first + step * np.arange(_n_steps(arguments, first, last, step) + 1.0)
    return np.clip(values, min(first, last), max(first, last))  # rounding may have passed the end


def _seq_of_dates(arguments: Arguments, start: Dates, size: int | None) -> Floats:
    """A sequence of dates, in days since 1970. `size` is its length, if that was given."""
    first = arguments.number("from")
    ends = np.array([first])
    if "to" in arguments:
        ends = as_dates(arguments.operand("to"), start, "ends a sequence of dates").values
    given = ["to" in arguments, "by" in arguments, size is not None]
    if given.count(True) != 2 or len(ends) != 1:
        raise arguments.error("a sequence of dates needs two of to, by and length.out, each one value")
    last = float(ends[0])
    if size is not None and "by" not in arguments:
        return np.linspace(first, last, size)

    if not isinstance(arguments.value("by"), Factor):
        days = arguments.number("by")
        if size is None:
            size = _n_steps(arguments, first, last, days) + 1
        return dates.added(np.array(first), days * np.arange(float(size)))

    step = dates.read_step(arguments.string("by", ""))
    if step is None:
        raise arguments.error('by must be a number of days, or a unit such as "week", "month" or "2 years"')
    multiple, unit = step
    if size is not None:
        return dates.steps_from(first, start.zone, multiple, unit, size)
    # Months and years vary in length, so make one date too many, and drop any that pass the end.
    size = _n_steps(arguments, first, last, dates.step_length(multiple, unit)) + 2
    values = dates.steps_from(first, start.zone, multiple, unit, size)
    return values[(last - values) * multiple >= 0]


def _rep(arguments: Arguments) -> Value:
    """`rep`: each value is repeated `each` times, and then `times` or `length.out` applies to the result."""
    x = _vector(arguments)
    each = arguments.integer("each", low=0, high=MAX_SEQUENCE // max(length(x), 1), default=1)
    check_sequence(length(x) * each, arguments.call.text)
    rows = np.repeat(np.arange(length(x)), each)
    if "length.out" in arguments:
        if "times" in arguments or not len(rows):
            raise arguments.error("length.out needs values to repeat, and cannot be given with times")
        return take(x, np.resize(rows, _length_out(arguments)))

    times = arguments.finite("times") if "times" in arguments else np.ones(1)
    if len(times) not in (1, len(rows)) or (times < 0).any() or (times % 1).any():
        raise arguments.error(
            f"times must be one whole number from 0, or one for each of the {len(rows)} values"
        )
    size = np.broadcast_to(times, len(rows)).sum()
    if size > MAX_SEQUENCE or times.max(initial=0) > MAX_SEQUENCE:
        raise arguments.error(f"the result would have more than {MAX_SEQUENCE:,} values")
    check_sequence(size, arguments.call.text)
    if len(times) == 1:
        return take(x, np.tile(rows, int(times[0])))
    return take(x, np.repeat(rows, times.astype(int)))


def _n_kept(arguments: Arguments, x: Value) -> int:
    """The number of rows that `head` or `tail` keeps. A negative n keeps all but so many."""
    n = arguments.integer("n", low=-(2**31), high=2**31, default=6)
    if n < 0:
        return max(length(x) + n, 0)
    return min(n, length(x))


def _head(arguments: Arguments) -> Value:
    x = arguments.value("x")
    return take(x, slice(0, _n_kept(arguments, x)))


def _tail(arguments: Arguments) -> Value:
    x = arguments.value("x")
    return take(x, slice(length(x) - _n_kept(arguments, x), None))


def _duplicated(arguments: Arguments) -> Mask:
    """True for each value of x that has occurred before."""
    codes, _ = distinct(_vector(arguments), arguments.node("x").text)
    return pd.Index(codes).duplicated()


def _order(arguments: Arguments) -> Ints:
    """The positions, from 0, that sort x. Ties keep their order, and missing values come last."""
    x = _vector(arguments)
    name = arguments.node("x").text
    if isinstance(x, Factor):
        keys = x.recode(x.used_levels(name))
    else:
        keys, _ = distinct(x, name)
    if arguments.flag("decreasing", False):
        keys = -keys
    return np.lexsort((keys, missing(x)))


def _sort(arguments: Arguments) -> Value:
    """x in order. As in R, missing values are dropped."""
    x = take(_vector(arguments), _order(arguments))
    return take(x, ~missing(x))


def _diff(arguments: Arguments) -> Floats:
    x = arguments.numbers("x")
    lag = arguments.integer("lag", low=1, high=MAX_SEQUENCE, default=1)
    return x[lag:] - x[:-lag]


def _which(arguments: Arguments) -> Floats:
    x = arguments.value("x")
    if not isinstance(x, Logical):
        raise arguments.error(f"x must be a condition; it holds {kind_name(x)}")
    return np.flatnonzero(x.values == 1) + 1.0


def _transpose(arguments: Arguments) -> Columns:
    """`t(x)`. A vector becomes a matrix of one row."""
    x = arguments.value("x")
    if length(x) > MAX_COLUMNS:
        raise arguments.error(f"the result would have {length(x):,} columns; the limit is {MAX_COLUMNS:,}")
    values = x.values.T if isinstance(x, Columns) else arguments.numbers("x")[None]
    return Columns.numbered(values)


def _row_names(frame: pd.DataFrame) -> pd.Series[str]:
    return pd.Series([str(label) for label in frame.index], index=frame.index)


def _needs_a_frame(arguments: Arguments) -> Value:
    raise arguments.error(f"{arguments.node('x').text} must be the name of a data frame among your variables")


FUNCTIONS = {
    "c": Function("...", lambda arguments: concatenate(arguments.dot_values()), keeps_labels=True),
    "seq": Function("from to by length.out along.with", _seq),
    "seq_along": Function(
        "along.with", lambda arguments: _count_to(length(_vector(arguments, "along.with")))
    ),
    "seq_len": Function("length.out", lambda arguments: _count_to(_length_out(arguments))),
    "rep": Function("x times length.out each", _rep),
    "head": Function("x n", _head),
    "tail": Function("x n", _tail),
    "rev": Function("x", lambda arguments: take(_vector(arguments), slice(None, None, -1))),
    "unique": Function("x", lambda arguments: take(_vector(arguments), ~_duplicated(arguments))),
    "duplicated": Function(
        "x", lambda arguments: Logical(_duplicated(arguments).astype(float)), keeps_labels=True
    ),
    "order": Function("x decreasing", lambda arguments: _order(arguments) + 1.0),
    "sort": Function("x decreasing", _sort),
    "diff": Function("x lag", _diff),
    "cumsum": Function("x", lambda arguments: np.cumsum(arguments.numbers("x")), keeps_labels=True),
    "which": Function("x", _which),
    "t": Function("x", _transpose),
    "row.names": Function("x", _needs_a_frame, of_frame=_row_names),
    "rownames": Function("x", _needs_a_frame, of_frame=_row_names),
}
