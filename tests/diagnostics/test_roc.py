"""roc, confusion_matrix and hoslem_test, against pROC and against R on one row for each trial."""

import pickle

import numpy as np
import pytest
from scipy.stats import chi2, mannwhitneyu
from support.check_cases import GROUPED, REFERENCE, table

import glmr
from glmr import GlmrError, confusion_matrix, glm, hoslem_test, roc

TOOLS = [roc, confusion_matrix, hoslem_test]
# R's answer, the formula and the weights. Forms of the same trials share an answer.
FORMS = [
    ("plain", "hit ~ x + f", None),
    ("plain", "answer ~ x + f", None),
    ("weighted", "hit == 1 ~ x", "w"),
    ("grouped", GROUPED, None),
    ("grouped", "hits / size ~ x", "size"),
    ("new", "answer ~ x + f", None),
    ("new", "factor(hit) ~ x + f", None),
    ("new_grouped", GROUPED, "w"),
    ("new_grouped", "hits / size ~ x", "size * w"),
]


@pytest.mark.parametrize(("key", "formula", "weights"), FORMS)
def test_every_trial_counts_as_in_r(key, formula, weights):
    d, expected = table(), REFERENCE["binary"][key]
    own, new = (d[:40], d[40:].iloc[::-1]) if key.startswith("new") else (d, None)
    m = glm(formula, "binomial", own, weights=weights)
    curve = roc(m, new)
    assert curve.auc == pytest.approx(expected["ci"][1])
    assert curve.ci.tolist() == pytest.approx(expected["ci"])
    assert roc(m, new, conf_level=0.8).ci.tolist() == pytest.approx(expected["ci80"])
    assert curve.sensitivities == pytest.approx(expected["sensitivities"])
    assert curve.specificities == pytest.approx(expected["specificities"])
    assert curve.to_frame()["threshold"].tolist() == pytest.approx([-np.inf, *expected["thresholds"], np.inf])
    assert confusion_matrix(m, new, 0.4).to_numpy().tolist() == expected["confusion"]
    test, df = hoslem_test(m, newdata=new), len(expected["groups"]) - 2 * (new is None)
    assert list(test.observed.index) == expected["groups"]
    assert test.observed.to_numpy().tolist() == expected["observed"]
    assert (test.statistic, test.parameter) == (pytest.approx(expected["statistic"], rel=1e-5), df)
    assert test.p_value == pytest.approx(chi2.sf(expected["statistic"], df), rel=1e-4)


def test_the_rates_of_a_confusion_matrix():
    found = pickle.loads(
        pickle.dumps(confusion_matrix(glm("answer ~ x + f", "binomial", table()), threshold=0.4))
    )
    (tn, fn), (fp, tp) = REFERENCE["binary"]["plain"]["confusion"]
    assert found.loc["yes", "no"] == fp and "yes is predicted above 0.4" in repr(found)
    rates = found.accuracy, found.sensitivity, found.specificity, found.ppv, found.npv
    assert rates == pytest.approx(
        [(tp + tn) / 60, tp / (tp + fn), tn / (tn + fp), tp / (tp + fp), tn / (tn + fn)]
    )


def test_new_rows_are_read_with_the_levels_of_the_fit():
    d = table()
    m, new = glm("answer ~ x + f", "binomial", d[:40]), d[40:]
    turned = new.assign(answer=new.answer.astype("category").cat.reorder_categories(["yes", "no"]))
    assert roc(m, turned).auc == pytest.approx(REFERENCE["binary"]["new"]["ci"][1])
    assert confusion_matrix(m, new[new.answer == "yes"])["no"].sum() == 0
    swapped = new.assign(answer=np.where(new.hit, "no", "yes"))
    assert roc(m, swapped).auc == pytest.approx(1 - REFERENCE["binary"]["new"]["ci"][1])


@pytest.mark.parametrize("tool", TOOLS)
def test_incomplete_new_rows_are_left_out_and_counted(tool):
    m, d = glm("answer ~ x", "binomial", table(), weights="w"), table()
    holes = d.assign(
        x=d.x.mask(d.index == 150), answer=d.answer.mask(d.index == 140), w=d.w.mask(d.index == 130)
    )
    found, whole = repr(tool(m, newdata=holes)), repr(tool(m, newdata=d.drop([150, 140, 130])))
    assert found.replace("3 rows with missing values left out.\n", "") == whole != found


def test_predictions_that_differ_by_rounding_are_tied():
    d = {"f": list("abc"), "s": [1, 7, 13], "n": [2, 14, 26]}
    m = glm("cbind(s, n - s) ~ f", "binomial", d)
    assert roc(m).auc == 0.5 and confusion_matrix(m).iloc[1].sum() == 0


def test_a_mixed_model_predicts_with_the_chosen_random_effects():
    d = table().assign(g=np.arange(60) % 6)
    d["y"] = (d.hits + 2 * d.g > 8).astype(int)
    m, new = glmr.glmer("y ~ x + (1 | g)", "binomial", d), d.assign(g=d.g + 3)
    for options in ({}, {"re_form": "~0"}, {"newdata": new, "allow_new_levels": True}):
        p = glmr.predict(m, type="response", **options).to_numpy()
        wins = mannwhitneyu(p[d.y == 1], p[d.y == 0]).statistic
        assert roc(m, **options).auc == pytest.approx(wins / (d.y.sum() * (1 - d.y).sum()))
        assert ("rough check" in repr(roc(m, **options))) == (not options)


def test_weights_that_are_no_counts_give_an_area_without_an_interval():
    curve = roc(glm("hit ~ x", "quasibinomial", table(), weights="w / 7"))
    assert curve.auc == pytest.approx(REFERENCE["binary"]["weighted"]["ci"][1])
    assert np.isnan(curve.se) and "no interval" in repr(curve)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m, d: roc(glm("count ~ x", "poisson", d)), "needs a binary response"),
        (lambda m, d: roc(m, d[["x"]]), "must hold the response hit"),
        (lambda m, d: roc(m, d[d.hit == 1]), "hit is 1 in every row"),
        (lambda m, d: roc(m, d.assign(hit=d.hit + 1)), "outside the model's range"),
        (lambda m, d: roc(m, d.assign(hit=d.answer)), "hit"),
        (lambda m, d: roc(m, d.assign(hit=np.nan)), "hit|no row"),
        (lambda m, d: roc(m, d[:0]), "no row"),
        (lambda m, d: roc(m, weights="w"), "only to newdata"),
        (lambda m, d: roc(m, d, weights="-w"), "negative"),
        (lambda m, d: roc(glmr.update(m, weights=d.w.to_numpy()), d), "weights=1"),
        (lambda m, d: roc(glmr.update(m, weights="w"), d[["x", "hit"]]), "weights=1"),
        (lambda m, d: roc(glm("answer ~ x", "binomial", d), d.assign(answer="Yes")), "new level"),
        (lambda m, d: confusion_matrix(m, threshold=50), "from 0 to 1"),
        (lambda m, d: hoslem_test(m, 2), "from 3"),
        (lambda m, d: hoslem_test(glm("hit ~ x > 0", "binomial", d)), "at least 3 groups"),
        (lambda m, d: hoslem_test(glmr.lm("x > 0 ~ x", d)), "needs probabilities"),
        (lambda m, d: hoslem_test(m, newdata=d, weights="w / 7"), "whole numbers"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(GlmrError, match=words):
        call(glm("hit ~ x", "binomial", table()), table())


@pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
@pytest.mark.parametrize("response", ["ifelse(low == 1, 'yes', 'no')", "low == 1", "cbind(low, ftv)"])
def test_a_fit_in_chunks_is_judged_on_new_rows(response):
    d = glmr.data("birthwt")
    small, big = (fitter(f"{response} ~ lwt + smoke", "binomial", d) for fitter in (glm, glmr.bigglm))
    for tool in TOOLS:
        assert str(tool(big, newdata=d.iloc[::-2])) == str(tool(small, newdata=d.iloc[::-2]))
        with pytest.raises(GlmrError, match="Pass some as newdata"):
            tool(big)


@pytest.mark.parametrize("fitter", [glmr.multinom, glmr.polr])
def test_the_confusion_of_several_categories(fitter):
    d = glmr.data("housing")
    m = fitter("Sat ~ Infl + Type", d, weights="Freq")
    for new in (None, d[d.Sat != "Low"].astype({"Sat": str}).iloc[::-1]):
        rows = d if new is None else new
        predicted, observed = (np.repeat(np.array(x), rows.Freq) for x in (glmr.predict(m, rows), rows.Sat))
        found = confusion_matrix(m, new)
        assert found.to_numpy().tolist() == [
            [((predicted == i) & (observed == j)).sum() for j in m.lev] for i in m.lev
        ]
        said, was = predicted == "High", observed == "High"
        assert [
            found.accuracy,
            *(x["High"] for x in (found.sensitivity, found.specificity, found.ppv, found.npv)),
        ] == pytest.approx(
            [x.mean() for x in (predicted == observed, said[was], ~said[~was], was[said], ~was[~said])]
        )
        assert f"Accuracy: {found.accuracy:.4f}" in str(found)
    with pytest.raises(GlmrError, match="likeliest category"):
        confusion_matrix(m, threshold=0.3)
