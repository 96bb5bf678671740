import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from support.inference_cases import model, sample

from glmr import Gamma, GlmrError, binomial, coef, data, glm, glm_nb, inverse_gaussian, lm, summary, update


def admissions(**options):
    d = data("admissions").assign(n=lambda d: d["accept"] + d["reject"])
    return glm("accept / n ~ dept + sex", binomial, d, weights="n", **options)


@pytest.mark.parametrize("contrasts", [None, {"dept": "contr.SAS", "sex": "contr.SAS"}])
def test_admissions_as_genmod_prints_it(contrasts):
    lines = [
        " ".join(line.split())
        for line in str(summary(admissions(contrasts=contrasts), style="sas")).splitlines()
    ]
    for printed in (
        "Number of Events 1756",
        "Number of Trials 4526",
        "Deviance 5 20.2251 4.0450",
        "Scaled Deviance 5 20.2251 4.0450",
        "Pearson Chi-Square 5 18.8317 3.7663",
        "Scaled Pearson X2 5 18.8317 3.7663",
        "Log Likelihood -2594.4532",
        "Intercept 1 -2.7229 0.1577 -3.0319 -2.4138 298.19 <.0001",
        "dept F 0 0.0000 0.0000 0.0000 0.0000 . .",
        "sex M 0 0.0000 0.0000 0.0000 0.0000 . .",
        "Scale 0 1.0000 0.0000 1.0000 1.0000",
    ):
        assert printed in lines
    assert any(line.startswith("sex F 1 0.0967 0.0808") and line.endswith("1.43 0.2313") for line in lines)


def test_a_chosen_coding_is_kept():
    m = admissions(contrasts={"dept": "contr.treatment", "sex": "contr.sum"})
    table = summary(m, style="sas").coefficients
    assert table.loc["dept A", "DF"] == 0
    assert table.loc[["dept B", "sex1"], "Estimate"].tolist() == pytest.approx(
        coef(m)[["deptB", "sex1"]].tolist()
    )


def test_every_cell_of_an_interaction_has_a_row():
    d = sample()
    estimates = summary(lm("y ~ a * b", d), style="sas").coefficients["Estimate"]
    for (a, b), mean in d.groupby(["a", "b"])["y"].mean().items():
        assert estimates[["Intercept", f"a {a}", f"b {b}", f"a*b {a} {b}"]].sum() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("family", "density"),
    [
        ("gaussian", lambda y, mu, w, scale: stats.norm.logpdf(y, mu, scale / w**0.5)),
        (Gamma("log"), lambda y, mu, w, scale: stats.gamma.logpdf(y, w * scale, scale=mu / w / scale)),
        (
            inverse_gaussian("log"),
            lambda y, mu, w, s: stats.invgauss.logpdf(y, mu * s**2 / w, scale=w / s**2),
        ),
    ],
)
def test_the_scale_maximises_the_likelihood(family, density):
    d = sample()
    m = glm("amount ~ x", family, d, weights="w")

    def loss(scale):
        return -density(d["amount"], m.fitted_values, d["w"], scale).sum()

    best, report = minimize_scalar(loss, bounds=(0.01, 20), options={"xatol": 1e-10}), summary(m, style="sas")
    bend = (loss(best.x * 1.001) + loss(best.x * 0.999) - 2 * best.fun) / (best.x * 0.001) ** 2
    assert report.coefficients.loc["Scale"].tolist()[:3] == pytest.approx([1, best.x, bend**-0.5], rel=1e-5)
    assert report.criteria.loc["Log Likelihood", "Value"] == pytest.approx(-best.fun)


def test_quasi_families_are_scaled_by_pearson():
    m = model("quasipoisson")
    criteria, plain = (
        summary(m, style="sas").criteria,
        summary(update(m, family="poisson"), style="sas").criteria,
    )
    assert criteria.loc["Scaled Pearson X2", "Value/DF"] == pytest.approx(1)
    assert plain.loc["Log Likelihood", "Value"] == pytest.approx(
        (m.y * np.log(m.fitted_values) - m.fitted_values).sum()
    )


def test_negative_binomial_dispersion_is_one_over_theta():
    m = glm_nb("Species ~ log(Area)", data("gala"))
    assert summary(m, style="sas").coefficients.loc["Dispersion", "Estimate"] == pytest.approx(1 / m.theta)


def test_other_options_are_refused():
    with pytest.raises(GlmrError, match="no other argument"):
        summary(admissions(), dispersion=2, style="sas")
