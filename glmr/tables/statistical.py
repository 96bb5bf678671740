"""The files of R, Stata, SPSS, SAS, Parquet and Arrow, which store their columns' types."""

from __future__ import annotations

import io
import re
from contextlib import suppress

import pandas as pd

from glmr.errors import warn
from glmr.tables.options import OPTION_NAMES, Options, label_column
from glmr.tables.parquet import from_arrow, read_parquet
from glmr.tables.r_data import read_r
from glmr.tables.sources import Source, reading_as
from glmr.tables.typed import choose_table, labelled_column, plain_column

_ARGUMENTS = {"name": ("R", "SAS transport"), "encoding": ("R", "SAS transport", "SAS", "SPSS")}
_READERS = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport", "Stata": "read_dta"}
# A data set of a transport file starts with two header lines of 80 bytes, and then its name.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB.{136}SAS {5}(.{8,32}?)SASDATA", re.DOTALL)


def read_stored(source: Source, options: Options) -> pd.DataFrame:
    kind, file = source.format(), source.name
    unused = [name for name in OPTION_NAMES if name != "row_names" and kind not in _ARGUMENTS.get(name, ())]
    options.refuse(unused, f"{file}, which holds {kind} data")
    with reading_as(kind, file):
        frame = _read(source, kind, options)
    if options.row_names is None:
        return frame
    # A named index gives way to the labels that are asked for, and becomes a column.
    if named := [name for name in frame.index.names if name and name not in frame]:
        frame = frame.reset_index(named)[[*frame.columns, *named]]
    if not options.row_names:
        return frame.reset_index(drop=True)
    names = list(frame.columns)
    return frame.set_index(names[label_column(options.row_names, names, file)]).rename_axis(None)


def _read(source: Source, kind: str, options: Options) -> pd.DataFrame:
    if kind == "Parquet":
        return read_parquet(source.folder or io.BytesIO(source.read()))
    if kind == "Arrow":
        import pyarrow

        return from_arrow(pyarrow.ipc.open_file(source.read()).read_all())
    if kind == "R":
        return read_r(source.read(), options, source.name)
    # pandas 2 lacks Stata's format 110, which R's write.dta writes.
    if kind == "Stata" and not (source.read(1)[0] == 110 and pd.__version__.startswith("2.")):
        return _read_stata(source.read())
    # pandas sorts SPSS's levels by their labels, and reads a zero in a transport file as 5e-79.
    import pyreadstat

    content = source.read()
    if kind == "SAS transport" and (members := list(_MEMBER.finditer(content))):
        names, starts = [m[1].decode().strip() for m in members], [*(m.start() for m in members), None]
        place = names.index(choose_table(names, options.name, source.name))
        content = content[: starts[0]] + content[starts[place] : starts[place + 1]]
    read = getattr(pyreadstat, _READERS[kind])
    frame, about = read(io.BytesIO(content), dates_as_pandas_datetime=True, encoding=options.encoding)
    return _with_factors(frame.infer_objects(), about.variable_value_labels)


def _read_stata(content: bytes) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        label_sets = reader.value_labels()
    frame, labels = pd.read_stata(io.BytesIO(content), convert_categoricals=False), {}
    # pandas does not say which set of labels a column has, and leaves out the levels that no row has.
    for name, texts in _stata_factors(content, list(frame.columns) if label_sets else []).items():
        pairs = set(zip(frame[name].dropna(), texts.dropna(), strict=True))
        sets = filter(None, (label_sets.get(name), *label_sets.values()))
        labels[name] = next((s for s in sets if all(s.get(code, code) == text for code, text in pairs)), {})
    return _with_factors(frame, labels)


def _stata_factors(content: bytes, names: list[str]) -> dict[str, pd.Series[str]]:
    """The columns that have labels. pandas refuses a set that repeats one, so such a column is sought out."""
    with suppress(ValueError):
        frame = pd.read_stata(io.BytesIO(content), columns=names) if names else pd.DataFrame()
        return {name: frame[name] for name in names if frame[name].dtype == "category"}
    if half := len(names) // 2:
        return _stata_factors(content, names[:half]) | _stata_factors(content, names[half:])
    warn(f"Column {names[0]!r} keeps its codes, since two have the same label. Write factor() in a formula.")
    return {}


def _with_factors(frame: pd.DataFrame, labels: dict[str, dict[float, str]]) -> pd.DataFrame:
    # These programs have no missing text but the empty one.
    columns = {str(name): plain_column(values.mask(values.eq(""))) for name, values in frame.items()}
    factors = {name: labelled_column(columns[name], labels[name], name) for name in labels}
    return pd.DataFrame(columns | factors)
