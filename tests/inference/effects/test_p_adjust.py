import numpy as np
import pytest
from scipy import stats

from glmr.inference.effects import p_adjust


@pytest.mark.parametrize(
    ("q", "means", "df"), [(3.5, 3, 12), (1, 10, 1), (40, 4, 2), (6, 100, 500), (5, 6, np.inf)]
)
def test_the_studentized_range(q, means, df):
    assert p_adjust.range_tail(q, means, df) == pytest.approx(
        stats.studentized_range.sf(q, means, df), rel=1e-7
    )


@pytest.mark.parametrize("df", [5, 60, np.inf])
def test_the_range_of_two_is_a_t_test_far_into_the_tail(df):
    assert p_adjust.range_tail(9 * 2**0.5, 2, df) == pytest.approx(2 * stats.t.sf(9, df), rel=1e-6, abs=0)


def test_the_multivariate_t_gives_dunnetts_table():
    """Dunnett (1955, 1964): four treatments and a control, on 20 degrees of freedom."""
    for sides, expected in ((1, 2.30), (2, 2.65)):
        family = p_adjust.FamilyOfTests("mvt", np.full(4, 20.0), sides, lambda: (1 + np.eye(4)) / 2)
        assert family.critical_values(0.95) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("sides", [1, 2])
def test_independent_normals_follow_sidak(sides):
    z = np.array([-0.5, 0, 0.5, 1, 2, 3]) if sides == 1 else np.array([0, 0.5, 1, 2, 3, 4])
    found = p_adjust.FamilyOfTests("mvt", np.full(6, np.inf), sides, lambda: np.eye(6)).p_values(z)
    assert found == pytest.approx(1 - (1 - sides * stats.norm.sf(z)) ** 6, abs=5e-4)


def test_all_pairs_follow_tukey_although_they_are_singular():
    weights = np.array([np.eye(5)[i] - np.eye(5)[j] for i in range(5) for j in range(i)])
    family = p_adjust.FamilyOfTests("mvt", np.full(10, 8.0), 2, lambda: weights @ weights.T / 2)
    assert family.p_values(np.full(10, 3.0)) == pytest.approx(
        stats.studentized_range.sf(3 * 2**0.5, 5, 8), abs=2e-4
    )
