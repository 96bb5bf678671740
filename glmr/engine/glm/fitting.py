"""Fit a family to a source of rows: run IRLS, check where it ended, and finish the job if need be."""

from __future__ import annotations

import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.irls import DEFAULT_MAXIT, Control, Iteration, Run, irls
from glmr.engine.glm.passes import Problem, Survey, survey
from glmr.engine.glm.regression import regress
from glmr.engine.glm.separation import escapes, infinite_coefficients, vanishing_coefficients
from glmr.engine.glm.starts import Beginning, NoValidFit, begin, safe_start
from glmr.engine.glm.verify import STILL_MOVING, Ending, finish
from glmr.engine.linear.blas import with_one_blas_thread
from glmr.engine.linear.design import Block, Design
from glmr.engine.linear.least_squares import Information, Solved, condition_number
from glmr.engine.linear.refine import refine
from glmr.engine.rows import Rows, Source, changed
from glmr.families.family import Family

_DEFAULTS = Control()
_REFINE_CONDITION = 1e3  # of X'WX; below it the plain solve already has about thirteen digits


@dataclass(frozen=True, eq=False)
class Solution:
    """Where a fit ended. `coefficients` and `information` are those of the `kept` columns."""

    n_columns: int
    kept: Ints
    aliases: Floats  # X[:, aliased] = X[:, kept] @ aliases
    coefficients: Floats
    information: Information  # X'WX, with the weights of the last solve
    weights_from: Floats | None  # the coefficients behind those weights; None for the starting means
    deviance: float
    pearson: float  # Σ w (z - η)², for the dispersion; may be NaN where the family fixes that
    survey: Survey
    history: tuple[Iteration, ...]
    converged: bool
    first_solve: Solved | None = None  # from the starting means; it is the whole fit of a linear model
    boundary: bool = False
    infinite: Floats | None = None  # under separation: ±inf or 0 for each kept column
    start_rejected: bool = False
    lesser_peak: float | None = None  # the deviance at a local optimum that was left for this one

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def df_residual(self) -> int:
        return self.survey.n_rows - self.rank

    @property
    def effects(self) -> Floats | None:
        """Q'z of the first solve."""
        return None if self.first_solve is None else self.first_solve.effects

    @property
    def triangle(self) -> Floats:
        """R, with R'R = X'WX."""
        return self.information.triangle

    @property
    def inverse_triangle(self) -> Floats:
        """R⁻¹: times its transpose it is (X'WX)⁻¹."""
        return self.information.inverse_triangle

    @property
    def beta(self) -> Floats:
        """A coefficient for every column, with 0 for the aliased ones."""
        return self.spread(self.coefficients, 0.0)

    def spread(self, values: Floats, fill: float = np.nan) -> Floats:
        """Values of the kept columns, with `fill` for the aliased ones."""
        result = np.full(self.n_columns, fill)
        result[self.kept] = values
        return result


def _ignore(iteration: Iteration) -> None:
    pass


def fit_source(
    source: Source,
    family: Family,
    control: Control = _DEFAULTS,
    start: Floats | None = None,
    watch: Callable[[Iteration], None] = _ignore,
    find_separation: bool = True,
    facts: Survey | None = None,
) -> Solution:
    """Maximise the likelihood. Refits that need only a deviance can skip `find_separation`."""
    facts = facts or survey(source)
    problem = Problem(source, family, facts, triangular=facts.small)
    return with_one_blas_thread(partial(_fit, problem, control, start, watch, find_separation), facts.slim)


def _fit(
    problem: Problem,
    control: Control,
    start: Floats | None,
    watch: Callable[[Iteration], None],
    find_separation: bool,
) -> Solution:
    with np.errstate(all="ignore"):
        beginning = begin(problem, start, control.alias_tolerance)
        run, plain = _score(beginning, control, watch)
        infinite = _separation(run, plain) if find_separation else None
        # Under separation scoring runs out of iterations by nature; R's last iterate is kept.
        hopeless = infinite is not None and plain and not problem.family.kernel.bounded
        ending = Ending(run) if hopeless else finish(run, plain, control, watch, explore=start is None)
        if find_separation and infinite is None and not (plain and ending.run is run):
            infinite = _separation(ending.run, plain=False, symptoms=True)
        run = ending.run
        vanishing = _vanishing(run) if find_separation else None
        coefficients, information, deviance, pearson = _estimates(run)
    if not isfinite(deviance):
        raise NoValidFit(
            "The deviance overflows: the data hold values too extreme to compute with. Rescale them."
        )
    return Solution(
        n_columns=problem.source.n_columns,
        kept=beginning.solved.kept,
        aliases=beginning.solved.aliases,
        coefficients=coefficients,
        information=information,
        weights_from=run.last.point.coefficients,
        deviance=deviance,
        pearson=pearson,
        survey=problem.survey,
        history=run.history if problem.source.n_columns else (),
        converged=run.converged and vanishing is None,
        first_solve=beginning.solved if start is None else None,
        boundary=ending.boundary,
        infinite=infinite if vanishing is None else vanishing,
        start_rejected=beginning.rejected,
        lesser_peak=ending.lesser_peak,
    )


def _score(beginning: Beginning, control: Control, watch: Callable[[Iteration], None]) -> tuple[Run, bool]:
    """Fisher scoring, and whether it was plain: no start replaced, and no step halved."""
    run, plain = irls(beginning.regression, control, watch), not beginning.rejected
    if run.end.coefficients is None:  # the first step was invalid, so the safe start stands in for it
        safe, plain = safe_start(run.last.problem), False
        assert safe.coefficients is not None
        watch(first := Iteration(safe.deviance, safe.coefficients, 0, None))
        if control.maxit > 1:
            run = irls(regress(run.last.problem, safe), control._replace(maxit=control.maxit - 1), watch)
        else:
            run = run._replace(end=safe)
        run = run._replace(history=(first, *run.history))
    stuck = not run.converged and len(run.history) < control.maxit
    plain = plain and not stuck and not any(step.halvings for step in run.history)
    return run._replace(end=run.last.compared(run.end)), plain


def _separation(run: Run, plain: bool, symptoms: bool = False) -> Floats | None:
    problem = run.last.problem
    symptoms = symptoms or not run.converged or run.end.totals.largest_move > STILL_MOVING
    if not symptoms or not escapes(problem.family):
        return None
    before, after = run.last.point.coefficients, run.end.coefficients
    step = after - before if plain and after is not None and before is not None else None
    infinite = infinite_coefficients(problem.source, problem.family, problem.survey.centre, step)
    return infinite if infinite.any() else None


def _vanishing(run: Run) -> Floats | None:
    problem, coefficients = run.last.problem, run.end.coefficients
    assert coefficients is not None
    if problem.family.kernel.linear or not problem.family.kernel.constant_variance or not len(coefficients):
        return None
    infinite = vanishing_coefficients(problem, coefficients)
    return infinite if infinite.any() else None


def _estimates(run: Run) -> tuple[Floats, Information, float, float]:
    """The coefficients, the information, the deviance and Pearson's statistic. A linear model's are polished."""
    problem, solved, coefficients = run.last.problem, run.last.solved, run.end.coefficients
    assert coefficients is not None
    information, deviance, pearson = solved.information, run.end.deviance, run.end.totals.pearson
    if not problem.family.kernel.linear:
        return coefficients, information, deviance, pearson
    if _worth_refining(problem.survey, solved) and (refined := refine(problem.source, coefficients, solved)):
        coefficients, information = refined.coefficients, Information(refined.triangle)
        deviance = pearson = refined.deviance
    if len(coefficients) == problem.survey.n_rows:
        deviance = pearson = 0.0  # what is left is rounding
    return coefficients, information, deviance, pearson


def _worth_refining(facts: Survey, solved: Solved) -> bool:
    """For a linear model that is ill-conditioned; a large one, only if centring did not cure that."""
    if facts.wide:
        return False
    return condition_number(solved.triangle if facts.small else solved.centred_triangle) > _REFINE_CONDITION


def _deviance_at(family: Family, mean: float | None, rows: Rows) -> float:
    """The deviance of one mean for all rows, or of the offset alone."""
    with np.errstate(all="ignore"):
        eta = np.zeros(len(rows.y)) if rows.offset is None else rows.offset
        if mean is None:
            mu, _, _, parts = family.kernel.working(rows.y, eta)
            if family.kernel.bounded and np.isinf(mu).any():  # an inverse link at 0: there is no such model
                return float("nan")
        else:
            mu = np.broadcast_to(mean, rows.y.shape)
            parts = family.kernel.unit_deviance(rows.y, mu)
        if family.edges and not np.isfinite(parts).all():
            parts = np.where(np.isin(mu, family.edges), np.where(rows.y == mu, 0.0, np.inf), parts)
        return float((parts if rows.weights is None else rows.weights * parts).sum())


def intercept_only(rows: Rows) -> Rows:
    """The null model on the same rows."""
    return replace(rows, design=Design([Block(np.zeros(1, dtype=int))], len(rows.y)), start_eta=None)


def _log_total_exposure(rows: Rows) -> float:
    """log Σ w exp(offset)."""
    assert rows.offset is not None
    return float(np.logaddexp.reduce(rows.offset + np.log(rows.prior_weights)))


def null_deviance(source: Source, family: Family, control: Control, intercept: bool, facts: Survey) -> float:
    """The deviance with only the intercept, if there is one, and the offset."""
    if intercept and facts.has_offset:
        patient = control._replace(maxit=max(control.maxit, DEFAULT_MAXIT))
        null_model = changed(source, intercept_only, 1)
        with suppress(NoValidFit):
            return fit_source(null_model, family, patient, find_separation=False).deviance
        if family.link == "log" and facts.response > 0:
            # A wide offset overflows the usual start. Here the means add up to the responses, so none can.
            start = np.log(facts.response) - source.reduce(_log_total_exposure, np.logaddexp)
            with suppress(NoValidFit):
                return fit_source(
                    null_model, family, patient, np.array([start]), find_separation=False
                ).deviance
        return float("nan")  # the offset can be too wide for any one intercept
    mean = facts.response / facts.weight if intercept else None
    return float(source.reduce(partial(_deviance_at, family, mean), operator.add))


def _log_likelihood(family: Family, coefficients: Floats, dispersion: float, rows: Rows) -> float:
    assert family.log_likelihood
    with np.errstate(all="ignore"):
        mu, hidden = family.kernel.mended_deviance(rows.y, rows.eta(coefficients))
        weights = rows.prior_weights
        if rows.trials is None:
            total = family.log_likelihood(rows.y, mu, weights, dispersion).sum()
        else:  # the prior weights count repeats of each group of trials
            total = (weights / rows.trials * family.log_likelihood(rows.y, mu, rows.trials, dispersion)).sum()
        if np.ndim(hidden):
            total -= (weights * hidden).sum() / (2 * (family.dispersion or dispersion))
        return float(total)


def log_likelihood(source: Source, family: Family, solution: Solution) -> float:
    """The log-likelihood at the solution, with the dispersion that R's AIC uses. NaN if there is none."""
    if family.log_likelihood is None:
        return float("nan")
    facts = solution.survey
    dispersion = family.dispersion or solution.deviance / (
        facts.n_rows if family.kernel.constant_variance else facts.weight
    )
    task = partial(_log_likelihood, family, solution.beta, dispersion)
    return float(source.reduce(task, operator.add))
