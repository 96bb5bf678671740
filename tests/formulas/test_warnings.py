"""Formulas that run, but are unlikely to mean what was meant. Any other warning fails a test."""

import datetime

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import GlmrError, GlmrWarning, bigglm, coef, fitted, lm, nobs, predict

SMOKERS = pd.DataFrame(
    {
        "y": [1.0, 2, 3, 4, 5, 7],
        "smoke": pd.Categorical(["no", "yes"] * 3),
        "dose": pd.Categorical([1, 2, 4] * 2),
    }
)


@pytest.mark.parametrize("fit", [lm, bigglm])
@pytest.mark.parametrize(
    "condition",
    ["smoke != 1", "1 != smoke", "!(smoke == 0)", "!(smoke %in% c(1, 9))", "smoke != TRUE", "dose != 3"],
)
def test_a_factor_compared_with_a_number_that_is_no_level(fit, condition):
    with pytest.warns(GlmrWarning, match="which no row can equal") as caught:
        assert nobs(fit("y ~ 1", data=SMOKERS, subset=condition)) == 6
    assert len(caught) == 1


def test_words_compared_with_a_number_in_a_term():
    with pytest.warns(GlmrWarning, match='as in smoke == "no"'):
        lm("y ~ ifelse(smoke == 1, 0, y^2)", SMOKERS.astype({"smoke": str}))


@pytest.mark.parametrize(
    ("condition", "rows"), [('smoke == "no"', 3), ("dose != 4", 4), ("dose %in% c(1, NA)", 2)]
)
def test_a_factor_compared_with_its_levels(condition, rows):
    assert nobs(lm("y ~ 1", SMOKERS, subset=condition)) == rows


def test_new_data_need_not_have_the_level_that_is_compared():
    m = lm("y ~ I(dose == 4)", SMOKERS)
    for dose in ([1], ["1"], pd.Categorical([1])):
        assert predict(m, {"dose": dose}).item() == pytest.approx(3)


@pytest.fixture(scope="module")
def bands():
    generator = np.random.default_rng(1)
    x = generator.uniform(0, 3, 240)
    group = np.arange(240) // 6
    count = generator.poisson(np.exp(1 + generator.normal(0, 0.6, 40)[group])) * (generator.random(240) < 0.7)
    grade = pd.Categorical(np.minimum(count, 2), ordered=True)
    return pd.DataFrame({"y": count, "grade": grade, "g": group, "x": x, "band": pd.cut(x, [0, 1, 2, 3])})


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        *[(name, "y ~ {}", {}) for name in ("lm", "glm", "glm_nb", "bigglm", "zeroinfl", "hurdle")],
        *[(name, "grade ~ {}", {}) for name in ("polr", "multinom")],
        ("geeglm", "y ~ {}", {"id": "g"}),
        ("lmer", "y ~ {} + (1 | g)", {}),
        ("glmer", "y ~ {} + (1 | g)", {"family": "poisson"}),
    ],
)
def test_bands_from_pandas_bring_advice_that_works(bands, name, formula, options):
    fit = getattr(glmr, name)
    with pytest.warns(GlmrWarning, match=r'write C\(band, "contr.treatment"\)'):
        fit(formula.format("band"), data=bands, **options)
    m = fit(formula.format('C(band, "contr.treatment")'), data=bands, **options)
    assert any(label.endswith("(1, 2]") for label in glmr.vcov(m).columns)


@pytest.mark.parametrize("term", ["factor(band)", "C(band)", "x * band", "quartile"])
def test_bands_within_other_terms(bands, term):
    with pytest.warns(GlmrWarning, match="^(band|quartile) gets polynomial"):
        lm(f"y ~ {term}", bands.assign(quartile=pd.qcut(bands["x"], 4)))


@pytest.mark.parametrize(
    ("term", "contrasts", "polynomial"),
    [
        ("ordered(band)", None, True),
        ("C(band, poly)", None, True),
        ("band", {"band": "contr.poly"}, True),
        ("cut(x, 3, ordered_result = TRUE)", None, True),
        ("band", {"band": "contr.treatment"}, False),
        ("0 + band", None, False),
    ],
)
def test_a_coding_that_was_asked_for_brings_no_warning(bands, term, contrasts, polynomial):
    assert coef(lm(f"y ~ {term}", bands, contrasts=contrasts)).index[-1].endswith(".Q") == polynomial


def test_new_data_named_after_a_term_are_asked_for_its_variable():
    m = lm("y ~ log(x)", {"y": [1, 3, 2], "x": [1, 2, 3]})
    with pytest.raises(GlmrError, match=r"Give x itself, not 'log\(x\)'"):
        predict(m, {"log(x)": [1]})


def test_parts_of_one_result_pair_without_a_warning():
    mean = fitted(lm("y ~ x", {"y": [1, 3, 2, 5, 4, 7, 6, 9], "x": range(8)}))
    for parts, labels in [
        ([mean.head(3), mean.tail(3)], [1, 2, 3, 6, 7, 8]),
        ([mean.head(2), mean.iloc[[7, 4]], mean.iloc[[3]]], [1, 2, 4, 5, 8]),
    ]:
        assert sorted(pd.concat(parts, axis=1).index) == labels
    assert list((mean.head(3) + mean.tail(3)).index) == [1, 2, 3, 6, 7, 8]
    with pytest.warns(GlmrWarning, match="wrong rows"):
        pd.concat([mean, pd.Series([1, 2, 3])], axis=1)


def test_a_far_date_is_a_number_of_days():
    ends = [datetime.date(1970, 1, 1), datetime.date(9999, 12, 31), None] * 2
    assert coef(lm("y ~ end", {"y": [1, 4, 9, 3, 6, 7], "end": ends}))["end"] == pytest.approx(3 / 2_932_896)
