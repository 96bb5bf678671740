"""The distribution function of a `zeroinfl` or `hurdle` fit, for quantile residuals and rootograms."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.qresid import Distribution, distribution, whole_counts
from glmr.diagnostics.responses import Responses
from glmr.families.tails import count_tail, log_rest
from glmr.models.zeros.counts import LARGEST_LOG, count_logs
from glmr.models.zeros.fit import ZeroFit


@distribution.register
def _distribution(
    fit: ZeroFit, cases: Responses, tool_name: str, dispersion: float | None = None
) -> Distribution:
    """Both models give the counts above 0 the count part's probabilities, times one factor."""
    zeros, mu = np.zeros(len(cases.y)), np.exp(np.clip(cases.etas[0], -LARGEST_LOG, LARGEST_LOG))

    def counted(y: Floats, lower: bool) -> Floats:
        return count_tail(fit.count_theta, y, mu, zeros, lower)

    model, etas = fit.model, fit.with_thetas(cases.etas)
    at_zero, own_zero = model.density(zeros, etas).value, counted(zeros, True)
    factor = (
        model.density(zeros + 1, etas).value - count_logs(model.dist, zeros + 1, etas[: model.n_count]).value
    )

    def log_tail(y: Floats, lower: bool) -> Floats:
        own = counted(y, lower)
        if not lower:
            return np.where(y < 0, 0.0, factor + own)
        return np.where(y < 0, -np.inf, np.logaddexp(at_zero, factor + own + log_rest(own_zero - own)))

    return Distribution(whole_counts(cases, tool_name, dispersion), log_tail, True)
