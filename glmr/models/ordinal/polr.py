"""polr()."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.engine.likelihood.orthonormal import Surface
from glmr.engine.likelihood.row_sum import Predictor, Problem
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.formulas.values.types import Columns, Factor
from glmr.formulas.variables.scope import Caller
from glmr.models.common.categorical import observed_categories
from glmr.models.common.maximised import case_weights, optimum_of, search_for
from glmr.models.common.model import reported
from glmr.models.common.prepare import run, specified, start_values
from glmr.models.common.response import response_name
from glmr.models.ordinal.density import LINK_OF, density, link_of
from glmr.models.ordinal.fit import PolrFit, beside_slopes, entry_names

_SCATTERED_STARTS = 6  # Cauchy's heavy tails can write off different rows as outliers, each choice a peak


def polr(
    formula: str,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    start: ArrayLike | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    Hess: bool | None = None,
    method: str | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
    env: Env | None = None,
) -> PolrFit:
    """Fit P(Y ≤ k) = F(ζₖ - x'β) to ordered categories. R counterpart: MASS's `polr`.

    Parameters
    ----------
    formula : its response is an ordered factor of three or more levels.
    weights : how many observations each row stands for.
    start : the coefficients and then the thresholds. None is needed.
    method : F is "logistic" (the default, for proportional odds), "probit", "loglog", "cloglog" or "cauchit".
    data, subset, na_action, offset, contrasts, env : as in `glm`.
    Hess : accepted as in R; the Hessian is always there.
    maxit, trace : the most Newton steps (200), and whether to print each one's deviance.

    A positive coefficient favours the higher categories. `.zeta` holds the thresholds. `predict`
    gives the likeliest "class", or "probs".

    >>> m = polr("rating ~ temp + contact", data("wine"))
    >>> coef(m)
      tempwarm contactyes
      2.503102   1.527798
    """
    return run(
        "polr",
        fit_polr,
        formula,
        env,
        data=data,
        weights=weights,
        start=start,
        subset=subset,
        na_action=na_action,
        offset=offset,
        contrasts=contrasts,
        Hess=Hess,
        method=method,
        maxit=maxit,
        trace=trace,
    )


def fit_polr(call: ModelCall, caller: Caller | None) -> PolrFit:
    check_flag("Hess", call.arguments.get("Hess", True))
    given = call.arguments.get("method", "logistic")
    method = "logistic" if given == "logit" else choose("method", given, list(LINK_OF))
    call, spec, frame = specified(call, caller, needs_intercept="The thresholds of polr are its intercepts")
    weights = case_weights(frame)
    codes, levels = _ordered_categories(frame, response_name(spec), weights)
    problem = _problem(spec, frame, np.maximum(codes, 0), weights, method, len(levels))
    search = search_for(
        call, partial(_starts, _null_values(problem, method), method), concave=method != "cauchit"
    )
    start = start_values(call, entry_names(spec, levels))
    if start is not None and (np.diff(thresholds := start[1 - len(levels) :]) <= 0).any():
        raise GlmrError(
            f"The thresholds, which come last in start, must increase; got {listing(thresholds, 12)}."
        )
    observations, optimum = (
        Observations(frame, codes.astype(float), weights, weights_are_frequencies=True),
        optimum_of(call, problem, search, start),
    )
    return reported(PolrFit(call, spec, observations, problem, search, optimum, levels, method))


def _ordered_categories(frame: ModelFrame, name: str, weights: Floats) -> tuple[Ints, tuple[str, ...]]:
    response = frame.values[name]
    how = (
        f"as in ordered({name}, levels = c(...)), or with pd.Categorical(..., categories=[...], ordered=True)"
    )
    if isinstance(response, Columns):
        raise GlmrError(
            f"polr needs an ordered factor, but the response {name} is a table. Give each cell a row of its own, "
            "as pandas' melt does, with its count as weights."
        )
    if not isinstance(response, Factor):
        raise GlmrError(
            f"polr needs an ordered factor, but the response {name} is not a factor. To take its values as ordered "
            f"categories, write ordered({name}). For two categories use glm with family=binomial."
        )
    codes, levels = observed_categories(response, name, weights)
    if len(levels) == 2:
        raise GlmrError(
            f"polr needs 3 or more levels, but the response {name} has two, {levels[0]!r} and {levels[1]!r}. "
            "That model is glm with family=binomial."
        )
    order = " < ".join(levels[:12]) + " < ..." * (len(levels) > 12)
    if response.text:
        raise GlmrError(
            f"polr needs an ordered factor, but the response {name} is text, and alphabetical order ({order}) is "
            f"seldom the order meant. State the order, {how}. Categories without an order need multinom."
        )
    if not response.ordered:
        warn(
            f"The response {name} is a factor that is not ordered, so polr takes its levels as they stand: {order}. "
            f"State the order, {how}."
        )
    return codes, levels


def _problem(
    spec: Specification, frame: ModelFrame, codes: Ints, weights: Floats, method: str, n_levels: int
) -> Problem:
    """Two predictors: η at the threshold below each row's category, and at the one above."""
    design, offset, last = spec.design(frame), frame.offset(spec.terms), n_levels - 1
    # With the thresholds mentioned first, it is a constant predictor that is aliased.
    indices = np.roll(np.arange(design.n_columns - 1 + last), last)
    predictors = [
        Predictor(beside_slopes(design, codes, -np.eye(n_levels, last, -1)), indices, offset, codes > 0),
        Predictor(beside_slopes(design, codes, -np.eye(n_levels, last)), indices, offset, codes < last),
    ]
    return Problem(partial(density, method, last), codes.astype(float), weights, predictors).weighted()


def _null_values(problem: Problem, method: str) -> Floats:
    """No slopes, and thresholds that give each category its share."""
    totals = np.bincount(problem.y.astype(int), problem.weights)
    passing = np.cumsum(totals[::-1])[-2::-1] / totals.sum()
    offset = problem.predictors[0].offset
    centre = 0.0 if offset is None else np.average(offset, weights=problem.weights)
    return np.append(np.zeros(problem.size - len(passing)), centre - link_of(method).linkfun(passing))


def _starts(null: Floats, method: str, surface: Surface) -> list[Floats]:
    start = surface.position(null)
    if method != "cauchit":
        return [start]
    slopes = np.arange(len(start)) >= int(surface.problem.y.max())
    noise = np.random.default_rng(0).normal(size=(_SCATTERED_STARTS, len(start)))
    return [start, *(start + noise * slopes)]
