"""The random effects' part of a prediction, Zb, and the variance of a prediction that includes it."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.errors import GlmrError, describe, listing
from glmr.fit.arguments import Data
from glmr.fit.records import RandomPrediction
from glmr.fit.requests import ChosenEffects, Uncertainty
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import ModelFrame, read_frame
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.formulas.syntax.terms import Formula, Terms, parse_formula, terms_of
from glmr.formulas.values.types import take
from glmr.inference.prediction.newdata import new_evaluator
from glmr.models.mixed.bars import fixed_part, random_terms
from glmr.models.mixed.residuals.conditional_distribution import ConditionalDistribution
from glmr.models.mixed.terms import RandomTerm

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from glmr.models.mixed.fit import MixedFit

_INTERCEPT = frozenset[str]()  # as the key of a term, which is the set of its variables


def random_prediction(
    fit: MixedFit, frame: ModelFrame, newdata: Data | None, groups: ChosenEffects, uncertainty: Uncertainty
) -> RandomPrediction | None:
    """Zb on the rows of `frame`, for the effects that `re_form` includes; None if it includes none."""
    if uncertainty.band == "prediction" or uncertainty.dispersion is not None:
        raise GlmrError(
            "A mixed model has several variances, so predict gives it no prediction interval and takes no "
            'dispersion. Use interval="confidence" for the mean, or simulate for new responses.'
        )
    chosen = chosen_effects(fit, groups.re_form)
    if not any(included.any() for included in chosen):
        return None
    effects = [modes * included[:, None] for modes, included in zip(fit.random.modes, chosen, strict=True)]
    if newdata is None:
        values = fit.random.on_rows(frame, effects)
    else:
        values = np.zeros(frame.n_rows)
        for term, b, included in zip(fit.random.terms, effects, chosen, strict=True):
            if included.any():
                values += _term_on_new_rows(fit, term, b, newdata, frame, groups.allow_new_levels)
    return RandomPrediction(values, partial(_eta_variance, fit, frame, newdata, groups.re_form))


# Which effects are included


def chosen_effects(fit: MixedFit, re_form: object) -> list[Mask]:
    """For each term, which of its k effects `re_form` includes."""
    re_form = text_if_formulaic(re_form)
    terms = fit.random.terms
    if re_form is None:
        return [np.ones(len(term.names), dtype=bool) for term in terms]
    chosen: list[Mask] = [np.zeros(len(term.names), dtype=bool) for term in terms]
    if re_form == "NA" or (isinstance(re_form, float) and np.isnan(re_form)):  # R's other way to say ~0
        return chosen
    formula = parse_formula(re_form, "re_form") if isinstance(re_form, str) and "~" in re_form else None
    if formula is None or formula.response or terms_of(fixed_part(formula)).terms:
        raise GlmrError(
            f're_form must be "~0" for no random effects, or list some, as in "~ {terms[0].bar.text}"; '
            f"got {describe(re_form)}."
        )
    for bar in random_terms(formula):
        wanted = _term_keys(terms_of(Formula(None, bar.left)))
        available = set[frozenset[str]]()
        for term, included in zip(terms, chosen, strict=True):
            if set(term.bar.factors) == set(bar.factors):
                keys = [_INTERCEPT, *term.spec.terms.keys]  # as `assign` numbers them
                included |= np.array([keys[number] in wanted for number in term.spec.assign])
                available |= _term_keys(term.spec.terms)
        if not wanted <= available:
            raise GlmrError(
                f"re_form has {bar.text}, which is not among the model's random terms: "
                f"{listing(term.bar.text for term in terms)}."
            )
    return chosen


def _term_keys(terms: Terms) -> set[frozenset[str]]:
    keys = set(terms.keys)
    if terms.intercept:
        keys.add(_INTERCEPT)
    return keys


# New rows


def new_columns(
    fit: MixedFit, term: RandomTerm, newdata: Data, frame: ModelFrame, by_level: bool, allow_new: bool = True
) -> tuple[Floats, Ints]:
    """A term's columns on the rows of `frame`, with shape (rows, k), and each row's level.

    The level is -1 if the group is missing or new. Unless `by_level`, it is -1 for every row, and `newdata` need
    not have the grouping variables.
    """
    evaluate = new_evaluator(fit, newdata)
    rows = np.arange(frame.n_data_rows) if frame.complete is None else np.flatnonzero(frame.complete)
    codes = _levels_of_new_rows(term, evaluate, rows, allow_new) if by_level else np.full(len(rows), -1)
    term_frame = read_frame(term.spec.terms, evaluate, {}, for_prediction=True)
    return term_frame.padded(term.spec.design(term_frame).dense())[rows], codes


def _levels_of_new_rows(term: RandomTerm, evaluate: Evaluator, rows: Ints, allow_new: bool) -> Ints:
    groups = term.groups
    try:
        values = {node.text: take(evaluate(node), rows) for node in groups.variables}
    except GlmrError as error:
        raise GlmrError(f'{error} To predict without the random effects, pass re_form="~0".') from None
    codes, new_labels = groups.match(values)
    if new_labels and not allow_new:
        noun = "levels" if len(new_labels) > 1 else "level"
        raise GlmrError(
            f"{groups.name} has the new {noun} {listing(map(repr, new_labels))}, which the fit "
            f"never saw. Its levels are {listing(map(repr, groups.labels[:6]), total=groups.n_levels)}. "
            "To give new groups a random effect of 0, pass allow_new_levels=True."
        )
    return codes


def _term_on_new_rows(
    fit: MixedFit, term: RandomTerm, b: Floats, newdata: Data, frame: ModelFrame, allow_new: bool
) -> Floats:
    """One term's Zb. It is NaN where a slope's variable is missing, or the group is and new ones are not allowed."""
    columns, codes = new_columns(fit, term, newdata, frame, by_level=True, allow_new=allow_new)
    in_known_groups = np.einsum("nk,kn->n", columns, b[:, codes])
    return np.where(codes >= 0, in_known_groups, 0.0 if allow_new else np.nan)


# Standard errors


def _eta_variance(fit: MixedFit, frame: ModelFrame, newdata: Data | None, re_form: str | None) -> Floats:
    """The variance of the prediction error of each row's η = x'β + z'b, with shape (rows,).

    The joint covariance of β and b is the inverse of the matrix of Henderson's (1975) mixed model equations, at the
    working weights. It gives z'ΛA⁻¹Λ'z for a known β, plus a part for estimating β. As in lme4, the variance
    components are taken as known.
    """
    problem = fit.problem
    conditional_fit = fit.random.conditional_fit
    Z = _chosen_model_matrix(fit, frame, newdata, re_form)
    X = fit.spec.design(frame).select(fit.estimates.non_aliased).dense() @ problem.basis

    is_fitted_Z = newdata is None and re_form is None and Z.shape == problem.random_design.Z.shape
    if is_fitted_Z:  # this needs no solve for each row
        given_beta = conditional_fit.cholesky.row_variances()
    else:
        weights = conditional_fit.weights
        centred = ConditionalDistribution(problem, fit.optimum.theta, weights, np.zeros_like(weights))
        given_beta = centred.covariances(Z, Z)
    return np.asarray(np.maximum(given_beta + fit.random.variances_from_beta(X, Z), 0) * fit.random.scale**2)


def _chosen_model_matrix(
    fit: MixedFit, frame: ModelFrame, newdata: Data | None, re_form: str | None
) -> csr_array[np.float64]:
    """Z on the rows of `frame`, with zeros for the effects that are left out and for new groups."""
    parts = []
    for term, included in zip(fit.random.terms, chosen_effects(fit, re_form), strict=True):
        if not included.any():  # new data need not have this term's variables
            columns: Floats = np.zeros((frame.n_rows, len(included)))
            codes: Ints = np.full(frame.n_rows, -1)
        elif newdata is None:
            columns = term.spec.design(frame).dense()
            codes = term.groups.codes
        else:
            columns, codes = new_columns(fit, term, newdata, frame, by_level=True)
        parts.append((columns * np.outer(codes >= 0, included), np.maximum(codes, 0)))
    return fit.random.model_matrix(parts)
