"""In every kind of fit, Wald intervals agree with their tests, and Wald tests of terms allow aliased columns."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from test_contract import KINDS, fit_of, untidy

import glmr

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")

MORE_KINDS = {
    "gaussian": lambda terms, d: glmr.glm(f"size ~ {terms}", "gaussian", d),
    "quasi bigglm": lambda terms, d: glmr.bigglm(f"count ~ {terms}", "quasipoisson", d, chunksize=70),
}
PROFILED = {"binomial", "poisson", "Gamma", "quasipoisson", "glm_nb", "polr"}


def doubled(m):
    return 2 * glmr.vcov(m)


def from_coeftest(m, name, level, vcov):
    return glmr.coeftest(m, vcov).loc[name].iloc[3], glmr.coefci(m, name, level, vcov).iloc[0].to_numpy()


def from_tidy(m, name, level, vcov):
    row = glmr.tidy(m, True, level, vcov=vcov).iloc[list(glmr.vcov(m).index).index(name)]
    if "p_value" not in row:
        pytest.skip("lmer has no p-values here")
    return row["p_value"], row[["conf_low", "conf_high"]].to_numpy(float)


def from_tidy_coeftest(m, name, level, vcov):
    row = glmr.tidy(glmr.coeftest(m, vcov), True, level).set_index("term").loc[name]
    return row["p_value"], row[["conf_low", "conf_high"]].to_numpy(float)


def from_modelsummary(m, name, level, vcov):
    table = glmr.modelsummary(
        m, statistic=["p.value", "conf.int"], conf_level=level, vcov=vcov, coef_map=[name], fmt=9
    )
    p_value, limits = table.iloc[1:3, 0]
    return float(p_value.removeprefix("p = ")), np.array(limits.strip("[]").split(", "), dtype=float)


def from_coef_plot(m, name, level, vcov):
    table = glmr.modelsummary(m, statistic="p.value", vcov=vcov, coef_map=[name], fmt=9)
    ax = glmr.coef_plot(m, name, level=level, vcov=vcov)
    (bars,) = (drawn for drawn in ax.collections if drawn.get_gid() == "intervals")
    plt.close("all")
    return float(table.iloc[1, 0].removeprefix("p = ")), bars.get_segments()[0][:, 0]


@pytest.mark.parametrize("kind", [*KINDS, *MORE_KINDS])
@pytest.mark.parametrize("vcov", [None, doubled])
@pytest.mark.parametrize(
    "source", [from_coeftest, from_tidy, from_tidy_coeftest, from_modelsummary, from_coef_plot]
)
def test_an_interval_reaches_zero_at_the_level_of_its_p_value(source, vcov, kind):
    if vcov is None and kind in PROFILED and source in (from_tidy, from_modelsummary):
        pytest.skip("these intervals are profiles")
    m = fit_of(kind) if kind in KINDS else MORE_KINDS[kind]("x + f", untidy())
    name = next(name for name in glmr.vcov(m).index if name.endswith("fc"))
    p_value, _ = source(m, name, 0.95, vcov)
    _, limits = source(m, name, 1 - p_value, vcov)
    assert np.abs(limits).min() < 1e-6 * np.ptp(limits)


def test_coefci_against_lmtest():
    m = glmr.lm("dead ~ conc", glmr.data("bliss"))
    assert glmr.coefci(m, vcov="HC1").loc["conc"].tolist() == pytest.approx([5.45252869, 7.5474713])
    assert glmr.coefci(m, df=0).equals(glmr.confint_default(m))


def test_coefci_has_the_rows_of_coeftest():
    m = fit_of("poisson", "x + I(2 * x) + f")
    for vcov in (None, glmr.vcov, glmr.sandwich, "HC0"):
        assert glmr.coefci(m, vcov=vcov).index.equals(glmr.coeftest(m, vcov).index)
    assert glmr.coefci(m, "I(2 * x)", vcov="HC0").isna().all(axis=None)


def test_a_mixed_model_against_lmertest():
    y = [10.1, 10.6, 10.5, 11, 10.8, 11.1, 10, 10.2, 10.1, 11, 10.7, 10.6, 12.5, 12.8, 12.9, 12.3, 13.1, 12.9]
    m = glmr.lmer("y ~ t + (1 | g)", {"y": y, "g": sorted("abcdef" * 3), "t": [0] * 9 + [1] * 9})
    p_value, limits = from_modelsummary(m, "t", 0.95, None)
    assert [p_value, *limits] == pytest.approx([0.08679, -0.36663, 3.56663], abs=1e-4)


def wald_table(kind, terms, d):
    return glmr.Anova(KINDS[kind](terms, d), test_statistic="Wald")


@pytest.mark.parametrize("kind", KINDS)
def test_terms_with_an_empty_cell(kind):
    """The same model, with the one interaction column that can be estimated, gives the interaction's test."""
    d = untidy().assign(g=lambda d: np.where(d.z > 0, "v", "u")).query("f != 'a' or g != 'u'")
    table = wald_table(kind, "f * g", d)
    reduced = wald_table(kind, "f + g + I(f == 'b' & g == 'v')", d)
    assert table["Df"].tolist() == [each * table["Df"].iloc[1] for each in (2, 1, 1)]
    assert table["Chisq"].notna().all()
    assert table["Chisq"].iloc[2] == pytest.approx(reduced["Chisq"].iloc[2], rel=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_factor_nested_in_another(kind):
    """The coarser factor adds nothing to the finer one, whichever columns were found to be aliased."""
    d = untidy().assign(g=lambda d: np.where(d.f == "a", "u", "v"))
    expected = wald_table(kind, "g + I(f == 'b')", d).iloc[1]
    for terms in ("g + f", "f + g"):
        table = wald_table(kind, terms, d)
        assert table.loc["g", "Df"] == 0 and np.isnan(table.loc["g", "Chisq"])
        assert table.loc["f"].tolist() == pytest.approx(expected.tolist(), rel=1e-3)


@pytest.mark.parametrize("type", [2, 3])
@pytest.mark.parametrize("terms", ["f * g", "C(f, contr.sum) * C(g, contr.sum)", "f * g * I(x > 0)", "g / f"])
def test_in_a_linear_model_wald_tests_are_comparisons_of_refits(terms, type):
    d = untidy().assign(g=lambda d: np.where(d.z > 0, "v", "u")).query("f != 'a' or g != 'u'")
    m = glmr.lm(f"size ~ {terms}", d)
    wald = glmr.Anova(m, type, vcov=glmr.vcov)
    refits = glmr.Anova(m, type)
    assert wald["Df"].tolist() == refits["Df"].tolist()
    assert wald["F"].tolist() == pytest.approx(refits["F value"].tolist(), nan_ok=True)


def test_an_empty_cell_against_car():
    y = [4.1, 5.0, 4.6, 5.9, 6.4, 5.2, 7.0, 6.1, 7.4, 4.4, 5.3, 4.9, 5.5, 6.3, 6.1]
    d = {"a": list("pppqqqrrrpppqqq"), "b": list("u" * 9 + "v" * 6), "id": [1, 2, 3] * 5, "y": y}
    table = glmr.Anova(glmr.lmer("y ~ a * b + (1 | id)", d))
    assert table["Chisq"].tolist() == pytest.approx([34.38602, 0.50781, 0.07512], abs=1e-3)
    assert table["Df"].tolist() == [2, 1, 1]
