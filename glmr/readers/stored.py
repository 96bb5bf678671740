"""The files of R, Stata, SPSS, SAS, Parquet and Arrow, which store their columns' types."""

from __future__ import annotations

import io

import pandas as pd

from glmr.readers.failures import reading_as
from glmr.readers.options import OPTION_NAMES, Options, label_column
from glmr.readers.parquet.tables import read_arrow, read_parquet
from glmr.readers.r.tables import read_r
from glmr.readers.sources import Source
from glmr.readers.statistical.spss_sas import read_spss_sas
from glmr.readers.statistical.stata import read_stata

_ARGUMENTS = {"name": ("R", "SAS transport"), "encoding": ("R", "SAS transport", "SAS", "SPSS", "Stata")}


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
        return read_parquet(source.folder or io.BytesIO(source.read()), source.name)
    if kind == "Arrow":
        return read_arrow(source.read(), source.name)
    if kind == "R":
        return read_r(source.read(), options, source.name)
    if kind == "Stata":
        return read_stata(source.read(), options.encoding, source.name)
    return read_spss_sas(source.read(), kind, options, source.name)
