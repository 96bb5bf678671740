import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import studentized_range
from support.effects_cases import fit, run, table

from glmr import (
    Gamma,
    GlmrError,
    GlmrWarning,
    bigglm,
    confint,
    contrast,
    data,
    emmeans,
    emtrends,
    glm,
    lm,
    pairs,
    predict,
    summary,
    tidy,
)

COUNTS = 'glm("count ~ a + b + log(x) + offset(log(t))", poisson, d)'


def test_ten_factors_of_ten_levels_need_no_grid():
    generator = np.random.default_rng(1)
    d = pd.DataFrame({f"f{j}": generator.choice(list("abcdefghij"), 2000) for j in range(10)})
    m = lm("y ~ . + f1:f2", d.assign(y=generator.normal(size=2000)))
    b = m.coefficients
    others = sum(x / (100 if ":" in name else 10) for name, x in b.iloc[10:].items())
    assert emmeans(m, "f0").emmean.to_numpy() == pytest.approx(
        b.iloc[0] + others + np.append(0, b.iloc[1:10])
    )
    expected = [predict(m, d.assign(f0=level)).mean() for level in "abcdefghij"]
    assert emmeans(m, "f0", weights="proportional").emmean.tolist() == pytest.approx(expected)
    with pytest.raises(GlmrError, match="10,000,000,000 means"):
        emmeans(m, list(d.columns))
    with pytest.raises(GlmrError, match="10,000,000,000 cells"):
        emmeans(lm("log(y) ~ .", d.assign(y=generator.random(2000))), "f0", regrid="response")


def test_the_offset_follows_its_variable_where_at_sets_it():
    m = fit(COUNTS)
    rates = emmeans(m, "a", offset=0, type="response").rate
    assert emmeans(m, "a", at={"t": 100}, type="response").rate.tolist() == pytest.approx(list(100 * rates))
    assert "Results are at the exposure t = 100 in offset(log(t))" in repr(emmeans(m, "a", at={"t": 100}))


@pytest.mark.parametrize(
    "model",
    [
        'glm("count ~ b + offset(log(t))", poisson, d)',
        'glm("count ~ b", poisson, d, offset="log(t)")',
        'glm_nb("count ~ b", d, offset="log(t)")',
        'zeroinfl("count ~ b | 1", d, offset="log(t)")',
        'hurdle("count ~ b + offset(log(t)) | 1", d)',
    ],
)
def test_the_exposure_is_at_its_mean_and_is_stated(model):
    m = fit(model)
    means = emmeans(m, "b", type="response")
    expected = predict(m, {"b": ["p", "q"], "t": [22.8, 22.8]}, type="response")
    assert means.iloc[:, 1].tolist() == pytest.approx(expected.tolist())
    assert "Results are at the exposure t = 22.8 (its mean) in offset(log(t))" in repr(means)
    # It cancels from a ratio, but not from a difference of counts.
    assert ("exposure" in repr(pairs(means))) == ("ratio" not in pairs(means))
    assert "exposure" not in repr(emmeans(m, "b", offset=0))


def test_an_offset_that_cannot_follow_a_variable_is_held_at_its_own_mean():
    d = table()
    rates = d.groupby("b")["count"].sum() / d.groupby("b").t.sum()
    geometric_mean = np.exp(np.log(d.t).mean())
    means = emmeans(glm("count ~ b", "poisson", d, offset=np.log(d.t)), "b", type="response")
    assert means.rate.tolist() == pytest.approx(list(rates * geometric_mean))
    assert "an exposure of 19.381" in repr(means)
    m = glm("count ~ b + offset(f(t))", "poisson", d, env={"f": lambda t: np.log(t / t.sum())})
    assert emmeans(m, "b", type="response").rate.tolist() == pytest.approx(means.rate.tolist())


def test_trials_count_in_the_frequencies_of_other_rows():
    call = '("cbind(hit, t - hit) ~ a + b", binomial, d, weights="w")'
    expected = emmeans(fit("glm" + call), "b", weights="proportional").emmean.tolist()
    m = fit("bigglm" + call)
    assert emmeans(m, "b", weights="proportional", data=table()).emmean.tolist() == pytest.approx(expected)
    with pytest.raises(GlmrError, match="frequencies need w"):
        emmeans(m, "b", weights="proportional", data=table()[["a", "b"]])


@pytest.mark.parametrize("adjust", ["tukey", "scheffe", "mvt", "sidak", "holm"])
def test_a_lone_estimable_contrast_needs_no_adjustment(adjust):
    means = emmeans(lm("size ~ a * gap", table()), "~ a | gap")
    found, plain = (pairs(means, adjust=method, infer=True).iloc[3] for method in (adjust, "none"))
    assert found.iloc[2:].tolist() == pytest.approx(plain.iloc[2:].tolist())


def test_tukeys_family_in_a_disconnected_design():
    d = {
        "a": np.repeat(list("pqrs"), 3),
        "b": np.repeat(list("uv"), 6),
        "y": [1, 2, 3, 3, 4, 6, 2, 3, 4, 7, 5, 6],
    }
    found = pairs(emmeans(lm("y ~ a + b", d), "a"))
    assert found["p.value"].dropna().tolist() == pytest.approx([0.0655, 0.0228], abs=5e-5)  # emmeans 2.0.4


def test_untidy_data_give_the_means_of_the_rows_that_count():
    d = table()
    untidy = d.assign(a=pd.Categorical(d.a, ["none", "lo", "mid", "up-2"]), w=d.w * (d.k > 1)).sample(
        frac=1, random_state=1
    )
    one = emmeans(lm("size ~ a + log(x) + z", untidy, weights="w"), "a")
    other = emmeans(lm("size ~ a + log(x) + z", d[d.k > 1].dropna(), weights="w"), "a")
    assert one.a.tolist() == ["lo", "mid", "up-2"]
    assert one.iloc[:, 1:].to_numpy() == pytest.approx(other.iloc[:, 1:].to_numpy())


def test_loose_variables_matrices_dates_and_awkward_names():
    d = table().dropna()
    size, group, matrix = d["size"].to_numpy(), d.a.to_numpy(), d[["x", "z"]].to_numpy()
    renamed = d.rename(columns={"a": "my group"}).assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(d.x, "D")
    )
    expected = emmeans(lm("size ~ a + x + z", d), "a").emmean.tolist()
    for m, specs in [
        (lm("size ~ group + matrix"), "~ group"),
        (lm("d$size ~ d$a + d$x + d$z"), "~ d$a"),
        (lm("size ~ `my group` + day + z", renamed), "~ `my group`"),
    ]:
        assert emmeans(m, specs).emmean.tolist() == pytest.approx(expected)


def test_a_fit_in_chunks_takes_its_rows_from_data():
    m = bigglm("count ~ a + b + log(x) + offset(log(t))", "poisson", table(), chunksize=40)
    assert emmeans(m, "a", data=table()).emmean.tolist() == pytest.approx(
        emmeans(fit(COUNTS), "a").emmean.tolist()
    )
    with pytest.raises(GlmrError, match=r"bigglm keeps none.*data="):
        emmeans(m, "a")


def test_empty_cells():
    m = lm("size ~ a * gap", table())
    cells = emmeans(m, "~ a * gap", weights="cells")
    assert cells.emmean.isna().tolist() == [False] * 5 + [True]
    means = table().groupby(["a", "gap"])["size"].mean().groupby("a").mean()
    with pytest.warns(GlmrWarning, match="because of a:gap"):
        assert emmeans(m, "a", weights="flat").emmean.tolist() == pytest.approx(means.tolist())


@pytest.mark.parametrize("response", ["log(size, 3)", "log2(size)", "np.log(size)"])
def test_any_logarithm_goes_back_to_the_geometric_mean(response):
    d = table()
    means, geometric = (
        emmeans(lm(f"{response} ~ b", d), "b", type="response"),
        np.exp(np.log(d["size"]).groupby(d.b).mean()),
    )
    assert means.response.tolist() == pytest.approx(geometric.tolist())
    assert pairs(means).ratio.item() == pytest.approx(geometric.p / geometric.q)


def test_a_link_on_a_transformed_response_is_undone_with_it():
    d = table()
    means = emmeans(glm("sqrt(size) ~ b", Gamma("log"), d), "b", type="response")
    assert means.response.tolist() == pytest.approx(list(np.sqrt(d["size"]).groupby(d.b).mean() ** 2))


@pytest.mark.parametrize(
    ("response", "forward", "back", "gives_ratios"),
    [
        ("log(size + k0)", lambda y: np.log(y + 0.25), lambda x: np.exp(x) - 0.25, False),
        ("log(2 * size + 1)", lambda y: np.log(2 * y + 1), lambda x: (np.exp(x) - 1) / 2, False),
        ("log(size - min(size) + 1)", lambda y: np.log(y + 0.54), lambda x: np.exp(x) - 0.54, False),
        ("log(100 - size)", lambda y: np.log(100 - y), lambda x: 100 - np.exp(x), False),
        ("asin(sqrt(size/100))", lambda y: np.arcsin(y**0.5 / 10), lambda x: 100 * np.sin(x) ** 2, False),
        ("log(size/1000)", np.log, np.exp, True),
        ("1 - log(size)/2", np.log, np.exp, True),
        ("scale(log(size))", np.log, np.exp, True),
    ],
)
def test_a_transformation_is_undone_whole(response, forward, back, gives_ratios):
    d = table()
    means = emmeans(lm(f"{response} ~ b", d, env={"k0": 0.25}), "b", type="response")
    expected = back(forward(d["size"]).groupby(d.b).mean())
    assert means.response.tolist() == pytest.approx(expected.tolist())
    assert (means["lower.CL"] < means.response).all() and (means.response < means["upper.CL"]).all()
    if gives_ratios:
        assert pairs(means).ratio.item() == pytest.approx(expected.p / expected.q)
    else:
        assert "ratio" not in pairs(means) and "still on the" in repr(pairs(means))


def test_the_logarithm_of_a_rate_goes_back_to_the_rate():
    d = table()
    means = emmeans(lm("log(size/t) ~ b", d), "b", type="response")
    assert means.response.tolist() == pytest.approx(list(np.exp(np.log(d["size"] / d.t).groupby(d.b).mean())))
    assert "Results are for size/t" in repr(means)


@pytest.mark.parametrize("response", ["I(1/size)", "size^2", "log(pmax(size, 1))", "log2(size)"])
def test_a_transformation_that_is_not_undone_is_named(response):
    m = lm(f"{response} ~ b", table(), env={"log2": np.cbrt})
    with pytest.warns(GlmrWarning, match="which is not undone"):
        means = summary(emmeans(m, "b"), type="response")
    assert means.emmean.tolist() == pytest.approx(predict(m, {"b": ["p", "q"]}).tolist())
    assert f"on the scale of {response}" in repr(means)


def test_a_term_that_depends_on_other_rows_is_refused():
    m = lm("size ~ a + centred(x)", table(), env={"centred": lambda x: x - x.mean()})
    with pytest.raises(GlmrError, match="other rows"):
        emmeans(m, "a")


def test_separation_is_flagged():
    d = table()
    with pytest.warns(GlmrWarning):
        m = glm("y ~ a", "binomial", d.assign(y=d.s * (d.a != "mid")))
    with pytest.warns(GlmrWarning, match="amid, which separation"):
        emmeans(m, "a")


def test_a_trend_in_a_logarithm_is_its_coefficient():
    m = fit(COUNTS)
    trends = emtrends(m, "~ b", "log(x)", at={"x": [1, 5]})
    assert trends["log(x).trend"].tolist() == pytest.approx([m.coefficients["log(x)"]] * 2)


def test_each_contrast_of_a_mixed_model_has_its_own_degrees_of_freedom():
    m = fit('lmer("log(size) ~ arm + b + (1 | id)", d)')
    found = pairs(emmeans(m, "~ b * arm"), infer=True).iloc[:3]
    assert found.df[1] > 60 > 20 > found.df[2] and "satterthwaite" in repr(emmeans(m, "b"))
    assert found["p.value"].tolist() == pytest.approx(
        studentized_range.sf(abs(found["t.ratio"]) * 2**0.5, 6, found.df)
    )
    reach = (found["upper.CL"] - found.estimate) / found.SE
    assert studentized_range.sf(reach * 2**0.5, 6, found.df) == pytest.approx(0.05)


def test_results_survive_pickling_copying_and_editing():
    means = emmeans(fit(COUNTS), "~ a | b", type="response")
    for again in (pickle.loads(pickle.dumps(means)), copy.deepcopy(means)):
        assert repr(pairs(again)) == repr(pairs(means))
    assert type(means[means.b == "p"]) is pd.DataFrame
    means["note"] = "<b>"
    assert "&lt;b&gt;" in means.to_html() and "b = q:" in repr(means)
    del means["SE"]
    assert "rate" in repr(means)


def test_tidy_has_brooms_columns():
    both = emmeans(fit(COUNTS), "pairwise ~ a | b")
    assert list(tidy(both.emmeans)) == ["a", "b", "estimate", "std_error", "df", "statistic", "p_value"]
    tidied = tidy(both.contrasts, conf_int=True, conf_level=0.9)
    assert (
        " ".join(tidied)
        == "b term contrast null_value estimate std_error df conf_low conf_high statistic adj_p_value"
    )
    assert tidied.conf_low.tolist() == confint(both, level=0.9).contrasts["asymp.LCL"].tolist()


def test_polynomial_weights_are_those_of_the_tables():
    d = pd.DataFrame(
        {"g": np.repeat(list("abcdefgh"), 2), "y": np.repeat(np.eye(8)[0], 2) + np.tile([-1, 1], 8)}
    )
    assert contrast(emmeans(lm("y ~ g", d), "g"), "poly").estimate.tolist() == pytest.approx(
        [-7, 7, -7, 7, -7, 1]
    )


def test_labelled_weights_go_by_their_labels():
    means = emmeans(fit(COUNTS), "a")
    found = contrast(means, {"c": pd.Series({"mid": 1, "up-2": 0, "lo": -1})})
    assert found.estimate.item() == pytest.approx(fit(COUNTS).coefficients["amid"])


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ('emmeans(m, "~ A")', "Did you mean 'a'"),
        ('emmeans(m, "log(x)")', "variable itself: x"),
        ("emmeans(m, 3)", "name of a variable"),
        ('emmeans(m, "~ a | b", by="x")', "not both"),
        ('emmeans(m, "pairs ~ a")', "left side of specs"),
        ('emmeans(m, "a", at={"x": -1})', "log\\(x\\) at x = -1"),
        ('emmeans(m, "a", at={"b": "r"})', "new level 'r'"),
        ('emmeans(m, "a", at={"t": 2}, offset=0)', "Give one of them"),
        ('emmeans(m, "a", weights=[1, 2, 3])', "or 2 numbers.*got 3"),
        ('emmeans(m, "a", mode="prob")', "mode must be one of link"),
        ('emmeans(m, "a", level=95)', "below 1"),
        ('emmeans(lm("size ~ a", d), "a", offset=0)', "has none"),
        ('emmeans(multinom("grade ~ a", d), "a")', '"~ grade | a"'),
        ('emtrends(m, "b", "a")', "numeric variable"),
        ("pairs(m)", "needs marginal means"),
        ('pairs(emmeans(m, "a").head(2))', "with at="),
        ('pairs(emmeans(m, "x"))', "nothing to compare"),
        ('pairs(emmeans(m, "a"), by="b")', "not in this table"),
        ('contrast(emmeans(m, "a"), {"c": [1, -1]})', "3 finite weights"),
        ('contrast(emmeans(m, "a"), "trt.vs.ctrl", ref=0)', "from 1 to 3"),
        ('contrast(emmeans(m, "a"), "poly", ref=1)', "does not apply"),
        ('summary(m, adjust="holm")', "only to marginal means"),
        ('confint(emmeans(m, "a"), "lo")', "only to a fit"),
        ('tidy(emmeans(m, "a"), exponentiate=True)', 'type="response"'),
    ],
)
def test_mistakes(code, words):
    with pytest.raises(GlmrError, match=words):
        run(code, m=fit(COUNTS))


def test_simple_contrasts_and_a_formula_in_a_list():
    m = glm("accept ~ dept + sex", "poisson", data("admissions"))
    means = emmeans(m, "~ dept | sex")
    assert str(pairs(means, simple="sex")) == str(emmeans(m, ["pairwise ~ sex | dept"]).contrasts)
    with pytest.raises(GlmrError, match="not both"):
        contrast(means, simple="sex", by=None)
