"""Dates stay dates. The expected values are counts and means found by hand or by pandas."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from glmr import GlmrError, bigglm, coef, fitted, lm, nobs, predict, update

ZONE = "America/New_York"
D = pd.DataFrame(
    {
        "y": [2.1, 2.9, 4.4, 4.1, 6.3, 5.8, 8.2, 9.9],
        "year": range(2001, 2009),
        "day": pd.date_range("2021-01-01", periods=8, freq="30D"),
        "time": pd.date_range("2021-03-31 18:00", periods=8, freq="2h", tz=ZONE),
        "quarter": pd.period_range("2021Q1", periods=4, freq="Q-MAR").repeat(2),
    }
)
FITTERS = pytest.mark.parametrize(
    "fit",
    [lm, lambda formula, data, **more: bigglm(formula, data=data, chunksize=3, **more)],
    ids=["lm", "bigglm"],
)


@FITTERS
@pytest.mark.parametrize(
    ("condition", "count"),
    [
        ("time < '2021-04-01'", 3),
        ("time < as.Date('2021-04-01')", 3),
        ("time < '2021-04-01T00:00Z'", 1),
        ("time + 1/24 == '2021-03-31 21:00' | time - 5/1440 == '2021-04-01 01:55'", 2),
        ("as.Date(time) == '2021-03-31'", 3),
        ("floor(time) == '2021-03-31'", 3),
        ("cut(time, 'month') == '2021-03-01'", 3),
        ("day %in% c('2021-01-31', '2021-03-02')", 2),
        ("ifelse(year > 2004, day, NA) < '2021-06-01'", 2),
        ("day - '2021-01-01' <= 60", 3),
        ("cut(day, c('2021-01-31', '2021-04-01', '2021-05-01')) != 'none'", 3),
        ("quarter >= '2021Q2'", 6),
    ],
)
def test_conditions(fit, condition, count):
    assert nobs(fit("y ~ 1", D, subset=condition)) == count


@pytest.mark.parametrize(
    "column",
    [
        D.time.astype(object),
        D.time.dt.as_unit("s"),
        D.time.astype(pd.ArrowDtype(pa.timestamp("us", ZONE))),
        pl.from_pandas(D.time),
        pa.array(D.time),
    ],
    ids=["objects", "seconds", "arrow dtype", "polars", "arrow"],
)
def test_the_zone_is_kept_however_times_are_stored(column):
    assert nobs(lm("y ~ 1", {"y": D.y.to_numpy(), "time": column}, subset="time < '2021-04-01'")) == 3


def test_levels_show_the_local_clock_and_stay_apart_when_it_goes_back():
    time = pd.date_range("2021-11-07 00:30", periods=4, freq="h", tz=ZONE).repeat(2)
    labels = [
        name.removeprefix("factor(time)2021-11-07 ")
        for name in coef(lm("y ~ 0 + factor(time)", D.assign(time=time))).index
    ]
    assert labels == ["00:30", "01:30", "01:30 (again)", "02:30"]


@FITTERS
@pytest.mark.parametrize(
    "right", ["time", "cut(time, 'day')", "I(time > '2021-04-01')", "factor(as.Date(time))"]
)
def test_new_times_may_be_in_another_zone_or_text(fit, right):
    m, expected = fit(f"y ~ {right}", D), fitted(lm(f"y ~ {right}", D))
    for new in (D.time.dt.tz_convert("Asia/Tokyo"), D.time.astype(str), D.time.dt.strftime("%Y-%m-%d %H:%M")):
        np.testing.assert_allclose(predict(m, {"time": new}), expected, atol=1e-4)
    with pytest.raises(GlmrError, match="tz_localize"):
        predict(m, {"time": D.time.dt.tz_localize(None)})


@FITTERS
def test_new_dates_of_any_type(fit):
    m, expected = fit("y ~ day", D), np.polyval(np.polyfit(np.arange(8), D.y, 1), 1)
    for new in (
        "2021-01-31",
        datetime.date(2021, 1, 31),
        pd.Categorical(D.day[1:2]),
        np.datetime64("2021-01-31"),
    ):
        assert predict(m, {"day": new}).item() == pytest.approx(expected)
    assert np.isnan(predict(m, {"day": [None]}).item())


@FITTERS
@pytest.mark.parametrize("form", ["{}", "poly({}, 2)", "cut({}, 2)", "as.numeric({})", "I({} - min({}))"])
def test_a_number_is_no_date_in_newdata_nor_the_reverse(fit, form):
    with pytest.raises(GlmrError, match="day was fitted as dates, but holds numbers"):
        predict(fit("y ~ " + form.replace("{}", "day"), D), {"day": [2022]})
    with pytest.raises(GlmrError, match="year was fitted as numbers, but holds dates"):
        predict(fit("y ~ " + form.replace("{}", "year"), D), {"year": pd.to_datetime(["2003"])})


def test_an_updated_fit_knows_its_dates():
    with pytest.raises(GlmrError, match="fitted as dates"):
        predict(update(lm("y ~ 1", D), "~ . + day"), {"day": [2022]})


@FITTERS
@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("I(day > 2021)", "2021 is compared with dates, but holds numbers"),
        ("I(day > 2021-03-01)", "text in quotes"),
        ("I(year %in% as.Date('2003-01-01'))", "holds numbers"),
        ("pmin(day, 2021)", "holds numbers"),
        ("I(day > '01/03/2021')", "written like"),
        ("I(day > '2021-02-30')", "2021-02-30"),
        ("cut(day, c(2020, 2021, 2022))", "holds numbers"),
        ("cut(day, 'fortnight')", '"month"'),
        ("cut(year, 'month')", "the breaks are for dates"),
        ("cut(year, as.Date(c('2001-01-01', '2009-01-01')))", "the breaks are for dates"),
        ("as.Date(year)", "origin"),
        ("I(day > as.Date('01/03/2021'))", "give its format"),
        ("as.Date(time, tz = 'Mars')", "time zone"),
    ],
)
def test_mistakes_are_named(fit, right, message):
    with pytest.raises(GlmrError, match=message):
        fit(f"y ~ {right}", D)
