import numpy as np
import pytest
from support.effects_cases import REFERENCE, fit, run

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")


def lines(text):
    return "\n".join(line.rstrip() for line in text).strip("\n").splitlines()


def assert_same_line(ours, theirs):
    """Character for character, except that R rounds the standard error to three digits and pads it with zeros."""
    assert len(ours) == len(theirs), (ours, theirs)
    differing = [pair for pair in zip(ours.split(" "), theirs.split(" "), strict=True) if pair[0] != pair[1]]
    assert len(differing) <= 1, (ours, theirs)
    for our_word, their_word in differing:
        assert their_word.endswith("0") and float(our_word) == pytest.approx(float(their_word), rel=5.5e-3)


@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: f"{case['model'][:14]} {case['code']}")
def test_numbers_and_printout(case):
    result = run(case["code"], m=fit(case["model"]))
    numbers = getattr(result, "contrasts", result).select_dtypes("number").to_numpy(float)
    expected = np.array([[np.nan if x == "NA" else float(x) for x in row] for row in case["numbers"]])
    assert numbers.shape == expected.shape
    np.testing.assert_allclose(numbers, expected, rtol=case["tolerance"], atol=case["tolerance"] / 10)
    if case["text"]:
        # R does not say where it took the offset.
        printed = lines(line for line in repr(result).splitlines() if not line.startswith("Results are at "))
        for ours, theirs in zip(printed, lines(case["text"]), strict=True):
            assert_same_line(ours, theirs)
