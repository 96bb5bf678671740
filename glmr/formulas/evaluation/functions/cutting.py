"""cut(): numbers or dates as a factor of intervals."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.formulas.evaluation.digests import Least, Moments
from glmr.formulas.evaluation.functions.arguments import Arguments, row_by_row
from glmr.formulas.limits import MAX_LEVELS, check_levels
from glmr.formulas.values import dates
from glmr.formulas.values.coercion import as_dates, decimals_beside
from glmr.formulas.values.types import Dates, Factor, Logical, Value, as_numbers, labelled, length


class Intervals(NamedTuple):
    breaks: Floats
    right: bool  # closed on the right
    labels: list[str]


def _learn_intervals(arguments: Arguments) -> Intervals:
    given = arguments.value("breaks")
    whole = arguments.digest(Moments.of, "x") if length(given) == 1 else None
    if whole is not None and not np.isfinite(np.ptp(whole.range)):
        raise arguments.error("x must have finite values to be cut into equal intervals")
    x = arguments.value("x") if whole is None else whole.ends
    if isinstance(x, Dates):
        return _date_intervals(arguments, x, by_range=whole is not None)
    if isinstance(given, Dates) or (
        isinstance(given, Factor) and dates.read_step(given.levels[0] if given.levels else "")
    ):
        raise arguments.error(
            f"the breaks are for dates, and {arguments.node('x').text} holds none. as.Date() makes dates"
        )
    if "start.on.monday" in arguments:
        raise arguments.error("start.on.monday applies only to dates")
    if whole is None:
        name, stored = arguments.node("breaks").text, arguments.evaluate(arguments.node("x"))
        breaks = _checked(arguments, as_numbers(decimals_beside(given, stored), name))
    else:
        breaks = _checked(arguments, _equal_breaks(arguments, x))
    right, digits = arguments.flag("right", True), arguments.count("dig.lab", 3, 1, 22)
    return Intervals(
        breaks, right, _interval_labels(breaks, digits, right, arguments.flag("include.lowest", False))
    )


def _checked(arguments: Arguments, breaks: Floats) -> Floats:
    if len(breaks) < 2 or np.isnan(breaks).any() or len(np.unique(breaks)) < len(breaks):
        raise arguments.error("the breaks must be distinct numbers or dates")
    check_levels(arguments.call.text, len(breaks))
    return np.sort(breaks)


def _equal_breaks(arguments: Arguments, ends: Value) -> Floats:
    """Equal intervals, the outer ends moved out by a thousandth of the range."""
    (low, high), count = as_numbers(ends, "x"), arguments.count("breaks", None, 2, MAX_LEVELS)
    if low == high:
        pad = (abs(low) or 1.0) / 1000
        return np.linspace(low - pad, high + pad, count + 1)
    breaks: Floats = np.linspace(low, high, count + 1)
    breaks[[0, -1]] = low - (high - low) / 1000, high + (high - low) / 1000
    return breaks


def _interval_labels(breaks: Floats, digits: int, right: bool, closed: bool) -> list[str]:
    for precision in range(digits, max(digits, 17) + 1):
        ends = [f"{end + 0.0:.{precision}g}".replace("inf", "Inf") for end in breaks]
        if len(set(ends)) == len(ends):
            break
    labels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if closed:
        labels[0 if right else -1] = f"[{labels[0 if right else -1][1:-1]}]"
    return labels


def _date_intervals(arguments: Arguments, x: Dates, by_range: bool) -> Intervals:
    """As in R they are closed on the left, and named by their first day. With `by_range`, x holds only its ends."""
    right = arguments.flag("right", False)
    if "dig.lab" in arguments:
        raise arguments.error("dig.lab applies only to numbers")
    if not by_range:
        breaks = _checked(arguments, as_dates(arguments.operand("breaks"), x, "cuts dates").values)
        firsts = shown = breaks[:-1]
    elif isinstance(arguments.value("breaks"), Factor | Dates):
        breaks = _calendar_breaks(arguments, x)
        firsts = shown = breaks[:-1]
    else:
        breaks = _checked(arguments, _equal_breaks(arguments, x))
        shown = arguments.digest(partial(_earliest, breaks, right), "x").numbers
        firsts = np.where(np.isnan(shown), breaks[:-1], shown)
    return Intervals(breaks, right, _date_names(firsts, x.zone, shown))


def _date_names(days: Floats, zone: dates.Zone, shown: Floats) -> list[str]:
    """If any of those that will be `shown` has a time of day, R writes them all to the second."""
    labels = dates.date_labels(days, zone)
    if not (dates.to_clock(shown, zone) % 1 > 0).any():
        return labels
    return [label + "0000-00-00 00:00:00"[len(label) :] for label in labels]


def _calendar_breaks(arguments: Arguments, ends: Dates) -> Floats:
    step = (
        None
        if isinstance(arguments.value("breaks"), Dates)
        else dates.read_step(arguments.word("breaks", ""))
    )
    if step is None or step[0] < 1:
        raise arguments.error(
            'breaks must be two or more dates, a number of intervals, or a unit: "hour", "day", "week", "month", '
            '"quarter" or "year", or a multiple such as "2 weeks"'
        )
    low, high = ends.values
    start = dates.start_of(step[1], low, ends.zone, arguments.flag("start.on.monday", True))
    enough = int((high - start) / dates.step_length(*step)) + 3
    check_levels(arguments.call.text, enough - 2)
    breaks = dates.steps_from(start, ends.zone, *step, enough)
    return _checked(arguments, breaks[: np.searchsorted(breaks, high, "right") + 1])


def _earliest(breaks: Floats, right: bool, value: Value, name: str) -> Least:
    x, least = as_numbers(value, name), np.full(len(breaks), np.nan)
    np.fmin.at(least, _codes(x, breaks, right), x)
    return Least(least[:-1])


def _codes(x: Floats, breaks: Floats, right: bool) -> Ints:
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    return np.where(codes < len(breaks) - 1, codes, -1)


def _cut(arguments: Arguments, intervals: Intervals) -> Value:
    x, (breaks, right, labels) = arguments.numbers("x"), intervals
    codes = _codes(x, breaks, right)
    if arguments.flag("include.lowest", False):
        codes[x == breaks[0 if right else -1]] = 0 if right else len(labels) - 1
    if "labels" in arguments:
        if isinstance(arguments.value("labels"), Logical) and not arguments.flag("labels", False):
            return np.where(codes < 0, np.nan, codes + 1.0)
        if len(given := arguments.labels("labels")) != len(labels):
            raise arguments.error(f"there are {len(given)} labels for {len(labels)} intervals")
        labels = given
    return labelled(codes, labels, arguments.flag("ordered_result", False))


FUNCTIONS = {
    "cut": row_by_row(
        "x breaks labels include.lowest right dig.lab ordered_result start.on.monday", _cut, _learn_intervals
    )
}
