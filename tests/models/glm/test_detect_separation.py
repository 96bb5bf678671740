import numpy as np
import pytest
from support.diagnostic_cases import bliss_fit

from glmr import GlmrError, GlmrWarning, detect_separation, glm

INF = np.inf
LEVELS = {"g": list("aabbcc"), "y": [0, 1, 1, 0, 0, 0], "x": [1, 2, 1, 2, 1, 2]}


@pytest.mark.parametrize(
    ("formula", "family", "table", "options", "expected"),
    [
        ("y ~ x", None, {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]}, {}, [-INF, INF]),
        ("y ~ x", None, {"y": [1, 1, 0, 0], "x": [-1, 0, 0, 1]}, {}, [0, -INF]),
        ("y ~ x", None, {"y": [0, 1, 0, 1], "x": [1, 2, 3, 4]}, {}, [0, 0]),
        ("y ~ x", None, {"y": [0, 1, 0, 1], "x": [1, 2, 3, 4]}, {"weights": [1, 0, 1, 1]}, [-INF, INF]),
        ("y ~ x", None, {"y": [0, 1, 0, 1], "x": [1, 2, 3, 4]}, {"subset": "-2"}, [-INF, INF]),
        ("y ~ x", None, {"y": [0, 1, 0, 1], "x": [1, None, 3, 4]}, {}, [-INF, INF]),
        ("y ~ 0 + x", None, {"y": [0, 0, 1, 1], "x": [1, 2, 3, 4]}, {}, [0]),
        ("cbind(s, f) ~ x", None, {"s": [0, 2, 5], "f": [5, 3, 0], "x": [-1, 0, 1]}, {}, [0, INF]),
        ("y ~ g", "poisson", LEVELS, {"offset": "log(x)"}, [0, 0, -INF]),
        ("y ~ x + I(2 * x) + g", "binomial", LEVELS, {}, [0, 0, np.nan, 0, -INF]),
        ("y ~ g", "gaussian", LEVELS, {}, [0, 0, 0]),
    ],
)
def test_a_formula(formula, family, table, options, expected):
    result = detect_separation(formula, family, table, **options)
    np.testing.assert_array_equal(result.coefficients, expected)
    assert bool(result) is result.outcome is bool(np.isinf(expected).any())


def test_a_fit():
    with pytest.warns(GlmrWarning, match="separation"):
        m = glm("y ~ g", "binomial", LEVELS)
    assert detect_separation(m).coefficients.to_dict() == {"(Intercept)": 0, "gb": 0, "gc": -INF}
    assert repr(detect_separation(m)).startswith("Separation: TRUE")
    assert repr(detect_separation(bliss_fit())).startswith("Separation: FALSE")


def test_the_callers_variables_are_found():
    y, x = [0, 0, 1], [1, 2, 3]
    assert detect_separation("y ~ x")


def test_mistakes():
    with pytest.raises(GlmrError, match="A fit has its own family"):
        detect_separation(bliss_fit(), "poisson")
    with pytest.raises(GlmrError, match="needs a fit, or a formula"):
        detect_separation(3)
