"""The distribution of the counts of a `zeroinfl` or `hurdle` fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.errors import warn
from glmr.families.tails import count_tail, log_one_minus
from glmr.fit.comparison import COUNTS, DistributionForm
from glmr.fit.distribution import Distribution, ShapeParameters, Simulator, whole_counts
from glmr.fit.interface import own_etas
from glmr.fit.responses import Responses
from glmr.formulas.limits import check_memory
from glmr.models.common.maximised import MaximisedDistribution
from glmr.models.zeros.counts import LARGEST_LOG, count_log_density

if TYPE_CHECKING:
    from glmr.models.zeros.fit import ZeroFit


_LARGEST_MEAN = 1e18  # numpy draws no larger counts


class ZeroDistribution(MaximisedDistribution):
    """Both models give the counts above 0 the count part's probabilities, times one factor."""

    fit: ZeroFit

    def tails(self, cases: Responses, tool_name: str, dispersion: float | None = None) -> Distribution:
        model = self.fit.model
        etas = self.fit.with_thetas(cases.etas)
        mu = np.exp(np.clip(cases.etas[0], -LARGEST_LOG, LARGEST_LOG))
        zeros = np.zeros(len(cases.y))
        ones = np.ones(len(cases.y))

        def count_log_tail(y: Floats, lower: bool) -> Floats:
            """The same tail for the count part alone."""
            return count_tail(self.fit.count_theta, y, mu, zeros, lower)

        log_zero = model.density(zeros, etas).value
        count_log_zero = count_log_tail(zeros, True)
        # The factor is the same for every positive count, so it can be read off at 1.
        count_log_one = count_log_density(model.dist, ones, etas[: model.n_count]).value
        log_factor = model.density(ones, etas).value - count_log_one

        def log_tail(y: Floats, lower: bool) -> Floats:
            of_count = count_log_tail(y, lower)
            if not lower:
                return np.where(y < 0, 0.0, log_factor + of_count)
            # P(Y ≤ y) = P(Y = 0) + factor × P(0 < count ≤ y)
            log_positive = log_factor + of_count + log_one_minus(count_log_zero - of_count)
            return np.where(y < 0, -np.inf, np.logaddexp(log_zero, log_positive))

        return Distribution(whole_counts(cases, tool_name, dispersion), log_tail, True)

    def count_probabilities(self, etas: Sequence[Floats], counts: Floats) -> Floats:
        n_rows = len(etas[0])
        all_etas = self.fit.with_thetas(etas)
        check_memory(
            3.0 * n_rows * len(counts),
            f"A table of {len(counts):,} counts' probabilities",
            "Choose some with at=.",
        )
        logs = [self.fit.model.density(np.full(n_rows, count), all_etas).value for count in counts]
        return np.exp(logs).T

    def simulator(self, tool_name: str) -> Simulator:
        weights = self.fit.observations.prior_weights
        etas = own_etas(self.fit)
        if not np.isin(weights, (0, 1)).all():
            warn(f"{tool_name} draws one count for each row, whatever its weight.")
        p_zero = self.count_probabilities(etas, np.zeros(1))[:, 0]
        p_positive = np.where(weights > 0, 1 - p_zero, np.nan)
        return Simulator(partial(_draw, p_positive, np.exp(etas[0]), self.fit.count_theta), counts=True)

    def shape_parameters(self) -> ShapeParameters | None:
        """Each log θ, but not an infinite one: at Poisson's limit the predictions do not depend on it."""
        optimum = self.fit.optimum
        is_log_theta = optimum.non_aliased >= len(self.fit.estimates.names)
        at_poisson_limit = (optimum.infinite & (optimum.values > 0))[optimum.non_aliased]
        counted = is_log_theta & ~at_poisson_limit
        if not counted.any():
            return None
        shifts = [partial(_shifted, self.fit, index) for index in optimum.non_aliased[counted]]
        return ShapeParameters(optimum.cov_factor[counted | ~is_log_theta], shifts)

    def is_probability(self, type: str) -> bool:
        """A hurdle's "zero" is a ratio of two probabilities, and can exceed 1."""
        return type == "prob" or (type == "zero" and not self.fit.model.truncated)

    def form(self) -> DistributionForm:
        """Return the form of the count part, with the zero part."""
        model = self.fit.model
        zero_link = "negbin" if model.zero_dist == "negbin" else model.binary_link
        return DistributionForm(
            f"{model.dist} hurdle" if model.truncated else f"zero-inflated {model.dist}",
            COUNTS,
            ("log", zero_link),
            is_discrete=True,
            theta={"poisson": np.inf, "geometric": 1.0, "negbin": None}[model.dist],
            zero_part="hurdle" if model.truncated else "inflation",
        )


def _draw(p_positive: Floats, mu: Floats, theta: float, generator: np.random.Generator) -> Floats:
    """A count for each row, which is above 0 with probability `p_positive`; NaN where that is NaN.

    A positive count is drawn without rejection, from a Poisson process of rate 1 that runs until time μ: the time
    of its first event is drawn by inversion, given that there is one, and then the number of events after it.
    For a negative binomial count the rate has a gamma distribution of mean 1 and shape θ.
    """
    uniform = generator.random(len(mu))
    if theta == inf:
        first_time = -np.log1p(uniform * np.expm1(-mu))
        later_mean = mu - first_time
    else:
        log_zero = -theta * np.log1p(mu / theta)
        first_time = theta * np.expm1(-np.log1p(uniform * np.expm1(log_zero)) / theta)
        # Given the first event, the rate's gamma distribution has shape θ + 1.
        later_mean = generator.gamma(theta + 1, np.maximum(mu - first_time, 0) / (theta + first_time))
    counts = 1.0 + generator.poisson(np.clip(np.nan_to_num(later_mean), 0, _LARGEST_MEAN))
    is_positive = generator.random(len(mu)) < p_positive
    return np.where(np.isnan(p_positive), np.nan, np.where(is_positive, counts, 0.0))


def _shifted(fit: ZeroFit, index: int, step: float) -> ZeroFit:
    """The fit with one of its parameters moved by `step`."""
    values = fit.optimum.values.copy()
    values[index] += step
    return replace(fit, optimum=replace(fit.optimum, values=values))
