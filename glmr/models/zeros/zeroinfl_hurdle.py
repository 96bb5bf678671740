"""zeroinfl() and hurdle(): the front ends for counts with excess zeros, and their checks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Mask
from glmr.engine.likelihood.row_sum import Predictor, RowSum, constant_design
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, choose, listing, warn
from glmr.families.standard import binomial, is_whole, poisson
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FormulaLike, PerRow
from glmr.fit.observations import Observations
from glmr.fit.records import Basis
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.factor_coding import contrast_key
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.model_matrix import Specification, shapes_of, specify
from glmr.formulas.syntax.parts import split, union_of_parts
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.values.types import as_numbers
from glmr.formulas.variables.scope import Caller, Scope
from glmr.models.common.maximised import case_weights, optimum_of, search_for
from glmr.models.common.model import with_warnings
from glmr.models.common.offsets import check_offsets
from glmr.models.common.prepare import model_terms, record_and_fit, start_values
from glmr.models.common.response import response_name
from glmr.models.zeros.counts import DISTRIBUTIONS
from glmr.models.zeros.densities import Hurdle, Inflated, ZeroModel
from glmr.models.zeros.fit import ZeroFit
from glmr.models.zeros.formula import estimate_names, two_predictors
from glmr.models.zeros.starts import corner_starts, hurdle_starts, inflated_starts

_LINKS = ("logit", "probit", "cloglog", "cauchit", "log")


def zeroinfl(
    formula: FormulaLike,
    data: Data | None = None,
    *,
    subset: PerRow | None = None,
    na_action: str | None = None,
    weights: PerRow | None = None,
    offset: PerRow | None = None,
    dist: str | None = None,
    link: str | None = None,
    contrasts: Contrasts | None = None,
    start: ArrayLike | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
    env: Env | None = None,
) -> ZeroFit:
    """Fit counts that are mixed with sure zeros. R counterpart: pscl's `zeroinfl`.

    Parameters
    ----------
    formula : "y ~ x | z" has x in the count part and z in the zero part; "y ~ x" has x in both.
    dist : of the counts, "poisson" (the default), "negbin" or "geometric", each with the log link.
    link : for the probability of a sure zero, "logit" (the default), "probit", "cloglog", "cauchit"
        or "log".
    offset : for the count part. An offset() term belongs to the part that it stands in.
    start : the coefficients, in the order of `coef`. Without it, several starts are tried.
    data, subset, na_action, weights, contrasts, env : as in `glm`.
    maxit, trace : the most Newton steps (200), and whether to print each one's deviance.

    `predict` gives the mean ("response"), the count part's mean ("count"), the probability of a sure zero
    ("zero"), or the probability of each count ("prob").

    >>> m = zeroinfl("art ~ fem + ment | ment", data("bioChemists"))
    >>> coef(m, model="zero").round(3).to_dict()
    {'(Intercept)': -0.658, 'ment': -0.125}
    """
    return record_and_fit(
        "zeroinfl",
        fit_zeroinfl,
        formula,
        env,
        data=data,
        subset=subset,
        na_action=na_action,
        weights=weights,
        offset=offset,
        dist=dist,
        link=link,
        contrasts=contrasts,
        start=start,
        maxit=maxit,
        trace=trace,
    )


def hurdle(
    formula: FormulaLike,
    data: Data | None = None,
    *,
    subset: PerRow | None = None,
    na_action: str | None = None,
    weights: PerRow | None = None,
    offset: PerRow | None = None,
    dist: str | None = None,
    zero_dist: str | None = None,
    link: str | None = None,
    contrasts: Contrasts | None = None,
    start: ArrayLike | None = None,
    maxit: int | None = None,
    trace: bool | None = None,
    env: Env | None = None,
) -> ZeroFit:
    """Fit whether a count is above zero, and then how large it is. R counterpart: pscl's `hurdle`.

    The zero part models the probability of a positive count, so its signs are opposite to those of
    `zeroinfl`. `zero_dist` is "binomial" (the default) with its `link`, or a count distribution that is
    censored at 1: "poisson", "negbin" or "geometric". `formula`, `data`, `subset`, `na_action`, `weights`,
    `offset`, `dist`, `contrasts`, `start`, `maxit`, `trace` and `env` are as in `zeroinfl`.

    As in R, `predict(type="zero")` is the ratio of the two parts' probabilities of a positive count. The
    probability of a zero is the first column of `predict(type="prob")`.

    >>> m = hurdle("art ~ fem + ment", data("bioChemists"), dist="negbin")
    >>> m.theta
      count
    1.75676
    """
    return record_and_fit(
        "hurdle",
        fit_hurdle,
        formula,
        env,
        data=data,
        subset=subset,
        na_action=na_action,
        weights=weights,
        offset=offset,
        dist=dist,
        zero_dist=zero_dist,
        link=link,
        contrasts=contrasts,
        start=start,
        maxit=maxit,
        trace=trace,
    )


def fit_zeroinfl(call: ModelCall, caller: Caller | None) -> ZeroFit:
    """Make the fit that a recorded call of `zeroinfl` asks for."""
    dist, link = _dist_and_link(call)
    return _fit(call, caller, Inflated(dist, link))


def fit_hurdle(call: ModelCall, caller: Caller | None) -> ZeroFit:
    """Make the fit that a recorded call of `hurdle` asks for."""
    zero_dist = choose("zero_dist", call.arguments.get("zero_dist", "binomial"), ("binomial", *DISTRIBUTIONS))
    if zero_dist != "binomial" and "link" in call.arguments:
        raise GlmrError(
            f'link applies to zero_dist="binomial". A censored {zero_dist} count has the log link.'
        )
    dist, link = _dist_and_link(call)
    if zero_dist != "binomial":
        link = "log"
    return _fit(call, caller, Hurdle(dist, link, zero_dist))


def _dist_and_link(call: ModelCall) -> tuple[str, str]:
    dist = choose("dist", call.arguments.get("dist", "poisson"), DISTRIBUTIONS)
    link = choose("link", call.arguments.get("link", "logit"), _LINKS)
    return dist, link


def _fit(call: ModelCall, caller: Caller | None, model: ZeroModel) -> ZeroFit:
    """The steps that both models share, from the call to the fit."""
    call, specs, frame = _specified(call, caller)
    count = specs[0]
    zero = specs[-1]
    weights = case_weights(frame)
    y = _counts(frame, response_name(count), weights, call.name)
    observations = Observations(frame, y, weights)
    bases = two_predictors(count, zero, frame, model.link)
    _check_offsets(call, specs, observations, bases, model)

    objective = RowSum(model.density, y, weights, _predictors(bases, y, model)).weighted()
    if model.truncated:
        search = search_for(call, partial(hurdle_starts, model), model.concave)
    else:
        search = search_for(call, partial(inflated_starts, model), model.concave)
        search = replace(search, further_starts=partial(corner_starts, model))
    start = start_values(call, estimate_names(count, zero))
    if start is not None:
        start = np.pad(start, (0, objective.size - len(start)))  # any log θ starts at 0
    optimum = optimum_of(call, objective, search, start)
    return with_warnings(ZeroFit(call, count, observations, objective, search, optimum, model, specs))


def _predictors(bases: Mapping[str, Basis], y: Floats, model: ZeroModel) -> list[Predictor]:
    """Each part's η, followed by its log θ if it has one. Among the coefficients, each log θ comes last."""
    count = bases["count"]
    zero = bases["zero"]
    next_index = len(count.indices) + len(zero.indices)
    active = y > 0 if model.truncated else None  # a hurdle's zeros say nothing of its count part
    predictors = [Predictor(count.design, count.indices, count.offset, active)]
    if model.dist == "negbin":
        predictors.append(Predictor(constant_design(len(y)), np.array([next_index])))
        next_index += 1
    predictors.append(Predictor(zero.design, zero.indices, zero.offset))
    if model.zero_dist == "negbin":
        predictors.append(Predictor(constant_design(len(y)), np.array([next_index])))
    return predictors


def _check_offsets(
    call: ModelCall,
    specs: tuple[Specification, ...],
    observations: Observations,
    bases: Mapping[str, Basis],
    model: ZeroModel,
) -> None:
    """Check each part's offset as for the GLM that is nearest to that part."""
    frame = observations.frame
    y = observations.y
    weights = observations.prior_weights
    count = bases["count"]
    zero = bases["zero"]
    check_offsets(call, specs[0].terms, frame, Rows(count.design, y, weights, count.offset), poisson())
    if len(specs) > 1:
        events = y > 0 if model.truncated else y == 0
        link = model.link if model.zero_dist == "binomial" else "cloglog"
        rows = Rows(zero.design, events.astype(float), weights, zero.offset)
        check_offsets(call, specs[1].terms, frame, rows, binomial(link), argument=False)


def _specified(
    call: ModelCall, caller: Caller | None
) -> tuple[ModelCall, tuple[Specification, ...], ModelFrame]:
    """The call with its captured variables, a specification for each part written out, and their one frame."""
    formulas = split(call.formula)
    if len(formulas) > 2:
        raise GlmrError(
            f"The formula has {len(formulas)} parts, and {call.name} takes at most two: y ~ count terms | zero terms. "
            "For a logical 'or', write I(a | b)."
        )
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    if not call.formula.response:
        formulas = [call.formula]  # so that the error quotes the whole formula
    parts = [model_terms(replace(call, formula=formula), scope.columns) for formula in formulas]
    if len(parts) == 1 and parts[0].offsets:
        warn(
            f"The formula has one part, so {parts[0].offsets[0].text} enters the zero part too, as in R. "
            "For the counts alone, write out both parts, as in y ~ x + offset(log(t)) | x."
        )
    evaluate = Evaluator(scope)
    frame = call.frame(union_of_parts(parts), evaluate)
    specs = []
    for terms, other in zip(parts, reversed(parts), strict=True):
        shapes = shapes_of(terms, frame)
        contrasts = _own_contrasts(call.arguments.get("contrasts"), terms, other)
        specs.append(specify(terms, shapes, evaluate.transform_state, contrasts))
    return replace(call, captured_variables=scope.captured_variables), tuple(specs), frame


def _own_contrasts(given: Contrasts | None, terms: Terms, other: Terms) -> Contrasts | None:
    """The contrasts given, less those for the other part alone. Any mistake is left for `specify` to name."""

    def uses(part: Terms, key: str) -> bool:
        return contrast_key(key, {part.variables[i].text: i for i in part.used}) is not None

    if not isinstance(given, Mapping):
        return given
    return {key: rule for key, rule in given.items() if uses(terms, key) or not uses(other, key)}


def _counts(frame: ModelFrame, name: str, weights: Floats, function: str) -> Floats:
    """The response as whole numbers, some zero and some positive. Rows of weight zero are not checked."""
    values = as_numbers(frame.values[name], name)
    y = np.where(weights > 0, values, 0.0)

    def refuse(bad: Mask, fault: str, advice: str) -> None:
        if bad.any():
            examples = listing((f"{value:g}" for value in y[bad][:5]), 5)
            raise GlmrError(
                f"{function} needs counts, but the response {name} has {fault} values: "
                f"{examples} in {rows_text(frame.index, bad)}. {advice}"
            )

    refuse(y < 0, "negative", "Look for a code that stands for a missing value.")
    refuse(
        ~is_whole(y),
        "non-integer",
        "For a rate, model the count with an offset; for amounts, see the tweedie family.",
    )
    y = np.rint(y)
    if not y.any():
        raise GlmrError(
            f"The response {name} is zero in every row used, which leaves nothing for the count part."
        )
    minimum = y[weights > 0].min()
    if minimum > 0:
        raise GlmrError(
            f"The response {name} has no zeros, so there is no zero part to fit: its minimum is {minimum:g}. "
            "Use glm with family=poisson, or glm_nb."
        )
    return np.where(weights > 0, y, values)
