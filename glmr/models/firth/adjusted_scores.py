"""Mean bias reduction (Firth 1993; Kosmidis and Firth 2009), for families of known dispersion.

It is IRLS with the working response moved by  x'(X'WX)⁻¹x · μ''(η) / 2μ'(η).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.fixed_point import FixedPointProblem, Iterate, find_fixed_point
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.glm.passes import summarise_rows
from glmr.engine.glm.starts import NoValidFit
from glmr.engine.linear.least_squares import weighted_least_squares
from glmr.engine.linear.products import squared_row_norms
from glmr.engine.rows import Rows
from glmr.families.family import Family


class _Estimate(NamedTuple):
    coefficients: Floats
    deviance: float
    r_factor: Floats


def _bend(family: Family, eta: Floats) -> Floats:
    """μ''/μ', by differences so that it serves every link."""
    step, mu_eta = family.kernel.difference_step(eta), family.kernel.link.mu_eta
    return np.asarray(np.log(mu_eta(eta + step) / mu_eta(eta - step)) / (2 * step))


def _visit(search: FixedPointProblem, position: Floats) -> Iterate[_Estimate] | None:
    rows, family, coefficients = search.rows, search.family, search.to_coefficients @ position
    eta = rows.eta(coefficients)
    working = family.kernel.working(rows.y, eta)
    weights, deviance = rows.prior_weights * working.weight, float(rows.prior_weights @ working.deviance)
    if not (family.kernel.margin(eta) > 0 and np.isfinite(deviance + weights.sum())):
        return None
    solved = weighted_least_squares(rows.design, weights, working.residual, 0.0)
    root = solved.r_inverse
    shift = squared_row_norms(rows.design, root) * _bend(family, eta) / 2
    step = solved.coefficients + root @ (root.T @ rows.design.transpose_times(weights * shift))
    if not np.isfinite(step).all():
        return None
    return Iterate(position, search.to_position @ step, _Estimate(coefficients, deviance, solved.r_factor))


def _off_the_edges(rows: Rows, family: Family) -> Rows:
    """Half an event for each coefficient, shared among the rows, makes maximum likelihood finite."""
    extra = 0.5 * min(rows.n_columns / len(rows.y), 1)
    if not family.kernel.proportions:
        return replace(rows, y=rows.y + extra)
    weights = rows.prior_weights + 2 * extra
    return replace(rows, y=(rows.prior_weights * rows.y + extra) / weights, weights=weights)


def reduce_bias(
    rows: Rows,
    family: Family,
    control: Control,
    start: Floats | None = None,
    watch: Callable[[Iteration], None] = lambda iteration: None,
) -> Solution:
    """Solve the adjusted score equations. By default they set out from a fit to slightly shrunken responses."""
    if family.link == "identity" or not rows.n_columns:  # there is no bias to remove
        return fit_source(rows, family, control, start, watch)
    first = fit_source(_off_the_edges(rows, family), family, Control(), find_separation=False)
    with np.errstate(all="ignore"):
        search = FixedPointProblem(rows, family, first, watch)
        visit = partial(_visit, search)
        given = None if start is None else visit(search.to_position @ search.starting_coefficients(start))
        here = given or visit(search.to_position @ first.coefficients)
        if here is None:
            raise NoValidFit(
                f"Bias reduction has no valid start with the {family.link} link. Try another link, or fewer terms."
            )
        here, converged = find_fixed_point(
            visit, here, control, lambda at, n: search.record(*at.details[:2], n)
        )
    rejected = first.start_rejected or (start is not None and given is None)
    return replace(
        search.solution(*here.details, converged), row_summary=summarise_rows(rows), start_rejected=rejected
    )
