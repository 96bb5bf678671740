"""glmRob(): binomial and Poisson fits that outliers move little."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.irls import Control, Iteration
from glmr.errors import GlmrError, check_number, choose, listing
from glmr.families import Family, binomial
from glmr.families.lookup import as_family
from glmr.families.standard import is_whole
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, FormulaLike, PerRow, Settings
from glmr.fit.glm_state import GlmState, trials_and_repeats
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import EPSILON, DefaultInt, unless_default, watching
from glmr.models.common.estimating_equations import check_counts_family, settings_with_maxit
from glmr.models.common.prepare import Prepared, data_may_come_second, prepare, record_and_fit
from glmr.models.glm.estimation import with_glm_warnings
from glmr.models.robust.bounded_influence import NoCubifSolution, RobustSolution, fit_robust
from glmr.models.robust.fit import RobustFit

_MAXIT = DefaultInt(500)
_HUBER_CONSTANT = 1.345  # gives 95% efficiency at the normal distribution
_MAX_ROWS_FOR_SEARCH = 5000  # up to here, a failed fit looks for a bound that would work
_MAX_BOUNDS_TRIED = 8

# `fit_robust` with the model filled in. It still takes the control, the bound and a watcher.
Solver = Callable[[Control, float, Callable[[Iteration], None]], RobustSolution | None]


@data_may_come_second
def glmRob(
    formula: FormulaLike,
    family: FamilyLike | Data = binomial,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    start: ArrayLike | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    method: str = "cubif",
    bound: float | None = None,
    control: Settings | None = None,
    epsilon: float = EPSILON,
    maxit: int = _MAXIT,
    trace: bool = False,
    env: Env | None = None,
) -> RobustFit:
    """Fit a binomial or Poisson model robustly. R counterparts: `robust::glmRob`, `robustbase::glmrob`.

    The fit's `robustness_weights` show which rows were downweighted.

    Parameters
    ----------
    method : "cubif" bounds each row's influence, whether it comes from the response or the
        predictors. "Mqle" clips the Pearson residuals, as `glmrob` does.
    bound : smaller is more robust, and larger is nearer maximum likelihood. For "cubif" it must
        exceed √p, with p coefficients, and is 1.1 √p by default; binary data usually need more.
        For "Mqle" it is Huber's constant, `tcc` in R, and is 1.345 by default.
    formula, family, data, weights, subset, na_action, start, offset, contrasts, env : as for `glm`.
    control, epsilon, maxit, trace : see `glm_control`. Here iteration stops when the next step would
        change η by less than `epsilon`, in root mean square.

    >>> m = glmRob("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> coef(m).round(4).tolist()
    [2.8862, 0.4095, -0.0257]
    """
    return record_and_fit(
        "glmRob",
        fit_glm_robustly,
        formula,
        env,
        family=family,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        start=start,
        offset=offset,
        contrasts=contrasts,
        method=None if _method(method) == "cubif" else method,
        bound=bound,
        control=control,
        **unless_default(epsilon, maxit, trace),
    )


def _method(name: object) -> str:
    return choose("method", name, ("cubif", "Mqle"))


def fit_glm_robustly(call: ModelCall, caller: Caller | None) -> RobustFit:
    """Return the fit that a recorded call describes."""
    family = as_family(call.arguments.get("family", binomial))
    method = _method(call.arguments.get("method", "cubif"))
    check_counts_family(family, "glmRob")
    control, trace = settings_with_maxit(call.arguments, _MAXIT)
    model = prepare(call, caller, family)
    first = _maximum_likelihood_fit(model, family)
    bound = _bound(call.arguments.get("bound"), method, first.rank)
    solve = partial(fit_robust, model.source, family, first, model.start, method == "cubif")
    try:
        with watching(trace) as watch:
            found = solve(control, bound, watch)
    except NoCubifSolution:
        raise _no_solution_error(solve, bound, len(model.source.y)) from None
    if found is None:
        start = "the maximum likelihood fit" if model.start is None else "start"
        raise GlmrError(
            f"glmRob cannot set out from {start}: some means "
            f"are at or past the edge of what the {family.family} family allows. Try another start or link."
        )

    # The solution is for the rows of positive weight, but the fit has a value for every row.
    observations = model.observations
    weights = np.zeros(len(model.rows.y))
    weights[observations.cases] = found.weights
    robustness = np.full(len(model.rows.y), np.nan)
    robustness[observations.cases] = found.robustness
    state = GlmState(family, control, found.solution, model.source, model.rows, own_weights=weights)
    fit = RobustFit(model.call, model.spec, observations, state, method, bound, robustness, found.cov_factor)
    return with_glm_warnings(fit)


def _maximum_likelihood_fit(model: Prepared, family: Family) -> Solution:
    """Return the ordinary fit, which finds the aliased columns. Refuse data that have no robust fit."""
    trials, _ = trials_and_repeats(model.source, family)
    if trials is not None:
        whole = is_whole(trials) & (trials > 0.5)
        if not whole.all():
            examples = listing(f"{n:g}" for n in trials[~whole][:5])
            raise GlmrError(
                f"glmRob needs whole numbers of trials; got {examples}. "
                "Write the response as cbind(successes, failures)."
            )
    first = fit_source(model.source, family, Control())
    if not first.rank:
        raise GlmrError("The model has no coefficients, so glmRob has nothing to estimate. Use glm.")
    if first.infinite is not None:
        names = [model.spec.column_names[j] for j in first.non_aliased[first.infinite != 0]]
        raise GlmrError(
            f"There is separation, so there is no solution: the estimate is infinite for {listing(names, 20)}. "
            'For finite estimates use glm(..., method="brglmFit").'
        )
    return first


def _bound(given: object, method: str, rank: int) -> float:
    """Return the bound that was given, checked, or else the method's default."""
    if given is None:
        return _HUBER_CONSTANT if method == "Mqle" else float(1.1 * rank**0.5)
    bound = check_number("bound", given, above=0)
    if method == "cubif" and bound <= rank**0.5:
        raise GlmrError(
            f"With {rank} coefficients CUBIF has no solution unless bound exceeds √{rank} = {rank**0.5:.4g}; got {bound:g}."
        )
    return bound


def _larger_bound_with_solution(solve: Solver, bound: float) -> float | None:
    """Return the first of some growing bounds at which the iterations converge; None if none does."""
    for _ in range(_MAX_BOUNDS_TRIED):
        bound = ceil(13 * bound) / 10  # 30% more, rounded up to one decimal
        with suppress(NoCubifSolution):
            found = solve(Control(maxit=50), bound, lambda iteration: None)
            if found is not None and found.solution.converged:
                return bound
    return None


def _no_solution_error(solve: Solver, bound: float, n_rows: int) -> GlmrError:
    """Return the error for a bound that is too small for CUBIF, with one that works if that is cheap to find."""
    advice = f"Try a larger one, such as bound={2 * bound:.2g}"
    if n_rows <= _MAX_ROWS_FOR_SEARCH:
        larger = _larger_bound_with_solution(solve, bound)
        if larger is not None:
            advice = f"There is one at bound={larger:g}. Use that"
    return GlmrError(
        f"CUBIF has no solution at bound = {bound:.4g}: the data carry too little information in some direction "
        "for every row's influence to be held so low. That is usual with binary responses, small counts "
        f'or a rare factor level. {advice}, or method="Mqle".'
    )
