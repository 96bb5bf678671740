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


def read_spss_sas(content: bytes, kind: str, options: Options, file: str) -> pd.DataFrame:
    """The table, with value labels as factors and with dates. `kind` is a key of `_READERS`."""
    if kind == "SAS transport":
        content = _one_member(content, options.name, file)
    _, about = _stored(content, kind, options.encoding, file, metadataonly=True)
    # A transport file does not give its number of rows, but is not compressed either.
    check_size((about.number_rows or 0) * about.number_columns or len(content) // 8, file)
    frame, about = _stored(content, kind, options.encoding, file, disable_datetime_conversion=True)
    with_dates = from_spss if kind == "SPSS" else from_sas
    columns = {}
    for name in frame:
        if about.readstat_variable_types[name] == "string":
            # These programs have no missing text but the empty one.
            values = text_column([text if isinstance(text, str) and text else None for text in frame[name]])
        else:
            values = frame[name].astype(float)
        values = labelled_column(values, about.variable_value_labels.get(name, {}), name)
        columns[name] = with_dates(values, about.original_variable_types.get(name) or "", name)
    return pd.DataFrame(columns)


def _stored(content: bytes, kind: str, encoding: str | None, file: str, **arguments: bool) -> tuple[Any, Any]:
    """pyreadstat's frame and its description of the file."""
    import pyreadstat

    if encoding:  # by the name that iconv has for it
        encoding = codecs.lookup(encoding).name.replace("_", "-").replace("mac-roman", "macintosh")
    try:
        frame, about = getattr(pyreadstat, _READERS[kind])(
            io.BytesIO(content), encoding=encoding, **arguments
        )
    except (pyreadstat.ReadstatError, UnicodeError) as error:
        if str(error) == "Unable to read from file":
            raise EOFError from None
        if not isinstance(error, UnicodeError) and not re.search("encoding|character set", str(error)):
            raise
        tried = encoding or "the encoding that the file implies"
        raise GlmrError(
            f'The text of {file} cannot be read in {tried}. Pass encoding, such as "cp1252".'
        ) from None
    return frame, about


def _one_member(content: bytes, name: str | None, file: str) -> bytes:
    """A transport file with only the chosen data set. pyreadstat would read the next one's header as rows."""
    surplus = content[len(content) - len(content) % _RECORD_SIZE :]
    # A line end may have been added in transit. Zero bytes could be data.
    if surplus.strip(b"\r\n\x1a"):
        warn(f"{file} ends in the middle of a record, so rows may be missing. Check that it is whole.")
    else:
        content = content[: len(content) - len(surplus)]
    members = list(_MEMBER.finditer(content))
    if not members:
        return content
    names = [member[1].decode("latin-1").strip() for member in members]
    starts = [*(member.start() for member in members), len(content)]
    place = names.index(choose_table(names, name, file))
    return content[: starts[0]] + content[starts[place] : starts[place + 1]]
