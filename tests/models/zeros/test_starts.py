import numpy as np
import pytest
from support.likelihood_cases import hard_problem

import glmr
from glmr.models.zeros import starts


def corner_starts_of(m):
    size = m.objective.size
    likelihood = m.objective.negative_log_likelihood(np.ones(size, dtype=bool), np.zeros(size))
    return starts.corner_starts(m.model, likelihood, float(glmr.logLik(m)))


def test_corners_are_skipped_only_where_they_cannot_catch_up():
    # By R's pscl and MASS, the zero part gains 46 in log-likelihood over Poisson's, and 11 over glm_nb's.
    d = glmr.data("bioChemists")
    assert not corner_starts_of(glmr.zeroinfl("art ~ .", d))
    assert corner_starts_of(glmr.zeroinfl("art ~ .", d, dist="negbin"))


@pytest.mark.parametrize("seed", [859, 1098, 1159])
def test_the_bound_costs_no_maximum_that_only_a_corner_finds(seed, monkeypatch):
    hard = hard_problem(seed)
    found = glmr.logLik(hard.fit())
    monkeypatch.setattr(starts, "_BOUND_MARGIN", np.inf)
    assert found == pytest.approx(glmr.logLik(hard.fit()), abs=1e-8)
    monkeypatch.setattr(starts, "is_searchable", lambda design: False)
    assert found > glmr.logLik(hard.fit()) + 0.1
