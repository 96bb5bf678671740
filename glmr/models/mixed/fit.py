"""What the results of `lmer` and `glmer` share. What differs is in lmer_fit.py and glmer_fit.py."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.display import Block, Frame, Matrix
from glmr.engine.linear.design import Design
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.rows import Rows
from glmr.families import Family
from glmr.fit import Unavailable
from glmr.fit.arguments import Chosen, Data
from glmr.fit.glm_state import Conventions
from glmr.fit.interface import Need
from glmr.fit.leverage import CaseDiagnostics
from glmr.fit.model_formula import ModelFormula
from glmr.fit.presentation import Presentation, WaldAnovaLayout
from glmr.fit.records import Aliases, Estimates, RandomPrediction, Refit
from glmr.fit.requests import ChosenEffects, SummaryOptions, Test, TidyOptions, Uncertainty
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.terms import Formula
from glmr.inference.prediction.level_values import own_values
from glmr.inference.selection.criteria import check_by_likelihood
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.hints import HINTS
from glmr.models.common.one_predictor import OnePredictorFit
from glmr.models.mixed.anova import MIXED_ANOVA, sequential_f_values
from glmr.models.mixed.bars import fixed_part, revised_with_bars
from glmr.models.mixed.intervals.confint import mixed_intervals
from glmr.models.mixed.intervals.variance_profile import VarianceParameter, term_parameters
from glmr.models.mixed.numerics.problem import MixedProblem, Optimum
from glmr.models.mixed.prediction import random_prediction
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.reports.ranef import ByGroup
from glmr.models.mixed.reports.summary import MixedSummary, fit_blocks
from glmr.models.mixed.reports.tidy import labelled_variances, tidy_mixed
from glmr.models.mixed.reports.varcorr import VarianceComponent
from glmr.models.mixed.residuals.leverage import MixedCases
from glmr.models.mixed.selection import MixedCriterion

T = TypeVar("T")

_HINTS = HINTS | {
    "params": "fixef(m)",
    "fe_params": "fixef(m)",
    "random_effects": "ranef(m)",
    "cov_re": "VarCorr(m)",
    "fittedvalues": "fitted(m)",
    "aic": "AIC(m)",
    "llf": "logLik(m)",
}


@dataclass(frozen=True, eq=False)
class MixedFormula(ModelFormula):
    """A formula with random terms. Its `spec` is that of the fixed effects."""

    with_random_terms: Formula

    @property
    def full(self) -> Formula:
        return self.with_random_terms

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        return revised_with_bars(self.full, change)

    def plain_parts(self, formula: Formula) -> list[Formula]:
        return [fixed_part(formula)]


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(OnePredictorFit):
    """A fitted mixed model. It cannot be changed."""

    rows: Rows  # all of the frame's, where the problem has only those of positive weight
    problem: MixedProblem
    random: RandomPart
    whole_formula: Formula  # with the random terms

    presentation = Presentation(
        prediction_types=("link", "response"),
        term_tests=("Wald", "LR"),
        wald_anova=WaldAnovaLayout("Wald chisquare tests", ("Chisq", "Df", "Pr(>Chisq)")),
        wald_tests=("Chisq",),
        anova=MIXED_ANOVA,
    )
    hints = _HINTS
    internals = (
        "advice",
        "by_maximum_likelihood",
        "eta",
        "mode_tables",
        "optimum",
        "plot_conventions",
        "problem",
        "profiled_variances",
        "random",
        "rows",
        "shows_p_values",
        "title_lines",
        "variance_components",
        "whole_formula",
    )

    # What each kind of mixed model provides, beside `deviance`, `likelihood`, `response_distribution` and `cautions`

    plot_conventions: ClassVar[Conventions]
    advice: ClassVar[Mapping[str, str]]  # by the name of a tool that is refused, what to use instead
    shows_p_values: ClassVar[bool]  # for the fixed effects, in `summary` and `tidy`

    @property
    @abstractmethod
    def by_maximum_likelihood(self) -> MixedFit:
        """The same model fitted by maximum likelihood, which is this fit unless it is by REML."""

    @abstractmethod
    def title_lines(self) -> list[str]:
        """The first lines of the printouts, which name the model and the method."""

    def variance_components(self) -> list[VarianceComponent]:
        """The covariance of each random term, and then any residual variance."""
        return self.random.variance_components()

    def profiled_variances(self) -> list[VarianceParameter]:
        """The standard deviations and correlations that `confint` covers."""
        return term_parameters(self.random.terms)

    def _contrast_df(self) -> Callable[[Floats], Floats] | None:
        """The function that gives degrees of freedom for each row of a contrast matrix L; None for normal tests."""
        return None

    # Attributes for users

    @property
    def family(self) -> Family:
        """The error distribution and its link."""
        return self.problem.family

    @property
    def coefficients(self) -> ByGroup:
        """For each grouping factor, its levels' own coefficients: the fixed effects plus their random effects."""
        fixed = dict(zip(self.estimates.names, self.estimates.shown, strict=True))
        modes_by_group = self.mode_tables()
        # As in lme4, an effect that is only random comes first, and has a fixed part of 0.
        only_random: dict[str, float] = {}
        for modes in modes_by_group.values():
            only_random |= {name: 0.0 for name in modes.columns if name not in fixed}
        tables = {}
        for group, modes in modes_by_group.items():
            columns = {
                name: value + modes.loc[:, modes.columns == name].sum(axis=1)
                for name, value in (only_random | fixed).items()
            }
            tables[group] = Frame(columns, index=modes.index)
        return ByGroup(tables)

    @property
    def sigma(self) -> float:
        """The residual standard deviation; 1 for the binomial and Poisson families."""
        return self.optimum.sigma

    @property
    def converged(self) -> bool:
        """Whether the gradient vanishes at the estimates."""
        return self.optimum.minimum.converged

    @property
    def df_residual(self) -> float:
        """The rows less all the parameters. No test uses it."""
        return self.observations.n_cases - self.likelihood("df_residual").n_parameters

    # The interface for tools

    @property
    def optimum(self) -> Optimum:
        """The estimates as the search left them."""
        return self.random.optimum

    @cached_property
    def estimates(self) -> Estimates:
        least_squares = self.problem.least_squares
        optimum = self.optimum
        values = np.zeros(len(self.spec.column_names))
        values[least_squares.non_aliased] = optimum.coefficients
        return Estimates(
            self.spec.column_names,
            values,
            least_squares.non_aliased,
            lambda: optimum.cov_factor,
            self.spec.assign,
            aliases=Aliases.of(least_squares.aliases, least_squares.information),
            infinite=optimum.infinite,
            regular=self.converged and optimum.infinite is None,
            contrast_df=self._contrast_df(),
        )

    def mode_tables(self) -> dict[str, Frame]:
        """The conditional modes by grouping factor. A single variable's levels are labelled by its own values."""
        tables = self.random.mode_tables()
        for term in self.random.terms:
            groups = term.groups
            if len(groups.variables) == 1:
                labels = own_values(self, groups.variables[0], groups.labels)
                tables[groups.name].index = pd.Index(labels.tolist())
        return tables

    def _own_design(self) -> Design:
        return self.rows.design

    @cached_property
    def eta(self) -> Floats:
        """The linear predictor of each row of the frame, with the random effects at their conditional modes."""
        return self.rows.eta(self.estimates.values) + self.random.on_rows(self.frame, self.random.modes)

    def fitted_means(self) -> Floats:
        return self.mean([self.eta])

    def residual_values(self, type: str) -> Floats:
        y = self.rows.y
        prior = self.rows.prior_weights
        working = self.family.kernel.working(y, self.eta)
        if type == "response":
            return y - working.mu
        if type == "working":
            return working.residual
        if type == "pearson":
            residuals = working.residual * np.sqrt(prior * working.weight)
        else:
            residuals = np.sign(y - working.mu) * np.sqrt(np.maximum(prior * working.deviance, 0))
        return np.where(prior > 0, residuals, 0.0)

    def row_weights(self) -> Mapping[str, Floats]:
        prior = self.rows.prior_weights
        return {"prior": prior, "working": prior * self.family.kernel.working(self.rows.y, self.eta).weight}

    def statistics(self) -> dict[str, float]:
        is_restricted = self.likelihood("glance").reml_signature is not None
        return {
            "nobs": self.observations.n_cases,
            "sigma": self.sigma,
            **likelihood_statistics(self),
            "REMLcrit" if is_restricted else "deviance": self.deviance,
            "df_residual": self.df_residual,
        }

    @cached_property
    def model_formula(self) -> MixedFormula:
        return MixedFormula(self.spec, self.whole_formula)

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        """A submodel by maximum likelihood. Its deviance exceeds the fit's own by the likelihood-ratio statistic."""
        full = self.by_maximum_likelihood
        problem = full.problem.with_columns(free, fixed)
        minimum = problem.minimum_near(full.optimum.theta, full.problem.rows.eta(full.estimates.values))
        deviance_change = minimum.value - full.optimum.minimum.value + problem.constant_over(full.problem)
        return Refit(len(problem.basis), self.deviance + deviance_change, converged=minimum.converged)

    def _running(self, work: Callable[[], T]) -> T:
        return with_one_blas_thread(work, self.problem.prefers_one_thread)

    def refusal(self, tool_name: str, missing: str, need: Need | None = None) -> Unavailable:
        if tool_name in self.advice:
            return Unavailable(f"{tool_name} is not available for a mixed model. {self.advice[tool_name]}")
        return super().refusal(tool_name, missing, need)

    def case_diagnostics(self, tool_name: str) -> CaseDiagnostics:
        return MixedCases(self)

    def random_effects_on(
        self, frame: ModelFrame, newdata: Data | None, groups: ChosenEffects, uncertainty: Uncertainty
    ) -> RandomPrediction | None:
        return random_prediction(self, frame, newdata, groups, uncertainty)

    def variance_parameters(self) -> dict[str, float]:
        return labelled_variances(self)

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return sequential_f_values(self, test, dispersion)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        check_by_likelihood(self, tool_name, options)
        return MixedCriterion(options)

    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        return mixed_intervals(self, parm, level, method)

    def tidy_table(self, options: TidyOptions) -> Frame:
        return tidy_mixed(self, options)

    # Printing

    def report(self, options: SummaryOptions) -> MixedSummary:
        return MixedSummary(self, options)

    def _blocks(self) -> list[Block]:
        return fit_blocks(self)
