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
from glmr.inference.selection.add1 import addable
from glmr.inference.selection.candidates import CandidateModels
from glmr.inference.selection.drop1 import beyond, droppable, scope_terms
from glmr.inference.update import SomeFit

Ends = str | Fit | Mapping[str, str | Fit | None]
_ROUNDING = 1e-7


class Limits(NamedTuple):
    """The terms that must stay, and those that may come in. None forbids dropping, or adding."""

    lower: list[Term] | None
    upper: list[Term] | None


class Move(NamedTuple):
    sign: str
    term: Term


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
    k : the price of a parameter; log(n) gives BIC.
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
    criterion = check_fit(m, "stepAIC").selection_criterion(
        "stepAIC", SelectionOptions.checked(test, k, scale)._replace(refit_theta=True)
    )
    criterion.trace_names = {"Pr(>Chi)": "Pr(Chi)", "Pr(>F)": "Pr(F)"}
    criterion.trace_names |= {"F value": "F Value"} if m.presentation.sums_of_squares else {}
    criterion.check_start(m, "stepAIC")
    last = _search(m, criterion, _limits(m, scope, direction), trace, steps, env)
    heading = ["Stepwise Model Path ", "Analysis of Deviance Table", "", "Initial Model:", formula_lines(m)]
    heading += ["", "Final Model:", formula_lines(last), "", ""]
    return replace(last, selection_path=HeadedFrame(last.selection_path, heading=heading))


def _search(
    fit: SomeFit, criterion: SelectionCriterion, limits: Limits, trace: bool, steps: int, env: Env | None
) -> SomeFit:
    trace, steps = check_flag("trace", trace), check_count("steps", steps, least=0)
    candidates = CandidateModels(fit, [term.node for term in limits.upper or ()], Caller(env), "step")
    current = candidates.first
    path = [_arrival("", current, criterion, trace)]
    with progress_bar(description="Selecting", unit="step") as bar:
        while len(path) <= steps and (move := _best_move(current, candidates, limits, criterion, trace)):
            current = candidates.moved(current, move.sign, move.term)
            path.append(_arrival(f"{move.sign} {move.term.label}", current, criterion, trace))
            bar.update()
            if _went_wrong(*path[-2:]):
                break
    if candidates.first is fit and (withheld := candidates.rows_withheld(current)):
        warn(
            f"step kept the same {current.observations.n_cases} rows throughout. The chosen model's own variables are complete "
            f"in {withheld} more; to use those too, refit it with update(m, data=...)."
        )
    return cast(SomeFit, replace(current, selection_path=_path_table(path, criterion.criterion_name)))


def _limits(fit: Fit, scope: Ends | None, direction: str | None) -> Limits:
    default = "backward" if scope is None else "both"
    way = choose("direction", default if direction is None else direction, ("both", "backward", "forward"))
    own = fit.model_terms
    given = scope if isinstance(scope, Mapping) else {"upper": fit if scope is None else scope}
    ends = {
        choose("A key of scope", key, ("lower", "upper")): scope_terms(fit, value)
        for key, value in given.items()
        if value is not None
    }
    lower, upper = ends.get("lower"), ends.get("upper")
    if lower and (absent := _beyond(lower, own)):
        raise GlmrError(
            f"The lower scope has terms that the model lacks: {absent}. Start from a model that has them."
        )
    if upper is not None and (absent := _beyond(own, upper)):
        raise GlmrError(
            f'The model has terms that the upper scope lacks: {absent}. Begin the scope with a dot, as in "~ . + x".'
        )
    if way == "forward" and not (upper and _beyond(upper, own)):
        warn('step has no terms to add. List the candidates in scope, as in scope="~ . + x + z".')
    return Limits(None if way == "forward" else lower or [], None if way == "backward" else upper)


def _beyond(terms: list[Term], others: list[Term]) -> str:
    return listing(term.label for term in beyond(terms, others))


class Stage(NamedTuple):
    label: str
    df_residual: float
    deviance: float
    criterion: float


def _arrival(label: str, fit: Fit, criterion: SelectionCriterion, trace: bool) -> Stage:
    value = criterion.value_of(fit)
    if trace:
        word = "\nStep" if label else "Start"
        print(f"{word}:  AIC={format_number(round(value, 2))}\n{formula_lines(fit)}\n")
    return Stage(label, fit.df_residual, fit.deviance, value)


def _went_wrong(before: Stage, after: Stage) -> bool:
    """The table only approximates AIC where the dispersion is estimated, and going on could circle for ever."""
    if after.criterion >= before.criterion + _ROUNDING:
        warn(
            f"The last step, {after.label}, raised AIC from {before.criterion:.2f} to {after.criterion:.2f}, although its "
            "table promised a fall. As in R, step stops and returns that model; consider the one before."
        )
    return not -np.inf < after.criterion < before.criterion + _ROUNDING


def _best_move(
    fit: Fit, candidates: CandidateModels, limits: Limits, criterion: SelectionCriterion, trace: bool
) -> Move | None:
    tables = list[AnovaTable]()
    moves: list[Move | None] = [None]
    if limits.lower is not None and (chosen := beyond(droppable(fit), limits.lower)):
        changes, drops = (
            criterion.deletions(fit, chosen),
            [Move("-", term) for term in chosen],
        )
        if idle := [
            drop
            for drop, change in zip(drops, changes, strict=True)
            if change.model_df == fit.estimates.model_df
        ]:
            return idle[-1]  # an aliased term goes first, without a table
        tables.append(criterion.table(fit, changes, adding=False))
        moves += drops
    if limits.upper and (added := addable(fit, limits.upper)):
        tables.append(criterion.table(fit, criterion.additions(fit, candidates, added), adding=True))
        moves += [Move("+", term) for term in added]
    if not tables:
        return None
    table = pd.concat([tables[0], *(other.iloc[1:] for other in tables[1:])])
    table.index = pd.Index([f"{move.sign} {move.term.label}" if move else "<none>" for move in moves])
    order = np.argsort(table[criterion.criterion_name].to_numpy(), kind="stable")
    order = order[table.iloc[:, 0].to_numpy()[order] != 0]
    if trace:
        print(AnovaTable(table.iloc[order].rename(columns=criterion.trace_names)))
    return moves[int(order[0])]


def _path_table(path: list[Stage], criterion: str) -> Frame:
    labels, df, deviances, values = zip(*path, strict=True)
    table = {
        "Step": labels,
        "Df": np.append(np.nan, np.diff(df)),
        "Deviance": np.append(np.nan, np.abs(np.diff(deviances)) * (np.diff(df) != 0)),
        "Resid. Df": df,
        "Resid. Dev": deviances,
        criterion: values,
    }
    return Frame(table, index=range(1, len(path) + 1))
