import numpy as np
import pytest
from support.likelihood_cases import KINDS, counts_frame, hard_problem, is_separated

import glmr
from glmr.engine.likelihood import row_sum

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(4 * len(KINDS)))
def test_hard_problems_reach_the_height_of_an_independent_optimiser(seed):
    hard = hard_problem(seed)
    m = hard.fit()
    assert m.converged
    assert glmr.logLik(m) >= hard.best_found() - 1e-5


@pytest.mark.parametrize("seed", [seed for seed in range(144) if seed % len(KINDS) < 5])
def test_separation_is_named_just_where_a_linear_programme_finds_it(seed):
    hard = hard_problem(seed)
    assert ("separation" in str(hard.fit())) == is_separated(hard)


@pytest.mark.parametrize(("kind", "response"), [("multinom", "c"), ("polr", "o"), ("hurdle", "k")])
def test_a_far_outlier_is_no_separation(kind, response):
    d = counts_frame()
    row = d.index[(d["c"] == "w") & (d["k"] == 0)][0]
    without = getattr(glmr, kind)(f"{response} ~ x", d.drop(index=row))
    # The row is far out on the side where the model is sure of it, so it adds nothing.
    d.loc[row, "x"] = -1e6 * np.sign(glmr.coef(without)["zero_x"]) if kind == "hurdle" else 1e6
    m = getattr(glmr, kind)(f"{response} ~ x", d)
    assert glmr.tidy(m)["statistic"].tolist() == pytest.approx(
        glmr.tidy(without)["statistic"].tolist(), rel=1e-4
    )


@pytest.mark.parametrize(("kind", "response"), [("multinom", "c"), ("polr", "o"), ("zeroinfl", "k")])
def test_a_start_from_a_sample_changes_no_result(kind, response, monkeypatch):
    d = counts_frame(3000)
    direct = getattr(glmr, kind)(f"{response} ~ x", d)
    monkeypatch.setattr(row_sum, "_PILOT_FROM", 2000)
    monkeypatch.setattr(row_sum, "_PILOT_ROWS", 1000)
    piloted = getattr(glmr, kind)(f"{response} ~ x", d)
    assert np.array(glmr.coef(piloted)) == pytest.approx(np.array(glmr.coef(direct)), abs=1e-8)


def test_a_level_that_the_sample_misses_is_still_fitted(monkeypatch):
    d = counts_frame(3000)
    d.loc[[d.index[d["c"] == level][0] for level in "uvw"], "g"] = "rare"
    direct = glmr.multinom("c ~ x + g", d)
    monkeypatch.setattr(row_sum, "_PILOT_FROM", 2000)
    monkeypatch.setattr(row_sum, "_PILOT_ROWS", 100)
    assert glmr.logLik(glmr.multinom("c ~ x + g", d)) == pytest.approx(glmr.logLik(direct), abs=1e-8)
