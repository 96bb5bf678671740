"""What R and pandas write by default reads back equal."""

import io
import os
import random
import warnings

import numpy as np
import pandas as pd
import pytest

from glmr import GlmrWarning, read_table
from glmr.readers.text import blocks

ROUNDS = int(os.environ.get("GLMR_FUZZ_ROUNDS", 40))
NAMES = ["x", "y", "dose", "body mass", "a,b", "n;m", "% fat", "# of cases", 'in"', "Größe", "b\\"]
WORDS = ["low", "high", "x", "New York", "10", "2.5", "it's", "total", "#1", "% a", "# b", "C:\\", "a: b"]
PIECES = [*"abc", " ", ",", ";", "\t", "|", '"', "\\", "\n", "'", "#", "é"]


def random_text(draw):
    if draw.random() < 0.6:
        return draw.choice(WORDS)
    size = 40_000 if draw.random() < 0.003 else draw.randint(1, 5)
    return "".join(draw.choices(PIECES, k=size)).strip() or "q"  # The reader trims cells.


def random_frame(draw):
    size = draw.choice([1, 2, 3, 5, 12, 40])
    columns = {}
    kinds = [
        lambda: draw.randint(-5, 2000),
        lambda: round(draw.gauss(0, 9), 4) + 1 / 2**16,
        lambda: random_text(draw),
    ]
    for name in draw.sample(NAMES, draw.choice([1, 1, 2, 3, 4])):
        make = draw.choice([*kinds, kinds[-1], lambda: draw.random() < 0.5])
        cells = [make() for _ in range(size)]
        if isinstance(cells[0], str):
            cells[draw.randrange(size)] = "word"  # A file cannot say that 10 is text.
        if size > 2 and draw.random() < 0.3:
            cells[draw.choice([i for i, cell in enumerate(cells) if cell != "word"] or [0])] = None
        columns[name] = cells
    labels = [f"{draw.choice(WORDS)} r{i}" for i in range(size)]
    return pd.DataFrame(columns, labels if draw.random() < 0.4 else range(1, size + 1), dtype=object)


def as_r_writes(frame, row_names, sep, dec, escape):
    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', escape + '"') + '"'
        return "NA" if value is None else str(value).upper().replace("E-", "e-").replace(".", dec)

    rows = [[""] * (row_names and escape == '"') + list(frame)]
    rows += [
        [str(label)] * row_names + list(row) for label, row in zip(frame.index, frame.values, strict=True)
    ]
    return "".join(sep.join(map(cell, row)) + "\n" for row in rows)


WRITERS = {
    "write.csv": lambda frame, labels: as_r_writes(frame, labels, ",", ".", '"'),
    "write.csv2": lambda frame, labels: as_r_writes(frame, labels, ";", ",", '"'),
    "write.table": lambda frame, labels: as_r_writes(frame, labels, " ", ".", "\\"),
    "to_csv": lambda frame, labels: frame.to_csv(index=labels),
}


def contents(frame):
    return list(frame), list(frame.index), frame.astype(object).where(frame.notna(), None).values.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("labels", [True, False])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_written_frame_reads_back_equal(writer, labels, monkeypatch):
    for seed in range(ROUNDS):
        monkeypatch.setattr(blocks, "END_SIZE", 1 << 15 if seed % 2 else 90)
        frame = random_frame(random.Random(seed))
        text = WRITERS[writer](frame, labels)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GlmrWarning)
            found = read_table(io.StringIO(text))
        expected = frame if labels else frame.set_axis(range(1, len(frame) + 1))
        assert contents(found) == contents(expected), (seed, text[:500])


@pytest.mark.parametrize("labels", [True, False])
def test_columns_that_pandas_numbers(labels):
    frame = pd.DataFrame(np.arange(6).reshape(3, 2) + 0.5)
    with warnings.catch_warnings():
        warnings.simplefilter("error" if labels else "ignore", GlmrWarning)
        found = read_table(io.StringIO(frame.to_csv(index=labels)))
    assert found.to_dict("list") == frame.rename(columns=str).to_dict("list")


@pytest.mark.parametrize("labels", [True, False])
def test_three_decimals_from_write_csv2_are_no_thousands(labels):
    frame = pd.DataFrame({"x": [1.234, 2.345]}, [1, 2])
    assert contents(read_table(io.StringIO(WRITERS["write.csv2"](frame, labels)))) == contents(frame)


def test_a_remark_after_text_does_not_silently_make_a_level():
    text = "x,g\n1,a # first\n3,b\n5,a\n"
    with pytest.warns(GlmrWarning, match="'1,a # first'.* read whole"):
        assert read_table(io.StringIO(text))["g"].tolist() == ["a # first", "b", "a"]
    assert read_table(io.StringIO(text), comment_char="#")["g"].tolist() == ["a", "b", "a"]


@pytest.mark.parametrize(
    "columns",
    [
        {"g": ["=====", "a", "b"]},
        {"g": ["---"]},
        {"g": ["---", "a", "b"], "h": ["---", "u", "v"]},
        {"g": ["---", "a", "b"], "y": [None, 1.5, 2.5]},
        {"g": ["a", "b", "Source: a survey"], "y": [1, 2, None]},
        {"y": [1, 2, None], "g": ["a", "b", "* lost"]},
        {"g": ["a", "b", "Note: lost"], "h": ["u", "v", None]},
    ],
)
def test_rows_that_look_like_rules_or_notes_are_kept(columns):
    frame = pd.DataFrame(columns).rename(index=lambda row: row + 1)
    with pytest.warns(GlmrWarning, match="was read as data"):
        assert contents(read_table(io.StringIO(frame.to_csv(index=False)))) == contents(frame)


@pytest.mark.parametrize("text", ['"x" "y"\n"1" 5 ""\n"2" 6 ""\n', '"x"\t"y"\n"1"\t5\t""\n"2"\t6\t""\n'])
def test_a_last_column_of_empty_text_does_not_shift_the_names(text):
    assert contents(read_table(io.StringIO(text))) == (["x", "y"], [1, 2], [[5, None], [6, None]])


@pytest.mark.parametrize("text", ['"2" ""\n"1" 5 7\n"2" 6 8\n', ",2,\n0,5,7\n1,6,8\n"])
@pytest.mark.filterwarnings("ignore:.*taken as the header")
def test_a_blank_name_beside_row_labels(text):
    assert read_table(io.StringIO(text)).to_dict("list") == {"2": [5, 6], "V3": [7, 8]}


def test_a_row_of_empty_text_from_write_csv2_is_kept():
    assert len(read_table(io.StringIO('"x";"g"\n"a";"b"\n"";""\n'))) == 2


def test_a_marked_row_that_fits_is_not_left_out_in_silence():
    text = ",g\n1,a\n2,b\n3,a\n% x,b\n"
    with pytest.warns(GlmrWarning, match="'% x,b'.*left out"):
        read_table(io.StringIO(text))
    assert list(read_table(io.StringIO(text), comment_char="").index) == ["1", "2", "3", "% x"]


def test_a_first_name_that_starts_as_a_comment_does():
    text = "# cases,g\n1,a\n2,b\n"
    with pytest.warns(GlmrWarning, match='comment_char=""'):
        read_table(io.StringIO(text))
    assert list(read_table(io.StringIO(text), comment_char="")) == ["# cases", "g"]
