import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from glmr.errors import GlmrError
from glmr.models.big.file_chunks import open_chunks
from glmr.readers import read_table
from glmr.readers.text import blocks

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_SIZE", 3000)
    monkeypatch.setattr(blocks, "END_SIZE", 200)


def late_surprises(rows=600):
    """Each column shows its nature only in its last rows."""
    random = np.random.default_rng(2)
    frame = pd.DataFrame(
        {
            "n": random.integers(0, 9, rows),
            "x": [*range(rows - 40), *random.normal(size=40)],
            "code": ["01", "2"] * (rows // 2 - 25) + ["a", "Köln"] * 25,
            "note": [np.nan] * (rows - 60) + ['say "a,b;c"', "two words", "5'10"] * 20,
            "flag": pd.array([True, False] * (rows // 2 - 1) + [None, True]),
        }
    )
    return frame.set_axis(pd.RangeIndex(1, rows + 1))


def joined(table, columns=None):
    return pd.concat(frame for _, frame in table.chunks(columns))


@pytest.mark.parametrize(
    ("name", "style"),
    [
        ("a.csv", {}),
        ("a.csv.gz", {"sep": ";", "decimal": ",", "encoding": "cp1252"}),
        ("a.txt", {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r\n"}),
        ("a.txt", {"sep": " ", "na_rep": "NA"}),
        ("a.csv", {"quoting": 1, "index": True}),
    ],
)
def test_every_chunk_has_the_types_of_the_whole_file(tmp_path, name, style):
    whole = late_surprises()
    whole.to_csv(tmp_path / name, **{"index": False} | style)
    table = pickle.loads(pickle.dumps(open_chunks(tmp_path / name, 250)))
    assert table.columns == list(whole.columns)
    labels, frames = zip(*table.chunks(), strict=True)
    assert labels == tuple(f"{name}, rows {span}" for span in ("1-250", "251-500", "501-600"))
    for start, frame in zip((0, 250, 500), frames, strict=True):
        assert_frame_equal(frame, whole.iloc[start : start + 250], check_exact=True)
    assert_frame_equal(joined(pickle.loads(pickle.dumps(table)), ["code", "n"]), whole[["code", "n"]])
    assert_frame_equal(read_table(tmp_path / name), whole, check_exact=True)
    assert len(joined(table, [])) == 600


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_share_their_types(tmp_path, suffix):
    parts = [
        pd.DataFrame({"x": [1, 2], "g": [None, None], "ok": [True, False]}),
        pd.DataFrame({"g": ["a", "b"], "x": [0.5, None], "ok": [None, True]}),
    ]
    paths = [tmp_path / f"part-{number}.{suffix}" for number in (1, 2)]
    for part, path in zip(parts, paths, strict=True):
        getattr(part, f"to_{suffix}")(path, index=False)
    (tmp_path / "_SUCCESS").touch()
    for source in (tmp_path, paths, str(tmp_path / "part-*")):
        (_, first), (label, second) = open_chunks(source, 10).chunks()
        assert label == f"part-2.{suffix}, rows 1-2"
        assert first["x"].dtype == second["x"].dtype == float
        assert first["x"].tolist() == [1, 2]
        assert first["g"].isna().all()
        assert list(second.index) == [3, 4]


def test_parquet_row_groups_are_cut_and_joined(tmp_path):
    whole = late_surprises().assign(
        grade=pd.Categorical(["low", "high"] * 300, ["low", "high"], ordered=True)
    )
    whole.to_parquet(tmp_path / "a.parquet", row_group_size=170)
    table = open_chunks(tmp_path / "a.parquet", 250)
    assert [len(frame) for _, frame in table.chunks([])] == [250, 250, 100]
    assert_frame_equal(joined(table).drop(columns="note"), whole.drop(columns="note"))


def test_quoted_lines_and_blank_rows_cross_blocks(tmp_path):
    rows = "".join(f'{i},"a\n{i},b"\n' + "\n" * (i % 97 == 0) for i in range(900))
    (tmp_path / "a.csv").write_text("i,text\n" + rows)
    frame = joined(open_chunks(tmp_path / "a.csv", 100))
    assert frame["text"].tolist() == [f"a\n{i},b" for i in range(900)]
    assert joined(open_chunks(tmp_path / "a.csv", 100, nrows=333))["i"].tolist() == list(range(333))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2,3", "Line 1502 of a.csv.gz .*3 cells"),
        ("1", "Line 1502 .*1 cell"),
        ("1,2,3\n4", "Line 1502 .*3 cells"),
        ("1,oops", "Column 'b' .*'oops' in line 1502 of a.csv.gz"),
        ('1,"2,5"', "decimal comma in '2,5' in line 1502"),
        ('1,"2', "Line 1502 .*quote"),
    ],
)
def test_a_fault_deep_in_a_file_is_placed(tmp_path, line, message):
    rows = "1,0.5\n" * 1500
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(f"a,b\n{rows}{line}\n{rows}".encode()))
    with pytest.raises(GlmrError, match=message):
        joined(open_chunks(tmp_path / "a.csv.gz", 1000))


def test_a_fault_in_an_unused_column_does_no_harm(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" + "1,0.5\n" * 99 + "1,oops\n")
    assert joined(open_chunks(tmp_path / "a.csv", 30), ["a"])["a"].sum() == 100


def test_a_changed_file_is_noticed(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    table = open_chunks(tmp_path / "a.csv", 10)
    joined(table)
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,4\n")
    with pytest.raises(GlmrError, match="changed"):
        joined(table)


def test_bad_sources_are_explained(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    (tmp_path / "b.csv").write_text("x,z\n1,2\n")
    pd.DataFrame({"x": [1]}).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame({"x": ["a"]}).to_parquet(tmp_path / "b.parquet")
    for source, message in [
        (tmp_path / "*.csv", "b.csv .*lacks y and adds z"),
        (tmp_path / "*.parquet", "'x' is text in b.parquet but integer in a.parquet"),
        (tmp_path / "a.*", "one kind"),
        (tmp_path / "*.tsv", "no text or Parquet files"),
        ([], "empty"),
        ((tmp_path / "a.csv").as_uri(), "is a URL"),
    ]:
        with pytest.raises(GlmrError, match=message):
            joined(open_chunks(source, 10))
    with pytest.raises(GlmrError, match="chunksize"):
        open_chunks(tmp_path / "a.csv", 0)
    with pytest.raises(GlmrError, match="'w', which is not a column"):
        open_chunks(tmp_path / "a.csv", 1).chunks(["w"])
