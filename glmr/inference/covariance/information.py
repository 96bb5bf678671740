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


def information_root(state: GlmState, kind: str) -> Floats:
    """B such that B B' inverts the "observed" or "opg" information at dispersion 1."""
    basis = state.solution.r_inverse  # in which the expected information is the identity
    task = partial(_information, state.family, kind, state.solution.coefficients, basis)
    matrix = select(state.source, state.solution.non_aliased).reduce(task, operator.add)
    if np.isfinite(matrix).all():
        sizes, directions = np.linalg.eigh(matrix)
        if (sizes > 1e-12 * sizes.max(initial=0)).all() and (kind != "opg" or state.solution.df_residual):
            root: Floats = basis @ directions / np.sqrt(sizes)
            return root
    cause = (
        "some coefficient rests only on rows that are fitted exactly"
        if kind == "opg"
        else "the fit is not at an inner maximum"
    )
    raise GlmrError(
        f'The {kind} information cannot be inverted, because {cause}. Use information="expected".'
    )


def _information(family: Family, kind: str, coefficients: Floats, basis: Floats, rows: Rows) -> Floats:
    with np.errstate(all="ignore"):
        eta = rows.eta(coefficients)
        if kind == "observed":
            return cross_product(
                rows.design, rows.prior_weights * family.kernel.observed_weight(rows.y, eta), basis
            )
        working = family.kernel.working(rows.y, eta)
        return cross_product(
            rows.design, (rows.prior_weights * working.weight * working.residual) ** 2, basis
        )
