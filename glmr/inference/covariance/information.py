"""A GLM's observed information, and the outer product of its gradients."""

from __future__ import annotations

import operator
from functools import partial

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.products import cross_product
from glmr.engine.rows import Rows, select
from glmr.errors import GlmrError
from glmr.families import Family
from glmr.fit.glm_state import GlmState

_SINGULAR = 1e-12  # an eigenvalue under this share of the largest counts as 0


def information_cov_factor(state: GlmState, kind: str) -> Floats:
    """A matrix B of shape (r, r) such that B B' inverts the "observed" or "opg" information at dispersion 1."""
    solution = state.solution
    # In this basis the expected information is the identity, so the others are well conditioned.
    basis = solution.r_inverse
    information_of_rows = partial(_information, state.family, kind, solution.coefficients, basis)
    information = select(state.source, solution.non_aliased).reduce(information_of_rows, operator.add)
    gradients_vanish = kind == "opg" and not solution.df_residual
    if np.isfinite(information).all() and not gradients_vanish:
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        if (eigenvalues > _SINGULAR * eigenvalues.max(initial=0)).all():
            cov_factor: Floats = basis @ eigenvectors / np.sqrt(eigenvalues)
            return cov_factor
    if kind == "opg":
        cause = "some coefficient rests only on rows that are fitted exactly"
    else:
        cause = "the fit is not at an inner maximum"
    raise GlmrError(
        f'The {kind} information cannot be inverted, because {cause}. Use information="expected".'
    )


def _information(family: Family, kind: str, coefficients: Floats, basis: Floats, rows: Rows) -> Floats:
    """These rows' part of the information, (X basis)' W (X basis), with the weights W of this kind."""
    with np.errstate(all="ignore"):
        eta = rows.eta(coefficients)
        if kind == "observed":
            weights = rows.prior_weights * family.kernel.observed_weight(rows.y, eta)
        else:
            working = family.kernel.working(rows.y, eta)
            score_multipliers = rows.prior_weights * working.weight * working.residual
            weights = score_multipliers**2
        return cross_product(rows.design, weights, basis)
