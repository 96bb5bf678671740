"""step() and stepAIC(): choose terms by AIC, one at a time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from glmr.display import AnovaTable, Frame, HeadedFrame, format_number, progress_bar
from glmr.errors import GlmrError, check_count, check_flag, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Env
from glmr.fit.records import Term
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.formulas.variables.scope import Caller
from glmr.inference.hypotheses.tables import formula_lines
from glmr.inference.selection.candidates import CandidateModels
from glmr.inference.selection.scope import addable, droppable, scope_terms, terms_not_in
from glmr.inference.update import SomeFit

Ends = str | Fit | Mapping[str, str | Fit | None]  # the largest model, or the "lower" and "upper" ones
_ROUNDING = 1e-7  # a smaller rise in AIC is none


class Limits(NamedTuple):
    """The ends of a search."""

    lower: list[Term] | None  # the terms that must stay; None if none may be dropped
    upper: list[Term] | None  # the terms that may come in; None if none may be added


class Move(NamedTuple):
    """Adding ("+") or dropping ("-") a term."""

    sign: str
    term: Term

    @property
    def label(self) -> str:
        """As the tables show it."""
        return f"{self.sign} {self.term.label}"


class Stage(NamedTuple):
    """A model on the path of a search."""

    label: str  # of the move that led to it; empty for the first
    df_residual: float
    deviance: float
    criterion: float


def step(
    m: SomeFit,
    scope: Ends | None = None,
    scale: float = 0,
    direction: str | None = None,
    trace: bool = True,
    *,
    steps: int = 1000,
    k: float = 2,
    test: str | None = None,
    env: Env | None = None,
) -> SomeFit:
    """Add or drop the term that lowers AIC most, until none does. R counterpart: `step`.

    Parameters
    ----------
    scope : the largest model, as a formula or a fit; or {"lower": ..., "upper": ...}. A dot stands
        for the terms of `m`.
    scale : for a linear model, a known variance, which makes the criterion Mallows' Cp.
    direction : "backward" (the default without a scope), "both" (the default with one) or "forward".
    trace : print each step's table, with the columns of `test` if one is named.
    steps : the most steps to take.
    k : the penalty for each parameter; log(n) gives BIC.
    env : a dict that replaces your variables, for the terms that `scope` brings.

    The result is the last fit, and its `step_path` lists the steps. Every model uses the same rows.

    >>> m = glm("cbind(dead, alive) ~ conc + I(conc^2)", binomial, data("bliss"))
    >>> step(m, trace=False).formula
    'cbind(dead, alive) ~ conc'
    """
    criterion = check_fit(m, "step").selection_criterion("step", SelectionOptions.checked(test, k, scale))
    criterion.check_start(m, "step")
    return _search(m, criterion, _limits(m, scope, direction), trace, steps, env)


def stepAIC(
    m: SomeFit,
    scope: Ends | None = None,
    scale: float = 0,
    direction: str | None = None,
    trace: bool = True,
    *,
    steps: int = 1000,
    k: float = 2,
    test: str | None = None,
    env: Env | None = None,
) -> SomeFit:
    """As `step`, but every candidate for a `glm_nb` fit gets its own θ. R counterpart: MASS's `stepAIC`.

    `scope`, `scale`, `direction`, `trace`, `steps`, `k`, `test` and `env` are as in `step`.

    >>> stepAIC(glm_nb("Species ~ log(Area) + log(Elevation)", data("gala")), trace=False).formula
    'Species ~ log(Area)'
    """
    check_fit(m, "stepAIC")
    options = SelectionOptions.checked(test, k, scale)._replace(refit_theta=True)
    criterion = m.selection_criterion("stepAIC", options)
    criterion.trace_names = {"Pr(>Chi)": "Pr(Chi)", "Pr(>F)": "Pr(F)"}
    if m.presentation.sums_of_squares:
        criterion.trace_names["F value"] = "F Value"
    criterion.check_start(m, "stepAIC")
    last = _search(m, criterion, _limits(m, scope, direction), trace, steps, env)
    heading = ["Stepwise Model Path ", "Analysis of Deviance Table", "", "Initial Model:", formula_lines(m)]
    heading += ["", "Final Model:", formula_lines(last), "", ""]
    return replace(last, selection_path=HeadedFrame(last.selection_path, heading=heading))


def _limits(fit: Fit, scope: Ends | None, direction: str | None) -> Limits:
    """Return the ends of the search, after checking that the fit lies between them."""
    if direction is None:
        direction = "backward" if scope is None else "both"
    direction = choose("direction", direction, ("both", "backward", "forward"))
    if scope is None:
        scope = fit
    if not isinstance(scope, Mapping):
        scope = {"upper": scope}
    ends = {
        choose("A key of scope", key, ("lower", "upper")): scope_terms(fit, value)
        for key, value in scope.items()
        if value is not None
    }
    lower = ends.get("lower", [])
    upper = ends.get("upper")

    missing_from_model = _labels_not_in(lower, fit.model_terms)
    if missing_from_model:
        raise GlmrError(
            f"The lower scope has terms that the model lacks: {missing_from_model}. Start from a model that has them."
        )
    if upper is not None:
        missing_from_upper = _labels_not_in(fit.model_terms, upper)
        if missing_from_upper:
            raise GlmrError(
                f"The model has terms that the upper scope lacks: {missing_from_upper}. "
                'Begin the scope with a dot, as in "~ . + x".'
            )
    if direction == "backward":
        return Limits(lower, None)
    if direction == "both":
        return Limits(lower, upper)
    if not terms_not_in(upper or [], fit.model_terms):
        warn('step has no terms to add. List the candidates in scope, as in scope="~ . + x + z".')
    return Limits(None, upper)


def _labels_not_in(terms: list[Term], others: list[Term]) -> str:
    return listing(term.label for term in terms_not_in(terms, others))


def _search(
    fit: SomeFit, criterion: SelectionCriterion, limits: Limits, trace: bool, steps: int, env: Env | None
) -> SomeFit:
    """Make the best move until none helps, and return the last fit with the path that led to it."""
    trace = check_flag("trace", trace)
    steps = check_count("steps", steps, least=0)
    candidates = CandidateModels(fit, [term.node for term in limits.upper or ()], Caller(env), "step")
    current = candidates.first
    path = [_stage("", current, criterion, trace)]
    with progress_bar(description="Selecting", unit="step") as bar:
        for _ in range(steps):
            move = _best_move(current, candidates, limits, criterion, trace)
            if move is None:
                break
            current = candidates.moved(current, move.sign, move.term)
            path.append(_stage(move.label, current, criterion, trace))
            bar.update()
            if _must_stop(path[-2], path[-1]):
                break
    if candidates.first is fit:  # or else there has been a warning about the rows already
        withheld = candidates.rows_withheld(current)
        if withheld:
            warn(
                f"step kept the same {current.observations.n_cases} rows throughout. The chosen model's own variables "
                f"are complete in {withheld} more; to use those too, refit it with update(m, data=...)."
            )
    return cast(SomeFit, replace(current, selection_path=_path_table(path, criterion.criterion_name)))


def _stage(label: str, fit: Fit, criterion: SelectionCriterion, trace: bool) -> Stage:
    """Return the record of a model that the search has reached, and announce it if `trace`."""
    value = criterion.value_of(fit)
    if trace:
        word = "\nStep" if label else "Start"
        print(f"{word}:  AIC={format_number(round(value, 2))}\n{formula_lines(fit)}\n")
    return Stage(label, fit.df_residual, fit.deviance, value)


def _must_stop(before: Stage, after: Stage) -> bool:
    """True if the last step did not lower AIC to a finite value.

    Where the dispersion is estimated the table only approximates AIC, so going on could circle for ever.
    """
    if after.criterion >= before.criterion + _ROUNDING:
        warn(
            f"The last step, {after.label}, raised AIC from {before.criterion:.2f} to {after.criterion:.2f}, although its "
            "table promised a fall. As in R, step stops and returns that model; consider the one before."
        )
        return True
    return not np.isfinite(after.criterion)


def _best_move(
    fit: Fit, candidates: CandidateModels, limits: Limits, criterion: SelectionCriterion, trace: bool
) -> Move | None:
    """Return the move that lowers the criterion most, or None if none does."""
    tables = []
    moves = []
    to_drop = [] if limits.lower is None else terms_not_in(droppable(fit), limits.lower)
    if to_drop:
        deletions = criterion.deletions(fit, to_drop)
        for term, deletion in reversed(list(zip(to_drop, deletions, strict=True))):
            if deletion.model_df == fit.estimates.model_df:
                return Move("-", term)  # as in R, the last aliased term goes at once, without a table
        tables.append(criterion.table(fit, deletions, adding=False))
        moves += [Move("-", term) for term in to_drop]
    to_add = addable(fit, limits.upper or [])
    if to_add:
        tables.append(criterion.table(fit, criterion.additions(fit, candidates, to_add), adding=True))
        moves += [Move("+", term) for term in to_add]
    if not tables:
        return None

    # Each table begins with the fit itself, which is needed only once.
    table = pd.concat([tables[0], *(other.iloc[1:] for other in tables[1:])])
    table.index = pd.Index(["<none>", *(move.label for move in moves)])
    order = np.argsort(table[criterion.criterion_name].to_numpy(), kind="stable")
    df = table.iloc[:, 0].to_numpy()
    order = order[df[order] != 0]  # a term that would be aliased adds nothing
    if trace:
        print(AnovaTable(table.iloc[order].rename(columns=criterion.trace_names)))
    best = int(order[0])
    return moves[best - 1] if best else None


def _path_table(path: list[Stage], criterion_name: str) -> Frame:
    """Return the table that R keeps as `$anova`."""
    labels, df_residual, deviances, values = zip(*path, strict=True)
    df = np.diff(df_residual)
    deviance_change = np.where(df == 0, 0.0, np.abs(np.diff(deviances)))
    columns = {
        "Step": labels,
        "Df": np.append(np.nan, df),
        "Deviance": np.append(np.nan, deviance_change),
        "Resid. Df": df_residual,
        "Resid. Dev": deviances,
        criterion_name: values,
    }
    return Frame(columns, index=range(1, len(path) + 1))
