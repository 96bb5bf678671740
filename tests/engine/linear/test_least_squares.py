"""The fast path against QR, and both against plain dense algebra."""

import numpy as np
import pandas as pd
import pytest
from support.design_cases import FORMULAS, design_of, gram_schmidt, large_table

from glmr import Gamma, coef, glm, lm, model_matrix, poisson, vcov
from glmr.engine.linear import accumulate, least_squares
from glmr.engine.linear.design import Design
from glmr.engine.linear.least_squares import build_equations, solve, weighted_least_squares


@pytest.fixture
def qr_calls(monkeypatch):
    calls, qr_r_factor = [], accumulate.qr_r_factor
    monkeypatch.setattr(accumulate, "qr_r_factor", lambda m: calls.append(m.shape[1]) or qr_r_factor(m))
    return calls


@pytest.mark.parametrize("formula", FORMULAS)
def test_cholesky_equals_qr_and_solves_the_score_equations(formula, monkeypatch):
    table = large_table()
    m = glm(formula, poisson, table, weights="w")
    monkeypatch.setattr(least_squares, "safe_cholesky", lambda _: None)
    by_qr = glm(formula, poisson, table, weights="w")
    assert m.iter == by_qr.iter
    np.testing.assert_allclose(coef(m), coef(by_qr), rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(np.diag(vcov(m)), np.diag(vcov(by_qr)), rtol=1e-7)

    x = model_matrix(m).to_numpy()[:, coef(m).notna()]
    information = x.T * m.working_weights.to_numpy() @ x
    np.testing.assert_allclose(
        np.diag(vcov(m, complete=False)), np.diag(np.linalg.inv(information)), rtol=1e-6
    )
    score = x.T @ (table.w * (table.y - m.fitted_values))
    assert np.abs(score / np.sqrt(information.diagonal())).max() < 1e-5


def test_only_an_ill_conditioned_design_takes_qr(qr_calls):
    table = large_table()
    glm("y ~ x + z", poisson, table)
    glm("y ~ x + a:b", poisson, table)  # one cell is aliased with the intercept
    holed = glm("y ~ a * b + a * c", poisson, table[(table.a != "l0") | (table.b != "l2")])
    assert holed.rank == len(coef(holed)) - 1
    assert not qr_calls
    glm("y ~ x + I(x^2) + I(x^3) + a", poisson, table)
    assert set(qr_calls) == {5}  # the intercept, three powers and z; the factor stays as codes


@pytest.mark.parametrize("term", ["g", "C(g, sum)", "h + g", "g + h"])
def test_a_light_baseline_level_is_not_aliased(term):
    rng, n = np.random.default_rng(0), 100_000
    g = np.r_[0, 0, 0, rng.integers(1, 8, n - 3)]
    y = rng.gamma(20, np.where(g == 0, 1, 1000 * (1 + g / 8)) / 20)
    h = np.r_[0, 0, 0, rng.integers(12, size=n - 3)]
    m = glm(f"y ~ {term}", Gamma, {"y": y, "g": pd.Categorical(g), "h": pd.Categorical(h)})
    assert m.converged
    assert not coef(m).isna().any()
    assert m.fitted_values.iloc[0] == pytest.approx(y[:3].mean(), rel=1e-6)


def test_a_column_whose_squares_underflow_is_kept():
    table = large_table()
    tiny, plain = lm("y ~ x + I(z * 1e-170) + a", table), lm("y ~ x + z + a", table)
    assert coef(tiny).iloc[2] * 1e-170 == pytest.approx(coef(plain)["z"], rel=1e-9)


TERMS = [
    "x",
    "year",
    "size",
    "near",
    "a",
    "b",
    "c",
    "region",
    "a:b",
    "a:c",
    "x:b",
    "C(b, sum)",
    "ordered(b)",
    "rare",
]


def awkward_problem(seed, n=4000):
    """Nested factors, empty cells, covariates that are constant within levels, and weights from 1e-20 to 1."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.integers(12, size=n), rng.integers(6, size=n), rng.integers(3, size=n)
    a[a == 0] = rng.choice([0, 1], p=[0.02, 0.98], size=(a == 0).sum())
    b[(a == rng.integers(12)) & (b == rng.integers(6))] = rng.integers(6)
    x, region = rng.normal(size=n), a // 2
    region[: rng.integers(3)] = 5  # nested in a, but for a row or two
    numbers = {
        "y": rng.normal(size=n),
        "x": x,
        "year": 2000.0 + rng.integers(20, size=n),
        "size": rng.normal(100, 10, 12)[a],
        "near": x + 10.0 ** -rng.integers(16) * rng.normal(size=n),
        "rare": np.arange(n) < 2,
    }
    factors = {"a": a, "b": b, "c": c, "region": region}
    table = pd.DataFrame(numbers | {name: pd.Categorical(codes) for name, codes in factors.items()})
    terms = ["0"] * (rng.random() < 0.2) + list(rng.choice(TERMS, rng.integers(3, 7), replace=False))
    light = 10 ** -rng.uniform(0, 20)
    weights = [
        np.ones(n),
        10 ** -rng.uniform(0, 20, n),
        10 ** -rng.uniform(0, 20, 12)[a],
        np.where(a == 0, light, 1.0),
        np.where(b == 0, light, 1.0),
        np.where(np.arange(n) < 2, light, 1.0),
        1.0 * (a != rng.integers(12)),
    ][seed % 7]
    return design_of("y ~ " + " + ".join(terms), table), weights, table.y.to_numpy()


def check_against_qr(seed):
    design, weights, y = awkward_problem(seed)
    fast = weighted_least_squares(design, weights, y)
    equations, _ = build_equations(
        design, design.centre, True, lambda s: (np.sqrt(weights[s.span]), y[s.span], None)
    )
    by_qr = solve(equations, 1e-11)
    assert list(fast.non_aliased) == list(by_qr.non_aliased)

    kept, triangle, effects, shares = gram_schmidt(design.dense(), weights, y)
    least = shares[kept].min()
    # Rounding decides in any QR near the tolerance, and where a light column is the difference of heavy ones.
    written_out = weighted_least_squares(Design.from_matrix(design.dense()), weights, y)
    if (
        least < 1e-9
        or np.delete(shares, kept).max(initial=0) > 1e-13
        or list(written_out.non_aliased) != kept
    ):
        return False
    assert list(fast.non_aliased) == kept
    accuracy, errors = 1e-8 + 1e-12 / least, np.linalg.norm(np.linalg.inv(triangle), axis=1)
    for solved in (fast, by_qr):
        np.testing.assert_allclose(solved.information.standard_errors(), errors, rtol=accuracy)
        np.testing.assert_allclose(np.abs(solved.r_factor.diagonal()), triangle.diagonal(), rtol=accuracy)
        np.testing.assert_allclose(np.abs(solved.effects), np.abs(effects), atol=100 * accuracy)
        assert (
            np.abs(solved.coefficients - np.linalg.solve(triangle, effects)) < 100 * accuracy * errors
        ).all()
    return True


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(63), range(63, 126)])
def test_the_fast_path_decides_as_qr_does_whatever_the_weights(seeds):
    assert np.mean([check_against_qr(seed) for seed in seeds]) > 0.7
