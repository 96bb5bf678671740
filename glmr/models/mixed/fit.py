"""The result of `lmer` and `glmer`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.display import Block, Frame, Matrix
from glmr.engine.linear.design import Design
from glmr.engine.linear.threads import with_one_blas_thread
from glmr.engine.rows import Rows
from glmr.errors import listing
from glmr.families import Family
from glmr.fit import Fit, Unavailable
from glmr.fit.arguments import Chosen, Data
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.interface import Need
from glmr.fit.leverage import CaseDiagnostics
from glmr.fit.model_formula import ModelFormula
from glmr.fit.presentation import Presentation, WaldAnovaLayout
from glmr.fit.records import Aliases, Estimates, Likelihood, RandomPrediction, Refit
from glmr.fit.requests import ChosenEffects, SummaryOptions, Test, TidyOptions, Uncertainty
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.terms import Formula
from glmr.inference.prediction.level_values import own_values
from glmr.inference.selection.criteria import check_by_likelihood
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.hints import HINTS
from glmr.models.common.one_predictor import OnePredictorFit
from glmr.models.mixed.anova import compared_mixed_fits, sequential_f_values
from glmr.models.mixed.bars import fixed_part, revised_with_bars
from glmr.models.mixed.intervals.confint import mixed_intervals
from glmr.models.mixed.intervals.satterthwaite import Satterthwaite
from glmr.models.mixed.numerics.problem import Optimum, Problem
from glmr.models.mixed.prediction import random_part_of_eta
from glmr.models.mixed.prediction_variance import eta_variance
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.refusals import advice_on, not_for_mixed_models
from glmr.models.mixed.reports import summary as printing
from glmr.models.mixed.reports.tidy import labelled_variances, tidy_mixed
from glmr.models.mixed.reports.varcorr import ByGroup
from glmr.models.mixed.residuals.leverage import MixedCases
from glmr.models.mixed.residuals.response_distribution import MixedDistribution
from glmr.models.mixed.selection import MixedCriterion

T = TypeVar("T")

FEW_OTHER_EFFECTS = 1000  # up to here BLAS's threads cost more than they gain
_HINTS = HINTS | {
    "params": "fixef(m)",
    "fe_params": "fixef(m)",
    "random_effects": "ranef(m)",
    "cov_re": "VarCorr(m)",
    "fittedvalues": "fitted(m)",
    "aic": "AIC(m)",
    "llf": "logLik(m)",
}


_PRESENTATION = Presentation(
    prediction_types=("link", "response"),
    term_tests=("Wald", "LR"),
    wald_anova=WaldAnovaLayout("Wald chisquare tests", ("Chisq", "Df", "Pr(>Chisq)")),
    wald_tests=("Chisq",),
    precedence=2,
    takes_refit=True,
)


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

    rows: Rows  # all of the frame's
    problem: Problem
    optimum: Optimum
    random: RandomPart
    whole_formula: Formula

    hints = _HINTS
    internals = (
        "rows",
        "problem",
        "optimum",
        "random",
        "whole_formula",
        "by_maximum_likelihood",
        "eta",
        "effect_tables",
    )

    @property
    def family(self) -> Family:
        """The error distribution and its link."""
        return self.problem.family

    @property
    def coefficients(self) -> ByGroup:
        """For each grouping factor, its levels' own coefficients: the fixed effects plus their random effects."""
        fixed, tables = dict(zip(self.estimates.names, self.estimates.shown, strict=True)), {}
        effects = self.effect_tables()
        only_random = {name: 0.0 for own in effects.values() for name in own if name not in fixed}
        for group, own in effects.items():
            columns = {
                name: value + own.loc[:, own.columns == name].sum(axis=1)
                for name, value in (only_random | fixed).items()
            }
            tables[group] = Frame(columns, index=own.index)
        return ByGroup(tables)

    def effect_tables(self) -> dict[str, Frame]:
        """By grouping factor. The levels of a single variable are labelled by its own values."""
        tables = self.random.tables()
        for groups in (term.groups for term in self.random.terms if len(term.groups.variables) == 1):
            tables[groups.name].index = pd.Index(
                own_values(self, groups.variables[0], groups.labels).tolist()
            )
        return tables

    @property
    def sigma(self) -> float:
        """The residual standard deviation; 1 for the binomial and Poisson families."""
        return self.optimum.sigma

    @property
    def converged(self) -> bool:
        """Whether the gradient vanishes at the estimates."""
        return self.optimum.found.converged

    @property
    def deviance(self) -> float:
        """For `lmer`, minus twice `logLik`; for `glmer`, the sum of squared deviance residuals, as in lme4."""
        if self.problem.linear:
            return self.optimum.deviance
        return float((self.residual_values("deviance") ** 2).sum())

    @property
    def df_residual(self) -> float:
        """The rows less all the parameters. No test uses it."""
        return self.observations.n_cases - self.likelihood("df_residual").n_parameters

    # The interface for tools

    @cached_property
    def estimates(self) -> Estimates:
        solved, optimum = self.problem.least_squares, self.optimum
        values = np.zeros(len(self.spec.column_names))
        values[solved.non_aliased] = optimum.coefficients
        return Estimates(
            self.spec.column_names,
            values,
            solved.non_aliased,
            lambda: optimum.cov_factor,
            self.spec.assign,
            aliases=Aliases.of(solved.aliases, solved.information),
            infinite=optimum.infinite,
            regular=self.converged and optimum.infinite is None,
            contrast_df=self._satterthwaite_df if self.problem.linear else None,
        )

    def _own_design(self) -> Design:
        return self.rows.design

    @cached_property
    def eta(self) -> Floats:
        """With the random effects."""
        return self.rows.eta(self.estimates.values) + self.random.on_rows(self.frame, self.random.effects)

    def fitted_means(self) -> Floats:
        return self.mean([self.eta])

    def residual_values(self, type: str) -> Floats:
        y, prior = self.rows.y, self.rows.prior_weights
        working = self.family.kernel.working(y, self.eta)
        if type in ("response", "working"):
            return y - working.mu if type == "response" else working.residual
        if type == "pearson":
            return np.asarray(np.where(prior > 0, working.residual * np.sqrt(prior * working.weight), 0.0))
        return np.where(
            prior > 0, np.sign(y - working.mu) * np.sqrt(np.maximum(prior * working.deviance, 0)), 0.0
        )

    def row_weights(self) -> Mapping[str, Floats]:
        prior = self.rows.prior_weights
        return {"prior": prior, "working": prior * self.family.kernel.working(self.rows.y, self.eta).weight}

    def statistics(self) -> dict[str, float]:
        criterion = {"REMLcrit" if self.problem.reml else "deviance": self.deviance}
        first = {"nobs": self.observations.n_cases, "sigma": self.sigma}
        return first | likelihood_statistics(self) | criterion | {"df_residual": self.df_residual}

    def report(self, options: SummaryOptions) -> printing.MixedSummary:
        return printing.MixedSummary(self, options, self.problem, self.random)

    def likelihood(self, tool_name: str) -> Likelihood:
        problem = self.problem
        return Likelihood(
            -self.optimum.deviance / 2,
            n_parameters=self.rank + len(problem.free) + problem.linear,
            reml_signature=problem.restriction if problem.reml else None,
            quadrature_nodes=0 if problem.linear else problem.n_nodes,
            unrestricted=(lambda: self.by_maximum_likelihood) if problem.reml else None,
        )

    @cached_property
    def model_formula(self) -> MixedFormula:
        return MixedFormula(self.spec, self.whole_formula)

    @cached_property
    def by_maximum_likelihood(self) -> MixedFit:
        if not self.problem.reml:
            return self
        problem = replace(self.problem, reml=False)
        optimum = problem.optimum()
        call = replace(self.call, arguments=self.call.arguments | {"REML": False})
        random = replace(self.random, problem=problem, optimum=optimum)
        return replace(self, call=call, problem=problem, optimum=optimum, random=random)

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        """By maximum likelihood. Its deviance exceeds the fit's own by the likelihood-ratio statistic."""
        whole = self.by_maximum_likelihood
        problem = whole.problem.with_columns(free, fixed)
        found = problem.nearby(whole.optimum.theta, whole.problem.rows.eta(whole.estimates.values))
        loss = found.value - whole.optimum.found.value
        if problem.linear:  # whose criteria are on scales of their own
            loss += problem.constant - whole.problem.constant
        return Refit(len(problem.basis), self.deviance + loss, converged=found.converged)

    def _satterthwaite_df(self, L: Floats) -> Floats:
        return self._satterthwaite(L)

    @cached_property
    def _satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self.problem, self.optimum)

    def _running(self, work: Callable[[], T]) -> T:
        return with_one_blas_thread(work, self.problem.structure.rest.size <= FEW_OTHER_EFFECTS)

    def refusal(self, tool_name: str, missing: str, need: Need | None = None) -> Unavailable:
        if advice_on(tool_name, self.problem.linear):
            return not_for_mixed_models(tool_name, self.problem.linear)
        return super().refusal(tool_name, missing, need)

    def cautions(self) -> list[str]:
        if self.optimum.infinite is not None:
            names = [self.estimates.non_aliased_names[j] for j in np.flatnonzero(self.optimum.infinite)]
            return [
                f"There is separation: the estimate is infinite for {listing(names, 20)}. The values shown are only "
                "where the iterations stopped, and Wald tests do not apply. Merge the levels concerned, or drop the term."
            ]
        return self.random.cautions()

    def _blocks(self) -> list[Block]:
        return printing.fit_blocks(self, self.problem, self.random)

    @property
    def response_distribution(self) -> ResponseDistribution:
        return MixedDistribution(self)

    def case_diagnostics(self, tool_name: str) -> CaseDiagnostics:
        return MixedCases(self)

    def random_effects_on(
        self, frame: ModelFrame, newdata: Data | None, groups: ChosenEffects, errors: Uncertainty
    ) -> RandomPrediction | None:
        values = random_part_of_eta(self, frame, newdata, groups, errors)
        if values is None:
            return None
        return RandomPrediction(values, partial(eta_variance, self, frame, newdata, groups.re_form))

    def variance_parameters(self) -> dict[str, float]:
        return labelled_variances(self)

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return sequential_f_values(self, test, dispersion)

    def comparison_table(
        self, fits: Sequence[Fit], test: Test, dispersion: float | None, refit: bool
    ) -> Frame:
        return compared_mixed_fits(self, fits, test, dispersion, refit)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        check_by_likelihood(self, tool_name, options)
        return MixedCriterion(options)

    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        return mixed_intervals(self, parm, level, method)

    def tidy_table(self, options: TidyOptions) -> Frame:
        return tidy_mixed(self, options)


class LmerFit(MixedFit):
    presentation = replace(_PRESENTATION, residual_types=("response", "pearson", "deviance", "working"))


class GlmerFit(MixedFit):
    presentation = replace(_PRESENTATION, residual_types=("deviance", "pearson", "working", "response"))
