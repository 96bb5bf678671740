"""Residual plots and predictive checks of responses that pile up at 0 or 1."""

import numpy as np
import pytest
from support.check_cases import logistic, table
from support.diagnostic_cases import close, marks, xy

import glmr
from glmr import GlmrError, fitted, glm, plot, residual_plot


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
