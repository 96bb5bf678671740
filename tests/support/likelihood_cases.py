"""For the likelihood engine: R's answers, and seeded hard problems with an optimiser that owes it nothing."""

import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import glmr
from glmr.errors import collected_warnings

# P(Y <= k) in polr is F(threshold - x'b); the zero part of a count model has probability F(z'g).
DISTRIBUTIONS = {
    "logistic": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "cauchit": stats.cauchy,
}
DISTRIBUTIONS |= {"logit": stats.logistic, "loglog": stats.gumbel_r}
# The same distribution functions, without the cost of scipy.stats' checks in an optimiser's loop.
CDFS = {
    "logistic": special.expit,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: -np.expm1(-np.exp(x)),
    "loglog": lambda x: np.exp(-np.exp(-x)),
    "cauchit": lambda x: np.arctan2(1, -x) / np.pi,
}
KINDS = [
    ("multinom", {}),
    *(("polr", {"method": name}) for name in ("logistic", "probit", "cloglog", "loglog", "cauchit")),
    ("zeroinfl", {"dist": "poisson", "link": "logit"}),
    ("zeroinfl", {"dist": "negbin", "link": "logit"}),
    ("zeroinfl", {"dist": "geometric", "link": "probit"}),
    ("zeroinfl", {"dist": "negbin", "link": "cloglog"}),
    ("hurdle", {"dist": "poisson", "link": "cauchit"}),
    ("hurdle", {"dist": "negbin", "link": "logit"}),
]
N_LEVELS = 4


class Hard(NamedTuple):
    kind: str
    options: dict
    x: np.ndarray  # well scaled, with a constant first, as the independent optimiser gets it
    y: np.ndarray
    truth: np.ndarray
    frame: pd.DataFrame  # the same in awkward units, as glmr gets it

    def fit(self):
        with collected_warnings():
            return getattr(glmr, self.kind)("y ~ a + b", self.frame, **self.options)

    def log_likelihood(self, values):
        return float(_row_logs(self.kind, self.options, self.x, self.y, values).sum())

    def best_found(self):
        """By BFGS, from the truth and from elsewhere."""

        def loss(values):
            found = -self.log_likelihood(values)
            return found if np.isfinite(found) else 1e10

        starts = (
            self.truth,
            self.truth / 5,
            self.truth + np.random.default_rng(1).normal(size=len(self.truth)),
        )
        with np.errstate(all="ignore"):
            return -min(optimize.minimize(loss, start, options={"maxiter": 100}).fun for start in starts)


def _count_logs(options, y, eta, log_theta):
    if options["dist"] == "poisson":
        return y * eta - np.exp(eta) - special.gammaln(y + 1)
    theta = (
        np.exp(np.clip(log_theta, -12, 12)) if options["dist"] == "negbin" else 1.0
    )  # while this form has digits
    ways = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
    return ways - theta * np.log1p(np.exp(eta) / theta) - y * np.log1p(theta / np.exp(eta))


def _row_logs(kind, options, x, y, values):
    rows = np.arange(len(y))
    if kind == "multinom":
        return special.log_softmax(np.c_[0 * y, x @ values.reshape(-1, 3).T], axis=1)[rows, y]
    if kind == "polr":
        below = CDFS[options["method"]](np.sort(values[2:]) - (x[:, 1:] @ values[:2])[:, None])
        return np.log(np.diff(below, axis=1, prepend=0, append=1)[rows, y])
    count, probability = (
        _count_logs(options, y, x @ values[:3], values[6]),
        CDFS[options["link"]](x @ values[3:6]),
    )
    if kind == "zeroinfl":
        return np.logaddexp(np.log(probability * (y == 0)), np.log1p(-probability) + count)
    positive = np.log(-np.expm1(_count_logs(options, 0 * y, x @ values[:3], values[6])))
    return np.where(y > 0, np.log(probability) + count - positive, np.log1p(-probability))


def _drawn(kind, options, x, generator):
    n, strength = len(x), generator.choice([0.3, 1, 3])
    if kind == "multinom":
        truth = generator.normal(scale=strength, size=3 * (N_LEVELS - 1))
        utilities = np.c_[np.zeros(n), x @ truth.reshape(-1, 3).T] + generator.gumbel(size=(n, N_LEVELS))
        return truth, utilities.argmax(axis=1)
    if kind == "polr":
        truth = np.append(
            generator.normal(scale=2 * strength, size=2), np.sort(generator.normal(scale=2, size=3))
        )
        return truth, np.digitize(
            x[:, 1:] @ truth[:2] + DISTRIBUTIONS[options["method"]].rvs(size=n, random_state=generator),
            truth[2:],
        )
    slopes = generator.normal(scale=min(strength, 1) / 2, size=2), generator.normal(scale=strength, size=2)
    truth = np.r_[
        generator.choice([-0.5, 1, 5]),
        slopes[0],
        generator.choice([-3, -1, 1]),
        slopes[1],
        generator.normal(0, 2),
    ]
    mu, theta = (
        np.exp(np.minimum(x @ truth[:3], 14)),
        np.exp(truth[6]) if options["dist"] == "negbin" else 1.0,
    )
    counts = generator.poisson(mu if options["dist"] == "poisson" else generator.gamma(theta, mu / theta))
    passed = generator.random(n) < DISTRIBUTIONS[options["link"]].cdf(x @ truth[3:6])
    return truth, counts * ~passed if kind == "zeroinfl" else np.maximum(counts, 1) * passed


def hard_problem(seed):
    """Few rows, strong effects, skewed or heavy-tailed predictors, and units that differ by up to 1e16."""
    generator, (kind, options) = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    categorical = kind in ("multinom", "polr")
    while True:
        n = generator.choice([25, 60, 200])
        first = generator.standard_t(generator.choice([2, 30]), size=n)
        second = (
            generator.random(n) < 0.2
            if generator.random() < 0.5
            else 0.5 * first + generator.exponential(size=n)
        )
        x = np.c_[np.ones(n), first, second]
        truth, y = _drawn(kind, options, x, generator)
        if np.ptp(x[:, 2]) and (len(set(y)) == N_LEVELS if categorical else y.min() == 0 < (y > 1).sum() - 3):
            break
    units = 10.0 ** generator.integers(-8, 9, size=2)
    frame = pd.DataFrame((x[:, 1:] + generator.choice([0, 2000], size=2)) * units, columns=["a", "b"])
    return Hard(
        kind, options, x, y, truth, frame.assign(y=pd.Categorical(y, ordered=True) if categorical else y)
    )


def is_separated(hard):
    """Whether some direction helps a row and hurts none, by linear programme. For multinom and polr."""
    x, y, lines = hard.x, hard.y, []
    unit = np.eye(N_LEVELS)
    for k in range(N_LEVELS):
        if hard.kind == "multinom":
            lines += [np.kron((unit[own] - unit[k])[1:], row) for own, row in zip(y, x, strict=True)]
        elif k < N_LEVELS - 1:
            lines += [
                np.r_[row[1:], -unit[k, :-1]] * (1 if own > k else -1) for own, row in zip(y, x, strict=True)
            ]
    matrix = np.array(lines)
    return -optimize.linprog(-matrix.sum(axis=0), -matrix, np.zeros(len(matrix)), bounds=(-1, 1)).fun > 1e-6


REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "likelihood.json").read_text("utf-8"))
_NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[-+]\d+)?")


def dataset(name):
    """ "people" is the housing table with a row for each householder."""
    if name != "people":
        return glmr.data(name)
    housing = glmr.data("housing")
    return housing.loc[housing.index.repeat(housing["Freq"])].reset_index(drop=True)


def prints_as(result, expected):
    """R's words line by line, and its numbers as far as its optimisers get them. The call and iterations differ."""

    def read(text):
        lines = re.sub(r"(?ms)^(Call:|polr\().*?\n\n", "", text).splitlines()
        kept = "\n".join(line for line in lines if line.strip() and "iterations" not in line)
        return [line.split() for line in _NUMBER.sub("#", kept).splitlines()], list(
            map(float, _NUMBER.findall(kept))
        )

    (words, numbers), (their_words, their_numbers) = read(str(result)), read(expected)
    assert words == their_words
    assert numbers == pytest.approx(their_numbers, rel=2e-3, abs=2e-5)


def counts_frame(n=300, seed=0):
    """`k` has excess zeros, `even` varies less than a Poisson count, and `c` and `o` are categories."""
    generator = np.random.default_rng(seed)
    d = pd.DataFrame({"x": generator.normal(size=n), "g": generator.choice(list("abc"), n)})
    letters = np.array(list("uvw"))[np.digitize(d["x"] + generator.logistic(size=n), [-0.7, 0.7])]
    return d.assign(
        even=generator.binomial(6, 0.25, n),
        c=letters,
        o=pd.Categorical(letters, ordered=True),
        k=generator.negative_binomial(3, 1 / (1 + np.exp(0.3 * d["x"]))) * (generator.random(n) > 0.3),
    )
