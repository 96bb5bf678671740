"""What a fit hands to the tools. In the shapes, p counts all the coefficients and r the non-aliased ones."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Design
from glmr.engine.linear.products import cross_product
from glmr.engine.linear.solution import Information
from glmr.engine.linear.triangular import column_norms
from glmr.families import Family, Link
from glmr.formulas.syntax.tree import Node

if TYPE_CHECKING:
    from glmr.fit.interface import Fit

_ESTIMABLE = 1e-6  # far above rounding, and far below any real departure from the fit's dependencies


class Aliases(NamedTuple):
    """How the aliased columns depend on the others: X[:, aliased] = X[:, non_aliased] @ matrix."""

    matrix: Floats  # shape (r, p - r)
    # The norms of both sets of columns, which make the test of estimability free of units.
    non_aliased_norms: Floats
    aliased_norms: Floats

    @staticmethod
    def of(matrix: Floats, information: Information) -> Aliases | None:
        """The record for this matrix; None if no column is aliased."""
        if not matrix.shape[1]:
            return None
        return Aliases(matrix, information.column_norms, information.norms_of(matrix))


@dataclass(frozen=True, eq=False)
class Estimates:
    """All the coefficients as one flat vector, the aliased ones included, with their covariance."""

    names: Sequence[str]
    values: Floats  # shape (p,), with 0 where aliased
    non_aliased: Ints  # shape (r,): indices into `values`
    # The source of `cov_factor`. That can cost more than the fit, so it is computed only when it is needed.
    find_cov_factor: Callable[[], Floats] | Information
    # Shape (p,): each coefficient's term, counted from 1 within its part of the formula.
    # An intercept has 0, and a coefficient of no term, such as a threshold, has -1.
    terms: Ints
    parts: Sequence[str] | None = None  # each coefficient's part of the formula, if there are several
    dispersion: float = 1.0
    df: float = inf  # of the estimate of the dispersion; infinite if the dispersion is known
    aliases: Aliases | None = None
    infinite: Floats | None = None  # under separation, shape (r,): ±inf for an infinite estimate, otherwise 0
    regular: bool = True  # the optimum is an interior one, so the covariance means something
    model_based: bool = True  # False for a sandwich covariance
    naive_cov_factor: Floats | None = (
        None  # beside a sandwich covariance, the `cov_factor` of the model-based one
    )
    perfect: bool = False  # the residuals, and so the estimated dispersion, are only rounding error
    effective_df: float | None = None  # of a penalised fit, whose coefficients count for less than one each
    # For a linear mixed model: from a contrast matrix L, Satterthwaite's degrees of freedom for each of its rows.
    contrast_df: Callable[[Floats], Floats] | None = None
    # What `coef(m, model=...)` can choose, by name: that part's own names for its coefficients, and their indices.
    submodels: Mapping[str, tuple[Sequence[str], Ints]] = field(default_factory=dict)

    @cached_property
    def cov_factor(self) -> Floats:
        """A matrix B with r rows, such that the non-aliased coefficients have covariance dispersion × B B'."""
        source = self.find_cov_factor
        if isinstance(source, Information):
            return source.r_inverse
        return source()

    @cached_property
    def unscaled_standard_errors(self) -> Floats:
        """The standard errors at a dispersion of 1, shape (r,). They are the norms of the rows of B."""
        source = self.find_cov_factor
        if isinstance(source, Information):
            return source.standard_errors()
        return column_norms(self.cov_factor.T)

    @cached_property
    def non_aliased_names(self) -> list[str]:
        if len(self.non_aliased) == len(self.names):
            return list(self.names)
        return [self.names[j] for j in self.non_aliased]

    @property
    def model_df(self) -> float:
        """The degrees of freedom that the coefficients use up: their rank, unless they are penalised."""
        return len(self.non_aliased) if self.effective_df is None else self.effective_df

    @property
    def aliased(self) -> Ints:
        """The indices of the aliased coefficients."""
        return np.setdiff1d(np.arange(len(self.names)), self.non_aliased)

    @property
    def shown(self) -> Floats:
        """The values as users see them, with NaN where aliased."""
        return self.spread(self.values[self.non_aliased])

    def spread(self, values: Floats) -> Floats:
        """From shape (r, ...) to shape (p, ...), with NaN for the aliased coefficients."""
        result = np.full((len(self.names), *values.shape[1:]), np.nan)
        result[self.non_aliased] = values
        return result

    def estimable(self, L: Floats) -> Mask:
        """Whether the data determine each row of Lβ, for a contrast matrix L of shape (rows, p).

        A row is estimable if its aliased columns depend on its others just as those of the design do.
        """
        if self.aliases is None:
            return np.ones(len(L), dtype=bool)
        L_non_aliased = L[:, self.non_aliased]
        L_aliased = L[:, self.aliased]
        departure = np.abs(L_aliased - L_non_aliased @ self.aliases.matrix)
        # The size of what was summed, against which the departure may be only rounding error.
        row_sizes = np.abs(L_non_aliased) @ (1 / self.aliases.non_aliased_norms)
        scale = np.outer(row_sizes, self.aliases.aliased_norms) + np.abs(L_aliased)
        return ~np.asarray((departure > _ESTIMABLE * scale).any(axis=1))


class Basis(NamedTuple):
    """One linear predictor on some rows: η = design @ values[indices] + offset."""

    design: Design
    indices: Ints  # of the design's columns, among all the estimates
    offset: Floats | None
    link: Link
    family: Family | None = None  # given if the response's mean is the inverse link of this predictor alone

    def eta(self, values: Floats) -> Floats:
        """The linear predictor of each row, from all p coefficients."""
        linear = self.design.times(values[self.indices])
        return linear if self.offset is None else linear + self.offset


class RandomPrediction(NamedTuple):
    """The random effects' part of a linear predictor on some rows."""

    values: Floats  # Zb, with shape (rows,)
    eta_variance: Callable[[], Floats]  # finds the variance of the whole of Xβ + Zb, with shape (rows,)


class Term(NamedTuple):
    """A term of the formula, and the estimates that belong to it."""

    label: str
    node: Node
    part: str  # of the formula; "" if it has only one
    variables: frozenset[str]
    indices: Ints  # of its coefficients, among all the estimates

    def is_margin_of(self, other: Term) -> bool:
        """Whether `other` is an interaction that contains this term, as a:b contains a."""
        return self.part == other.part and self.variables < other.variables


class Likelihood(NamedTuple):
    """The log-likelihood at the estimates, and what decides which other likelihoods it compares with."""

    value: float  # NaN for a quasi family
    n_parameters: float  # a penalised fit's effective number is a fraction
    # For a restricted likelihood, figures that identify the fixed effects. REML compares only equal ones.
    reml_signature: Floats | None = None
    quadrature_nodes: int = 0  # how many points approximate each of its integrals; 0 if it is exact
    unrestricted: Callable[[], Fit] | None = None  # for a restricted likelihood, refits by maximum likelihood

    def criterion(self, penalty: float) -> float:
        """AIC with a penalty of 2 for each parameter, and BIC with log(n)."""
        return penalty * self.n_parameters - 2 * self.value


class Refit(NamedTuple):
    """The best fit with some of the coefficients held fixed."""

    rank: int
    deviance: float  # on the scale of the fit's own; infinite if no such model is valid
    values: Floats | None = None  # of the free coefficients, as a start for a neighbouring refit
    converged: bool = True
    effective_df: float | None = None  # as in `Estimates`

    @property
    def model_df(self) -> float:
        """The degrees of freedom that the coefficients use up: their rank, unless they are penalised."""
        return self.rank if self.effective_df is None else self.effective_df


class Scores(ABC):
    """The ingredients of a sandwich covariance. The bread is B B', where B is `cov_factor`."""

    cov_factor: Floats

    @abstractmethod
    def meat(self) -> Floats:
        """Σ score score', in the coordinates in which the information is the identity."""

    @abstractmethod
    def by_row(self, tool_name: str) -> RowScores:
        """The score of each case, which a fit in chunks does not keep."""


@dataclass(eq=False)
class RowScores(Scores):
    """Row i of the design times `multipliers[i]` is that case's score."""

    design: Design  # shape (cases, r)
    multipliers: Floats
    cov_factor: Floats

    def meat(self, squares: Floats | None = None) -> Floats:
        """`squares` replaces the squared multipliers."""
        if squares is None:
            squares = self.multipliers**2
        return cross_product(self.design, squares, self.cov_factor)

    def by_row(self, tool_name: str) -> RowScores:
        return self


def between_bread(cov_factor: Floats, meat: Floats) -> Floats:
    """The sandwich B meat B', made exactly symmetric."""
    covariance = cov_factor @ meat @ cov_factor.T
    return (covariance + covariance.T) / 2
