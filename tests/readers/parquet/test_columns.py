"""Each type of Arrow column and of partition, through read_table and through bigglm."""

import datetime
import decimal
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from glmr import GlmrError, GlmrWarning, bigglm, coef, glm, read_table

# The first two of three values have the mean responses 2 and 5; the third is missing.
Y = [1.0, 4, 9, 3, 6, 7]
DAY = 86_400
FAR = datetime.datetime(9999, 12, 31)
FAR_DAYS = 2_932_896  # from 1970


def column(second, kind=None, first=0):
    return pa.array([first, second, None] * 2, kind)


def factor(levels):
    return pa.DictionaryArray.from_arrays(pa.array([0, 1, 2] * 2, pa.uint8()), levels)


def check_fits(path, expected):
    for found in (glm("y ~ g", data=path), bigglm("y ~ g", data=path, chunksize=4)):
        assert coef(found).to_dict() == pytest.approx({"(Intercept)": 2} | expected)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        *[(column(100, kind), {"g": 0.03}) for kind in ("i1", "u1", "i4", "u8", "f4", "f8", "date32")],
        (column(decimal.Decimal("0.5"), pa.decimal256(50, 2)), {"g": 6}),
        (column(4_000_000, "date32"), {"g": 3 / 4_000_000}),
        (column(FAR_DAYS, "date32"), {"g": 3 / FAR_DAYS}),
        (column(FAR_DAYS * DAY * 1000, "date64"), {"g": 3 / FAR_DAYS}),
        (column(FAR_DAYS * DAY, "timestamp[s]"), {"g": 3 / FAR_DAYS}),
        (column(DAY * 10**9, pa.timestamp("ns", "Europe/Paris")), {"g": 3}),
        (column(DAY * 3 // 2, "duration[s]"), {"g": 2}),
        (column(3600, "time32[s]"), {"g01:00:00": 3}),
        (column(3600 * 10**9 + 1, "time64[ns]"), {"g01:00:00": 3}),
        (column(True, first=False), {"gTRUE": 3}),
        (column("b", "large_string", "a"), {"gb": 3}),
        (factor(["z", "a", None]), {"ga": 3}),
        (factor([1.0, 2.0, np.nan]), {"g2": 3}),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_a_type_gives_one_model_from_files_and_folders(tmp_path, values, expected):
    table = pa.table({"g": values, "y": Y})
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as file:
        file.write_table(table, 4)
    check_fits(tmp_path / "a.arrow", expected)
    if pa.types.is_dictionary(values.type) and values.dictionary.null_count:
        return  # Parquet has no missing level.
    (tmp_path / "parts").mkdir()
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=4)
    pq.write_table(table[:4], tmp_path / "parts/a.parquet")
    pq.write_table(table[4:], tmp_path / "parts/b.parquet")
    check_fits(tmp_path / "a.parquet", expected)
    check_fits(tmp_path / "parts", expected)


@pytest.mark.skipif(not hasattr(pa, "bool8"), reason="needs pyarrow 18")
def test_arrows_own_extension_types(tmp_path):
    logical = pa.ExtensionArray.from_storage(pa.bool8(), column(2, "i1"))
    pq.write_table(pa.table({"g": logical, "y": Y}), tmp_path / "a")
    check_fits(tmp_path / "a", {"gTRUE": 3})
    names = column(uuid.UUID(int=2).bytes, pa.uuid(), uuid.UUID(int=1).bytes)
    pq.write_table(pa.table({"g": names, "y": Y}), tmp_path / "b")
    check_fits(tmp_path / "b", {f"g{uuid.UUID(int=2)}": 3})


def test_a_far_time_from_spark_does_not_overflow(tmp_path):
    table = pa.table({"g": column(FAR, first=datetime.datetime(1970, 1, 1)), "y": Y})
    pq.write_table(table, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=False)
    assert read_table(tmp_path / "a")["g"][2] == FAR
    check_fits(tmp_path / "a", {"g": 3 / FAR_DAYS})


def test_periods_keep_their_type_in_a_fresh_process(tmp_path):
    pd.DataFrame({"g": pd.PeriodIndex(["2020Q1", None], freq="Q")}).to_parquet(tmp_path / "a")
    code = "import glmr, sys; print(*glmr.read_table(sys.argv[1]).g)"
    run = subprocess.run([sys.executable, "-c", code, tmp_path / "a"], capture_output=True, text=True)
    assert run.stdout.strip() == "2020Q1 NaT", run.stderr


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["01", "1", None], {"g1": 3}),
        (["1", "2", None], {"g2": 3}),
        (["a/b c=%", "NA", None], {"gNA": 3}),
        ([0.0, 0.5, None], {"g": 6}),
        (pd.array([0, 100, None]), {"g": 0.03}),
        (pd.array([False, True, None]), {"gTRUE": 3}),
        (pd.Categorical([2, 10, None]), {"g10": 3}),
        ([decimal.Decimal(0), decimal.Decimal("0.5"), None], {"g": 6}),
        ([datetime.date(1970, 1, 1), datetime.date(1970, 1, 4), None], {"g": 1}),
        ([datetime.time(0), datetime.time(1), None], {"g01:00:00": 3}),
        (pd.to_datetime([0, 36, None], unit="h"), {"g": 2}),
        (pd.to_datetime([0, 36, None], unit="h", utc=True).tz_convert("Asia/Tokyo"), {"g": 2}),
        (pd.to_timedelta([0, 36, None], unit="h"), {"g": 2}),
    ],
)
def test_a_partition_keeps_the_type_that_pandas_gave_it(tmp_path, values, expected):
    frame = pd.DataFrame({"g": pd.concat([pd.Series(values)] * 2, ignore_index=True), "y": Y})
    frame.to_parquet(tmp_path, partition_cols=["g"])
    check_fits(tmp_path, expected)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0, 100], {"g": 0.03}),
        ([0, 0.5], {"g": 6}),
        ([False, True], {"gTRUE": 3}),
        (["01", "02"], {"g02": 3}),
    ],
)
def test_a_partition_without_metadata_goes_by_its_spelling(tmp_path, values, expected):
    pq.write_to_dataset(pa.table({"g": [*values, None] * 2, "y": Y}), tmp_path, partition_cols=["g"])
    check_fits(tmp_path, expected)


def test_a_lost_order_of_levels_brings_a_warning(tmp_path):
    levels = ["low", "mid", "high"]
    frame = pd.DataFrame({"g": pd.Categorical(levels * 2, levels, ordered=True), "y": Y})
    frame.to_parquet(tmp_path, partition_cols=["g"])
    for fit in (glm, bigglm):
        with pytest.warns(GlmrWarning, match="do not keep the order"):
            found = fit('y ~ ordered(g, levels = c("low", "mid", "high"))', data=tmp_path)
        assert list(coef(found)) == pytest.approx([5, 6 / 2**0.5, 0], abs=1e-12)


def test_only_folders_below_the_one_given_are_variables(tmp_path):
    folder = tmp_path / "run=7"
    pd.DataFrame({"g": 4, "y": Y}).to_parquet(folder, partition_cols=["g"])
    for fit in (glm, bigglm):
        assert coef(fit("y ~ 0 + .", data=folder)).to_dict() == pytest.approx({"g": 1.25})


def test_a_stored_range_is_not_laid_over_regrouped_rows(tmp_path):
    frame = pd.DataFrame({"g": list("abcabc"), "y": Y}).rename_axis("id")
    frame.to_parquet(tmp_path, partition_cols=["g"])
    assert read_table(tmp_path).index.name is None


def test_files_whose_types_conflict_are_named(tmp_path):
    pd.DataFrame({"g": range(6), "y": Y}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"g": "x", "y": Y}).to_parquet(tmp_path / "b.parquet")
    for fit in (glm, bigglm):
        with pytest.raises(GlmrError, match=r"text in b.parquet but integer in a.parquet"):
            fit("y ~ g", data=tmp_path)
