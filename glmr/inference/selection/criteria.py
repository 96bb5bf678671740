"""How drop1, add1 and step weigh a model against those with one term more or fewer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, format_number, progress_bar
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change, SelectionOptions
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import check_maximum, formula_lines, refit_without


class Changes(NamedTuple):
    """Such models as the columns of a table, whose first line is the fit itself."""

    ranks: Floats
    deviances: Floats
    scores: Floats
    df: Floats
    direction: Floats  # 1 for an addition and -1 for a deletion
    deviance_change: Floats  # in deviance, from the smaller model to the larger


class LikelihoodCriterion:
    """Weighs models by their likelihoods. A kind with other tables has a subclass."""

    criterion_name = "AIC"

    def __init__(self, criteria: SelectionOptions) -> None:
        self.test = criteria.test
        self.k = criteria.k
        self.scale = criteria.scale
        self.trace_names: dict[str, str] = {}  # other headings for the tables that a search prints

    def value_of(self, fit: Fit) -> float:
        """R's extractAIC."""
        return fit.likelihood("AIC").criterion(self.k)

    def check_start(self, fit: Fit, tool_name: str) -> None:
        if not np.isfinite(self.value_of(fit)):
            raise GlmrError(f"{tool_name} cannot start from this model, whose AIC is not finite.")

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> list[Change]:
        return _each_change(partial(self.deletion, fit), terms, "Dropping terms")

    def additions(self, fit: Fit, candidates: Candidates, terms: Sequence[Term]) -> list[Change]:
        return _each_change(partial(self.addition, fit, candidates), terms, "Adding terms")

    def deletion(self, fit: Fit, term: Term) -> Change:
        return Change(term.label, *refit_without(fit, term.indices, term.label)[:2])

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        larger = candidates.moved(fit, "+", term)
        return Change(term.label, larger.rank, larger.deviance)

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        values = self.value_of(fit) + changes.deviances - fit.deviance + self.k * (changes.ranks - fit.rank)
        tests = {
            "LRT": changes.deviance_change,
            "Pr(>Chi)": chi_square_tail(changes.deviance_change, changes.df),
        }
        return {"Df": changes.df, "AIC": values} | ({} if self.test == "none" else tests)

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        rows = [Change("<none>", fit.rank, fit.deviance), *changes]
        ranks, deviances, scores = np.array([row[1:] for row in rows], dtype=float).T
        direction = np.append(np.nan, np.full(len(changes), 1.0 if adding else -1.0))
        df = np.abs((ranks - fit.rank) * direction)
        deviances[df == 0] = fit.deviance  # the same model, whatever the rounding
        if adding:
            submodels = [f"the model before adding {row.label}" for row in rows]
            deviance_change = likelihood_ratio(fit, fit.deviance, deviances, submodels)
        else:
            submodels = [f"the model without {row.label}" for row in rows]
            deviance_change = likelihood_ratio(fit, deviances, fit.deviance, submodels)
        deviance_change[0] = np.nan  # the fit itself
        heading = [f"Single term {'additions' if adding else 'deletions'}", "", "Model:", formula_lines(fit)]
        heading += ["", f"scale:  {format_number(self.scale)} ", ""] if self.scale else []
        columns = self.columns(fit, Changes(ranks, deviances, scores, df, direction, deviance_change), adding)
        return AnovaTable(columns, index=[row.label for row in rows], heading=heading)


def _each_change(change: Callable[[Term], Change], terms: Sequence[Term], doing: str) -> list[Change]:
    changes = []
    with progress_bar(len(terms), doing, "model") as bar:
        for term in terms:
            changes.append(change(term))
            bar.update()
    return changes


def check_by_likelihood(fit: Fit, tool_name: str, criteria: SelectionOptions) -> None:
    """For a judge that has only likelihoods to go by."""
    check_maximum(fit, tool_name)
    if criteria.test in ("F", "Rao") or criteria.scale:
        raise GlmrError(
            f'{tool_name} compares fits by {fit.call.name} by their likelihoods, so it takes test="Chisq" or none, and no scale.'
        )
