import numpy as np
import pytest
from support.sample_table import answers, mixed_table

import glmr

d = mixed_table()


def close(ours, theirs):
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float), rtol=1e-7, atol=1e-10)


def lines(printout):
    return "\n".join(line.rstrip() for line in str(printout).split("\n")).strip("\n").split("\n")


@pytest.mark.parametrize(
    "case", answers("fits.json"), ids=lambda c: f"{c['family']} {c['link']} {c['formula']}"
)
def test_numbers_and_printouts(case):
    arguments = dict(case["arguments"] or {})
    if case["family"] == "lm":
        m = glmr.lm(case["formula"], d, **arguments)
    else:
        family = getattr(glmr, case["family"].replace(".", "_"))(link=case["link"])
        m = glmr.glm(case["formula"], family, d, **arguments)
        close([m.null_deviance, m.iter], [case["null_deviance"], case["iter"]])
        close(m.working_weights[:5], case["working_weights"])
    close(glmr.coef(m), case["coefficients"])
    close(np.sqrt(np.diag(glmr.vcov(m))), case["errors"])
    close([glmr.deviance(m), glmr.AIC(m)], [case["deviance"], case["aic"]])
    close(glmr.fitted(m)[:5], case["fitted"])
    for kind, expected in case["residuals"].items():
        close(glmr.residuals(m, kind)[:5], expected)
    assert lines(m) == lines("\n".join(case["print"]))
    summary = glmr.summary(m, correlation=len(case["coefficients"]) < 5)
    assert lines(summary) == lines("\n".join(case["summary"]))


@pytest.mark.parametrize(
    ("family", "expected"),
    [(glmr.Gamma(), np.nan), (glmr.inverse_gaussian(), np.nan), (glmr.gaussian("inverse"), np.inf)],
)
def test_the_null_deviance_of_an_infinite_mean(family, expected):
    m = glmr.glm("y ~ 0 + a", family, {"a": list("121212"), "y": [3, 5, 2, 9, 4, 4.5]})
    np.testing.assert_equal(m.null_deviance, expected)
