"""Fits, tables and printouts beside geepack's."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmr

REFERENCE = Path(__file__).parents[2] / "reference"
R = json.loads((REFERENCE / "gee.json").read_text())
MODELS, TOOLS = R["models"], R["tools"]
WEIGHTED = ("weights", "weighted_fixed", "trials")


def near(values, rel=1e-6):
    return pytest.approx(np.ravel(values), rel=rel, abs=1e-9)


def lines(text):
    return [line.rstrip() for line in "\n".join(text).strip("\n").splitlines()]


def after_call(printable):
    text = str(printable).splitlines()
    return lines(text[next(i for i, line in enumerate(text) if "Coefficients:" in line) :])


@cache
def visits():
    return pd.read_csv(REFERENCE / "gee.csv")


@cache
def fit(name):
    call = MODELS[name]["call"]
    formula, family, link, corstr, rows = list(call.values() if isinstance(call, dict) else call)[:5]
    options = {key.replace(".", "_"): call[key] for key in list(call)[5:]}
    subset = None if rows == "all" else f"{rows} == 1"
    family = getattr(glmr, family)(link)
    return glmr.geeglm(
        formula, family, visits(), id="id", corstr=corstr, subset=subset, epsilon=1e-11, **options
    )


@pytest.mark.parametrize("name", MODELS)
def test_estimates(name):
    m, expected = fit(name), MODELS[name]
    assert glmr.coef(m).to_numpy() == near(expected["coef"])
    assert glmr.vcov(m).to_numpy().ravel() == near(expected["vcov"])
    assert m.alpha.to_numpy() == near(expected["alpha"])
    assert m.scale == pytest.approx(expected["scale"])
    assert glmr.residuals(m).to_numpy()[:6] == near(expected["residuals"])
    assert glmr.anova(m)["X2"].to_numpy() == near(expected["anova"])
    # geepack's naive covariance shrinks as the weights grow, although their size means nothing.
    assert m.vcov_naive.to_numpy().ravel() / m.prior_weights.mean() == near(expected["naive"])


@pytest.mark.parametrize("name", MODELS)
def test_printouts(name):
    assert after_call(fit(name)) == lines(MODELS[name]["print"])
    summary = after_call(glmr.summary(fit(name)))
    assert without_working_errors(summary) == without_working_errors(lines(MODELS[name]["summary"]))


def without_working_errors(summary):
    """geepack's standard errors of the scale and of alpha are wrong. test_equations.py checks ours."""
    start = next(i for i, line in enumerate(summary) if line.startswith("Correlation structure"))
    rest = [re.sub(r"^((?:\(Intercept\)|alpha\S*) +\S+) +\S+$", r"\1", line) for line in summary[start:]]
    return summary[:start] + [line.split() for line in rest]


@pytest.mark.parametrize("name", ["exchangeable", "ar1", "missed_visits", "dropouts"])
def test_the_summary_prints_the_errors_of_working_parameters(name):
    m = fit(name)
    rows = re.findall(r"^(?:\(Intercept\)|alpha\S*) +\S+ +(\S+)$", str(glmr.summary(m)), re.MULTILINE)
    assert np.array(rows, dtype=float) == near(m.working_parameters["Std.err"], 1e-3)


@pytest.mark.parametrize("name", [name for name in MODELS if name not in (*WEIGHTED, "Gamma")])
def test_qic(name):
    assert glmr.QIC(fit(name)).to_numpy() == near(MODELS[name]["QIC"])


def test_qic_has_the_gamma_quasi_likelihood():
    m = fit("Gamma")
    assert glmr.QIC(m)["Quasi Lik"] == pytest.approx(-(m.y / m.fitted_values + np.log(m.fitted_values)).sum())
    assert glmr.QIC(m)["CIC"] == pytest.approx(MODELS["Gamma"]["QIC"][3])


def test_qic_counts_the_trials():
    m = fit("trials")
    d, mu = visits(), m.fitted_values
    quasi = (d.hits * np.log(mu) + (d.n - d.hits) * np.log(1 - mu)).sum()
    assert glmr.QIC(m)["Quasi Lik"] == pytest.approx(quasi)
    assert glmr.QIC(m)["CIC"] == pytest.approx(MODELS["trials"]["QIC"][3] / d.n.mean())


@cache
def binary(terms="x * f"):
    return glmr.geeglm(f"hit ~ {terms}", "binomial", visits().query("seen == 1"), id="id", corstr="exch")


def test_wald_tables():
    m = binary()
    assert lines([str(glmr.anova(m))]) == lines(TOOLS["sequential"])
    assert lines([str(glmr.anova(binary("x"), m))]) == lines(TOOLS["between"])
    assert glmr.anova(m, binary("x + I(f == 'b')"))["X2"].to_numpy() == near(TOOLS["recoded"])
    assert glmr.Anova(m)["Chisq"].to_numpy() == near(TOOLS["Anova"])
    assert glmr.waldtest(m, binary("x")).iloc[1].to_numpy() == near(TOOLS["waldtest"])


def test_tidiers():
    m = binary()
    assert glmr.tidy(m, conf_int=True).iloc[:, 1:].to_numpy().ravel() == near(TOOLS["tidy"], 1e-5)
    assert glmr.confint(m).to_numpy().ravel() == near(np.array(TOOLS["tidy"])[:, 4:], 1e-5)
    expected = {name.replace(".", "_"): value for name, value in TOOLS["glance"].items()}
    assert glmr.glance(m).iloc[0].to_dict() == pytest.approx(expected)
    assert glmr.augment(m)["_resid"].tolist() == glmr.residuals(m, "pearson").tolist()


@pytest.mark.filterwarnings("ignore:The means may be misleading")
def test_means_and_effects():
    m = binary()
    means = glmr.emmeans(m, "~ f", type="response")
    assert means[["prob", "SE", "asymp.LCL", "asymp.UCL"]].to_numpy().ravel() == near(TOOLS["emmeans"])
    assert glmr.emmeans(m, "~ f", vcov=m.vcov_naive)["SE"].to_numpy() == near(TOOLS["naive_means"])
    slope = glmr.avg_slopes(m, variables="x")[["estimate", "std_error"]]
    assert slope.to_numpy().ravel() == near(TOOLS["slope"], 1e-5)
    assert glmr.predict(m, visits()[:3], type="response").to_numpy() == near(TOOLS["predict"])
