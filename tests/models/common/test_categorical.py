import numpy as np
import pandas as pd
import pytest
from support.likelihood_cases import REFERENCE, counts_frame, dataset, prints_as

import glmr
from glmr import GlmrError, GlmrWarning

BOTH = pytest.mark.parametrize("fit", [glmr.multinom, glmr.polr])


def test_anova_sorts_the_models_and_prints_as_r():
    m = glmr.multinom("Sat ~ Infl + Cont", dataset("people"))
    prints_as(glmr.anova(m, glmr.update(m, ". ~ . - Cont")), REFERENCE["tools"]["anova"])
    with pytest.raises(GlmrError, match="one kind"):
        glmr.anova(m, glmr.polr("Sat ~ Infl", dataset("people")))


@BOTH
def test_a_category_that_never_occurs_is_named_and_left_out(fit):
    wine = glmr.data("wine")
    with pytest.warns(GlmrWarning, match="never '3'"):
        m = fit("rating ~ contact", wine, weights="1 * (rating != 3)")
    kept = wine[wine["rating"] != "3"].assign(rating=lambda d: d["rating"].cat.remove_unused_categories())
    assert m.lev == ["1", "2", "4", "5"]
    assert m.deviance == pytest.approx(fit("rating ~ contact", kept).deviance)


@BOTH
def test_the_class_is_the_likeliest_category(fit):
    m = fit("o ~ x", counts_frame())
    assert glmr.predict(m).tolist() == glmr.predict(m, type="probs").idxmax(axis=1).tolist()
    assert list(glmr.predict(m, {"x": [9.0]}).cat.categories) == ["u", "v", "w"]


@BOTH
def test_draws_follow_the_fitted_probabilities(fit):
    m = fit("o ~ x", counts_frame())
    draws, probabilities = glmr.simulate(m, 100, seed=1), glmr.fitted(m)
    assert draws["sim_1"].cat.ordered == (fit is glmr.polr)
    high = probabilities["w"] > 0.5
    shares = [np.mean(draws[high].to_numpy() == level) for level in "uvw"]
    assert shares == pytest.approx(probabilities[high].mean().tolist(), abs=0.02)


@BOTH
def test_one_category_is_refused(fit):
    with pytest.raises(GlmrError, match="only the category 'u'"):
        fit("o ~ x", counts_frame(), subset="c == 'u'")


@pytest.mark.parametrize(
    ("fit", "response", "column"),
    [
        (glmr.multinom, "y", lambda codes: codes * 100_000),
        (glmr.multinom, "y", lambda codes: (codes + 1.0).where(codes.index > 0)),
        (glmr.multinom, "y", lambda codes: codes > 0),
        (glmr.multinom, "y", lambda codes: (codes > 0).astype("boolean")),
        (glmr.multinom, "relevel(factor(y), '2')", lambda codes: codes.astype("Int64")),
        (glmr.multinom, "y", lambda codes: codes.astype(str)),
        (glmr.polr, "ordered(y)", lambda codes: codes / 2),
        (glmr.polr, "y", lambda codes: pd.Categorical(codes, [2, 1, 0], ordered=True)),
        (glmr.multinom, "factor(y)", lambda codes: pd.Categorical(codes, [0, 7, 1, 2])),
    ],
)
def test_predicted_classes_compare_with_the_response(fit, response, column):
    d = counts_frame()
    d["y"] = column(d["o"].cat.codes.astype(int))
    d["x"] = np.where(d["o"] == "u", 0, np.where(d["o"] == "v", 1, 2))
    d.loc[1:60, "x"] = np.arange(60) % 3  # so that each x has a clear favourite, without separation
    m = fit(f"{response} ~ factor(x)", d, na_action="na.exclude")
    favourite = d.groupby("x")["y"].transform(lambda y: y.mode().iloc[0])
    assert (glmr.predict(m, d) == d["y"]).sum() == (favourite == d["y"]).sum() > 200
    assert glmr.predict(m).isna().equals(d["y"].isna())
