"""Every form of a table reads alike, and what cannot be read is explained."""

import gzip
import sys

import pytest
from pandas.testing import assert_frame_equal
from support.table_files import CLEAN, CSV, SPACES, VARIANTS, read, workbook, zipped

from glmr.errors import GlmrError


@pytest.mark.parametrize("name", VARIANTS)
def test_each_form_gives_the_clean_frame(name):
    assert_frame_equal(read(VARIANTS[name]), CLEAN)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        ("1 2\n3 4\n", {}, "header=False"),
        ("1\n2\n", {}, "header=False"),
        ("Bliss data\n2 28 0\n8 22 1\n", {}, "skip=1 if that line is a title"),
        ("a,b\n1,2,3,4\n5,6,7,8\n", {}, "2 names, but line 2 .*has 4"),
        ("a,b\n1,2,3,4\n5,6,7,8\n", {"header": True}, "2 names, but line 2 .*has 4"),
        ("a,b,c\n1,2\n3,4\n", {}, "Line 2 .*2 cells"),
        ("a,b\n1,2,3\n4,5\n6,7\n8,9\n", {}, "3"),
        ("a,b\n1,2\n3\n4,5\n", {}, "Line 3 .*1 cell"),
        ("x,y\n1,2,5\n2,3,5\n", {}, "row_names=1"),
        ("body mass n\n1.5 2\n2.5 3\n", {}, "Line 2 .*2 cells"),
        ('a,b\n1,x\n2,"y\n3,z\n', {}, "Line 3 .*quote"),
        ('a,b\n1,x\n2,"y\n3,"z\n4,w\n', {}, "Line 3 .*quote"),
        ("a;b\n1,5;1\n2.5;2\n", {}, "decimal point in '2.5' in line 3.*comma in '1,5' in line 2"),
        ("a,b\n1,x\0\n", {}, "Line 2 .*NUL"),
        ("город,n\nМосква,1\n".encode("cp1251"), {}, "'город' with encoding=\"cp1251\""),
        (CSV.encode() + "Köln,1,2\n".encode("cp1252"), {}, "in UTF-8, which other lines do not fit"),
        (CSV.encode("cp1252"), {"encoding": "utf-8"}, "not in the encoding utf-8"),
        (CSV.encode("utf-16"), {"encoding": "cp1252"}, "marked as utf-16"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], {}, "whole"),
        (zipped(a=CSV, b=CSV), {}, "2 files"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "xls"),
        (bytes(range(256)), {}, "not a text"),
        ("<!DOCTYPE html>\n<html>", {}, "web page"),
        (VARIANTS["parquet"][:-20], {}, "as Parquet"),
        (VARIANTS["parquet"], {"sep": ","}, "sep does not apply"),
        (VARIANTS["xlsx"], {"sheet": "trail"}, "Did you mean 'trial'"),
        (workbook(a=[["x", "y"], [1, "=A2*2"]]), {}, "B2 .*formula"),
        (CSV, {"sheet": 1}, "sheet does not apply"),
        (CSV, {"decimal": ","}, "Did you mean 'dec'"),
        (CSV, {"sep": "ab"}, "one character"),
        (CSV, {"dec": ";"}, "dec must be"),
        (CSV, {"header": "FALSE"}, "True or False"),
        (CSV, {"encoding": "klingon"}, "encoding must be"),
        (CSV, {"skip": 9}, "after the 9 lines"),
        (CSV, {"col_names": ["a", "b"]}, "must have 3 names"),
        (CSV, {"row_names": "sit"}, "Did you mean 'site'"),
        (CSV, {"row_names": 0}, "row_names"),
        (CSV + "Bern,1,2\n", {"row_names": 1}, "'Bern' occurs more than once"),
        (CSV, {"col_classes": {"site": "numeric"}}, "'Zürich' in line 2"),
        (CSV, {"col_classes": {"town": "numeric"}}, "not a column"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_what_cannot_be_read_is_explained(content, options, message):
    with pytest.raises(GlmrError, match=message):
        read(content, **options)


def test_row_labels():
    labelled = CLEAN.set_index("site").rename_axis(None)
    for content in (CSV.removeprefix("site"), CSV.removeprefix("site,"), SPACES[5:], labelled.to_parquet()):
        assert_frame_equal(read(content), labelled)
    assert_frame_equal(read(CSV, row_names="site"), labelled)
    assert list(read(CSV.removeprefix("site"), row_names=False).columns) == ["V1", "dose", "n"]
    assert list(read(",x\n4,1\n9,2\n").index) == [4, 9]


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(GlmrError, match=r'pip install "\.\[parquet\]"'):
        read(VARIANTS["parquet"])
