"""Standard errors and limits of predictions from several linear predictors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support.kinds import KINDS, fit_of, untidy

import glmr
from glmr import GlmrError, predict

Z = stats.norm.ppf(0.975)
COUNTS = np.arange(3)


def gradients(function, point, step=1e-4):
    """Central differences, with the parameters on the last axis."""
    steps = step * np.eye(len(point))
    return np.stack([(function(point + h) - function(point - h)) / (2 * step) for h in steps], axis=-1)


def delta_method(function, point, covariance):
    jacobian = gradients(function, point)
    return np.sqrt(np.einsum("...i,ij,...j", jacobian, covariance, jacobian))


def two_part_model(kind, parameters, X, counts):
    """The predictions of each type for y ~ x | x, written out from scipy's distributions."""
    mu = np.exp(X @ parameters[:2])
    p = special.expit(X @ parameters[2:4])
    theta = np.exp(parameters[4])
    count_part = stats.nbinom(theta, theta / (theta + mu))
    if kind == "zeroinfl":
        at_zero = p + (1 - p) * count_part.pmf(0)
        factor = 1 - p
    else:
        at_zero = 1 - p
        factor = p / count_part.sf(0)
    prob = np.where(counts == 0, at_zero, factor * count_part.pmf(counts)).T
    return {"response": factor * mu, "count": mu, "zero": p if kind == "zeroinfl" else factor, "prob": prob}


@pytest.mark.parametrize("kind", ["zeroinfl", "hurdle"])
def test_two_part_models_allow_for_theta(kind):
    d = glmr.data("bioChemists")
    m = getattr(glmr, kind)("art ~ ment", d, dist="negbin")
    point = np.append(glmr.coef(m), np.log(m.theta))
    X = np.column_stack([np.ones(len(d)), d.ment])

    def log_likelihood(parameters):
        return np.log(two_part_model(kind, parameters, X, d.art.to_numpy())["prob"]).sum()

    covariance = np.linalg.inv(-gradients(lambda at: gradients(log_likelihood, at), point))
    new_X = np.array([[1, 0], [1, 2], [1, 5]])
    for type in ("response", "count", "zero", "prob"):
        options = {"at": COUNTS} if type == "prob" else {}
        found = predict(m, {"ment": new_X[:, 1]}, type, True, "confidence", **options)

        def prediction(parameters, type=type):
            return two_part_model(kind, parameters, new_X, COUNTS[:, None])[type]

        is_probability = type == "prob" or (type, kind) == ("zero", "zeroinfl")
        link, inverse = (special.logit, special.expit) if is_probability else (np.log, np.exp)
        margins = Z * delta_method(lambda at, link=link: link(prediction(at)), point, covariance)
        assert_allclose(found["se_fit"], delta_method(prediction, point, covariance), rtol=1e-3)
        assert_allclose(found["lwr"], inverse(link(prediction(point)) - margins), rtol=2e-3)
        assert_allclose(found["upr"], inverse(link(prediction(point)) + margins), rtol=2e-3)


@pytest.mark.parametrize(
    ("fitter", "expected"),
    [
        (glmr.multinom, [0.0237044, 0.0228537, 0.0282125]),
        (glmr.polr, [0.0190247, 0.0129465, 0.0272378]),
    ],
)
def test_categories_agree_with_marginaleffects(fitter, expected):
    m = fitter("Sat ~ Infl + Cont", glmr.data("housing"), weights="Freq")
    found = predict(m, {"Infl": ["High"], "Cont": ["Low"]}, type="probs", se_fit=True)
    assert list(found) == [(part, level) for part in ("fit", "se_fit") for level in ("Low", "Medium", "High")]
    assert_allclose(found["se_fit"].iloc[0], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("fitter", "dist", "expected"),
    [
        (glmr.zeroinfl, "poisson", [0.0802517, 0.0517432]),
        (glmr.zeroinfl, "negbin", [0.1033756, 0.0637321]),
        (glmr.hurdle, "poisson", [0.0634721, 0.0510873]),
    ],
)
def test_means_that_do_not_depend_on_theta_agree_with_marginaleffects(fitter, dist, expected):
    m = fitter("art ~ ment", glmr.data("bioChemists"), dist=dist)
    assert_allclose(predict(m, {"ment": [0, 5]}, se_fit=True)["se_fit"], expected, rtol=2e-4)


def test_two_categories_give_the_logistic_regression_far_into_the_tails():
    d = untidy()
    new = {"x": np.linspace(-40, 40, 401)}
    options = {"se_fit": True, "interval": "confidence", "level": 0.9}
    expected = predict(glmr.glm("hit ~ x", "binomial", d, epsilon=1e-14), new, "response", **options)
    assert_allclose(
        predict(glmr.multinom("factor(hit) ~ x", d), new, "probs", **options), expected, rtol=1e-4
    )


@pytest.mark.parametrize("kind", ["multinom", "polr"])
def test_limits_stay_in_range_and_missing_rows_stay_missing(kind):
    new = {"x": [np.nan, -5000, -60, 0, 60, 5000], "f": ["a"] * 6}
    found = predict(fit_of(kind), new, "probs", True, "confidence")
    assert found.iloc[0].isna().all()
    lower, middle, upper = (found[part].to_numpy()[1:] for part in ("lwr", "fit", "upr"))
    assert ((lower >= 0) & (lower <= middle + 1e-15) & (middle <= upper + 1e-15) & (upper <= 1)).all()


def test_many_rows_are_taken_in_slabs_with_their_offsets():
    m = glmr.zeroinfl("count ~ x + f + offset(z / 9) | 1", untidy())
    few = untidy().iloc[:7]
    many = few.iloc[np.arange(140_000) % 7]
    assert_allclose(predict(m, many, se_fit=True).iloc[-7:], predict(m, few, se_fit=True))


@pytest.mark.filterwarnings("ignore:theta is infinite")
def test_an_infinite_theta_gives_poissons_standard_errors():
    d = {"y": [0, 0, 0, 2, 2, 3, 3, 2, 3, 2] * 5, "x": np.arange(50) % 3}
    found, expected = (
        predict(glmr.hurdle("y ~ x", d, dist=dist), se_fit=True) for dist in ("negbin", "poisson")
    )
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.parametrize("kind", [*sorted(KINDS.keys() - {"bigglm"}), "negbin hurdle"])
def test_effect_plot_draws_the_intervals_of_predict(kind):
    m = glmr.hurdle("count ~ x + f", untidy(), dist="negbin") if kind == "negbin hurdle" else fit_of(kind)
    type = "probs" if kind in ("multinom", "polr") else "response"
    options = {"re_form": "~0"} if kind in ("lmer", "glmer") else {}
    found = predict(m, {"f": list("abc"), "x": [0.5] * 3}, type, interval="confidence", **options)
    ax = glmr.effect_plot(m, "f", at={"x": 0.5})
    drawn = np.array([bars.get_segments() for bars in ax.collections if bars.get_gid() == "band"])
    assert_allclose(drawn[:, :, 0, 1].T.squeeze(), found["lwr"], rtol=1e-7)
    assert_allclose(drawn[:, :, 1, 1].T.squeeze(), found["upr"], rtol=1e-7)


def test_augment_names_a_column_for_each_category():
    m = fit_of("polr")
    table = glmr.augment(m, type_predict="probs", se_fit=True, interval="confidence")
    expected = predict(m, type="probs", se_fit=True, interval="confidence")
    for name, part in {"_fitted": "fit", "_lower": "lwr", "_upper": "upr", "_se_fit": "se_fit"}.items():
        assert_allclose(table[[f"{name}_{level}" for level in ("lo", "mid", "hi")]], expected[part])


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("multinom", {"se_fit": True}, 'type="probs"'),
        ("polr", {"interval": "confidence"}, 'type="probs"'),
        ("hurdle", {"interval": "prediction"}, 'interval="confidence"'),
        ("hurdle", {"type": "prob", "at": []}, "at least one count"),
        ("zeroinfl", {"se_fit": True, "dispersion": 2}, "dispersion parameter"),
    ],
)
def test_what_has_no_standard_error_is_refused(kind, options, words):
    with pytest.raises(GlmrError, match=words):
        predict(fit_of(kind), **options)
