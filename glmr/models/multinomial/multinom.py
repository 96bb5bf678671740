"""multinom(), and the density of the multinomial logit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.engine.likelihood.orthonormal import Surface
from glmr.engine.likelihood.row_sum import Logs, Predictor, Problem
from glmr.errors import GlmrError, check_flag
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.limits import check_memory
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.values.types import Columns, as_factor
from glmr.formulas.variables.scope import Caller
from glmr.models.common.categorical import observed_categories, occurring
from glmr.models.common.maximised import case_weights, check_some_weight, optimum_of, search_for
from glmr.models.common.model import reported
from glmr.models.common.prepare import run, specified
from glmr.models.common.response import response_name
from glmr.models.multinomial.fit import MultinomFit, log_probabilities, logits

_TABLES_AT_ONCE = 12  # the Hessian, its factors, and the maps to and from orthonormal columns


def multinom(
    formula: str,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    Hess: bool | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
    env: Env | None = None,
) -> MultinomFit:
    """Fit the log odds of each category against the first. R counterpart: nnet's `multinom`.

    Parameters
    ----------
    formula : its response is a factor, text, or whole numbers taken as labels; or `cbind` of the
        counts of each category.
    weights : how many observations each row stands for.
    offset : a column for each category, as in "cbind(0, a, b)"; for two categories, one will do.
    data, subset, na_action, contrasts, env : as in `glm`.
    Hess : accepted as in R; the Hessian is always there.
    maxit, trace : the most Newton steps (200), and whether to print each one's deviance.

    `coef` has a row for each category but the first. `predict` gives the likeliest "class", or "probs".

    >>> multinom("Sat ~ Infl", data("housing"), weights="Freq").coefficients.round(3)
            (Intercept)  InflMedium  InflHigh
    Medium       -0.506       0.420     0.603
    High         -0.477       0.725     1.541
    """
    return run(
        "multinom",
        fit_multinom,
        formula,
        env,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        offset=offset,
        contrasts=contrasts,
        Hess=Hess,
        maxit=maxit,
        trace=trace,
    )


def fit_multinom(call: ModelCall, caller: Caller | None) -> MultinomFit:
    check_flag("Hess", call.arguments.get("Hess", True))
    call, spec, frame = specified(call, caller)
    observations, levels = _response(frame, response_name(spec))
    size = (len(levels) - 1) * len(spec.column_names)
    check_memory(
        _TABLES_AT_ONCE * size**2 + frame.n_rows * len(levels),
        f"A model of {len(levels):,} categories and {size:,} coefficients",
        "Merge categories, or drop terms.",
    )
    predictors = [Predictor(*basis[:3]) for basis in logits(spec, frame, levels).values()]
    y = observations.y
    shares = y if y.ndim == 2 else y[:, None] == np.arange(len(levels))
    problem = Problem(_density, shares, observations.prior_weights, predictors).weighted()
    search = search_for(call, _starts, concave=True)
    return reported(
        MultinomFit(call, spec, observations, problem, search, optimum_of(call, problem, search), levels)
    )


def _response(frame: ModelFrame, name: str) -> tuple[Observations, tuple[str, ...]]:
    response, weights = frame.values[name], case_weights(frame)
    if isinstance(response, Columns) and len(response.names) > 1:
        return _table_of_counts(frame, response, name, weights)
    if isinstance(response, np.ndarray) and (broken := response != np.rint(response)).any():
        raise GlmrError(
            f"multinom needs categories, but the response {name} has fractions, such as {response[broken][0]:g} in "
            f"{rows_text(frame.index, broken)}. If these are labels write factor({name}); to group them, use cut."
        )
    codes, levels = observed_categories(as_factor(response, name), name, weights)
    return Observations(frame, codes.astype(float), weights, weights_are_frequencies=True), levels


def _table_of_counts(
    frame: ModelFrame, response: Columns, name: str, weights: Floats
) -> tuple[Observations, tuple[str, ...]]:
    """Each row's shares, with its total in its weight."""
    counts = np.where(weights[:, None] > 0, response.values, 0.0)
    if (negative := counts.min(axis=1) < 0).any():
        raise GlmrError(
            f"The response {name} has negative counts, such as {counts.min():g}, in {rows_text(frame.index, negative)}. "
            "Its columns are the numbers in each category."
        )
    totals = counts.sum(axis=1)
    labels = [label or str(j) for j, label in enumerate(response.names, start=1)]
    row_weights = check_some_weight(weights * totals)
    kept = occurring(labels, weights @ counts, name)
    shares = counts[:, kept] / np.where(totals > 0, totals, 1.0)[:, None]
    return Observations(frame, shares, row_weights, weights_are_frequencies=True), tuple(
        labels[j] for j in kept
    )


def _density(shares: Floats, etas: Sequence[Floats]) -> Logs:
    logs, observed = log_probabilities(etas), shares.T
    chances = np.exp(logs[1:])
    second = {(j, j): chance * (chance - 1) for j, chance in enumerate(chances)}
    return Logs((observed * logs).sum(axis=0), list(observed[1:] - chances), second, chances)


def _starts(surface: Surface) -> list[Floats]:
    totals = surface.problem.weights @ surface.problem.y
    return [surface.nearest(np.log(totals[1:] / totals[0]).tolist()), np.zeros(len(surface.non_aliased))]
