import gc
import pickle
import weakref
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.chunked_cases import assert_as_glm, assert_same, awkward, printed, slices

import glmr
from glmr import (
    AIC,
    GlmrError,
    GlmrWarning,
    anova,
    bigglm,
    binomial,
    data,
    glm,
    predict,
    summary,
    update,
    vcov,
)

pytestmark = pytest.mark.slow


def test_bliss_as_in_r():
    bliss = data("bliss")
    m = bigglm("cbind(dead, alive) ~ conc", binomial, bliss, chunksize=2)
    assert_allclose(
        summary(m).coefficients.iloc[:, :2], [[-2.323790, 0.4178878], [1.161895, 0.1814158]], rtol=1e-6
    )
    assert_allclose([m.null_deviance, m.deviance, AIC(m)], [64.76327, 0.3787483, 20.85398], rtol=1e-6)
    assert "bigglm(formula = cbind(dead, alive) ~ conc, family = binomial," in str(m)
    assert "data = bliss, chunksize = 2)" in str(m)
    assert_same(bigglm("cbind(dead, alive) ~ conc", bliss, binomial), m)


@pytest.mark.parametrize(
    ("formula", "family", "options"),
    [
        ("y ~ x + g + gap", "poisson", {"weights": "w", "offset": "log(t)"}),
        ("y ~ x + g - 1 + offset(log(t))", "quasipoisson", {"subset": "g != 'a' & z > -1"}),
        ("y ~ x + I(2 * x) + c", "gaussian", {"weights": "w", "contrasts": {"c": "contr.sum"}}),
        ("t ~ x + z", "Gamma", {"mustart": "t + 1", "weights": 2}),
        ("y ~ x", "poisson", {"start": [1, 0], "epsilon": 1e-12}),
        ("y ~ 0 + offset(log(t))", "poisson", {}),
        ("flag ~ x + z", "binomial", {"weights": "w"}),
        ("ifelse(x > 2 & z > -1, 'a', 'b') ~ gap", "binomial", {}),
        # The first chunks have single trials only.
        ("cbind(flag * 1, (1 - flag) + (k < 0) * y) ~ z", "binomial", {"weights": "w"}),
        ("y ~ x + z", glmr.poisson("identity"), {}),
    ],
)
def test_arguments_act_as_in_glm(formula, family, options):
    assert_as_glm(formula, awkward(), family=family, **options)


@pytest.mark.parametrize("subset", ["-c(1, 25)", "c(1:60, 1:30)", np.arange(120) % 3 > 0, np.arange(20, 100)])
def test_arrays_and_positions_go_with_a_frame(subset):
    d = awkward()
    v, other = np.sin(np.arange(120.0)), pd.DataFrame({"u": d.z**2}).iloc[::-1]
    options = {"weights": d.w.to_numpy(), "offset": np.log(d.t), "env": {"v": v, "other": other}}
    big, _ = assert_as_glm("y ~ x + scale(v) + other$u", d, subset=subset, **options)
    with pytest.raises(GlmrError, match="pass it again"):
        update(big, data=d)


def exact_least_squares(x, y):
    """Gauss-Jordan elimination on the normal equations, in rational arithmetic."""
    table = np.vectorize(Fraction)(np.column_stack([x, y]))
    system = table[:, :-1].T @ table
    for i in range(len(system)):
        system[i] /= system[i, i]
        for j in set(range(len(system))) - {i}:
            system[j] -= system[j, i] * system[i]
    return system[:, -1].astype(float)


@pytest.mark.parametrize("chunksize", [1, 9, 100])
def test_ill_conditioned_designs(chunksize):
    random = np.random.default_rng(1)
    d = pd.DataFrame({"year": np.arange(1961.0, 2021.0), "y": random.normal(size=60)})
    d["gnp"] = 1e4 * d.year + random.normal(size=60).round(2)
    d["people"] = 0.3 * d.gnp - 2e3 * d.year + random.normal(size=60).round(2) / 10
    for formula, columns in (
        ("y ~ year + I(year^2) + I(year^3)", [d.year, d.year**2, d.year**3]),
        ("y ~ year + gnp + people", [d.year, d.gnp, d.people]),
    ):
        exact = exact_least_squares(np.column_stack([np.ones(60), *columns]), d.y)
        assert_allclose(bigglm(formula, data=d, chunksize=chunksize).coefficients, exact, rtol=1e-9)
    d["n"] = random.poisson(np.exp(2 + ((d.year - 1990) / 30) ** 3))
    raw = bigglm("n ~ year + I(year^2) + I(year^3)", "poisson", d, chunksize=chunksize)
    assert_allclose(predict(raw, d), predict(glm("n ~ poly(year, 3)", "poisson", d)), rtol=1e-7)


def test_large_chunks_with_a_wide_factor():
    random = np.random.default_rng(2)
    d = pd.DataFrame({"f": np.sort(random.integers(0, 30, 30_001)), "x": random.normal(1000, size=30_001)})
    d["y"] = random.poisson(np.exp(d.f / 30 + (d.x - 1000) / 5))
    assert_as_glm("y ~ factor(f) + x", d, chunksize=10_000)


def test_sandwich_as_in_r():
    # sandwich::sandwich(glm(cbind(dead, alive) ~ conc, binomial, bliss))
    expected = [[0.0233019465, -0.00846151958], [-0.00846151958, 0.00323963207]]
    m = bigglm("cbind(dead, alive) ~ conc", binomial, data("bliss"), chunksize=2, sandwich=True)
    assert_allclose(vcov(m), expected, rtol=1e-6)
    assert_allclose(summary(m).coefficients["Std. Error"], np.sqrt(np.diag(expected)), rtol=1e-6)
    assert "sandwich" in printed(m)


def test_sandwich_does_not_depend_on_the_dispersion():
    d = awkward()
    m = bigglm("y ~ x + I(2 * x) + z", data=d, weights="w", chunksize=7, sandwich=True)
    x, w = np.column_stack([np.ones(120), d.x, d.z]), d.w.to_numpy()
    bread = np.linalg.inv(x.T * w @ x)
    scores = x.T * w * (d.y.to_numpy() - x @ bread @ (x.T * w) @ d.y.to_numpy())
    assert_allclose(vcov(m, complete=False), bread @ scores @ scores.T @ bread, rtol=1e-9)


def test_the_fit_holds_no_rows():
    d = awkward(6000)
    new, formula = d.iloc[::500].copy(), "y ~ poly(x, 2) + g + gap + offset(log(t))"
    big, m = assert_as_glm(formula, d, chunksize=1000, weights=d.w.to_numpy())
    alive = weakref.ref(d)
    del d
    gc.collect()
    assert alive() is None
    stored = pickle.dumps(big)
    assert len(stored) < 15_000
    for fit in (big, pickle.loads(stored)):
        assert_same(fit, m)
        assert_allclose(predict(fit, new, se_fit=True), predict(m, new, se_fit=True))
        with pytest.raises(GlmrError, match="another pass"):
            anova(fit)


def test_inference_after_pickling():
    d = awkward()
    big, m = assert_as_glm("y ~ x + g", d, weights="w")
    big = pickle.loads(pickle.dumps(big))
    assert_allclose(glmr.confint(big), glmr.confint_default(m))
    assert_allclose(predict(big, d, type="terms"), predict(m, d, type="terms"))
    robust = update(big, data=d, sandwich=True)
    assert_allclose(vcov(robust), glmr.sandwich(m))
    assert_allclose(glmr.sandwich(update(big, data=d)), glmr.sandwich(m))


def test_refits_read_the_data_again():
    d = awkward()
    big, m = assert_as_glm("y ~ x + g", d, lambda: slices(d, 50), chunksize=None)
    assert str(anova(big)) == str(anova(m))
    assert str(anova(update(big, ". ~ . - g"), big)) == str(anova(update(m, ". ~ . - g"), m))
    assert_same(update(pickle.loads(pickle.dumps(big)), data=d), m)


@pytest.mark.parametrize(
    "function", ["fitted", "residuals", "predict", "weights", "hatvalues", "model_matrix"]
)
def test_results_for_each_row_are_not_kept(function):
    with pytest.raises(GlmrError, match="not kept"):
        getattr(glmr, function)(bigglm("y ~ x", data=awkward()))


@pytest.mark.parametrize(
    ("formula", "more"),
    [
        ("y ~ x + g + c", 4),
        ("y ~ x + g + offset(log(t))", 5),  # its null model takes one more iteration than it does
        ("y ~ scale(x) + poly(z, 3) + factor(k) + I(t / max(t))", 5),
        ("y ~ scale(x - mean(x))", 6),
    ],
)
def test_number_of_passes(formula, more):
    d, passes = awkward(), []
    m = bigglm(formula, "poisson", lambda: passes.append(1) or slices(d, 50), sandwich=True)
    str(summary(m))
    assert len(passes) == m.iter + more


def test_separation_is_reported():
    d = pd.DataFrame({"x": np.arange(20.0), "y": np.arange(20) > 8})
    with pytest.warns(GlmrWarning, match="separation"):
        bigglm("y ~ x", binomial, d, chunksize=6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": None}, "needs data="),
        ({"data": 3}, "data must be a frame"),
        ({"chunksize": 0}, "chunksize must be"),
        ({"chunk_size": 5}, "Did you mean 'chunksize'"),
        ({"sep": ";"}, "only where data is a file"),
        ({"method": "brglmFit"}, "maximum likelihood only"),
        ({"sandwich": "yes"}, "True or False"),
        ({"weights": "0 * w"}, "weight zero"),
        ({"weights": "z"}, "In chunk 1 .* must not be negative"),
        ({"weights": [1, 2]}, "2 values, but there are 120 rows"),
        ({"subset": "x < 0"}, "none of the 120 rows"),
        ({"subset": "flag * 1"}, "must be a condition"),
        ({"offset": "gap - mean(gap)"}, r"mean\(gap\) needs na.rm"),
        ({"offset": "gap", "na_action": "na.fail"}, "In chunk 1 .* is missing"),
        ({"offset": "log(tt)"}, "'tt' is not in the data. Did you mean 't'"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(GlmrError, match=message):
        bigglm("y ~ x", **{"data": awkward()} | options)
