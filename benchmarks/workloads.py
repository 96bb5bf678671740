"""The data sets that the speed benchmarks fit, and how each program fits them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Workload(NamedTuple):
    rows: int
    numeric: int
    levels: tuple
    family: str
    link: str
    by_level: bool = False  # the last number is constant within the levels of the first factor
    zero_level: bool = False  # in one of those levels the response is always 0

    @property
    def predictors(self):
        return [*(f"x{j}" for j in range(self.numeric)), *(f"f{j}" for j in range(len(self.levels)))]

    @property
    def formula(self):
        return "y ~ " + " + ".join(self.predictors)

    def table(self):
        rng = np.random.default_rng(1)
        x = rng.standard_normal((self.numeric, self.rows))
        eta = 0.2 + rng.normal(0, 0.15, self.numeric) @ x
        table = pd.DataFrame(x.T, copy=False).add_prefix("x")
        for j, count in enumerate(self.levels):
            codes = rng.integers(count, size=self.rows)
            table[f"f{j}"] = pd.Categorical.from_codes(codes, [f"level{i:03}" for i in range(count)])
            eta += rng.normal(0, 0.2, count)[codes]
        if self.family == "binomial":
            y = rng.random(self.rows) < expit(eta)
        else:
            y = rng.poisson(np.exp(eta)) if self.family == "poisson" else rng.gamma(3, np.exp(eta) / 3)
        if self.by_level:
            table[f"x{self.numeric - 1}"] = rng.normal(100, 10, self.levels[0])[table.f0.cat.codes]
        if self.zero_level:
            y[table.f0.cat.codes == 7] = 0
        return table.assign(y=y.astype(float))


WORKLOADS = {
    "class": Workload(200, 3, (4,), "poisson", "log"),
    "dense": Workload(1_000_000, 20, (), "binomial", "logit"),
    "gamma": Workload(500_000, 10, (), "Gamma", "log"),
    "factors": Workload(300_000, 10, (10, 50, 200), "poisson", "log"),
}


class Case(NamedTuple):
    work: Workload
    against: str | None = None  # it may take at most `limit` times as long as this case
    limit: float | None = None


_PLAIN = Workload(40_000, 2, (2000,), "poisson", "log")
MANY_LEVELS = {
    "200 levels": Case(_PLAIN._replace(levels=(200,))),
    "2,000 levels": Case(_PLAIN, "200 levels", 5),
    "a number constant within levels": Case(_PLAIN._replace(by_level=True), "2,000 levels", 3),
    "a level of zeros": Case(_PLAIN._replace(zero_level=True), "2,000 levels", 3),
}

# Each takes a workload and its table, and gives the function to time: from the table in memory to
# standard errors. That function returns another, which gives the deviance outside the clock.


def glmr_fitter(work, table):
    import glmr

    def fit():
        m = glmr.glm(work.formula, getattr(glmr, work.family)(work.link), table)
        glmr.summary(m).coefficients["Std. Error"]
        return lambda: m.deviance

    return fit


def glum_fitter(work, table):
    import glum

    def fit():
        x, y = table[work.predictors], table["y"].to_numpy()
        settings = {"alpha": 0, "drop_first": True, "gradient_tol": 1e-6}
        m = glum.GeneralizedLinearRegressor(family=work.family.lower(), link=work.link, **settings).fit(x, y)
        m.std_errors(x, y, robust=False, expected_information=True)
        return lambda: m.family_instance.deviance(y, m.predict(x))

    return fit


def rustystats_fitter(work, table):
    import polars
    import rustystats

    frame = polars.from_pandas(table)
    terms = {name: {"type": "categorical" if name.startswith("f") else "linear"} for name in work.predictors}

    def fit():
        m = rustystats.glm_dict("y", terms, frame, family=work.family.lower(), link=work.link).fit()
        m.bse()
        return lambda: m.deviance

    return fit


def statsmodels_fitter(work, table):
    import statsmodels.api as sm

    family = getattr(sm.families, work.family.title())(getattr(sm.families.links, work.link.title())())

    def fit():
        m = sm.GLM.from_formula(work.formula, table, family=family).fit()
        np.asarray(m.bse)
        return lambda: m.deviance

    return fit


def hea_fitter(work, table):
    import polars
    from hea import family, models

    frame = polars.from_pandas(table)

    def fit():
        m = models.glm(work.formula, frame, family=getattr(family, work.family.title())(link=work.link))
        np.asarray(m.se_bhat)
        return lambda: m.deviance

    return fit


FITTERS = {
    "glmr": glmr_fitter,
    "glum": glum_fitter,
    "rustystats": rustystats_fitter,
    "statsmodels": statsmodels_fitter,
    "hea": hea_fitter,
}
