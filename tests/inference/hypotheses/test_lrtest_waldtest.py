import numpy as np
import pytest
from support.report_cases import GAPPY, D, R, agrees_with_r, fit, kinds_with

from glmr import Anova, GlmrError, GlmrWarning, glm, lm, lmer, lrtest, vcovHC, waldtest, zeroinfl


@pytest.mark.filterwarnings("ignore:lrtest needs a finite")
@pytest.mark.parametrize("kind", kinds_with("lrtest"))
def test_lrtest(kind):
    table = lrtest(fit(kind, "x"), fit(kind))
    if kind == "quasipoisson":  # R also counts the dispersion, although there is no likelihood
        table["#Df"] += 1
    agrees_with_r(table, f"lrtest {kind}")


@pytest.mark.parametrize("kind", [kind for kind in kinds_with("waldtest") if kind != "glmRob"])
def test_waldtest(kind):
    agrees_with_r(waldtest(fit(kind, "x"), fit(kind)), f"waldtest {kind}")


@pytest.mark.parametrize("kind", [*kinds_with("joint"), "glmRob"])
def test_waldtest_without_residual_degrees_of_freedom(kind):
    expected = (
        R["waldtest glmRob"]["values"][1][2] if kind == "glmRob" else R[f"joint {kind}"]["values"][0][0]
    )
    assert waldtest(fit(kind), ["z", "f"]).loc[2, "Chisq"] == pytest.approx(expected, rel=1e-3)
    with pytest.raises(GlmrError, match="no degrees of freedom"):
        waldtest(fit(kind), "z", test="F")


@pytest.mark.parametrize("kind", kinds_with("Anova"))
def test_type_three(kind):
    agrees_with_r(Anova(fit(kind, "x * f"), type=3), f"Anova {kind}")


@pytest.mark.parametrize("kind", kinds_with("Anova Wald"))
def test_type_three_by_wald(kind):
    agrees_with_r(Anova(fit(kind, "x * f"), type=3, test_statistic="Wald"), f"Anova Wald {kind}")


def test_formulas_names_and_positions_change_the_model_before():
    m = fit("lm", "x * f + poly(z, 2)")
    agrees_with_r(waldtest(m, ". ~ . - x:f", "poly(z,2)", 1, vcov=vcovHC, test="Chisq"), "chain")
    agrees_with_r(lrtest(m), "null")


@pytest.mark.parametrize("change", [["z", "f"], ". ~ x"])
def test_refits_keep_to_the_rows_of_the_first_fit(change):
    table = lrtest(glm("count ~ x + z + f", "poisson", GAPPY), change)
    assert table.loc[2, "Chisq"] == pytest.approx(R["lrtest poisson"]["values"][1][3])


def test_the_null_model_keeps_offsets_and_random_terms():
    m = glm("count ~ x + offset(log(size))", "poisson", D)
    assert lrtest(m).loc[2, "Chisq"] == pytest.approx(m.null_deviance - m.deviance)
    assert lrtest(fit("glmer")).heading[-1] == "Model 2: count ~ (1 | subject)"


def test_interactions_match_in_either_order():
    table = waldtest(lm("size ~ f * x", D), lm("size ~ x * f + z", D))
    assert table.loc[2, "F"] == pytest.approx(Anova(lm("size ~ x * f + z", D)).loc["z", "F value"])


def test_one_part_can_stand_for_two():
    both = zeroinfl("count ~ x", D)
    assert waldtest(zeroinfl("count ~ x | 1", D), both).loc[2, "Chisq"] == pytest.approx(
        both.coefficients["zero_x"] ** 2 / both.summary().cov_scaled.loc["zero_x", "zero_x"]
    )


@pytest.mark.parametrize(("other", "cause"), [("hit", "equally many"), ("hit + I(hit * z)", "fits worse")])
def test_models_that_cannot_be_nested_get_no_p_value(other, cause):
    with pytest.warns(GlmrWarning, match=cause):
        assert np.isnan(lrtest(fit("lm", "x"), fit("lm", other)).iloc[1, -1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: waldtest(m, fit("lm", "hit")), "only the smaller has hit"),
        (lambda m: waldtest(m, m), "the same ones"),
        (lambda m: waldtest(m, ". ~ x + offset(z^2)"), "offsets"),
        (lambda m: waldtest(m, 1, 1, vcov=vcovHC(m)), "must be a function"),
        (lambda m: waldtest(m, lm("size ~ x", GAPPY)), "different numbers of rows"),
        (lambda m: lrtest(m, lm("log(size) ~ x", D)), "different responses"),
        (lambda m: lrtest(m, 4), "from 1 to 3"),
        (lambda m: lrtest(m, "ff"), "Did you mean 'f'"),
        (lambda m: lrtest(fit("lm", "1")), "no term to drop"),
        (lambda m: lrtest(fit("firth")), "maximum likelihood"),
        (lambda m: lrtest(lmer("size ~ x + (1 | subject)", D)), "REML"),
    ],
)
def test_mistakes(call, words):
    with pytest.raises(GlmrError, match=words):
        call(fit("lm"))
