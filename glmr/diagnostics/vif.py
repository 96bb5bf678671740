"""vif(): how much collinearity widens each term's confidence region (Fox and Monette 1992)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain, permutations

import numpy as np

from glmr.display import Frame, Matrix, Vector
from glmr.errors import GlmrError, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.records import Term


def vif(m: Fit, type: str = "terms") -> Vector | Frame:
    """Variance inflation factors; generalised ones if a term has several columns. R counterpart: car's `vif`.

    `GVIF^(1/(2*Df))` is the factor for a standard error, comparable between terms. `type="predictor"` takes
    each variable together with those that it interacts with. A two-part model's parts are taken separately.

    >>> vif(glm("Species ~ log(Area) + log(Elevation)", poisson, data("gala"))).round(2).tolist()
    [5.2, 5.2]
    """
    fit = check_fit(m, "vif")
    by_predictor = choose("type", type, ("terms", "predictor")) == "predictor"
    _check_vif_applies(fit)
    if by_predictor:
        groups, text_columns = _groups_by_predictor(fit)
    else:
        _warn_of_interactions(fit.model_terms)
        groups = {term.label: [term] for term in fit.model_terms}
        text_columns = {}
    labels = list(groups)
    factors = np.array([_generalised_vif(fit, group) for group in groups.values()])
    df = np.array([_n_coefficients(group) for group in groups.values()], dtype=float)
    if (df == 1).all():
        return Vector(factors, index=labels)
    table = {"GVIF": factors, "Df": df, "GVIF^(1/(2*Df))": factors ** (0.5 / df)}
    if by_predictor:
        return Frame({**table, **text_columns}, index=labels)
    return Matrix(table, index=labels)


def _n_coefficients(terms: Sequence[Term]) -> int:
    return sum(len(term.indices) for term in terms)


def _warn_of_interactions(terms: Sequence[Term]) -> None:
    if any(term.is_margin_of(other) for term, other in permutations(terms, 2)):
        warn(
            'With interactions, the factors of single terms depend on the coding. See vif(m, type="predictor").'
        )


def _check_vif_applies(fit: Fit) -> None:
    """Refuse a fit whose inflation factors are not defined, and warn where they mean little."""
    estimates = fit.estimates
    if len(estimates.aliased):
        aliased_names = [estimates.names[j] for j in estimates.aliased]
        raise GlmrError(
            f"The inflation is infinite: other columns determine {listing(aliased_names)} "
            "exactly. Drop what is aliased, and ask again."
        )
    if max(len(spec.terms.labels) for spec in fit.model_formula.parts.values()) < 2:
        raise GlmrError("vif compares each term with the others, so the model needs at least two terms.")
    if not np.isfinite(estimates.cov_factor).all():
        raise GlmrError(
            "vif needs the covariance of the estimates, which this fit does not have. See its summary."
        )
    if not all(spec.terms.intercept for spec in fit.model_formula.parts.values()):
        warn("Without an intercept the factors also count each column's distance from 0, so they say little.")


def _generalised_vif(fit: Fit, group: Sequence[Term]) -> float:
    """det(R₁₁) det(R₂₂) / det(R), where R is the correlation of the estimates in the group's part of the formula.

    R₁₁ is the group's block, and R₂₂ that of the other terms. The intercept is in neither.
    """
    in_group = {id(term) for term in group}
    others = [term for term in fit.model_terms if term.part == group[0].part and id(term) not in in_group]
    log_gvif = (
        _log_det_correlation(fit, group)
        + _log_det_correlation(fit, others)
        - _log_det_correlation(fit, [*group, *others])
    )
    return float(np.exp(log_gvif))


def _log_det_correlation(fit: Fit, terms: Sequence[Term]) -> float:
    """The log determinant of the correlation of these terms' estimates.

    It comes from a QR decomposition of the correlation's factor, which keeps twice the digits.
    """
    if not terms:
        return 0.0
    estimates = fit.estimates
    indices = np.concatenate([term.indices for term in terms])
    correlation_factor = estimates.cov_factor[indices] / estimates.unscaled_standard_errors[indices, None]
    triangle = np.linalg.qr(correlation_factor.T, mode="r")
    return 2 * float(np.log(np.abs(np.diagonal(triangle))).sum())


def _groups_by_predictor(fit: Fit) -> tuple[dict[str, list[Term]], dict[str, list[str]]]:
    """For each variable, the terms made of it and of those that it interacts with.

    The second result is the table's two columns of text, which name those variables and the rest.
    """
    groups = {}
    interacts_with = []
    other_predictors = []
    parts = fit.model_formula.parts
    for part in parts:
        terms = [term for term in fit.model_terms if term.part == part]
        variables_by_term = [term.node.variable_names() for term in terms]
        names = list(dict.fromkeys(chain.from_iterable(variables_by_term)))
        for name in names:
            linked: set[str] = set()
            for variables in variables_by_term:
                if name in variables:
                    linked.update(variables)
            label = f"{part}_{name}" if len(parts) > 1 else name
            groups[label] = [
                term
                for term, variables in zip(terms, variables_by_term, strict=True)
                if linked.issuperset(variables)
            ]
            interacts_with.append(_names_text(other for other in names if other in linked and other != name))
            other_predictors.append(_names_text(other for other in names if other not in linked))
    return groups, {"Interacts With": interacts_with, "Other Predictors": other_predictors}


def _names_text(names: Iterable[str]) -> str:
    """The names joined by commas, or car's mark for none."""
    return ", ".join(names) or "--  "
