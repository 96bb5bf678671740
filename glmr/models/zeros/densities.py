"""The two ways to give counts more zeros: a mixture (Lambert 1992), and a hurdle (Mullahy 1986).

`etas` always holds the count part's η and any log θ, and then the same for the zero part.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from glmr.arrays import Floats
from glmr.engine.likelihood.latent import LATENT
from glmr.engine.likelihood.row_sum import LogDensity
from glmr.models.zeros.counts import count_log_density, zero_and_positive

# Whether a count of these distributions is above 0 follows a binary model with this link.
_EQUIVALENT_LINK = {"poisson": "cloglog", "geometric": "logit"}


@dataclass(frozen=True)
class ZeroModel(ABC):
    """A distribution in which each positive count has the count part's probability, times one factor."""

    dist: str  # of the count part
    link: str  # of the zero part
    zero_dist: str = "binomial"

    title: ClassVar[str]  # of the zero part, as R prints it
    truncated: ClassVar[bool]  # whether the count part gives no zeros, as in a hurdle

    @property
    def n_count(self) -> int:
        """How many of the predictors belong to the count part."""
        return 2 if self.dist == "negbin" else 1

    @property
    def concave(self) -> bool:
        """Whether the log-likelihood is sure to have only one local maximum."""
        return False

    @property
    def binary_link(self) -> str:
        """The link of the binary model that the zero part amounts to, unless that part is "negbin"."""
        return _EQUIVALENT_LINK.get(self.zero_dist, self.link)

    @abstractmethod
    def density(self, y: Floats, etas: Sequence[Floats]) -> LogDensity:
        """log P(Y = y), with its derivatives."""

    @abstractmethod
    def factor(self, etas: Sequence[Floats]) -> Floats:
        """The ratio of a positive count's probability to its probability in the count part, with shape (rows,)."""

    @abstractmethod
    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        """What R's `predict` calls "zero", with shape (rows,)."""


class Inflated(ZeroModel):
    """With probability F(η) a row is a sure zero, and otherwise it is drawn from the count part."""

    title = "Zero-inflation"
    truncated = False

    def density(self, y: Floats, etas: Sequence[Floats]) -> LogDensity:
        count = count_log_density(self.dist, y, etas[:-1])
        tails = LATENT[self.link](etas[-1])
        sure = tails.binary(True)
        not_sure = tails.binary(False)

        # The log probability of y together with each component, and then each component's probability given y.
        joint_count = not_sure.value + count.value
        joint_sure = np.where(y == 0, sure.value, -np.inf)
        value = np.logaddexp(joint_count, joint_sure)
        posterior_count = np.exp(joint_count - value)
        posterior_sure = np.exp(joint_sure - value)

        # A mixture's gradient is the posterior mean of the components' gradients.
        d1 = [posterior_count * count_d1 for count_d1 in count.d1]
        d1.append(posterior_count * not_sure.d1 + posterior_sure * sure.d1)

        # Its Hessian is the posterior variance of their gradients, plus the posterior mean of their Hessians.
        differences = [*count.d1, not_sure.d1 - sure.d1]
        variance = posterior_count * posterior_sure
        d2 = {}
        for j, k in combinations_with_replacement(range(len(differences)), 2):
            d2[j, k] = variance * differences[j] * differences[k]
        for pair, count_d2 in count.d2.items():
            d2[pair] += posterior_count * count_d2
        d2[self.n_count, self.n_count] += posterior_count * not_sure.d2 + posterior_sure * sure.d2
        return LogDensity(value, d1, d2)

    def factor(self, etas: Sequence[Floats]) -> Floats:
        return np.exp(LATENT[self.link](etas[-1]).log_survival)

    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        return np.exp(LATENT[self.link](etas[-1]).log_cdf)


class Hurdle(ZeroModel):
    """The zero part says whether a row is above 0, and a count that is truncated at 0 says how far."""

    title = "Zero hurdle"
    truncated = True

    @property
    def concave(self) -> bool:
        return "negbin" not in (self.dist, self.zero_dist) and self.link != "cauchit"

    def density(self, y: Floats, etas: Sequence[Floats]) -> LogDensity:
        n_count = self.n_count
        count = count_log_density(self.dist, y, etas[:n_count])
        _, positive = zero_and_positive(self.dist, etas[:n_count])
        hurdle = self._zero_part(y, etas[n_count:])

        # A positive count adds log P(y) - log P(Y > 0). The parts share nothing, so no derivative mixes them.
        is_positive = y > 0
        value = (count.value - positive.value) * is_positive + hurdle.value
        d1 = [(count.d1[j] - positive.d1[j]) * is_positive for j in range(n_count)]
        d2: dict[tuple[int, int], Floats] = {}
        for pair, count_d2 in count.d2.items():
            d2[pair] = (count_d2 - positive.d2[pair]) * is_positive
        for (j, k), hurdle_d2 in hurdle.d2.items():
            d2[n_count + j, n_count + k] = hurdle_d2
        return LogDensity(value, [*d1, *hurdle.d1], d2)

    def _zero_part(self, y: Floats, zero_etas: Sequence[Floats]) -> LogDensity:
        """log P(Y > 0) where y is positive, and log P(Y = 0) elsewhere."""
        is_positive = y > 0
        if self.zero_dist != "negbin":
            binary = LATENT[self.binary_link](zero_etas[0]).binary(is_positive)
            return LogDensity(binary.value, [binary.d1], {(0, 0): binary.d2})
        zero, positive = zero_and_positive(self.zero_dist, zero_etas)
        return LogDensity(
            np.where(is_positive, positive.value, zero.value),
            [np.where(is_positive, positive.d1[j], zero.d1[j]) for j in range(len(zero.d1))],
            {pair: np.where(is_positive, positive.d2[pair], zero.d2[pair]) for pair in zero.d2},
        )

    def factor(self, etas: Sequence[Floats]) -> Floats:
        by_zero_part = self._zero_part(np.ones(len(etas[0])), etas[self.n_count :])
        _, by_count_part = zero_and_positive(self.dist, etas[: self.n_count])
        return np.exp(by_zero_part.value - by_count_part.value)

    def zero_prediction(self, etas: Sequence[Floats]) -> Floats:
        return self.factor(etas)
