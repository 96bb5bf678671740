"""From the columns, arrays and lists that people hold to formula values."""

from __future__ import annotations

import datetime
import numbers
import os
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api import types

from glmr.arrays import Mask
from glmr.display.numbered import counts_from, numbered
from glmr.errors import GlmrError, describe, listing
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
from glmr.formulas.variables.alignment import aligned as aligned
from glmr.readers import from_arrow, read_local

_NUMERIC_KINDS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
_SEQUENCES = (np.ndarray, list, tuple, range, pd.Index, pd.api.extensions.ExtensionArray)


def as_value(thing: object, name: str) -> Value:
    """Convert a column, array, list or scalar. A float64 column is shared, not copied."""
    try:
        return _convert(thing, name)
    except GlmrError:
        raise
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise GlmrError(f"{name} cannot be read as numbers, logicals, dates or text: {error}") from None


def _convert(thing: Any, name: str) -> Value:
    if type(thing) is np.ndarray and thing.ndim == 1 and thing.dtype.kind in "fiu":
        return _numbers(thing)
    if isinstance(thing, pd.Categorical):
        return labelled(thing.codes, level_labels(thing.categories), bool(thing.ordered))
    if isinstance(thing, pd.Series):
        return _from_series(thing, name)
    if isinstance(thing, pd.DataFrame):
        return _matrix(
            [thing.iloc[:, j] for j in range(thing.shape[1])], tuple(map(str, thing.columns)), name
        )
    if isinstance(thing, str):
        return strings([thing])
    if isinstance(thing, np.ma.MaskedArray):
        thing = np.where(np.ma.getmaskarray(thing), np.array(None), thing.data.astype(object))
    if types.is_scalar(thing):
        thing = [thing]
    if isinstance(thing, list | tuple) and thing and isinstance(thing[0], list | tuple | np.ndarray):
        thing = np.array(thing)
    if isinstance(thing, np.ndarray) and thing.ndim != 1:
        if thing.ndim > 2:
            raise GlmrError(f"{name} has {thing.ndim} dimensions; a variable is a vector or a matrix.")
        if thing.ndim == 2 and thing.shape[1] != 1:
            return _matrix(list(np.asarray(thing).T), tuple(str(j + 1) for j in range(thing.shape[1])), name)
        thing = np.asarray(thing).ravel()
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "fiu":
        return _numbers(np.asarray(thing))
    return _from_series(
        _series(thing) if isinstance(thing, _SEQUENCES) else _foreign_series(thing, name), name
    )


def _series(items: Any) -> pd.Series[Any]:
    """A copy. Beside a missing value, pandas would round a list of long integers to floats."""
    series: pd.Series[Any] = pd.Series(items, copy=True)
    if isinstance(items, list | tuple) and series.dtype == float and series.abs().max() >= EXACT_LIMIT:
        return pd.Series(items, dtype=object)
    return series


def _numbers(array: NDArray[Any], blank: Mask | None = None) -> Value:
    if array.dtype.kind == "f":
        return array if array.dtype in (np.float16, np.float32) else np.asarray(array, dtype=np.float64)
    values = array.astype(np.float64)
    long = array.itemsize == 8 and max(int(array.max(initial=0)), -int(array.min(initial=0))) > EXACT_LIMIT
    if long:  # each half is exact as a double, and so is the difference
        low = array % 2**32
        rest = (array - low).astype(float) - values + low.astype(float)
    if blank is not None:
        values[blank] = np.nan
    return LongIntegers(values, rest) if long else values


def _matrix(columns: Sequence[object], names: tuple[str, ...], name: str) -> Columns:
    if not columns:
        raise GlmrError(f"{name} has no columns.")
    parts = [
        as_numbers(_convert(c, name), f"Column {n} of {name}") for c, n in zip(columns, names, strict=True)
    ]
    return Columns(np.array(parts).T, names)


def _from_series(column: Any, name: str) -> Value:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiu":
        return _numbers(column.values)
    if isinstance(dtype, pd.CategoricalDtype):
        return _convert(column.array, name)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return _from_series(column.array.__arrow_array__().to_pandas(), name)
    if isinstance(dtype, pd.SparseDtype):
        return _from_series(column.sparse.to_dense(), name)
    if isinstance(dtype, pd.PeriodDtype):
        return Dates(days_of(column.dt.to_timestamp().to_numpy()), period=column.array.freqstr)
    if dtype.kind == "b":
        return Logical(column.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtype.kind in "fiu":
        filled = column.to_numpy(dtype=dtype.numpy_dtype, na_value=np.nan if dtype.kind == "f" else 0)
        return _numbers(filled, column.isna().to_numpy())
    if dtype.kind == "M":
        return _dates(column, name)
    if dtype.kind == "m":
        return days_of(pd.to_timedelta(column.to_numpy()).to_numpy())
    return _text(column) if isinstance(dtype, pd.StringDtype) else _from_objects(column.astype(object), name)


def _dates(column: Any, name: str) -> Dates:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return Dates(days_of(column.to_numpy()))
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return Dates(days_of(column.dt.tz_convert(None).to_numpy()), column.dtype.tz)
    column = column.astype(object)
    zones = {str(zone): zone for zone in (getattr(item, "tzinfo", None) for item in column.dropna())}
    if len(zones) > 1 and "None" in zones:
        raise GlmrError(f"{name} holds times with a time zone and times without. Give them all one.")
    try:
        days = days_of(pd.to_datetime(column, utc=True).dt.tz_convert(None).to_numpy())
    except pd.errors.OutOfBoundsDatetime:  # pandas 2 converts to nanoseconds, which end in 2262
        days = days_of(np.array([pd.Timestamp(item).asm8.astype("M8[us]") for item in column]))
    return Dates(days, datetime.timezone.utc if len(zones) > 1 else next(iter(zones.values()), None))


def _from_objects(column: Any, name: str) -> Value:
    blank = column.isna().to_numpy()
    present = column.to_numpy()[~blank]
    kind = types.infer_dtype(present)
    if kind in ("date", "datetime", "datetime64"):
        return _dates(column, name)
    if kind in ("timedelta", "timedelta64"):
        return _from_series(pd.to_timedelta(column), name)
    if kind in ("string", "interval", "time", "period"):
        return _text(column)
    if kind == "boolean" or kind in _NUMERIC_KINDS or all(map(_is_number, present)):
        values = np.full(len(column), np.nan)
        values[~blank] = present.astype(np.float64)
        if (np.abs(values) >= EXACT_LIMIT).any() and any(map(_is_whole, present)):
            return LongIntegers.of(
                [int(x) if _is_whole(x) else y for x, y in zip(column, values, strict=True)]
            )
        return Logical(values) if kind == "boolean" else values
    if not blank.any() and all(isinstance(item, np.ndarray) and item.ndim == 1 for item in present):
        return _convert(np.stack(list(present)), name)  # a matrix, held a row to a cell
    for item in present:
        if not (isinstance(item, str | datetime.date) or _is_number(item)):
            raise GlmrError(
                f"{name} holds {describe(item)}; a variable needs numbers, logicals, dates or text."
            )
    return _text(column.where(blank, column.map(_label)))


def _is_number(item: object) -> bool:
    return isinstance(item, numbers.Real | Decimal | np.bool_)


def _is_whole(item: object) -> bool:
    return isinstance(item, numbers.Integral) or (isinstance(item, Decimal) and item == item.to_integral())


def _text(column: Any) -> Factor:
    codes, distinct = pd.factorize(column)
    return labelled(codes, level_labels(distinct), text=True)


def _label(item: object) -> str:
    if isinstance(item, bool | np.bool_):
        return "TRUE" if item else "FALSE"
    if isinstance(item, float | np.floating):
        return number_text(float(item))
    return str(item).removesuffix(" 00:00:00") if isinstance(item, datetime.datetime) else str(item)


def listed(labels: pd.Index) -> list[Any]:
    """As `tolist`, which takes a slow way round for the text of pandas 3."""
    if isinstance(dtype := labels.dtype, pd.StringDtype) and dtype.storage == "pyarrow":
        text: Any = labels.array
        if None not in (items := list(text.__arrow_array__().to_pylist())):
            return items
    return labels.tolist()


def level_labels(levels: pd.Index) -> list[str]:
    """Categories as R would print them."""
    if isinstance(levels.dtype, pd.StringDtype):
        return listed(levels)
    items = levels.tolist()
    if levels.dtype.kind in "iu":  # round numbers print as 1e+05, as they do in factor(x)
        return [str(i) if i % 10_000 else number_text(i) for i in items]
    if levels.dtype.kind == "f":
        items = as_numbers(as_decimals(as_value(levels, "A category")), "A category").tolist()
    return [item if type(item) is str else _label(item) for item in items]


def _foreign_series(thing: Any, name: str) -> Any:
    import narwhals as nw

    if hasattr(thing, "to_pandas") and type(thing).__module__.startswith("pyarrow"):
        return pd.Series(thing.to_pandas(integer_object_nulls=True), copy=True)
    series = nw.from_native(thing, series_only=True, pass_through=True)
    if not isinstance(series, nw.Series):
        if hasattr(thing, "__array__") or isinstance(thing, Sequence) and not isinstance(thing, bytes):  # noqa: RUF021
            return pd.Series(np.array(thing))
        raise GlmrError(f"{name} must be a column, an array, a list or a number; it is {describe(thing)}.")
    if isinstance(series.dtype, nw.Enum):
        return pd.Series(pd.Categorical(series.to_list(), categories=list(series.dtype.categories)))
    if series.dtype in (nw.Int64, nw.UInt64) and series.null_count():
        return pd.Series(
            pd.arrays.IntegerArray(series.fill_null(0).to_numpy(), series.is_null().to_numpy(), copy=True)
        )
    if series.dtype in (nw.Int64, nw.UInt64, nw.Float32, nw.Date):
        return pd.Series(series.to_numpy(), copy=True)
    if series.dtype.is_numeric() and series.dtype not in (nw.Decimal, nw.Int128):
        return pd.Series(series.cast(nw.Float64).to_numpy(), copy=True)
    if isinstance(series.dtype, nw.Datetime):
        if (zone := series.dtype.time_zone) is None:
            return pd.Series(series.to_numpy(), copy=True)
        in_utc = pd.DatetimeIndex(series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy())
        return pd.Series(in_utc.tz_localize("UTC").tz_convert(zone))
    return pd.Series(series.to_list(), dtype=object)


def is_frame(thing: object) -> bool:
    return isinstance(thing, pd.DataFrame | Mapping) or (
        hasattr(thing, "columns") and hasattr(thing, "schema")
    )


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas frame from whatever table was given. Tables without row labels get 1 to n, as in R."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        return _frame_from_columns(data, argument)
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "num_columns"):
        return _with_marked_numbers(from_arrow(data))  # narwhals would drop the metadata
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise GlmrError(
            f"{argument} is a lazy frame. Collect or compute it first, or fit it in chunks with bigglm."
        )
    if not isinstance(frame, nw.DataFrame):
        hint = " For one row of a frame, use d.iloc[[i]]." if isinstance(data, pd.Series) else ""
        raise GlmrError(f"{argument} must be a data frame or a dict of columns; got {describe(data)}.{hint}")
    if len(set(frame.columns)) < len(frame.columns):
        raise GlmrError(f"{argument} has columns with the same name. Rename them.")
    columns = {name: _foreign_series(frame[name].to_native(), name) for name in frame.columns}
    return pd.DataFrame(columns, copy=False).set_axis(numbered(len(frame)))


def frame_or_file(data: object, argument: str = "data") -> pd.DataFrame:
    """As `as_frame`, but a path is read."""
    if not isinstance(data, str | os.PathLike):
        return as_frame(data, argument)
    return _with_marked_numbers(read_local(data))


def _with_marked_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    unlabelled = counts_from(1, frame.index) and not frame.index.name
    return frame.set_axis(numbered(len(frame))) if unlabelled else frame


def _frame_from_columns(data: Mapping[Any, Any], argument: str) -> pd.DataFrame:
    columns, lengths, index = {}, {}, None
    for name, column in data.items():
        if types.is_scalar(column):
            columns[name] = column
            continue
        if isinstance(column, pd.Series):
            index = column.index if index is None else index
            column = aligned(column, index, str(name))
        elif type(column) is np.ndarray and column.ndim == 2:
            column = column[:, 0] if column.shape[1] == 1 else list(column.copy())
        elif isinstance(column, pd.DataFrame):
            raise GlmrError(f"Column {name} of {argument} is a frame. For a matrix, pass its .to_numpy().")
        elif not isinstance(column, _SEQUENCES):
            column = _foreign_series(column, str(name))
        try:
            columns[name] = _series(column).reset_index(drop=True)
        except (TypeError, ValueError):
            raise GlmrError(f"Column {name} of {argument} must be a vector or a matrix.") from None
        lengths[name] = len(column)
    if len(set(lengths.values())) > 1:
        sizes = listing((f"{name} has {size}" for name, size in lengths.items()), 12)
        raise GlmrError(f"The columns of {argument} differ in length: {sizes}.")
    n_rows = next(iter(lengths.values()), 1 if columns else 0)
    frame = pd.DataFrame(columns, index=pd.RangeIndex(n_rows))
    return frame.set_axis(numbered(n_rows) if index is None else index)


def snapshot(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that later changes to `frame` cannot reach. Copy-on-write makes that free for a large one."""
    copy_on_write = int(pd.__version__.split(".")[0]) >= 3 or pd.get_option("mode.copy_on_write") is True
    return frame.copy(deep=not copy_on_write or frame.shape[0] * frame.shape[1] < 1_000_000)
