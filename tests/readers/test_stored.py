"""The files of tests/reference/files.R read as the tables that it wrote."""

import io
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from glmr import GlmrError, GlmrWarning, bigglm, coef, glm, read_table

FILES = Path(__file__).parents[1] / "reference" / "files"
TRIAL = pd.DataFrame(
    {
        "dose": pd.Categorical(["mid", "low", None, "high"], ["low", "mid", "high", "huge"]),
        "n": [3, np.nan, 0, 100],
        "x": [0, 1.5, np.nan, -2],
        "town": ["Zürich", np.nan, "Bern", "Chur"],
        "day": pd.to_datetime(["2021-03-01", "1950-01-02", None, "2021-03-04"]).as_unit("s"),
    },
    index=pd.RangeIndex(1, 5),
)


def read(file, **options):
    frame = read_table(FILES / file, **options)
    return frame.assign(day=frame["day"].dt.as_unit("s")) if "day" in frame else frame


@pytest.mark.parametrize(
    "file",
    [
        "trial.rds",
        "ascii.rds",
        "old.rds",
        "trial.rda",
        "trial.dta",
        "trial.sav",
        "trial.zsav",
    ],
)
def test_levels_dates_and_missing_values_survive(file):
    assert_frame_equal(read(file), TRIAL, check_exact=True)


@pytest.mark.parametrize(
    ("file", "absent"),
    [("trial.sas7bdat", "dose"), ("trial.xpt", "dose"), ("five.xpt", "dose"), ("old.dta", ["town", "day"])],
)
def test_older_formats(file, absent):
    assert_frame_equal(read(file), TRIAL.drop(columns=absent), check_exact=True)


def test_the_kinds_of_column_that_r_has():
    rich = read("rich.rds")
    assert list(rich.index) == list("abcd")
    assert rich["pain"].dtype == pd.CategoricalDtype(["none", "mild", "bad"], ordered=True)
    assert rich["ok"].tolist() == [True, pd.NA, False, True]
    assert rich["code"].fillna("?").tolist() == ["1", "?", "0.3", "10"]
    assert str(rich.loc["c", "at"]) == "2021-03-01 12:31:00+01:00"
    assert rich.loc["a", ["y.dead", "y.alive", "z"]].tolist() == [1, 4, -1.5]
    assert list(rich["sex"].cat.categories) == ["man", "woman"]
    assert rich["sex"].cat.codes.tolist() == [1, 0, -1, 1]


def test_a_file_of_several_tables_takes_a_name():
    with pytest.raises(GlmrError, match=r"trial, counts, grid.*name='trial'"):
        read("several.RData")
    assert_frame_equal(read("several.RData", name="trial"), TRIAL)
    assert_frame_equal(read("list.rds", name="second"), TRIAL.loc[[4, 2]])
    assert read("several.RData", name="grid").to_dict() == {"u": {"a": 1, "b": 2}, "v": {"a": 3, "b": 4}}
    counts = read("several.RData", name="counts")
    assert counts.to_dict("list") == {
        "sex": list("MFMF"),
        "ill": ["yes", "yes", "no", "no"],
        "Freq": [1, 2, 3, 4],
    }
    assert list(counts["sex"].cat.categories) == ["M", "F"]


def test_a_workspace_may_hold_fits_and_code():
    assert_frame_equal(read("workspace.RData", name="trial"), TRIAL)
    with pytest.warns(GlmrWarning, match="'y' was left out"):
        assert read("workspace.RData", name="cube").to_dict("list") == {"x": [1, 2]}


def test_a_transport_file_of_several_tables(tmp_path):
    parts = []
    for name, value in (("ONE", 1.0), ("TWO", 0.0)):
        pyreadstat.write_xport(
            pd.DataFrame({name: [value, 5]}), tmp_path / "a", table_name=name, file_format_version=5
        )
        parts.append((tmp_path / "a").read_bytes())
    content = parts[0] + parts[1][240:]  # less the library's header
    with pytest.raises(GlmrError, match="ONE, TWO"):
        read_table(io.BytesIO(content))
    assert read_table(io.BytesIO(content), name="TWO").to_dict("list") == {"TWO": [0, 5]}


@pytest.mark.parametrize("file", ["coded.dta", "coded.sav"])
def test_codes_stay_unless_each_has_its_own_label(file):
    with pytest.warns(GlmrWarning, match="keeps its codes") as said:
        coded = read(file)
    assert len(said) == 2
    assert coded.to_dict("list") == {"age": [31, 99, 40], "twice": [1, 2, 3], "sex": ["man", "woman", "man"]}
    assert coded["sex"].dtype == pd.CategoricalDtype(["woman", "man"])


@pytest.mark.parametrize("fit", [glm, bigglm])
def test_a_path_serves_as_data(fit):
    assert coef(fit("x ~ dose", data=FILES / "trial.dta")).to_dict() == pytest.approx(
        {"(Intercept)": 1.5, "dosemid": -1.5, "dosehigh": -3.5}
    )


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ("vector.rds", {}, "no data frame"),
        ("several.RData", {"name": "trail"}, "Did you mean 'trial'"),
        ("trial.rds", {"name": "trial"}, "name does not apply"),
        ("trial.dta", {"sep": ","}, "sep does not apply"),
    ],
)
def test_mistakes_are_explained(file, options, message):
    with pytest.raises(GlmrError, match=message):
        read(file, **options)


@pytest.mark.parametrize("file", ["ascii.rds", "trial.rda", "trial.dta", "trial.sav"])
def test_half_a_file_is_refused(file):
    content = (FILES / file).read_bytes()
    with pytest.raises(GlmrError, match="whole"):
        read_table(io.BytesIO(content[: len(content) // 2]))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(GlmrError, match=r'pip install "\.\[spss-sas\]"'):
        read("trial.sav")
