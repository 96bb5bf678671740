"""A fit of every kind, on one untidy table."""

from functools import cache

import numpy as np
import pandas as pd

import glmr

# A new kind joins with a line here. `terms` is the right side of the formula.
KINDS = {
    "lm": lambda terms, d: glmr.lm(f"size ~ {terms}", d),
    "binomial": lambda terms, d: glmr.glm(f"hit ~ {terms}", "binomial", d),
    "poisson": lambda terms, d: glmr.glm(f"count ~ {terms}", "poisson", d),
    "Gamma": lambda terms, d: glmr.glm(f"size ~ {terms}", glmr.Gamma("log"), d),
    "quasipoisson": lambda terms, d: glmr.glm(f"count ~ {terms}", "quasipoisson", d),
    "glm_nb": lambda terms, d: glmr.glm_nb(f"count ~ {terms}", d),
    "firth": lambda terms, d: glmr.glm(f"hit ~ {terms}", "binomial", d, method="brglmFit"),
    "glmRob": lambda terms, d: glmr.glmRob(f"count ~ {terms}", "poisson", d, method="Mqle"),
    "bigglm": lambda terms, d: glmr.bigglm(f"count ~ {terms}", "poisson", d, chunksize=70),
    "multinom": lambda terms, d: glmr.multinom(f"grade ~ {terms}", d),
    "polr": lambda terms, d: glmr.polr(f"grade ~ {terms}", d),
    "zeroinfl": lambda terms, d: glmr.zeroinfl(f"count ~ {terms} | 1", d),
    "hurdle": lambda terms, d: glmr.hurdle(f"count ~ {terms} | 1", d),
    "geeglm": lambda terms, d: glmr.geeglm(f"count ~ {terms}", "poisson", d, id="subject", corstr="exch"),
    "lmer": lambda terms, d: glmr.lmer(f"size ~ {terms} + (1 | subject)", d),
    "glmer": lambda terms, d: glmr.glmer(f"count ~ {terms} + (1 | subject)", "poisson", d),
}


@cache
def untidy():
    """With a shuffled index, a missing value and an unused level."""
    generator, n = np.random.default_rng(7), 180
    x, z, group = generator.normal(size=n), generator.normal(size=n), generator.integers(3, size=n)
    subject = np.arange(n) // 6
    eta = 0.5 * x + 0.4 * (group == 1) + generator.normal(scale=0.6, size=n // 6)[subject]
    d = pd.DataFrame(
        {
            "x": np.where(np.arange(n) == 4, np.nan, x),
            "z": z,
            "f": pd.Categorical.from_codes(group, ["a", "b", "c", "unused"]),
            "subject": subject,
            "hit": (eta + generator.logistic(size=n) > 0).astype(int),
            "count": generator.poisson(generator.gamma(4, np.exp(1 + eta) / 4))
            * (generator.random(n) > 0.25),
            "size": generator.gamma(8, np.exp(eta) / 8),
            "grade": pd.cut(eta + generator.logistic(size=n), [-99, -0.5, 1, 99], labels=["lo", "mid", "hi"]),
        }
    )
    return d.set_axis(generator.permutation(n) + 100)


@cache
def fit_of(kind, terms="x + f"):
    return KINDS[kind](terms, untidy())
