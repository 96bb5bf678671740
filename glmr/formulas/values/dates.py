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
_MOST_DAYS = 1e8  # what 64 bits of microseconds can count
_YEAR_FIRST = re.compile(r"\d{4}(?:[-/]\d\d?(?:[-/]\d\d?(?:[ T]\d\d?:[-+:.\d Z]+)?)?)?")
_STEP = re.compile(r"(?:(-?[1-9]\d{0,8}) )?(sec|min|hour|day|DSTday|week|month|quarter|year)s?")
# Each unit as a number of numpy's.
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
_FIRST_MONDAY = 4  # 5 January 1970


def days_of(moments: NDArray[np.datetime64] | NDArray[np.timedelta64]) -> Floats:
    ticks = moments.astype(f"{moments.dtype.kind}8[us]").astype(np.int64)
    return np.where(np.isnat(moments), np.nan, ticks / _TICKS_A_DAY)


def moments_of(days: Floats) -> NDArray[np.datetime64]:
    known = np.abs(days) < _MOST_DAYS
    ticks = np.rint(np.where(known, days, 0) * _TICKS_A_DAY).astype(np.int64)
    return np.where(known, ticks.astype("M8[us]"), np.datetime64("NaT", "us"))


def added(first: Floats, second: Floats) -> Floats:
    """A sum of days that is exact to the microsecond, so that equal times compare equal."""
    total: Floats = (np.rint(first * _TICKS_A_DAY) + np.rint(second * _TICKS_A_DAY)) / _TICKS_A_DAY
    return total


def is_utc(zone: Zone) -> bool:
    return zone is not None and zone.utcoffset(None) == datetime.timedelta(0)


def to_clock(days: Floats, zone: Zone) -> Floats:
    """What the zone's clock shows at these instants."""
    if zone is None:
        return days
    instants = pd.DatetimeIndex(moments_of(days)).tz_localize("UTC")
    return days_of(instants.tz_convert(zone).tz_localize(None).to_numpy())


def from_clock(days: Floats, zone: Zone) -> Floats:
    """The first instants at which the zone's clock shows or passes these times."""
    if zone is None:
        return days
    shown = pd.DatetimeIndex(moments_of(days))
    instants = shown.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    return days_of(instants.tz_convert(None).to_numpy())


def _date_text(days: float) -> str:
    if not abs(days) < _MOST_DAYS:
        return str(days)
    return str(np.datetime_as_string(moments_of(np.array([days]))[0], unit="auto")).replace("T", " ")


def date_labels(days: Floats, zone: Zone) -> list[str]:
    """As the zone's clock shows them. In the hour that it shows twice, the second time is marked."""
    shown = to_clock(days, zone)
    repeated = np.abs(from_clock(shown, zone) - days) > 1 / 1440
    return [_date_text(x) + " (again)" * again for x, again in zip(shown, repeated.tolist(), strict=True)]


def read_moment(text: str, period: str | None = None) -> pd.Timestamp | None:
    """A date written with its year first, the only order that reads one way; or the start of a period."""
    text = text.strip()
    with suppress(ValueError, OverflowError):
        if period and str(span := pd.Period(text, period)) == text:
            return span.start_time
    with suppress(ValueError, OverflowError):
        if _YEAR_FIRST.fullmatch(text):
            return pd.Timestamp(text)
    return None


def read_step(text: str) -> tuple[int, str] | None:
    """The count and the unit of a step such as "2 weeks"."""
    found = _STEP.fullmatch(text)
    return (int(found[1] or 1), found[2]) if found else None


def step_length(count: int, unit: str) -> float:
    """In days, with every month as short as February."""
    size, base = _UNITS[unit]
    return count * size * {"s": 1 / 86_400, "m": 1 / 1440, "h": 1 / 24, "D": 1, "M": 28}[base]


def start_of(unit: str, day: float, zone: Zone, monday: bool = True) -> float:
    """The start of the week, month or other unit that holds this instant."""
    size, base = _UNITS[unit]
    number = moments_of(to_clock(np.array([day]), zone)).astype(f"M8[{base}]").astype(np.int64)
    first = _FIRST_MONDAY - (not monday) if unit == "week" else 0
    return float(from_clock(days_of((number - (number - first) % size).astype(f"M8[{base}]")), zone)[0])


def steps_from(day: float, zone: Zone, count: int, unit: str, n: int) -> Floats:
    """n instants, `count` units apart. Days and longer units follow the calendar, over changes of the clock."""
    size, base = _UNITS[unit]
    if base not in "DM":
        return added(np.array(day), np.arange(n) * step_length(count, unit))
    shown = moments_of(to_clock(np.array([day]), zone))
    whole = shown.astype(f"M8[{base}]")
    later = (whole.astype(np.int64) + np.arange(n) * count * size).astype(whole.dtype)
    return from_clock(days_of(later + (shown - whole)), zone)
