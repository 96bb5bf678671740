"""Fits with a factor of many levels, against dense algebra."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support.design_cases import design_of

from glmr import anova, bigglm, coef, glm, hatvalues, lm, model_matrix, poisson, summary, vcov
from glmr.engine.linear.least_squares import weighted_least_squares


def towns(n_towns, n):
    rng = np.random.default_rng(2)
    town = rng.permutation(n) % n_towns
    table = pd.DataFrame({"x": rng.normal(size=n), "size": rng.normal(5000, 100, n_towns)[town]})
    return table.assign(
        town=pd.Categorical(town),
        region=pd.Categorical(town // (n_towns // 6)),
        y=rng.poisson(np.exp(1 + table.x / 4)),
    )


@pytest.mark.parametrize(
    ("terms", "aliased"),
    [
        ("x + town", []),
        ("0 + town + x", []),
        ("size + town + x", ["town119"]),
        ("x + town + size", ["size"]),
        ("region + x + town", ["town39", "town59", "town79", "town99", "town119"]),
        ("town + region", ["region1", "region2", "region3", "region4", "region5"]),
        ("size + I(2 * size) + town + I(size + 1)", ["I(2 * size)", "town119", "I(size + 1)"]),
    ],
)
def test_of_dependent_columns_the_later_goes(terms, aliased):
    table = towns(120, 3000)
    m = lm(f"y ~ {terms}", table)
    missing, whole = coef(m).isna(), model_matrix(m).to_numpy()
    assert list(coef(m).index[missing]) == aliased

    q, r = np.linalg.qr(x := whole[:, ~missing])
    effects, inverse = q.T @ table.y, np.linalg.inv(r)
    variance = ((table.y - q @ effects) ** 2).sum() / (len(x) - x.shape[1])
    errors = np.linalg.norm(inverse, axis=1) * variance**0.5
    np.testing.assert_allclose(coef(m).dropna(), inverse @ effects, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(summary(m).coefficients["Std. Error"], errors, rtol=1e-9)
    np.testing.assert_allclose(vcov(m, complete=False), variance * inverse @ inverse.T, rtol=1e-7, atol=1e-11)
    np.testing.assert_allclose(hatvalues(m), (q * q).sum(axis=1), rtol=1e-7)
    own = coef(m).dropna().index.str.startswith("town")
    assert anova(m).loc["town", "Sum Sq"] == pytest.approx((effects[own] ** 2).sum(), rel=1e-9)

    solved = weighted_least_squares(design_of(f"y ~ {terms}", table), np.ones(len(x)), table.y.to_numpy())
    np.testing.assert_allclose(x @ solved.aliases, whole[:, missing], atol=1e-7)
    np.testing.assert_allclose(solved.information.column_norms, np.linalg.norm(x, axis=0), rtol=1e-9)
    lengths = np.linalg.norm(whole[:, missing], axis=0)
    np.testing.assert_allclose(solved.information.norms_of(solved.aliases), lengths, rtol=1e-8)


@pytest.mark.parametrize("terms", ["x + town", "size + town + x"])
@pytest.mark.parametrize("chunk_rows", [1000, 990])  # the second leaves a last chunk that is small
def test_chunks_give_the_same_fit(terms, chunk_rows):
    table = towns(120, 3000)
    m = bigglm(f"y ~ {terms}", family=poisson, data=table, chunksize=chunk_rows)
    x, estimates = model_matrix(whole := glm(f"y ~ {terms}", poisson, table)).to_numpy(), coef(m)
    assert list(estimates.isna()) == list(coef(whole).isna())
    mu = np.exp(x @ estimates.fillna(0))
    x = x[:, estimates.notna()]
    np.testing.assert_allclose(x.T @ (table.y - mu) / np.linalg.norm(x, axis=0), 0, atol=1e-6)
    np.testing.assert_allclose(np.diag(vcov(m)), np.diag(vcov(whole)), rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["x + town", "x + size + town", "I(x + 2000) + I((x + 2000)^2) + town"])
def test_thousands_of_levels_need_no_more_than_their_coding(terms):
    table = towns(3000, 60_000)
    summary(glm("y ~ x + region", poisson, table))  # the imports
    tracemalloc.start()
    summary(glm(f"y ~ {terms}", poisson, table))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.5 * 8 * 3000**2
