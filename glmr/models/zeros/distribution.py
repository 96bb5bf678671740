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
        fit = self.fit
        zeros, mu = np.zeros(len(cases.y)), np.exp(np.clip(cases.etas[0], -LARGEST_LOG, LARGEST_LOG))

        def counted(y: Floats, lower: bool) -> Floats:
            return count_tail(fit.count_theta, y, mu, zeros, lower)

        model, etas = fit.model, fit.with_thetas(cases.etas)
        at_zero, own_zero = model.density(zeros, etas).value, counted(zeros, True)
        factor = (
            model.density(zeros + 1, etas).value
            - count_log_density(model.dist, zeros + 1, etas[: model.n_count]).value
        )

        def log_tail(y: Floats, lower: bool) -> Floats:
            own = counted(y, lower)
            if not lower:
                return np.where(y < 0, 0.0, factor + own)
            return np.where(
                y < 0, -np.inf, np.logaddexp(at_zero, factor + own + log_one_minus(own_zero - own))
            )

        return Distribution(whole_counts(cases, tool_name, dispersion), log_tail, True)

    def count_probabilities(self, etas: Sequence[Floats], counts: Floats) -> Floats:
        n_rows, whole = len(etas[0]), self.fit.with_thetas(etas)
        check_memory(
            3.0 * n_rows * len(counts),
            f"A table of {len(counts):,} counts' probabilities",
            "Choose some with at=.",
        )
        return np.exp([self.fit.model.density(np.full(n_rows, count), whole).value for count in counts]).T

    def simulator(self, tool_name: str) -> Simulator:
        weights, etas = self.fit.observations.prior_weights, own_etas(self.fit)
        if not np.isin(weights, (0, 1)).all():
            warn(f"{tool_name} draws one count for each row, whatever its weight.")
        crossing = np.where(weights > 0, 1 - self.count_probabilities(etas, np.zeros(1))[:, 0], np.nan)
        return Simulator(partial(_draw, crossing, np.exp(etas[0]), self.fit.count_theta), counts=True)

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


def _draw(crossing: Floats, mu: Floats, theta: float, generator: np.random.Generator) -> Floats:
    """Zero or not; and if not, a count above 0, as the first event of a Poisson process and those after it."""
    chance = generator.random(len(mu))
    if theta == inf:
        rest = mu + np.log1p(chance * np.expm1(-mu))
    else:  # given its first event, the process has a gamma rate with one more degree of shape
        wait = theta * np.expm1(-np.log1p(chance * np.expm1(-theta * np.log1p(mu / theta))) / theta)
        rest = generator.gamma(theta + 1, np.maximum(mu - wait, 0) / (theta + wait))
    counts = 1.0 + generator.poisson(np.clip(np.nan_to_num(rest), 0, _LARGEST_MEAN))
    return np.where(np.isnan(crossing), np.nan, counts * (generator.random(len(mu)) < crossing))


def _shifted(fit: ZeroFit, index: int, step: float) -> ZeroFit:
    """The fit with one of its parameters moved by `step`."""
    values = fit.optimum.values.copy()
    values[index] += step
    return replace(fit, optimum=replace(fit.optimum, values=values))
