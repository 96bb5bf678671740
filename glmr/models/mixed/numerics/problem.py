"""From rows and random terms to the optimum: what the linear and the generalized mixed model share.

The search works on scales that do not depend on the data's units. The columns of X, and those of each random term,
are made orthogonal with a common size. A subclass supplies the criterion, and converts the results back.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glmr.arrays import Floats, Ints, Mask
from glmr.display import progress_bar
from glmr.engine.linear.least_squares import LeastSquaresFit, weighted_least_squares
from glmr.engine.linear.triangular import invert_triangular
from glmr.engine.rows import Rows
from glmr.errors import GlmrError
from glmr.families import Family
from glmr.formulas.limits import check_memory
from glmr.models.mixed.numerics.criterion import ConditionalFit, Criterion, CriterionWithProgress
from glmr.models.mixed.numerics.local_search import (
    LocalMinimum,
    local_minimum,
    only_entries,
    rescaled_start,
    snapped_to_boundary,
)
from glmr.models.mixed.numerics.multistart import GlobalSearch, SearchedTerm
from glmr.models.mixed.numerics.random_design import RandomDesign

_ALIASED = 1e-7  # as in a linear model
_START_SCALE = 0.7  # of the diagonal of Λ
_MIN_START_SCALE = 1e-3  # a link that bounds η may allow only a small start
_FEW_REST_EFFECTS = 1000  # up to here BLAS's threads cost more than they gain


class Optimum(NamedTuple):
    """The estimates. `minimum` and `theta` are on the search's scales, and the rest in the model's own units."""

    minimum: LocalMinimum
    deviance: float  # minus twice the log-likelihood, or the REML criterion
    coefficients: Floats  # (p,), for the columns that are not aliased
    cov_factor: Floats  # (p, p): times its transpose, their covariance
    sigma: float
    theta: Floats  # (n_theta,)
    b: Floats  # (q,): the conditional modes, for the terms' orthogonal columns
    infinite: Floats | None  # under separation, ±inf or 0 for each coefficient


@dataclass(frozen=True, eq=False)
class MixedProblem(ABC):
    """A mixed model on given rows, ready to be fitted."""

    rows: Rows  # those of positive weight
    family: Family
    random_design: RandomDesign
    templates: Sequence[Ints]  # for each term, the (k, k) indices in θ of its template
    column_size: float  # the root mean square of each orthogonal column: a sizeable change in η

    far_start_ratio: ClassVar[float]  # from a fitted scale to that of a start far above it

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without what was cached

    # What each kind of model provides

    @abstractmethod
    def criterion(self) -> Criterion:
        """A new instance of the function to minimise."""

    @property
    @abstractmethod
    def deviance_constant(self) -> float:
        """What must be added to the criterion to give minus twice the log-likelihood."""

    @abstractmethod
    def constant_over(self, other: MixedProblem) -> float:
        """By how much `deviance_constant` exceeds that of a model of the same rows with other fixed effects."""

    @property
    @abstractmethod
    def effect_unit(self) -> float:
        """The factor from the criterion's β and b to the units of η."""

    @property
    @abstractmethod
    def sigma_unit(self) -> float:
        """The factor from the criterion's σ to the model's."""

    @abstractmethod
    def full_position(self, optimum: Optimum) -> Floats:
        """The position of the optimum, followed by log σ if σ is estimated."""

    @abstractmethod
    def sigma_at(self, full_position: NDArray[np.complex128]) -> complex:
        """The criterion's σ at a full position, which is complex because profiles differentiate by complex steps."""

    @abstractmethod
    def max_coefficient_step(self, index: int) -> float:
        """The longest first step that a profile should take in this one of the non-aliased coefficients."""

    @abstractmethod
    def _position_near(self, theta: Floats, fixed_eta: Floats) -> Floats:
        """A position with this θ, at which the fixed part of η is near `fixed_eta`."""

    @abstractmethod
    def _position_without_groups(self) -> Floats:
        """The best position at which every variance is 0."""

    @abstractmethod
    def _coefficients(self, beta: Floats) -> Floats:
        """The model's coefficients, from the criterion's β."""

    @abstractmethod
    def _information(self, minimum: LocalMinimum, fit: ConditionalFit) -> Floats:
        """The information of the criterion's β, times σ², with shape (p, p)."""

    @abstractmethod
    def _infinite_coefficients(self) -> Floats | None:
        """±inf or 0 for each coefficient, if there is separation; else None."""

    # The parameters and the fixed columns

    @property
    def n_theta(self) -> int:
        return self.random_design.layout.n_theta

    @cached_property
    def free_theta(self) -> Ints:
        """The indices of the entries of θ that are parameters: the lower triangle of each term's template."""
        return np.concatenate([indices[np.tril_indices(len(indices))] for indices in self.templates])

    @cached_property
    def diagonal_theta(self) -> Ints:
        """The indices of the entries of θ on the diagonal of Λ."""
        return np.concatenate([indices.diagonal() for indices in self.templates])

    @property
    def prefers_one_thread(self) -> bool:
        """True if the dense part of L is too small to gain from BLAS's threads."""
        return self.random_design.rest.n_effects <= _FEW_REST_EFFECTS

    @cached_property
    def weights(self) -> Floats:
        """The prior weights, scaled to average 1."""
        return np.asarray(self.rows.prior_weights / self.rows.prior_weights.mean())

    @cached_property
    def least_squares(self) -> LeastSquaresFit:
        """The regression of y on the fixed columns, which finds the aliased ones and orthogonalises the others."""
        response = self.rows.y if self.rows.offset is None else self.rows.y - self.rows.offset
        return weighted_least_squares(self.rows.design, self.weights, response, _ALIASED)

    @cached_property
    def basis(self) -> Floats:
        """The upper triangular (p, p) matrix that turns the coefficients of `X` into those of the model's columns."""
        return self.least_squares.r_inverse * sqrt(len(self.weights)) * self.column_size

    @cached_property
    def non_aliased_rows(self) -> Rows:
        """The rows, without the aliased columns."""
        return replace(self.rows, design=self.rows.design.select(self.least_squares.non_aliased))

    @cached_property
    def X(self) -> Floats:
        """The fixed columns, with shape (n, p), made orthogonal under the weights and scaled to `column_size`."""
        design = self.non_aliased_rows.design
        check_memory(
            4.0 * (design.n_rows + self.random_design.layout.n_effects) * design.n_columns,
            f"A mixed model with {design.n_rows:,} rows and {design.n_columns:,} fixed effects",
            "Give a factor with many levels a random effect instead.",
        )
        return design.dense() @ self.basis

    def with_columns(self, free: Mask, fixed: Floats | None) -> MixedProblem:
        """The submodel in the `free` coefficients. The others are held at 0, or at their values in `fixed`."""
        offset = self.rows.offset if fixed is None else self.rows.eta(fixed)
        design = self.rows.design.select(np.flatnonzero(free))
        return replace(self, rows=replace(self.rows, design=design, offset=offset))

    # The search

    def optimum(self) -> Optimum:
        """Fit the model."""
        with progress_bar(None, "Fitting the mixed model", " evaluations") as bar:
            criterion = CriterionWithProgress(self.criterion(), bar.update)
            minimum = self._search_from_scratch(criterion, exact_hessian=True)
            minimum = self._global_search(criterion, minimum, exact_hessian=True)
        if not np.isfinite(minimum.value):
            raise GlmrError(
                f"With the {self.family.link} link some fitted means reach the edge of their range, where the "
                "likelihood of a mixed model cannot be approximated. Use the family's default link."
            )
        fit = criterion.conditional_fit(minimum.position)
        theta = minimum.position[: self.n_theta]
        RX = np.linalg.cholesky(self._information(minimum, fit)).T
        return Optimum(
            minimum=minimum,
            deviance=minimum.value + self.deviance_constant,
            coefficients=self._coefficients(fit.beta),
            cov_factor=self.basis @ invert_triangular(RX) * self.effect_unit * fit.sigma,
            sigma=fit.sigma * self.sigma_unit,
            theta=theta,
            b=self.random_design.layout.lambda_times(theta, fit.u) * self.effect_unit,
            infinite=self._infinite_coefficients(),
        )

    def minimum_near(self, theta: Floats, fixed_eta: Floats) -> LocalMinimum:
        """The minimum of the criterion, starting from the θ and the fixed part of η of a similar model."""
        start = self._position_near(theta, fixed_eta)
        with progress_bar(None, "Refitting the mixed model", " evaluations") as bar:
            criterion = CriterionWithProgress(self.criterion(), bar.update)
            minimum = self._newton(criterion, start, exact_hessian=False)
            starts_on_boundary = not theta[self.diagonal_theta].all()  # which Newton's method may never leave
            if starts_on_boundary or not minimum.converged:
                other = self._search_from_scratch(criterion, exact_hessian=False)
                if other.value < minimum.value:
                    minimum = other
            return self._global_search(criterion, minimum, exact_hessian=False)

    def _newton(self, criterion: Criterion, start: Floats, exact_hessian: bool) -> LocalMinimum:
        free = np.append(self.free_theta, np.arange(self.n_theta, len(start)))
        n_fixed = len(start) - self.n_theta
        return local_minimum(criterion, only_entries(free, len(start)), start[free], n_fixed, exact_hessian)

    def _local_search(self, criterion: Criterion, start: Floats, exact_hessian: bool) -> LocalMinimum:
        """Newton's method, after which negligible variances are made exactly 0."""
        minimum = self._newton(criterion, start, exact_hessian)
        if not np.isfinite(minimum.value):
            return minimum
        return snapped_to_boundary(criterion, minimum, self.templates)

    def _search_from_scratch(self, criterion: Criterion, exact_hessian: bool) -> LocalMinimum:
        """A local minimum, from a start that needs no earlier fit."""
        diagonal = self.diagonal_theta
        start = self._position_without_groups()
        start[diagonal] = _START_SCALE
        if self.family.kernel.bounded:
            while start[diagonal[0]] > _MIN_START_SCALE and criterion(start) is None:
                start[diagonal] /= 4
        return self._local_search(criterion, rescaled_start(criterion, start, diagonal), exact_hessian)

    def _global_search(
        self, criterion: Criterion, minimum: LocalMinimum, exact_hessian: bool
    ) -> LocalMinimum:
        """The lowest minimum that can be found, given a local one."""
        if not np.isfinite(minimum.value):
            return minimum
        group_sizes_at = self.random_design.group_sizes_at
        search = GlobalSearch(
            criterion,
            terms=[SearchedTerm(indices, group_sizes_at(indices[0, 0])) for indices in self.templates],
            free_theta=self.free_theta,
            local_search=lambda start: self._local_search(criterion, start, exact_hessian),
            without_groups=self._position_without_groups(),
            far_start_ratio=self.far_start_ratio,
        )
        return search.best(minimum)
