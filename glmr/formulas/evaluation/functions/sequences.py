"""Formula functions that build or rearrange whole vectors. None works row by row."""

from __future__ import annotations

from functools import partial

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


def _length_out(arguments: Arguments, default: int | None = None) -> int:
    wanted = arguments.count("length.out", default, 0, MAX_SEQUENCE)
    check_sequence(wanted, arguments.call.text)
    return wanted


def _n_values(arguments: Arguments, parameter: str) -> int:
    return length(flattened(arguments.value(parameter)))


def _seq(arguments: Arguments) -> Value:
    if set(arguments.nodes) == {"from"}:
        if (size := _n_values(arguments, "from")) != 1:
            return _count_to(size)
        return _stepped(arguments, 1.0, float(arguments.finite("from", 1)[0]))
    if "along.with" in arguments:
        wanted = _n_values(arguments, "along.with")
    else:
        wanted = _length_out(arguments, -1)
    if wanted >= 0 and all(parameter in arguments for parameter in ("from", "to", "by")):
        raise arguments.error("by and length.out cannot both be given")
    if "from" in arguments and isinstance(start := arguments.value("from"), Dates):
        return Dates(_date_seq(arguments, start, wanted), start.zone)
    first, last = (float(arguments.finite(end, 1)[0]) if end in arguments else 1.0 for end in ("from", "to"))
    if wanted < 0:
        return _stepped(arguments, first, last)
    if "from" in arguments and "to" in arguments:
        return np.linspace(first, last, wanted)
    steps = np.arange(float(wanted)) * (arguments.finite("by", 1)[0] if "by" in arguments else 1.0)
    return np.asarray(last - steps[::-1] if "to" in arguments else first + steps)


def _n_steps(arguments: Arguments, first: float, last: float, step: float) -> int:
    steps = np.divide(last - first, step) if last != first else 0.0
    if not 0 <= steps < MAX_SEQUENCE:
        raise arguments.error(f"by must lead from {first:g} to {last:g} in under {MAX_SEQUENCE:,} steps")
    check_sequence(steps + 1, arguments.call.text)
    return int(steps + _SLACK)


def _stepped(arguments: Arguments, first: float, last: float) -> Floats:
    step = float(arguments.finite("by", 1)[0] if "by" in arguments else np.copysign(1.0, last - first))
    values = first + step * np.arange(_n_steps(arguments, first, last, step) + 1.0)
    return np.clip(values, min(first, last), max(first, last))


def _date_seq(arguments: Arguments, start: Dates, wanted: int) -> Floats:
    first = float(arguments.finite("from", 1)[0])
    ends = (
        as_dates(arguments.operand("to"), start, "ends a sequence of dates").values
        if "to" in arguments
        else None
    )
    if sum((ends is not None, "by" in arguments, wanted >= 0)) != 2 or (ends is not None and len(ends) != 1):
        raise arguments.error("a sequence of dates needs two of to, by and length.out, each one value")
    last = first if ends is None else float(ends[0])
    if "by" not in arguments:
        return np.linspace(first, last, wanted)
    if not isinstance(arguments.value("by"), Factor):
        days = float(arguments.finite("by", 1)[0])
        size = wanted if ends is None else _n_steps(arguments, first, last, days) + 1
        return dates.added(np.array(first), days * np.arange(float(size)))
    if (step := dates.read_step(arguments.word("by", ""))) is None:
        raise arguments.error('by must be a number of days, or a unit such as "week", "month" or "2 years"')
    if ends is None:
        return dates.steps_from(first, start.zone, *step, wanted)
    enough = _n_steps(arguments, first, last, dates.step_length(*step)) + 2
    values = dates.steps_from(first, start.zone, *step, enough)
    return values[(last - values) * step[0] >= 0]


def _rep(arguments: Arguments) -> Value:
    x = flattened(arguments.value("x"))
    each = arguments.count("each", 1, 0, MAX_SEQUENCE // max(length(x), 1))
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
    return take(x, np.tile(rows, int(times[0])) if len(times) == 1 else np.repeat(rows, times.astype(int)))


def _end(first: bool, arguments: Arguments) -> Value:
    """head or tail. A negative n leaves so many out at the other end."""
    x, n = arguments.value("x"), arguments.count("n", 6, -(2**31), 2**31)
    kept = min(n, length(x)) if n >= 0 else max(length(x) + n, 0)
    return take(x, slice(0, kept) if first else slice(length(x) - kept, None))


def _repeats(arguments: Arguments) -> Mask:
    codes, _ = distinct(flattened(arguments.value("x")), arguments.node("x").text)
    return pd.Index(codes).duplicated()


def _order(arguments: Arguments) -> Ints:
    """Ties keep their order, and missing values come last."""
    x, name = flattened(arguments.value("x")), arguments.node("x").text
    keys = x.recode(x.used_levels(name)) if isinstance(x, Factor) else distinct(x, name)[0]
    return np.lexsort((-keys if arguments.flag("decreasing", False) else keys, missing(x)))


def _sort(arguments: Arguments) -> Value:
    x = take(flattened(arguments.value("x")), _order(arguments))
    return take(x, ~missing(x))


def _diff(arguments: Arguments) -> Floats:
    x, lag = arguments.numbers("x"), arguments.count("lag", 1, 1, MAX_SEQUENCE)
    return x[lag:] - x[:-lag]


def _which(arguments: Arguments) -> Floats:
    if not isinstance(x := arguments.value("x"), Logical):
        raise arguments.error(f"x must be a condition; it holds {kind_name(x)}")
    return np.flatnonzero(x.values == 1) + 1.0


def _transposed(arguments: Arguments) -> Columns:
    x = arguments.value("x")
    if length(x) > MAX_COLUMNS:
        raise arguments.error(f"the result would have {length(x):,} columns; the limit is {MAX_COLUMNS:,}")
    values = x.values.T if isinstance(x, Columns) else arguments.numbers("x")[None]
    return Columns(values, tuple(str(j + 1) for j in range(length(x))))


def _row_names(frame: pd.DataFrame) -> pd.Series[str]:
    return pd.Series([str(label) for label in frame.index], index=frame.index)


def _needs_a_frame(arguments: Arguments) -> Value:
    raise arguments.error(f"{arguments.node('x').text} must be the name of a data frame among your variables")


FUNCTIONS = {
    "c": Function("...", lambda arguments: concatenate(arguments.dot_values()), keeps_labels=True),
    "seq": Function("from to by length.out along.with", _seq),
    "seq_along": Function("along.with", lambda arguments: _count_to(_n_values(arguments, "along.with"))),
    "seq_len": Function("length.out", lambda arguments: _count_to(_length_out(arguments))),
    "rep": Function("x times length.out each", _rep),
    "head": Function("x n", partial(_end, True)),
    "tail": Function("x n", partial(_end, False)),
    "rev": Function("x", lambda arguments: take(flattened(arguments.value("x")), slice(None, None, -1))),
    "unique": Function("x", lambda arguments: take(flattened(arguments.value("x")), ~_repeats(arguments))),
    "duplicated": Function("x", lambda arguments: Logical(_repeats(arguments) * 1.0), keeps_labels=True),
    "order": Function("x decreasing", lambda arguments: _order(arguments) + 1.0),
    "sort": Function("x decreasing", _sort),
    "diff": Function("x lag", _diff),
    "cumsum": Function("x", lambda arguments: np.cumsum(arguments.numbers("x")), keeps_labels=True),
    "which": Function("x", _which),
    "t": Function("x", _transposed),
    "row.names": Function("x", _needs_a_frame, of_frame=_row_names),
    "rownames": Function("x", _needs_a_frame, of_frame=_row_names),
}
