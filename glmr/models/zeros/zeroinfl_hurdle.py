"""zeroinfl() and hurdle()."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.engine.likelihood.row_sum import Predictor, Problem, constant_design
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, choose, listing, warn
from glmr.families.standard import binomial, is_whole, poisson
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, PerRow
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
from glmr.models.common.model import reported
from glmr.models.common.offsets import check_offsets
from glmr.models.common.prepare import model_terms, run, start_values
from glmr.models.common.response import response_name
from glmr.models.zeros.counts import DISTRIBUTIONS
from glmr.models.zeros.densities import Hurdle, Inflated, ZeroModel
from glmr.models.zeros.fit import ZeroFit, entry_names, two_parts

_LINKS = ("logit", "probit", "cloglog", "cauchit", "log")


def zeroinfl(
    formula: str,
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
    link : of the chance of a sure zero, "logit" (the default), "probit", "cloglog", "cauchit" or "log".
    offset : for the count part. An offset() term belongs to the part that it stands in.
    start : the coefficients, in the order of `coef`. Without it, several starts are tried.
    data, subset, na_action, weights, contrasts, env : as in `glm`.
    maxit, trace : the most Newton steps (200), and whether to print each one's deviance.

    `predict` gives the mean ("response"), the count part's mean ("count"), the chance of a sure zero
    ("zero"), or the probability of each count ("prob").

    >>> m = zeroinfl("art ~ fem + ment | ment", data("bioChemists"))
    >>> coef(m, model="zero").round(3).to_dict()
    {'(Intercept)': -0.658, 'ment': -0.125}
    """
    return run(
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
    formula: str,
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

    The zero part models the chance of a positive count, so its signs are opposite to those of
    `zeroinfl`. `zero_dist` is "binomial" (the default) with its `link`, or a count distribution that is
    censored at 1: "poisson", "negbin" or "geometric". `formula`, `data`, `subset`, `na_action`, `weights`,
    `offset`, `dist`, `contrasts`, `start`, `maxit`, `trace` and `env` are as in `zeroinfl`.

    As in R, `predict(type="zero")` is the ratio of the two parts' chances of a positive count. The
    chance of a zero is the first column of `predict(type="prob")`.

    >>> m = hurdle("art ~ fem + ment", data("bioChemists"), dist="negbin")
    >>> m.theta
      count
    1.75676
    """
    return run(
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
    return _fit(call, caller, Inflated(*_dist_and_link(call)))


def fit_hurdle(call: ModelCall, caller: Caller | None) -> ZeroFit:
    zero_dist = choose("zero_dist", call.arguments.get("zero_dist", "binomial"), ("binomial", *DISTRIBUTIONS))
    if zero_dist != "binomial" and "link" in call.arguments:
        raise GlmrError(
            f'link applies to zero_dist="binomial". A censored {zero_dist} count has the log link.'
        )
    dist, link = _dist_and_link(call)
    return _fit(call, caller, Hurdle(dist, link if zero_dist == "binomial" else "log", zero_dist))


def _dist_and_link(call: ModelCall) -> tuple[str, str]:
    dist = choose("dist", call.arguments.get("dist", "poisson"), DISTRIBUTIONS)
    return dist, choose("link", call.arguments.get("link", "logit"), _LINKS)


def _fit(call: ModelCall, caller: Caller | None, model: ZeroModel) -> ZeroFit:
    call, specs, frame = _specified(call, caller)
    count, zero, weights = specs[0], specs[-1], case_weights(frame)
    y = _counts(frame, response_name(count), weights, call.name)
    bases, predictors = two_parts(count, zero, frame, model), []
    _check_offsets(call, specs, Observations(frame, y, weights), bases, model)
    size = sum(len(basis.indices) for basis in bases.values())
    for basis, dist, active in zip(
        bases.values(), (model.dist, model.zero_dist), (y > 0 if model.truncated else None, None), strict=True
    ):
        predictors.append(Predictor(*basis[:3], active))
        if dist == "negbin":
            predictors.append(Predictor(constant_design(len(y)), np.array([size])))
            size += 1
    problem = Problem(model.density, y, weights, predictors).weighted()
    search, start = (
        search_for(call, model.starts, model.concave),
        start_values(call, entry_names(count, zero)),
    )
    optimum = optimum_of(
        call, problem, search, None if start is None else np.pad(start, (0, size - len(start)))
    )
    return reported(
        ZeroFit(call, count, Observations(frame, y, weights), problem, search, optimum, model, specs)
    )


def _check_offsets(
    call: ModelCall,
    specs: tuple[Specification, ...],
    observations: Observations,
    bases: Mapping[str, Basis],
    model: ZeroModel,
) -> None:
    """Each part's offset is judged by the GLM that is nearest to that part."""
    frame, y, weights = observations.frame, observations.y, observations.prior_weights
    count, zero = bases["count"], bases["zero"]
    check_offsets(call, specs[0].terms, frame, Rows(count.design, y, weights, count.offset), poisson())
    if len(specs) > 1:
        events = (y > 0 if model.truncated else y == 0).astype(float)
        link = model.link if model.zero_dist == "binomial" else "cloglog"
        rows = Rows(zero.design, events, weights, zero.offset)
        check_offsets(call, specs[1].terms, frame, rows, binomial(link), argument=False)


def _specified(
    call: ModelCall, caller: Caller | None
) -> tuple[ModelCall, tuple[Specification, ...], ModelFrame]:
    """A specification for each part that the formula writes out, on one frame."""
    if len(formulas := split(call.formula)) > 2:
        raise GlmrError(
            f"The formula has {len(formulas)} parts, and {call.name} takes at most two: y ~ count terms | zero terms. "
            "For a logical 'or', write I(a | b)."
        )
    scope = Scope(call.arguments.get("data"), caller, call.captured_variables)
    formulas = formulas if call.formula.response else [call.formula]  # whole, for the message
    parts = [model_terms(replace(call, formula=formula), scope.columns) for formula in formulas]
    if len(parts) == 1 and parts[0].offsets:
        warn(
            f"The formula has one part, so {parts[0].offsets[0].text} enters the zero part too, as in R. "
            "For the counts alone, write out both parts, as in y ~ x + offset(log(t)) | x."
        )
    evaluate, given = Evaluator(scope), call.arguments.get("contrasts")
    frame = call.frame(union_of_parts(parts), evaluate)
    specs = tuple(
        specify(terms, shapes_of(terms, frame), evaluate.transform_state, _own_contrasts(given, terms, other))
        for terms, other in zip(parts, parts[::-1], strict=True)
    )
    return replace(call, captured_variables=scope.captured_variables), specs, frame


def _own_contrasts(given: Contrasts | None, terms: Terms, other: Terms) -> Contrasts | None:
    """Less those for the other part alone. What is wrong is left for `specify` to name."""

    def uses(part: Terms, key: str) -> bool:
        return contrast_key(key, {part.variables[i].text: i for i in part.used}) is not None

    if not isinstance(given, Mapping):
        return given
    return {key: rule for key, rule in given.items() if uses(terms, key) or not uses(other, key)}


def _counts(frame: ModelFrame, name: str, weights: Floats, function: str) -> Floats:
    y = np.where(weights > 0, values := as_numbers(frame.values[name], name), 0.0)
    for bad, fault, advice in (
        (y < 0, "negative", "Look for a code that stands for a missing value."),
        (
            ~is_whole(y),
            "non-integer",
            "For a rate, model the count with an offset; for amounts, see the tweedie family.",
        ),
    ):
        if bad.any():
            raise GlmrError(
                f"{function} needs counts, but the response {name} has {fault} values: "
                f"{listing((f'{x:g}' for x in y[bad][:5]), 5)} in {rows_text(frame.index, bad)}. {advice}"
            )
    y = np.rint(y)
    if not y.any():
        raise GlmrError(
            f"The response {name} is zero in every row used, which leaves nothing for the count part."
        )
    if (least := y[weights > 0].min()) > 0:
        raise GlmrError(
            f"The response {name} has no zeros, so there is no zero part to fit: its minimum is {least:g}. "
            "Use glm with family=poisson, or glm_nb."
        )
    return np.where(weights > 0, y, values)
