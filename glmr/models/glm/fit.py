"""The result of `glm`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.diagnostics.irls_steps import history_table
from glmr.display import Block, Frame, Matrix, Vector, format_number, shared_index
from glmr.engine.glm import fitting
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.families import Family
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.glm_state import GlmState, glm_scores
from glmr.fit.interface import require
from glmr.fit.presentation import Presentation
from glmr.fit.records import Aliases, Estimates, Likelihood, Refit, Scores
from glmr.fit.requests import SummaryOptions, Test
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.family_distribution import GlmDistribution
from glmr.models.common.hints import glm_hints
from glmr.models.common.one_predictor import GlmLikeFit
from glmr.models.glm import printing
from glmr.models.glm.anova import GLM_ANOVA, sequential_deviances
from glmr.models.glm.profile import glm_intervals
from glmr.models.glm.refits import refit
from glmr.models.glm.selection import GlmCriterion
from glmr.models.glm.summary import GlmSummary

T = TypeVar("T")

# The share of Σ w η² that a perfect fit leaves in its residuals: rounding, or where the iterations stop.
_PERFECT_IF_LINEAR, _PERFECT = 1e-29, 1e-18


@dataclass(frozen=True, eq=False, repr=False)
class GlmFit(GlmLikeFit):
    """A fitted GLM. It cannot be changed; each attribute gives a fresh copy."""

    presentation = Presentation(
        residual_types=("deviance", "pearson", "working", "response", "partial"),
        wald_tests=("F", "Chisq"),
        anova=GLM_ANOVA,
    )
    internals = ("is_profiled", "null_has_intercept", "summary_lines")
    is_profiled: ClassVar[bool] = True  # or else confint gives Wald intervals

    @property
    def family(self) -> Family:
        """The error distribution and its link."""
        return self.state.family

    @property
    def coefficients(self) -> Vector:
        """The estimates, with NaN for aliased columns."""
        solution = self.state.solution
        return Vector(solution.spread(solution.coefficients), index=shared_index(self.spec.column_names))

    @property
    def deviance(self) -> float:
        """The residual deviance."""
        return self.state.solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        state = self.state
        deviance = fitting.null_deviance(
            state.source, self.family, state.control, self.null_has_intercept, state.solution.row_summary
        )
        is_submodel = self.spec.terms.intercept or not self.null_has_intercept
        if is_submodel and self.converged and "maximum" not in self.unsupported:
            likelihood_ratio(self, deviance, self.deviance, ["the null model"])  # for its warning
        return deviance

    @property
    def aic(self) -> float:
        """Akaike's criterion; NaN where there is no likelihood."""
        return float("nan") if "likelihood" in self.unsupported else self.likelihood("aic").criterion(2)

    @property
    def df_null(self) -> int:
        """The degrees of freedom of the null deviance."""
        return self.observations.n_cases - self.null_has_intercept

    @property
    def iter(self) -> int:
        """The number of iterations."""
        return len(self.state.solution.history)

    @property
    def converged(self) -> bool:
        """Whether the iterations reached a solution."""
        return self.state.solution.converged

    @property
    def boundary(self) -> bool:
        """Whether some fitted mean lies on the edge of its valid range."""
        return self.state.solution.boundary

    @property
    def history(self) -> Frame:
        """One row for each iteration: the deviance, the coefficients, and how often the step was halved."""
        return history_table(self.state.solution, self.spec.column_names)

    @property
    def working_residuals(self) -> Vector:
        """(y - μ) dη/dμ."""
        return self._unpadded(self.state.residuals("working"))

    @property
    def working_weights(self) -> Vector:
        """The weights of the last iteration."""
        return self._unpadded(self.state.weights)

    @property
    def hints(self) -> Mapping[str, str]:
        return glm_hints(self.family)

    # The interface for tools

    @cached_property
    def estimates(self) -> Estimates:
        return self._estimates()

    def _estimates(self) -> Estimates:
        state, solution, perfect = self.state, self.state.solution, False
        if not state.dispersion_is_known and solution.df_residual and solution.infinite is None:
            size = float(solution.information.norms_of(solution.coefficients[:, None])[0] ** 2)
            perfect = solution.pearson <= size * (
                _PERFECT_IF_LINEAR if self.family.kernel.linear else _PERFECT
            )
        return Estimates(
            self.spec.column_names,
            state.beta,
            solution.non_aliased,
            solution.information,
            self.spec.assign,
            dispersion=state.dispersion,
            df=np.inf if state.dispersion_is_known else solution.df_residual,
            aliases=Aliases.of(solution.aliases, solution.information),
            infinite=solution.infinite,
            regular=state.is_regular,
            perfect=perfect,
        )

    def statistics(self) -> dict[str, float]:
        return (
            self._first_statistics()
            | likelihood_statistics(self)
            | {
                "deviance": self.deviance,
                "df_residual": self.df_residual,
                "nobs": self.observations.n_cases,
            }
        )

    def _first_statistics(self) -> dict[str, float]:
        return {"null_deviance": self.null_deviance, "df_null": self.df_null}

    def report(self, options: SummaryOptions) -> GlmSummary:
        return GlmSummary(self, options, self.summary_lines)

    def likelihood(self, tool_name: str) -> Likelihood:
        require(self, "likelihood", tool_name)
        extra = self.family.extra_parameters if self.state.variance_parameter is None else 1
        return Likelihood(self._log_likelihood, self.rank + extra)

    @cached_property
    def _log_likelihood(self) -> float:
        return fitting.log_likelihood(self.state.source, self.family, self.state.solution)

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        require(self, "maximum", "Comparing submodels")
        return refit(self.state, np.flatnonzero(free), fixed, start)

    def scores(self, tool_name: str) -> Scores:
        require(self, "scores", tool_name)
        return glm_scores(self.family, self.state.solution, self.state.rows.weighted())

    def glm_state(self, tool_name: str) -> GlmState:
        return self.state

    def fitted_means(self) -> Floats:
        return self.state.mu

    @property
    def rank(self) -> int:
        """The number of coefficients that are not aliased."""
        return self.state.solution.rank

    @property
    def null_has_intercept(self) -> bool:
        return self.spec.terms.intercept

    def _running(self, work: Callable[[], T]) -> T:
        return with_one_blas_thread(work, self.state.solution.row_summary.threads_by_slab)

    def cautions(self) -> list[str]:
        return printing.cautions(self, self.state)

    def _blocks(self) -> list[Block]:
        return printing.fit_blocks(self, self._figures())

    def _figures(self) -> printing.Figures:
        return printing.Figures(self.null_deviance, self.df_null, self.aic)

    def summary_lines(self, dispersion: float, digits: int) -> tuple[list[Block], list[Block]]:
        """The lines under a summary's coefficients, and those after its correlations."""
        deviances = printing.deviance_blocks(self, self._figures(), digits)
        return [
            self._dispersion_line(dispersion),
            "",
            *deviances,
            "",
            f"Number of Fisher Scoring iterations: {self.iter}",
            "",
        ], []

    def _dispersion_line(self, dispersion: float) -> str:
        value = format_number(dispersion, na="NaN")
        return f"(Dispersion parameter for {self.family.family} family taken to be {value})"

    @property
    def response_distribution(self) -> ResponseDistribution:
        return GlmDistribution(self)

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return sequential_deviances(self, test, dispersion)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        return GlmCriterion(self, tool_name, options)

    def intervals(self, indices: list[int], level: float) -> Matrix:
        return glm_intervals(self, indices, level)
