import numpy as np
import pandas as pd
import pytest
from support.extension_cases import R, close

from glmr import GlmrError, GlmrWarning, binomial, ilogit, logit, power, quasi


@pytest.mark.parametrize("name", R["links"])
def test_links_match_r(name):
    family, expected = quasi(name), R["links"][name]
    close(family.linkfun(R["mu"]), expected["eta"], 1e-11)
    close(family.linkinv(expected["eta"]), R["mu"], 1e-10)
    close(family.mu_eta(expected["eta"]), expected["slope"], 1e-10)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "cauchit"])
def test_probabilities_stay_off_the_edges(name):
    family, eta = binomial(name), [-1e300, 1e300]
    low, high = family.linkinv(eta)
    assert 0 < low < high < 1 and (family.mu_eta(eta) > 0).all()


def test_power_links():
    assert [power(0).name, power(1).name] == ["log", "identity"]
    close(quasi(power(-0.5)).linkfun(4), 0.5)
    close(quasi(power(0.25)).mu_eta(2), 32)


def test_logit_keeps_labels_and_warns_outside_the_unit_interval():
    p = pd.Series([0.25, 0.5], index=["a", "b"])
    pd.testing.assert_series_equal(ilogit(logit(p)), p)
    with pytest.warns(GlmrWarning, match="outside 0 to 1"):
        assert np.isnan(logit(2))


def test_ways_to_name_a_link():
    assert binomial(logit).link == "logit" and binomial(np.log).link == "log"
    with pytest.raises(GlmrError, match="Did you mean 'probit'"):
        binomial("porbit")
