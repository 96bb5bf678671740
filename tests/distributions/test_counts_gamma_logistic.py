"""The binomial, Poisson, negative binomial, gamma and logistic distributions, and the densities."""

import numpy as np
import pandas as pd
import pytest
from support.report_cases import R, numbers

import glmr
from glmr import GlmrError, GlmrWarning

X = np.array([-np.inf, -1, 0, 1, 5, 12, 30, 900, np.inf])
P = np.array([0, 1e-12, 0.03, 0.5, 0.97, 1])


@pytest.mark.parametrize("case", R["laws"], ids=lambda case: f"{case['name']}{case['arguments']}")
def test_against_r(case):
    given = {name.replace("lambda", "lambda_"): float(x) for name, x in case["arguments"].items()}
    d = getattr(glmr, "d" + case["name"])
    p = getattr(glmr, "p" + case["name"])
    q = getattr(glmr, "q" + case["name"])
    found = {
        "d": d(X, **given, log=True),
        "p": p(X, **given),
        "upper": p(X, **given, lower_tail=False, log_p=True),
        "q": q(P, **given),
        "q_upper": q([-np.inf, *np.log(P[1:])], **given, lower_tail=False, log_p=True),
    }
    for name, values in found.items():
        assert values == pytest.approx(numbers(case[name]), rel=1e-9, abs=1e-300), name


@pytest.mark.parametrize("lower", [True, False])
@pytest.mark.parametrize(("name", "given"), [("binom", (40, 0.5)), ("pois", (17.5,)), ("nbinom", (2.5, 0.2))])
def test_a_count_is_the_quantile_of_its_own_area(name, given, lower):
    counts = np.arange(2.0, 36)
    areas = getattr(glmr, f"p{name}")(counts, *given, lower_tail=lower)
    assert getattr(glmr, f"q{name}")(areas, *given, lower_tail=lower).tolist() == counts.tolist()


def test_labels_and_missing_values_carry_over():
    found = glmr.dpois(0, pd.Series([1, np.nan], index=["a", "b"]))
    assert found["a"] == pytest.approx(np.exp(-1)) and np.isnan(found["b"])


def test_a_fraction_is_no_count():
    with pytest.warns(GlmrWarning, match="whole"):
        assert glmr.dbinom(0.5, 2, 0.5) == 0
    assert glmr.pbinom(2.9999999999, 5, 0.5) == pytest.approx(26 / 32)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: glmr.dbinom(1, 2.5, 0.5), "whole number"),
        (lambda: glmr.dnbinom(1, 2, 3), "mu="),
        (lambda: glmr.pnbinom(1, 2), "exactly one"),
        (lambda: glmr.qgamma(0.5, 2, rate=2, scale=2), "not both"),
        (lambda: glmr.ppois(1, -1), "0 or more"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(GlmrError, match=words):
        call()
