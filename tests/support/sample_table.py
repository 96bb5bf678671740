"""The table of mixed column types that R's stored answers were computed on."""

import json
from pathlib import Path

import pandas as pd

REFERENCE = Path(__file__).parents[1] / "reference"


def mixed_table():
    table = pd.read_csv(REFERENCE / "mixed.csv", dtype={"s": str})
    table["g"] = pd.Categorical(table["g"])
    table["o"] = pd.Categorical(table["o"], ["low", "mid", "high"], ordered=True)
    return table.set_axis(range(1, len(table) + 1))


def answers(name):
    return json.loads((REFERENCE / name).read_text(encoding="utf-8"))


def with_level_numbers(columns):
    """R's column names as glmr has them: where `C` is given a base, levels keep the numbers that R 4.2 gave."""
    numbered = {
        "C(g, contr.SAS)": {"a": 1, "b": 2},
        "C(g, base = 2)": {"a": 1, "c": 3},
        "C(factor(f), , 1)": {"v": 2},
        "C(factor(word), treatment, 2)": {"false": 2, "T": 3},
    }
    names = {
        f"{term}{level}": f"{term}{number}" for term in numbered for level, number in numbered[term].items()
    }
    return [names.get(column, column) for column in columns]
