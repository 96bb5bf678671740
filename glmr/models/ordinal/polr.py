"""polr(): the front end for ordered categories, with its checks and its starts."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.engine.likelihood.row_sum import Predictor, RowSum, RowSumLikelihood
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FormulaLike, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.formulas.values.types import Columns, Factor
from glmr.formulas.variables.scope import Caller
from glmr.models.common.categorical import observed_categories
from glmr.models.common.maximised import case_weights, optimum_of, search_for
from glmr.models.common.model import with_warnings
from glmr.models.common.prepare import record_and_fit, specify_model, start_values
from glmr.models.common.response import response_name
from glmr.models.ordinal.density import LINK_OF, density, link_of
from glmr.models.ordinal.fit import PolrFit, estimate_names, with_threshold_columns

# Cauchy's heavy tails can treat different rows as outliers, and each choice is a local maximum.
_RANDOM_STARTS = 6
_MAX_LEVELS_SHOWN = 12


def polr(
    formula: FormulaLike,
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
    return record_and_fit(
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
    """Make the fit that a recorded call of `polr` asks for."""
    check_flag("Hess", call.arguments.get("Hess", True))
    given = call.arguments.get("method", "logistic")
    method = "logistic" if given == "logit" else choose("method", given, list(LINK_OF))
    call, spec, frame = specify_model(
        call, caller, needs_intercept="The thresholds of polr are its intercepts"
    )
    weights = case_weights(frame)
    codes, levels = _ordered_categories(frame, response_name(spec), weights)
    objective = _objective(spec, frame, np.maximum(codes, 0), weights, method, len(levels))
    starts = partial(_starts, _null_coefficients(objective, method), method)
    search = search_for(call, starts, concave=method != "cauchit")
    start = start_values(call, estimate_names(spec, levels))
    if start is not None:
        thresholds = start[-(len(levels) - 1) :]
        if (np.diff(thresholds) <= 0).any():
            raise GlmrError(
                f"The thresholds, which come last in start, must increase; got {listing(thresholds, 12)}."
            )
    observations = Observations(frame, codes.astype(float), weights, weights_are_frequencies=True)
    optimum = optimum_of(call, objective, search, start)
    return with_warnings(PolrFit(call, spec, observations, objective, search, optimum, levels, method))


def _ordered_categories(frame: ModelFrame, name: str, weights: Floats) -> tuple[Ints, tuple[str, ...]]:
    """The response's codes and levels, after checking that it has three or more, in a stated order."""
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
    order = " < ".join(levels[:_MAX_LEVELS_SHOWN])
    if len(levels) > _MAX_LEVELS_SHOWN:
        order += " < ..."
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


def _objective(
    spec: Specification, frame: ModelFrame, codes: Ints, weights: Floats, method: str, n_levels: int
) -> RowSum:
    """The log-likelihood, with two predictors: η at the threshold below each row's category, and at the one above."""
    design = spec.design(frame)
    offset = frame.offset(spec.terms)
    n_slopes = design.n_columns - 1
    n_thresholds = n_levels - 1
    last_code = n_levels - 1
    # Category k lies between the thresholds k - 1 and k, and a threshold enters η with the sign minus.
    below = with_threshold_columns(design, codes, -np.eye(n_levels, n_thresholds, k=-1))
    above = with_threshold_columns(design, codes, -np.eye(n_levels, n_thresholds))
    # The thresholds are mentioned first, so that a constant predictor is aliased and no threshold is.
    indices = np.append(n_slopes + np.arange(n_thresholds), np.arange(n_slopes))
    predictors = [
        Predictor(below, indices, offset, active=codes > 0),
        Predictor(above, indices, offset, active=codes < last_code),
    ]
    return RowSum(partial(density, method, last_code), codes.astype(float), weights, predictors).weighted()


def _null_coefficients(objective: RowSum, method: str) -> Floats:
    """Slopes of 0, and then the thresholds that give each category its overall proportion."""
    totals = np.bincount(objective.y.astype(int), objective.weights)
    at_least = np.cumsum(totals[::-1])[::-1]
    exceedance = at_least[1:] / totals.sum()  # P(Y > k)
    offset = objective.predictors[0].offset
    mean_offset = 0.0 if offset is None else np.average(offset, weights=objective.weights)
    thresholds = mean_offset - link_of(method).linkfun(exceedance)
    return np.append(np.zeros(objective.size - len(thresholds)), thresholds)


def _starts(null_coefficients: Floats, method: str, likelihood: RowSumLikelihood) -> list[Floats]:
    """The null model; and for "cauchit", which is not concave, the same with random slopes."""
    start = likelihood.parameterisation.position(null_coefficients)
    if method != "cauchit":
        return [start]
    # A position begins with the thresholds' coordinates. Noise there could put them out of order.
    n_thresholds = int(likelihood.objective.y.max())
    noise = np.random.default_rng(0).normal(size=(_RANDOM_STARTS, len(start)))
    noise[:, :n_thresholds] = 0
    return [start, *(start + noise)]
