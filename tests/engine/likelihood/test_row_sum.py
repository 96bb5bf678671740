import numpy as np
import pytest
from support.likelihood_cases import KINDS, counts_frame, hard_problem

import glmr
from glmr.engine.likelihood import orthonormal

EACH_KIND = pytest.mark.parametrize(
    ("kind", "response"), [("multinom", "c"), ("polr", "o"), ("zeroinfl", "k"), ("hurdle", "k")]
)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_derivatives_are_those_of_the_value(seed):
    m = hard_problem(seed).fit()
    size = m.objective.size
    own = m.objective.negative_log_likelihood(np.ones(size, dtype=bool), np.zeros(size))
    with np.errstate(all="ignore"):
        at, step = m.search.starts(own)[0], 1e-6
        _, gradient, hessian = own.derivatives(at)
        pairs = [(own.derivatives(at + move), own.derivatives(at - move)) for move in step * np.eye(size)]
    for found, j in ((gradient, 0), (hessian, 1)):
        differences = np.array([(up[j] - down[j]) / (2 * step) for up, down in pairs])
        assert found == pytest.approx(differences, abs=1e-6 * np.abs(found).max() + 1e-6)


@EACH_KIND
def test_units_and_origin_change_no_test(kind, response):
    d = counts_frame()
    plain = getattr(glmr, kind)(f"{response} ~ x + I(x^2)", d)
    awkward = getattr(glmr, kind)(f"{response} ~ x + I(x^2)", d.assign(x=1e9 * (2000 + d["x"])))
    assert glmr.logLik(awkward) == pytest.approx(glmr.logLik(plain), abs=1e-6)
    one, other = (
        glmr.tidy(m).loc[lambda t: t["term"].str.contains("I(", regex=False)] for m in (plain, awkward)
    )
    assert other["statistic"].tolist() == pytest.approx(one["statistic"].tolist(), rel=1e-5)


@EACH_KIND
def test_wide_factors_give_the_same_fit_as_sparse_columns(kind, response, monkeypatch):
    d = counts_frame(3000).assign(site=lambda d: (d.index % 20).astype(str).map("s{}".format))
    formula = f"{response} ~ x + site" + " | x" * (kind == "zeroinfl")
    dense = getattr(glmr, kind)(formula, d)
    monkeypatch.setattr(orthonormal, "_MAX_DENSE_COLUMNS", 10)
    sparse = getattr(glmr, kind)(formula, d)
    assert np.array(glmr.coef(sparse)) == pytest.approx(np.array(glmr.coef(dense)), abs=1e-8)
    assert np.array(glmr.vcov(sparse)) == pytest.approx(np.array(glmr.vcov(dense)), abs=1e-8)
