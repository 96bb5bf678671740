"""Read a whole table from a file or a URL."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any

import pandas as pd

from glmr.capacity import check_bytes
from glmr.errors import GlmrError, describe
from glmr.readers.excel.sheet import open_sheet
from glmr.readers.failures import TOO_LARGE, within_memory
from glmr.readers.options import OPTION_NAMES, Options, check_options
from glmr.readers.sources import Source, find_source, local_path
from glmr.readers.stored import read_stored
from glmr.readers.text.table import TextTable

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # without leading zeros, and within 64 bits


def read_table(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    sep: str | None = None,
    dec: str | None = None,
    header: bool | None = None,
    col_names: Sequence[str] | None = None,
    encoding: str | None = None,
    skip: int | None = None,
    na_strings: str | Sequence[str] | None = None,
    row_names: str | int | None = None,
    sheet: str | int | None = None,
    nrows: int | None = None,
    col_classes: Mapping[str, str] | None = None,
    quote: str = '"',
    fill: bool = False,
    comment_char: str | None = None,
    name: str | None = None,
    **unknown: object,
) -> pd.DataFrame:
    """Read a table from a text, Excel, R, Stata, SPSS, SAS, Parquet or Arrow file. R counterpart: `read.table`.

    What is not given is worked out from the file. Where the file leaves a doubt, an error or a warning
    quotes the line and names the argument that settles it.

    Parameters
    ----------
    path : a file, a folder of Parquet files, an open file or an http(s) URL.
    sep : the separator; "" for any whitespace.
    dec : the decimal mark, "." or ",". The other one may group thousands.
    header : whether the table has a line of names. Without one, the columns are V1, V2, ...
    col_names : names to use in place of the file's.
    encoding : for a file that is neither Unicode nor Western Windows text, such as "cp1250".
    skip : the number of lines above the table. It switches off the search for a title.
    na_strings : what means missing, besides a blank. It replaces the usual spellings in text columns, and
        adds to them in numeric ones.
    row_names : the column of row labels, by name or position from 1; False for none.
    sheet : the sheet of a workbook, by name or position from 1.
    nrows : the most rows to read. It switches off the search for notes and totals.
    col_classes : "character" or "numeric" by column name, such as {"zip": "character"}.
    quote : the quotation mark; "" for none.
    fill : pad short rows with missing values, and keep empty ones.
    comment_char : what starts a comment, such as "#"; "" for none.
    name : the object to read from an R or SAS transport file that holds several.

    >>> import io
    >>> read_table(io.StringIO("Trial 7\\ndose;dead\\n0,5;2\\n1,5;8\\n"))
       dose  dead
    1   0.5     2
    2   1.5     8
    """
    arguments = dict(locals())  # At this point it holds only the parameters.
    options = check_options({option: arguments[option] for option in OPTION_NAMES} | unknown)
    with within_memory("the file"):
        source = find_source(path)
    with within_memory(source.name):
        frame = _read(source, options)
        return frame.set_axis(_row_index(frame.index, options, source.name))


def _read(source: Source, options: Options) -> pd.DataFrame:
    """The table, with the index that its format gives it."""
    file_format = source.format()
    if file_format == "text" and options.nrows is None:  # The text and its values are held together.
        check_bytes(2.0 * source.stored_size, f"Reading {source.name}", TOO_LARGE)
    if file_format in ("text", "Excel"):
        return open_text(source, options).read()
    return read_stored(source, options)


def read_local(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """`read_table` for a file on this machine. A URL is refused."""
    return read_table(local_path(path), **options)


def open_text(source: Source, options: Options) -> TextTable:
    """The table in a text file or a workbook, with its columns known and its rows not yet read."""
    if source.format() == "Excel":
        return open_sheet(source, options)
    options.refuse(["sheet", "name"], f"{source.name}, which is a text file")
    return TextTable(source, options)


def _row_index(index: pd.Index[Any], options: Options, file: str) -> pd.Index[Any]:
    """The row labels, as integers if all are spelt so. Rows without labels are numbered from 1."""
    if any(index.names):
        return index
    if index.inferred_type == "string" and all(_INTEGER.fullmatch(str(label)) for label in index):
        index = index.astype("int64")
    numbered = pd.RangeIndex(1, len(index) + 1)
    if index.equals(numbered):
        return numbered
    if not options.row_names and index.equals(numbered - 1):  # pandas' own numbering, from 0, is no label.
        return numbered
    if options.row_names and index.has_duplicates:
        repeated = index[index.duplicated()][0]
        raise GlmrError(
            f"Row labels must differ, but {describe(repeated)} occurs more than once in {file}. "
            "Choose another column for row_names, or pass row_names=False."
        )
    return index
