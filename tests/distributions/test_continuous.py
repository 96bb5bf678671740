"""The normal, t, chi-squared and F distributions, against R and closed forms."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from glmr import distributions
from glmr.distributions import pchisq, pf, pnorm, pt, qchisq, qf, qnorm, qt
from glmr.errors import GlmrError

FROM_R = pd.read_csv(Path(__file__).parents[1] / "reference" / "distributions.csv", dtype={"parameters": str})
CASES = dict(list(FROM_R.groupby(["name", "parameters", "lower_tail", "log_p"])))


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))
def test_matches_r(case):
    name, parameters, lower_tail, log_p = case
    parameters = [float(word) for word in parameters.split()]
    noncentral = len(parameters) > (2 if name[1:] in ("f", "norm") else 1)
    found = getattr(distributions, name)(CASES[case].x, *parameters, lower_tail=lower_tail, log_p=log_p)
    np.testing.assert_allclose(found, CASES[case].value, rtol=1e-7 if noncentral else 1e-11)


def test_far_tails_match_closed_forms():
    assert qchisq(-1e6, 2, lower_tail=False, log_p=True) == pytest.approx(2e6, rel=1e-13)
    assert qf(1e-40, 2, 2) == pytest.approx(1e-40, rel=1e-12, abs=0)
    assert qf(1e-40, 2, 2, lower_tail=False) == pytest.approx(1e40, rel=1e-12)
    assert qt(1e-300, 1) == pytest.approx(-1e300 / math.pi, rel=1e-11)
    assert qt(-1000, 2, log_p=True) == pytest.approx(-math.exp(500) / math.sqrt(2), rel=1e-11)
    z = qnorm(-1e5, log_p=True)
    assert -z * z / 2 - math.log(-z * math.sqrt(2 * math.pi)) == pytest.approx(-1e5, rel=1e-9)


def test_the_result_has_the_form_of_the_arguments():
    assert type(pnorm(0)) is float
    assert pnorm([[0, 0]]).tolist() == [[0.5, 0.5]]
    assert qt([], 3).shape == (0,)
    df = pd.Series([2, None], index=["a", "b"], dtype="Int64")
    pd.testing.assert_series_equal(pchisq(2, df), pd.Series([1 - math.exp(-1), np.nan], index=df.index))
    pd.testing.assert_frame_equal(pt(pd.DataFrame({"t": [0]}), 3), pd.DataFrame({"t": [0.5]}))
    assert math.isnan(qf(np.nan, 1, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qnorm(97.5), "p must be from 0 to 1.*97.5"),
        (lambda: qnorm(0.5, log_p=True), "0 or less"),
        (lambda: pt(1, [3, 0]), "df must be above 0; got 0"),
        (lambda: pf(1, 2, 3, ncp=-1), "ncp must be"),
        (lambda: pnorm(1, sd=-1), "sd must be"),
        (lambda: pnorm("1"), "q must be a number"),
        (lambda: pnorm(pd.Series(["1"])), "q must be a number"),
        (lambda: pchisq(1, None), "df must be a number"),
        (lambda: pchisq(1, 1, lower_tail="FALSE"), "True or False"),
        (lambda: pchisq([1, 2, 3], [1, 2]), "q has 3 and df has 2"),
        (lambda: pt(pd.Series([1], ["a"]), pd.Series([1], ["b"])), "different labels"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(GlmrError, match=message):
        call()
