import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from glmr import GlmrWarning, binomial, detect_separation, gaussian, glm, summary
from glmr.engine.glm import fitting, separation


def named_infinite(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GlmrWarning)
        m = glm(*arguments, **options)
    found = [re.search(r"infinite for (.*?)\. The", str(warning.message)) for warning in caught]
    names = [name for match in found if match for name in match.group(1).split(", ")]
    assert ("brglmFit" in str(summary(m))) == bool(names)
    return names


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "cauchit"])
def test_complete_separation(link):
    table = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}
    assert named_infinite("y ~ x", binomial(link), table) == ["(Intercept)", "x"]


@pytest.mark.parametrize("family", ["binomial", "poisson", "quasipoisson"])
def test_a_level_with_only_zeros(family):
    table = {"g": list("aaaabbbbcccc"), "x": [1, 2, 3, 4] * 3, "y": [0, 1, 1, 0, 0, 0, 0, 0, 1, 0, 1, 1]}
    assert named_infinite("y ~ x + g", family, table) == ["gb"]
    assert named_infinite("y ~ x + relevel(g, 'b')", family, table)[0] == "(Intercept)"


def test_a_row_of_weight_zero_does_not_hide_it():
    table = {"x": [1, 2, 3, 4, 5], "y": [0, 0, 1, 1, 0], "w": [1, 1, 1, 1, 0]}
    assert "x" in named_infinite("y ~ x", "binomial", table, weights="w")


@pytest.mark.parametrize("units", [1e-9, 1, 1e9])
def test_a_strong_model_is_no_alarm(units):
    x = np.r_[-1e4, -50, -9, -0.001, 0.001, 9, 50, 1e4] * units
    assert named_infinite("y ~ x", "binomial", {"x": x, "y": [0, 0, 0, 1, 0, 1, 1, 1]}) == []


def test_an_ordinary_fit_solves_no_linear_program(monkeypatch):
    monkeypatch.setattr(fitting, "infinite_coefficients", lambda *_: pytest.fail("a linear program was run"))
    assert glm("y ~ g", "poisson", {"g": list("abc"), "y": [3, 9, 1]}).converged


def test_one_rare_level_among_many_rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=60_000), "g": rng.integers(12, size=60_000).astype(str)})
    table["y"] = rng.binomial(1, 0.4, len(table))
    table.loc[[5, 777, 41_000], ["g", "y"]] = "rare", 1
    assert named_infinite("y ~ x + factor(g)", "binomial", table) == ["factor(g)rare"]


def subjects(count=60, n=3000):
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"x": rng.normal(size=n), "y": rng.integers(2, size=n)})
    return table.assign(g=pd.Categorical(np.arange(n) % count), h=pd.Categorical(rng.integers(8, size=n)))


def infinite(m):
    signs = np.sign(m.estimates.infinite)
    return {name: sign for name, sign in zip(m.estimates.non_aliased_names, signs, strict=True) if sign}


@pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
def test_whole_levels_are_settled_by_their_counts(monkeypatch):
    monkeypatch.setattr(
        separation, "solve_linear_program", lambda *_: pytest.fail("a linear program was run")
    )
    table = subjects()
    table.loc[table.g == 3, "y"], table.loc[table.g == 7, "y"] = 0, 1
    assert infinite(glm("y ~ x + g + h", binomial, table)) == {"g3": -1, "g7": 1}
    assert infinite(glm("y ~ x + g", "poisson", table)) == {"g3": -1}

    table.loc[(table.h == 2) & (table.g != 3), "y"] = 1  # all ones, once the subject with only zeros is gone
    assert infinite(glm("y ~ x + g + h", binomial, table)) == {"g3": -1, "g7": 1, "h2": 1}

    table = subjects()
    table.loc[table.g.isin([0, 3]), "y"] = 0
    rising = {f"g{level}": 1 for level in range(1, 60)}
    assert infinite(glm("y ~ x + g", binomial, table)) == rising | {"(Intercept)": -1, "g3": -1}
    assert len(infinite(glm("y ~ x + C(g, sum)", binomial, table))) == 60


@pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
def test_separation_beyond_the_counts_is_still_found():
    table = subjects()
    table["dose"] = np.where(table.index < 9, 1 + table.x**2, 0.0)
    table.loc[(table.g == 30) | (table.dose > 0), "y"] = 0
    m = glm("y ~ x + dose + g", binomial, table)
    assert infinite(m) == {"dose": -1, "g30": -1}
    assert list(detect_separation(m).coefficients.loc[np.isinf].index) == ["dose", "g30"]


def test_a_level_that_the_model_cannot_move_alone_is_no_separation():
    table = subjects()
    table.loc[table.g == 30, "y"] = 0
    assert not detect_separation("y ~ x + C(g, poly, 6)", binomial, table)


@pytest.mark.slow
def test_agreement_with_one_linear_program_for_each_coefficient():
    rng = np.random.default_rng(1)
    seen = set()
    for _ in range(150):
        n = rng.integers(8, 25)
        x = np.column_stack(
            [np.ones(n), rng.normal(size=n).round(1), rng.permutation(n) < 3, rng.permutation(n) % 3]
        )
        y = rng.binomial(1, 1 / (1 + np.exp(-x @ rng.normal(size=4))))
        wrong_way = -(2 * y - 1)[:, None] * x
        names = ["(Intercept)", "a", "b", "c"]
        expected = [
            name
            for name, unit in zip(names, np.eye(4), strict=True)
            if any(
                linprog(sign * unit, wrong_way, np.zeros(n), bounds=(-1, 1)).fun < -1e-7 for sign in (1, -1)
            )
        ]
        assert (
            named_infinite("y ~ a + b + c", "binomial", dict(zip(names, x.T, strict=True), y=y)) == expected
        )
        seen.add(len(expected))
    assert {0, 1, 4} <= seen


@pytest.mark.parametrize("link", ["log", "inverse"])
@pytest.mark.parametrize("group", [[0, 0, 0], [-1, 1, 0]])
def test_a_gaussian_mean_that_the_link_cannot_reach(link, group):
    table = {"y": [3, 5, 7, *group], "g": list("aaabbb")}
    with pytest.warns(GlmrWarning, match=r"infinite for gb\b"):
        assert not glm("y ~ g", gaussian(link), table).converged


def test_a_tiny_gaussian_mean_is_no_alarm():
    m = glm("y ~ g", gaussian("log"), {"y": [3, 5, 7, 1e-6, 1e-6, 1e-6], "g": list("aaabbb")})
    assert m.coefficients["gb"] == pytest.approx(np.log(1e-6 / 5))
