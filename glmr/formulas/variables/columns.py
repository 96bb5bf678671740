"""Convert the user's columns, arrays, lists and scalars to the values that formulas compute with."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from glmr.arrays import Mask
from glmr.errors import GlmrError, describe
from glmr.formulas.syntax.tree import number_text
from glmr.formulas.values.dates import days_of
from glmr.formulas.values.types import (
    EXACT_LIMIT,
    Columns,
    Dates,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_decimals,
    as_numbers,
    labelled,
    strings,
)

SEQUENCES = (np.ndarray, list, tuple, range, pd.Index, pd.api.extensions.ExtensionArray)
# What pandas' infer_dtype calls a column of Python numbers.
_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


def as_value(thing: object, name: str) -> Value:
    """A column, array, list or scalar as a formula's value. A float64 column is shared, not copied."""
    try:
        return _convert(thing, name)
    except GlmrError:
        raise
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise GlmrError(f"{name} cannot be read as numbers, logicals, dates or text: {error}") from None


def _convert(thing: Any, name: str) -> Value:
    """Convert by the type of the container. The commonest come first, for speed."""
    if type(thing) is np.ndarray and thing.ndim == 1 and thing.dtype.kind in "fiu":
        return _from_numbers(thing)
    if isinstance(thing, pd.Categorical):
        return labelled(thing.codes, level_labels(thing.categories), bool(thing.ordered))
    if isinstance(thing, pd.Series):
        return _from_series(thing, name)
    if isinstance(thing, pd.DataFrame):
        columns = [thing.iloc[:, j] for j in range(thing.shape[1])]
        return _matrix(columns, tuple(map(str, thing.columns)), name)
    if isinstance(thing, str):
        return strings([thing])

    if isinstance(thing, np.ma.MaskedArray):
        thing = np.where(np.ma.getmaskarray(thing), np.array(None), thing.data.astype(object))
    if types.is_scalar(thing):
        thing = [thing]
    if isinstance(thing, list | tuple) and thing and isinstance(thing[0], list | tuple | np.ndarray):
        thing = np.array(thing)  # a list of rows
    if isinstance(thing, np.ndarray) and thing.ndim != 1:
        if thing.ndim > 2:
            raise GlmrError(f"{name} has {thing.ndim} dimensions; a variable is a vector or a matrix.")
        if thing.ndim == 2 and thing.shape[1] != 1:
            column_names = tuple(str(j + 1) for j in range(thing.shape[1]))
            return _matrix(list(np.asarray(thing).T), column_names, name)
        thing = np.asarray(thing).ravel()
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "fiu":
        return _from_numbers(np.asarray(thing))
    if isinstance(thing, SEQUENCES):
        return _from_series(sequence_to_series(thing), name)
    return _from_series(foreign_to_series(thing, name), name)


def sequence_to_series(items: Any) -> pd.Series[Any]:
    """A copy of a list or an array as a Series."""
    series: pd.Series[Any] = pd.Series(items, copy=True)
    if isinstance(items, list | tuple) and series.dtype == float and series.abs().max() >= EXACT_LIMIT:
        # Beside a missing value, pandas has rounded long integers to floats.
        return pd.Series(items, dtype=object)
    return series


def _from_numbers(array: NDArray[Any], is_missing: Mask | None = None) -> Value:
    """An array of floats or integers as doubles, or as LongIntegers if doubles would lose digits.

    `is_missing` marks the missing values among integers, which have no NaN.
    """
    if array.dtype.kind == "f":
        if array.dtype in (np.float16, np.float32):
            return array  # kept, so that `as_decimals` can recover 0.2 from 0.200000003
        return np.asarray(array, dtype=np.float64)

    doubles = array.astype(np.float64)
    remainder = None
    if array.itemsize == 8 and max(int(array.max(initial=0)), -int(array.min(initial=0))) > EXACT_LIMIT:
        # The high and the low 32 bits are each exact as a double, and so is what rounding lost.
        low = array % 2**32
        high = array - low
        remainder = high.astype(float) - doubles + low.astype(float)
    if is_missing is not None:
        doubles[is_missing] = np.nan
    return doubles if remainder is None else LongIntegers(doubles, remainder)


def _matrix(columns: Sequence[object], column_names: tuple[str, ...], name: str) -> Columns:
    """Numeric columns side by side: shape (n, len(columns))."""
    if not columns:
        raise GlmrError(f"{name} has no columns.")
    vectors = [
        as_numbers(_convert(column, name), f"Column {column_name} of {name}")
        for column, column_name in zip(columns, column_names, strict=True)
    ]
    return Columns(np.array(vectors).T, column_names)


def _from_series(column: Any, name: str) -> Value:
    """Convert a Series by its dtype."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return _from_numbers(column.values)
    if isinstance(dtype, pd.CategoricalDtype):
        return _convert(column.array, name)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):  # Arrow's categorical
        return _from_series(column.array.__arrow_array__().to_pandas(), name)
    if isinstance(dtype, pd.SparseDtype):
        return _from_series(column.sparse.to_dense(), name)
    if isinstance(dtype, pd.PeriodDtype):
        return Dates(days_of(column.dt.to_timestamp().to_numpy()), period=column.array.freqstr)
    if dtype.kind == "b":
        return Logical(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtype.kind in "fiu":  # nullable numbers, such as Int64
        filler = np.nan if dtype.kind == "f" else 0
        filled = column.to_numpy(dtype=dtype.numpy_dtype, na_value=filler)
        return _from_numbers(filled, column.isna().to_numpy())
    if dtype.kind == "M":
        return _from_dates(column, name)
    if dtype.kind == "m":  # a duration becomes a number of days
        return days_of(pd.to_timedelta(column.to_numpy()).to_numpy())
    if isinstance(dtype, pd.StringDtype):
        return _from_text(column)
    return _from_objects(column.astype(object), name)


def _from_dates(column: Any, name: str) -> Dates:
    """A Series of dates or times as days since 1970. Times from several zones are put in UTC."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return Dates(days_of(column.to_numpy()))
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Dates(days_of(column.dt.tz_convert(None).to_numpy()), column.dtype.tz)

    column = column.astype(object)
    zones = {}
    for item in column.dropna():
        zone = getattr(item, "tzinfo", None)
        zones[str(zone)] = zone
    if len(zones) > 1 and "None" in zones:
        raise GlmrError(f"{name} holds times with a time zone and times without. Give them all one.")
    try:
        days = days_of(pd.to_datetime(column, utc=True).dt.tz_convert(None).to_numpy())
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts to nanoseconds, which end in 2262
        days = days_of(np.array([pd.Timestamp(item).asm8.astype("M8[us]") for item in column]))
    if len(zones) > 1:
        return Dates(days, datetime.timezone.utc)
    return Dates(days, next(iter(zones.values()), None))


def _from_objects(column: Any, name: str) -> Value:
    """Convert a Series of Python objects by what its values are. A mixture of kinds becomes text."""
    is_missing = column.isna().to_numpy()
    present = column.to_numpy()[~is_missing]
    kind = types.infer_dtype(present)
    if kind in ("date", "datetime", "datetime64"):
        return _from_dates(column, name)
    if kind in ("timedelta", "timedelta64"):
        return _from_series(pd.to_timedelta(column), name)
    if kind in ("string", "interval", "time", "period"):
        return _from_text(column)
    if kind == "boolean" or kind in _NUMERIC_KINDS or all(map(_is_number, present)):
        doubles = np.full(len(column), np.nan)
        doubles[~is_missing] = present.astype(np.float64)
        if (np.abs(doubles) >= EXACT_LIMIT).any() and any(map(_is_integer, present)):
            pairs = zip(column, doubles, strict=True)
            return LongIntegers.of([int(item) if _is_integer(item) else double for item, double in pairs])
        return Logical(doubles) if kind == "boolean" else doubles
    if not is_missing.any() and all(isinstance(item, np.ndarray) and item.ndim == 1 for item in present):
        return _convert(np.stack(list(present)), name)  # a matrix, with one of its rows in each cell
    for item in present:
        if not (isinstance(item, str | datetime.date) or _is_number(item)):
            raise GlmrError(
                f"{name} holds {describe(item)}; a variable needs numbers, logicals, dates or text."
            )
    return _from_text(column.where(is_missing, column.map(_label)))


def _is_number(item: object) -> bool:
    return isinstance(item, numbers.Real | Decimal | np.bool_)


def _is_integer(item: object) -> bool:
    return isinstance(item, numbers.Integral) or (isinstance(item, Decimal) and item == item.to_integral())


def _from_text(column: Any) -> Factor:
    codes, distinct = pd.factorize(column)
    return labelled(codes, level_labels(distinct), text=True)


def _label(item: object) -> str:
    """One value as R would print it."""
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float | np.floating):
        return number_text(float(item))
    if isinstance(item, datetime.datetime):
        return str(item).removesuffix(" 00:00:00")
    return str(item)


def index_to_list(labels: pd.Index) -> list[Any]:
    """The same as `labels.tolist()`, but quicker for pandas 3's text, which Arrow stores."""
    dtype = labels.dtype
    if isinstance(dtype, pd.StringDtype) and dtype.storage == "pyarrow":
        text: Any = labels.array
        items = list(text.__arrow_array__().to_pylist())
        if None not in items:
            return items
    return labels.tolist()


def level_labels(levels: pd.Index) -> list[str]:
    """The categories as R would print them: True as "TRUE", and 2.0 as "2"."""
    if isinstance(levels.dtype, pd.StringDtype):
        return index_to_list(levels)
    items = levels.tolist()
    if levels.dtype.kind in "iu":  # round numbers print as 1e+05, as they do in factor(x)
        return [str(item) if item % 10_000 else number_text(item) for item in items]
    if levels.dtype.kind == "f":
        decimals = as_decimals(as_value(levels, "A category"))
        items = as_numbers(decimals, "A category").tolist()
    return [item if type(item) is str else _label(item) for item in items]


def foreign_to_series(thing: Any, name: str) -> Any:
    """A copy, as a pandas Series, of a column from Arrow, polars or another library."""
    import narwhals as nw

    if hasattr(thing, "to_pandas") and type(thing).__module__.startswith("pyarrow"):
        return pd.Series(thing.to_pandas(integer_object_nulls=True), copy=True)
    series = nw.from_native(thing, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        is_sequence = isinstance(thing, Sequence) and not isinstance(thing, bytes)
        if hasattr(thing, "__array__") or is_sequence:
            return pd.Series(np.array(thing))
        raise GlmrError(f"{name} must be a column, an array, a list or a number; it is {describe(thing)}.")

    if isinstance(series.dtype, nw.Enum):
        return pd.Series(pd.Categorical(series.to_list(), categories=list(series.dtype.categories)))
    if series.dtype in (nw.Int64, nw.UInt64) and series.null_count():
        # to_numpy() would turn these into floats, and so round the long ones.
        integers = series.fill_null(0).to_numpy()
        return pd.Series(pd.arrays.IntegerArray(integers, series.is_null().to_numpy(), copy=True))
    if series.dtype in (nw.Int64, nw.UInt64, nw.Float32, nw.Date):
        return pd.Series(series.to_numpy(), copy=True)
    if series.dtype.is_numeric() and series.dtype not in (nw.Decimal, nw.Int128):
        return pd.Series(series.cast(nw.Float64).to_numpy(), copy=True)
    if isinstance(series.dtype, nw.Datetime):
        zone = series.dtype.time_zone
        if zone is None:
            return pd.Series(series.to_numpy(), copy=True)
        in_utc = pd.DatetimeIndex(series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
        return pd.Series(in_utc.tz_localize("UTC").tz_convert(zone))
    return pd.Series(series.to_list(), dtype=object)
