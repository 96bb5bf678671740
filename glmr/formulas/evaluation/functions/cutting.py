"""`cut`: numbers or dates as a factor of intervals.

`breaks` is a vector of break points, a number of equal intervals, or for dates a unit such as "month".
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.formulas.evaluation.digests import GroupMinima, Moments
from glmr.formulas.evaluation.functions.arguments import Arguments, row_by_row
from glmr.formulas.limits import MAX_LEVELS, check_levels
from glmr.formulas.values import dates
from glmr.formulas.values.coercion import as_dates, decimals_beside
from glmr.formulas.values.types import Dates, Factor, Logical, Value, as_numbers, labelled, length


class Intervals(NamedTuple):
    """The transform state of `cut`."""

    breaks: Floats  # in increasing order; for dates, in days since 1970
    right: bool  # True if the intervals are closed on the right
    labels: list[str]  # one fewer than the breaks


def _learn_intervals(arguments: Arguments) -> Intervals:
    """The breaks and the default labels."""
    given = arguments.value("breaks")
    from_range = length(given) == 1  # a number of intervals or a unit, which needs only the range of x
    if from_range:
        moments = arguments.digest(Moments.of, "x")
        if not np.isfinite(np.ptp(moments.range)):
            raise arguments.error("x must have finite values to be cut into equal intervals")
        x = moments.extremes
    else:
        x = arguments.value("x")
    if isinstance(x, Dates):
        return _date_intervals(arguments, x, from_range)

    if isinstance(given, Dates) or _is_calendar_unit(given):
        raise arguments.error(
            f"the breaks are for dates, and {arguments.node('x').text} holds none. as.Date() makes dates"
        )
    if "start.on.monday" in arguments:
        raise arguments.error("start.on.monday applies only to dates")
    if from_range:
        breaks = _equal_breaks(arguments, x)
    else:
        stored_x = arguments.evaluate(arguments.node("x"))  # it may be in single precision
        breaks = as_numbers(decimals_beside(given, stored_x), arguments.node("breaks").text)
    breaks = _sorted_breaks(arguments, breaks)
    right = arguments.flag("right", True)
    digits = arguments.integer("dig.lab", low=1, high=22, default=3)
    labels = _interval_labels(breaks, digits, right, arguments.flag("include.lowest", False))
    return Intervals(breaks, right, labels)


def _is_calendar_unit(breaks: Value) -> bool:
    """True for text such as "month" or "2 weeks"."""
    return isinstance(breaks, Factor) and bool(breaks.levels) and bool(dates.read_step(breaks.levels[0]))


def _sorted_breaks(arguments: Arguments, breaks: Floats) -> Floats:
    """The breaks in order, after a check that they are distinct and not too many."""
    if len(breaks) < 2 or np.isnan(breaks).any() or len(np.unique(breaks)) < len(breaks):
        raise arguments.error("the breaks must be distinct numbers or dates")
    check_levels(arguments.call.text, len(breaks))
    return np.sort(breaks)


def _equal_breaks(arguments: Arguments, extremes: Value) -> Floats:
    """The breaks of equal intervals. As in R, the outer two are moved out by a thousandth of the range."""
    low, high = as_numbers(extremes, "x")
    n_intervals = arguments.integer("breaks", low=2, high=MAX_LEVELS)
    if low == high:
        margin = (abs(low) or 1.0) / 1000
        return np.linspace(low - margin, high + margin, n_intervals + 1)
    margin = (high - low) / 1000
    breaks: Floats = np.linspace(low, high, n_intervals + 1)
    breaks[0] = low - margin
    breaks[-1] = high + margin
    return breaks


def _interval_labels(breaks: Floats, digits: int, right: bool, include_lowest: bool) -> list[str]:
    """Labels such as "(0,1.5]", with more than `digits` significant digits if the breaks need them to differ."""
    for precision in range(digits, max(digits, 17) + 1):
        # Adding 0.0 turns -0.0 into 0.0.
        ends = [f"{end + 0.0:.{precision}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    if right:
        labels = [f"({low},{high}]" for low, high in pairwise(ends)]
        if include_lowest:
            labels[0] = f"[{ends[0]},{ends[1]}]"
    else:
        labels = [f"[{low},{high})" for low, high in pairwise(ends)]
        if include_lowest:
            labels[-1] = f"[{ends[-2]},{ends[-1]}]"
    return labels


def _date_intervals(arguments: Arguments, x: Dates, from_range: bool) -> Intervals:
    """Intervals of dates. As in R, they are closed on the left by default, and named by their first day.

    With `from_range`, x holds only the earliest and the latest date.
    """
    right = arguments.flag("right", False)
    if "dig.lab" in arguments:
        raise arguments.error("dig.lab applies only to numbers")
    if not from_range:
        breaks = _sorted_breaks(arguments, as_dates(arguments.operand("breaks"), x, "cuts dates").values)
        first_days = breaks[:-1]
    elif isinstance(arguments.value("breaks"), Factor | Dates):
        breaks = _calendar_breaks(arguments, x)
        first_days = breaks[:-1]
    else:
        # For cut(x, 4), R names each interval by the earliest date of x in it.
        breaks = _sorted_breaks(arguments, _equal_breaks(arguments, x))
        first_days = arguments.digest(partial(_earliest_in_intervals, breaks, right), "x").minima
    return Intervals(breaks, right, _date_labels(first_days, breaks, x.zone))


def _date_labels(first_days: Floats, breaks: Floats, zone: dates.Zone) -> list[str]:
    """The label of each interval: its first day, or its lower break where that is NaN because it is empty."""
    labels = dates.date_labels(np.where(np.isnan(first_days), breaks[:-1], first_days), zone)
    if not (dates.to_clock(first_days, zone) % 1 > 0).any():
        return labels
    # If one of them has a time of day, R writes them all to the second.
    return [label + "0000-00-00 00:00:00"[len(label) :] for label in labels]


def _calendar_breaks(arguments: Arguments, extremes: Dates) -> Floats:
    """The breaks for a unit such as "month": from the start of the earliest date's month to beyond the latest."""
    step = None
    if not isinstance(arguments.value("breaks"), Dates):
        step = dates.read_step(arguments.string("breaks", ""))
    if step is None or step[0] < 1:
        raise arguments.error(
            'breaks must be two or more dates, a number of intervals, or a unit: "hour", "day", "week", "month", '
            '"quarter" or "year", or a multiple such as "2 weeks"'
        )
    multiple, unit = step
    earliest, latest = extremes.values
    start = dates.start_of(unit, earliest, extremes.zone, arguments.flag("start.on.monday", True))
    # Months and years vary in length, so make a few breaks too many, and cut off those not needed.
    n_breaks = int((latest - start) / dates.step_length(multiple, unit)) + 3
    check_levels(arguments.call.text, n_breaks - 2)
    breaks = dates.steps_from(start, extremes.zone, multiple, unit, n_breaks)
    n_needed = np.searchsorted(breaks, latest, "right") + 1
    return _sorted_breaks(arguments, breaks[:n_needed])


def _earliest_in_intervals(breaks: Floats, right: bool, value: Value, name: str) -> GroupMinima:
    x = as_numbers(value, name)
    minima = np.full(len(breaks), np.nan)  # the extra last entry takes the code -1
    np.fmin.at(minima, _interval_codes(x, breaks, right), x)
    return GroupMinima(minima[:-1])


def _interval_codes(x: Floats, breaks: Floats, right: bool) -> Ints:
    """The interval of each value, counted from 0; -1 if it is missing or outside the breaks."""
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    return np.where(codes < len(breaks) - 1, codes, -1)


def _cut(arguments: Arguments, intervals: Intervals) -> Value:
    """The factor of intervals; or with `labels = FALSE`, their numbers from 1."""
    x = arguments.numbers("x")
    breaks, right, labels = intervals
    codes = _interval_codes(x, breaks, right)
    if arguments.flag("include.lowest", False):
        if right:
            codes[x == breaks[0]] = 0
        else:
            codes[x == breaks[-1]] = len(labels) - 1
    if "labels" in arguments:
        if isinstance(arguments.value("labels"), Logical) and not arguments.flag("labels", False):
            return np.where(codes < 0, np.nan, codes + 1.0)
        given = arguments.labels("labels")
        if len(given) != len(labels):
            raise arguments.error(f"there are {len(given)} labels for {len(labels)} intervals")
        labels = given
    return labelled(codes, labels, arguments.flag("ordered_result", False))


FUNCTIONS = {
    "cut": row_by_row(
        "x breaks labels include.lowest right dig.lab ordered_result start.on.monday", _cut, _learn_intervals
    )
}
