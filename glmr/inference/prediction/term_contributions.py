"""Each term's part of the linear predictor, centred as R centres it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.products import squared_row_norms
from glmr.errors import GlmrError, did_you_mean, listing
from glmr.fit import Fit
from glmr.fit.records import Basis
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, terms_of
from glmr.inference.prediction.newdata import main_basis


def term_number(fit: Fit, label: object) -> int:
    """The position of the term that `label` names, whatever its spacing or order."""
    model = fit.spec.terms
    if label in model.labels:
        return model.labels.index(label)
    keys = terms_of(Formula(None, parse(label))).keys if isinstance(label, str) else []
    if len(keys) != 1 or keys[0] not in model.keys:
        raise GlmrError(
            f"{label!r} is not a term of the model.{did_you_mean(str(label), model.labels)} "
            f"The terms are {listing(model.labels, 12) or 'none'}."
        )
    return model.keys.index(keys[0])


def centres(fit: Fit, basis: Basis) -> Floats:
    """What is subtracted from each column of the design: its mean in the fit, or 0 without an intercept."""
    if not fit.spec.terms.intercept:
        return np.zeros(basis.design.n_columns)
    return fit.observations.column_means(lambda frame: main_basis(fit, frame).design)


def term_contributions(fit: Fit, basis: Basis, chosen: Sequence[int] | None = None) -> Floats:
    """The centred part of η that each chosen term gives, with shape (rows, terms). By default all are chosen."""
    if chosen is None:
        chosen = range(len(fit.spec.terms.terms))
    means = centres(fit, basis)
    beta = fit.estimates.values[basis.indices]
    result = np.empty((len(chosen), basis.design.n_rows))
    for j, term in enumerate(chosen):
        columns = fit.spec.columns_of(term)
        result[j] = basis.design.select(columns).times(beta[columns]) - means[columns] @ beta[columns]
    return result.T


def term_variances(fit: Fit, basis: Basis, chosen: Sequence[int]) -> Floats:
    """The variances of those contributions at a dispersion of 1, with shape (rows, terms)."""
    means = centres(fit, basis)
    non_aliased = fit.estimates.non_aliased
    result = np.empty((len(chosen), basis.design.n_rows))
    for j, term in enumerate(chosen):
        columns = np.flatnonzero((fit.spec.assign == term + 1) & np.isin(basis.indices, non_aliased))
        cov_factor = fit.estimates.cov_factor[np.searchsorted(non_aliased, basis.indices[columns])]
        if fit.spec.terms.intercept:
            # (x - mean)'B = 1 × (-mean'B) + x'B, so the intercept's column of ones does the centring.
            cov_factor = np.vstack([-means[columns] @ cov_factor, cov_factor])
            columns = np.append(0, columns)
        result[j] = squared_row_norms(basis.design.select(columns), cov_factor)
    return result.T
