import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.chunked_cases import assert_as_glm, assert_same, awkward, slices

from glmr import GlmrError, GlmrWarning, bigglm, glm
from glmr.display import progress

pytestmark = pytest.mark.slow

FORMULA = "y ~ scale(x) + g + factor(k) + gap + flag"
D = awkward()[["y", "x", "g", "k", "gap", "flag"]].sample(frac=1, random_state=1)


def r_function(d, end=None):
    """At the end it gives `end`, for as long as it is asked."""
    state = {}

    def chunk(reset=False):
        if reset:
            state["rest"] = iter(slices(d, 25))
            return None
        return next(state["rest"], end)

    return chunk


@pytest.mark.parametrize(
    "source",
    [
        r_function(D),
        r_function(D, end=D[:0]),
        lambda: iter([D[:0], D[:50], pd.DataFrame(), D[50:]]),
        lambda: pd.read_csv(io.StringIO(D.to_csv()), chunksize=50),
        lambda: (part.to_dict("list") for part in slices(D, 50)),
        lambda: pa.Table.from_pandas(D).to_batches(50),
        lambda: (part.iloc[::-1, ::-1] for part in slices(D, 50)),
        D.to_dict("list"),
        pl.from_pandas(D),
        pl.from_pandas(D).lazy(),
        pa.Table.from_pandas(D),
    ],
)
def test_sources(source):
    assert_as_glm(FORMULA, D, source, chunksize=40)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "parquet"])
def test_files(tmp_path, suffix):
    for number, part in enumerate(slices(D, 50)):
        write = part.to_parquet if suffix == "parquet" else part.to_csv
        write(tmp_path / f"part-{number}.{suffix}", index=False)
    for source in (str(tmp_path / f"*.{suffix}"), tmp_path):
        big, m = assert_as_glm(FORMULA, D, source, chunksize=30)
    for path in tmp_path.iterdir():
        path.unlink()
    assert_same(big, m)


def test_settings_for_files(tmp_path):
    D.fillna(-99).to_csv(tmp_path / "d.txt", sep=";", decimal=",", index=False, header=False)
    big = bigglm(FORMULA, "poisson", tmp_path / "d.txt", header=False, col_names=list(D), na_strings="-99")
    assert_same(big, glm(FORMULA, "poisson", D))


def test_a_warning_of_the_reader_comes_once(tmp_path):
    (tmp_path / "d.csv").write_text(D.to_csv(index=False) + "Source: a survey of our own\n")
    with pytest.warns(GlmrWarning, match="is a note") as caught:
        bigglm("y ~ x", data=tmp_path / "d.csv", chunksize=50)
    assert [warning.filename for warning in caught] == [__file__]


def test_unused_columns_are_not_looked_at():
    assert_as_glm("y ~ x", D, D.assign(notes=[[1]] * len(D)))


def changing(change):
    """From the third pass on, its chunks are `change` of what they were."""
    passes = []

    def chunks():
        passes.append(1)
        return change(slices(D, 40)) if len(passes) > 2 else slices(D, 40)

    return chunks


def failing():
    yield D
    raise OSError("the disk is gone")


def spent():
    chunks = iter(slices(D, 40))
    return lambda: chunks


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (iter([D]), "read only once"),
        (pd.read_csv(io.StringIO(D.to_csv()), chunksize=5), "read only once"),
        (spent(), "not return a spent iterator"),
        (lambda: D, "must return an iterator of frames"),
        (lambda: [D, 5], "chunk 2 must be a data frame"),
        (list, "no rows"),
        (D[:0], "no rows"),
        (failing, "failed to give chunk 2: OSError: the disk is gone"),
        ([D, D.rename(columns={"k": "K"})], "chunk 2 lacks k and adds K"),
        (changing(lambda p: p[:2]), "now end before chunk 3"),
        (changing(lambda p: [*p, D]), "chunk 4 was not there before"),
        (changing(lambda p: [p[0], p[1][1:], p[2]]), "chunk 2 had 40 rows and now has 39"),
        (changing(lambda p: [p[0], p[1].assign(x=np.nextafter(p[1].x, 0)), p[2]]), "chunk 2 now holds other"),
        (changing(lambda p: [p[0], p[1].assign(x=-p[1].x), p[2]]), "chunk 2 now holds other"),
        (changing(lambda p: [p[0], p[1].assign(x=p[1].x.to_numpy()[::-1]), p[2]]), "chunk 2 now holds other"),
        (changing(lambda p: [p[0], p[1], p[2].replace({"g": {"a": "new"}})]), "chunk 3 now holds other"),
    ],
)
def test_faulty_sources(source, message):
    with pytest.raises(GlmrError, match=message):
        bigglm("y ~ x + g", "poisson", source)


@pytest.mark.parametrize("options", [{"weights": np.ones(120)}, {"subset": "-1"}])
def test_positions_need_a_frame(options):
    with pytest.raises(GlmrError, match="only for a frame in memory"):
        bigglm("y ~ x", data=lambda: [D], **options)


def test_the_bar_shows_passes_and_rows(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    bigglm("y ~ x", "poisson", D, chunksize=40)
    assert "Pass 3, row 80 of 120" in screen.getvalue()
