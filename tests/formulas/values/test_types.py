"""Values keep their meaning. The expected results are group means, counts, or fits to plainly stored copies."""

import decimal
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from glmr import (
    GlmrError,
    GlmrWarning,
    bigglm,
    coef,
    glm,
    lm,
    multinom,
    nobs,
    predict,
    residuals,
    summary,
    vcovCL,
)
from glmr.formulas.values.types import as_decimals

Y = np.array([2.1, 2.9, 4.4, 4.1, 6.3, 5.8, 8.2, 9.9, 9.1, 13.0, 7.7, 1.2])
GROUP = np.arange(12) % 4
MEANS = [Y[g == GROUP].mean() for g in range(4)]
FIRST = 202401010000000001
IDS = [FIRST + int(g) for g in GROUP]
FITTERS = pytest.mark.parametrize(
    "fit",
    [lm, lambda formula, data, **more: bigglm(formula, data=data, chunksize=5, **more)],
    ids=["lm", "bigglm"],
)
STORED_IDS = {
    "int64": np.array(IDS),
    "uint64": np.array(IDS, dtype="uint64"),
    "list with a gap": [*IDS[:-1], None],
    "nullable": pd.array([*IDS[:-1], None], dtype="Int64"),
    "arrow": pa.array([*IDS[:-1], None]),
    "polars": pl.Series([*IDS[:-1], None]),
    "decimal": list(map(decimal.Decimal, IDS)),
}


@pytest.mark.slow
@FITTERS
@pytest.mark.parametrize("form", STORED_IDS)
def test_long_identifiers_stay_distinct(fit, form):
    table = {"y": Y, "id": STORED_IDS[form]}
    m = fit("y ~ 0 + factor(id)", table)
    assert list(coef(m).index) == [f"factor(id){i}" for i in IDS[:4]]
    for new in (IDS[:3], list(map(str, IDS[:3])), pd.Categorical(IDS[:3])):
        np.testing.assert_allclose(predict(m, {"id": new}), MEANS[:3])
    for condition in (
        f"id == {FIRST + 1}",
        f"id == '{FIRST + 1}'",
        "id %% 10 == 2",
        "id - min(id, na.rm = TRUE) == 1",
    ):
        assert coef(fit("y ~ 1", table, subset=condition)).item() == pytest.approx(MEANS[1])
    assert nobs(fit("y ~ 1", table, subset=f"id %in% c({FIRST}, {FIRST + 2})")) == 6
    assert nobs(fit("y ~ 1", table, subset=f"id < {FIRST + 2}")) == 6


@pytest.mark.parametrize("first", [10**15, -(2**63), 2**63 - 4, 2**64 - 4, 10**25])
@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_identifiers_of_any_length_make_levels_and_clusters(first):
    table = {"y": Y, "x": np.arange(12.0), "id": [first + int(g) for g in GROUP], "small": GROUP}
    np.testing.assert_allclose(coef(lm("y ~ 0 + factor(id)", table)), MEANS)
    m = lm("y ~ x", table)
    for cluster in (
        "~ id",
        "~ abs(round(id))",
        "~ rank(id)",
        "~ pmin(id, Inf)",
        "~ paste(id, 'a')",
        table["id"],
    ):
        np.testing.assert_allclose(vcovCL(m, cluster), vcovCL(m, "~ small"))


DOSES = np.array([0.1, 0.2, 0.7, 1.1])[GROUP]


@FITTERS
@pytest.mark.parametrize(
    "dose",
    [
        DOSES.astype("float32"),
        DOSES.astype("float16"),
        pd.array(DOSES, "Float32"),
        pl.Series(DOSES, dtype=pl.Float32),
    ],
    ids=["float32", "float16", "nullable", "polars"],
)
def test_single_precision_stands_for_its_decimals(fit, dose):
    table = {"y": Y, "dose": dose}
    for condition in (
        "dose <= 0.2",
        "dose %in% c(0.2, 0.7)",
        "floor(10 * dose) >= 7",
        "cut(dose, c(0, 0.2, 2), FALSE) == 1",
    ):
        assert nobs(fit("y ~ dose", table, subset=condition)) == 6
    m = fit("y ~ factor(dose)", table)
    assert coef(m).index[1] == "factor(dose)0.2"
    assert predict(m, {"dose": [0.7]}).item() == pytest.approx(MEANS[2])


@FITTERS
def test_constants_that_were_widened_from_single_precision_still_match(fit):
    table = pd.DataFrame({"y": Y, "dose": DOSES.astype("float32")})
    env = {"ends": [float(table.dose.min()), 0.5, float(table.dose.max())]}
    assert nobs(fit("y ~ cut(dose, ends, include.lowest = TRUE)", table, env=env)) == 12
    assert nobs(fit("y ~ 1", table, subset="dose %in% ends", env=env)) == 6


def test_the_decimals_are_those_that_numpy_prints():
    random = np.random.default_rng(1)
    x = (random.normal(size=5000) * 10.0 ** random.integers(-12, 6, 5000)).astype("float32")
    np.testing.assert_array_equal(as_decimals(x), x.astype(str).astype(float))


CATEGORIES = {
    "whole": pd.Index([1, 2, 100_000, 200_000]),
    "fractions": pd.Index([0.1, 0.2, 1.0, 2.0]),
    "float32": pd.Index([0.1, 0.2, 1.0, 2.0], dtype="float32"),
    "dates": pd.date_range("2021-01-01", periods=4),
    "times": pd.date_range("2021-01-01 09:00", periods=4, freq="h", tz="Europe/Paris"),
    "quarters": pd.period_range("2021Q1", periods=4, freq="Q-MAR"),
    "years": pd.period_range("2021", periods=4, freq="Y"),
    "weeks": pd.period_range("2021-01-04", periods=4, freq="W"),
    "durations": pd.to_timedelta([1, 2, 24, 50], unit="h"),
    "intervals": pd.interval_range(0, 4),
}


@FITTERS
@pytest.mark.parametrize("kind", CATEGORIES)
def test_a_category_is_recognised_whatever_its_dtype(fit, kind):
    values = CATEGORIES[kind]
    for formula, column in (("y ~ v", pd.Categorical(values[GROUP])), ("y ~ factor(v)", values[GROUP])):
        m = fit(formula, {"y": Y, "v": column})
        for new in (values, pd.Categorical(values, values[::-1]), list(values), list(map(str, values.array))):
            np.testing.assert_allclose(predict(m, {"v": new}), MEANS)


@pytest.mark.parametrize("column", [GROUP < 2, pd.Categorical(GROUP < 2), (GROUP < 2).astype(str)], ids=type)
@pytest.mark.parametrize("new", [[True], [1], ["True"], ["TRUE"], pd.Categorical([True])], ids=repr)
def test_a_logical_category_is_recognised(column, new):
    assert predict(lm("y ~ v", {"y": Y, "v": column}), {"v": new}).item() == pytest.approx(
        Y[GROUP < 2].mean()
    )


@pytest.mark.parametrize("new", ["1.10", "01", "1 "])
def test_another_code_is_not_taken_for_a_known_one(new):
    m = lm("y ~ factor(v)", {"y": Y, "v": np.array(["1", "1.1", "2", "3"])[GROUP]})
    with pytest.raises(GlmrError, match="new level"):
        predict(m, {"v": [new]})


@pytest.mark.slow
@FITTERS
@pytest.mark.parametrize("stray", ["*", "<0.5", "2.5mg", "ND", "1O", "#DIV/0!"])
@pytest.mark.parametrize("values", [["2.5"], ["0", "1"], ["1.5", "2.5", "3.5", "4.5"]], ids=len)
def test_a_stray_is_named_however_few_the_values(fit, stray, values):
    table = {"y": np.sin(np.arange(40)), "dose": [*np.resize(values, 39), stray]}
    with pytest.warns(GlmrWarning, match=f"dose holds numbers.*{re.escape(repr(stray))}"):
        fit("y ~ dose", table)
    assert len(coef(fit("y ~ factor(dose)", table))) == len(values) + 1


@FITTERS
def test_a_stray_is_named_in_a_comparison_with_a_number(fit):
    with pytest.warns(GlmrWarning, match="'2.5mg'"):
        assert (
            nobs(fit("y ~ 1", {"y": Y, "dose": ["1.5", "2.5"] * 5 + ["2.50", "2.5mg"]}, subset="dose == 2.5"))
            == 6
        )


def test_a_common_stray_and_one_in_the_response_are_named():
    with pytest.warns(GlmrWarning, match="'<0.5'"):
        lm("y ~ dose", {"y": Y, "dose": ["<0.5"] * 8 + ["1", "2"] * 2})
    with pytest.warns(GlmrWarning) as caught:
        glm("dead ~ 1", "binomial", {"dead": ["0", "1"] * 6 + ["*"]})
    assert "because of '*'" in str(caught[0].message)


@FITTERS
@pytest.mark.parametrize(
    "other",
    ["Café Noir", "café noir ", "cafénoir", "café\u00a0noir", unicodedata.normalize("NFD", "café noir")],
)
@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_levels_that_look_alike_bring_a_warning(fit, other):
    table = {"y": Y, "v": ["café noir", "tea"] * 5 + ["tea", other]}
    for formula in ("y ~ v", "y ~ factor(v)", "y ~ I(v == 'café noir')"):
        with pytest.warns(GlmrWarning, match="only in case, spaces or Unicode form"):
            fit(formula, table)
    with pytest.warns(GlmrWarning, match="only in case"):
        vcovCL(lm("y ~ 1", table), "~ v")


@FITTERS
def test_listed_levels_are_meant(fit):
    assert (
        len(coef(fit("y ~ factor(v, levels = c('aa', 'Aa', 'AA'))", {"y": Y, "v": ["AA", "Aa", "aa"] * 4})))
        == 3
    )


def test_the_level_for_missing_values_is_not_the_text_na():
    m = lm("y ~ 0 + addNA(country)", {"y": Y, "country": [["NA", None, "DE", "FR"][g] for g in GROUP]})
    np.testing.assert_allclose(predict(m, {"country": ["NA", None]}), MEANS[:2])


KEEP = pd.array([True, None, True, False] * 3, dtype="boolean")


@FITTERS
@pytest.mark.parametrize(
    "subset", ["keep", "keep + 0 > 0", KEEP, KEEP.tolist()], ids=["name", "code", "array", "list"]
)
def test_a_missing_condition_counts_as_a_missing_value(fit, subset):
    table = {"y": [np.nan, *Y[1:]], "keep": KEEP}
    assert "(4 observations deleted due to missingness)" in str(summary(fit("y ~ 1", table, subset=subset)))
    with pytest.raises(GlmrError, match="subset is missing in row"):
        fit("y ~ 1", table | {"y": Y}, subset=subset, na_action="na.fail")


def test_na_exclude_restores_the_rows_of_a_missing_condition():
    kept = residuals(lm("y ~ 1", {"y": Y}, subset=KEEP, na_action="na.exclude"))
    assert kept.isna().tolist() == [False, True, False] * 3


@FITTERS
def test_the_base_of_a_contrast_counts_every_level(fit):
    table = {"y": Y, "f": pd.Categorical.from_codes(GROUP, list("abcd"))}
    estimates = coef(fit("y ~ C(f, base = 3)", table, subset="f != 'a'"))
    assert [name[-1] for name in estimates.index[1:]] == ["2", "4"]
    assert estimates.iloc[0] == pytest.approx(MEANS[2])
    with pytest.raises(GlmrError, match="the base is the level 'c'"):
        fit("y ~ C(f, base = 3)", table, subset="f != 'c'")


def test_zero_exposure_and_zero_dose_have_predictions():
    table = {"n": GROUP + 1, "t": Y}
    m = glm("n ~ offset(log(t))", "poisson", table)
    np.testing.assert_allclose(predict(m, {"t": [0, 2]}, type="response"), [0, 2 * 30 / Y.sum()], atol=1e-8)
    with pytest.warns(GlmrWarning, match="infinite in row 1"):
        found = predict(lm("n ~ log(t)", table), {"t": [0, 1]}, se_fit=True)
    slope, intercept = np.polyfit(np.log(Y), GROUP + 1, 1)
    np.testing.assert_allclose(found["fit"], [-np.inf * slope, intercept])
    assert found["se_fit"].iloc[1] == pytest.approx(
        np.polyfit(np.log(Y), GROUP + 1, 1, cov=True)[1][1, 1] ** 0.5
    )


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_identifiers_that_were_rounded_to_floats_bring_a_warning():
    rounded = pd.Series(IDS, dtype=float) + 64 * (GROUP // 2)
    with pytest.warns(GlmrWarning, match="may have merged"):
        assert len(coef(lm("y ~ factor(id)", {"y": Y, "id": rounded}))) == 2
    with pytest.warns(GlmrWarning, match="may have merged"):
        vcovCL(lm("y ~ 1", {"y": Y}), rounded)
    assert len(coef(lm("y ~ factor(cells)", {"y": Y, "cells": 10.0 ** (GROUP + 16)}))) == 4


def test_an_interval_is_recognised_whatever_its_ends_are_stored_as():
    m = lm("y ~ v", {"y": Y, "v": pd.cut(GROUP + 1, range(5)).as_unordered()})
    assert predict(m, {"v": pd.cut([2], np.arange(5.0))}).item() == pytest.approx(MEANS[1])


@pytest.mark.parametrize(("levels", "message"), [("yes Yes no", "only in case"), ("1 2 *", "because of")])
def test_slips_in_a_categorical_response_are_named(levels, message):
    with pytest.warns(GlmrWarning, match=message):
        multinom("v ~ 1", {"v": levels.split() * 4})
