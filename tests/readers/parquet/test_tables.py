import datetime
import decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from glmr import GlmrWarning, bigglm, coef, glm, nobs, read_table

Y = [1.0, 4, 2, 3, 6, 6]
FRAME = pd.DataFrame({"x": [1.0, 4, 2, 8, 5, 7], "y": Y})
LEVELS = ["low", "mid", "high"]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pl.Series(LEVELS * 2, dtype=pl.Enum(LEVELS)), {"(Intercept)": 2, "gmid": 3, "ghigh": 2}),
        (pl.Series(LEVELS * 2, dtype=pl.Categorical), {"(Intercept)": 4, "glow": -2, "gmid": 1}),
        (pl.Series([False, True, None] * 2), {"(Intercept)": 2, "gTRUE": 3}),
        (pl.Series([0, 100, None] * 2, dtype=pl.Int8), {"(Intercept)": 2, "g": 0.03}),
        (pl.Series([decimal.Decimal(0), decimal.Decimal("0.5"), None] * 2), {"(Intercept)": 2, "g": 6}),
        (
            pl.Series([datetime.date(1970, 1, 1), datetime.date(1970, 1, 4), None] * 2),
            {"(Intercept)": 2, "g": 1},
        ),
    ],
    ids=lambda value: str(getattr(value, "dtype", ""))[:4],
)
def test_a_column_gives_one_model_from_polars_arrow_and_their_files(tmp_path, column, expected):
    table = pl.DataFrame({"g": column, "y": Y})
    table.write_parquet(tmp_path / "a.parquet")
    table.write_ipc(tmp_path / "a.arrow")
    for data in (table, table.to_arrow(), tmp_path / "a.parquet", tmp_path / "a.arrow"):
        for fit in (glm, bigglm):
            assert coef(fit("y ~ g", data=data)).to_dict() == pytest.approx(expected), (fit, data)


def test_a_factor_of_numbers_stays_a_factor(tmp_path):
    pd.DataFrame({"g": pd.Categorical([1, 2, 10] * 2), "y": Y}).to_parquet(tmp_path / "a.parquet")
    for fit in (glm, bigglm):
        estimates = coef(fit("y ~ g", data=tmp_path / "a.parquet"))
        assert estimates.to_dict() == pytest.approx({"(Intercept)": 2, "g2": 3, "g10": 2})


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([9, 3, 5, 7, 1, 2]),
        pd.Index([9, 3, 5, 7, 1, 2], name="id"),
        pd.RangeIndex(2, 14, 2, name="id"),
        pd.MultiIndex.from_arrays([list("aabbcc"), [1, 2] * 3], names=[None, "id"]),
    ],
)
def test_a_stored_index_is_no_predictor_and_is_not_lost(tmp_path, index):
    path, frame = tmp_path / "a.parquet", FRAME.set_axis(index)
    frame.to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), frame)
    for fit in (glm, bigglm):
        for data in (path, pa.Table.from_pandas(frame)):
            assert list(coef(fit("y ~ .", data=data)).index) == ["(Intercept)", "x"]
            if "id" in index.names:
                slope = frame.reset_index("id")[["id", "y"]].cov()["id"]
                assert coef(fit("y ~ id", data=data))["id"] == pytest.approx(slope["y"] / slope["id"])
    assert list(read_table(path, row_names=False)) == ["x", "y"] + ["id"] * ("id" in index.names)


def test_subfolders_are_read_with_the_variables_in_their_names(tmp_path):
    pq.write_to_dataset(pa.table({"g": LEVELS * 2, "y": Y}), tmp_path, partition_cols=["g"])
    (tmp_path / "_SUCCESS").touch()
    for fit in (glm, bigglm):
        assert coef(fit("y ~ .", data=tmp_path)).to_dict() == pytest.approx(
            {"(Intercept)": 4, "glow": -2, "gmid": 1}
        )


def test_a_subfolder_is_never_passed_over_silently(tmp_path):
    for suffix in ("parquet", "csv"):
        (tmp_path / suffix / "old").mkdir(parents=True)
        for folder in (tmp_path / suffix, tmp_path / suffix / "old"):
            getattr(FRAME, f"to_{suffix}")(folder / f"a.{suffix}", index=False)
    assert nobs(bigglm("y ~ x", data=tmp_path / "parquet")) == len(read_table(tmp_path / "parquet")) == 12
    with pytest.warns(GlmrWarning, match="old.a.csv was left out"):
        assert nobs(bigglm("y ~ x", data=tmp_path / "csv")) == 6


def test_a_folder_has_the_columns_and_types_of_all_its_files(tmp_path):
    pd.DataFrame({"x": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"x": [2.5], "z": [7.0]}).to_parquet(tmp_path / "b.parquet")
    (tmp_path / "README.md").write_text("About these files")
    assert read_table(tmp_path).fillna(-1).to_dict("list") == {"x": [1, 2, 2.5], "z": [-1, -1, 7]}


def test_long_decimals_stay_distinct(tmp_path):
    pq.write_table(
        pa.table({"g": [decimal.Decimal(10**18 + i % 2) for i in range(6)], "y": Y}), tmp_path / "a"
    )
    for fit in (glm, bigglm):
        assert list(coef(fit("y ~ factor(g)", data=tmp_path / "a"))) == pytest.approx([3, 4 / 3])


@pytest.mark.parametrize("fit", [glm, bigglm])
@pytest.mark.parametrize("convert", [pa.table, pa.RecordBatch.from_pandas])
def test_intervals_in_an_arrow_table_are_levels(fit, convert):
    frame = pd.DataFrame({"g": pd.cut(FRAME["x"], [1, 4, 9]).cat.as_unordered(), "y": Y})
    found = coef(fit("y ~ g", data=convert(frame)))
    assert found.to_dict() == pytest.approx({"(Intercept)": 3, "g(4, 9]": 2})


def test_parquet_files_in_a_folder_are_known_by_their_content(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.to_parquet(tmp_path / "b.parquet.gzip", compression="gzip")
    assert [nobs(fit("y ~ x", data=tmp_path)) for fit in (glm, bigglm)] == [12, 12]


@pytest.mark.parametrize(("formula", "terms"), [("y ~ .", []), ("y ~ x", ["x"])])
def test_bigglm_keeps_the_named_index_of_an_arrow_file(formula, terms, tmp_path):
    table = pa.table(FRAME.set_index("x"))
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as file:
        file.write(table)
    assert list(coef(bigglm(formula, data=tmp_path / "a.arrow")).index) == ["(Intercept)", *terms]
