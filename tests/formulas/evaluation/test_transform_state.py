"""Names from outside the data. The expected results are R's, or fits to columns that pandas worked out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.sample_table import answers

import glmr
from glmr import AIC, GlmrError, GlmrWarning, add1, bigglm, coef, fitted, glm, lm, predict, update

R = answers("names.json")
d = pd.DataFrame(R["data"])
part = d.sort_values("x", kind="stable").query("z > -0.8")
new = d.iloc[[7, 2, 30]].assign(x=[2, 5, 7])
other = pd.DataFrame({"x": range(1, 51), "id": [1, 2] * 24 + [5, 7]})
S, knots, price = pd.Series([2, 3, 5]), pd.Series([3, 6]), {"c": 3, "a": 1, "b": 7}
dose, v, both = np.arange(1, 9) ** 2, "z", ["x", "z"]
all_rows, own = glm("y ~ x", "poisson", d), lm("z ~ x", part)

KINDS = {
    "glm": lambda right, rows, **more: glm(f"y ~ {right}", "poisson", rows, **more),
    "polr": lambda right, rows, **more: glmr.polr(f"ordered(g) ~ {right}", rows, **more),
    "multinom": lambda right, rows, **more: glmr.multinom(f"g ~ {right}", rows, **more),
    "hurdle": lambda right, rows, **more: glmr.hurdle(f"I(y * (id %% 3 > 0)) ~ {right}", rows, **more),
    "lmer": lambda right, rows, **more: glmr.lmer(f"I(y + id) ~ {right} + (1 | id)", rows, **more),
}
EVERY_KIND = pytest.mark.parametrize("fit", KINDS.values(), ids=KINDS)


def cases(group):
    return pytest.mark.parametrize("case", R[group], ids=lambda case: case["right"])


def as_in_r(case, fitter=glm, **options):
    m = fitter(f"y ~ {case['right']}", "poisson", part, **options)
    assert coef(m).to_dict() == pytest.approx(case["coef"], rel=1e-6)
    return m


@cases("whole")
def test_what_is_used_whole_keeps_all_its_values(case):
    for m in (as_in_r(case), as_in_r(case, bigglm, chunksize=20)):
        assert_allclose(predict(m, new), case["new"], rtol=1e-6)


@cases("learnt")
def test_a_prediction_does_not_depend_on_the_other_rows(case):
    m = as_in_r(case)
    for rows in ([9], [20, 3, 3]):
        assert_allclose(predict(m, part.iloc[rows]), predict(m).iloc[rows])


@cases("fitted_rows")
def test_what_belongs_to_the_fitted_rows_is_not_guessed_for_new_ones(case):
    with pytest.raises(GlmrError, match="only for the rows that were fitted"):
        predict(as_in_r(case), part)


@pytest.mark.parametrize("term", ["twin$x", "twin[, 'x']"])
@pytest.mark.parametrize("fitter", [glm, bigglm])
def test_another_frames_column_is_paired_by_label_and_never_replaced(fitter, term):
    twin = d.assign(x=d.z)
    m, plain = fitter(f"y ~ x + {term}", data=part), lm("y ~ x + z", part)
    assert_allclose(coef(m), coef(plain))
    with pytest.raises(GlmrError, match=r"twin\$x"):
        predict(m, new)
    assert_allclose(predict(m, new.assign(**{"twin$x": new.z})), predict(plain, new))


def test_a_series_keeps_its_labels_through_c_and_cumsum():
    m = lm("y ~ c(part$z) + cumsum(part$x)", part.sort_index())
    assert_allclose(coef(m), coef(lm("y ~ z + total", part.assign(total=part.x.cumsum()))))


@EVERY_KIND
def test_every_kind_pairs_rows_and_keeps_values(fit):
    def worked_out(rows):
        return rows.assign(a=rows.x - d.x.mean(), b=dose[rows.id - 1], c=rows.z - part.z.iloc[0])

    m = fit("I(x - mean(d$x)) + dose[id] + I(z - z[1])", d, subset=part.index)
    plain = fit("a + b + c", worked_out(part))
    assert AIC(m) == pytest.approx(AIC(plain))
    scale = "probs" if "probs" in m.presentation.prediction_types else "response"
    assert_allclose(predict(m, new, scale), predict(plain, worked_out(new), scale), rtol=1e-4)


@EVERY_KIND
def test_new_code_is_read_now_and_old_code_keeps_its_values(fit):
    m = pickle.loads(pickle.dumps(fit("I(x^k)", part, env={"k": 2})))
    for k in (1, 3):
        wanted = fit(f"I(x^2) + poly(z, {k})", part)
        assert AIC(update(m, ". ~ . + poly(z, k)")) == pytest.approx(AIC(wanted))


@pytest.mark.parametrize("fitter", [glm, bigglm])
def test_a_loop_over_later_calls(fitter):
    m = fitter("y ~ z", "poisson", d)
    for k in (1, 2, 3):
        wanted = AIC(glm(f"y ~ z + poly(x, {k})", "poisson", d))
        assert add1(m, "~ . + poly(x, k)").AIC.iloc[1] == pytest.approx(wanted)
        assert AIC(glmr.step(m, "~ . + poly(x, k)", k=0, trace=0)) == pytest.approx(wanted)
        m = update(m, ". ~ z + poly(x, k)")
        assert AIC(m) == pytest.approx(wanted)
        m = update(m, ". ~ z")


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_clusters_and_new_offsets_are_read_now():
    k = 2
    m = glm("y ~ I(x^k)", "poisson", part, offset="log(id * k)")
    before, k = predict(m, new), 4
    assert_allclose(glmr.vcovCL(m, "~ I(id %% k)"), glmr.vcovCL(m, part.id.to_numpy() % k))
    assert_allclose(glmr.vcovCL(m, d.id), glmr.vcovCL(m, part.id.to_numpy()))
    assert_allclose(predict(m, new), before)
    assert_allclose(predict(m, new, offset="log(id * k)"), before + np.log(2))


def test_reweighting_by_the_previous_fit():
    m, weights = lm("y ~ x", d), np.ones(len(d))
    for _ in range(3):
        weights = 1 / (1 + np.polyval(np.polyfit(d.x, d.y, 1, w=np.sqrt(weights)), d.x) ** 2)
        m = update(m, weights="1 / (1 + fitted(m)^2)")
    assert_allclose(coef(m), np.polyfit(d.x, d.y, 1, w=np.sqrt(weights))[::-1])


def test_effects_use_the_stored_values():
    m, plain = (glm(f"y ~ {x} + g", "poisson", part) for x in ("I(x - mean(d$x) - x[1])", "x"))
    assert_allclose(glmr.emmeans(m, "g").emmean, glmr.emmeans(plain, "g").emmean)
    assert_allclose(glmr.avg_slopes(m, "x").estimate, glmr.avg_slopes(plain, "x").estimate, rtol=1e-6)


@pytest.mark.parametrize(
    "f", [lambda x: x - x.mean(), lambda x: x / x.max(), lambda x: x - x[0], np.cumsum, np.sort]
)
def test_a_function_that_looks_at_other_rows_cannot_predict(f):
    with pytest.raises(GlmrError, match="depends on the other rows"):
        predict(lm("y ~ f(x)", d, env={"f": f}), new)


def test_a_function_that_is_given_its_constants_can():
    m = lm("y ~ f(x, mean(x))", d, env={"f": np.subtract})
    assert_allclose(predict(m, new), np.polyval(np.polyfit(d.x, d.y, 1), new.x))


def test_other_kinds_of_fit_stand_in_code():
    zeros, mixed = glmr.hurdle("y ~ x | 1", d), KINDS["lmer"]("x", d)
    assert_allclose(glmr.model_frame(lm("zeros$residuals ~ 1", d)).iloc[:, 0], d.y - fitted(zeros))
    assert_allclose(coef(lm("predict(mixed, re.form = NA) ~ x", part)), glmr.fixef(mixed))


@pytest.mark.parametrize("fitter", [glm, bigglm])
@pytest.mark.parametrize("rows", [d, part, part.set_index(["g", "x"], drop=False)], ids=len)
def test_an_index_holds_labels(fitter, rows):
    worst = glmr.cooks_distance(lm("y ~ z", rows)).idxmax()
    left = rows[[label != worst for label in rows.index]]
    m = fitter("y ~ z", data=rows, subset=rows.index.drop(worst))
    assert_allclose(coef(m), np.polyfit(left.z, left.y, 1)[::-1])


def test_positions_among_a_fits_rows_are_not_taken_for_the_datas():
    gappy = d.assign(z=d.z.where(d.id > 1))
    m = lm("y ~ z", gappy)
    with pytest.warns(GlmrWarning, match="Give labels instead"):
        update(m, subset="-which.max(hatvalues(m))")
    m = update(m, na_action="na.exclude")
    left = fitted(update(m, subset="-which.max(hatvalues(m))")).index
    assert list(d.index.difference(left)) == [(gappy.z - gappy.z.mean()).abs().idxmax()]


@pytest.mark.filterwarnings("ignore:There are only .* clusters")
def test_a_cluster_is_read_as_it_is_now_though_the_model_has_it_too():
    group = d.g.to_numpy()
    m = lm("y ~ x + group", d)
    group = d.id.to_numpy()
    assert_allclose(glmr.vcovCL(m, "~ group"), glmr.vcovCL(m, group))


def test_a_new_row_gets_the_mean_that_its_group_had():
    m = lm("y ~ I(x - ave(x, g))", d)
    means = d.groupby("g").x.mean()
    line = np.polyfit(d.x - d.g.map(means), d.y, 1)
    assert_allclose(predict(m, new), np.polyval(line, new.x - new.g.map(means)))


def test_a_missing_new_value_has_no_rank():
    m = lm("y ~ rank(z)", d.assign(z=d.z.where(d.id > 1)))
    assert predict(m, {"z": [np.nan, 0, np.nan]}).isna().tolist() == [True, False, True]


@pytest.mark.parametrize("fitter", [glm, bigglm])
@pytest.mark.parametrize("wanted", [{"a", "c"}, {"c": 1, "a": 2}.keys()], ids=["set", "keys"])
def test_a_set_can_be_searched(fitter, wanted):
    assert glmr.nobs(fitter("y ~ x", data=d, subset="g %in% wanted")) == (d.g != "b").sum()
