"""Excel's dates, times and durations. Each is a number of days, known only by the cell's number format."""

from __future__ import annotations

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import Enum, auto

Moment = datetime | timedelta  # A time of day is the time since midnight.


class Display(Enum):
    """What a number format shows."""

    NUMBER = auto()
    DATE = auto()  # with or without a time
    CLOCK = auto()  # h:mm, which starts again at 24 hours
    ELAPSED = auto()  # [h]:mm


# The formats that are known by number alone (ECMA-376, 18.8.30). Those from 27 to 36 and from 50 are East
# Asian or Thai.
_BUILT_IN = {
    **dict.fromkeys([*range(14, 18), 22, *range(27, 37), *range(50, 59), *range(71, 82)], Display.DATE),
    **dict.fromkeys([*range(18, 22), 32, 33, 45, 47, 75, 76, 78, 80], Display.CLOCK),
    **dict.fromkeys([46, 79], Display.ELAPSED),
}
# Quoted text, and a character that is escaped, repeated or stands for a space of its width.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_ISO_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?")
_ISO_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")

_START_1900 = datetime(1899, 12, 30)
_START_1904 = datetime(1904, 1, 1)
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900, so earlier days are one off.
_LONGEST_CLOCK = 366  # days; more under h:mm is a date whose day is hidden
_DAY = timedelta(days=1)


def display_of(number: int, code: str | None) -> Display:
    """What a number format shows. `code` is its definition, such as "d/m/yy", if the workbook has one."""
    if code is None:
        return _BUILT_IN.get(number, Display.NUMBER)
    code = _LITERAL.sub("", code).lower()
    if re.search(r"\[(h+|m+|s+)\]", code):
        return Display.ELAPSED
    # Other brackets hold a colour, a condition, a currency or a locale.
    code = re.sub(r"\[[^\]]*\]|general|am/pm", "", code).split(";")[0]
    if re.search(r"[#?]|(?<![.,0])0", code):  # digits, other than a second's decimals
        return Display.NUMBER
    if re.search("[dy]|mmm", code):
        return Display.DATE
    if re.search("[hs]", code):
        return Display.CLOCK
    return Display.DATE if "m" in code else Display.NUMBER


def from_serial(days: float, display: Display, from_1904: bool) -> float | str | Moment:
    """What a number means in its format. One that lies outside the calendar stays a number."""
    if display is Display.NUMBER:
        return days
    try:
        span = _to_milliseconds(days * 86_400)
        if display is Display.ELAPSED or (display is Display.CLOCK and days < _LONGEST_CLOCK):
            return span
        if from_1904:
            return _START_1904 + span
        if span.days == 0:  # there is no day 0
            return span
        if span.days == _FALSE_LEAP_DAY:
            return "1900-02-29"
        if 0 < span.days < _FALSE_LEAP_DAY:
            return _START_1900 + span + _DAY
        return _START_1900 + span
    except (OverflowError, ValueError):
        return days


def from_iso(text: str, display: Display, from_1904: bool) -> str | Moment:
    """A date, time or duration as the Strict form stores it, such as 2024-03-01T08:30:00 or PT26H."""
    duration = _ISO_DURATION.fullmatch(text)
    if duration:
        days, hours, minutes, seconds = (float(part or 0) for part in duration.groups()[1:])
        span = _to_milliseconds(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
        return -span if duration[1] else span
    span = timedelta()
    clock = _ISO_CLOCK.search(text)
    if clock:
        span = _to_milliseconds(3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0))
    date = _ISO_DATE.match(text)
    if not date:
        return span if clock else text
    try:
        moment = datetime(int(date[1]), int(date[2]), int(date[3])) + span
    except (OverflowError, ValueError):
        return text
    if display not in (Display.CLOCK, Display.ELAPSED):
        return moment
    # A duration can be stored as the date that has the same number.
    span = _serial_span(moment, from_1904)
    if display is Display.ELAPSED or 0 <= span.days < _LONGEST_CLOCK:
        return span
    return moment


def _serial_span(moment: datetime, from_1904: bool) -> timedelta:
    """Excel's number for a date, as a duration."""
    if from_1904:
        return moment - _START_1904
    span = moment - _START_1900
    if 0 < span.days <= _FALSE_LEAP_DAY:
        span -= _DAY
    return span


def _to_milliseconds(seconds: float) -> timedelta:
    """The duration to the nearest millisecond. Excel shows nothing finer, and the rest is rounding error."""
    return timedelta(milliseconds=round(seconds * 1000))


def precision_of(moments: Iterable[Moment]) -> str:
    """The unit that shows all of a column's moments in full: "days", "seconds" or "milliseconds"."""
    unit = "days"
    for moment in moments:
        if isinstance(moment, datetime):
            span = moment - _START_1900
        else:
            span = moment
        if span.microseconds:
            return "milliseconds"
        if span.seconds:
            unit = "seconds"
    return unit


def moment_text(moment: Moment, precision: str) -> str:
    """Text that pandas can convert, such as 2024-03-01, 2024-03-01 08:30:00, 08:30:00 or 26:00:00."""
    if isinstance(moment, datetime):
        if precision == "days":
            return moment.date().isoformat()
        return moment.isoformat(" ", precision)
    sign = "-" if moment < timedelta() else ""
    hours, rest = divmod(abs(moment), timedelta(hours=1))
    minutes, seconds = divmod(rest.seconds, 60)
    text = f"{sign}{hours:02}:{minutes:02}:{seconds:02}"
    if precision == "milliseconds":
        text += f".{rest.microseconds // 1000:03}"
    return text
