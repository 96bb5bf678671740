import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.likelihood_cases import REFERENCE, counts_frame, dataset, prints_as

import glmr
from glmr import GlmrError, GlmrWarning, polr


def housing():
    return polr("Sat ~ Infl + Type + Cont", glmr.data("housing"), weights="Freq")


def test_profile_intervals_are_rs():
    assert glmr.confint(housing()).to_numpy() == pytest.approx(
        np.array(REFERENCE["tools"]["confint"]), abs=1e-4
    )


def test_brants_test_counts_the_weights():
    prints_as(glmr.poTest(housing()), REFERENCE["tools"]["poTest"])
    assert glmr.poTest(housing()).loc["Overall", "Chisquare"] == pytest.approx(REFERENCE["tools"]["brant"])
    assert glmr.nobs(housing()) == len(dataset("people"))


def test_brants_test_says_when_it_cannot_serve():
    wine = glmr.data("wine")
    with pytest.warns(GlmrWarning, match="separation .* above '1', '4'"):
        glmr.poTest(polr("rating ~ temp + contact", wine))
    for m, message in [
        (polr("rating ~ temp", wine, method="probit"), "logistic"),
        (polr("rating ~ 1", wine), "has none"),
        (glmr.multinom("rating ~ contact", wine), "polr"),
    ]:
        with pytest.raises(GlmrError, match=message):
            glmr.poTest(m)


def test_cauchit_keeps_the_whole_of_its_tails():
    d = counts_frame()
    m = polr("o ~ x", d, method="cauchit")
    probabilities = np.diff(
        stats.cauchy.cdf(m.zeta.to_numpy() - m.lp.to_numpy()[:, None]), prepend=0, append=1
    )
    assert glmr.fitted(m).to_numpy() == pytest.approx(probabilities)
    assert glmr.logLik(m) == pytest.approx(np.log(probabilities[d.index, d["o"].cat.codes]).sum())


def test_type_two_tests_keep_the_method():
    m = polr("rating ~ temp + contact", glmr.data("wine"), method="probit")
    # R's drop1 gives these. Its Anova refits with the logistic method, and gives 28.39 and 12.50.
    assert glmr.Anova(m)["LR Chisq"].tolist() == pytest.approx([28.52887, 10.81743], abs=1e-4)


def test_separation_leaves_one_finite_limit():
    d = counts_frame().assign(o=lambda d: d["o"].mask(d["g"] == "b", "w"))
    with pytest.warns(GlmrWarning, match="separation.* for gb[.]"):
        m = polr("o ~ g + x", d)
    low, high = glmr.confint(m, "gb").iloc[0]
    held = polr("o ~ I(g == 'c') + x", d, offset=low * (d["g"] == "b"))
    assert high == np.inf
    assert held.deviance - m.deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_dropped_rows_are_counted_as_r_prints_them():
    m = polr("o ~ x", counts_frame().assign(x=lambda d: d["x"].mask(d.index == 7)))
    assert str(m).splitlines()[-1] == "(1 observation deleted due to missingness)"


def test_many_levels():
    d = counts_frame().assign(rank=lambda d: pd.qcut(d["x"] + np.sin(d.index), 100))
    m = polr("rank ~ x", d)
    assert m.converged and m.zeta.is_monotonic_increasing
    assert glmr.fitted(m).sum(axis=1).to_numpy() == pytest.approx(1)


@pytest.mark.parametrize(
    ("formula", "message"), [("factor(c) ~ x", "not ordered.*u < v < w"), ("o ~ x - 1", "no effect")]
)
def test_doubts(formula, message):
    with pytest.warns(GlmrWarning, match=message):
        assert polr(formula, counts_frame()).deviance == pytest.approx(polr("o ~ x", counts_frame()).deviance)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("c ~ x", {}, r"text, and alphabetical order \(u < v < w\)"),
        ("k ~ x", {}, r"ordered\(k\)"),
        ("ordered(k > 0) ~ x", {}, "3 or more levels.*binomial"),
        ("cbind(k, even) ~ x", {}, "melt"),
        ("o ~ x", {"start": [0, 1, -1]}, "must increase"),
        ("o ~ x", {"start": [0]}, "needs 3 values"),
        ("o ~ x", {"method": "probbit"}, "Did you mean 'probit'"),
    ],
)
def test_mistakes(formula, options, message):
    with pytest.raises(GlmrError, match=message):
        polr(formula, counts_frame(), **options)
