import numpy as np
import pandas as pd
import pytest
from support.diagnostic_cases import (
    assert_legible,
    close,
    gala_fit,
    table,
    ticks,
    xy,
)

from glmr import GlmrError, GlmrWarning, data, fitted, glm, lm, residual_plot, residuals

GALA = data("gala")


def by_hand():
    m, y = gala_fit(), GALA.Species.to_numpy()
    b = m.coefficients.to_numpy()
    area = np.log(GALA.Area.to_numpy())
    eta = b[0] + b[1] * area + b[2] * np.log(GALA.Adjacent.to_numpy())
    mu = np.exp(eta)
    return {
        "eta": eta,
        "mu": mu,
        "area": area,
        "elevation": GALA.Elevation,
        "deviance": np.sign(y - mu) * np.sqrt(2 * (y * np.log(y / mu) - (y - mu))),
        "size": np.sqrt(2 * (y * np.log(y / mu) - (y - mu))),
        "response": y - mu,
        "pearson": (y - mu) / np.sqrt(mu),
        "z": eta + (y - mu) / mu,
        "partial": b[1] * (area - area.mean()) + (y - mu) / mu,
    }


@pytest.mark.parametrize(
    ("options", "x", "y", "labels"),
    [
        ({"against": "mu"}, "mu", "deviance", ("Fitted mean", "Deviance residuals")),
        ({}, "eta", "deviance", ("Linear predictor", "Deviance residuals")),
        ({"type": "response"}, "eta", "response", ("Linear predictor", "Response residuals")),
        (
            {"against": "Elevation", "type": "pearson"},
            "elevation",
            "pearson",
            ("Elevation", "Pearson residuals"),
        ),
        ({"against": "mu", "absolute": True}, "mu", "size", ("Fitted mean", "|Deviance residuals|")),
        ({"against": "log(Area)", "type": "linearized"}, "area", "z", ("log(Area)", "Linearized response")),
        ({"against": "eta", "type": "linearized"}, "eta", "z", ("Linear predictor", "Linearized response")),
        ({"against": "log(Area)", "type": "partial"}, "area", "partial", ("log(Area)", "Partial residuals")),
    ],
)
def test_the_gala_pictures(options, x, y, labels):
    ax, expected = residual_plot(gala_fit(), id_n=3, **options), by_hand()
    close(xy(ax), [expected[x], expected[y]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == labels
    assert_legible(ax)


def test_partial_residuals_come_with_the_fitted_slope():
    line = xy(residual_plot(gala_fit(), "log(Area)", "partial"), "term")
    assert round(np.polyfit(*line, 1)[0], 5) == 0.37503


def test_values_are_matched_to_the_rows_of_the_fit():
    d = table()
    m = glm("count ~ gappy", "poisson", d, weights="w0", subset="-1", na_action="na.exclude")
    used = d.drop([1, 2, 9, 4, 11])
    loose = d.x.to_numpy()
    for against in ("x", "loose", "d$x", d.x, d.x[::-1], d.x.tolist(), used.x[::-1], used.x.to_numpy()):
        close(xy(residual_plot(m, against)), [used.x, residuals(m)[used.index]])
    close(xy(residual_plot(m, fitted(m)))[0], fitted(m)[used.index])
    close(xy(residual_plot(m, "twice(x)", env={"twice": lambda x: 2 * x}))[0], 2 * used.x)


def test_a_column_comes_before_a_reserved_word():
    d = table().assign(mu=np.arange(16.0))
    m = lm("amount ~ x", d)
    close(xy(residual_plot(m, "mu"))[0], d.mu)
    close(xy(residual_plot(m, "fitted"))[0], fitted(m))


def test_a_factor_gets_the_mean_of_each_level():
    d = table()
    m = lm("amount ~ x", d)
    ax = residual_plot(m, "g")
    assert ticks(ax) == ["a", "b", "c"]
    assert xy(ax)[0].round().tolist() == d.g.map({"a": 1, "b": 2, "c": 3}).tolist()
    close(xy(ax, "smooth")[1][::3], residuals(m).groupby(d.g).mean())


def test_dates_are_marked_as_dates():
    ax = residual_plot(
        lm("amount ~ x", table().assign(day=pd.date_range("2020-01-15", periods=16, freq="7D"))), "day"
    )
    assert "Mar" in ticks(ax)


def test_rows_that_cannot_be_placed_are_reported():
    with pytest.warns(GlmrWarning, match="log.Scruz. is missing or infinite in row SantaCruz"):
        ax = residual_plot(gala_fit(), "log(Scruz)")
    assert np.isfinite(xy(ax, "smooth")).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"against": "Aera"}, "Did you mean 'Area'"),
        ({"against": [1, 2]}, "2 values, but the data have 30 rows"),
        ({"against": "poly(Area, 2)"}, "2 columns"),
        ({"against": ""}, "empty string"),
        ({"type": "partial"}, "needs against to name a term"),
        ({"type": "linearized", "absolute": True}, "absolute applies"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(GlmrError, match=words):
        residual_plot(gala_fit(), **options)
