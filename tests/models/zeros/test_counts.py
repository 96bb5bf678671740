import numpy as np
import pytest

from glmr.models.zeros.counts import count_log_density


@pytest.mark.parametrize("theta", [1e-6, 0.5, 999, 1001, 1e6, 1e12])
def test_the_negative_binomial_keeps_its_digits_at_any_theta(theta):
    y, mu = np.array([0.0, 1, 7, 40]), 3.0
    logs = count_log_density("negbin", y, [np.full(4, np.log(mu)), np.full(4, np.log(theta))])
    for i, count in enumerate(y):
        # Γ(y + θ) / Γ(θ) as a finite product; and a series in place of the difference that cancels.
        j, r = np.arange(count), mu / theta
        rest = r * r / 2 - 2 * r**3 / 3 if r < 1e-5 else np.log1p(r) - r / (1 + r)
        value = (np.log1p(j / theta) + np.log(mu / (j + 1))).sum() - (count + theta) * np.log1p(r)
        slope = count * r / (1 + r) - (j / (theta + j)).sum() - theta * rest
        assert logs.value[i] == pytest.approx(value, abs=1e-10)
        assert logs.d1[1][i] == pytest.approx(slope, rel=1e-7, abs=0)
