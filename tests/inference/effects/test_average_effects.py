import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support.effects_cases import fit, run, table

from glmr import (
    GlmrError,
    GlmrWarning,
    avg_comparisons,
    avg_predictions,
    avg_slopes,
    bigglm,
    data,
    glm,
    lm,
    polr,
    predict,
    tidy,
    vcovCL,
    vcovHC,
)

COUNTS = 'glm("count ~ a + log(x) + z + s + flag", poisson, d)'


def test_the_table():
    found = avg_slopes(fit(COUNTS))
    assert " ".join(found) == "term contrast estimate std_error statistic p_value conf_low conf_high"
    assert found.term.tolist() == ["a", "a", "x", "z", "s", "flag"]
    assert found.contrast.tolist() == ["mid - lo", "up-2 - lo", "dY/dX", "dY/dX", "1 - 0", "TRUE - FALSE"]


def test_a_linear_models_slopes_are_its_coefficients_at_any_scale():
    d = table()
    m = lm(
        "size ~ tiny + huge + day",
        d.assign(tiny=d.x * 1e-12, huge=d.z + 1e6, day=pd.to_datetime(d.t, unit="D")),
    )
    for tool in (avg_slopes, avg_comparisons):
        columns = ["estimate", "std_error"]
        assert tool(m)[columns].to_numpy() == pytest.approx(tidy(m)[columns][1:].to_numpy(), rel=1e-6)


def test_a_logarithm_over_many_orders_of_magnitude():
    gala = data("gala").assign(Area=lambda d: d.Area**2)
    m = glm("Species ~ log(Area)", "poisson", gala)
    expected = (m.fitted_values * m.coefficients.iloc[1] / gala.Area).mean()
    assert avg_slopes(m).estimate.item() == pytest.approx(expected, rel=1e-7)


def test_a_ratio_is_tested_against_one():
    m = fit(COUNTS)
    row = avg_comparisons(m, "z", comparison="ratio").iloc[0]
    assert row.estimate == pytest.approx(np.exp(m.coefficients["z"]))
    assert row.statistic == pytest.approx(tidy(m).set_index("term").statistic["z"])


@pytest.mark.parametrize(
    ("comparison", "estimate", "variance"),
    [
        ("ratio", (10 / 72) / (4 / 78), 1 / 10 - 1 / 72 + 1 / 4 - 1 / 78),
        ("odds_ratio", (10 / 62) / (4 / 74), 1 / 10 + 1 / 62 + 1 / 4 + 1 / 74),
    ],
)
def test_the_ratios_of_a_two_by_two_table_have_their_textbook_intervals(comparison, estimate, variance):
    d = {"y": np.repeat([1, 0, 1, 0], [10, 62, 4, 74]), "x": np.repeat([1, 0], [72, 78])}
    m = glm("y ~ x", "binomial", d)
    row, back = (avg_comparisons(m, {"x": x}, comparison=comparison).iloc[0] for x in ([0, 1], [1, 0]))
    limits = estimate * np.exp(np.array([-1.959964, 1.959964]) * variance**0.5)
    assert [row.estimate, row.conf_low, row.conf_high] == pytest.approx([estimate, *limits], rel=1e-4)
    assert [back.p_value, back.conf_low] == pytest.approx([row.p_value, 1 / row.conf_high])


def test_ratios_that_would_mislead_bring_a_warning():
    with pytest.warns(GlmrWarning, match="differ in sign"):
        found = avg_comparisons(
            lm("size ~ x", table().assign(size=lambda d: d.x - 3 + d.s)), {"x": [0, 9]}, comparison="ratio"
        )
    assert found[["p_value", "conf_low"]].isna().all(axis=None)
    with pytest.warns(GlmrWarning, match=r"averages of log\(size\), not of size"):
        avg_comparisons(lm("log(size) ~ b", table()), comparison="ratio")


@pytest.mark.parametrize("by", ["~ s + k", "~ s/k", "~ s * k", "~ s:k", "s + k", "~ s | k"])
def test_a_formula_in_by_is_not_arithmetic(by):
    m = fit(COUNTS)
    rows = table().dropna()
    expected = m.fitted_values.groupby([rows.s, rows.k]).mean()
    assert avg_predictions(m, by=by).estimate.tolist() == pytest.approx(expected.tolist())


def test_by_a_variable_that_is_set_gives_the_standardized_risks():
    m = glm("low ~ smoke + lwt", "binomial", data("birthwt"))
    found = avg_predictions(m, "smoke", by="smoke")
    assert found.estimate.tolist() == pytest.approx([0.25585315, 0.39899858])  # marginaleffects 0.32.0


def test_slopes_of_many_categories_need_no_hessian():
    generator = np.random.default_rng(0)
    x = generator.normal(size=1000)
    y = pd.Categorical(pd.qcut(x + generator.logistic(size=1000), 20, labels=False), ordered=True)
    m = polr("y ~ x", {"x": x, "y": y})
    tracemalloc.start()
    avg_slopes(m)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 8 * 1000 * 20**2  # eight tables of rows by categories by categories


def test_groups_and_weights_follow_the_rows_of_untidy_data():
    d = table().sample(frac=1, random_state=2).assign(b=lambda d: d.b.where(d.k > 1))
    m = glm("count ~ a + z", "poisson", d, subset="x < 6")
    rows = d.loc[m.fitted_values.index].assign(mean=m.fitted_values)
    sums = rows.assign(mean=rows["mean"] * rows.w).groupby(["b", "s"], dropna=False)[["mean", "w"]].sum()
    for wts in ("w", d.w.sort_index(), d.w.to_numpy()):
        found = avg_predictions(m, by=["b", "s"], wts=wts)
        assert found.estimate.tolist() == pytest.approx(list(sums["mean"] / sums.w))
    assert found.b.isna().tolist() == [False] * 4 + [True] * 2


def test_the_fits_own_weights_give_the_overall_proportion():
    d = table()
    found = avg_predictions(glm("cbind(hit, t - hit) ~ x", "binomial", d), wts=True)
    assert found.estimate.item() == pytest.approx(d.hit.sum() / d.t.sum())


def test_a_fit_in_chunks_takes_new_rows():
    m, rows = (
        bigglm("count ~ a + log(x) + z + s + flag", "poisson", table(), chunksize=40),
        table().query("a == 'mid'").dropna(),
    )
    found, expected = (avg_slopes(own, newdata=rows)[["estimate", "std_error"]] for own in (m, fit(COUNTS)))
    assert found.to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(GlmrError, match="newdata="):
        avg_slopes(m)


def test_incomplete_new_rows_are_reported():
    with pytest.warns(GlmrWarning, match="1 of the 90 rows"):
        found = avg_predictions(fit(COUNTS), newdata=table())
    assert found.estimate.item() == pytest.approx(fit(COUNTS).fitted_values.mean())


def test_what_the_data_cannot_determine_is_missing():
    with pytest.warns(GlmrWarning, match="1 of the 2 averages"):
        found = avg_comparisons(lm("size ~ a * gap", table()), "a")
    assert found.estimate.isna().tolist() == [False, True]


def test_jumps_have_no_slope():
    m = lm("size ~ x + I(x > 3)", table())
    with pytest.warns(GlmrWarning, match="leaves out the jumps"):
        assert avg_slopes(m).estimate.item() == pytest.approx(m.coefficients["x"])
    with pytest.raises(GlmrError, match="jumps at t = 20"):
        avg_slopes(lm("size ~ ifelse(t >= 20, 1, 0)", table().assign(t=np.arange(90))))


def test_only_real_extrapolation_warns():
    m = lm("size ~ bs(t, 4)", table())
    assert np.isfinite(avg_slopes(m).std_error.item())
    with pytest.warns(GlmrWarning, match="boundary knots") as said:
        avg_predictions(m, {"t": [41, 42]})
    assert len(said) == 1


def test_many_rows_go_through_in_slabs():
    generator, n = np.random.default_rng(3), 400_000
    d = pd.DataFrame({"x": generator.normal(size=n), "f": pd.Categorical(generator.integers(5, size=n))})
    m = glm("y ~ x * f", "poisson", d.assign(y=generator.poisson(np.exp(0.3 * d.x))))
    avg_slopes(m)
    tracemalloc.start()
    found = avg_comparisons(m)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * 2  # a fifth of the design
    assert found.estimate[1] == pytest.approx(
        (predict(m, d.assign(x=d.x + 1), "response") - m.fitted_values).mean()
    )


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ('avg_slopes(m, "Z")', "Did you mean 'z'"),
        ('avg_slopes(m, {"z": 1})', "list of names"),
        ('avg_slopes(m, by="nothing")', "nothing"),
        ('avg_slopes(m, wts="-w")', "not negative"),
        ("avg_slopes(m, wts=[1, 2])", "2 values"),
        ("avg_slopes(m, wts=True, newdata=d.dropna())", "newdata does not have"),
        ("avg_slopes(m, newdata=d.iloc[:0])", "no row"),
        ('avg_slopes(lm("size ~ 1", d))', "no variable"),
        ('avg_comparisons(m, comparison="lift")', "difference, ratio"),
        ('avg_comparisons(m, comparison="odds_ratio")', "predicts probabilities"),
        ('avg_predictions(m, by="~ s - k")', "write I\\(s - k\\)"),
        ('avg_comparisons(m, {"a": "lo"})', "two or more"),
        ('avg_comparisons(m, {"x": -5})', "log\\(x\\) at x = -"),
        ("avg_predictions(m, conf_level=2)", "below 1"),
    ],
)
def test_mistakes(code, words):
    with pytest.raises(GlmrError, match=words):
        run(code, m=fit(COUNTS))


def test_whole_numbers_label_rows_as_integers():
    m = glm("low ~ smoke + lwt", "binomial", data("birthwt"))
    table = avg_predictions(m, {"smoke": [0, 1], "lwt": [100.5]}, by="ht")
    assert [table[name].dtype.kind for name in ("smoke", "lwt", "ht")] == ["i", "f", "i"]


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_a_covariance_by_name():
    m = glm("low ~ smoke + lwt", "binomial", data("birthwt"))
    for text, matrix in (("HC1", vcovHC(m, type="HC1")), ("~ age", vcovCL(m, "~ age"))):
        assert avg_slopes(m, vcov=text).equals(avg_slopes(m, vcov=matrix))
