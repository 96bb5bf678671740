"""What the cells of a text file become."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from support.table_files import ROWS, read, workbook

from glmr.errors import GlmrError, GlmrWarning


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


@pytest.mark.parametrize(("sep", "dec"), [(",", "."), (";", ","), (" ", ".")])
def test_floats_are_the_nearest_doubles(sep, dec):
    random = np.random.default_rng(1)
    values = random.normal(size=(4000, 2)) * 10.0 ** random.integers(-30, 30, (4000, 2))
    text = f"a{sep}b\n" + "".join(f"{a!r}{sep}{b!r}\n" for a, b in values.tolist())
    assert (read(text.replace(".", dec)).to_numpy() == values).all()
