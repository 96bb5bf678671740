"""How often glmr ends on the highest peak of small likelihoods that are not concave.

    python benchmarks/several_peaks.py [COUNT]

The judge is a random search from 1,500 starts that shares no code with glmr. Separated problems are left out.
"""

import collections
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import glmr

KINDS = [
    ("Gamma", "identity"),
    ("Gamma", "sqrt"),
    ("inverse_gaussian", "identity"),
    ("inverse_gaussian", "log"),
    ("gaussian", "log"),
    ("binomial", "cauchit"),
    ("negative_binomial", "identity"),  # with theta = 1
]


class Problem(NamedTuple):
    family: str
    link: str
    x: np.ndarray  # with the intercept
    y: np.ndarray
    w: np.ndarray

    def fit(self):
        theta = [1] * (self.family == "negative_binomial")
        table = pd.DataFrame(self.x[:, 1:]).add_prefix("x").assign(y=self.y)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", glmr.GlmrWarning)
            return glmr.glm(
                "y ~ .", getattr(glmr, self.family)(*theta, link=self.link), table, weights=self.w
            )

    def deviance(self, eta):
        """For each line of `eta`; infinite where a mean is invalid."""
        y = self.y
        with np.errstate(all="ignore"):
            mu = {
                "identity": lambda: np.where(eta > 0, eta, np.nan),
                "sqrt": lambda: np.where(eta > 0, eta * eta, np.nan),
                "log": lambda: np.exp(eta),
                "cauchit": lambda: np.arctan2(1, -eta) / np.pi,
            }[self.link]()
            parts = {
                "Gamma": lambda: 2 * (y / mu - 1 - np.log(y / mu)),
                "inverse_gaussian": lambda: (y / mu - 1) ** 2 / y,
                "gaussian": lambda: (y - mu) ** 2,
                "binomial": lambda: 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu)),
                "negative_binomial": lambda: 2 * (special.rel_entr(y, mu) - special.rel_entr(y + 1, mu + 1)),
            }[self.family]()
            total = parts @ self.w
        return np.where(np.isfinite(total), total, np.inf)


def make_problem(number):
    rng = np.random.default_rng([2027, number])
    family, link = KINDS[number % len(KINDS)]
    n, p = rng.choice([6, 8, 10, 14, 20, 30, 60]), rng.integers(1, 4)
    draws = [rng.normal, rng.uniform, rng.exponential, lambda size: rng.standard_t(2, size)]
    x = draws[rng.integers(4)](size=(n, p))
    if rng.random() < 0.3:
        x[:, 0] = np.arange(n)
    if p > 1 and rng.random() < 0.3:
        x[:, -1] = rng.permutation(n) % 2
    signal, w = (x - x.mean(0)) / x.std(0) @ rng.normal(size=p) * rng.choice([0, 0.5, 1]), np.ones(n)
    if family == "binomial":
        w *= rng.choice([1, 5, 30])
        y = rng.binomial(w.astype(int), special.expit(3 * signal)) / w
        flipped = rng.choice(n, rng.integers(3), replace=False)
        y[flipped] = 1 - y[flipped]
    else:
        y = 5 * np.exp(signal + rng.normal(size=n) * rng.choice([0.2, 0.5, 1, 2]))
        if rng.random() < 0.3:
            y[rng.integers(n)] *= rng.choice([20, 0.05])
        if family == "negative_binomial":
            y = rng.poisson(y).astype(float)
    return Problem(family, link, np.column_stack([np.ones(n), x]), y, w)


def least_deviance(problem):
    """Each start is the η of a few rows, near their responses. The better starts are jittered for longer."""
    rng, (_, link, x, y, w) = np.random.default_rng(1), problem
    mu = (y * w + 0.5) / (w + 1) if link == "cauchit" else np.where(y == 0, 0.01, y)
    linked = {"identity": mu, "sqrt": np.sqrt(mu), "log": np.log(mu), "cauchit": np.tan(np.pi * (mu - 0.5))}[
        link
    ]
    rows = rng.random((1500, len(y))).argsort(axis=1)[:, : x.shape[1]]
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    spread = x @ np.linalg.inv(x[rows])
    eta = linked[rows] * np.exp(rng.normal(scale=1 if link == "cauchit" else 0.2, size=rows.shape))
    deviance, stride = problem.deviance((spread @ eta[..., None])[..., 0]), np.full(len(rows), 0.3)
    for count in (200, 60, 20):
        kept = np.argsort(deviance)[:count]
        eta, spread, deviance, stride = eta[kept], spread[kept], deviance[kept], stride[kept]
        for _ in range(60):
            jitter = rng.normal(size=eta.shape) * stride[:, None]
            trial = {"log": eta + jitter, "cauchit": eta + jitter * (1 + abs(eta))}.get(
                link, eta * np.exp(jitter)
            )
            there = problem.deviance((spread @ trial[..., None])[..., 0])
            better = there < deviance
            eta[better], deviance[better] = trial[better], there[better]
            stride *= np.where(better, 1.5, 0.88)
    return deviance.min()


def verdict(problem):
    m = problem.fit()
    if problem.family == "binomial" and glmr.detect_separation(m):
        return "separated"
    if not m.converged:
        return "said not converged"
    found = problem.deviance(m.linear_predictors.to_numpy())
    return "highest peak" if found <= least_deviance(problem) + 1e-5 * (found + 0.1) else "converged, lower"


if __name__ == "__main__":
    numbers = collections.defaultdict(list)
    for number in range(int(sys.argv[1]) if len(sys.argv) > 1 else 2100):
        numbers[verdict(make_problem(number))].append(number)
    for name, found in numbers.items():
        print(f"{name}: {len(found)}", *(found if len(found) < 10 else []))
