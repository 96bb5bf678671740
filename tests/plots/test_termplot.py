import numpy as np
import pytest
from support.diagnostic_cases import PLOTTED, band_limits, close, fit, gala_fit, marks, name, table, ticks, xy

from glmr import GlmrError, GlmrWarning, data, lm, residuals, termplot


@pytest.mark.parametrize("case", PLOTTED, ids=name)
def test_curves_and_bands_match_r(case):
    for ax, term in zip(np.ravel(termplot(fit(case), se=True)), case["terms"], strict=True):
        if ax.get_ylabel() == "Partial for I(2 * x)":  # R takes the 2 for the term's variable
            assert (ax.get_xlabel(), xy(ax, "term")[1].any()) == ("x", False)
            continue
        y, (_, low, high) = xy(ax, "term")[1], band_limits(ax)
        if ax.get_xlabel() == "g":
            y, low, high = y[::3], low[::2], high[::2]
        close(y, term["y"])
        close((high - low) / 4, term["se"])


def test_a_transformed_term_is_drawn_against_its_variable_unless_asked():
    m, area = gala_fit(), data("gala").Area
    ax = termplot(m, "log(Area)", partial_resid=True, rug=True)
    close(xy(ax), [area, residuals(m, "partial")["log(Area)"]])
    assert (ax.get_xlabel(), len(marks(ax, "rug")[0].get_segments())) == ("Area", area.nunique())
    ax = termplot(m, "log(Area)", partial_resid=True, smooth=True, transform_x=True)
    close(xy(ax)[0], np.log(area))
    assert round(np.polyfit(*xy(ax, "term"), 1)[0], 5) == 0.37503
    assert (ax.get_xlabel(), len(marks(ax, "smooth"))) == ("log(Area)", 1)


def test_each_kind_of_term_finds_its_axis():
    k = 2
    axes = termplot(lm("amount ~ I(x * z) + C(g, sum) + I(w > 1) + poly(t, k)", table()))
    assert [ax.get_xlabel() for ax in axes] == ["I(x * z)", "C(g, sum)", "I(w > 1)", "t"]
    assert (ticks(axes[1]), ticks(axes[2])) == (["a", "b", "c"], ["FALSE", "TRUE"])


def test_limits():
    assert len({ax.get_ylim() for ax in termplot(gala_fit())}) == 1
    assert len({ax.get_ylim() for ax in termplot(gala_fit(), ylim="free")}) == 2
    assert {ax.get_ylim() for ax in termplot(gala_fit(), ylim=(-1, 2))} == {(-1, 2)}


def test_interactions_are_left_out_with_a_warning_or_refused():
    m = lm("amount ~ x * g", table())
    with pytest.warns(GlmrWarning, match="cannot draw x:g"):
        assert len(termplot(m)) == 2
    with pytest.raises(GlmrError, match="effect_plot"):
        termplot(m, "g:x")


def test_mistakes():
    for options, words in (
        ({"smooth": True}, "partial_resid=True"),
        ({"ylim": 3}, "two different"),
        ({"terms": "Area"}, "not a term"),
    ):
        with pytest.raises(GlmrError, match=words):
            termplot(gala_fit(), **options)
    with pytest.raises(GlmrError, match="no terms"):
        termplot(gala_fit("1"))
