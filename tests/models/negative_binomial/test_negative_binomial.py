import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support.extension_cases import D, R, close, errors

import glmr
from glmr import GlmrError, GlmrWarning, anova, glm, glm_nb, logLik, poisson, summary, update

NB, FORMULA = R["negbin"], "count ~ x + g + offset(log(t))"


@pytest.fixture(scope="module")
def full():
    return glm_nb(FORMULA, D)


def lines(text):
    return [line.rstrip() for line in str(text).strip().splitlines()]


@pytest.mark.parametrize(
    ("key", "formula", "options"),
    [
        ("full", FORMULA, {}),
        ("full", FORMULA, {"init_theta": 1e5}),
        ("weighted", FORMULA, {"weights": "w"}),
        ("sqrt", "count ~ x", {"link": "sqrt"}),
    ],
)
def test_fits_match_mass(key, formula, options):
    m, expected = glm_nb(formula, D, **options), NB[key]
    close([*m.coefficients, *errors(m)], expected["coef"] + expected["errors"], 1e-5)
    found = [m.theta, m.theta_se, m.deviance, m.null_deviance, m.aic, glmr.BIC(m)]
    close(found, [expected[name] for name in ("theta", "theta_se", "deviance", "null", "aic", "bic")], 1e-5)


def test_printouts_match_mass(full):
    text = str(summary(full))
    assert lines(text[text.index("Coefficients") :]) == lines("\n".join(NB["summary"]))
    assert lines(anova(full, update(full, ". ~ . - g"))) == lines("\n".join(NB["anova"]))


def test_inference_matches_mass(full):
    close(glmr.confint(full), NB["confint"], 1e-4)
    close(glmr.drop1(full, test="Chisq")["LRT"].iloc[1:], NB["drop1"], 1e-5)
    with pytest.warns(GlmrWarning, match="theta"):
        close(anova(full)["Deviance"].iloc[1:], NB["sequential"], 1e-5)
    close(glmr.sandwich(full), NB["sandwich"], 1e-4)
    assert glmr.step(update(full, ". ~ . + amount + w"), trace=0).formula == NB["step"]


def test_results_by_row_match_mass(full):
    close(glmr.hatvalues(full), NB["hat"], 1e-5)
    close(glmr.rstudent(full), NB["rstudent"], 1e-4)
    close(glmr.cooks_distance(full), NB["cook"], 1e-4)
    close(glmr.residuals(full, "pearson"), NB["pearson"], 1e-4)
    close(glmr.predict(full, type="response", se_fit=True)["se_fit"], NB["se_fit"], 1e-5)


def test_simulated_counts_are_overdispersed(full):
    draws, mu = glmr.simulate(full, 2000, seed=1), full.fitted_values
    close((draws.var(axis=1) / (mu + mu**2 / full.theta)).mean(), 1, 0.03)


@pytest.mark.parametrize("formula", ["w ~ x", "I(0 * w + 3) ~ 1"])
def test_counts_that_are_not_overdispersed_give_the_poisson_fit(formula):
    with pytest.warns(GlmrWarning, match="Poisson"):
        m = glm_nb(formula, D)
    limit = glm(formula, poisson, D)
    assert m.theta == np.inf and np.isnan(m.theta_se) and "Theta:  Inf" in str(summary(m))
    close(m.coefficients, limit.coefficients)
    assert anova(limit, m)["Pr(Chi)"].iloc[1] == 1


@pytest.mark.parametrize(
    "y",
    [
        [0, 0, 0, 9, 0, 14, 0, 1, 22, 0, 10_000],  # one exact fit hides the spread from the score at θ = ∞
        [*np.random.default_rng(2).negative_binomial(5e5, 1 / 3, 40), 1e6],
    ],
)
def test_theta_maximises_the_likelihood(y):
    d = pd.DataFrame({"y": y, "last": np.arange(len(y)) == len(y) - 1})
    m, mu = glm_nb("y ~ last", d), d.groupby("last")["y"].transform("mean")

    def fall(log_theta):
        return -stats.nbinom.logpmf(y, np.exp(log_theta), 1 / (1 + mu / np.exp(log_theta))).sum()

    best = optimize.minimize_scalar(fall, bounds=(-5, 15), method="bounded")
    close([m.theta, logLik(m)], [np.exp(best.x), -best.fun], 1e-3)
    left, right = (fall(best.x + step) for step in (-0.05, 0.05))
    close(m.theta_se / m.theta, 0.05 / np.sqrt(left + right - 2 * best.fun), 1e-3)


def test_the_test_against_poisson_is_halved(full):
    limit = glm(FORMULA, poisson, D)
    expected = stats.chi2.sf(2 * (logLik(full) - logLik(limit)), 1) / 2
    for table in (anova(limit, full), anova(full, limit)):
        close(table["Pr(Chi)"].iloc[1], expected, atol=0)


def test_separation_is_reported():
    with pytest.warns(GlmrWarning, match="separation.*gc"):
        m = glm_nb("empty ~ g", D)
    close(m.theta, glm_nb("empty ~ g", D[D.g != "c"]).theta, 1e-5)


def test_fits_that_cannot_be_compared(full):
    for other, words in [
        (glm(FORMULA, "quasipoisson", D), "quasipoisson"),
        (update(full, weights="w"), "different weights"),
        (update(full, "s ~ ."), "different responses"),
        (update(full, subset="-1"), "numbers of rows"),
    ]:
        with pytest.raises(GlmrError, match=words):
            anova(full, other)


def test_correlations_come_before_theta_as_in_mass(full):
    text = str(summary(full, correlation=True))
    assert text.index("Fisher Scoring") < text.index("Correlation of Coefficients") < text.index("Theta:")


def test_update_starts_from_the_old_theta_and_so_has_the_digits_of_r():
    m = update(glm_nb("Species ~ log(Area) + log(Adjacent) + Scruz", glmr.data("gala")), ". ~ . - Scruz")
    # A fresh fit in R gives 3.277771659660, 0.349731295340 and -0.033157027508.
    close(m.coefficients, [3.27777166045434, 0.34973129516737, -0.03315702780942], 1e-11)


def test_a_fit_that_starts_at_its_own_theta_stops_after_one_round_as_in_mass():
    m = update(glm_nb("y ~ x", {"x": range(1, 11), "y": [0, 7, 1, 0, 12, 3, 25, 2, 9, 40]}))
    close(m.coefficients, [0.2710364229683, 0.3024429723410], 1e-11)
