"""vif(): how much collinearity widens each term's confidence region (Fox and Monette 1992)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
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
    fit, by_predictor = check_fit(m, "vif"), choose("type", type, ("terms", "predictor")) == "predictor"
    _check(fit)
    terms = fit.model_terms
    if not by_predictor and any(term.is_margin_of(other) for term in terms for other in terms):
        warn(
            'With interactions, the factors of single terms depend on the coding. See vif(m, type="predictor").'
        )
    groups, words = _predictors(fit) if by_predictor else ({term.label: [term] for term in terms}, {})
    factors = np.array([_inflation(fit, group) for group in groups.values()])
    df = np.array([sum(len(term.indices) for term in group) for group in groups.values()], dtype=float)
    if (df == 1).all():
        return Vector(factors, index=list(groups))
    table = {"GVIF": factors, "Df": df, "GVIF^(1/(2*Df))": factors ** (0.5 / df)}
    return (Frame if by_predictor else Matrix)({**table, **words}, index=list(groups))


def _check(fit: Fit) -> None:
    estimates = fit.estimates
    if len(estimates.aliased):
        raise GlmrError(
            f"The inflation is infinite: other columns determine {listing(estimates.names[j] for j in estimates.aliased)} "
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


def _inflation(fit: Fit, group: Sequence[Term]) -> float:
    others = [term for term in fit.model_terms if term.part == group[0].part]
    others = [term for term in others if all(term is not own for own in group)]
    return float(
        np.exp(_log_volume(fit, group) + _log_volume(fit, others) - _log_volume(fit, [*group, *others]))
    )


def _log_volume(fit: Fit, terms: Sequence[Term]) -> float:
    """The log determinant of their estimates' correlation, from its root, which keeps twice the digits."""
    if not terms:
        return 0.0
    indices = np.concatenate([term.indices for term in terms])
    root: Floats = fit.estimates.cov_factor[indices] / fit.estimates.unscaled_standard_errors[indices, None]
    return 2 * float(np.log(np.abs(np.diagonal(np.linalg.qr(root.T, mode="r")))).sum())


def _predictors(fit: Fit) -> tuple[dict[str, list[Term]], dict[str, list[str]]]:
    """The terms of each variable and its partners; and the table's columns that name those and the rest."""
    groups, partners, others = dict[str, list[Term]](), list[str](), list[str]()
    for part in fit.model_formula.parts:
        terms = [(term, term.node.variable_names()) for term in fit.model_terms if term.part == part]
        names = dict.fromkeys(name for _, used in terms for name in used)
        for name in names:
            linked = {other for _, used in terms if name in used for other in used}
            label = f"{part}_{name}" if len(fit.model_formula.parts) > 1 else name
            groups[label] = [term for term, used in terms if linked.issuperset(used)]
            partners.append(", ".join(other for other in names if other in linked - {name}) or "--  ")
            others.append(", ".join(other for other in names if other not in linked) or "--  ")
    return groups, {"Interacts With": partners, "Other Predictors": others}
