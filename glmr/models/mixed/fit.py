"""The result of `lmer` and `glmer`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.display import Block, Frame
from glmr.engine.linear.blas import with_one_blas_thread
from glmr.engine.linear.design import Design
from glmr.engine.rows import Rows
from glmr.errors import listing
from glmr.families import Family
from glmr.fit.draws import drawn, response_simulator
from glmr.fit.glm_state import GlmState
from glmr.fit.records import Aliases, Estimates, Likelihood, Refit, Scores, Simulator, SummaryOptions
from glmr.formulas.syntax.terms import Formula
from glmr.inference.prediction.level_values import own_values
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.hints import HINTS
from glmr.models.common.one_predictor import OnePredictorFit
from glmr.models.mixed import printing
from glmr.models.mixed.bars import fixed_part, revised_with_bars
from glmr.models.mixed.estimation import Optimum, Problem
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.refusals import not_for_mixed_models
from glmr.models.mixed.results import ByGroup
from glmr.models.mixed.satterthwaite import Satterthwaite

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


@dataclass(frozen=True, eq=False, repr=False)
class MixedFit(OnePredictorFit):
    """A fitted mixed model. It cannot be changed."""

    rows: Rows  # all of the frame's
    problem: Problem
    optimum: Optimum
    random: RandomPart
    whole_formula: Formula

    prediction_types = ("link", "response")
    precedence = 2
    wald_tests = ("Chisq",)
    hints = _HINTS
    internals = ("rows", "problem", "optimum", "random", "whole_formula", "eta", "effect_tables")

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
    def df_residual(self) -> int:
        """The rows less all the parameters. No test uses it."""
        return self.n_observations - self.likelihood("df_residual").n_parameters

    # The interface for tools

    @cached_property
    def estimates(self) -> Estimates:
        solved, optimum = self.problem.least_squares, self.optimum
        values = np.zeros(len(self.spec.column_names))
        values[solved.kept] = optimum.coefficients
        return Estimates(
            self.spec.column_names,
            values,
            solved.kept,
            lambda: optimum.root,
            self.spec.assign,
            aliases=Aliases.of(solved.aliases, solved.information),
            infinite=optimum.infinite,
            regular=self.converged and optimum.infinite is None,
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
        first = {"nobs": self.n_observations, "sigma": self.sigma}
        return first | likelihood_statistics(self) | criterion | {"df_residual": self.df_residual}

    def report(self, options: SummaryOptions) -> printing.MixedSummary:
        return printing.MixedSummary(self, options, self.problem, self.random)

    def likelihood(self, tool_name: str) -> Likelihood:
        return Likelihood(
            -self.optimum.deviance / 2, self.rank + len(self.problem.free) + self.problem.linear
        )

    @property
    def restriction(self) -> Floats | None:
        return self.problem.restriction if self.problem.reml else None

    @property
    def quadrature_nodes(self) -> int:
        return 0 if self.problem.linear else self.problem.n_nodes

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

    def glm_state(self, tool_name: str) -> GlmState:
        raise not_for_mixed_models(tool_name, self.problem.linear)

    def scores(self, tool_name: str) -> Scores:
        raise not_for_mixed_models(tool_name, self.problem.linear)

    def simulator(self, tool_name: str) -> Simulator:
        return response_simulator(
            self, self.family, partial(_drawn, self, self.rows.eta(self.estimates.values))
        )

    @property
    def full_formula(self) -> Formula:
        return self.whole_formula

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        return revised_with_bars(self.whole_formula, change)

    def plain_parts(self, formula: Formula) -> list[Formula]:
        return [fixed_part(formula)]

    @property
    def default_term_test(self) -> str:
        return "Wald"

    def combination_df(self, lines: Floats) -> Floats | None:
        return self._satterthwaite(lines) if self.problem.linear else None

    @cached_property
    def _satterthwaite(self) -> Satterthwaite:
        return Satterthwaite(self.problem, self.optimum)

    def running(self, work: Callable[[], T]) -> T:
        return with_one_blas_thread(work, self.problem.structure.rest.size <= FEW_OTHER_EFFECTS)

    def cautions(self) -> list[str]:
        if self.optimum.infinite is not None:
            names = [self.estimates.kept_names[j] for j in np.flatnonzero(self.optimum.infinite)]
            return [
                f"There is separation: the estimate is infinite for {listing(names, 20)}. The values shown are only "
                "where the iterations stopped, and Wald tests do not apply. Merge the levels concerned, or drop the term."
            ]
        return self.random.cautions()

    def _blocks(self) -> list[Block]:
        return printing.fit_blocks(self, self.problem, self.random)


class LmerFit(MixedFit):
    residual_types = ("response", "pearson", "deviance", "working")


class GlmerFit(MixedFit):
    residual_types = ("deviance", "pearson", "working", "response")


def _drawn(fit: MixedFit, fixed: Floats, generator: np.random.Generator) -> Floats:
    """With new random effects for every group."""
    eta = fixed + fit.random.on_rows(fit.frame, fit.random.drawn(generator))
    means = fit.mean([np.clip(eta, *fit.family.kernel.eta_range)])
    return drawn(fit, fit.family, means, fit.sigma**2, generator, successes=True)
