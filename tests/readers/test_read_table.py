import bz2
import datetime
import gzip
import http.server
import io
import lzma
import re
import sys
import threading
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmr.errors import GlmrError, GlmrWarning
from glmr.readers import read_local, read_table
from glmr.readers.excel import sheet as excel
from glmr.readers.options import Options
from glmr.readers.sources import Source

CSV = "site,dose,n\nZürich,0.5,12\nSt Gallen,1.25,1500\nBern,-2.5,7\n"
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
SPACES = 'site dose n\nZürich 0.5 12\n"St Gallen" 1.25 1500\nBern -2.5 7\n'
ROWS = [["site", "dose", "n"], ["Zürich", 0.5, 12], ["St Gallen", 1.25, 1500], ["Bern", -2.5, 7]]
CLEAN = pd.DataFrame(ROWS[1:], columns=ROWS[0], index=pd.RangeIndex(1, 4))
BODY = CSV.partition("\n")[2]


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def prefixed(text, starts):
    return "".join(start + line for start, line in zip(starts, text.splitlines(True), strict=True))


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def patched(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    return zipped(**{name: part.replace(old, new) for name, part in parts.items()})


def workbook(merge=None, **sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
    book.save(content)
    return content.getvalue()


VARIANTS = {
    "plain": CSV,
    "semicolons": SEMICOLONS,
    "semicolons and points": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "tabs and commas": SEMICOLONS.replace(";", "\t"),
    "pipes": CSV.replace(",", " | "),
    "spaces": SPACES,
    "spaces and commas": SPACES.replace(".", ","),
    "aligned": SPACES.replace(" 1", " \t 1").replace("\nB", "\n   B"),
    "declared": "sep=;\n" + SEMICOLONS,
    "windows": CSV.replace("\n", "\r\n") + "\x1a",
    "old mac": CSV.replace("\n", "\r"),
    "no last newline": CSV.strip(),
    "title": "Trial results\n" + CSV,
    "padded title": "Trial results;;\n;;\n" + SEMICOLONS,
    "lone title over spaces": "Trial\n" + SPACES,
    "percent comments": "% made in Bern\n" + SPACES.replace("Bern", "% checked twice\nBern"),
    "trailing comments": SPACES.replace("\n", ' # 5" wide\n'),
    "rule": SPACES.replace("n\n", "n\n---- ---- -\n", 1) + "===========\n",
    "markdown": "".join(
        f"|{line}|\n" for line in CSV.replace("n\n", "n\n:---,---:,---\n", 1).replace(",", "|").splitlines()
    ),
    "comments": "# a, b, c\n" + CSV.replace("Bern", "# checked\nBern"),
    "blank rows": "\n" + CSV.replace("\n", "\n\n  \n"),
    "empty columns": CSV.replace("\n", ",,\n"),
    "trailing separator": "site,dose,n\n" + BODY.replace("\n", ",\n"),
    "trailing separator in the header": "site,dose,n,\n" + BODY,
    "margin": prefixed(CSV, [","] * 4),
    "padded": CSV.replace(",", " , ").replace("\n", "\xa0\n"),
    "grouped": CSV.replace("1500", '"1,500"'),
    "grouped with points": SEMICOLONS.replace("1500", "1.500"),
    "grouped with spaces": SEMICOLONS.replace("1500", "1\u202f500"),
    "typeset": CSV.replace("-", "−").replace("12", "１２").replace("ü", "u\u0308"),
    "write.csv": prefixed(CSV, ['"",', '"1",', '"2",', '"3",']),
    "write.table": prefixed(SPACES, ["", '"1" ', '"2" ', '"3" ']),
    "pandas index": prefixed(CSV, [",", "0,", "1,", "2,"]),
    "pandas index saved again": prefixed(CSV, ["Unnamed: 0,", "0,", "1,", "2,"]),
    **{
        name: CSV.encode(name)
        for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    **{module.__name__: module.compress(CSV.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(trial=CSV),
    "xlsx": workbook(trial=ROWS),
    "xlsx with a title": workbook(trial=[["Trial"], [], *([None, *row] for row in ROWS)]),
    "parquet": CLEAN.to_parquet(index=False),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_each_form_gives_the_clean_frame(name):
    assert_frame_equal(read(VARIANTS[name]), CLEAN)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (BODY, "Line 1 .*looks like data.*header=False", {"col_names": ROWS[0]}),
        ("Trial\n" + BODY, "Line 2 .*looks like data", {"header": False, "col_names": ROWS[0]}),
        (CSV + "The, end\n", "Line 5 .*has 2 cells.*delete it", {"nrows": 3}),
        (CSV + "Chur,1\n", "Line 5 .*has 2 cells, but the table has 3", {"nrows": 3}),
        (CSV + "Chur,1,5,3\n", "Line 5 .*has 4 cells, but the table has 3", {"nrows": 3}),
        (CSV.replace("dose", "n"), "'n', to columns 2 and 3.*col_names", {"col_names": ROWS[0]}),
        (CSV.encode("mac_roman"), "'Zürich' with encoding=\"mac_roman\"", {"encoding": "mac_roman"}),
        (prefixed(CSV, ["", "1,", "2,", "3,"]), "row_names=1", {"row_names": 1}),
    ],
)
def test_a_doubt_names_the_argument_that_settles_it(content, message, options):
    with pytest.raises(GlmrError, match=message):
        read(content)
    assert_frame_equal(read(content, **options), CLEAN)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("Trial results, 2020\n\n" + CSV, "'Trial results, 2020'.*title.*skip=2", {"skip": 2}),
        ("Trial results, Bern, spring\n" + CSV, "'Trial results, Bern, spring'.*title", {"skip": 1}),
        ("Trial;;\nYear;2020;\n;;\n" + SEMICOLONS, "'Year;2020;'.*title", {"skip": 3}),
        ("Trial results\n" + SPACES, "'Trial results'.*title", {"skip": 1}),
        ("The results of our trial\n" + SPACES, "'The results of our trial'.*title", {"skip": 1}),
        ("# " + SPACES, "'# site dose n'.*taken as the header", {"header": True}),
        ("# " + CSV, "'# site,dose,n'.*taken as the header", {"header": True}),
        (CSV.replace("1500", "1500 # checked, twice"), "Line 3 .*up to the #", {"comment_char": "#"}),
        (CSV.replace("Bern", ",,\nBern"), "Line 4 .*empty and was left out", None),
        (CSV.replace("Bern", "site,dose,n\nBern"), "Line 4 .*repeats the header", None),
    ],
)
def test_a_line_that_could_be_the_header_or_data_is_quoted(content, message, options):
    with pytest.warns(GlmrWarning, match=message):
        assert_frame_equal(read(content), CLEAN)
    if options:
        assert_frame_equal(read(content, **options), CLEAN)


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("Our trial results\n" + SPACES, "Line 2 .*names, pass skip=1", {"skip": 1}),
        (CSV.replace("n\n", "n\nname,mg,count\n", 1), "units, skip=2", {"skip": 2, "col_names": ROWS[0]}),
        (CSV.replace("n\n", "n\n-,-,-\n", 1), "units, skip=2", {"skip": 2, "col_names": ROWS[0]}),
        (CSV + "Total,,1519\n", "Line 5 .*summary.*nrows=3", {"nrows": 3}),
        (CSV + "Mean,-0.25,506.3\n", "Line 5 .*summary.*nrows=3", {"nrows": 3}),
        (CSV + "# Chur,1,2\n", "Line 5 .*comment_char='#'", {"comment_char": "#"}),
    ],
)
def test_a_doubtful_row_is_kept_until_an_argument_says_otherwise(content, message, options):
    with pytest.warns(GlmrWarning) as said:
        assert len(read(content)) == 4
    assert re.search(message, str(said[0].message))
    assert_frame_equal(read(content, **options), CLEAN)


@pytest.mark.parametrize("rest", ["3\n4,5\n", "3\n", "x\nu,v\n"])
def test_nrows_is_not_advised_where_it_would_lose_data(rest):
    with pytest.raises(GlmrError, match=r"Line 4 .*1 cell") as caught:
        read("a,b\nu,v\nu,w\n" + rest, header=True)
    assert "nrows" not in str(caught.value)


def test_workbooks_leave_the_warning_filters_alone(monkeypatch):
    monkeypatch.setattr(warnings, "catch_warnings", None)
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    content = patched(VARIANTS["xlsx"], b"</worksheet>", extension)
    monkeypatch.setattr(warnings, "warn", None)
    cells = excel.open_sheet(Source("book", content), Options()).layout.columns
    monkeypatch.undo()
    assert list(cells) == ROWS[0]


def test_an_empty_result_and_a_formatted_cell_are_nothing():
    content = workbook(a=[["x", "y"], [1, '=""'], [2, 5]])
    content = patched(content, b'<c r="B2">', b'<c r="B2" t="str">')
    content = patched(content, b"</sheetData>", b'<row r="90000"><c r="XFD90000" s="0"/></row></sheetData>')
    assert read(content).fillna(0).to_dict("list") == {"x": [1, 2], "y": [0, 5]}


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


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1 2\n3 4\n", {"header": False}, {"V1": [1, 3], "V2": [2, 4]}),
        ("g,2019\na,5\n", {"header": True}, {"g": ["a"], "2019": [5]}),
        ("x\n1\n2\n", {}, {"x": [1, 2]}),
        ("body mass\n1\n2\n", {}, {"body mass": [1, 2]}),
        ("x\n1,5\n2,5\n", {}, {"x": [1.5, 2.5]}),
        ("x\n1,5\n2\n3\n", {}, {"x": [1.5, 2, 3]}),
        ("town\nNew York\nSan Jose\n", {"sep": ","}, {"town": ["New York", "San Jose"]}),
        ("a,b\nx,u\ny,v\n", {}, {"a": ["x", "y"], "b": ["u", "v"]}),
        ("Title\na,b\n1,2\n3,4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("a\tb\tc\n1\t\t3\n4\t5\t\n", {}, {"a": [1, 4], "b": [np.nan, 5], "c": [3, np.nan]}),
        ("a,b\nNA,NA\n1,2\n3,4\n", {}, {"a": [np.nan, 1, 3], "b": [np.nan, 2, 4]}),
        ("g,x\na,\nb,1\nc,2\n", {}, {"g": ["a", "b", "c"], "x": [np.nan, 1, 2]}),
        ("g,x\na,1\nb,2\nc,\n", {}, {"g": ["a", "b", "c"], "x": [1, 2, np.nan]}),
        ("g,x\na,oops\nb,1\na,2\n", {}, {"g": ["a", "b", "a"], "x": ["oops", "1", "2"]}),
        ("i,x\na,<1\nb,<2\nc,3\nd,4\n", {"skip": 0}, {"i": list("abcd"), "x": ["<1", "<2", "3", "4"]}),
        ("Table 1, 2020\n\ng;x\na;0,5\nb;1,5\n", {}, {"g": ["a", "b"], "x": [0.5, 1.5]}),
        ('"g";"V1"\n"1";"a";0,5\n"2";"b";1,5\n', {}, {"g": ["a", "b"], "V1": [0.5, 1.5]}),
        ("My data\na, b\n1, 2\n3, 4\n", {}, {"a": [1, 3], "b": [2, 4]}),
        ("1,5 2,5\n3,5 4,5\n", {"header": False}, {"V1": [1.5, 3.5], "V2": [2.5, 4.5]}),
        ("a,b\n1\n2,3\n4\n", {"fill": True}, {"a": [1, 2, 4], "b": [np.nan, 3, np.nan]}),
        ('a,b\n"x,\n""y""",1\n5\'10",2\n', {}, {"a": ['x,\n"y"', "5'10\""], "b": [1, 2]}),
        ('a,b\n"x,1\ny,2\n', {"quote": ""}, {"a": ['"x', "y"], "b": [1, 2]}),
        ("id,x\n#1,5\n#2,6\n", {}, {"id": ["#1", "#2"], "x": [5, 6]}),
        ("# of cases,x\n1,5\n2,6\n", {}, {"# of cases": [1, 2], "x": [5, 6]}),
        ("op,x\ntotal,1\npart,2\ntotal,3\n", {}, {"op": ["total", "part", "total"], "x": [1, 2, 3]}),
        ("a,b\nTRUE,F\nFALSE,F\n", {}, {"a": [True, False], "b": ["F", "F"]}),
        ("a,b\nT,1\nNA,2\nF,3\n", {}, {"a": pd.array([True, None, False]), "b": [1, 2, 3]}),
        ("g,x\nNone,.\nMild,1\nNA,n/a\n", {}, {"g": ["None", "Mild", np.nan], "x": [np.nan, 1, np.nan]}),
        ("g,x\nNULL,1\na,NULL\n", {}, {"g": [np.nan, "a"], "x": [1, np.nan]}),
        ("g,x\nNA,NA\nZA,1\n", {"na_strings": ""}, {"g": ["NA", "ZA"], "x": [np.nan, 1]}),
        ("a,b\n-99,-99.0\n1,2.5\n", {"na_strings": [-99]}, {"a": [np.nan, 1], "b": [np.nan, 2.5]}),
        ("a,b\n-99,1\n1,2\n", {"na_strings": "-99.0"}, {"a": [np.nan, 1], "b": [1, 2]}),
        ("zip,x\n007,007\n", {"col_classes": {"zip": "character"}}, {"zip": ["007"], "x": [7]}),
        ("a,b\n99999999999999999999,Inf\n1,1e3\n", {}, {"a": [1e20, 1], "b": [np.inf, 1000]}),
        ("id,x\n202401010000000013,1\nNA,2\n", {}, {"id": pd.array([202401010000000013, None]), "x": [1, 2]}),
        ('"","d","o"\n"1","nil","a"\n"2","10","b"\n', {}, {"d": ["nil", "10"], "o": ["a", "b"]}),
        ('"x"\n"1" 1.5\n"2" 2.5\n', {"header": True}, {"x": [1.5, 2.5]}),
        ('"2019","2020"\n1,2\n', {}, {"2019": [1], "2020": [2]}),
        ('"g"\t"y"\n"5\\" pipe"\t1\n"C:\\"\t2\n', {}, {"g": ['5" pipe', "C:\\"], "y": [1, 2]}),
        ("a,b\n1.0,2.0\n,\n3.0,4.0\n", {}, {"a": [1, np.nan, 3], "b": [2, np.nan, 4]}),
        ("g,y\n" + "z" * 140_000 + ",2\n", {}, {"g": ["z" * 140_000], "y": [2]}),
        ("n hue\n1 #ff0000\n2 #N/A\n", {}, {"n": [1, 2], "hue": ["#ff0000", np.nan]}),
        ("n g\n1 #\n2 a\n", {"comment_char": ""}, {"n": [1, 2], "g": ["#", "a"]}),
        (
            workbook(a=[["x", "y"], ["1.1", "007"], ["1.10", 7]]),
            {},
            {"x": ["1.1", "1.10"], "y": ["007", "7"]},
        ),
        (workbook(a=[["x", "y"], [1.1, "2"], ["1.10", 3]]), {}, {"x": ["1.1", "1.10"], "y": [2, 3]}),
        (workbook(a=[["x", "y"], [datetime.date(2021, 3, 1), 1]]), {}, {"x": ["2021-03-01"], "y": [1]}),
        ("a,b\n1.234,1\n", {}, {"a": [1.234], "b": [1]}),
        ("a;b\n1,234;0,5\n", {}, {"a": [1.234], "b": [0.5]}),
        (workbook(a=[["x", "y"], [1.234, True]]), {}, {"x": [1.234], "y": [True]}),
        (workbook(a=[["x", "y"], [1.234, "0,5"]]), {"dec": ","}, {"x": [1.234], "y": [0.5]}),
        (workbook("A2:A3", a=[["g", "y"], ["a", 1], [None, 2]]), {}, {"g": ["a", "a"], "y": [1, 2]}),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_cells_keep_their_meaning(content, options, expected):
    expected = pd.DataFrame(expected)
    assert_frame_equal(read(content, **options), expected.set_axis(expected.index + 1), check_exact=True)


@pytest.mark.parametrize(
    ("content", "mark"), [('a,b\n"1,234",1\n', ","), ("a;b\n1,234;1\n", ","), ("a;b\n1.234;1\n", ".")]
)
def test_three_digits_after_a_mark_need_dec(content, mark):
    with pytest.raises(GlmrError, match=rf"'1\{mark}234' in line 2.*dec="):
        read(content)
    assert read(content, dec=mark).loc[1, "a"] == 1.234
    assert read(content, dec=".,".replace(mark, "")).loc[1, "a"] == 1234


@pytest.mark.parametrize(
    ("content", "message", "first_column"),
    [
        ("g,x\nNA,1\nZA,2\n", "Namibia", ["?", "ZA"]),
        ("g,x\nN/A,1\nlow,2\n", "'N/A' in line 2.*kept as text", ["N/A", "low"]),
        ("n,x\n1,1\nNone,2\n3,3\n", "'None' in line 3.*zero", [1, "?", 3]),
        ("p,x\n5%,1\n7%,2\n", "'5%' in line 2", ["5%", "7%"]),
        ("a;x\n0,5;1\n1,5;2\nlost;3\n", "'lost' in line 4", ["0,5", "1,5", "lost"]),
        ('a,x\n"0,5",1\n', "decimal comma", [0.5]),
        ("g,x\nEspaña,1\n".encode("cp1252"), "read as cp1252", ["España"]),
        ("a,x\n1,2\n3,4\n\nSource: a survey\n", "Line 5 .*note", [1, 3]),
        ("a,x\n1,2\n3,4\n* provisional,\n", "Line 4 .*note", [1, 3]),
        ("a x\n1 2\n3 4\nSource: our own survey\n", "Line 4 .*note", [1, 3]),
        ("town\nNew York\nSan Jose\n", "'New York'.*one cell", ["New York", "San Jose"]),
        ("Our survey\na,b\nx,u\ny,v\n", "'Our survey'.*title", ["x", "y"]),
        ("Table 1, 2020\n\na,b\nx,u\ny,v\n", "'Table 1, 2020'.*title", ["x", "y"]),
        ("a,b\n1,2\n#3,4\n5,6\n7,8\n9,1\n", "'#3,4'.*left out as a comment", [1, 5, 7, 9]),
        ("g,2019\na,5\n", "'g,2019'.*taken as the header", ["a"]),
        ("g,x\nTotal,3\na,1\nb,2\n", "Line 2 .*If it is a total", ["Total", "a", "b"]),
        (workbook(a=[["x", "y"], [1, 2]], b=ROWS), "sheets 'a', 'b'", [1]),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_likely_reading_comes_with_a_warning(content, message, first_column):
    with pytest.warns(GlmrWarning, match=message):
        frame = read(content)
    assert ["?" if pd.isna(value) else value for value in frame.iloc[:, 0]] == first_column


def test_row_labels():
    labelled = CLEAN.set_index("site").rename_axis(None)
    for content in (CSV.removeprefix("site"), CSV.removeprefix("site,"), SPACES[5:], labelled.to_parquet()):
        assert_frame_equal(read(content), labelled)
    assert_frame_equal(read(CSV, row_names="site"), labelled)
    assert list(read(CSV.removeprefix("site"), row_names=False).columns) == ["V1", "dose", "n"]
    assert list(read(",x\n4,1\n9,2\n").index) == [4, 9]


def test_a_sheet_is_chosen_by_name_or_position():
    content = workbook(a=[["x", "y"], [1, 2]], b=ROWS)
    assert_frame_equal(read(content, sheet="b"), CLEAN)
    assert_frame_equal(read(content, sheet=3), CLEAN)


@pytest.mark.parametrize(("sep", "dec"), [(",", "."), (";", ","), (" ", ".")])
def test_floats_are_the_nearest_doubles(sep, dec):
    random = np.random.default_rng(1)
    values = random.normal(size=(4000, 2)) * 10.0 ** random.integers(-30, 30, (4000, 2))
    text = f"a{sep}b\n" + "".join(f"{a!r}{sep}{b!r}\n" for a, b in values.tolist())
    assert (read(text.replace(".", dec)).to_numpy() == values).all()


def test_paths(tmp_path):
    (tmp_path / "trial.csv").write_bytes(CSV.encode())
    assert_frame_equal(read_local(tmp_path / "trial.csv"), CLEAN)
    for path, message in [
        (tmp_path / "trail.csv", "Did you mean 'trial.csv'"),
        (tmp_path, "folder"),
        (3, "got 3"),
    ]:
        with pytest.raises(GlmrError, match=message):
            read_table(path)


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(GlmrError, match=r'pip install "\.\[parquet\]"'):
        read(VARIANTS["parquet"])


def test_a_url_is_fetched_only_by_read_table(tmp_path, monkeypatch):
    (tmp_path / "my trial.csv").write_bytes(SEMICOLONS.encode())
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), http.server.SimpleHTTPRequestHandler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/my trial.csv"
        try:
            assert_frame_equal(read_table(url), CLEAN)
            with pytest.raises(GlmrError, match="404"):
                read_table(url + "x")
            with pytest.raises(GlmrError, match=r"call read_table\(url\)"):
                read_local(url)
            with pytest.raises(GlmrError, match="must start with http"):
                read_table((tmp_path / "my trial.csv").as_uri())
        finally:
            server.shutdown()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# x y\n# --- ---\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("# x y\n# from our own survey\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}),
        ("# x y\na 1990\nb 1991\n", {"x": ["a", "b"], "y": [1990, 1991]}),
        ("# x y\na u\na v\nb u\n", {"x": ["a", "a", "b"], "y": ["u", "v", "u"]}),
    ],
)
def test_a_commented_header_is_found(content, expected):
    with pytest.warns(GlmrWarning, match="'# x y'.*taken as the header"):
        assert read(content, sep="").to_dict("list") == expected


def test_a_comment_may_have_an_open_quote():
    with pytest.warns(GlmrWarning, match="taken as the header"):
        assert read('# x,y\n# "see below\n1,2\n3,4\n').to_dict("list") == {"x": [1, 3], "y": [2, 4]}


def test_a_comment_does_not_displace_a_header_of_years():
    frame = read("# Cases by year\ng 2019 2020\na 1 2\nb 3 4\n", header=True)
    assert frame.to_dict("list") == {"g": ["a", "b"], "2019": [1, 3], "2020": [2, 4]}


def test_a_comment_may_touch_the_last_number():
    with pytest.warns(GlmrWarning, match="read up to the #"):
        assert read("x y\n1 2#a\n3 4#b\n")["y"].tolist() == [2, 4]


def test_a_note_that_was_left_out_can_be_kept():
    content = "g,y\na,1\nb,2\nSource: a survey,\n"
    with pytest.warns(GlmrWarning, match="left out.*fill=True, nrows=3"):
        assert len(read(content)) == 2
    assert read(content, fill=True, nrows=3)["g"].tolist() == ["a", "b", "Source: a survey"]
