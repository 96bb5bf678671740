"""The files of SPSS and SAS. pyreadstat gives their stored values, and converts none of them.

pandas' readers would sort SPSS's levels by their labels, and read a zero in a transport file as 5e-79.
"""

from __future__ import annotations

import codecs
import io
import re
from typing import Any

import pandas as pd

from glmr.errors import GlmrError, warn
from glmr.readers.failures import check_size
from glmr.readers.options import Options
from glmr.readers.statistical.dates import from_sas, from_spss
from glmr.readers.stored_columns import choose_table, labelled_column, text_column

_READERS = {"SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_RECORD_SIZE = 80  # of a transport file
# A data set of a transport file starts with two header records, and then its name.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB.{136}SAS {5}(.{8,32}?)SASDATA", re.DOTALL)


def read_spss_sas(content: bytes, file_format: str, options: Options, file: str) -> pd.DataFrame:
    """The table, with value labels as factors and with dates. `file_format` is a key of `_READERS`."""
    if file_format == "SAS transport":
        content = _one_member(content, options.name, file)
    _, metadata = _pyreadstat(content, file_format, options.encoding, file, metadataonly=True)
    if metadata.number_rows:
        check_size(metadata.number_rows * metadata.number_columns, file)
    else:  # A transport file does not give its number of rows, but is not compressed either.
        check_size(len(content) // 8, file)

    frame, metadata = _pyreadstat(
        content, file_format, options.encoding, file, disable_datetime_conversion=True
    )
    with_dates = from_spss if file_format == "SPSS" else from_sas
    columns = {}
    for name in frame:
        if metadata.readstat_variable_types[name] == "string":
            # These programs have no missing text but the empty one.
            values = text_column([text if isinstance(text, str) and text else None for text in frame[name]])
        else:
            values = frame[name].astype(float)
        values = labelled_column(values, metadata.variable_value_labels.get(name, {}), name)
        display_format = metadata.original_variable_types.get(name) or ""
        columns[name] = with_dates(values, display_format, name)
    return pd.DataFrame(columns)


def _pyreadstat(
    content: bytes, file_format: str, encoding: str | None, file: str, **arguments: bool
) -> tuple[Any, Any]:
    """pyreadstat's frame and its description of the file."""
    import pyreadstat

    if encoding:  # by the name that iconv has for it
        encoding = codecs.lookup(encoding).name.replace("_", "-").replace("mac-roman", "macintosh")
    read = getattr(pyreadstat, _READERS[file_format])
    try:
        frame, metadata = read(io.BytesIO(content), encoding=encoding, **arguments)
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if str(error) == "Unable to read from file":
            raise EOFError from None
        if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error)):
            raise
        tried = encoding or "the encoding that the file implies"
        raise GlmrError(
            f'The text of {file} cannot be read in {tried}. Pass encoding, such as "cp1252".'
        ) from None
    return frame, metadata


def _one_member(content: bytes, name: str | None, file: str) -> bytes:
    """A transport file with only the chosen data set. pyreadstat would read the next one's header as rows."""
    end_of_records = len(content) - len(content) % _RECORD_SIZE
    surplus = content[end_of_records:]
    # A line end may have been added in transit. Zero bytes could be data.
    if surplus.strip(b"\r\n\x1a"):
        warn(f"{file} ends in the middle of a record, so rows may be missing. Check that it is whole.")
    else:
        content = content[:end_of_records]
    members = list(_MEMBER.finditer(content))
    if not members:
        return content
    names = [member[1].decode("latin-1").strip() for member in members]
    bounds = [member.start() for member in members] + [len(content)]
    index = names.index(choose_table(names, name, file))
    library_header = content[: bounds[0]]
    return library_header + content[bounds[index] : bounds[index + 1]]
