"""Calendar and clock arithmetic on days since 1970. A missing day is NaN."""

from __future__ import annotations

import datetime
import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmr.arrays import Floats

Zone = datetime.tzinfo | None

# A double holds a day of this century to a third of a microsecond, so microseconds are the finest exact unit.
_TICKS_A_DAY = 86_400_000_000
_MAX_DAYS = 1e8  # what 64 bits of microseconds can count
_YEAR_FIRST = re.compile(r"\d{4}(?:[-/]\d\d?(?:[-/]\d\d?(?:[ T]\d\d?:[-+:.\d Z]+)?)?)?")
_STEP = re.compile(r"(?:(-?[1-9]\d{0,8}) )?(sec|min|hour|day|DSTday|week|month|quarter|year)s?")
# Each of R's units, as a count of one of numpy's.
_UNITS = {
    "sec": (1, "s"),
    "min": (1, "m"),
    "hour": (1, "h"),
    "day": (1, "D"),
    "DSTday": (1, "D"),
    "week": (7, "D"),
    "month": (1, "M"),
    "quarter": (3, "M"),
    "year": (12, "M"),
}
_DAYS_IN_UNIT = {"s": 1 / 86_400, "m": 1 / 1440, "h": 1 / 24, "D": 1, "M": 28}
_FIRST_SUNDAY = 3  # 4 January 1970
_FIRST_MONDAY = 4


def days_of(moments: NDArray[np.datetime64] | NDArray[np.timedelta64]) -> Floats:
    """Return numpy's dates as days since 1970, or its durations as days."""
    ticks = moments.astype(f"{moments.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(moments), np.nan, ticks / _TICKS_A_DAY)


def moments_of(days: Floats) -> NDArray[np.datetime64]:
    """Return days since 1970 as numpy's dates, in microseconds; NaT where missing or out of range."""
    known = np.abs(days) < _MAX_DAYS
    ticks = np.rint(np.where(known, days, 0) * _TICKS_A_DAY).astype(np.int64)
    return np.where(known, ticks.astype("M8[us]"), np.datetime64("NaT", "us"))


def added(first: Floats, second: Floats) -> Floats:
    """Return a sum of days that is exact to the microsecond, so that equal times compare equal."""
    total: Floats = (np.rint(first * _TICKS_A_DAY) + np.rint(second * _TICKS_A_DAY)) / _TICKS_A_DAY
    return total


def is_utc(zone: Zone) -> bool:
    return zone is not None and zone.utcoffset(None) == datetime.timedelta(0)


def to_clock(days: Floats, zone: Zone) -> Floats:
    """Return what the zone's clock shows at these instants, in days since 1970."""
    if zone is None:
        return days
    instants = pd.DatetimeIndex(moments_of(days)).tz_localize("UTC")
    return days_of(instants.tz_convert(zone).tz_localize(None).to_numpy())


def from_clock(days: Floats, zone: Zone) -> Floats:
    """Return the first instants at which the zone's clock shows or passes these times."""
    if zone is None:
        return days
    shown = pd.DatetimeIndex(moments_of(days))
    instants = shown.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    return days_of(instants.tz_convert(None).to_numpy())


def _date_text(days: float) -> str:
    """Return the date, with its time of day if it has one."""
    if not abs(days) < _MAX_DAYS:
        return str(days)
    (moment,) = moments_of(np.array([days]))
    return str(np.datetime_as_string(moment, unit="auto")).replace("T", " ")


def date_labels(days: Floats, zone: Zone) -> list[str]:
    """Return the instants as text, by the zone's clock. In the hour that it shows twice, the second is marked."""
    shown = to_clock(days, zone)
    repeated = np.abs(from_clock(shown, zone) - days) > _DAYS_IN_UNIT["m"]
    labels = [_date_text(day) for day in shown]
    for i in np.flatnonzero(repeated):
        labels[i] += " (again)"
    return labels


def read_moment(text: str, period: str | None = None) -> pd.Timestamp | None:
    """Return the date that the text spells, or None.

    The year must come first, since that is the only order that reads one way. With pandas' frequency
    `period`, text such as "2024Q1" gives the start of that period.
    """
    text = text.strip()
    if period:
        with suppress(ValueError, OverflowError):
            span = pd.Period(text, period)
            if str(span) == text:
                return span.start_time
    with suppress(ValueError, OverflowError):
        if _YEAR_FIRST.fullmatch(text):
            return pd.Timestamp(text)
    return None


def read_step(text: str) -> tuple[int, str] | None:
    """Return the count and the unit of a step such as "2 weeks", or None if the text is no step."""
    match = _STEP.fullmatch(text)
    if match is None:
        return None
    return int(match[1] or 1), match[2]


def step_length(count: int, unit: str) -> float:
    """Return the length of a step in days, with every month as short as February."""
    size, numpy_unit = _UNITS[unit]
    return count * size * _DAYS_IN_UNIT[numpy_unit]


def start_of(unit: str, day: float, zone: Zone, monday: bool = True) -> float:
    """Return the start of the week, month or other unit that holds this instant."""
    size, numpy_unit = _UNITS[unit]
    unit_type = f"M8[{numpy_unit}]"
    clock_time = moments_of(to_clock(np.array([day]), zone))
    units_since_1970 = clock_time.astype(unit_type).astype(np.int64)
    origin = 0
    if unit == "week":
        origin = _FIRST_MONDAY if monday else _FIRST_SUNDAY
    start = units_since_1970 - (units_since_1970 - origin) % size
    return float(from_clock(days_of(start.astype(unit_type)), zone)[0])


def steps_from(day: float, zone: Zone, count: int, unit: str, n: int) -> Floats:
    """Return n instants, `count` units apart. Days and longer units follow the calendar, over changes of the clock."""
    size, numpy_unit = _UNITS[unit]
    if numpy_unit not in ("D", "M"):
        return added(np.array(day), np.arange(n) * step_length(count, unit))
    clock_time = moments_of(to_clock(np.array([day]), zone))
    first_start = clock_time.astype(f"M8[{numpy_unit}]")  # of that day or month
    time_since_start = clock_time - first_start
    starts = (first_start.astype(np.int64) + np.arange(n) * count * size).astype(first_start.dtype)
    return from_clock(days_of(starts + time_since_start), zone)
