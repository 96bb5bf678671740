"""What multinom, polr, zeroinfl and hurdle have in common."""

import numpy as np
import pytest
from support.likelihood_cases import REFERENCE, counts_frame, dataset, prints_as

import glmr
from glmr import GlmrError, GlmrWarning

EACH_KIND = pytest.mark.parametrize(
    ("fit", "y"), [(glmr.multinom, "c"), (glmr.polr, "o"), (glmr.zeroinfl, "k"), (glmr.hurdle, "k")]
)


def close(values, expected, rel=2e-4):
    assert np.ravel(values) == pytest.approx(np.ravel(expected), rel=rel, abs=2e-6)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: f"{case['kind']}({case['formula']})")
def test_against_r(case):
    d = dataset(case["data"])
    m = getattr(glmr, case["kind"])(case["formula"], d, **(case["options"] or {}))
    assert list(glmr.vcov(m).index) == case["names"]
    close(glmr.tidy(m)["estimate"], case["estimates"])
    close(glmr.tidy(m)["std_error"], case["errors"])
    close([glmr.AIC(m), glmr.BIC(m)], [case["AIC"], case["BIC"]], rel=1e-8)
    for kind, expected in case["predict"].items():
        found = glmr.predict(m, d.iloc[[69, 2, 40, 7]], type=kind)
        close(found if found.ndim == 1 else found.iloc[:, :5], expected)
    if "residuals" in case:
        close(glmr.residuals(m).head(4), case["residuals"])
    if "sandwich" in case:
        close(np.sqrt(np.diag(glmr.sandwich(m))), case["sandwich"], rel=1e-3)
    if "clustered" in case:
        close(np.sqrt(np.diag(glmr.vcovCL(m, np.arange(1, len(d) + 1) % 30))), case["clustered"], rel=1e-3)
    prints_as(m, case["fit"])
    prints_as(glmr.summary(m), case["summary"])


@EACH_KIND
def test_a_weight_repeats_a_row(fit, y):
    d = counts_frame().assign(w=lambda d: d.index % 3)
    weighted, repeated = fit(f"{y} ~ x", d, weights="w"), fit(f"{y} ~ x", d.loc[d.index.repeat(d["w"])])
    close(glmr.coef(weighted), glmr.coef(repeated), rel=1e-7)
    close(glmr.vcov(weighted), glmr.vcov(repeated), rel=1e-6)
    assert weighted.fitted_values.equals(glmr.fitted(weighted))
    close(glmr.coef(fit(f"{y} ~ x", d, weights="w * 1e-12")), glmr.coef(repeated), rel=1e-7)
    assert glmr.fitted(weighted).index.equals(d.index)


@EACH_KIND
def test_the_later_of_dependent_columns_is_aliased(fit, y):
    d = counts_frame().assign(twice=lambda d: 2 * d["x"], five=5.0)
    m, plain = fit(f"{y} ~ x + twice + five", d), fit(f"{y} ~ x", d)
    table = glmr.tidy(m)
    assert table["estimate"].isna().tolist() == table["term"].str.contains("twice|five").tolist()
    close(glmr.vcov(m, complete=False), glmr.vcov(plain))
    assert glmr.drop1(m)["Df"].tolist()[1:] == [0, 0, 0]
    assert glmr.predict(m, d.head()).tolist() == pytest.approx(glmr.predict(plain, d.head()).tolist())
    with pytest.warns(GlmrWarning, match="not estimable"):
        glmr.predict(m, d.head().assign(twice=1.0))


@EACH_KIND
def test_excluded_rows_come_back_as_missing(fit, y):
    d = counts_frame().iloc[::-1].assign(x=lambda d: d["x"].mask(d.index == 7))
    m = fit(f"{y} ~ x", d, na_action="na.exclude")
    for result in (glmr.predict(m), glmr.fitted(m), glmr.residuals(m), glmr.simulate(m, seed=1)):
        assert result.index.equals(d.index)
        assert result.dropna().index.equals(d.dropna().index)


@EACH_KIND
def test_too_few_steps_are_reported(fit, y, capsys):
    with pytest.warns(GlmrWarning, match="did not converge in 1 iteration,.*Raise maxit"):
        assert not fit(f"{y} ~ x", counts_frame(), maxit=1, trace=True).converged
    assert capsys.readouterr().out.count("Deviance = ") == 1


@EACH_KIND
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "x"}, "must not be negative"),
        ({"weights": "0 * x"}, "weight zero"),
        ({"maxit": 0}, "maxit"),
    ],
)
def test_mistakes(fit, y, options, message):
    with pytest.raises(GlmrError, match=message):
        fit(f"{y} ~ x", counts_frame(), **options)


@pytest.mark.parametrize(("fit", "y"), [(glmr.polr, "o"), (glmr.zeroinfl, "k")])
def test_a_start_at_the_optimum_needs_no_step(fit, y):
    m = fit(f"{y} ~ x", counts_frame())
    assert glmr.update(m, start=glmr.tidy(m)["estimate"].to_numpy()).iter == 0


def test_glm_points_to_these_models():
    d = counts_frame()
    with pytest.warns(GlmrWarning, match="multinom, or polr"):
        glmr.glm("c ~ x", glmr.binomial, d)
    for formula, message in [
        ("c ~ x", "multinom"),
        ("cbind(k, k, even) ~ x", "multinom"),
        ("k ~ x | g", "zeroinfl"),
    ]:
        with pytest.raises(GlmrError, match=message):
            glmr.glm(formula, glmr.poisson, d)
