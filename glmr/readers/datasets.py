"""The data sets that ship with glmr. Each is a CSV file with a JSON description beside it."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd

from glmr.errors import GlmrError, describe, did_you_mean

_PACKAGE = Path(__file__).resolve().parent.parent
FOLDER = _PACKAGE / "_datasets"  # in a wheel
if not FOLDER.is_dir():
    FOLDER = _PACKAGE.parent / "datasets"  # in a checkout
DATASET_NAMES = tuple(sorted((path.stem for path in FOLDER.glob("*.json")), key=str.lower))


def data(name: str | None = None) -> pd.DataFrame:
    """A fresh copy of a bundled data set or, with no name, a table of them all. R counterpart: `data`.

    Give a `name` such as "bliss". Factors are categoricals. Rows are labelled from 1, or by name, as the
    islands of `gala` are.

    >>> data("bliss")
       dead  alive  conc
    1     2     28     0
    2     8     22     1
    3    15     15     2
    4    23      7     3
    5    27      3     4
    >>> data().loc["gala", "Title"]
    'Plant species on the Galapagos islands'
    """
    if name is None:
        return _catalogue()
    choices = f"The data sets are {', '.join(DATASET_NAMES)}"
    if not isinstance(name, str):
        raise GlmrError(f'name must be text, as in data("bliss"); got {describe(name)}. {choices}.')
    if name not in DATASET_NAMES:
        problem = f"There is no data set {describe(name)}.{did_you_mean(name, DATASET_NAMES)}"
        raise GlmrError(f"{problem} {choices}; read_table(path) reads a file of your own.")
    return _load(name)[0]


def _catalogue() -> pd.DataFrame:
    """A row for each data set, with its size and title."""
    rows = {}
    for name in DATASET_NAMES:
        frame, title = _load(name)
        rows[name] = (*frame.shape, title)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Rows", "Columns", "Title"])


def _load(name: str) -> tuple[pd.DataFrame, str]:
    """The data set and its title. Text becomes a factor, with the levels that the description lists."""
    description = json.loads((FOLDER / f"{name}.json").read_text("utf-8"))
    factors = description.get("factors", {}) | description.get("ordered", {})
    frame = pd.read_csv(
        FOLDER / f"{name}.csv", dtype=dict.fromkeys(factors, str), keep_default_na=False, na_values=["", "NA"]
    )
    if "row_names" in description:
        frame.index = pd.Index(frame.pop(description["row_names"])).rename(None)
    else:
        frame.index = frame.index + 1
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        values = frame[column].astype("category")
        levels = factors.get(column, values.cat.categories)
        frame[column] = values.cat.set_categories(levels, ordered=column in description.get("ordered", ()))
    return frame, description["title"]
