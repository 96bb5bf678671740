"""Choosing among the tables of a file that tests/reference/files.R wrote."""

from pathlib import Path

import pytest

from glmr import GlmrError, read_table

UNNAMED = Path(__file__).parents[2] / "reference" / "files" / "unnamed.rds"


def test_no_table_of_a_list_hides_another():
    with pytest.raises(GlmrError, match=r"holds \[\[1\]\], \[\[2\]\], a, \[\[4\]\]"):
        read_table(UNNAMED)
    for value, name in enumerate(["[[1]]", "[[2]]", "a", "[[4]]"], start=1):
        assert read_table(UNNAMED, name=name)["x"].tolist() == [value]
