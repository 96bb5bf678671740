from statistics import NormalDist

import numpy as np
import pytest
from support.diagnostic_cases import (
    PLOTTED,
    assert_legible,
    bliss_fit,
    close,
    fit,
    gala_fit,
    labelled,
    marks,
    name,
    spike_ends,
    table,
    ticks,
    xy,
)

from glmr import GlmrError, GlmrWarning, data, glm, lm, plot, rstandard


@pytest.mark.parametrize("case", PLOTTED, ids=name)
def test_panels_match_what_r_draws(case):
    axes = plot(fit(case), range(1, 7))
    for number, (ax, expected) in enumerate(zip(axes, case["panels"], strict=True), start=1):
        x, y = spike_ends(ax) if number == 4 else xy(ax)
        close(x, expected["points"]["x"])
        close(y, expected["points"]["y"])
        assert labelled(ax) == expected["labels"]
        if expected["smooth"]:
            close(np.interp(np.sort(x), *xy(ax, "smooth")), expected["smooth"]["y"])


def test_the_default_panels_of_a_glm():
    axes = plot(gala_fit())
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes] == [
        ("Predicted values", "Pearson Residuals"),
        ("Theoretical Quantiles", "|Std. Deviance resid.|"),
        ("Predicted values", "√|Std. Pearson resid.|"),
        ("Leverage", "Std. Pearson resid."),
    ]
    assert labelled(axes[3]) == ["SantaCruz", "Gardner1", "Fernandina"]


@pytest.mark.parametrize("make", [gala_fit, bliss_fit])
def test_every_panel_is_legible(make):
    assert_legible(plot(make(), range(1, 7), id_n=5))


def test_a_glm_gets_a_half_normal_plot():
    ax = plot(gala_fit(), 2)
    x, y = xy(ax)
    close(y, rstandard(gala_fit()).abs())
    close(x[np.argsort(y)], [NormalDist().inv_cdf(0.5 + (i + 0.5) / 60) for i in range(30)])
    close(*xy(ax, "reference"))


def test_the_qq_line_of_lm_is_rs():
    gala = data("gala").assign(w=[1, 2, 3] * 10)
    line = np.polyfit(*xy(plot(lm("Species ~ log(Area)", gala, weights="w"), 2), "reference"), 1)
    assert line.round(5).tolist() == [0.72871, -0.10208]


def test_contours_have_the_values_that_they_are_labelled_with():
    five, six = plot(gala_fit(), [5, 6], cook_levels=[0.5, 2])
    for number, level in enumerate([0.5, 0.5, 2, 2]):
        h, r = xy(five, "contour", number)
        close(r**2 * h / (1 - h) / 3, np.full(len(h), level))
    assert [text.get_text() for text in marks(five, "level")] == ["2", "0.5", "0.5", "2"]
    assert len(marks(six, "level")) > 2
    for line, text in zip(marks(six, "contour"), marks(six, "level"), strict=True):
        odds, distance = line.get_xydata()[1]
        close(np.sqrt(3 * distance / odds), float(text.get_text()))
    close(six.get_xticks() / (1 + six.get_xticks()), ticks(six))


def test_constant_leverage_plots_the_cells_of_the_design():
    d = {"a": list("AB") * 6, "b": list("xxyyzz") * 2, "y": np.arange(12) ** 2 % 7}
    ax = plot(lm("y ~ a + b", d), 5)
    assert ax.get_title().startswith("Constant Leverage")
    assert xy(ax)[0].tolist() == [0, 3, 1, 4, 2, 5] * 2
    assert (ticks(ax), ax.get_xticks().tolist()) == (["A", "B"], [1, 4])


def test_leverage_one_is_left_out_with_a_warning():
    with pytest.warns(GlmrWarning, match="leverage is 1 in row 16"):
        axes = plot(lm("amount ~ x + lone", table()), [2, 3, 5, 6])
    for ax in axes:
        assert np.flatnonzero(np.isnan(xy(ax)[1])).tolist() == [15]


def test_rows_of_weight_zero_are_as_if_deleted():
    d = table()
    fits = [glm("count ~ x", "poisson", rows, weights="w0") for rows in (d, d[d.w0 > 0])]
    for weighted, deleted in zip(*map(plot, fits), strict=True):
        close(xy(weighted), xy(deleted))
        assert labelled(weighted) == labelled(deleted)


def test_options():
    ax = bliss_fit().plot(1, id_n=1, labels_id=list("vwxyz"), add_smooth=False)
    assert (labelled(ax), marks(ax, "smooth")) == (["v"], [])
    ax = plot(bliss_fit(), 2, id_n=None, qqline=False)
    assert labelled(ax) == marks(ax, "reference") == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"which": 0}, "from 1 to 6"),
        ({"which": []}, "which is empty"),
        ({"labels_id": ["a"]}, "each of the 5 cases; got 1"),
        ({"cook_levels": -1}, "cook_levels"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(GlmrError, match=words):
        plot(bliss_fit(), **options)


def test_a_saturated_model_has_nothing_to_check():
    with pytest.raises(GlmrError, match="saturated"):
        plot(glm("dead ~ factor(conc)", "poisson", data("bliss")))
