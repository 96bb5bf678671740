"""Where a GLM's iterations ended, and what follows from that for each row. The diagnostics work from this."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.irls import Control
from glmr.engine.glm.passes import starting_eta
from glmr.engine.linear.products import squared_row_norms
from glmr.engine.rows import Rows, Source
from glmr.families.family import Family
from glmr.families.kernel import Working
from glmr.fit.observations import rows_not_kept
from glmr.fit.records import RowScores
from glmr.quiet import quiet

Estimator = Callable[[Source, Family, Control, Floats | None], Solution]
_COLD_CELLS = 1_000_000  # up to this size a refit follows R's path from R's start


class Conventions(NamedTuple):
    """Where R's diagnostics of a glm and of a linear model differ only by custom."""

    standardized: Mapping[str, str]  # rstandard's types, the default first, and the residuals behind each
    influence_parts: tuple[str, ...]  # the residuals in `influence`
    plotted_residuals: tuple[str, str]  # their type and label
    standardized_label: str
    eta_label: str
    half_normal: bool  # the quantile panel shows absolute values
    robust_smooths: int  # lowess iterations; a glm has none, as they would discount the rarer binary outcome


GLM_CONVENTIONS = Conventions(
    standardized={"deviance": "deviance", "pearson": "pearson"},
    influence_parts=("dev_res", "pear_res"),
    plotted_residuals=("pearson", "Pearson Residuals"),
    standardized_label="Std. Pearson resid.",
    eta_label="Predicted values",
    half_normal=True,
    robust_smooths=0,
)


class VarianceParameter(NamedTuple):
    """A parameter of the variance function that was estimated with the coefficients."""

    name: str
    value: float
    error: float  # its standard error


def maximum_likelihood(source: Source, family: Family, control: Control, start: Floats | None) -> Solution:
    """The usual estimator of a refit. Separation was looked for in the fit itself."""
    return fit_source(source, family, control, start, find_separation=False)


@dataclass(frozen=True, eq=False)
class GlmState:
    """A GLM's solution, with the rows and the settings that are needed to go on from it."""

    family: Family
    control: Control
    solution: Solution
    source: Source  # the rows of positive weight
    kept_rows: Rows | None  # with those of weight zero too; a fit in chunks keeps none
    estimator: Estimator = maximum_likelihood
    conventions: Conventions = GLM_CONVENTIONS
    own_weights: Floats | None = None  # the working weights of an estimator that does not use the family's
    variance_parameter: VarianceParameter | None = None

    def __getstate__(self) -> dict[str, object]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def beta(self) -> Floats:
        """A coefficient for every column, 0 for the aliased ones."""
        return self.solution.beta

    @property
    def dispersion_is_known(self) -> bool:
        return self.family.dispersion is not None

    @property
    def dispersion(self) -> float:
        """The family's own, or else Pearson's estimate; NaN without residual degrees of freedom."""
        if self.family.dispersion is not None:
            return self.family.dispersion
        df = self.solution.df_residual
        return self.solution.pearson / df if df else float("nan")

    @property
    def is_classical(self) -> bool:
        """Whether R's profiles and studentized residuals take the dispersion as known. They go by these names."""
        return self.family.family in ("binomial", "poisson")

    @property
    def is_regular(self) -> bool:
        """Whether the quadratic approximation at the estimates is worth anything."""
        return self.solution.converged and not self.solution.boundary and self.solution.infinite is None

    @property
    def is_large(self) -> bool:
        """Whether refits should start from the estimates, to save time, and not from R's starting means."""
        return self.solution.row_summary.n_rows * self.solution.rank > _COLD_CELLS

    def solve(self, source: Source, start: Floats | None = None) -> Solution:
        """The same estimator on other columns, or with another offset."""
        return self.estimator(source, self.family, self.control, start)

    def pearson_chi_square(self) -> float:
        """Σ w (y - μ)² / V(μ) at the estimates. It takes a pass, so a fit in chunks has it too."""
        return float(self.source.reduce(partial(_pearson, self.family, self.beta), operator.add))

    # The rows

    @property
    def rows(self) -> Rows:
        if self.kept_rows is None:
            raise rows_not_kept()
        return self.kept_rows

    @cached_property
    @quiet
    def eta(self) -> Floats:
        return self.rows.eta(self.beta)

    @cached_property
    @quiet
    def _final(self) -> Working:
        return self.family.kernel.working(self.rows.y, self.eta)

    @property
    def mu(self) -> Floats:
        return self._final.mu

    @cached_property
    @quiet
    def weights(self) -> Floats:
        """The working weights of the last solve, which like R's are one step behind the estimates."""
        if self.own_weights is not None:
            return self.own_weights
        return self.weighted(last_working(self.family, self.solution, self.rows)[0])

    def weighted(self, values: Floats) -> Floats:
        """Times the prior weights; 0 for a row of weight zero, whatever its value."""
        prior = self.rows.weights
        return values if prior is None else np.where(prior > 0, prior * values, 0.0)

    @cached_property
    @quiet
    def leverages(self) -> Floats:
        """The diagonal of the hat matrix: hᵢ = wᵢ xᵢ'(X'WX)⁻¹xᵢ = wᵢ ‖xᵢ'R⁻¹‖², shape (rows,)."""
        norms = squared_row_norms(self.rows.design.select(self.solution.non_aliased), self.solution.r_inverse)
        return np.where(self.weights > 0, self.weights * norms, 0.0)

    @quiet
    def residuals(self, kind: str) -> Floats:
        """Response, working, pearson or deviance residuals."""
        raw = self.rows.y - self.mu
        if kind == "response":
            return raw
        if kind == "working":
            return self._final.residual
        if kind == "pearson":
            squares = self.weighted(raw * raw / self.family.kernel.variance(self.mu))
        elif self.solution.df_residual > 0:
            squares = self.weighted(self._final.deviance)
        else:  # a saturated fit leaves only the iterations' error, which R sets to 0
            squares = 0 * self.weighted(self._final.deviance)
        return np.where(squares <= 0, 0.0, np.copysign(np.sqrt(squares), raw))


def eta_at(family: Family, solution: Solution, rows: Rows, coefficients: Floats | None) -> Floats:
    """η at an iterate of the non-aliased coefficients; None stands for the starting means."""
    if coefficients is None:
        return starting_eta(rows, family)
    return rows.eta(solution.spread(coefficients, 0.0))


def last_working(family: Family, solution: Solution, rows: Rows) -> tuple[Floats, Floats]:
    """The working weights of the last solve, before prior weights, and the working residuals at the estimates."""
    before = eta_at(family, solution, rows, solution.weights_from)
    final = eta_at(family, solution, rows, solution.coefficients)
    return family.kernel.working(rows.y, before).weight, family.kernel.working(rows.y, final).residual


def glm_scores(family: Family, solution: Solution, rows: Rows) -> RowScores:
    """Each case's score, wᵢ zᵢ xᵢ, with z the working residual.

    The dispersion cancels between bread and meat, so it is left out of both.
    """
    with np.errstate(all="ignore"):
        weights, residuals = last_working(family, solution, rows)
    multipliers = rows.prior_weights * weights * residuals
    return RowScores(rows.design.select(solution.non_aliased), multipliers, solution.r_inverse)


def _pearson(family: Family, coefficients: Floats, rows: Rows) -> float:
    with np.errstate(all="ignore"):
        mu = family.kernel.working(rows.y, rows.eta(coefficients)).mu
        squares = (rows.y - mu) ** 2
        return float(rows.prior_weights @ np.where(squares > 0, squares / family.kernel.variance(mu), 0.0))


def trials_and_repeats(rows: Rows, family: Family) -> tuple[Floats | None, Floats]:
    """Split the prior weights into each row's number of trials (None for counts), and how often it is repeated.

    Weights are the trials behind a proportion. For counts and 0/1 responses they repeat the row.
    """
    weights = rows.prior_weights
    if not family.kernel.proportions:
        return None, weights
    if rows.trials is not None:
        return rows.trials, weights / rows.trials
    ones = np.ones(len(weights))
    if np.any(rows.y * (1 - rows.y)):  # some proportion lies strictly between 0 and 1
        return weights, ones
    return ones, weights
