"""The pictures for 0/1 responses, and how the others treat them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support.check_cases import GROUPED, REFERENCE, logistic, table
from support.diagnostic_cases import assert_legible, band_limits, bliss_fit, close, marks, xy

import glmr
from glmr import GlmrError, binnedplot, calibration_plot, fitted, glm, plot, residual_plot, roc, roc_plot


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_roc_curves_share_axes_and_a_legend():
    expected, d = REFERENCE["binary"]["plain"], table()
    ax = roc_plot(glm("hit ~ x + f", "binomial", d), label="_$full$")
    close(xy(ax, "roc")[:, ::-1], [1 - np.array(expected["specificities"]), expected["sensitivities"]])
    assert roc_plot(roc(glm("hit ~ 1", "binomial", d)), ax=ax) is ax
    assert legend(ax) == ["_$full$: {1:.3f} ({0:.3f}–{2:.3f})".format(*expected["ci"]), "0.500 (0.500–0.500)"]
    assert_legible(ax)


def test_a_long_roc_curve_is_thinned_but_keeps_its_area():
    m = glm("y ~ x", "binomial", logistic(20_000))
    x, y = xy(roc_plot(m), "roc")
    assert len(x) <= 4000 and np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(roc(m).auc, abs=1e-4)


def test_calibration_has_wilson_intervals():
    ax, dead = calibration_plot(bliss_fit(), level=0.9), glmr.data("bliss").dead
    close(xy(ax), [fitted(bliss_fit()), dead / 30])
    limits = np.array(marks(ax, "band")[0].get_segments())[:, :, 1]
    close(limits, [binomtest(k, 30).proportion_ci(0.9, "wilson") for k in dead])
    assert_legible(ax)


@pytest.mark.parametrize("draw", [calibration_plot, binnedplot])
def test_grouped_rows_look_like_their_trials(draw):
    d = table()
    trials = d.loc[d.index.repeat(d["size"])]
    trials = trials.assign(y=(trials.groupby(level=0).cumcount() < trials.hits).astype(int))
    close(xy(draw(glm(GROUPED, "binomial", d))), xy(draw(glm("y ~ x", "binomial", trials))), 1e-5)


def test_binned_residuals_and_their_errors_on_untidy_new_rows():
    m, new = glm("y ~ x", "binomial", logistic(100)), logistic(402, seed=1, bend=1).iloc[::-1]
    new.loc[3, "x"], new.loc[7, "y"] = np.nan, np.nan
    ax = binnedplot(m, "-x", newdata=new)
    kept = new.dropna().assign(p=glmr.predict(m, new, type="response"))
    bins = (
        kept.assign(r=kept.y - kept.p, v=kept.p * (1 - kept.p))
        .groupby(pd.qcut(-kept.x, 20), observed=True)
        .mean()
    )
    close(xy(ax), [-bins.x, bins.r])
    close(band_limits(ax)[2], reach := 2 * np.sqrt(bins.v / 20))
    assert len(xy(ax, "outside")[0]) == (bins.r.abs() > reach).sum() > 2
    assert "2 rows with missing" in marks(ax, "caption")[0].get_text().replace("\n", " ")


def test_a_continuous_response_is_binned_with_its_own_spread():
    m = glmr.lm("amount ~ x", d := table())
    ax, levels = binnedplot(m, "f"), glmr.residuals(m).groupby(d.f)
    close(xy(ax)[1], levels.mean())
    close(band_limits(ax)[2][::2], 2 * levels.sem())
    with pytest.raises(GlmrError, match="Leave out nclass"):
        binnedplot(m, "f", 5)


def swing(ax):
    x, y = xy(ax, "smooth")
    return np.abs(y[np.abs(x - np.median(x)) < np.ptp(x) / 4]).max()


@pytest.mark.parametrize("kind", ["deviance", "rstudent", "pearson", "quantile"])
def test_the_smooth_is_flat_only_if_the_model_is_right(kind):
    right, wrong = (
        residual_plot(
            glm("y ~ x", "binomial", logistic(20_000, bend=bend)),
            "x",
            kind,
            seed=1 if kind == "quantile" else None,
        )
        for bend in (0, 0.7)
    )
    assert swing(right) < 0.05 < 0.15 < swing(wrong)


def test_so_it_is_for_small_counts_and_for_a_table_of_frequencies():
    d = logistic(20_000)
    d["count"] = np.random.default_rng(1).poisson(np.exp(d.x / 2 - 1))
    assert swing(residual_plot(glm("count ~ x", "poisson", d))) < 0.05
    cells = d.assign(x=d.x.round(1)).value_counts(["x", "y"]).reset_index(name="n")
    m = glm("y ~ x", "binomial", cells, weights="n")
    for ax in (residual_plot(m), plot(m, 1)):
        assert swing(ax) < 0.05 * np.sqrt(cells.n.mean())
        assert marks(ax, "points")[0].get_sizes().argmax() == cells.n.argmax()


def test_the_quantile_and_scale_panels_show_what_a_right_model_gives():
    quantiles, scale = plot(glm("y ~ x", "binomial", logistic(20_000)), (2, 3))
    x, y = xy(quantiles)
    assert np.abs(np.interp(x, *xy(quantiles, "reference")) - y)[x < 3].max() < 0.1
    assert np.abs(xy(scale, "smooth") - xy(scale, "expected")).max() < 0.05


def test_a_predictive_check_of_0s_and_1s_can_fail():
    def outside(bend):
        ax = glmr.predictive_check(glm("y ~ x", "binomial", logistic(3000, bend=bend)), seed=1)
        low, high = np.array(marks(ax, "band")[0].get_segments())[:, :, 1].T
        return np.mean((xy(ax)[1] < low) | (xy(ax)[1] > high))

    assert outside(0) < 0.15 and outside(1) > 0.5


def test_two_part_models_have_residual_plots_and_predictive_checks():
    m = glmr.hurdle("count ~ x", d := table())
    close(xy(residual_plot(m)), [fitted(m), glmr.residuals(m)])
    close(xy(residual_plot(m, "x", "quantile", seed=2)), [d.x, glmr.qresid(m, seed=2)])
    draws = np.sort(glmr.simulate(m, 9, seed=4), axis=0)
    close(xy(glmr.predictive_check(m, 9, 4, kind="quantiles"))[0], np.median(draws, axis=1))
    with pytest.raises(GlmrError, match="two linear predictors"):
        residual_plot(m, "eta")
