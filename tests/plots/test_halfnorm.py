from statistics import NormalDist

import numpy as np
import pytest
from support.diagnostic_cases import (
    GALA_LOGS,
    MODELS,
    assert_legible,
    band_limits,
    close,
    fit,
    gala_fit,
    labelled,
    name,
    xy,
)

from glmr import GlmrError, GlmrWarning, glm, halfnorm, hatvalues, lm, rstudent


def test_a_vector():
    ax = halfnorm([-3, 1, np.nan, 2])
    close(xy(ax), [[NormalDist().inv_cdf(k / 7) for k in (4, 5, 6)], [1, 2, 3]])
    assert (labelled(ax), ax.get_xlabel(), ax.get_ylabel()) == (
        ["1", "4"],
        "Half-normal quantiles",
        "Sorted Data",
    )
    ax = halfnorm([-3, 1, 2], 1, list("abc"), "Size")
    assert (labelled(ax), ax.get_ylabel()) == (["a"], "Size")


@pytest.mark.parametrize("measure", [rstudent, hatvalues])
def test_the_gala_pictures(measure):
    values = measure(gala_fit(GALA_LOGS))
    ax = halfnorm(values)
    close(xy(ax)[1], np.sort(values.abs()))
    assert labelled(ax) == list(values.abs().nlargest(2).index)
    assert_legible(ax)


@pytest.mark.filterwarnings("ignore:The refit failed")
@pytest.mark.parametrize("case", [case for case in MODELS if case["family"] != "Gamma"], ids=name)
def test_a_fit_gives_rs_studentized_residuals(case):
    ax = halfnorm(fit(case), envelope=True, nsim=3, seed=1)
    close(xy(ax)[1], sorted(abs(value) for value in case["rstudent"] if value is not None))
    assert np.isfinite(band_limits(ax)).all()


def outside(ax):
    (_, low, high), y = band_limits(ax), xy(ax)[1]
    return np.mean((y < low) | (y > high))


def test_the_envelope_holds_a_true_model_and_not_an_overdispersed_one():
    rng = np.random.default_rng(3)
    x = rng.normal(size=60)
    assert (
        outside(
            halfnorm(
                glm("y ~ x", "poisson", {"x": x, "y": rng.poisson(np.exp(2 + x))}), envelope=True, seed=1
            )
        )
        < 0.15
    )
    assert outside(halfnorm(gala_fit(), envelope=True, seed=1)) > 0.9
    assert outside(halfnorm(50 * x, envelope=True, seed=1)) < 0.15


def test_the_envelope_comes_from_refits():
    # The residuals of a mean of two values are always of one standardized size.
    ax = halfnorm(lm("y ~ 1", {"y": [1, 4]}), type="rstandard", envelope=True, seed=1)
    close(band_limits(ax)[1:], np.ones((2, 2)))


def test_the_seed_decides_the_envelope():
    first, again, other = (
        band_limits(halfnorm(gala_fit(), envelope=True, nsim=5, seed=seed))[2] for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).all()


def test_infinite_values_are_reported():
    with pytest.warns(GlmrWarning, match="infinite in row 2"):
        assert xy(halfnorm([1, np.inf, 2]))[1].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        ([], {}, "nothing to plot"),
        ([1, 2], {"seed": 1}, "envelope=True"),
        ([1, 2], {"type": "pearson"}, "x is a vector"),
        (np.ones((3, 2)), {}, "2 columns"),
    ],
)
def test_mistakes(x, options, words):
    with pytest.raises(GlmrError, match=words):
        halfnorm(x, **options)
