"""Awkward data for bigglm, and its comparison with glm, which the other tests check against R."""

import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from glmr import bigglm, glm, predict, summary, vcov


def awkward(n=120, seed=3):
    """Sorted so that levels appear late and out of order, with runs of missing values and zero weights."""
    random = np.random.default_rng(seed)
    d = pd.DataFrame(
        {
            "x": np.sort(random.gamma(3, size=n)),
            "z": random.normal(size=n),
            "k": np.repeat([10, 2, 1, -3], n // 4),
            "g": np.repeat(["b", "F", "é", "a", "C"], n // 5),
            "c": pd.Categorical(random.choice(["lo", "mid", "hi"], n), ["none", "lo", "mid", "hi"]),
            "flag": random.random(n) < 0.4,
            "day": pd.Timestamp("2020-03-01") - pd.to_timedelta(np.arange(n) // 40, unit="D"),
            "w": random.integers(1, 4, n).astype(float),
            "t": random.uniform(1, 3, n),
            "gap": random.normal(size=n),
        }
    )
    d["o"] = d.c.cat.as_ordered()
    d["y"] = random.poisson(d.t * np.exp(0.5 + 0.2 * d.x - 0.3 * d.z))
    d.loc[:14, "gap"] = np.nan
    d.loc[28:42, "w"] = 0
    return d


def slices(d, size):
    return [d.iloc[start : start + size] for start in range(0, len(d), size)]


def printed(m):
    return re.sub(r"(?ms)^Call:.*?\n\n", "", str(summary(m)))


def assert_same(big, m):
    assert list(big.coefficients.index) == list(m.coefficients.index)
    assert_allclose(big.coefficients, m.coefficients, rtol=1e-8, atol=1e-11)
    assert_allclose(vcov(big), vcov(m), rtol=1e-7, atol=1e-11)
    assert_allclose(
        [big.deviance, big.null_deviance, big.aic], [m.deviance, m.null_deviance, m.aic], rtol=1e-9
    )
    assert printed(big) == printed(m)


def assert_as_glm(formula, d, source=None, family="poisson", chunksize=7, **options):
    big = bigglm(formula, family, d if source is None else source, chunksize=chunksize, **options)
    m = glm(formula, family, d, **options)
    assert_same(big, m)
    return big, m


def assert_same_predictions(big, m, new):
    assert_allclose(predict(big, new, se_fit=True), predict(m, new, se_fit=True), rtol=1e-7)
