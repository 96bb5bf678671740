"""Rows labelled 1 to n warn when pandas pairs them with rows labelled from 0, and are otherwise plain pandas."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmr import GlmrError, GlmrWarning, augment, coef, fitted, lm, read_table, vcovCL
from glmr.display.numbered import is_numbered

COLUMNS = {"x": [1.0, 2, 3, 4, 5, 6, 7, 8], "y": [2, 3, 4, 9, 10, 14, 12, 20], "g": list("abababab")}
FRAME = pd.DataFrame(COLUMNS)
M = lm("y ~ x", COLUMNS)
WHOLE = fitted(M)
GAPPY = fitted(lm("y ~ x", COLUMNS, subset="-3"))


def assign_by_loc(p):
    frame = FRAME.copy()
    frame.loc[:, "p"] = p


MISPAIRED = {
    "assignment": lambda p: FRAME.assign(p=p),
    "assignment by loc": assign_by_loc,
    "after pickling": lambda p: FRAME.assign(p=pickle.loads(pickle.dumps(p))),
    "after copy.copy": lambda p: FRAME.assign(p=copy.copy(p)),
    "to some rows": lambda p: FRAME[FRAME.x > 2].assign(p=p),
    "on the left": lambda p: p - FRAME.y,
    "on the right": lambda p: FRAME.y - p,
    "as a power": lambda p: FRAME.y**p,
    "by a method": lambda p: p.sub(other=FRAME.y, fill_value=0),
    "by a ufunc": lambda p: np.subtract(FRAME.y, p),
    "correlation": lambda p: p.corr(FRAME.y),
    "a new frame": lambda p: pd.DataFrame({"y": FRAME.y, "p": p}),
    "concat of Series": lambda p: pd.concat([FRAME.y, p], axis=1),
    "grouped": lambda p: p.groupby(FRAME.g).mean(),
}
# These give plain pandas objects, which cannot warn. glmr still knows their labels when it gets them back.
DERIVED = {
    "arithmetic": lambda p: np.exp(p / 2).round(),
    "sorting": lambda p: p.sort_values(ascending=False),
    "filtering": lambda p: p[p > 5].dropna(),
    "dropping": lambda p: p.drop(5),
    "slicing": lambda p: p.iloc[2:],
    "a frame": lambda p: p.to_frame().copy(),
    "pickling": lambda p: pickle.loads(pickle.dumps(p * 2)),
}
HARMLESS = {
    "arithmetic": lambda p: p[p > 5] - p.drop(8) + p.sort_values(),
    "lookup": lambda p: p.loc[[1, 2, 4]] + p.reindex([1, 2, 3, 4, 5, 6, 7]),
    "concat": lambda p: pd.concat([p, p.iloc[2:]], axis=1),
    "head and tail": lambda p: pd.concat([p.head(3), p.tail(3)], axis=1),
    "with its head and tail": lambda p: p - pd.concat([p.head(3), p.tail(3)]),
    "stacking": lambda p: pd.concat([p, FRAME.y]),
    "merge": lambda p: p.round().rename("x").to_frame().merge(FRAME, on="x"),
    "groupby": lambda p: p - p.groupby(p > 5).transform("mean"),
    "shifted": lambda p: FRAME.assign(p=p.set_axis(p.index - 1).iloc[2:]),
    "grouped by its labels": lambda p: p.groupby(p.index % 2).mean(),
    "to sorted rows from 1": lambda p: FRAME.set_axis(range(1, 9)).sort_values("g").assign(p=p),
    "a new label": lambda p: p.rename({1: "first"}),
    "copies": lambda p: pickle.loads(pickle.dumps(copy.deepcopy(p))),
}
RESULTS = pytest.mark.parametrize("p", [WHOLE, GAPPY], ids=["whole", "gappy"])


@RESULTS
@pytest.mark.parametrize("work", MISPAIRED.values(), ids=MISPAIRED)
def test_pairing_with_labels_from_zero_warns(work, p):
    with pytest.warns(GlmrWarning, match="numbered from 1") as caught:
        work(p)
    assert caught[0].filename == __file__


@RESULTS
@pytest.mark.parametrize("work", DERIVED.values(), ids=DERIVED)
def test_the_mark_survives_everyday_work(work, p):
    assert is_numbered(work(p).index)


def test_other_labels_have_no_mark():
    for labels in (pd.RangeIndex(1, 9), pd.Index(np.arange(1, 9)), WHOLE.index - 1, WHOLE.index / 2):
        assert not is_numbered(labels)


@pytest.mark.parametrize("work", [lambda t: t.join(FRAME.g), lambda t: FRAME[["y"]] - t])
def test_a_table_warns_in_a_join_and_in_arithmetic(work):
    with pytest.warns(GlmrWarning, match="numbered from 1"):
        work(augment(M))


def test_a_column_from_zero_warns_in_a_result():
    table = augment(M)
    with pytest.warns(GlmrWarning, match="numbered from 1"):
        table.assign(g=FRAME.g)
    with pytest.warns(GlmrWarning, match="numbered from 1"):
        table["g"] = FRAME.g
    table["g"] = COLUMNS["g"]
    table["p"] = GAPPY
    assert table.p.isna().tolist() == [row == 3 for row in range(1, 9)]


@RESULTS
@pytest.mark.parametrize("work", HARMLESS.values(), ids=HARMLESS)
def test_other_work_is_quiet_and_as_in_pandas(work, p):
    plain = pd.Series(p.to_numpy(), list(p.index), name=p.name)
    assert pd.DataFrame(work(p)).to_csv() == pd.DataFrame(work(plain)).to_csv()


def test_results_that_lack_different_rows_are_put_together_quietly():
    first = fitted(lm("y ~ x", COLUMNS, subset="-c(3, 5)"))
    second = fitted(lm("y ~ x", COLUMNS, subset="-c(3, 6)"))
    both = pd.concat([first, second], axis=1)
    assert sorted(both.index) == [1, 2, 4, 5, 6, 7, 8]


def test_some_rows_that_surely_count_from_one_are_quiet():
    rows = FRAME.set_axis(range(1, 9)).query("g == 'b'")
    assert_allclose(rows.assign(p=WHOLE).p, WHOLE.to_numpy()[1::2])


def test_the_rows_of_a_file_came_without_labels(tmp_path):
    path = tmp_path / "rows.csv"
    FRAME.to_csv(path, index=False)
    with pytest.warns(GlmrWarning, match="numbered from 1"):
        FRAME.assign(p=fitted(lm("y ~ x", path)))


@RESULTS
def test_the_labels_are_an_ordinary_index(p):
    pd.testing.assert_index_equal(p.index, pd.Index(list(p.index)), exact=True)
    assert type(p.index) is pd.Index
    assert repr(p.index) == repr(pd.Index(list(p.index)))
    pd.testing.assert_series_equal(pd.Series(p.to_numpy(), list(p.index), name=p.name), p + 0)


@RESULTS
def test_the_labels_survive_parquet(p):
    back = pd.read_parquet(io.BytesIO(p.to_frame("p").to_parquet()))
    assert back.p.to_dict() == p.to_dict()


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_glmr_pairs_complete_rows_by_position():
    wanted = np.polyfit(FRAME.x, FRAME.y, 1, w=np.sqrt(WHOLE.to_numpy()))[::-1]
    assert_allclose(coef(lm("y ~ x", FRAME, weights=WHOLE)), wanted)
    assert_allclose(coef(lm("y ~ x", FRAME, weights=np.sqrt(WHOLE**2))), wanted)
    assert_allclose(coef(lm("y ~ x", COLUMNS, weights=WHOLE.reset_index(drop=True))), wanted)
    assert_allclose(vcovCL(M, FRAME.y // 5), vcovCL(M, FRAME.y.to_numpy() // 5))


def test_glmr_does_not_guess_at_other_rows():
    with pytest.raises(GlmrError, match="to_numpy"):
        lm("y ~ x", FRAME.sort_values("g"), weights=WHOLE)
    for rows, options in (
        (FRAME[2:], {"weights": WHOLE}),
        (FRAME, {"subset": WHOLE.index[:4]}),
        (COLUMNS, {"subset": FRAME.index[1:5]}),
    ):
        with pytest.warns(GlmrWarning, match="one row off"):
            lm("y ~ x", rows, **options)
    assert list(fitted(lm("y ~ x", COLUMNS, subset=GAPPY.index.drop(5))).index) == [1, 2, 4, 6, 7, 8]


@pytest.mark.parametrize("pair", [lambda p: FRAME.assign(p=p), lambda p: FRAME.y - p, lambda p: p / FRAME.y])
def test_results_for_a_frame_that_was_read_from_a_file_warn_too(pair):
    table = read_table(io.StringIO(FRAME.to_csv(index=False)))
    p = fitted(lm("y ~ x", table))
    with pytest.warns(GlmrWarning, match="numbered from 1"):
        pair(p)
    assert_allclose(table.iloc[2:5].assign(p=p).p, WHOLE.to_numpy()[2:5])
    assert_allclose(table.y - p, FRAME.y - WHOLE.to_numpy())


def test_a_lag_that_drops_row_0_is_no_sign_of_counting_from_1():
    p = fitted(lm("y ~ lag", FRAME.assign(lag=FRAME.x.shift())))
    assert_allclose(
        FRAME.assign(p=p).p[1:], np.polyval(np.polyfit(FRAME.x[:-1], FRAME.y[1:], 1), FRAME.x[:-1])
    )
