"""Which lines are the header, the data, and neither."""

import re

import pytest
from pandas.testing import assert_frame_equal
from support.table_files import BODY, CLEAN, CSV, ROWS, SEMICOLONS, SPACES, prefixed, read

from glmr.errors import GlmrError, GlmrWarning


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
