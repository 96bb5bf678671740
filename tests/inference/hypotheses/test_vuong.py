import numpy as np
import pytest
from scipy import stats
from support.likelihood_cases import REFERENCE, counts_frame, prints_as

import glmr
from glmr import GlmrError, vuong


def test_prints_as_r():
    d = glmr.data("bioChemists")
    table = vuong(glmr.zeroinfl("art ~ fem + ment", d), glmr.glm("art ~ fem + ment", glmr.poisson, d))
    prints_as(table, REFERENCE["tools"]["vuong"].removesuffix("NULL"))


def test_theta_is_charged_as_a_parameter():
    d = counts_frame()
    one, other = glmr.glm_nb("k ~ x", d), glmr.glm("k ~ x", glmr.poisson, d)
    gaps = stats.nbinom.logpmf(d["k"], one.theta, one.theta / (one.theta + glmr.fitted(one)))
    gaps -= stats.poisson.logpmf(d["k"], glmr.fitted(other))
    expected = (gaps.sum() - np.array([0, 1, np.log(len(d)) / 2])) / (gaps.std(ddof=1) * len(d) ** 0.5)
    assert vuong(one, other).iloc[:, 0].tolist() == pytest.approx(expected)


def test_a_weight_repeats_a_row():
    d = counts_frame().assign(w=lambda d: d.index % 3)
    results = [
        vuong(glmr.hurdle("k ~ x", rows, weights=w), glmr.glm("k ~ g", glmr.poisson, rows, weights=w)).iloc[
            :, 0
        ]
        for rows, w in ((d, "w"), (d.loc[d.index.repeat(d["w"])], None))
    ]
    assert results[0].tolist() == pytest.approx(results[1].tolist())


def test_mistakes():
    d = counts_frame()
    m = glmr.hurdle("k ~ x", d)
    for other, message in [
        (m, "nothing to test"),
        (glmr.lm("k ~ x", d), "is a density"),
        (glmr.glm("k ~ x", "quasipoisson", d), "probability of each row"),
        (glmr.hurdle("even ~ x", d), "different responses"),
        (glmr.hurdle("k ~ g", d.iloc[::-1]), "different orders"),
    ]:
        with pytest.raises(GlmrError, match=message):
            vuong(m, other)
