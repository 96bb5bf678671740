"""The data and fits behind reference/checks.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from glmr import glm, glm_nb, hurdle, zeroinfl

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "checks.json").read_text(encoding="utf-8"))
GROUPED = "cbind(hits, size - hits) ~ x"
COUNT_FITS = {
    "poisson": lambda d: glm("count ~ x", "poisson", d),
    "glm_nb": lambda d: glm_nb("count ~ x", d),
    "binomial": lambda d: glm(GROUPED, "binomial", d),
    "zeroinfl": lambda d: zeroinfl("count ~ x | 1", d, dist="negbin"),
    "hurdle": lambda d: hurdle("count ~ x", d),
}


def table():
    return pd.DataFrame(REFERENCE["data"], index=range(159, 99, -1))


def logistic(n, seed=0, bend=0.0):
    """0s and 1s for which y ~ x is right unless there is a bend."""
    generator = np.random.default_rng(seed)
    x = generator.normal(size=n)
    eta = 1.5 * x - 1 + bend * x**2
    return pd.DataFrame({"x": x, "y": (eta + generator.logistic(size=n) > 0).astype(int)})
