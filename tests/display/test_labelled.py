import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest

from glmr.display import AnovaTable, CoefficientTable, Frame, Matrix, Vector
from glmr.errors import GlmrError

VALUES = [[1.5, 0.5, 3.0], [2.0, 4.0, 0.5]]
LABELS = {"index": ["a", "b"], "columns": ["x", "y", "z"]}


@pytest.fixture(
    params=[
        Vector([1.5, 2.0], index=["a", "b"], name="v"),
        Matrix(VALUES, **LABELS),
        Frame(VALUES, **LABELS),
        CoefficientTable(VALUES, **LABELS, heading="Tests:"),
        AnovaTable(VALUES, **LABELS, heading=["Table\n", "Response: y"]),
    ],
    ids=lambda result: type(result).__name__,
)
def result(request):
    return copy.deepcopy(request.param)


def test_operations_give_plain_pandas(result):
    derived = [result * 2, -result, np.exp(result), result.iloc[:1], result.round(1), result.copy()]
    derived += [pd.concat([result, result]), result.reset_index(), result.describe(), result.sort_index()]
    assert {type(item) for item in derived} <= {pd.Series, pd.DataFrame}


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_copies_print_alike_and_stand_alone(result, clone):
    twin = clone(result)
    text = repr(result)
    assert (type(twin), repr(twin)) == (type(result), text)
    assert getattr(twin, "name", None) == getattr(result, "name", None)
    twin.iloc[0] = 99.0
    assert repr(result) == text != repr(twin)


def test_headings_are_printed_above():
    table = AnovaTable({"Df": [1.0]}, index=["x"], heading=["Table\n", "Response: y"])
    assert str(table) == f"{table}" == "Table\n\nResponse: y\n  Df\nx  1"


def test_ipython_shows_our_text_and_html(result):
    shown, _ = pytest.importorskip("IPython.core.formatters").DisplayFormatter().format(result)
    assert shown == {"text/plain": repr(result), "text/html": result.to_html()}


@pytest.mark.parametrize(
    ("index", "names"),
    [
        (pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]), ["a.1", "b.2"]),
        (["a", "a"], ["a", "a"]),
        (pd.to_datetime(["2020-01-31", None]), ["2020-01-31", "<NA>"]),
        ([0.5, np.nan], ["0.5", "<NA>"]),
        ([True, False], ["TRUE", "FALSE"]),
        (pd.CategoricalIndex(["u", None]), ["u", "<NA>"]),
        (pd.period_range("2020-01", periods=2, freq="M"), ["2020-01", "2020-02"]),
    ],
)
def test_any_index_prints(index, names):
    assert repr(Vector([1.0, 2.0], index=index)).split() == [*names, "1", "2"]
    for kind in (Matrix, Frame, CoefficientTable, AnovaTable):
        words = repr(kind(np.ones((2, 2)), index=index, columns=index)).split()
        assert words == [*names, names[0], "1", "1", names[1], "1", "1"]


@pytest.mark.parametrize("kind", [Matrix, Frame, CoefficientTable, AnovaTable])
def test_a_table_changed_in_place_still_prints(kind):
    table = kind(VALUES, **LABELS)
    table["note"] = pd.Categorical(["kept", None])
    table["day"] = pd.to_datetime(["2020-01-31", None])
    assert repr(table).split()[-8:] == ["kept", "2020-01-31", "b", "2.0", "4.0", "0.5", "<NA>", "<NA>"]


@pytest.mark.parametrize("kind", [Matrix, Frame, CoefficientTable, AnovaTable])
def test_a_table_without_rows_prints(kind):
    table = kind(np.empty((0, 2)), columns=["x", "note"])
    for output in (repr(table), table.to_html(), table.to_markdown(), table.to_latex()):
        assert "note" in output


@pytest.mark.parametrize("method", ["to_html", "to_markdown", "to_latex"])
def test_exports_write_files_and_refuse_other_options(result, method, tmp_path):
    export = getattr(result, method)
    stream = io.StringIO()
    export(tmp_path / "table")
    export(buf=stream)
    assert (tmp_path / "table").read_text(encoding="utf-8") == stream.getvalue() == export()
    with pytest.raises(GlmrError, match=r"got index\..*pd\.DataFrame"):
        export(index=False)
    with pytest.raises(GlmrError, match="Cannot write"):
        export(tmp_path / "absent" / "table")
    with pytest.raises(GlmrError, match="path or an open text file"):
        export(3)
