"""From rows and random terms to the optimum, on scales that do not depend on the data's units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.display import progress_bar
from glmr.engine.glm import fitting
from glmr.engine.linear.least_squares import LeastSquaresFit, invert_triangular, weighted_least_squares
from glmr.engine.rows import Rows
from glmr.errors import GlmrError
from glmr.families import Family
from glmr.formulas.limits import check_memory
from glmr.models.mixed.numerics.laplace import LaplaceCriterion
from glmr.models.mixed.numerics.local_search import Found, along, descend, on_the_boundary, rescaled
from glmr.models.mixed.numerics.multistart import GlobalSearch, Term
from glmr.models.mixed.numerics.pls import Conditional, Counted, Criterion, LinearCriterion
from glmr.models.mixed.numerics.random_design import Structure

_ALIASED = 1e-7  # as in a linear model
_PERFECT = 1e-13  # residuals under this share of the response are rounding
_FLAT = 1e-4  # a smaller share of the largest curvature is within the error of its differences
_FIRST_SCALE, _LEAST_SCALE = 0.7, 1e-3  # of θ; a link that bounds η may allow only a small start
# Of a fitted scale, for a start far above it. Groups can differ by any multiple of σ, but not on a link's scale.
_LINEAR_ENLARGEMENT = 20.0
_LINK_ENLARGEMENT = 4.0


def typical_effect(family: Family, rows: Rows) -> float:
    """A sizeable change in η: 1 for the log link, and the mean itself for the identity link."""
    if family.kernel.linear:
        return 1.0
    weights = rows.prior_weights
    mean = (weights @ rows.y + 0.5) / (weights.sum() + 1)
    room = mean * (1 - mean) if family.kernel.proportions else mean
    return float(abs(room / family.mu_eta(family.linkfun(mean))))


class Optimum(NamedTuple):
    """In the model's own units."""

    found: Found
    deviance: float  # minus twice the log-likelihood, or the REML criterion
    coefficients: Floats  # of the columns that are not aliased
    cov_factor: Floats  # their covariance is root root'
    sigma: float
    theta: Floats
    effects: Floats  # b, for the terms' orthonormal columns
    infinite: Floats | None  # under separation, ±inf or 0 for each coefficient


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows  # those of positive weight
    family: Family
    structure: Structure
    places: Sequence[Ints]  # each term's square in θ
    unit: float
    reml: bool = False
    n_nodes: int = 1

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without what was cached

    @property
    def linear(self) -> bool:
        return self.family.kernel.linear

    @property
    def n_theta(self) -> int:
        return self.structure.layout.corners[-1]

    @cached_property
    def free(self) -> Ints:
        """The entries of θ that are parameters."""
        return np.concatenate([place[np.tril_indices(len(place))] for place in self.places])

    @cached_property
    def weights(self) -> Floats:
        """The prior weights, made to average 1."""
        return np.asarray(self.rows.prior_weights / self.rows.prior_weights.mean())

    @cached_property
    def least_squares(self) -> LeastSquaresFit:
        response = self.rows.y if self.rows.offset is None else self.rows.y - self.rows.offset
        return weighted_least_squares(self.rows.design, self.weights, response, _ALIASED)

    @cached_property
    def basis(self) -> Floats:
        """From the coefficients of `x` to the model's."""
        return self.least_squares.r_inverse * sqrt(len(self.weights)) * self.unit

    @cached_property
    def kept_rows(self) -> Rows:
        return replace(self.rows, design=self.rows.design.select(self.least_squares.non_aliased))

    @cached_property
    def x(self) -> Floats:
        """The fixed columns, made orthogonal, each with a mean square of `unit`²."""
        design = self.kept_rows.design
        check_memory(
            4.0 * (design.n_rows + self.structure.layout.size) * design.n_columns,
            f"A mixed model with {design.n_rows:,} rows and {design.n_columns:,} fixed effects",
            "Give a factor with many levels a random effect instead.",
        )
        return design.dense() @ self.basis

    @cached_property
    def _standardized(self) -> tuple[Floats, float]:
        """A linear model's response: the residuals of least squares over their size, and that size."""
        residuals = self.rows.y - self.kept_rows.eta(self.least_squares.coefficients)
        largest = float(np.abs(residuals).max())
        if not largest > _PERFECT * np.abs(self.rows.y).max():
            raise GlmrError(
                "The fixed effects fit every response exactly, which leaves no variance to estimate. "
                "Check that the response varies, and that no term is made from it."
            )
        size = largest * sqrt(self.weights @ (residuals / largest) ** 2 / len(residuals))
        return residuals / size, size

    @property
    def sigma_unit(self) -> float:
        """From the criterion's σ to the model's."""
        return self.effect_unit * sqrt(self.rows.prior_weights.mean()) if self.linear else 1.0

    @property
    def effect_unit(self) -> float:
        return self._standardized[1] if self.linear else 1.0

    @cached_property
    def _without_groups(self) -> fitting.Solution:
        return fitting.fit_source(self.kept_rows, self.family)

    @cached_property
    def constant(self) -> float:
        """What the criterion lacks of minus twice the log-likelihood."""
        if not self.linear:
            solution = self._without_groups
            return -2 * fitting.log_likelihood(self.kept_rows, self.family, solution) - solution.deviance
        df = len(self.weights) - self.reml * len(self.basis)
        units = 2 * df * log(self.effect_unit) - np.log(self.weights).sum()
        return float(units - 2 * self.reml * np.log(np.abs(self.basis.diagonal())).sum())

    @property
    def restriction(self) -> Floats:
        """What REML's value takes from the fixed effects: their rank, their volume, and what they leave of y."""
        return np.array([len(self.basis), np.log(np.abs(self.basis.diagonal())).sum(), log(self.effect_unit)])

    def criterion(self) -> Criterion:
        if self.linear:
            return LinearCriterion(self.structure, self.x, self._standardized[0], self.weights, self.reml)
        return LaplaceCriterion(self.structure, self.x, self.rows, self.family.kernel, self.n_nodes)

    def _projected(self, eta: Floats) -> Floats:
        """The coefficients of `x` that come nearest to a linear predictor."""
        own = eta if self.rows.offset is None else eta - self.rows.offset
        return np.asarray((self.weights * own) @ self.x / len(eta) / self.unit**2)

    def with_columns(self, free: Mask, fixed: Floats | None) -> Problem:
        """The other fixed effects are held at 0, or at their places in `fixed`."""
        offset = self.rows.offset if fixed is None else self.rows.eta(fixed)
        return replace(
            self, rows=replace(self.rows, design=self.rows.design.select(np.flatnonzero(free)), offset=offset)
        )

    def _descend(self, criterion: Criterion, start: Floats, exact: bool) -> Found:
        free = np.append(self.free, np.arange(self.n_theta, len(start)))
        return descend(criterion, along(free, len(start)), start[free], len(start) - self.n_theta, exact)

    def _local_search(self, criterion: Criterion, start: Floats, exact: bool) -> Found:
        found = self._descend(criterion, start, exact)
        return on_the_boundary(criterion, found, self.places) if np.isfinite(found.value) else found

    def _zero_variances(self) -> Floats:
        """The position of the model without random effects."""
        if self.linear:
            return np.zeros(self.n_theta)
        fixed = self._projected(self.kept_rows.eta(self._without_groups.beta))
        return np.append(np.zeros(self.n_theta), fixed)

    def _from_scratch(self, criterion: Criterion, exact: bool) -> Found:
        """A local minimum, from a start that needs no earlier fit."""
        diagonal = np.concatenate([place.diagonal() for place in self.places])
        start = self._zero_variances()
        start[diagonal] = _FIRST_SCALE
        while self.family.kernel.bounded and start[diagonal[0]] > _LEAST_SCALE and criterion(start) is None:
            start[diagonal] /= 4
        return self._local_search(criterion, rescaled(criterion, start, diagonal), exact)

    def _highest(self, criterion: Criterion, found: Found, exact: bool) -> Found:
        """The highest maximum of the likelihood, given a local one."""
        if not np.isfinite(found.value):
            return found
        terms = [Term(place, self.structure.group_sizes_at(place[0, 0])) for place in self.places]
        search = GlobalSearch(
            criterion,
            terms,
            self.free,
            finish=lambda start: self._local_search(criterion, start, exact),
            without_groups=self._zero_variances(),
            enlargement=_LINEAR_ENLARGEMENT if self.linear else _LINK_ENLARGEMENT,
        )
        return search.highest(found)

    def nearby(self, theta: Floats, eta: Floats) -> Found:
        """The minimum, from the θ and the fixed part of η of a similar model."""
        start = theta if self.linear else np.append(theta, self._projected(eta))
        with progress_bar(None, "Refitting the mixed model", " evaluations") as bar:
            criterion = Counted(self.criterion(), bar.update)
            found = self._descend(criterion, start, False)
            if not found.converged or not all(theta[place].diagonal().all() for place in self.places):
                found = min(found, self._from_scratch(criterion, False), key=lambda end: end.value)
            return self._highest(criterion, found, False)

    def optimum(self) -> Optimum:
        with progress_bar(None, "Fitting the mixed model", " evaluations") as bar:
            criterion = Counted(self.criterion(), bar.update)
            found = self._highest(criterion, self._from_scratch(criterion, exact=True), exact=True)
        if not np.isfinite(found.value):
            raise GlmrError(
                f"With the {self.family.link} link some fitted means reach the edge of their range, where the "
                "likelihood of a mixed model cannot be approximated. Use the family's default link."
            )
        here = criterion.conditional(found.position)
        theta, coefficients = found.position[: self.n_theta], self.basis @ here.fixed * self.effect_unit
        root = self.basis @ invert_triangular(np.linalg.cholesky(self._information(found, here)).T)
        return Optimum(
            found,
            found.value + self.constant,
            coefficients + self.least_squares.coefficients if self.linear else coefficients,
            root * self.effect_unit * here.sigma,
            here.sigma * self.sigma_unit,
            theta,
            self.structure.layout.scaled(theta, here.modes) * self.effect_unit,
            None if self.linear else self._without_groups.infinite,
        )

    def _information(self, found: Found, here: Conditional) -> Floats:
        """Of the fixed effects. As in lme4, a generalized model's allows for θ being estimated."""
        if self.linear:
            return here.information
        count, hessian = len(self.free), found.hessian / 2
        crossed = hessian[count:, :count]
        curvatures, axes = np.linalg.eigh(hessian[:count, :count])
        loadings = crossed @ axes[:, (real := curvatures > _FLAT * min(curvatures[-1], 1e2))]
        observed = hessian[count:, count:] - loadings / curvatures[real] @ loadings.T
        for information in (observed, here.information):
            if (np.linalg.eigvalsh(information) > 0).all():
                return information
        values, vectors = np.linalg.eigh(here.information)  # under separation, rounding can cancel some of it
        return np.asarray(vectors * np.maximum(values, _PERFECT * max(values[-1], 1.0)) @ vectors.T)
