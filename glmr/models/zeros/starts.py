"""Where the search for a zero-inflated or hurdle model begins. Either may have several local maxima."""

from __future__ import annotations

from functools import partial
from math import inf

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.likelihood.row_sum import RowSum, RowSumLikelihood
from glmr.engine.likelihood.search import Search, maximise
from glmr.families.links import LINKS
from glmr.models.zeros.corners import corner_predictors, is_searchable
from glmr.models.zeros.counts import count_log_density
from glmr.models.zeros.densities import ZeroModel

_RANDOM_PAIRS = 4  # of starts with opposite slopes
# From this many rows on, noise makes fewer local maxima and each start costs more, so one pair is tried.
_MANY_ROWS = 20_000
_RANDOM_SD = 2.5  # of a typical row's η in the zero part
# A corner's start may also end at a maximum near the corner, which the bound does not cover, so it gets a margin.
_BOUND_MARGIN = 2.0
_BOUND_MAXIT = 50


def hurdle_starts(model: ZeroModel, likelihood: RowSumLikelihood) -> list[Floats]:
    """Each part near its own data, with three values of θ."""
    y = likelihood.objective.y
    count_eta = np.log(np.maximum(y - 0.5, 0.5))
    zero_eta = _zero_eta(model, float(np.mean(y > 0)))
    return [_start(model, likelihood, count_eta, theta, zero_eta) for theta in (1.0, 10.0, 0.2)]


def inflated_starts(model: ZeroModel, likelihood: RowSumLikelihood) -> list[Floats]:
    """Starts in which most of the zeros are sure ones; or few are; or those in a random region."""
    y = likelihood.objective.y
    zero_share = float(np.mean(y == 0))
    expected = _expected_counts(likelihood)
    eta_of_all = np.log((y + expected) / 2)
    eta_of_positive = eta_of_all
    if y.any():  # a pilot sample may hold only zeros
        eta_of_positive = np.log(np.where(y > 0, y, expected / (1 - zero_share)))

    all_zeros = _zero_eta(model, zero_share)
    few_zeros = _zero_eta(model, zero_share / 10)
    # The usual start also leans towards the rows that are zero, unless that could give a probability above 1.
    usual: Floats | float = all_zeros
    if model.link != "log":
        usual = all_zeros + (np.where(y == 0, 1.0, 0.0) - zero_share)
    return [
        _start(model, likelihood, eta_of_all, 1.0, usual),
        _start(model, likelihood, eta_of_positive, 10.0, all_zeros),
        _start(model, likelihood, eta_of_all, 0.5, few_zeros),
        *_random_starts(model, likelihood, eta_of_all, zero_share),
    ]


def _random_starts(
    model: ZeroModel, likelihood: RowSumLikelihood, count_eta: Floats, zero_share: float
) -> list[Floats]:
    """Starts whose zero part has random slopes; none if it has only one column."""
    n_rows = likelihood.n_rows
    n_columns = likelihood.objective.predictors[-1].design.n_columns
    if n_columns < 2:
        return []
    n_pairs = _RANDOM_PAIRS if n_rows < _MANY_ROWS else 1
    # A start keeps only what the zero part can fit of the noise, which is columns / rows of its variance.
    noise_sd = _RANDOM_SD * (n_rows / n_columns) ** 0.5
    centres = [_zero_eta(model, zero_share / 2), _zero_eta(model, zero_share / 10)]
    generator = np.random.default_rng(0)
    starts = []
    for i in range(n_pairs):
        noise = generator.normal(scale=noise_sd, size=n_rows)
        centre = centres[i % 2]
        starts.append(_start(model, likelihood, count_eta, 2.0, centre + noise))
        starts.append(_start(model, likelihood, count_eta, 2.0, centre - noise))
    return starts


def corner_starts(model: ZeroModel, likelihood: RowSumLikelihood, highest: float) -> list[Floats]:
    """Starts in which the sure zeros are those in a corner; none if no corner can beat the log-likelihood `highest`."""
    objective = likelihood.objective
    zero_design = objective.predictors[-1].design
    # With the log link the probability cannot level off at 1.
    if model.link == "log" or not is_searchable(zero_design):
        return []
    count_eta = np.log((objective.y + _expected_counts(likelihood)) / 2)
    coefficients = likelihood.parameterisation.coefficients(_start(model, likelihood, count_eta, 1.0, 0.0))
    fitted_eta = objective.predictors[0].eta(coefficients)
    gains = objective.weights * np.logaddexp(0, fitted_eta)  # -log P(0) of a geometric count
    corners = corner_predictors(zero_design, objective.y == 0, gains)
    if not corners:
        return []
    in_some_corner = np.any(np.array(corners) > 0, axis=0)
    if _corner_bound(model, objective, in_some_corner) < highest - _BOUND_MARGIN * likelihood.scale:
        return []
    return [_start(model, likelihood, count_eta, 1.0, zero_eta) for zero_eta in corners]


def _corner_bound(model: ZeroModel, objective: RowSum, set_aside: Mask) -> float:
    """An upper bound on the log-likelihood of a fit whose zero part vanishes outside the rows `set_aside`.

    Those rows add at most 0 to it, and the others at most their maximum under the plain count model.
    """
    density = partial(count_log_density, model.dist)
    count_part = RowSum(density, objective.y, objective.weights, objective.predictors[: model.n_count])
    search = Search(_plain_starts, concave=True, maxit=_BOUND_MAXIT)
    optimum = maximise(count_part.take(np.flatnonzero(~set_aside)), search)
    return optimum.log_likelihood if optimum.converged else inf


def _plain_starts(likelihood: RowSumLikelihood) -> list[Floats]:
    """The start of a count model without a zero part: means near the counts, and any θ at 1."""
    objective = likelihood.objective
    log_thetas = [0.0] * (len(objective.predictors) - 1)
    return [likelihood.position_nearest([np.log(objective.y + 0.5), *log_thetas])]


def _expected_counts(likelihood: RowSumLikelihood) -> Floats:
    """The total count, shared among the rows in proportion to their exposures."""
    objective = likelihood.objective
    offset = objective.predictors[0].offset
    exposure = np.ones(likelihood.n_rows) if offset is None else np.exp(offset - offset.max())
    expected: Floats = exposure * objective.y.sum() / exposure.sum()
    return expected


def _start(
    model: ZeroModel, likelihood: RowSumLikelihood, count_eta: Floats, theta: float, zero_eta: Floats | float
) -> Floats:
    """The position nearest to these linear predictors, with this θ in each part that has one."""
    etas: list[Floats | float] = [count_eta]
    if model.dist == "negbin":
        etas.append(np.log(theta))
    etas.append(zero_eta)
    if model.zero_dist == "negbin":
        etas.append(np.log(theta))
    return likelihood.position_nearest(etas)


def _zero_eta(model: ZeroModel, probability: float) -> float:
    """The zero part's η for about this probability. A censored count is taken for a Poisson one."""
    link = model.link if model.zero_dist == "binomial" else "cloglog"
    return float(LINKS[link].linkfun(np.clip([probability], 0.01, 0.99))[0])
