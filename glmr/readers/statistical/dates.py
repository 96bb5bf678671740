"""Which numbers of Stata, SPSS and SAS are dates. Only a column's display format tells.

A format that shows the day, with or without the time, makes a date. Any other leaves the stored number, as
R's haven does: a trend in years, quarters or months stays one, and a duration stays a number of seconds.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from glmr.readers.stored_columns import DAY, date_column

_SAS_EPOCH = "1960-01-01"  # and Stata's
_SPSS_EPOCH = "1582-10-14"
_SPSS_DATES = re.compile(r"[AEJS]?DATE|DATETIME|YMDHMS")  # all count seconds
_SAS_DAYS = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|JULIAN|(IS|[BE])8601DA"
    r"|NLDATE[LMSW]?|EURDF(DD|DE|WDX|WKX)|MINGUO|NENGO"
)
_SAS_SECONDS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|DTWKDATX|(IS|[BE])8601(D[NTXZ]|LX)|NLDATM(AP|DT|[LMSWZ])?|EURDFDT"
)
# The days that began after a leap second, from the IERS's Bulletin C.
_IN_JANUARY = [
    f"{year}-01-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
]
_IN_JULY = [f"{year}-07-01" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
_AFTER_LEAP_SECONDS = np.array(sorted(_IN_JANUARY + _IN_JULY), dtype="datetime64[ms]")


def from_stata(values: pd.Series[Any], display_format: str, name: str) -> pd.Series[Any]:
    """Dates for %td (once %d), which counts days, and for %tc and %tC, which count milliseconds."""
    code = display_format.removeprefix("%").removeprefix("-")
    if values.dtype.kind not in "if":
        return values
    if code.startswith(("td", "d")):
        return date_column(values, DAY, name, _SAS_EPOCH)
    if code.startswith("tC"):
        return date_column(_without_leap_seconds(values), 0.001, name, _SAS_EPOCH)
    if code.startswith("tc"):
        return date_column(values, 0.001, name, _SAS_EPOCH)
    return values


def _without_leap_seconds(milliseconds: pd.Series[Any]) -> pd.Series[Any]:
    """%tC's count as %tc's. A leap second, which pandas cannot hold, becomes the second before it."""
    midnights = (_AFTER_LEAP_SECONDS - np.datetime64(_SAS_EPOCH)).astype(np.int64)
    starts = midnights + 1000 * np.arange(len(midnights))  # each is later by the leap seconds before it
    return milliseconds - 1000 * np.searchsorted(starts, milliseconds.to_numpy(), side="right")


def from_spss(values: pd.Series[Any], display_format: str, name: str) -> pd.Series[Any]:
    """Dates if SPSS's display format shows the day, and otherwise the values as they are."""
    if values.dtype.kind in "if" and _SPSS_DATES.fullmatch(_without_width(display_format)):
        return date_column(values, 1, name, _SPSS_EPOCH)
    return values


def from_sas(values: pd.Series[Any], display_format: str, name: str) -> pd.Series[Any]:
    """Dates if SAS's display format shows the day. The format also tells whether it counts days or seconds."""
    if values.dtype.kind not in "if":
        return values
    if _SAS_DAYS.fullmatch(_without_width(display_format)):
        return date_column(values, DAY, name, _SAS_EPOCH)
    if _SAS_SECONDS.fullmatch(_without_width(display_format)):
        return date_column(values, 1, name, _SAS_EPOCH)
    return values


def _without_width(display_format: str) -> str:
    """The name of a format without its width and decimals: DATETIME for datetime22.3."""
    return display_format.upper().rstrip("0123456789. ")
