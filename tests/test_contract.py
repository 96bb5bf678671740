"""Every public tool on every kind of fit: a right answer, or a GlmrError that says why there is none."""

import inspect
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2
from support.kinds import KINDS, fit_of, untidy
from support.served import INDEX, SERVED, manual_table

import glmr
from glmr import GlmrError
from glmr.display import Frame
from glmr.errors import collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")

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


def is_tool(function):
    return inspect.isfunction(function) and next(iter(inspect.signature(function).parameters), "") == "m"


TOOLS = [name for name in glmr.__all__ if is_tool(getattr(glmr, name))]


every_kind = pytest.mark.parametrize("kind", KINDS)


def served_by(tool):
    return pytest.mark.parametrize("kind", [kind for kind in KINDS if kind in SERVED[tool]])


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


def test_the_table_has_every_tool_and_the_manual_prints_it():
    assert sorted(SERVED) == sorted(TOOLS)
    assert manual_table() in INDEX.read_text(encoding="utf-8"), "run tests/support/served.py"


@pytest.fixture
def close_figures():
    yield
    plt.close("all")


def pairs_where(is_served):
    pairs = [(tool, kind) for tool in SERVED for kind in KINDS if (kind in SERVED[tool]) == is_served]
    return pytest.mark.parametrize(("tool", "kind"), pairs)


@pytest.mark.slow
@pairs_where(is_served=True)
def test_a_tool_answers_for_the_kinds_that_it_serves(tool, kind, close_figures):
    m = fit_of(kind)
    if (tool, kind) == ("lrtest", "lmer"):
        m = glmr.update(m, REML=False)  # REML compares no fixed effects
    result = getattr(glmr, tool)(m, **arguments_for(tool, kind))
    assert result is not None and repr(result)
    if isinstance(result, pd.Series | pd.DataFrame):
        assert result.notna().to_numpy().any()
    if isinstance(result, Frame):
        check_tidied(result)


def check_tidied(table):
    """`tidy` keeps each row and each number, and finds the p-values. It gives limits only when asked."""
    tidied = glmr.tidy(table)
    assert len(tidied) == len(table)
    numbers = tidied.select_dtypes("number").to_numpy(dtype=float).ravel()
    for name, column in table.select_dtypes("number").items():
        if str(name).startswith(("Pr(", "P(")):
            assert np.isin(column.dropna(), tidied["p_value"]).all()
        elif not str(name).endswith("CL"):
            assert np.isin(column.dropna(), numbers).all()


@pytest.mark.slow
@pairs_where(is_served=False)
def test_a_tool_refuses_the_other_kinds_and_says_why(tool, kind, close_figures):
    m = fit_of(kind)
    with pytest.raises(GlmrError) as refusal:
        getattr(glmr, tool)(m, **arguments_for(tool, kind))
    message = str(refusal.value)
    assert re.match(rf"{tool}\b", message), "a refusal begins with the function that was called"
    assert len(message.split()) > 6
    assert "has no argument" not in message and "missing a required" not in message, "see ARGUMENTS"
    follow_the_advice(message, m)


class TestTheAnswersAgree:
    """Each compares two routes to one quantity."""

    @every_kind
    def test_errors_are_the_roots_of_the_variances(self, kind):
        m = fit_of(kind)
        roots = np.sqrt(np.diag(glmr.vcov(m)))
        assert np.isclose(roots[:, None], glmr.tidy(m)["std_error"].to_numpy()).any(axis=1).all()

    @every_kind
    def test_intervals_hold_the_estimates(self, kind):
        table = glmr.tidy(fit_of(kind), conf_int=True).dropna(subset="conf_low")
        assert len(table) >= 3
        assert ((table.conf_low < table.estimate) & (table.estimate < table.conf_high)).all()

    @served_by("logLik")
    def test_aic_follows_from_the_likelihood(self, kind):
        m = fit_of(kind)
        likelihood = glmr.logLik(m)
        assert glmr.AIC(m) == pytest.approx(2 * likelihood.df - 2 * likelihood, nan_ok=True)

    @served_by("predict")
    def test_own_rows_predict_as_new_rows(self, kind):
        m = fit_of(kind)
        own = glmr.predict(m)
        new = glmr.predict(m, untidy().iloc[::-1])
        assert own.index.equals(untidy().dropna().index) and new.isna().to_numpy().any()
        if own.dtype.kind == "f":
            assert new.loc[own.index].to_numpy() == pytest.approx(own.to_numpy())
        else:
            assert new.loc[own.index].tolist() == own.tolist()

    @every_kind
    def test_update_is_a_fresh_fit(self, kind):
        updated, fresh = glmr.update(fit_of(kind), ". ~ . - f"), fit_of(kind, "x")
        assert glmr.vcov(updated).to_numpy() == pytest.approx(glmr.vcov(fresh).to_numpy(), rel=1e-4, abs=1e-8)

    # For the other kinds a dispersion, θ or REML makes the two differ.
    @pytest.mark.parametrize("kind", ["binomial", "poisson", "bigglm", "multinom", "polr", "glmer"])
    def test_dropping_a_term_is_a_likelihood_ratio_test(self, kind):
        m = fit_of(kind)
        table = glmr.drop1(m, test="Chisq")
        statistic = 2 * (glmr.logLik(m) - glmr.logLik(fit_of(kind, "x")))
        assert table.loc["f", "LRT"] == pytest.approx(statistic, rel=1e-4)
        assert table.loc["f"].iloc[-1] == pytest.approx(chi2.sf(statistic, table.loc["f"].iloc[0]), rel=1e-3)

    @served_by("vcovCL")
    def test_clusters_of_one_row_give_the_plain_sandwich(self, kind):
        m = fit_of(kind)
        clustered = glmr.vcovCL(m, type="HC0", cadjust=False)
        assert clustered.to_numpy() == pytest.approx(glmr.sandwich(m).to_numpy())

    @every_kind
    def test_a_pickle_prints_the_same_in_every_format(self, kind):
        one, other = (glmr.summary(m) for m in (fit_of(kind), pickle.loads(pickle.dumps(fit_of(kind)))))
        for form in ("__repr__", "to_html", "to_markdown", "to_latex"):
            assert getattr(one, form)() == getattr(other, form)()


def p_value_of(table):
    return glmr.tidy(table)["p_value"].dropna().item()


def nested_pair(kind):
    """Two fits of one kind, the smaller first, by maximum likelihood where there is a choice."""
    pair = [fit_of(kind, "x"), fit_of(kind)]
    return [glmr.update(m, REML=False) for m in pair] if kind == "lmer" else pair


class TestPairsOfFits:
    @pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "firth"])
    def test_anova_does_not_depend_on_the_order(self, kind):
        smaller, larger = nested_pair(kind)
        p_value = p_value_of(glmr.anova(smaller, larger))
        assert 0 < p_value < 1
        assert p_value_of(glmr.anova(larger, smaller)) == pytest.approx(p_value)

    @pytest.mark.parametrize("kind", sorted(SERVED["lrtest"] - {"quasipoisson"}))
    def test_lrtest_follows_from_the_likelihoods(self, kind):
        smaller, larger = nested_pair(kind)
        small, large = glmr.logLik(smaller), glmr.logLik(larger)
        expected = chi2.sf(2 * (large - small), large.df - small.df)
        assert p_value_of(glmr.lrtest(smaller, larger)) == pytest.approx(expected)

    @every_kind
    def test_waldtest_follows_from_the_larger_fits_covariance(self, kind):
        smaller, larger = nested_pair(kind)
        covariance = glmr.vcov(larger)
        tested = ~covariance.index.isin(glmr.vcov(smaller).index)
        estimates = glmr.coeftest(larger)["Estimate"].to_numpy()[tested]
        statistic = estimates @ np.linalg.solve(covariance.to_numpy()[np.ix_(tested, tested)], estimates)
        table = glmr.waldtest(smaller, larger, test="Chisq")
        assert p_value_of(table) == pytest.approx(chi2.sf(statistic, tested.sum()))

    @every_kind
    @pytest.mark.parametrize("tool", ["anova", "lrtest", "waldtest", "AIC", "vuong"])
    def test_fits_to_other_rows_are_refused(self, tool, kind):
        with pytest.raises(GlmrError, match=f"^{tool}"):
            getattr(glmr, tool)(fit_of(kind, "z"), fit_of(kind))  # x is missing in one row


# What becomes of a fit of the row's kind with the term x, beside a fit of each kind, in the same order, with x + f.
# It is tested in silence (t), warned of (w), or refused (.). A new kind adds a row, and a letter to each group.
COMPARING_TOOLS = ["anova", "lrtest", "waldtest", "AIC", "vuong"]
OUTCOMES = """
lm            t.............t.  t..w............  t.............w.  twwtwww.wwwww..w  ................
binomial      .t..............  .t..............  .t....t.........  wtwwwwt.wwwww.ww  .w....w.........
poisson       ..t..t..t..tw..t  ..t.wt..t..tw..t  ..t.ww.tt....t.w  wwtwttw.twwtt.wt  ..w..t.....tt...
Gamma         ...t............  w..t............  ...t............  twwtwww.wwwww..w  ................
quasipoisson  ....t...........  ..w.ww..w..ww..w  ..w.tw.ww....w.w  wwtwttw.twwtt.wt  ................
glm_nb        ..w..t..w..ww...  ..w.wt..w..ww..w  ..w.wt.ww....w.w  wwtwttw.twwtt.wt  ..t..w.....tt...
firth         ................  ................  .t....t.........  wtwwwwt.wwwww.ww  .w....w.........
glmRob        .......t........  ................  ..t.ww.tt....t.w  ................  ................
bigglm        ..t..t..t..tw..t  ..t.wt..t..tw..t  ..t.ww.tt....t.w  wwtwttw.twwtt.wt  ................
multinom      .........t......  .........tw.....  .........t......  wwwwwww.wttww.ww  .........wt.....
polr          ..........t.....  .........wt.....  ..........t.....  wwwwwww.wttww.ww  .........tw.....
zeroinfl      ..w..w..w..tw...  ..w.ww..w..tw..w  ...........t....  wwtwttw.twwtt.wt  ..t..t.....wt...
hurdle        ..w..w..w..wt...  ..w.ww..w..wt..w  ............t...  wwtwttw.twwtt.wt  ..t..t.....tw...
geeglm        .............t..  ................  ..t.ww.tt....t.w  ................  ................
lmer          w.............t.  ................  w.............t.  .ww.www.wwwww..w  ................
glmer         ..w.....w......t  ..w.ww..w..ww..t  ..w.ww.ww....w.t  wwtwttw.twwtt.wt  ................
"""


def outcome_of(tool, first, second):
    """The letter for what happens, and the figures that must not depend on the order of the fits."""
    with collected_warnings() as messages:
        try:
            table = getattr(glmr, tool)(first, second)
        except GlmrError:
            return ".", []
    tidied = glmr.tidy(table)
    figures = tidied["AIC" if tool == "AIC" else "p_value"].dropna()
    return "w" if messages else "t", sorted(figures)


@every_kind
@pytest.mark.parametrize("tool", COMPARING_TOOLS)
def test_every_ordered_pair_of_kinds_is_tested_warned_of_or_refused(tool, kind):
    rows = {name: groups for name, *groups in map(str.split, OUTCOMES.strip().splitlines())}
    assert list(rows) == list(KINDS)
    smaller = fit_of(kind, "x")
    for other, expected in zip(KINDS, rows[kind][COMPARING_TOOLS.index(tool)], strict=True):
        larger = fit_of(other)
        forwards, figures = outcome_of(tool, smaller, larger)
        backwards, reversed_figures = outcome_of(tool, larger, smaller)
        assert (other, forwards, backwards) == (other, expected, expected)
        assert reversed_figures == pytest.approx(figures), other


def test_the_tidied_anova_of_robust_fits_keeps_its_released_columns():
    table = glmr.tidy(glmr.anova(*nested_pair("glmRob")))
    assert table["Test.Stat"].equals(table["statistic"])
    assert table["Pr(>chisq)"].equals(table["p_value"])
