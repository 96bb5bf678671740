import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp, ndtr
from support.check_cases import COUNT_FITS, REFERENCE, table

import glmr
from glmr import GlmrError, fitted, glm, qresid


@pytest.mark.parametrize("case", REFERENCE["continuous"], ids=lambda case: case["family"])
def test_continuous_responses_match_statmod(case):
    family = getattr(glmr, case["family"].replace(".", "_"))(case["link"])
    m = glm("amount ~ x", family, table(), weights="w" if case["weighted"] else None)
    assert qresid(m).index.equals(table().index)
    assert qresid(m).to_numpy() == pytest.approx(case["residuals"], abs=1e-7)
    assert qresid(m, 0.3).to_numpy() == pytest.approx(case["fixed"], abs=1e-7)


def test_an_inverse_gaussian_row_has_the_dispersion_over_its_weight():
    d = table()
    m = glm("amount ~ x", glmr.inverse_gaussian("log"), d, weights="w")
    expected = stats.invgauss.cdf(d.amount, fitted(m) * 0.2 / d.w, scale=d.w / 0.2)
    assert ndtr(qresid(m, 0.2).to_numpy()) == pytest.approx(expected)


@pytest.mark.parametrize("kind", COUNT_FITS)
def test_a_count_lies_uniformly_within_its_own_probability(kind):
    low, high = (np.array(REFERENCE["counts"][kind][end]) for end in ("below", "upto"))
    share = np.random.default_rng(3).random(len(low))
    found = ndtr(qresid(COUNT_FITS[kind](table()), seed=3).to_numpy())
    assert found == pytest.approx(low + share * (high - low), abs=2e-5)


def assert_in_far_tail(residual, log_masses):
    """The first of `log_masses` is the response's own, and the others lie beyond it."""
    assert logsumexp(log_masses[1:]) < log_ndtr(-abs(residual)) < logsumexp(log_masses) < -750


@pytest.mark.parametrize("kind", ["poisson", "glm_nb", "zeroinfl", "hurdle"])
def test_counts_keep_their_digits_where_the_tail_underflows(kind):
    m, new, k = COUNT_FITS[kind](table()), {"x": [0.0], "count": [4000]}, np.arange(4000, 9000)
    two_parts = kind in ("zeroinfl", "hurdle")
    mu = glmr.predict(m, new, type="count" if two_parts else "response").iloc[0]
    law = (
        stats.nbinom(m.theta, m.theta / (m.theta + mu))
        if kind in ("glm_nb", "zeroinfl")
        else stats.poisson(mu)
    )
    factor = glmr.predict(m, new, type="response").iloc[0] / mu
    assert_in_far_tail(qresid(m, newdata=new, seed=1).iloc[0], law.logpmf(k) + np.log(factor))


def test_so_do_lower_tails():
    m = glm("cbind(s, f) ~ 1", "binomial", {"s": [5, 5], "f": [5, 5]})
    residual = qresid(m, newdata={"s": [30], "f": [2970]}).iloc[0]
    assert residual < 0
    assert_in_far_tail(residual, stats.binom.logpmf(np.arange(30, -1, -1), 3000, 0.5))
    m = glmr.hurdle("y ~ 1", {"y": [0, 1990, 2010, 2000]})
    assert ndtr(qresid(m, newdata={"y": [3]}).iloc[0]) == pytest.approx(0.25)


@pytest.mark.parametrize(("p", "dispersion"), [(1.1, 0.5), (1.5, 2), (1.5, 0.004), (1.9, 0.3)])
def test_tweedie_is_a_poisson_sum_of_gammas(p, dispersion):
    d = table()
    m = glm("count ~ x", glmr.tweedie(p, 0), d)
    mu, k, y = fitted(m).to_numpy()[:, None], np.arange(1, 6000), d["count"].to_numpy()
    rate = mu ** (2 - p) / (dispersion * (2 - p))
    amounts = stats.gamma(k * (2 - p) / (p - 1), scale=dispersion * (p - 1) * mu ** (p - 1))
    below, above = (
        (stats.poisson.pmf(k, rate) * tail(y[:, None])).sum(axis=1) for tail in (amounts.cdf, amounts.sf)
    )
    zero, found = np.exp(-rate[:, 0]), qresid(m, dispersion, seed=1).to_numpy()
    shown = (y > 0) & (np.abs(found) < 30)
    assert ndtr(-np.abs(found))[shown] == pytest.approx(
        np.minimum(zero + below, above)[shown], rel=1e-8, abs=0
    )
    assert (log_ndtr(found) < -rate[:, 0])[y == 0].all()


def test_a_weighted_0_or_1_is_one_trial():
    m = glm("hit ~ x", "binomial", d := table(), weights="w * 100")
    share, fails = np.random.default_rng(1).random(60), 1 - fitted(m).to_numpy()
    expected = np.where(d.hit, fails + share * (1 - fails), share * fails)
    assert ndtr(qresid(m, seed=1).to_numpy()) == pytest.approx(expected)


def test_rows_without_a_residual_are_nan():
    d = table().assign(x=lambda d: d.x.mask(d.index == 150), w=lambda d: (d.index != 140) * 1)
    found = qresid(glm("count ~ x", "poisson", d, weights="w", na_action="na.exclude"))
    assert found.index.equals(d.index) and list(found.index[found.isna()]) == [150, 140]


@pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: qresid(glm("count ~ x", "quasipoisson", d)), "quasipoisson family does not give"),
        (lambda d: qresid(glm("amount ~ x", "poisson", d)), "whole counts"),
        (lambda d: qresid(glm("count ~ x", "poisson", d), 2), "dispersion does not apply"),
        (lambda d: qresid(glmr.lm("I(2 * x) ~ x", d)), "perfect fit"),
        (lambda d: qresid(glmr.multinom("f ~ x", d)), "multinom"),
        (lambda d: qresid(pd.Series([1.0])), "needs a fitted model"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(GlmrError, match=words):
        call(table())


def test_a_fit_in_chunks_needs_its_dispersion():
    d = glmr.data("bloodpressure")
    m = glmr.bigglm("pressure ~ age", "gaussian", d)
    assert qresid(m, 4, newdata=d).to_numpy() == pytest.approx(
        (d.pressure - glmr.predict(m, d)).to_numpy() / 2
    )
    with pytest.raises(GlmrError, match="Give dispersion="):
        qresid(m, newdata=d)
