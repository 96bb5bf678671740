import numpy as np
import pytest
from effects_cases import REFERENCE, fit, run

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")


def lines(text):
    return "\n".join(line.rstrip() for line in text).strip("\n").splitlines()


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: f"{case['model'][:14]} {case['code']}")
def test_numbers_and_printout(case):
    result = run(case["code"], m=fit(case["model"]))
    numbers = getattr(result, "contrasts", result).select_dtypes("number").to_numpy(float)
    expected = np.array([[np.nan if x == "NA" else float(x) for x in row] for row in case["numbers"]])
    assert numbers.shape == expected.shape
    np.testing.assert_allclose(numbers, expected, rtol=case["tolerance"], atol=case["tolerance"] / 10)
    if case["text"]:
        assert lines(repr(result).splitlines()) == lines(case["text"])
