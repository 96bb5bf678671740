"""However the data are stored, the fit is that of the clean frame."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from glmr import GlmrError, GlmrWarning, coef, fitted, lm, predict

CLEAN = pd.DataFrame(
    {
        "y": [3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8],
        "x": [100.0, 20, 35, 90, 110, 7, 64, 120, 55, 81, 12, np.nan],
        "g": list("bacbacbacbac"),
        "flag": [True, False, False, True] * 3,
    }
)
FORMULA = "y ~ x + I(x^2) + g + flag"
ROWS = CLEAN.dropna()
X = np.column_stack([np.ones(11), ROWS.x, ROWS.x**2, ROWS.g == "b", ROWS.g == "c", ROWS.flag])
EXPECTED = np.linalg.lstsq(X, ROWS.y, rcond=None)[0]
LISTS = {name: [None if pd.isna(v) else v for v in CLEAN[name].tolist()] for name in CLEAN}

FORMS = {
    "nullable": lambda: CLEAN.convert_dtypes(),
    "arrow": lambda: CLEAN.convert_dtypes(dtype_backend="pyarrow"),
    "arrow dictionary": lambda: pa.table(CLEAN.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "object": lambda: CLEAN.astype(object),
    "small": lambda: CLEAN.astype({"x": "Int8", "y": "uint8"}),
    "float32": lambda: CLEAN.astype({"x": "float32", "y": "float16"}),
    "categorical": lambda: CLEAN.astype({"g": pd.CategoricalDtype(list("zabc")), "flag": "category"}),
    "string": lambda: CLEAN.astype({"g": "string"}),
    "sparse": lambda: CLEAN.astype({"x": pd.SparseDtype(float)}),
    "decimal": lambda: CLEAN.assign(y=[decimal.Decimal(int(v)) for v in CLEAN.y]),
    "duplicate index": lambda: CLEAN.set_axis([0, 1] * 6),
    "two-level index": lambda: CLEAN.set_index(["g", "flag"], drop=False),
    "text index": lambda: CLEAN.set_axis(list("abcdefghijkl")),
    "unused oddities": lambda: CLEAN.assign(other=[[1]] * 12),
    "dict": lambda: LISTS,
    "masked": lambda: {**LISTS, "x": np.ma.masked_equal(CLEAN.x.fillna(-9).to_numpy(), -9)},
    "polars": lambda: pl.DataFrame(LISTS),
    "polars categorical": lambda: pl.DataFrame(LISTS).cast({"g": pl.Categorical, "x": pl.Int8}),
    "polars enum": lambda: pl.DataFrame(LISTS).cast({"g": pl.Enum(list("abc"))}),
    "polars columns": lambda: pl.DataFrame(LISTS).to_dict(),
    "arrow table": lambda: pa.table(LISTS),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_fit_is_that_of_the_clean_frame(form):
    table = FORMS[form]()
    m = lm(FORMULA, table, na_action="na.exclude")
    assert list(coef(m).index) == ["(Intercept)", "x", "I(x^2)", "gb", "gc", "flagTRUE"]
    np.testing.assert_allclose(coef(m), EXPECTED)
    for result in (fitted(m), predict(m, table), predict(m, CLEAN)):
        np.testing.assert_allclose(result, [*X @ EXPECTED, np.nan])
    if isinstance(table, pd.DataFrame):
        assert fitted(m).index.equals(table.index)


DAYS = [datetime.date(1970, 1, 11), datetime.date(1970, 2, 1), None, datetime.date(1971, 1, 1)]


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        pd.to_datetime(DAYS),
        pd.to_datetime(DAYS).as_unit("s").tz_localize("UTC"),
        pd.to_datetime(DAYS).to_period("D"),
        pd.to_datetime(DAYS) - pd.Timestamp(0),
        pd.array(DAYS, dtype=pd.ArrowDtype(pa.date32())),
        pl.Series(DAYS),
        pa.array(DAYS),
    ],
    ids=lambda column: type(column).__name__,
)
def test_dates_are_days_since_1970(column):
    np.testing.assert_allclose(coef(lm("y ~ day", {"y": [21, 63, 0, 731], "day": column})), [1, 2])


def test_dates_compare_with_text_and_label_levels():
    table = {"y": [1, 2, 0, 6], "day": DAYS}
    assert coef(lm("y ~ 1", table, subset="day >= '1970-02-01'")).item() == pytest.approx(4)
    assert coef(lm("y ~ factor(day)", table)).index[1] == "factor(day)1970-02-01"


def test_names_of_any_kind():
    table = pd.DataFrame({0: CLEAN.y, "größe": CLEAN.x, "मूल्य": CLEAN.flag, ("a", 1): CLEAN.g})
    assert list(coef(lm("`0` ~ .", table)).index)[1:3] == ["größe", "`मूल्य`TRUE"]
    assert len(coef(lm("`0` ~ gro\u0308ße + मूल्य", table))) == 3
    with pytest.raises(GlmrError, match="2 columns named x"):
        lm("y ~ x", pd.concat([CLEAN, CLEAN.x], axis=1))


@pytest.mark.parametrize("stray", ["1,5", "n/a", "", "1O", "<0.1"])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ log(x)", "x ~ y"])
def test_a_stray_entry_among_numbers_is_named(formula, stray):
    table = CLEAN.assign(x=[*map(str, np.arange(11) / 4 + 1), stray])
    with pytest.raises(GlmrError, match=repr(stray)):
        lm(formula, table)
    assert len(coef(lm("y ~ factor(x)", table))) == 12


@pytest.mark.parametrize(
    "levels", [["1", "2", "3+"], ["4", "6", "8"], ["none", "10", "20"], ["0-9", "10-19", "20"]]
)
def test_real_factors_with_numeric_labels_pass(levels):
    assert len(coef(lm("y ~ g", CLEAN.assign(g=levels * 4)))) == 3


def test_measurements_stored_as_text_are_reported():
    with pytest.warns(GlmrWarning, match=r"as.numeric\(x\)"):
        lm("y ~ x", CLEAN.assign(x=[*map(str, np.arange(12) / 4)]))
