import numpy as np
import pytest
from support.display_cases import CASES, numbers

from glmr.display import format_number, format_numbers, format_pvalues, signif, zapsmall
from glmr.errors import GlmrError


@pytest.mark.parametrize("case", CASES["numbers"])
def test_formatting_and_rounding_match_r(case):
    values = numbers(case["values"])
    digits = case["digits"]
    assert format_numbers(values, digits, case["nsmall"]) == case["cells"]
    np.testing.assert_allclose(signif(values, digits), numbers(case["signif"]), rtol=1e-13)
    np.testing.assert_allclose(zapsmall(values, digits), numbers(case["zapsmall"]), rtol=1e-13)


@pytest.mark.parametrize("case", CASES["p_values"])
def test_p_values_match_r(case):
    assert format_pvalues(numbers(case["values"]), case["digits"]) == case["cells"]


@pytest.mark.parametrize(
    ("x", "digits", "text"),
    [
        (-0.0, 7, "0"),
        (1e4, 7, "10000"),
        (1e5, 7, "1e+05"),
        (0.0001, 7, "1e-04"),
        (9996, 3, "9996"),
        (5e-324, 7, "4.940656e-324"),
        (-np.inf, 7, "-Inf"),
    ],
)
def test_edges(x, digits, text):
    assert format_number(x, digits) == text


def test_nan_can_be_spelt_out():
    assert format_numbers([1, np.nan], na="NaN") == ["  1", "NaN"]


@pytest.mark.parametrize("digits", [0, 23, 2.5, "4"])
def test_bad_digits_are_refused(digits):
    with pytest.raises(GlmrError, match="digits must be a whole number from 1 to 22"):
        format_number(1, digits)
