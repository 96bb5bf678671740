"""multinom(), and the density of the multinomial logit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.engine.likelihood.row_sum import LogDensity, Predictor, RowSum, RowSumLikelihood
from glmr.errors import GlmrError, check_flag
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FormulaLike, PerRow
from glmr.fit.observations import Observations
from glmr.formulas.limits import check_memory
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.values.types import Columns, as_factor
from glmr.formulas.variables.scope import Caller
from glmr.models.common.categorical import observed_categories, observed_proportions, occurring_levels
from glmr.models.common.maximised import case_weights, check_some_weight, optimum_of, search_for
from glmr.models.common.model import with_warnings
from glmr.models.common.prepare import record_and_fit, specify_model
from glmr.models.common.response import response_name
from glmr.models.multinomial.fit import MultinomFit, log_probabilities, logits

_MATRICES_IN_MEMORY = 12  # the Hessian, its factors, and the maps to and from orthonormal columns


def multinom(
    formula: FormulaLike,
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
    return record_and_fit(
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
    """Make the fit that a recorded call of `multinom` asks for."""
    check_flag("Hess", call.arguments.get("Hess", True))
    call, spec, frame = specify_model(call, caller)
    observations, levels = _response(frame, response_name(spec))
    size = (len(levels) - 1) * len(spec.column_names)
    check_memory(
        _MATRICES_IN_MEMORY * size**2 + frame.n_rows * len(levels),
        f"A model of {len(levels):,} categories and {size:,} coefficients",
        "Merge categories, or drop terms.",
    )
    bases = logits(spec, frame, levels).values()
    predictors = [Predictor(basis.design, basis.indices, basis.offset) for basis in bases]
    proportions = observed_proportions(observations.y, len(levels))
    objective = RowSum(_density, proportions, observations.prior_weights, predictors).weighted()
    search = search_for(call, _starts, concave=True)
    optimum = optimum_of(call, objective, search)
    return with_warnings(MultinomFit(call, spec, observations, objective, search, optimum, levels))


def _response(frame: ModelFrame, name: str) -> tuple[Observations, tuple[str, ...]]:
    """The observations, and the categories that occur in them."""
    response = frame.values[name]
    weights = case_weights(frame)
    if isinstance(response, Columns) and len(response.names) > 1:
        return _table_of_counts(frame, response, name, weights)
    if isinstance(response, np.ndarray):
        fractional = response != np.rint(response)
        if fractional.any():
            raise GlmrError(
                f"multinom needs categories, but the response {name} has fractions, such as "
                f"{response[fractional][0]:g} in {rows_text(frame.index, fractional)}. "
                f"If these are labels write factor({name}); to group them, use cut."
            )
    codes, levels = observed_categories(as_factor(response, name), name, weights)
    return Observations(frame, codes.astype(float), weights, weights_are_frequencies=True), levels


def _table_of_counts(
    frame: ModelFrame, response: Columns, name: str, weights: Floats
) -> tuple[Observations, tuple[str, ...]]:
    """The same for a column of counts for each category. Each row becomes proportions, weighted by its total."""
    counts = np.where(weights[:, None] > 0, response.values, 0.0)
    negative = counts.min(axis=1) < 0
    if negative.any():
        raise GlmrError(
            f"The response {name} has negative counts, such as {counts.min():g}, in {rows_text(frame.index, negative)}. "
            "Its columns are the numbers in each category."
        )
    totals = counts.sum(axis=1)
    row_weights = weights * totals
    check_some_weight(row_weights)
    labels = [label or str(j) for j, label in enumerate(response.names, start=1)]
    columns = occurring_levels(labels, weights @ counts, name)
    proportions = counts[:, columns] / np.where(totals > 0, totals, 1.0)[:, None]
    levels = tuple(labels[j] for j in columns)
    return Observations(frame, proportions, row_weights, weights_are_frequencies=True), levels


def _density(proportions: Floats, etas: Sequence[Floats]) -> LogDensity:
    """Σₖ yₖ log pₖ. Its derivative in ηⱼ is yⱼ - pⱼ; its second derivatives are pⱼ(pⱼ - 1), and pⱼpₖ for j ≠ k."""
    observed = proportions.T  # (categories, rows)
    log_p = log_probabilities(etas)
    probabilities = np.exp(log_p[1:])
    value = (observed * log_p).sum(axis=0)
    d1 = list(observed[1:] - probabilities)
    d2 = {(j, j): p * (p - 1) for j, p in enumerate(probabilities)}
    return LogDensity(value, d1, d2, cross_factors=probabilities)


def _starts(likelihood: RowSumLikelihood) -> list[Floats]:
    """The logits of the overall proportions; and as a fallback, coefficients of 0."""
    totals = likelihood.objective.weights @ likelihood.objective.y
    overall_logits = np.log(totals[1:] / totals[0])
    return [likelihood.position_nearest(overall_logits.tolist()), np.zeros(likelihood.parameterisation.rank)]
