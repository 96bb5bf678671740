"""No fewer correct digits than R, judged against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from support.sample_table import answers

from glmr import glm, lm, summary

R = answers("accuracy.json")


def table_named(name):
    """The predictors, then the response: the same numbers as in accuracy.R."""
    if name == "longley":
        return np.array(R["longley_data"])
    if name.startswith("wampler"):
        x = np.arange(21)[:, None] ** np.arange(1, 6)
        half = [759, -2048, 2048, -2048, 2523, -2048, 2048, -2048, 1838, -2048]
        y = (
            1
            + x.sum(axis=1)
            + {"3": 1, "4": 100, "5": 10_000}.get(name[-1], 0) * np.r_[half, 2048, half[::-1]]
        )
        return (
            np.column_stack([x, (1e5 + x @ 10 ** np.arange(4, -1, -1)) / 1e5 if name[-1] == "2" else y]) * 1.0
        )
    i = np.arange(1, int(name.lstrip("yearstmp")) + 1)
    noise = i * 7919 % 1009 - 504
    if name.startswith("years"):
        t = 1950 + i * 37 % 71
        return np.column_stack([t, t**2, t**3, (t - 1980) ** 2 + noise]) * 1.0
    t = i * 104729 % 259201
    return np.column_stack([1.7e9 + t, t // 100 + noise])


def exact_fit(table):
    whole = (table == np.rint(table)).all()
    convert = (
        (lambda c: c.astype(np.int64).astype(object)) if whole else (lambda c: np.array([*map(Fraction, c)]))
    )
    columns = [convert(column) for column in (np.ones(len(table)), *table.T)]
    p = len(columns) - 1
    products = {(i, j): Fraction(columns[i] @ columns[j]) for i in range(p + 1) for j in range(i + 1)}
    gram = [[products[max(i, j), min(i, j)] for j in range(p + 1)] for i in range(p + 1)]
    rows = [gram[i] + [Fraction(i == j) for j in range(p)] for i in range(p)]
    for i in range(p):
        pivot = [value / rows[i][i] for value in rows[i]]
        rows = [
            pivot if k == i else [a - row[i] * b for a, b in zip(row, pivot, strict=True)]
            for k, row in enumerate(rows)
        ]
    variance = (gram[p][p] - sum(rows[i][p] * gram[i][p] for i in range(p))) / (len(table) - p)
    return np.array(
        [[float(row[p]), float(variance * row[p + 1 + i]) ** 0.5] for i, row in enumerate(rows)]
    ).T


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit is essentially perfect")
@pytest.mark.parametrize("name", R["fits"])
def test_digits(name):
    table = table_named(name)
    frame = pd.DataFrame(table[:, :-1]).add_prefix("x").assign(y=table[:, -1])
    truth, theirs = exact_fit(table), np.array(R["fits"][name], dtype=float)
    for m in (lm("y ~ .", frame), glm("y ~ .", data=frame)):
        ours = summary(m).coefficients.to_numpy().T[:2]
        for part in range(2 if truth[1].any() else 1):
            worst = [np.abs(found[part] / truth[part] - 1).max() for found in (ours, theirs)]
            assert worst[0] <= worst[1]
