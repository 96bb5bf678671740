import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support.diagnostic_cases import GALA_LOGS, MODELS, bliss_fit, close, fit, gala_fit, name, table

import glmr
from glmr import (
    GlmrError,
    GlmrWarning,
    coef,
    cooks_distance,
    data,
    dfbeta,
    dffits,
    glm,
    hatvalues,
    influence,
    linearized_response,
    lm,
    lm_influence,
    rstandard,
    rstudent,
)

VECTORS = ("hatvalues", "rstandard", "rstudent", "cooks_distance", "dffits", "covratio")
MEASURES = (*VECTORS, "dfbeta", "dfbetas")


@pytest.mark.filterwarnings("ignore:The one-step leave-one-out variance")
@pytest.mark.parametrize("case", MODELS, ids=name)
def test_measures_match_r(case):
    m = fit(case)
    for measure in MEASURES:
        result = getattr(glmr, measure)(m)
        assert list(map(str, result.index)) == case["rows"]
        close(result, case[measure])
    assert list(dfbeta(m)) == case["columns"]
    close(rstandard(m, type="pearson" if case["family"] else "predictive"), case["other"])
    close(influence(m).sigma, case["sigma"])
    close(lm_influence(m).wt_res, case["wt_res"])


def test_bliss_figures():
    m = bliss_fit()
    assert hatvalues(m).round(7).tolist() == [0.4255049, 0.4133068, 0.3223765, 0.4133068, 0.4255049]
    assert round(rstudent(m)[1], 8) == -0.58478586
    assert round(cooks_distance(m)[1], 9) == 0.120592742
    parts = influence(m)
    assert parts.coef.loc[1].round(9).tolist() == [-0.214001479, 0.080663550]
    assert (round(parts.dev_res[1], 8), round(parts["pear.res"][1], 8)) == (-0.45101510, -0.43252342)
    assert round(linearized_response(m)[1] - m.linear_predictors[1], 7) == -0.2770876


def test_santa_cruz_stands_out_in_gala():
    m = gala_fit(GALA_LOGS)
    assert cooks_distance(m).idxmax() == dfbeta(m)["log(Scruz + 0.5)"].abs().idxmax() == "SantaCruz"
    assert cooks_distance(m).argmax() + 1 == 25


def test_for_lm_the_formulas_equal_refitting():
    d = table()
    m = lm("amount ~ x + g", d, weights="w")
    for row in d.index:
        without = lm("amount ~ x + g", d.drop(row), weights="w")
        close(dfbeta(m).loc[row], coef(m) - coef(without), 1e-10)
        close(influence(m).sigma[row], np.sqrt(without.deviance / without.df_residual), 1e-10)


@pytest.mark.parametrize("measure", MEASURES)
def test_zero_weights_act_as_deletion_under_na_exclude(measure):
    d, function = table(), getattr(glmr, measure)
    weighted = function(glm("count ~ x + gappy", "poisson", d, weights="w0", na_action="na.exclude"))
    deleted = function(glm("count ~ x + gappy", "poisson", d[d.w0 > 0], weights="w0", na_action="na.exclude"))
    assert weighted.index.equals(d.index[d.w0 > 0])
    close(weighted, deleted, 1e-10)


def test_a_negative_leave_one_out_variance_is_nan_with_a_warning():
    m = glm("y ~ x", "poisson", {"y": [2, 3, 2, 3, 0], "x": [1, 2, 3, 4, 9]})
    d, h = glmr.residuals(m), hatvalues(m)
    negative = d**2 / (1 - h) > m.deviance
    assert negative.tolist() == [False] * 4 + [True]
    with pytest.warns(GlmrWarning, match="negative for row 5"):
        assert dffits(m).isna().equals(negative)
    assert rstudent(m).notna().all()  # a Poisson model needs no such variance, so there is no warning


def test_one_residual_degree_of_freedom_leaves_no_variance():
    with pytest.warns(GlmrWarning, match="no residual degrees of freedom"):
        assert rstudent(lm("y ~ x", {"y": [1, 4, 2], "x": [1, 2, 3]})).isna().all()


def test_leverage_one_is_exact_and_leverage_near_one_is_not_rounded_up():
    d = table()
    assert hatvalues(lm("amount ~ I(x + 1e5) + I(lone + x + z) + z", d))[16] == 1
    x = np.array([-1.0, 0, 1, 1e6])
    room = 1 - hatvalues(lm("y ~ x", {"y": [1, 3, 2, 5], "x": x})).iloc[-1]
    assert room == pytest.approx(1 / (1 + 1 / 3 + 1e12 / 2), rel=1e-3)


def test_a_large_design_with_a_wide_factor_is_never_expanded():
    rng, n = np.random.default_rng(0), 40_000
    d = pd.DataFrame(
        {"g": pd.Categorical(np.append(rng.integers(200, size=n - 1), 200)), "y": rng.normal(size=n)}
    )
    m = lm("y ~ g", d)
    tracemalloc.start()
    hat, distances = hatvalues(m), cooks_distance(m)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * 30
    close(hat, 1 / d.groupby("g", observed=True).y.transform("size"), 1e-9)
    assert np.flatnonzero(distances.isna()).tolist() == [n - 1]


def test_influence_is_a_list_of_parts():
    parts = influence(bliss_fit())
    assert list(dict(parts)) == ["hat", "coefficients", "sigma", "dev_res", "pear_res"]
    assert repr(parts).startswith("$hat\n        1 ")
    close(pickle.loads(pickle.dumps(parts)).hat, parts.hat)
    assert not hasattr(influence(bliss_fit(), do_coef=False), "coefficients")
    with pytest.raises(GlmrError, match="Did you mean 'sigma'"):
        parts["sigm"]


def test_changing_a_result_does_not_change_the_next():
    parts = influence(bliss_fit())
    first = parts.hat
    first.iloc[0] = 9
    assert parts.hat.iloc[0] < 1


def test_mistakes():
    with pytest.raises(GlmrError, match="hatvalues needs a fitted model"):
        hatvalues(data("bliss"))
    with pytest.raises(GlmrError, match="deviance, pearson"):
        rstandard(bliss_fit(), type="predictive")
