"""Rows that do not fit the table: short ones, comments and notes."""

import pytest
from support.table_files import read

from glmr.errors import GlmrError, GlmrWarning


@pytest.mark.parametrize("rest", ["3\n4,5\n", "3\n", "x\nu,v\n"])
def test_nrows_is_not_advised_where_it_would_lose_data(rest):
    with pytest.raises(GlmrError, match=r"Line 4 .*1 cell") as caught:
        read("a,b\nu,v\nu,w\n" + rest, header=True)
    assert "nrows" not in str(caught.value)


def test_a_comment_may_touch_the_last_number():
    with pytest.warns(GlmrWarning, match="read up to the #"):
        assert read("x y\n1 2#a\n3 4#b\n")["y"].tolist() == [2, 4]


def test_a_note_that_was_left_out_can_be_kept():
    content = "g,y\na,1\nb,2\nSource: a survey,\n"
    with pytest.warns(GlmrWarning, match="left out.*fill=True, nrows=3"):
        assert len(read(content)) == 2
    assert read(content, fill=True, nrows=3)["g"].tolist() == ["a", "b", "Source: a survey"]
