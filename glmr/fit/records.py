"""What a fit hands to the tools."""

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
    """How the columns that could not be estimated depend on the others: X[:, aliased] = X[:, kept] @ matrix."""

    matrix: Floats
    kept_sizes: Floats  # the columns' norms, which make the test of estimability free of units
    aliased_sizes: Floats

    @staticmethod
    def of(matrix: Floats, information: Information) -> Aliases | None:
        """None if no column is aliased."""
        if not matrix.shape[1]:
            return None
        return Aliases(matrix, information.column_norms, information.norms_of(matrix))


@dataclass(frozen=True, eq=False)
class Estimates:
    """Everything that has a standard error, as one flat vector. Its entries include the aliased ones."""

    names: Sequence[str]
    values: Floats  # 0 where aliased
    non_aliased: Ints  # the entries that are not aliased
    find_cov_factor: (
        Callable[[], Floats] | Information
    )  # see `cov_factor`, which can cost more than the fit, so it waits
    terms: Ints  # each entry's term in its part, from 1; 0 for an intercept; -1 for none, as a threshold
    parts: Sequence[str] | None = None  # each entry's part of the formula, if there are several
    dispersion: float = 1.0
    df: float = inf  # of the dispersion, if that is estimated
    aliases: Aliases | None = None
    infinite: Floats | None = None  # under separation, ±inf or 0 for each kept entry
    regular: bool = True  # an inner optimum was reached, so the covariance means something
    model_based: bool = True  # False for a sandwich covariance
    perfect: bool = False  # the estimated dispersion is only rounding
    effective_df: float | None = None  # of a penalised fit, whose coefficients count for less than one each
    # For a linear mixed model: from a contrast matrix L, Satterthwaite's degrees of freedom for each of its rows.
    contrast_df: Callable[[Floats], Floats] | None = None
    # What `coef(m, model=...)` can choose, by name: the part's own names for its entries, and their places.
    submodels: Mapping[str, tuple[Sequence[str], Ints]] = field(default_factory=dict)

    @cached_property
    def cov_factor(self) -> Floats:
        """B, a line for each kept entry, such that their covariance is dispersion × B B'."""
        source = self.find_cov_factor
        return source.r_inverse if isinstance(source, Information) else source()

    @cached_property
    def unscaled_standard_errors(self) -> Floats:
        """The length of each line of `cov_factor`: the standard errors at a dispersion of 1."""
        source = self.find_cov_factor
        return (
            source.standard_errors() if isinstance(source, Information) else column_norms(self.cov_factor.T)
        )

    @cached_property
    def non_aliased_names(self) -> list[str]:
        return (
            list(self.names)
            if len(self.non_aliased) == len(self.names)
            else [self.names[j] for j in self.non_aliased]
        )

    @property
    def model_df(self) -> float:
        """The degrees of freedom that the coefficients use up: their rank, unless they are penalised."""
        return len(self.non_aliased) if self.effective_df is None else self.effective_df

    @property
    def aliased(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.names)), self.non_aliased)

    @property
    def shown(self) -> Floats:
        """The values as users see them: NaN where aliased."""
        return self.spread(self.values[self.non_aliased])

    def spread(self, values: Floats) -> Floats:
        """Values, or lines, of the kept entries, with NaN for the aliased ones."""
        result = np.full((len(self.names), *values.shape[1:]), np.nan)
        result[self.non_aliased] = values
        return result

    def estimable(self, combinations: Floats) -> Mask:
        """Which lines, each a linear combination of all the entries, the data determine."""
        if self.aliases is None:
            return np.ones(len(combinations), dtype=bool)
        matrix, kept_sizes, aliased_sizes = self.aliases
        kept, own = combinations[:, self.non_aliased], combinations[:, self.aliased]
        rounding = np.outer(np.abs(kept) @ (1 / kept_sizes), aliased_sizes) + np.abs(own)
        return ~np.asarray((np.abs(own - kept @ matrix) > _ESTIMABLE * rounding).any(axis=1))


class Basis(NamedTuple):
    """One linear predictor on some rows: η = design @ values[entries] + offset."""

    design: Design
    indices: Ints  # where the design's columns stand among the estimates
    offset: Floats | None
    link: Link
    family: Family | None = None  # given if the response's mean is the inverse link of this predictor alone

    def eta(self, values: Floats) -> Floats:
        linear = self.design.times(values[self.indices])
        return linear if self.offset is None else linear + self.offset


class Term(NamedTuple):
    """A term of the formula, and the estimates that belong to it."""

    label: str
    node: Node
    part: str
    variables: frozenset[str]
    indices: Ints

    def is_margin_of(self, other: Term) -> bool:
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
    """The best fit with some of the entries held fixed."""

    rank: int
    deviance: float  # on the scale of the fit's own; infinite if no such model is valid
    values: Floats | None = None  # of the free entries, as a start for a neighbouring refit
    converged: bool = True


class Scores(ABC):
    """The ingredients of a sandwich covariance. The bread is `cov_factor` root'."""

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

    design: Design  # a column for each kept entry
    multipliers: Floats
    cov_factor: Floats

    def meat(self, squares: Floats | None = None) -> Floats:
        """`squares` replaces the squared multipliers."""
        if squares is None:
            squares = self.multipliers**2
        return cross_product(self.design, squares, self.cov_factor)

    def by_row(self, tool_name: str) -> RowScores:
        return self


def between_bread(root: Floats, meat: Floats) -> Floats:
    covariance = root @ meat @ root.T
    return (covariance + covariance.T) / 2
