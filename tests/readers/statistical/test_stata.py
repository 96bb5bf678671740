"""Stata's oldest formats, which no current program writes. The files are built here, byte by byte."""

import io
import struct

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmr import read_table

# Formats 103 and later record their byte order.
FORMS = [(102, "<"), (103, "<"), (103, ">"), (104, "<"), (104, ">"), (105, "<"), (105, ">")]
EXPECTED = pd.DataFrame(
    {
        "dose": pd.Categorical(["high", "low", None], ["low", "high"]),
        "count": [-70_000, 2_147_483_646, np.nan],
        "single": [0.5, -2, np.nan],
        "double": [0.1, 1e300, np.nan],
    },
    index=pd.RangeIndex(1, 4),
)


def padded(texts, width):
    return b"".join(text.encode().ljust(width, b"\0") for text in texts)


def old_file(version, order):
    """The bytes of EXPECTED as an int with value labels, a long, a float and a double."""
    if version == 102:
        header = struct.pack("<4BHH", version, 0, 1, 0, 4, 3)
    else:
        header = struct.pack(f"{order}4BHI", version, {">": 1, "<": 2}[order], 1, 0, 4, 3)
    row = struct.Struct(f"{order}hifd")
    is_dated = version >= 105
    sections = [
        header,
        padded(["A trial"], 32),
        padded(["1 Jan 1996 12:00"], 18) if is_dated else b"",
        b"ilfd",
        padded(EXPECTED.columns, 9),
        bytes(10),  # the sort order
        padded(["%9.0g"] * 4, 12 if is_dated else 7),
        padded(["doses", "", "", ""], 9),
        padded(["A description"] * 4, 32),
        bytes(3) if is_dated else b"",  # the end of the notes
        row.pack(2, -70_000, 0.5, 0.1),
        row.pack(1, 2_147_483_646, -2, 1e300),
        row.pack(32_767, 2_147_483_647, 2.0**127, 2.0**333),  # the missing values
        struct.pack(f"{order}H10s2h", 2, b"doses", 1, 2),
        padded(["low", "high"], 8),
    ]
    return b"".join(sections)


@pytest.mark.parametrize(("version", "order"), FORMS)
def test_numbers_labels_and_missing_values(version, order):
    assert_frame_equal(read_table(io.BytesIO(old_file(version, order))), EXPECTED, check_exact=True)


@pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 does not read all these formats")
@pytest.mark.parametrize(("version", "order"), FORMS)
def test_pandas_agrees_that_the_files_hold_that_table(version, order):
    frame = pd.read_stata(io.BytesIO(old_file(version, order)), order_categoricals=False)
    frame = frame.astype({"single": float}).set_axis(EXPECTED.index)
    assert_frame_equal(frame, EXPECTED, check_exact=True)
