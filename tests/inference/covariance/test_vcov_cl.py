import numpy as np
import pandas as pd
import pytest
from support.inference_cases import cases, check, model, sample

from glmr import (
    GlmrError,
    GlmrWarning,
    coef,
    glm,
    lm,
    model_matrix,
    poisson,
    residuals,
    sandwich,
    update,
    vcovCL,
    vcovHC,
)
from glmr.inference.covariance import bell_mccaffrey, vcov_cl


@cases("intervals", "vcovCL")
def test_against_r(case):
    check(case)


@pytest.mark.parametrize("most_rows", [0, 1000])
@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_hc3_is_the_jackknife_over_clusters(count, most_rows, monkeypatch):
    monkeypatch.setattr(bell_mccaffrey, "_FEW_ROWS", most_rows)
    d = sample().assign(g=lambda d: d.index % count)
    m = lm("y ~ x + b", d)
    moves = np.array([coef(update(m, subset=f"g != {g}")) - coef(m) for g in range(count)])
    np.testing.assert_allclose(vcovCL(m, "~ g", "HC3"), moves.T @ moves, rtol=1e-9)


@pytest.mark.parametrize("cluster", ["~ b", "~ firm:year"])
@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_large_and_small_clusters_are_corrected_alike(cluster, monkeypatch):
    m = model("offset_term")
    by_rows = vcovCL(m, cluster, "HC2")
    monkeypatch.setattr(bell_mccaffrey, "_FEW_ROWS", 0)
    np.testing.assert_allclose(vcovCL(m, cluster, "HC2"), by_rows, rtol=1e-9)


def test_wide_factors_in_batches(monkeypatch):
    generator = np.random.default_rng(5)
    d = pd.DataFrame({"x": generator.normal(size=3000), "f": generator.integers(30, size=3000)})
    d = d.assign(y=generator.poisson(3, 3000), g=generator.integers(1500, size=3000))
    m = glm("y ~ x + factor(f)", poisson, d, epsilon=1e-14)
    x = model_matrix(m).to_numpy()
    sums = pd.DataFrame(x * residuals(m, "response").to_numpy()[:, None]).groupby(d["g"]).sum().to_numpy()
    pulls = np.linalg.solve(x.T * m.fitted_values.to_numpy() @ x, sums.T)
    monkeypatch.setattr(vcov_cl, "BATCH_CELLS", 3000)
    monkeypatch.setattr(bell_mccaffrey, "BATCH_CELLS", 3000)
    np.testing.assert_allclose(vcovCL(m, "~ g", cadjust=False), pulls @ pulls.T, rtol=1e-5, atol=1e-11)


def test_rows_as_their_own_clusters():
    m = model("zero_weights")
    np.testing.assert_allclose(vcovCL(m, cadjust=False), sandwich(m))
    np.testing.assert_allclose(vcovCL(m, type="HC3"), vcovHC(m))


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_every_form_of_cluster_finds_the_same_rows():
    d = sample()
    m = glm("count ~ x + gappy", poisson, d, subset="u > 1.2", weights="w0")
    firm, used = d["firm"], m.fitted_values.index
    forms = [
        "firm",
        firm.to_numpy(),
        firm.astype(str).tolist(),
        firm.iloc[::-1],
        firm[used],
        firm[used].to_numpy(),
        firm[d["u"] > 1.2].to_numpy(),
        firm.to_numpy() + 2**60,
        firm.astype("category").where(d["w0"] > 0),
        {"firm": firm},
    ]
    for form in forms:
        np.testing.assert_allclose(vcovCL(m, form), vcovCL(m, "~ firm"))
    np.testing.assert_allclose(vcovCL(m, "~ site", env={"site": firm}), vcovCL(m, "~ firm"))
    for form in (d[["firm", "year"]], [firm, d["year"]], d[["firm", "year"]].to_numpy()):
        np.testing.assert_allclose(vcovCL(m, form), vcovCL(m, "~ firm + year"))


@pytest.mark.parametrize(
    ("cluster", "kind", "words"),
    [
        ([1, 2, 3], None, "3 values, but the data have 48 rows"),
        ("~ gappy", None, "gappy is missing in rows 3, 17, 30"),
        ("y ~ firm", None, "one-sided"),
        ("~ 1 | firm", None, "one-sided"),
        ("~ firm - year", None, "one-sided"),
        ("~ 10 * firm + year", None, "Arithmetic goes inside I"),
        ("~ frim", None, "Did you mean 'firm'"),
        (np.ones(48), None, "one cluster"),
        ("~ firm", "HC2", "rests on a single cluster"),
        ("~ firm", "HC4", "HC0, HC1, HC2, HC3"),
    ],
)
def test_mistakes(cluster, kind, words):
    with pytest.raises(GlmrError, match=words):
        vcovCL(lm("y ~ x + factor(firm)", sample()), cluster, kind)


def test_few_clusters_bring_a_warning():
    m = lm("y ~ x", sample().assign(many=np.arange(48) % 30))
    vcovCL(m, "~ many")
    with pytest.warns(GlmrWarning, match="only 7 clusters in firm.*df=6"):
        vcovCL(m, "~ many + firm")


def test_scores_that_cancel_within_clusters_are_reported():
    with pytest.warns(GlmrWarning, match=r"scores of \(Intercept\), .* cancel within the clusters"):
        covariance = vcovCL(lm("y ~ b", sample()), "~ b")
    np.testing.assert_allclose(covariance, 0, atol=1e-20)
