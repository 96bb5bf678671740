import io

import numpy as np
import pytest

import glmr
from glmr.display import CoefficientTable, Matrix, Vector


def test_a_thousand_entries_print_whole():
    assert len(repr(Vector(np.ones(1000))).split()) == 2000


def test_a_long_vector_shows_its_ends():
    vector = Vector(np.arange(1_000_000))
    for output in (repr(vector), vector._repr_html_()):
        assert "[ 999,970 entries left out ]" in output
        assert "999999" in output
        assert "500000" not in output


def test_a_large_matrix_is_cut_both_ways():
    matrix = Matrix(np.zeros((200, 300)))
    for output in (repr(matrix), matrix._repr_html_()):
        assert "[ 170 rows and 270 columns left out ]" in output


def test_notebooks_abridge_sooner_but_keep_the_digits_of_the_text():
    values = np.ones(100)
    values[50] = 1.125
    page = Vector(values)._repr_html_()
    assert "[ 70 entries left out ]" in page
    assert page.count(">1.000<") == 30


def test_exports_are_never_abridged():
    names = [f"row{i}x" for i in range(1200)]
    for result in (Vector(np.ones(1200), index=names), CoefficientTable(np.ones((1200, 3)), index=names)):
        assert "row600x" not in repr(result)
        for export in (result.to_html(), result.to_markdown(), result.to_latex()):
            assert all(name in export for name in names)
            assert "left out" not in export


@pytest.mark.parametrize("form", ["to_html", "to_markdown", "to_latex"])
def test_any_printout_writes_to_a_path_or_an_open_file(form, tmp_path):
    export = getattr(glmr.summary(glmr.lm("dead ~ conc", glmr.data("bliss"))), form)
    assert export(tmp_path / "out") is None
    stream = io.StringIO()
    export(stream)
    assert (tmp_path / "out").read_text(encoding="utf-8") == stream.getvalue() == export()
    for wrong, message in ((3, "a path or an open text file"), (tmp_path / "no" / "out", "Cannot write")):
        with pytest.raises(glmr.GlmrError, match=message):
            export(wrong)
