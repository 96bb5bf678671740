"""Every public tool on every kind of fit: a right answer, or a GlmrError that says why there is none."""

import inspect
import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import glmr
from glmr import GlmrError

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")

# A new kind joins with a line here. `terms` is the right side of the formula.
KINDS = {
    "lm": lambda terms, d: glmr.lm(f"size ~ {terms}", d),
    "binomial": lambda terms, d: glmr.glm(f"hit ~ {terms}", "binomial", d),
    "poisson": lambda terms, d: glmr.glm(f"count ~ {terms}", "poisson", d),
    "Gamma": lambda terms, d: glmr.glm(f"size ~ {terms}", glmr.Gamma("log"), d),
    "quasipoisson": lambda terms, d: glmr.glm(f"count ~ {terms}", "quasipoisson", d),
    "glm_nb": lambda terms, d: glmr.glm_nb(f"count ~ {terms}", d),
    "firth": lambda terms, d: glmr.glm(f"hit ~ {terms}", "binomial", d, method="brglmFit"),
    "glmRob": lambda terms, d: glmr.glmRob(f"count ~ {terms}", "poisson", d, method="Mqle"),
    "bigglm": lambda terms, d: glmr.bigglm(f"count ~ {terms}", "poisson", d, chunksize=70),
    "multinom": lambda terms, d: glmr.multinom(f"grade ~ {terms}", d),
    "polr": lambda terms, d: glmr.polr(f"grade ~ {terms}", d),
    "zeroinfl": lambda terms, d: glmr.zeroinfl(f"count ~ {terms} | 1", d),
    "hurdle": lambda terms, d: glmr.hurdle(f"count ~ {terms} | 1", d),
    "geeglm": lambda terms, d: glmr.geeglm(f"count ~ {terms}", "poisson", d, id="subject", corstr="exch"),
    "lmer": lambda terms, d: glmr.lmer(f"size ~ {terms} + (1 | subject)", d),
    "glmer": lambda terms, d: glmr.glmer(f"count ~ {terms} + (1 | subject)", "poisson", d),
}

# Each public function whose first argument is `m` is a tool. These need more arguments than the fit.
ARGUMENTS = {
    "boxcox": {"plotit": False},
    "add1": {"scope": "~ . + z"},
    "effect_plot": {"variable": "x"},
    "deltaMethod": {"g": "exp(x)"},
    "emmeans": {"specs": "~ f"},
    "emmip": {"formula": "f ~ x", "at": {"x": [0, 1]}},
    "emtrends": {"specs": "~ f", "var": "x"},
    "linearHypothesis": {"hypothesis_matrix": "x = 1"},
    "step": {"trace": False},
    "stepAIC": {"trace": False},
    "vcovCL": {"cluster": "~ subject"},
}
NEVER_REFUSED = {"coef", "coeftest", "confint", "confint_default", "formula", "glance", "nobs", "summary"}
NEVER_REFUSED |= {"tidy", "update", "vcov"}


def is_tool(function):
    return inspect.isfunction(function) and next(iter(inspect.signature(function).parameters), "") == "m"


TOOLS = [name for name in glmr.__all__ if is_tool(getattr(glmr, name))]


@cache
def untidy():
    """With a shuffled index, a missing value and an unused level."""
    generator, n = np.random.default_rng(7), 180
    x, z, group = generator.normal(size=n), generator.normal(size=n), generator.integers(3, size=n)
    subject = np.arange(n) // 6
    eta = 0.5 * x + 0.4 * (group == 1) + generator.normal(scale=0.6, size=n // 6)[subject]
    d = pd.DataFrame(
        {
            "x": np.where(np.arange(n) == 4, np.nan, x),
            "z": z,
            "f": pd.Categorical.from_codes(group, ["a", "b", "c", "unused"]),
            "subject": subject,
            "hit": (eta + generator.logistic(size=n) > 0).astype(int),
            "count": generator.poisson(generator.gamma(4, np.exp(1 + eta) / 4))
            * (generator.random(n) > 0.25),
            "size": generator.gamma(8, np.exp(eta) / 8),
            "grade": pd.cut(eta + generator.logistic(size=n), [-99, -0.5, 1, 99], labels=["lo", "mid", "hi"]),
        }
    )
    return d.set_axis(generator.permutation(n) + 100)


@cache
def fit_of(kind, terms="x + f"):
    return KINDS[kind](terms, untidy())


def answer(tool, *arguments, **options):
    """The tool's result. The test is skipped where it refuses, which `test_answers_or_says_why` covers."""
    try:
        return getattr(glmr, tool)(*arguments, **options)
    except GlmrError:
        pytest.skip(f"{tool} is not offered")


def follow_the_advice(message, m):
    """Make each whole call that a message offers, such as `residual_plot(m)` or `update(m, method=None)`."""
    tools = {name: getattr(glmr, name) for name in TOOLS}
    for call in re.findall(r"\b\w+\(m(?:, \w+=[^().]+)*\)", message):
        assert eval(call, tools | {"m": m}) is not None  # noqa: S307


def arguments_for(tool, kind):
    """Kinds with several linear predictors put a prefix on their coefficients' names."""
    if kind == "multinom" and tool in ("emmeans", "emtrends"):
        return ARGUMENTS[tool] | {"specs": "~ grade | f"}
    if kind == "multinom" and tool == "emmip":
        return {"formula": "grade ~ f"}
    slope = {"multinom": "hi:x", "zeroinfl": "count_x", "hurdle": "count_x"}.get(kind)
    if slope and tool == "deltaMethod":
        return {"g": f"exp(`{slope}`)"}
    if slope and tool == "linearHypothesis":
        return {"hypothesis_matrix": f"{slope} = 1"}
    return ARGUMENTS.get(tool, {})


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tool", TOOLS)
def test_answers_or_says_why(tool, kind):
    m = fit_of(kind)
    try:
        result = getattr(glmr, tool)(m, **arguments_for(tool, kind))
    except GlmrError as error:
        assert tool not in NEVER_REFUSED
        assert len(str(error).split()) > 6 and "has no argument" not in str(error)
        assert "missing a required" not in str(error), "add the tool to ARGUMENTS"
        assert re.match(rf"{tool}\b", str(error)), "a refusal begins with the function that was called"
        follow_the_advice(str(error), m)
    else:
        assert result is not None and repr(result)
        assert not isinstance(result, pd.Series | pd.DataFrame) or result.notna().to_numpy().any()
    finally:
        plt.close("all")


@pytest.mark.parametrize("kind", KINDS)
class TestTheAnswersAgree:
    """Each compares two routes to one quantity."""

    def test_errors_are_the_roots_of_the_variances(self, kind):
        m = fit_of(kind)
        roots = np.sqrt(np.diag(glmr.vcov(m)))
        assert np.isclose(roots[:, None], glmr.tidy(m)["std_error"].to_numpy()).any(axis=1).all()

    def test_intervals_hold_the_estimates(self, kind):
        table = glmr.tidy(fit_of(kind), conf_int=True).dropna(subset="conf_low")
        assert len(table) >= 3
        assert ((table.conf_low < table.estimate) & (table.estimate < table.conf_high)).all()

    def test_aic_follows_from_the_likelihood(self, kind):
        likelihood = answer("logLik", m := fit_of(kind))
        assert glmr.AIC(m) == pytest.approx(2 * likelihood.df - 2 * likelihood, nan_ok=True)

    def test_own_rows_predict_as_new_rows(self, kind):
        own = answer("predict", m := fit_of(kind))
        new = glmr.predict(m, untidy().iloc[::-1])
        assert own.index.equals(untidy().dropna().index) and new.isna().to_numpy().any()
        if own.dtype.kind == "f":
            assert new.loc[own.index].to_numpy() == pytest.approx(own.to_numpy())
        else:
            assert new.loc[own.index].tolist() == own.tolist()

    def test_update_is_a_fresh_fit(self, kind):
        updated, fresh = glmr.update(fit_of(kind), ". ~ . - f"), fit_of(kind, "x")
        assert glmr.vcov(updated).to_numpy() == pytest.approx(glmr.vcov(fresh).to_numpy(), rel=1e-4, abs=1e-8)

    def test_dropping_a_term_is_a_likelihood_ratio_test(self, kind):
        table, m = answer("drop1", fit_of(kind), test="Chisq"), fit_of(kind)
        if "LRT" not in table or "f" not in table.index or kind in ("glm_nb", "lmer"):
            pytest.skip("a dispersion, θ or REML makes the two differ")
        statistic = 2 * (glmr.logLik(m) - glmr.logLik(fit_of(kind, "x")))
        assert table.loc["f", "LRT"] == pytest.approx(statistic, rel=1e-4)
        assert table.loc["f"].iloc[-1] == pytest.approx(chi2.sf(statistic, table.loc["f"].iloc[0]), rel=1e-3)

    def test_clusters_of_one_row_give_the_plain_sandwich(self, kind):
        clustered = answer("vcovCL", m := fit_of(kind), type="HC0", cadjust=False)
        assert clustered.to_numpy() == pytest.approx(glmr.sandwich(m).to_numpy())

    def test_a_pickle_prints_the_same_in_every_format(self, kind):
        one, other = (glmr.summary(m) for m in (fit_of(kind), pickle.loads(pickle.dumps(fit_of(kind)))))
        for form in ("__repr__", "to_html", "to_markdown", "to_latex"):
            assert getattr(one, form)() == getattr(other, form)()
