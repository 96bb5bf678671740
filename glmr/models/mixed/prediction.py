"""The random effects' part of a prediction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, describe, listing
from glmr.fit.arguments import Data
from glmr.fit.requests import ChosenEffects, Uncertainty
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.model_frame import ModelFrame, read_frame
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.formulas.syntax.terms import Formula, Terms, parse_formula, terms_of
from glmr.formulas.values.types import take
from glmr.inference.prediction.newdata import new_evaluator
from glmr.models.mixed.bars import fixed_part, random_terms
from glmr.models.mixed.terms import RandomTerm

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit


def random_part_of_eta(
    fit: MixedFit, frame: ModelFrame, newdata: Data | None, groups: ChosenEffects, errors: Uncertainty
) -> Floats | None:
    if errors.band == "prediction" or errors.dispersion is not None:
        raise GlmrError(
            "A mixed model has several variances, so predict gives it no prediction interval and takes no "
            'dispersion. Use interval="confidence" for the mean, or simulate for new responses.'
        )
    chosen = chosen_columns(fit, groups.re_form)
    if not any(own.any() for own in chosen):
        return None
    effects = [values * own[:, None] for values, own in zip(fit.random.effects, chosen, strict=True)]
    if newdata is None:
        return fit.random.on_rows(frame, effects)
    total = np.zeros(frame.n_rows)
    for term, values, own in zip(fit.random.terms, effects, chosen, strict=True):
        if own.any():
            total += _on_new_rows(fit, term, values, newdata, frame, groups.allow_new_levels)
    return total


def chosen_columns(fit: MixedFit, re_form: object) -> list[Floats]:
    """For each term, 1 for the columns that `re_form` includes."""
    re_form = text_if_formulaic(re_form)
    terms = fit.random.terms
    if re_form is None:
        return [np.ones(len(term.names)) for term in terms]
    chosen: list[Floats] = [np.zeros(len(term.names)) for term in terms]
    if re_form == "NA" or (isinstance(re_form, float) and np.isnan(re_form)):  # R's other way to say ~0
        return chosen
    formula = parse_formula(re_form, "re_form") if isinstance(re_form, str) and "~" in re_form else None
    if formula is None or formula.response or terms_of(fixed_part(formula)).terms:
        raise GlmrError(
            f're_form must be "~0" for no random effects, or list some, as in "~ {terms[0].bar.text}"; '
            f"got {describe(re_form)}."
        )
    for bar in random_terms(formula):
        wanted = _keys(terms_of(Formula(None, bar.left)))
        found = set[frozenset[str]]()
        for term, own in zip(terms, chosen, strict=True):
            if set(term.bar.factors) == set(bar.factors):
                keys = [frozenset[str](), *term.spec.terms.keys]
                own[[keys[number] in wanted for number in term.spec.assign]] = 1
                found |= _keys(term.spec.terms)
        if not wanted <= found:
            raise GlmrError(
                f"re_form has {bar.text}, which is not among the model's random terms: "
                f"{listing(term.bar.text for term in terms)}."
            )
    return chosen


def _keys(terms: Terms) -> set[frozenset[str]]:
    return {*terms.keys, *[frozenset[str]()] * terms.intercept}


def new_columns(
    fit: MixedFit, term: RandomTerm, newdata: Data, frame: ModelFrame, by_level: bool, allow_new: bool = True
) -> tuple[Floats, Ints]:
    """A term's columns on the rows of `frame` (rows by k), and each row's level.

    The level is -1 if the group is missing or new; and for every row unless `by_level`, which needs the groups.
    """
    evaluate = new_evaluator(fit, newdata)
    rows = np.arange(frame.n_data_rows) if frame.complete is None else np.flatnonzero(frame.complete)
    codes = _new_levels(term, evaluate, rows, allow_new) if by_level else np.full(len(rows), -1)
    own = read_frame(term.spec.terms, evaluate, {}, for_prediction=True)
    return own.padded(term.spec.design(own).dense())[rows], codes


def _new_levels(term: RandomTerm, evaluate: Evaluator, rows: Ints, allow_new: bool) -> Ints:
    groups = term.groups
    try:
        values = {node.text: take(evaluate(node), rows) for node in groups.variables}
    except GlmrError as error:
        raise GlmrError(f'{error} To predict without the random effects, pass re_form="~0".') from None
    codes, unseen = groups.find(values)
    if unseen and not allow_new:
        raise GlmrError(
            f"{groups.name} has the new level{'s' * (len(unseen) > 1)} {listing(map(repr, unseen))}, which the fit "
            f"never saw. Its levels are {listing(map(repr, groups.labels[:6]), total=groups.n_levels)}. "
            "To give new groups a random effect of 0, pass allow_new_levels=True."
        )
    return codes


def _on_new_rows(
    fit: MixedFit, term: RandomTerm, effects: Floats, newdata: Data, frame: ModelFrame, allow_new: bool
) -> Floats:
    """NaN where a slope's variable is missing, or the group is and new ones are not allowed."""
    columns, codes = new_columns(fit, term, newdata, frame, by_level=True, allow_new=allow_new)
    known = np.einsum("nk,kn->n", columns, effects[:, codes])
    return np.where(codes >= 0, known, 0.0 if allow_new else np.nan)
