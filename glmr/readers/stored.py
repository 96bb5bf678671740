"""The files of R, Stata, SPSS, SAS, Parquet and Arrow, which store their columns' types."""

from __future__ import annotations

import pandas as pd

from glmr.readers.failures import reading_as
from glmr.readers.options import OPTION_NAMES, Options, label_column
from glmr.readers.parquet.tables import read_arrow, read_parquet, read_parquet_folder
from glmr.readers.r.tables import read_r
from glmr.readers.sources import Source
from glmr.readers.statistical.spss_sas import read_spss_sas
from glmr.readers.statistical.stata import read_stata

# Besides row_names, the arguments of read_table that apply, each with its formats.
_FORMATS_BY_ARGUMENT = {
    "name": ("R", "SAS transport"),
    "encoding": ("R", "SAS transport", "SAS", "SPSS", "Stata"),
}


def read_stored(source: Source, options: Options) -> pd.DataFrame:
    """The whole table in a file of one of these formats."""
    file_format = source.format()
    applicable = [name for name, formats in _FORMATS_BY_ARGUMENT.items() if file_format in formats]
    inapplicable = set(OPTION_NAMES) - {"row_names", *applicable}
    options.refuse(inapplicable, f"{source.name}, which holds {file_format} data")
    with reading_as(file_format, source.name):
        frame = _read(source, file_format, options)
    if options.row_names is None:
        return frame
    return _with_row_names(frame, options.row_names, source.name)


def _read(source: Source, file_format: str, options: Options) -> pd.DataFrame:
    if source.folder:
        return read_parquet_folder(source.folder)
    content = source.read()
    if file_format == "Parquet":
        return read_parquet(content, source.name)
    if file_format == "Arrow":
        return read_arrow(content, source.name)
    if file_format == "R":
        return read_r(content, options, source.name)
    if file_format == "Stata":
        return read_stata(content, options.encoding, source.name)
    return read_spss_sas(content, file_format, options, source.name)


def _with_row_names(frame: pd.DataFrame, row_names: str | int, file: str) -> pd.DataFrame:
    """The frame labelled by the column that `row_names` picks, or by none if it is False."""
    # A named index gives way to the labels that are asked for, and becomes a column.
    index_names = [name for name in frame.index.names if name and name not in frame]
    if index_names:
        frame = frame.reset_index(index_names)[[*frame.columns, *index_names]]
    if not row_names:
        return frame.reset_index(drop=True)
    names = list(frame.columns)
    label_name = names[label_column(row_names, names, file)]
    return frame.set_index(label_name).rename_axis(None)
