"""What geeglm makes of untidy data, and what it says about mistakes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import GlmrError, GlmrWarning, anova, coef, update


@cache
def ohio():
    return glmr.data("ohio").query("id % 4 == 0")


def fit(d=None, formula="resp ~ age + smoke", **options):
    options = {"id": "id", "waves": "age", "corstr": "ar1", "family": "binomial"} | options
    return glmr.geeglm(formula, data=ohio() if d is None else d, **options)


def same(one, other):
    assert coef(one, complete=False).to_numpy() == pytest.approx(coef(other).to_numpy())
    assert glmr.vcov(one, complete=False).to_numpy() == pytest.approx(glmr.vcov(other).to_numpy())
    assert one.alpha.to_numpy() == pytest.approx(other.alpha.to_numpy())


def test_a_cluster_is_the_rows_of_one_id_wherever_they_stand():
    same(fit(ohio().sort_values(["age", "resp"]), waves=None), fit())


def test_id_and_waves_may_be_of_any_kind():
    d = ohio()
    same(fit(id=d.id.to_numpy() + 2**60, waves=list(d.age)), fit())
    same(fit(id=("child " + d.id.astype(str))[::-1], waves=pd.to_datetime(d.age, unit="D")), fit())
    labels = pd.Categorical.from_codes(d.age + 2, ["seven", "eight", "nine", "ten", "unused"])
    same(fit(id="interaction(id, smoke)", waves=labels), fit())
    same(fit(id=d[["id"]]), fit())


@cache
def two_centres():
    """The children are numbered from 0 in each centre."""
    return ohio().assign(centre=ohio().id // 280, child=ohio().id % 280)


@pytest.mark.parametrize(
    "id", ["~ id", "~ centre:child", "~ child %in% centre", "~ I(1000 * centre + child)"]
)
def test_id_may_be_a_formula_of_one_term(id):
    m = fit(two_centres(), id=id, waves="~ age")
    same(m, fit())
    same(update(m, ". ~ age"), fit(formula="resp ~ age"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": "~ centre + child"}, '2 ways of clustering.*id="~ centre:child"'),
        ({"id": "~ centre/child"}, "2 ways of clustering"),
        ({"id": "~ centre * child"}, "3 ways of clustering"),
        ({"id": "~ child - centre"}, "id must be a one-sided formula"),
        ({"id": "~ 1000 * centre + child"}, r"Arithmetic goes inside I\(\)"),
        ({"id": "~ 1 | id"}, "id must be a one-sided formula"),
        ({"waves": "~ age + centre"}, "need one order"),
        ({"waves": "~ age:centre"}, "need one order"),
        ({"id": "child"}, "duplicates within a cluster.*start again in each centre"),
    ],
)
def test_formulas_are_never_arithmetic(options, message):
    with pytest.raises(GlmrError, match=message):
        fit(two_centres(), **options)


def test_a_formula_for_id_on_untidy_data():
    d = two_centres().sample(frac=1, random_state=2).set_axis(np.arange(len(ohio())) // 2)
    d = d.assign(centre=d.centre.map({0: "north", 1: "south"}).where(d.id != 8))
    m = fit(d, id="~ centre:child", subset="id != 20")
    same(m, fit(d.query("id != 8 and id != 20")))
    same(update(m, data=two_centres()), fit(subset="id != 20"))
    assert "id = centre:child" in str(m)


def test_a_formula_for_id_may_name_many_levels_and_variables_outside_the_data():
    d = glmr.data("ohio")
    m = fit(d, id="~ family:id", env={"family": d.id // 2})
    same(m, fit(d))
    same(update(m, corstr="exchangeable"), fit(d, corstr="exchangeable"))


def test_code_that_reads_like_a_formula_brings_a_warning():
    with pytest.warns(GlmrWarning, match='is arithmetic.*id="~ centre:child"'):
        fit(two_centres(), id="centre + child")
    same(fit(two_centres(), id="1000 * centre + child"), fit())


def test_ids_that_start_again_bring_a_warning():
    with pytest.warns(GlmrWarning, match="comes back in a later run of rows, for 65 of the 70 ids"):
        fit(two_centres(), id="child", waves=None)


def test_other_orders_of_the_rows_bring_no_warning():
    d = ohio()
    late_rows = pd.concat([d.drop(d.index[[3, 11]]), d.iloc[[3, 11]]])
    for rows in (d.sort_values(["age", "id"]), d.sample(frac=1, random_state=1), late_rows):
        same(fit(rows, waves=None, corstr="exchangeable"), fit(corstr="exchangeable"))
    same(fit(pd.concat([d[d.age < 0], d[d.age >= 0]])), fit())


def test_id_and_waves_follow_subset_and_missing_values():
    d = ohio().astype(float)
    d.iloc[[1, 50], 0] = d.iloc[[7, 402], 1] = d.iloc[[300], 2] = np.nan
    m = fit(d, id=d.id.to_numpy(), subset="-(20:29)", na_action="na.exclude")
    same(m, fit(d.drop(d.index[19:29]).dropna()))
    assert glmr.fitted(m).shape == (len(d) - 10, 1) and glmr.residuals(m).isna().sum() == 5
    assert "(5 observations deleted due to missingness)" in str(glmr.summary(m))


def test_a_row_of_weight_zero_is_a_missed_visit():
    weights = (np.arange(len(ohio())) % 7 > 0) * (ohio().id > 0)
    m = fit(weights=weights.astype(float), waves=None)
    same(m, other := fit(ohio()[weights]))
    assert glmr.glance(m).to_numpy() == pytest.approx(glmr.glance(other).to_numpy())
    assert glmr.QIC(m).to_numpy() == pytest.approx(glmr.QIC(other).to_numpy())


def test_an_aliased_column_takes_no_part():
    m = fit(formula="resp ~ age + I(2 * age) + smoke")
    same(m, fit())
    assert np.isnan(coef(m)["I(2 * age)"]) and anova(m)["Df"].tolist() == [1, 0, 1]
    assert anova(m)["X2"].dropna().tolist() == pytest.approx(anova(fit())["X2"].tolist())


def test_independence_is_a_glm_with_clustered_errors():
    m, plain = fit(corstr="independence"), glmr.glm("resp ~ age + smoke", "binomial", ohio(), epsilon=1e-14)
    clustered = glmr.vcovCL(plain, cluster="~ id", type="HC0", cadjust=False)
    assert glmr.vcov(m).to_numpy() == pytest.approx(clustered.to_numpy(), rel=1e-5)
    known = update(m, scale_fix=True, scale_value=1, weights=np.full(len(ohio()), 3))
    assert known.vcov_naive.to_numpy() == pytest.approx(glmr.vcov(plain).to_numpy() / 3, rel=1e-5)


def test_update_keeps_and_changes_the_clusters():
    same(update(fit(), corstr="unstructured", data=ohio()[40:]), fit(ohio()[40:], corstr="unstructured"))
    same(update(fit(), id="id %/% 8", waves=None), fit(id=ohio().id // 8, waves=None))
    assert 'id = id, waves = age, corstr = "ar1"' in " ".join(str(fit()).split())


def test_anova_tests_each_model_against_the_next_and_allows_for_offsets():
    m = fit()
    table = anova(update(m, "~ 1"), m, update(m, "~ age"))
    assert table["X2"].tolist() == pytest.approx(anova(m)["X2"].tolist()[::-1])
    wald = (coef(m)["smoke"] - 2) ** 2 / glmr.vcov(m).loc["smoke", "smoke"]
    assert anova(m, update(m, "~ age + offset(2 * smoke)"))["X2"].tolist() == pytest.approx([wald])
    assert list(glmr.tidy(table)) == ["term", "df", "statistic", "p_value"]
    assert list(anova(m, test=False)) == ["Df", "X2"]


def test_qic_of_several_fits():
    first, second = fit(), fit(corstr="exchangeable")
    table = glmr.QIC(first, second)
    assert table.loc["second"].tolist() == glmr.QIC(second).tolist()
    linear = fit(family="gaussian")
    with pytest.warns(GlmrWarning, match="depends on the response's units. Give dispersion=0.1"):
        glmr.QIC(linear, update(linear, "~ age"))
    scaled = update(linear, "I(100 * resp) ~ .")
    assert glmr.QIC(scaled, dispersion=scaled.scale)["Quasi Lik"] == pytest.approx(-len(ohio()) / 2)


def test_the_plots_show_residuals_over_the_scale():
    import matplotlib.pyplot as plt

    m = fit(family="gaussian")
    hat = glmr.hatvalues(glmr.lm("resp ~ age + smoke", ohio()))
    points = glmr.residual_plot(m, "fitted(m)", type="rstandard").lines[0].get_xydata()
    plt.close("all")
    expected = np.column_stack([m.fitted_values, glmr.residuals(m) / np.sqrt(m.scale * (1 - hat))])
    assert np.sort(np.asarray(points), axis=0) == pytest.approx(np.sort(expected, axis=0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subset": "id > 440"}, "only 24 clusters"),
        (
            {"formula": "resp ~ age + I(id == 400)", "family": "gaussian"},
            "singular: some coefficient rests on a single cluster",
        ),
        (
            {"id": "id %/% 180", "waves": None, "corstr": "independence"},
            "singular: 3 clusters are too few for 3 coefficients",
        ),
        ({"waves": ohio().age.astype(str)}, "waves is text, so its values are taken in the order"),
        ({"waves": None, "weights": "ifelse(id == 8 & age == 0, NA, 1)"}, "count as earlier waves"),
    ],
)
def test_warnings(options, message):
    with pytest.warns(GlmrWarning, match=message):
        fit(**options)


@pytest.mark.filterwarnings("ignore:The sandwich covariance is singular. 3")
def test_a_singular_sandwich_gives_no_test():
    m = fit(formula="resp ~ factor(age)", id="id %/% 180", waves=None, corstr="independence")
    with pytest.warns(GlmrWarning, match="some tests cannot be made"):
        assert anova(m)["X2"].isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": None}, "needs id"),
        ({"id": id}, "a name in quotes"),
        ({"id": "1", "waves": None}, "one cluster"),
        ({"id": np.arange(len(ohio()))}, "no pair"),
        ({"id": "cbind(id, age)"}, "id has 2 columns"),
        ({"id": [1, 2, 3]}, "id has 3 values"),
        ({"waves": "abs(age)"}, "duplicates within a cluster: rows 2, 4 "),
        ({"corstr": "toeplitz"}, "corstr must be one of"),
        ({"corstr": "unstructured", "waves": "id + age"}, "too many waves"),
        ({"scale_value": 2}, "Add scale_fix=True"),
        ({"scale_fix": True, "scale_value": 0.1}, "ar1 working correlation is not positive definite"),
        ({"formula": "smoke ~ 1", "corstr": "exchangeable"}, "not positive definite: alpha comes out as 1,"),
        (
            {"formula": "I(smoke * age^2) ~ age", "family": "gaussian", "corstr": "unstr"},
            "not positive definite",
        ),
        ({"maxit": 1}, "did not converge in 1 iteration. Raise maxit"),
        ({"formula": "resp ~ age + I(id < 99)"}, r"separation.*I\(id < 99\)TRUE"),
        ({"formula": "resp ~ 0"}, "no coefficients"),
        ({"formula": "I(3 * age) ~ age", "family": "gaussian"}, "fits every row exactly"),
        ({"formula": "I(1 + 0 * age) ~ age", "family": "poisson"}, "fits every row exactly"),
        ({"formula": "resp ~ factor(id)", "family": "gaussian", "corstr": "independence"}, "Leave id out"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(GlmrError, match=message):
        fit(**options)


@pytest.mark.parametrize("tool", ["logLik", "AIC", "BIC", "deviance", "drop1", "step"])
def test_what_needs_a_likelihood_points_to_what_does_not(tool):
    with pytest.raises(GlmrError, match=r"geeglm has none.*anova.*QIC"):
        getattr(glmr, tool)(fit())


@pytest.mark.parametrize(
    ("tool", "changes", "message"),
    [
        (anova, {"formula": "resp ~ I(age^2)"}, "needs nested models"),
        (anova, {"corstr": "exchangeable"}, "same model for the mean"),
        (anova, {"formula": "resp ~ age", "id": "id %/% 8", "waves": None}, "same clusters"),
        (anova, {"formula": "resp ~ age", "family": glmr.binomial("probit")}, "probit and logit links"),
        (glmr.QIC, {"subset": "id > 0"}, "different numbers of rows"),
        (glmr.QIC, {"family": "poisson"}, "different families"),
    ],
)
def test_fits_that_cannot_be_compared(tool, changes, message):
    with pytest.raises(GlmrError, match=message):
        tool(fit(), fit(**changes))


def test_a_glm_is_not_compared_with_a_gee():
    plain = glmr.glm("resp ~ age", "binomial", ohio())
    with pytest.raises(GlmrError, match="only with other geeglm fits"):
        anova(plain, fit())
    with pytest.raises(GlmrError, match="use AIC"):
        glmr.QIC(plain)


def test_the_column_of_fitted_values_pairs_with_rows():
    m, y = fit(), ohio()["resp"]
    column = glmr.fitted(m)
    assert column.shape == (len(y), 1)
    for work in (
        lambda mu: y.iloc[::-1] - mu,
        lambda mu: y.to_numpy() - mu,
        lambda mu: mu * y.to_numpy(),
        lambda mu: (y - mu) / np.sqrt(mu * (1 - mu)),
        lambda mu: -y * np.log(mu),
        lambda mu: y > mu,
        lambda mu: (mu > 0.15) == y,
    ):
        pd.testing.assert_series_equal(work(column), work(m.fitted_values), check_names=False)
    assert (column - column.to_numpy()).shape == column.shape
