import numpy as np
import pytest
from scipy import stats
from support.extension_cases import close

from glmr.models.robust.huber_moments import Counts, clipped_moments, unbiased_centre


@pytest.mark.parametrize("share", [1e-4, 0.015, 0.3, 1.345, 1e6])
@pytest.mark.parametrize(
    ("mu", "trials"),
    [(1e-6, None), (0.7, None), (12.5, None), (1e6, None), (0.2, 1), (0.9, 1), (0.4, 7), (0.97, 5000)],
)
def test_closed_forms_equal_sums_over_the_support(mu, trials, share):
    distribution = stats.poisson(mu) if trials is None else stats.binom(trials, mu)
    counts = Counts(np.array([mu]), None if trials is None else np.array([float(trials)]))
    limit = np.array([share * distribution.std()])
    support = np.arange(
        max(0, int(distribution.mean() - 12 * distribution.std())),
        int(distribution.mean() + 12 * distribution.std()) + 30,
    )
    mass = distribution.pmf(support) / distribution.pmf(support).sum()
    with np.errstate(all="ignore"):
        centre = unbiased_centre(counts, limit)
        found = [(t, clipped_moments(counts, t, limit)) for t in (counts.mean, centre)]
    size = min(limit[0], distribution.std())
    for t, moments in found:
        psi = np.clip(support - t, -limit, limit)
        close(moments.mean, mass @ psi, atol=1e-8 * size)
        close(
            [moments.square[0], moments.slope[0]],
            [mass @ psi**2, mass @ (psi * (support - distribution.mean()))],
            atol=0,
        )
    assert abs(mass @ psi) < 1e-8 * size
