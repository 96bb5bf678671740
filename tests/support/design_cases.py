"""Large designs, and plain dense algebra to check them against."""

from functools import cache

import numpy as np
import pandas as pd

from glmr import lm

FORMULAS = [
    "y ~ x + z",
    "y ~ x + z + a + b + c",
    "y ~ 0 + a * b + x",
    "y ~ a * poly(x, 2) + z:b + x:z",
    "y ~ C(a, sum) + ordered(b):c + offset(z/10)",
    "y ~ x + a:b + I(a == 'l3') + c",
    "y ~ as.numeric(a) + a + b",
    "y ~ x + a + I(2 * x) + I(a == 'l3') + a:b",
]


@cache
def large_table(n=20_000):
    rng = np.random.default_rng(4)
    factors = {
        name: pd.Categorical([f"l{i}" for i in rng.integers(k, size=n)])
        for name, k in (("a", 9), ("b", 7), ("c", 3))
    }
    x = rng.normal(50, 1, n)
    y = rng.poisson(np.exp((x - 50) / 3))
    return pd.DataFrame({"x": x, "z": rng.normal(size=n), "y": y, "w": rng.uniform(0.5, 2, n), **factors})


def design_of(formula, table):
    return lm(formula, table).state.rows.design


def gram_schmidt(x, weights, response, tolerance=1e-11):
    """Least squares by R's rule for aliasing: the kept columns, R, Q'z, and each column's unexplained share."""
    root = np.sqrt(weights).astype(np.longdouble)
    columns = (x * root[:, None]).T.copy()
    basis, kept, shares = np.zeros_like(columns), [], []
    for j, column in enumerate(columns):
        rest, earlier = column, basis[: len(kept)]
        for _ in range(2):
            rest = rest - (earlier @ rest) @ earlier
        length, norm = np.sqrt(rest @ rest), np.sqrt(column @ column)
        shares.append(length / norm if norm else 0.0)
        if shares[-1] > tolerance:
            basis[len(kept)] = rest / length
            kept.append(j)
    basis = basis[: len(kept)]
    triangle, effects = np.triu(basis @ columns[kept].T), basis @ (root * response)
    return kept, triangle.astype(float), effects.astype(float), np.array(shares, dtype=float)
