"""Functions of the coefficients with their gradients, sums of them over rows, and the delta method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design
from glmr.errors import collected_warnings, listing, warn
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis, Estimates
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.group_sums import group_sums

_SLAB_NUMBERS = 32_768  # stays in the cache, yet outweighs the cost of each call
_LEAST_SLAB = 2_048
_LEAST_STEP = 1e-9  # relative; under this, x + step keeps too few of the step's digits
_ROUNDING = 1e-10  # the share of its terms that a zero variance may be off by


@dataclass(frozen=True, eq=False)
class Quantities:
    """Each line is a function of the coefficients: its value, then its gradient."""

    lines: Floats
    estimates: Estimates
    given: Floats | None = None  # a covariance of the kept entries, in place of the fit's own

    @staticmethod
    def of(fit: Fit, lines: Floats, vcov: Covariance | None = None) -> Quantities:
        estimates = fit.estimates
        if estimates.infinite is not None:
            touched = (estimates.infinite != 0) & (lines[:, 1 + estimates.non_aliased] != 0).any(axis=0)
            if touched.any():
                warn(
                    f"The results depend on {listing(np.array(estimates.non_aliased_names)[touched])}, which separation "
                    'sends to infinity, so their errors mean little. In a glm, method="brglmFit" stays finite.'
                )
        # With its root at hand, the record no longer holds on to the fit, and it pickles.
        alone = replace(estimates, find_cov_factor=partial(np.asarray, estimates.cov_factor))
        return Quantities(lines, alone, None if vcov is None else given_covariance(fit, vcov))

    def with_lines(self, lines: Floats) -> Quantities:
        return replace(self, lines=lines)

    def as_reported(self) -> Quantities:
        """Functions of the coefficients as they are printed, which are defined whatever is aliased."""
        return replace(self, estimates=replace(self.estimates, aliases=None))

    @property
    def estimable(self) -> Mask:
        return self.estimates.estimable(self.lines[:, 1:]) & ~np.isnan(self.lines[:, 0])

    @property
    def values(self) -> Floats:
        """NaN where the data do not determine them."""
        return np.where(self.estimable, self.lines[:, 0], np.nan)

    def _halves(self) -> tuple[Floats, Floats]:
        """A and B such that the covariance is A B'."""
        gradients = self.lines[:, 1 + self.estimates.non_aliased]
        if self.given is not None:
            return gradients @ self.given, gradients
        half = gradients @ self.estimates.cov_factor * np.sqrt(self.estimates.dispersion)
        return half, half

    def covariance(self) -> Floats:
        left, right = self._halves()
        return left @ right.T

    def errors(self) -> Floats:
        terms = np.multiply(*self._halves())
        variances = terms.sum(axis=1)
        negative = variances < -_ROUNDING * np.abs(terms).sum(axis=1)
        if negative.any():
            warn(
                "vcov gives a negative variance, so no standard error. If it came from vcovCL, pass fix=True there."
            )
        return np.where(self.estimable & ~negative, np.sqrt(np.maximum(variances, 0)), np.nan)


def ratio_lines(above: Floats, below: Floats) -> Floats:
    """The quotient rule, along the last axis."""
    ratio = above[..., :1] / below[..., :1]
    return np.concatenate([ratio, (above[..., 1:] - ratio * below[..., 1:]) / below[..., :1]], axis=-1)


def odds_lines(probabilities: Floats) -> Floats:
    """p / (1 - p), along the last axis."""
    complements = -probabilities
    complements[..., 0] += 1
    return ratio_lines(probabilities, complements)


def steps(x: Floats, spread: Floats | float, least: float = np.inf) -> Floats:
    """For central differences: relative near 0, as log(x) needs, but never large beside the spread of x."""
    size = np.abs(x)
    step: Floats = DIFFERENCE_STEP * np.clip(size, np.minimum(DIFFERENCE_STEP * spread, least), spread)
    return np.maximum(step, _LEAST_STEP * size, out=step)


def spans(count: int, numbers_per_row: int = 1) -> list[slice]:
    size = max(_SLAB_NUMBERS // numbers_per_row, _LEAST_SLAB)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def each_warning_once() -> Iterator[None]:
    """A term that warns, as bs() does beyond its knots, is evaluated for every slab."""
    with collected_warnings() as held:
        yield
    for message in dict.fromkeys(held):
        warn(message)


def restricted(basis: Basis, indices: Mask) -> Basis:
    """The share of a linear predictor that comes from some of the estimates, and its offset."""
    own = np.flatnonzero(indices[basis.indices])
    return basis._replace(design=basis.design.select(own), indices=basis.indices[own])


class Tally(NamedTuple):
    """How some rows count towards the averages of their groups."""

    weights: Floats
    groups: Ints | None  # None if there is one
    n_groups: int

    def of_values(self, values: Floats) -> Floats:
        if self.groups is None:
            return np.array([self.weights @ values])
        return np.asarray(np.bincount(self.groups, self.weights * values, self.n_groups), float)

    def of_design(self, design: Design, multipliers: Floats) -> Floats:
        """Groups by columns."""
        weights = self.weights * multipliers
        if self.groups is None:
            return design.transpose_times(weights)[None]
        return group_sums(design, weights, self.groups, self.n_groups)

    def add_gradients(self, lines: Floats, bases: Sequence[Basis], multipliers: Floats) -> None:
        """The chain rule: `multipliers` are derivatives in each predictor, by rows and outcomes."""
        for basis, own in zip(bases, multipliers, strict=True):
            for outcome, column in enumerate(own.T):
                lines[:, outcome, 1 + basis.indices] += self.of_design(basis.design, column)

    def add_values(self, lines: Floats, values: Floats) -> None:
        for outcome, column in enumerate(values.T):
            lines[:, outcome, 0] += self.of_values(column)

    def add(self, lines: Floats, mode: Mode, bases: Sequence[Basis], etas: Sequence[Floats]) -> None:
        """Add these rows' share to `lines`, which is groups by outcomes by the value and gradient."""
        self.add_values(lines, mode.values(etas))
        self.add_gradients(lines, bases, mode.slopes(etas))
