import numpy as np
import pytest
from support.inference_cases import model, sample

from glmr import GlmrError, GlmrWarning, binomial, fitted, glm, simulate, summary, weights


@pytest.mark.parametrize(
    "name", ["proportion", "offset_term", "gamma", "inverse_gaussian", "gaussian", "lm_offset"]
)
def test_draws_have_the_fitted_mean_and_variance(name):
    m = model(name)
    spread = np.sqrt(summary(m).dispersion * m.family.variance(fitted(m)) / weights(m))
    standardized = simulate(m, 1000, seed=1).sub(fitted(m), axis=0).div(spread, axis=0).to_numpy()
    assert abs(standardized.mean()) < 0.02
    assert abs(standardized.var() - 1) < 0.04


def test_a_cbind_response_is_drawn_as_successes_of_its_own_trials():
    m, trials = model("cbind_weights"), sample()["trials"]
    draws = simulate(m, 2000, seed=2)
    assert draws.le(trials, axis=0).all(axis=None)
    np.testing.assert_allclose(draws.mean(axis=1), trials * fitted(m), atol=0.2)


def test_a_factor_is_drawn_as_that_factor():
    draws = simulate(glm("b ~ 1", binomial, sample()), 200, seed=3)
    assert list(draws["sim_200"].cat.categories) == ["no", "yes"]
    assert (draws == "yes").to_numpy().mean() == pytest.approx((sample()["b"] == "yes").mean(), abs=0.02)


def test_seeds():
    m = model("gamma")
    assert simulate(m, 2, 7).equals(simulate(m, 2, np.random.default_rng(7)))
    assert not simulate(m, 2, 7).equals(simulate(m, 2, 8))


def test_rows_that_took_no_part_are_missing():
    with pytest.warns(GlmrWarning, match="prior weights play no part"):
        draws = simulate(model("zero_weights"), seed=1)["sim_1"]
    assert draws.index[draws.isna()].tolist() == [2, 3, 9, 17, 25, 30]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("quasipoisson", {}, "no distribution"),
        ("lm_saturated", {}, "saturated"),
        ("gamma", {"nsim": 0}, "at least 1"),
        ("gamma", {"seed": "a"}, "seed must be"),
    ],
)
def test_mistakes(name, options, words):
    with pytest.raises(GlmrError, match=words):
        simulate(model(name), **options)
