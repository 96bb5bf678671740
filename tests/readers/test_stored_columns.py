"""Each type and display format of R, Stata, SPSS and SAS, against what R and haven read from the same file."""

import gzip
import io
import json
import lzma
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from glmr import GlmrError, GlmrWarning, capacity, coef, lm, read_table

FILES = Path(__file__).parents[1] / "reference" / "files"
READINGS = json.loads((FILES / "readings.json").read_text("utf-8"))
DAY = 86_400
SAS_EPOCH = -3653 * DAY  # 1 January 1960, in seconds since 1970
SPSS_EPOCH = -141_428 * DAY  # 14 October 1582
SAS_DAYS = SAS_EPOCH + DAY * np.array([-1, 0, np.nan, 2_936_549])
SAS_TIMES = SAS_EPOCH + np.array([-1, 1.9e9 + 0.5, np.nan, 253_717_833_600])
# Times that haven leaves as numbers or gets wrong, as files.R wrote them.
UNLIKE_HAVEN = {
    "f__td": SAS_DAYS,
    "f_tC": [DAY / 2, 912 * DAY - 1, 912 * DAY, 18_262 * DAY],
    "fYMDHMS19": SPSS_EPOCH + DAY * np.array([1, 160_000, np.nan, 3_074_323]),
    "fWORDDATE": SAS_DAYS,
    "fJULIAN": SAS_DAYS,
    "fDATEAMPM": SAS_TIMES,
    "fDTDATE9": SAS_TIMES,
    "fB8601DN": SAS_TIMES,
}


def assert_read_as(frame, reading):
    assert list(frame) == list(reading)
    for name, column in frame.items():
        expected = reading[name]
        if name in UNLIKE_HAVEN:
            expected = {"kind": "time", "values": UNLIKE_HAVEN[name]}
        if expected["kind"] == "time":
            assert column.dtype.kind == "M", name
            seconds = column.array.asi8 / 1e6
            found = np.where(column.isna(), np.nan, seconds)
            assert_allclose(found, np.array(expected["values"], float), rtol=1e-15, err_msg=name)
        elif expected["kind"] in ("number", "logical"):
            assert column.dtype.kind in ("if" if expected["kind"] == "number" else "b"), name
            numbers = [float(text.replace("NA", "nan")) for text in expected["values"]]
            assert_array_equal(column.to_numpy(float, na_value=np.nan), numbers, err_msg=name)
        else:
            assert [None if pd.isna(cell) else cell for cell in column] == expected["values"], name
            assert (column.dtype == "category") == ("levels" in expected), name
        if "levels" in expected:
            assert list(column.cat.categories) == expected["levels"], name
            assert column.cat.ordered == (expected["kind"] == "ordered"), name


@pytest.mark.parametrize("key", READINGS)
def test_columns_are_read_as_r_reads_them(key):
    file, _, name = key.partition(":")
    assert_read_as(read_table(FILES / file, name=name or None), READINGS[key])


@pytest.mark.parametrize("file", ["kinds_ascii.rds", "kinds_2.rds", "kinds_native.rds"])
def test_every_way_of_saving_gives_the_same_table(file):
    frame = read_table(FILES / file)
    assert_read_as(frame, READINGS["kinds.rds"])
    assert list(frame.index) == [4, 3, 2, 1]
    assert str(frame["local"].dt.tz) == "America/New_York"


def test_columns_within_columns_and_long_integers():
    nested = read_table(FILES / "shapes.rds", name="nested")
    assert nested.pop("id").tolist() == [2**53 + 1, pd.NA, -5]
    assert nested.to_dict("list") == {
        "small": [3, 2, 1],
        "inner.a": [3, 2, 1],
        "inner.b": ["x", "y", "z"],
        "m.1": [6, 5, 4],
        "m.2": [3, 2, 1],
        "half.1": [1, 2, 3],
        "half.b": [4, 5, 6],
    }


def test_tables_of_no_rows_and_of_two():
    assert read_table(FILES / "shapes.rds", name="empty").shape == (0, 5)
    assert read_table(FILES / "shapes.rds", name="two").to_dict() == {"a": {2: 2, 1: 1}}


def special(name, **options):
    return read_table(FILES / "special.rds", name=name, **options)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("short", "'x' of special.rds has 2 values, but the table has 3 rows"),
        ("no_level", "'x' has codes without a level"),
        ("unmarked", "Pass encoding"),
    ],
)
def test_a_faulty_column_is_named(name, message):
    with pytest.raises(GlmrError, match=message):
        special(name)


def test_unmarked_text_takes_an_encoding():
    assert special("unmarked", encoding="latin-1")["x"].tolist() == ["a", "b", "Zü"]


@pytest.mark.parametrize("name", ["list", "complex", "raw", "POSIXlt", "Period"])
def test_a_column_without_a_counterpart_is_left_out(name):
    with pytest.warns(GlmrWarning, match="'x' was left out"):
        assert special(name).to_dict("list") == {"a": [1, 2, 3]}


def test_odd_times_do_not_stop_the_reading():
    with pytest.warns(GlmrWarning, match="inf in row 2"):
        assert special("endless")["x"].isna().tolist() == [False, True, True]
    with pytest.warns(GlmrWarning, match="unknown time zone 'Nowhere'"):
        assert special("zone")["x"][1] == pd.Timestamp("1970-01-01 00:00:01Z")


@pytest.mark.parametrize(
    ("name", "coding"),
    [("sum", "sum"), ("helmert", "helmert"), ("SAS", "SAS"), ("poly", "poly"), ("named", "sum")],
)
def test_stored_contrasts_are_named(name, coding):
    with pytest.warns(GlmrWarning, match=f'contrasts={{"x": "contr.{coding}"}}'):
        special(name)


def test_a_stored_contrast_matrix_is_quoted_in_a_form_that_fits():
    with pytest.warns(GlmrWarning) as said:
        frame = special("own")
    matrix = [[1, 0], [0, 0], [0, 1]]
    assert f'contrasts={{"x": {matrix}}}' in str(said[0].message)
    assert_allclose(coef(lm("a ~ x", frame, contrasts={"x": matrix})), [2, -1, 1])


@pytest.mark.parametrize("name", ["default", "default_ordered"])
def test_default_contrasts_bring_no_warning(name):
    assert special(name)["x"].tolist() == ["1", "2", "3"]


@pytest.mark.parametrize("file", ["crowded.RData", "ascii.RData"])
def test_a_table_is_found_among_objects_of_every_type(file):
    assert_frame_equal(read_table(FILES / file), read_table(FILES / "trial.rds"))


def test_the_tables_before_an_unknown_object_are_read():
    content = gzip.decompress((FILES / "several.RData").read_bytes())
    start = content.index(b"counts") + len(b"counts")
    content = content[:start] + struct.pack(">i", 99) + content[start + 4 :]
    assert len(read_table(io.BytesIO(content), name="trial")) == 4
    with pytest.warns(GlmrWarning, match="The tables before it are trial"):
        read_table(io.BytesIO(content))
    with pytest.raises(GlmrError, match="type 99, which glmr cannot read"):
        read_table(io.BytesIO(content), name="grid")


def test_a_sequence_too_long_for_memory_is_not_expanded(monkeypatch):
    monkeypatch.setattr(capacity, "available_bytes", lambda: 1e9)
    with pytest.raises(GlmrError, match=r"Reading billion\.rds needs about 16\.0 GB"):
        read_table(FILES / "billion.rds")


@pytest.mark.parametrize("file", ["trial.dta", "trial.sav", "trial.sas7bdat", "trial.xpt"])
def test_size_is_checked_in_every_format(file, monkeypatch):
    monkeypatch.setattr(capacity, "_ALWAYS_ALLOWED", 0)
    monkeypatch.setattr(capacity, "available_bytes", lambda: 100)
    content = (FILES / file).read_bytes()
    with pytest.raises(GlmrError, match="of memory"):
        read_table(io.BytesIO(content))


def stata_file(frame, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, **options)
    return file.getvalue()


@pytest.mark.parametrize("byteorder", ["<", ">"])
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_storage_types_in_both_byte_orders(version, byteorder):
    written = pd.DataFrame(
        {
            "b": np.array([-127, 100, 0], "int8"),
            "i": np.array([-32767, 32740, 0], "int16"),
            "gap": pd.array([1, None, 3], "Int8"),
            "f": np.array([0.1, np.nan, -1e38], "float32"),
            "g": pd.Categorical(["z", "a", "z"], ["z", "a", "unused"]),
            "s": ["Genève", "", "Genève"],
        }
    )
    strl = {"convert_strl": ["s"]} if version >= 117 and byteorder == "<" else {}
    content = stata_file(written, version=version, byteorder=byteorder, **strl)
    expected = written.astype({"b": "int64", "i": "int64", "gap": float, "f": float})
    expected["s"] = ["Genève", np.nan, "Genève"]
    assert_frame_equal(read_table(io.BytesIO(content)).reset_index(drop=True), expected, check_exact=True)


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\x1a"])
@pytest.mark.parametrize("file", ["old.dta", "trial.dta", "trial.sav", "trial.xpt"])
def test_padding_after_the_end_is_ignored(file, ending):
    padded = io.BytesIO((FILES / file).read_bytes() + ending)
    assert_frame_equal(read_table(padded), read_table(FILES / file))


def test_a_file_that_lacks_its_last_bytes_is_not_taken_for_whole():
    with pytest.raises(GlmrError, match="end too early"):
        read_table(io.BytesIO((FILES / "old.dta").read_bytes()[:-8]))
    with pytest.warns(GlmrWarning, match="rows may be missing"):
        read_table(io.BytesIO((FILES / "trial.xpt").read_bytes()[:-70]))


def test_old_stata_text_takes_an_encoding():
    content = stata_file(pd.DataFrame({"town": ["Łódź".encode("cp1250").decode("latin-1")]}), version=114)
    assert read_table(io.BytesIO(content), encoding="cp1250")["town"].tolist() == ["Łódź"]


def test_new_stata_text_that_is_not_utf8_brings_a_warning():
    content = stata_file(pd.DataFrame({"town": ["Gen?ve"]}), version=118).replace(b"Gen?ve", b"Gen\xe8ve")
    with pytest.warns(GlmrWarning, match="read as cp1252"):
        assert read_table(io.BytesIO(content))["town"].tolist() == ["Genève"]


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "mac_roman"])
def test_transport_text_takes_pythons_names_for_encodings(encoding):
    content = lzma.decompress((FILES / "formats.xpt.xz").read_bytes()).replace("字".encode(), b"abc")
    content = content.replace("Zürich".encode(), "Zürichs".encode(encoding))
    with pytest.raises(GlmrError, match="Pass encoding"):
        read_table(io.BytesIO(content))
    assert read_table(io.BytesIO(content), encoding=encoding)["town"][1] == "Zürichs"


def test_a_trend_in_a_duration_is_per_second(tmp_path):
    frame = pd.DataFrame({"y": [1.0, 26, 51], "wait": [0.0, 90_000, 180_000]})
    pyreadstat.write_sav(frame, tmp_path / "a.sav", variable_format={"wait": "TIME8"})
    assert_allclose(coef(lm("y ~ wait", tmp_path / "a.sav")), [1, 1 / 3600])
