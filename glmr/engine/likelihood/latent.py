"""The distribution functions behind binary and ordinal links, as logarithms that keep their digits in the tails."""

from __future__ import annotations

from collections.abc import Callable
from math import log, pi
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.families.tails import log_complement

_LOG_ROOT_2PI = 0.5 * log(2 * pi)
_SURE = (
    25.0  # beyond this η Gumbel's hazard swamps the digits of its density, and no fit has such a row wrong
)
_LINEAR = -36.0  # below this η, log(1 - exp(-exp η)) is η


class Slopes(NamedTuple):
    """A function of η with two derivatives."""

    value: Floats
    first: Floats
    second: Floats


class Tails(NamedTuple):
    """At each η: log F, log(1 - F), the log of the density f, and f'/f."""

    below: Floats
    above: Floats
    density: Floats
    bend: Floats

    def binary(self, success: Mask | bool) -> Slopes:
        """The log probability of a success, which is F, or else of a failure."""
        value = np.where(success, self.below, self.above)
        first = np.exp(self.density - value) * np.where(success, 1.0, -1.0)
        return Slopes(value, first, first * (self.bend - first))


Latent = Callable[[Floats], Tails]


def _logistic(eta: Floats) -> Tails:
    odds = np.exp(-np.abs(eta))
    shared = np.log1p(odds)
    below, above = np.minimum(eta, 0) - shared, np.minimum(-eta, 0) - shared
    return Tails(below, above, below + above, np.copysign((1 - odds) / (1 + odds), -eta))


def _normal(eta: Floats) -> Tails:
    from scipy.special import log_ndtr

    return Tails(log_ndtr(eta), log_ndtr(-eta), -0.5 * eta * eta - _LOG_ROOT_2PI, -eta)


def _least_extreme(eta: Floats) -> Tails:
    eta = np.minimum(eta, _SURE)
    hazard = np.exp(eta)
    return Tails(np.where(eta < _LINEAR, eta, log_complement(-hazard)), -hazard, eta - hazard, 1 - hazard)


def _greatest_extreme(eta: Floats) -> Tails:
    below, above, density, bend = _least_extreme(-eta)
    return Tails(above, below, density, -bend)


def _cauchy(eta: Floats) -> Tails:
    lesser, spread = np.arctan2(1, np.abs(eta)) / pi, 1 + eta * eta
    far, near = np.log(lesser), np.log1p(-lesser)
    return Tails(
        np.where(eta < 0, far, near), np.where(eta < 0, near, far), -np.log(pi * spread), -2 * eta / spread
    )


def _exponential(eta: Floats) -> Tails:
    """NaN where F would pass 1."""
    above = log_complement(eta)
    return Tails(np.where(eta < 0, eta, np.nan), above, eta, np.ones(len(eta)))


LATENT: dict[str, Latent] = {
    "logit": _logistic,
    "probit": _normal,
    "cloglog": _least_extreme,
    "loglog": _greatest_extreme,
    "cauchit": _cauchy,
    "log": _exponential,
}
