"""The variance of a predicted η = x'β + z'b, from the joint covariance of the fixed and the random effects.

That covariance is the inverse of the matrix of Henderson's (1975) mixed model equations, at the working weights.
As in lme4, the variance components are taken as known.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.fit.arguments import Data
from glmr.formulas.model_frame import ModelFrame
from glmr.models.mixed.prediction import chosen_columns, new_columns
from glmr.models.mixed.residuals.conditional_distribution import Posterior

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from glmr.models.mixed.fit import MixedFit


def eta_variance(fit: MixedFit, frame: ModelFrame, newdata: Data | None, re_form: str | None) -> Floats:
    """The variance of the prediction error of each row's η, with shape (rows,).

    With A = Λ'Z'WZΛ + I, and G = ΛA⁻¹Λ'Z'WX for the change in the predicted b that a change in β brings, it is
    z'ΛA⁻¹Λ'z + (x - G'z)' Var(β) (x - G'z). An effect that is left out, or that of a new group, has z = 0.
    """
    problem = fit.problem
    structure = problem.structure
    theta = fit.optimum.theta
    conditional = problem.criterion().conditional(fit.optimum.found.position)
    Z = _chosen_design(fit, frame, newdata, re_form)

    has_fitted_design = newdata is None and re_form is None and Z.shape == structure.z.shape
    if has_fitted_design:  # this needs no solve for each row
        given_beta = conditional.factored.row_variances()
    else:
        no_pulls = np.zeros_like(conditional.weights)
        given_beta = Posterior(problem, theta, conditional.weights, no_pulls).covariances(Z, Z)

    ZtWX = structure.z_transposed @ (problem.x * conditional.weights[:, None])
    solved = conditional.factored.solve(structure.layout.scaled(theta, ZtWX, transposed=True))
    G = structure.layout.scaled(theta, solved)
    design = fit.spec.design(frame).select(fit.estimates.non_aliased)
    adjusted_X = design.dense() @ problem.basis - Z @ G
    from_beta = (adjusted_X @ np.linalg.pinv(conditional.information) * adjusted_X).sum(axis=1)
    return np.asarray(np.maximum(given_beta + from_beta, 0) * fit.random.scale**2)


def _chosen_design(
    fit: MixedFit, frame: ModelFrame, newdata: Data | None, re_form: str | None
) -> csr_array[np.float64]:
    """Z on the rows of `frame`, with zeros for the effects that are left out and for new groups."""
    parts = []
    for term, chosen in zip(fit.random.terms, chosen_columns(fit, re_form), strict=True):
        if not chosen.any():  # new data need not have this term's variables
            columns: Floats = np.zeros((frame.n_rows, len(chosen)))
            codes: Ints = np.full(frame.n_rows, -1)
        elif newdata is None:
            columns = term.spec.design(frame).dense()
            codes = term.groups.codes
        else:
            columns, codes = new_columns(fit, term, newdata, frame, by_level=True)
        included = np.outer(codes >= 0, chosen)
        parts.append((columns * included, np.maximum(codes, 0)))
    return random_design(fit, parts)


def random_design(fit: MixedFit, parts: list[tuple[Floats, Ints]]) -> csr_array[np.float64]:
    """Z for the search's effects, from each term's own columns (rows by k) and each row's level."""
    from scipy.sparse import csr_array

    layout = fit.problem.structure.layout
    values, places = [], []
    for term, (columns, codes) in zip(fit.random.terms, parts, strict=True):
        first_places = np.arange(term.lines.start, term.lines.stop) * term.groups.n_levels
        values.append(np.nan_to_num(columns) @ term.transform)
        places.append(layout.spans[term.factor].start + first_places + codes[:, None])
    n_rows, per_row = np.hstack(places).shape
    indices = (np.hstack(values).ravel(), np.hstack(places).ravel(), np.arange(n_rows + 1) * per_row)
    return csr_array(indices, (n_rows, layout.size))
