"""Where R's grid gives no limit, against likelihoods maximised independently."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.stats import chi2

from glmr import GlmrError, GlmrWarning, binomial, confint, data, glm, inverse_gaussian, poisson
from glmr.fit import glm_state

CRITICAL = chi2.ppf(0.95, 1)
GROUPS = pd.DataFrame({"g": list("aabbbb"), "y": [0, 0, 3, 1, 2, 5]})


def test_complete_separation_has_one_finite_limit():
    x, y = np.arange(1.0, 9), np.repeat([0, 1], 4)
    with pytest.warns(GlmrWarning, match="separation"):
        m = glm("y ~ x", binomial, {"x": x, "y": y})

    def deviance(slope):  # by symmetry the best curve crosses a half at 4.5
        return 2 * np.logaddexp(0, -slope * np.abs(x - 4.5)).sum()

    assert confint(m).loc["x"].tolist() == pytest.approx(
        [brentq(lambda b: deviance(b) - CRITICAL, 0, 9), np.inf]
    )
    assert confint(m).iloc[0, 0] == -np.inf


def test_a_group_of_zero_counts():
    with pytest.warns(GlmrWarning, match="separation"):
        limits = confint(glm("y ~ g", poisson, GROUPS))
    # Given the total of 11, the counts are binomial with odds 2 exp(b).
    lowest = brentq(lambda b: 22 * np.log1p(np.exp(-b) / 2) - CRITICAL, -5, 5)
    np.testing.assert_allclose(limits, [[-np.inf, np.log(CRITICAL / 4)], [lowest, np.inf]], rtol=1e-6)


def test_a_limit_stops_at_the_boundary():
    with pytest.warns(GlmrWarning, match="boundary"):
        m = glm("y ~ g - 1", poisson("identity"), GROUPS)
    assert confint(m).loc["ga"].tolist() == pytest.approx([0, CRITICAL / 4], abs=1e-6)


def test_a_profile_that_levels_off_has_an_infinite_limit():
    m = glm("y ~ 1", inverse_gaussian("log"), {"y": [1, 1, 8]})
    assert confint(m, level=0.999).iloc[0, 1] == np.inf


def test_beyond_the_grid_the_limit_is_the_root():
    m = glm("cbind(s, f) ~ 1", binomial("cauchit"), {"s": [9], "f": [1]})

    def rise(eta):
        mu = 0.5 + np.arctan(eta) / np.pi
        return 2 * (9 * np.log(0.9 / mu) + np.log(0.1 / (1 - mu))) - CRITICAL

    assert confint(m).iloc[0, 1] == pytest.approx(brentq(rise, 4, 1000))


def test_many_rows_need_only_two_refits(monkeypatch):
    generator = np.random.default_rng(3)
    x = generator.normal(size=4000)
    y = generator.poisson(np.exp(0.3 * x))
    m = glm("y ~ x", poisson, {"x": x, "y": y})

    def deviance(slope):
        return minimize_scalar(lambda a: 2 * (np.exp(a + slope * x) - y * (a + slope * x)).sum(), (-1, 1)).fun

    refit, made, best = glm_state.GlmState.solve, [], m.coefficients["x"]
    monkeypatch.setattr(glm_state, "_COLD_CELLS", 0)
    monkeypatch.setattr(glm_state.GlmState, "solve", lambda *arguments: made.append(1) or refit(*arguments))
    expected = [brentq(lambda b: deviance(b) - deviance(best) - CRITICAL, best, end) for end in (0, 1)]
    assert confint(m, "x").iloc[0].tolist() == pytest.approx(expected, rel=1e-6)
    assert len(made) == 2


def test_an_unfinished_fit_is_refused():
    with pytest.warns(GlmrWarning, match="did not converge"):
        m = glm("Species ~ Area", poisson, data("gala"), maxit=1)
    with pytest.raises(GlmrError, match="lower deviance"):
        confint(m)


def test_a_coarse_grid_gives_way_to_the_root():
    x, y = np.array([-9, -6, -3, -0.03, 0.03, 3, 6, 9]), np.array([0, 0, 0, 1, 0, 1, 1, 1])
    m = glm("y ~ x", binomial, {"x": x, "y": y})

    def deviance(slope):  # by symmetry the best intercept is 0
        return 2 * np.logaddexp(0, (1 - 2 * y) * slope * x).sum()

    least = minimize_scalar(deviance, (1, 3)).fun
    lowest = brentq(lambda b: deviance(b) - least - CRITICAL, 0, 2)
    assert confint(m, "x").iloc[0, 0] == pytest.approx(lowest, rel=1e-5)
