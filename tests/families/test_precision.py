"""Deviances and log-likelihoods over their whole range, against the textbook forms in 250-digit arithmetic."""

from itertools import product

import mpmath
import numpy as np
import pytest
from mpmath import log, loggamma, mpf, pi

import glmr

POSITIVE = [1e-60, 1e-12, 0.3, 1, 7, 1e6, 1e17, 1e60]
COUNTS = [0, 1, 7, 999, 1001, 1e6, 1e15]
PROBABILITIES = [1e-60, 1e-17, 1e-7, 1e-5, 0.3, 1 - 1e-5, 1 - 2**-52]
TRIALS = 2**20  # so that each proportion below is a whole number of successes


def entropy(a, b):
    return a * log(a / b) if a else 0


def binomial(y, mu, _):
    k, n = y * TRIALS, TRIALS
    density = loggamma(n + 1) - loggamma(k + 1) - loggamma(n - k + 1) + k * log(mu) + (n - k) * log(1 - mu)
    return 2 * (entropy(y, mu) + entropy(1 - y, 1 - mu)), density


def poisson(y, mu, _):
    return 2 * (entropy(y, mu) - y + mu), y * log(mu) - mu - loggamma(y + 1)


def gamma(y, mu, phi):
    return 2 * (y / mu - 1 - log(y / mu)), (log(y / mu / phi) - y / mu) / phi - log(y) - loggamma(1 / phi)


def gaussian(y, mu, phi):
    return (y - mu) ** 2, -(log(2 * pi * phi) + (y - mu) ** 2 / phi) / 2


def inverse_gaussian(y, mu, phi):
    deviance = (y - mu) ** 2 / (y * mu**2)
    return deviance, -(log(2 * pi * phi * y**3) + deviance / phi) / 2


def negative_binomial(theta):
    def exact(y, mu, _):
        t = mpf(theta)
        ways = loggamma(y + t) - loggamma(t) - loggamma(y + 1)
        return 2 * (entropy(y, mu) - entropy(y + t, mu + t)), ways + t * log(t / (t + mu)) + y * log(
            mu / (t + mu)
        )

    return glmr.negative_binomial(theta), COUNTS, POSITIVE, exact


def tweedie(power):
    def exact(y, mu, _):
        a, b = 1 - mpf(power), 2 - mpf(power)
        return 2 * (y**b / (a * b) - y * mu**a / a + mu**b / b), None

    return glmr.tweedie(power, 0), [0] * (0 < power < 2) + POSITIVE, POSITIVE[1:-1], exact


CASES = {
    "gaussian": (glmr.gaussian(), POSITIVE, POSITIVE, gaussian),
    "binary": (glmr.binomial(), [0, 1], PROBABILITIES, binomial),
    "binomial": (glmr.binomial(), [0, 2**-20, 0.25, 1 - 2**-20, 1], PROBABILITIES, binomial),
    "poisson": (glmr.poisson(), COUNTS, POSITIVE, poisson),
    "Gamma": (glmr.Gamma(), POSITIVE, POSITIVE, gamma),
    "inverse Gaussian": (glmr.inverse_gaussian(), POSITIVE, POSITIVE, inverse_gaussian),
    "quasi": (glmr.quasi("log", "mu^2"), POSITIVE, POSITIVE, gamma),
    **{f"theta {theta}": negative_binomial(theta) for theta in (1e-8, 2, 1e4, 1e15)},
    **{f"power {power}": tweedie(power) for power in (-1, 1 + 1e-9, 1.5, 2 - 1e-9, 2.5)},
}


@pytest.mark.parametrize("name", CASES)
def test_ten_digits_are_right_far_from_the_response_and_near_it(name):
    family, responses, means, exact = CASES[name]
    pairs = [(y, mu) for y, mu in product(responses, means) if y != mu] + [
        (y, y * 0.999) for y in responses if y
    ]
    y, mu = np.array(pairs).T
    weights = np.full(len(y), TRIALS if family.family == "binomial" else 1.0)
    for dispersion in [1] if family.edges else [1e-8, 1, 1e4]:
        with mpmath.workdps(250), np.errstate(all="ignore"):
            deviances, densities = zip(
                *(exact(mpf(a), mpf(b), mpf(dispersion)) for a, b in pairs), strict=True
            )
            np.testing.assert_allclose(family.dev_resids(y, mu), np.array(deviances, float), rtol=1e-10)
            if family.log_likelihood:
                found = family.log_likelihood(y, mu, weights, dispersion)
                np.testing.assert_allclose(found, np.array(densities, float), rtol=1e-10, atol=1e-10)
