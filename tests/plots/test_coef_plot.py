import numpy as np
import pytest
from support.check_cases import table
from support.diagnostic_cases import assert_legible, close, marks, xy

import glmr
from glmr import GlmrError, GlmrWarning, coef_plot, confint, confint_default, glm


def rows(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def intervals(ax, number=0):
    return [line[:, 0] for line in marks(ax, "intervals")[number].get_segments() if len(line)]


def test_intervals_are_walds_a_sandwichs_or_profiles():
    m = glm("hit ~ x + f", "binomial", table())
    assert rows(coef_plot(m)) == ["x", "fb", "fc"]
    close(intervals(coef_plot(m, level=0.9, intercept=True)), confint_default(m, level=0.9))
    close(intervals(coef_plot(m, "x", vcov=glmr.vcovHC)), confint_default(m, "x", vcov=glmr.vcovHC))
    ax = coef_plot(m, ["fc", "x"], profile=True, exponentiate=True)
    close(intervals(ax), np.exp(confint(m, ["fc", "x"])))
    close(xy(ax), [np.exp(glmr.coef(m)[["fc", "x"]]), [0, 1]])
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Odds ratio, with 95% interval")


def test_fits_of_several_kinds_share_rows_by_name():
    fits = {"_a": glm("count ~ f", "poisson", table()), "$b$": glmr.glm_nb("count ~ x + f", table())}
    ax = coef_plot(fits)
    assert rows(ax) == ["fb", "fc", "x"] and [t.get_text() for t in ax.get_legend().get_texts()] == list(fits)
    close(xy(ax, number=1)[0], glmr.coef(fits["$b$"])[rows(ax)])
    assert [len(intervals(ax, i)) for i in (0, 1)] == [2, 3]
    assert_legible(ax)


def test_an_infinite_estimate_is_an_arrow_and_does_not_stretch_the_axis():
    with pytest.warns(GlmrWarning, match="separation"):
        ax = coef_plot(glm("hit ~ x + I(hit == 1 & w == 1)", "binomial", table()))
    assert xy(ax, "infinite").tolist() == [[ax.get_xlim()[1]], [1]] and ax.get_xlim()[1] < 5


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: coef_plot(m, "fB"), "Did you mean 'fb'"),
        (lambda m: coef_plot(m, m), "as one list"),
        (lambda m: coef_plot([]), "got 0"),
        (lambda m: coef_plot([m, 1]), "needs a fitted model"),
        (lambda m: coef_plot([m, m], vcov=glmr.vcov(m)), "as a function"),
        (lambda m: coef_plot(m, vcov=glmr.vcovHC, profile=True), "does not go with"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(GlmrError, match=words):
        call(glm("hit ~ f", "binomial", table()))
