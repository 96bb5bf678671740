"""The shared optimiser, on objectives whose minima are known."""

import numpy as np
import pytest
from scipy import optimize, special

from glmr.engine.newton import minimise


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x), optimize.rosen_hess(x)


def double_well(x):
    """Minima at (±1, 0), and a saddle between them."""
    a, b = x
    return (a * a - 1) ** 2 + b * b, np.array([4 * a * (a * a - 1), 2 * b]), np.diag([12 * a * a - 4, 2])


@pytest.mark.parametrize("start", [[-1.2, 1], [0, 1], [30, -40], [0, 0.005]])
def test_a_curved_valley_is_followed_downhill_to_its_end(start):
    found = minimise(rosenbrock, np.array(start), value=optimize.rosen, maxit=300)
    assert found.converged and found.definite
    np.testing.assert_allclose(found.position, 1, atol=1e-6)
    np.testing.assert_allclose(found.cov_factor @ found.cov_factor.T, np.linalg.inv(found.hessian), rtol=1e-9)
    assert (np.diff([step.value for step in found.steps]) < 1e-10).all()


def test_the_units_of_the_parameters_change_no_step():
    units = np.array([2.0**-70, 2.0**90])

    def rescaled(x):
        value, gradient, hessian = rosenbrock(x * units)
        return value, gradient * units, hessian * np.outer(units, units)

    start = np.array([0.0, 1.0])  # the Hessian is indefinite here
    plain, other = minimise(rosenbrock, start), minimise(rescaled, start / units)
    np.testing.assert_allclose([s.position * units for s in other.steps], [s.position for s in plain.steps])


@pytest.mark.parametrize("start", [[0, 0], [0, 3], [1e-12, 0], [3**-0.5, 1]])
def test_a_saddle_or_an_inflection_is_left(start):
    found = minimise(double_well, np.array(start))
    assert found.converged
    np.testing.assert_allclose(np.abs(found.position), [1, 0], atol=1e-6)


@pytest.mark.parametrize("refuse", [True, False])
def test_invalid_positions_are_stepped_back_from(refuse):
    def objective(x):
        return None if refuse and x[0] <= 0 else ((x - np.log(x))[0], 1 - 1 / x, np.diag(x**-2))

    assert minimise(objective, np.array([500.0])).position == pytest.approx([1], abs=1e-6)
    invalid = minimise(objective, np.array([-1.0]))
    assert (invalid.converged, invalid.value) == (False, np.inf)


def test_a_point_that_is_not_stationary_is_never_converged():
    def walled(x):
        return None if x[0] < 1 else (x @ x, 2 * x, 2 * np.eye(1))

    assert not minimise(walled, np.array([3.0])).converged
    assert not minimise(lambda x: (x[0], np.ones(1), np.zeros((1, 1))), np.ones(1)).converged
    assert not minimise(rosenbrock, np.array([-1.2, 1]), maxit=3).converged
    assert not minimise(double_well, np.zeros(2), maxit=0).converged


def test_a_ridge_is_a_minimum_but_not_a_definite_one():
    found = minimise(lambda x: (x.sum() ** 2 + 1, np.full(2, 2 * x.sum()), np.full((2, 2), 2.0)), np.ones(2))
    assert found.converged and not found.definite
    np.testing.assert_allclose(found.position, 0, atol=1e-2)


def test_a_minimum_at_infinity_shows_in_the_next_step():
    def separated(x):
        return np.logaddexp(0, -x[0]), -special.expit(-x), np.diag(special.expit(x) * special.expit(-x))

    assert minimise(separated, np.zeros(1)).next_step == pytest.approx([1])


def test_a_large_value_does_not_blunt_the_answer():
    found = minimise(lambda x: (1e12 + np.cosh(x[0]), np.sinh(x), np.diag(np.cosh(x))), np.array([5.0]))
    assert found.converged and abs(found.position[0]) < 1e-6


def test_steps_are_limited_and_watched():
    seen = []
    found = minimise(lambda x: (x @ x, 2 * x, 2 * np.eye(1)), np.array([5.0]), longest=2, watch=seen.append)
    assert [step.position[0] for step in seen] == pytest.approx([3, 1, 0])
    assert len(found.steps) == 3


def test_no_parameters():
    assert minimise(lambda x: (2.0, x, np.empty((0, 0))), np.empty(0)).converged
