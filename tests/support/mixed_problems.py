"""Seeded mixed-model problems that are hard to fit, and their likelihoods from dense matrices."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import glmr

# Each random part, with the grouping variables and the columns of its terms.
RANDOM_PARTS = {
    "(1 | a)": [("a", "1")],
    "(x | a)": [("a", "1x")],
    "(x || a)": [("a", "1"), ("a", "x")],
    "(x + z | a)": [("a", "1xz")],
    "(1 | a) + (1 | b)": [("a", "1"), ("b", "1")],
    "(1 | b/a)": [("ab", "1"), ("b", "1")],
    "(x | a) + (z | b)": [("a", "1x"), ("b", "1z")],
    "(1 | a) + (x || b) + (1 | c)": [("a", "1"), ("b", "1"), ("b", "x"), ("c", "1")],
}
FAMILIES = [("binomial", "logit"), ("poisson", "log"), ("binomial", "probit"), ("binomial", "cloglog")]


class Problem(NamedTuple):
    random: str
    data: pd.DataFrame
    family: tuple[str, str] | None
    reml: bool

    def fit(self, **options):
        formula = f"y ~ x + z + offset(o) + {self.random}"
        if self.family is None:
            return glmr.lmer(formula, self.data, self.reml, weights="w")
        return glmr.glmer(
            formula, getattr(glmr, self.family[0])(self.family[1]), self.data, weights="w", **options
        )

    @property
    def fixed_columns(self):
        return np.column_stack([np.ones(len(self.data)), self.data.x, self.data.z])

    def random_columns(self):
        """For each term, its Z as rows by levels by columns."""
        d, found = self.data.assign(**{"1": 1.0}), []
        for groups, columns in RANDOM_PARTS[self.random]:
            codes = d.groupby(list(groups)).ngroup().to_numpy()
            found.append(np.eye(codes.max() + 1)[codes][:, :, None] * d[list(columns)].to_numpy()[:, None])
        return found

    def roots_in(self, m):
        """The roots of the terms' covariances, from the fit's table."""
        table, found = pd.DataFrame(glmr.VarCorr(m)), []
        for groups, columns in RANDOM_PARTS[self.random]:
            names = ["(Intercept)" if column == "1" else column for column in columns]
            own = table[(table.grp.str.split(".").str[0] == ":".join(groups)) & table.var1.isin(names)]
            covariance = np.zeros((len(names), len(names)))
            for first, second, value in zip(own.var1, own.var2.fillna(own.var1), own.vcov, strict=True):
                i, j = names.index(first), names.index(second)
                covariance[i, j] = covariance[j, i] = value
            scales, axes = np.linalg.eigh(covariance)
            found.append(axes * np.sqrt(np.maximum(scales, 0)))
        return found

    def loadings(self, roots):
        return np.hstack(
            [(z @ r).reshape(len(z), -1) for z, r in zip(self.random_columns(), roots, strict=True)]
        )

    def linear_deviance(self, loadings, sigma):
        """From the n × n covariance. Also the generalized least squares estimates, and their covariance."""
        x, y = self.fixed_columns, (self.data.y - self.data.o).to_numpy()
        lower = np.linalg.cholesky(loadings @ loadings.T + np.diag(sigma**2 / self.data.w))
        x, y = np.linalg.solve(lower, x), np.linalg.solve(lower, y)
        beta = np.linalg.lstsq(x, y, rcond=None)[0]
        value = 2 * np.log(lower.diagonal()).sum() + ((y - x @ beta) ** 2).sum() + len(y) * np.log(2 * np.pi)
        return value + self.reml * np.linalg.slogdet(x.T @ x / (2 * np.pi))[1], beta, np.linalg.inv(x.T @ x)

    def laplace_deviance(self, loadings, beta):
        y, w = self.data.y.to_numpy(), self.data.w.to_numpy()
        base, u = self.fixed_columns @ beta + self.data.o.to_numpy(), np.zeros(loadings.shape[1])
        for _ in range(500):
            mean, slope, variance = _moments(self.family[1], base + loadings @ u)
            curvature = loadings.T * (w * slope**2 / variance) @ loadings + np.eye(len(u))
            step = np.linalg.solve(curvature, loadings.T @ (w * slope / variance * (y - mean)) - u)
            u += step / max(1, np.abs(loadings @ step).max())
            if np.abs(step).max() < 1e-11:
                break
        counts = self.family[0] == "poisson"
        logs = stats.poisson.logpmf(y, mean) if counts else stats.binom.logpmf(np.rint(y * w), w, mean)
        return -2 * logs.sum() + u @ u + np.linalg.slogdet(curvature)[1]


def _moments(link, eta):
    if link == "log":
        return (np.exp(eta),) * 3
    curve = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}[link]
    return curve.cdf(eta), curve.pdf(eta), np.maximum(curve.cdf(eta) * curve.sf(eta), 1e-300)


def hard_problem(seed, linear):
    """Few and unequal groups, variances from nothing to huge, and effects that are nearly collinear."""
    generator = np.random.default_rng([seed, linear])
    random, n = list(RANDOM_PARTS)[seed % len(RANDOM_PARTS)], int(generator.integers(70, 140))
    d = pd.DataFrame(
        {"x": generator.normal(size=n) + generator.choice([0, 3]), "z": generator.normal(size=n)}
    )
    for name, most in (("a", 16), ("b", 8), ("c", 6)):
        count = int(generator.integers(4, most))
        d[name] = generator.choice(count, n, p=generator.dirichlet(np.full(count, 3)))
    d["o"] = generator.normal(scale=0.2, size=n)
    family = None if linear else FAMILIES[seed // len(RANDOM_PARTS) % len(FAMILIES)]
    problem = Problem(random, d, family, linear and bool(generator.integers(2)))
    scales = [0, 0.1, 0.5, 1, 3, 30] if linear else [0, 0.1, 0.3, 0.7]
    sizes = [len(columns) for _, columns in RANDOM_PARTS[random]]
    loadings = problem.loadings(
        [generator.normal(size=(k, k)) * generator.choice(scales, k) / k for k in sizes]
    )
    eta = 0.3 * d.z + d.o + loadings @ generator.normal(size=loadings.shape[1])
    if family is None:
        d["w"] = generator.lognormal(sigma=generator.choice([0, 1]), size=n)
        d["y"] = eta + generator.normal(size=n) / np.sqrt(d.w)
    else:
        mean = _moments(family[1], np.clip(eta, -6, 6))[0]
        d["w"] = 1 if family[0] == "poisson" else generator.integers(1, generator.choice([2, 12]), size=n)
        d["y"] = generator.poisson(mean) if family[0] == "poisson" else generator.binomial(d.w, mean) / d.w
    return problem


def sleep():
    """As in reference/mixed_models.R."""
    d = glmr.data("sleepstudy")
    subject = d.Subject.astype(int)
    d = d.assign(Subject=subject, w=np.tile([1, 2, 3], 60), f=list("abc") * 60, site=subject % 4)
    by_level = d.f.map({"a": -9, "b": 14, "c": 0}) * (1 + subject % 3)
    d["shifted"] = d.Reaction + 90 * np.sin(d.site) + by_level + 20 * np.sin(2 * d.Days)
    d.loc[[3, *range(40, 48), 101], "Reaction"] = np.nan
    return d
