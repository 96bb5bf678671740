"""`GlmFit`, the result of `glm`. The fits of `lm`, `glm_nb`, `glmRob` and `bigglm` are subclasses of it.

A fit holds little: the call, the specification of the design, the observations, and `state`, which is where
IRLS ended (fit/glm_state.py). Everything else is computed from these when it is asked for.

    Fit               what the tools need of any model          fit/interface.py
    Model             methods such as `summary` and `predict`   models/common/model.py
    OnePredictorFit   the mean is g⁻¹(η)                        models/common/one_predictor.py
    GlmLikeFit        each row's mean, residuals and weights    models/common/one_predictor.py
    GlmFit            the deviance, likelihood and covariance   here
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.diagnostics.irls_steps import history_table
from glmr.display import Block, Frame, Matrix, Vector, shared_index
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
from glmr.models.glm.summary import GlmSummary, SummaryLines

T = TypeVar("T")

# A fit is perfect if Pearson's statistic is at most this share of Σ w η².
_PERFECT_IF_LINEAR = 1e-29  # least squares leaves only rounding error
_PERFECT_IF_ITERATED = 1e-18  # iterations stop a little sooner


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

    # Attributes for users

    @property
    def family(self) -> Family:
        """The error distribution and its link."""
        return self.state.family

    @property
    def coefficients(self) -> Vector:
        """The estimates, with NaN for aliased columns."""
        solution = self.state.solution
        values = solution.spread(solution.coefficients)
        return Vector(values, index=shared_index(self.spec.column_names))

    @property
    def rank(self) -> int:
        """The number of coefficients that are not aliased."""
        return self.state.solution.rank

    @property
    def deviance(self) -> float:
        """The residual deviance, Σ w d(y, μ), where d is the family's unit deviance and w the prior weight."""
        return self.state.solution.deviance

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        state = self.state
        deviance = fitting.null_deviance(
            state.source, self.family, state.control, self.null_has_intercept, state.solution.row_summary
        )
        # A submodel cannot fit better. If it does, this fit has missed its maximum, and the user is warned.
        is_submodel = self.spec.terms.intercept or not self.null_has_intercept
        if is_submodel and self.converged and "maximum" not in self.unsupported:
            likelihood_ratio(self, deviance, self.deviance, ["the null model"])  # for its warning
        return deviance

    @property
    def aic(self) -> float:
        """Akaike's information criterion; NaN where there is no likelihood."""
        if "likelihood" in self.unsupported:
            return float("nan")
        return self.likelihood("aic").criterion(penalty=2)

    @property
    def df_null(self) -> int:
        """The degrees of freedom of the null deviance."""
        null_rank = 1 if self.null_has_intercept else 0
        return self.observations.n_cases - null_rank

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
        """The residuals on the scale of the linear predictor, (y - μ) dη/dμ."""
        return self._unpadded(self.state.residuals("working"))

    @property
    def working_weights(self) -> Vector:
        """The weights of the last iteration of IRLS, w (dμ/dη)² / V(μ), where w is the prior weight."""
        return self._unpadded(self.state.weights)

    # The interface for tools, which fit/interface.py describes

    @property
    def hints(self) -> Mapping[str, str]:
        """What to write for the attributes of statsmodels' results. That depends on the family."""
        return glm_hints(self.family)

    @cached_property
    def estimates(self) -> Estimates:
        """The coefficients with their covariance, computed once."""
        return self._estimates()

    def _estimates(self) -> Estimates:
        """Return the coefficients with their covariance φ (X'WX)⁻¹, where W holds the working weights.

        A subclass with another covariance overrides this.
        """
        state = self.state
        solution = state.solution
        return Estimates(
            names=self.spec.column_names,
            values=state.beta,
            non_aliased=solution.non_aliased,
            find_cov_factor=solution.information,
            terms=self.spec.assign,
            dispersion=state.dispersion,
            df=np.inf if state.dispersion_is_known else solution.df_residual,  # z tests, or t tests
            aliases=Aliases.of(solution.aliases, solution.information),
            infinite=solution.infinite,
            regular=state.is_regular,
            perfect=self._is_perfect(),
        )

    def _is_perfect(self) -> bool:
        """Whether the dispersion was estimated from residuals that are only numerical error."""
        solution = self.state.solution
        if self.state.dispersion_is_known or solution.df_residual == 0 or solution.infinite is not None:
            return False
        eta_norm = solution.information.norms_of(solution.coefficients[:, None])[0]  # √(β'X'WXβ)
        share = _PERFECT_IF_LINEAR if self.family.kernel.linear else _PERFECT_IF_ITERATED
        return solution.pearson <= share * float(eta_norm**2)

    def statistics(self) -> dict[str, float]:
        """Return the figures that `glance` shows."""
        return {
            **self._against_null_model(),
            **likelihood_statistics(self),
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.observations.n_cases,
        }

    def _against_null_model(self) -> dict[str, float]:
        """Return the figures that compare the fit with the null model. They come first in `glance`."""
        return {"null_deviance": self.null_deviance, "df_null": self.df_null}

    def report(self, options: SummaryOptions) -> GlmSummary:
        """Return what `summary` does."""
        return GlmSummary(self, options, self.summary_lines)

    def likelihood(self, tool_name: str) -> Likelihood:
        """Return the log-likelihood, which is NaN for a quasi family, and the number of parameters."""
        require(self, "likelihood", tool_name)
        # An estimated dispersion counts as a parameter, and so does the θ of glm_nb.
        n_variance_parameters = self.family.extra_parameters
        if self.state.variance_parameter is not None:
            n_variance_parameters = 1
        return Likelihood(self._log_likelihood, self.rank + n_variance_parameters)

    @cached_property
    def _log_likelihood(self) -> float:
        return fitting.log_likelihood(self.state.source, self.family, self.state.solution)

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        """Return the fit by IRLS of the `free` columns. The others, times their `fixed` values, join the offset."""
        require(self, "maximum", "Comparing submodels")
        return refit(self.state, np.flatnonzero(free), fixed, start)

    def scores(self, tool_name: str) -> Scores:
        """Return each case's score, which is its row of X times its working weight and working residual."""
        require(self, "scores", tool_name)
        return glm_scores(self.family, self.state.solution, self.state.rows.weighted())

    def glm_state(self, tool_name: str) -> GlmState:
        return self.state

    def fitted_means(self) -> Floats:
        return self.state.mu

    @property
    def null_has_intercept(self) -> bool:
        """Whether the null model has an intercept. Without one, its linear predictor is the offset alone."""
        return self.spec.terms.intercept

    def _running(self, work: Callable[[], T]) -> T:
        """Return `work()`. With many rows and few columns BLAS is held to one thread, as glmr's own do better."""
        return with_one_blas_thread(work, self.state.solution.row_summary.threads_by_slab)

    def cautions(self) -> list[str]:
        """Return the messages for separation, a failure to converge, a second local maximum, or a boundary."""
        return printing.cautions(self, self.state)

    @property
    def response_distribution(self) -> ResponseDistribution:
        return GlmDistribution(self)

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        """Return the analysis of deviance, with the terms added in turn."""
        return sequential_deviances(self, test, dispersion)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        return GlmCriterion(self, tool_name, options)

    def intervals(self, indices: list[int], level: float) -> Matrix:
        """Return profile-likelihood intervals, or Wald's unless `is_profiled`."""
        return glm_intervals(self, indices, level)

    # Printing

    def _blocks(self) -> list[Block]:
        return printing.fit_blocks(self)

    def summary_lines(self, dispersion: float, digits: int) -> SummaryLines:
        """Return the part of the summary's printout that differs among the subclasses."""
        under_coefficients = [
            printing.dispersion_line(self.family, dispersion),
            "",
            *printing.deviance_blocks(self, digits),
            "",
            f"Number of Fisher Scoring iterations: {self.iter}",
            "",
        ]
        return SummaryLines(under_coefficients, ending=[])
