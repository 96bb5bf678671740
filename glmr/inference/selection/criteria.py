"""How drop1, add1 and step weigh a model against those with one term more or fewer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, format_number, progress
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, check_number, choose
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import check_maximum, formula_lines, refit_without
from glmr.inference.selection.candidates import Pool


class Change(NamedTuple):
    """The model with one term more or fewer."""

    label: str
    rank: int
    deviance: float
    score: float = np.nan


class Changes(NamedTuple):
    """Such models as the columns of a table, whose first line is the fit itself."""

    ranks: Floats
    deviances: Floats
    scores: Floats
    df: Floats
    direction: Floats  # 1 for an addition and -1 for a deletion
    falls: Floats  # in deviance, from the smaller model to the larger


class Criteria(NamedTuple):
    test: str
    k: float  # the price of a parameter
    scale: float  # 0 to estimate it

    @staticmethod
    def checked(test: object, k: object, scale: object) -> Criteria:
        tests = ("none", "Chisq", "LRT", "F", "Rao")
        chosen = "none" if test is None or test is False else choose("test", test, tests)
        criteria = Criteria(chosen, check_number("k", k), check_number("scale", scale))
        if min(criteria.k, criteria.scale) < 0:
            raise GlmrError(
                f"k and scale must not be negative; got k={criteria.k:g} and scale={criteria.scale:g}."
            )
        return criteria


class Judge:
    """Weighs models by their likelihoods. A kind with other tables registers a subclass with `judge_for`."""

    criterion_name = "AIC"

    def __init__(self, criteria: Criteria) -> None:
        self.test, self.k, self.scale = criteria
        self.trace_names: dict[str, str] = {}  # other headings for the tables that a search prints

    def criterion(self, fit: Fit) -> float:
        """R's extractAIC."""
        return fit.likelihood("AIC").criterion(self.k)

    def check_start(self, fit: Fit, what: str) -> None:
        if not np.isfinite(self.criterion(fit)):
            raise GlmrError(f"{what} cannot start from this model, whose AIC is not finite.")

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> list[Change]:
        return _each_change(partial(self.deletion, fit), terms, "Dropping terms")

    def additions(self, fit: Fit, pool: Pool, terms: Sequence[Term]) -> list[Change]:
        return _each_change(partial(self.addition, fit, pool), terms, "Adding terms")

    def deletion(self, fit: Fit, term: Term) -> Change:
        return Change(term.label, *refit_without(fit, term.entries, term.label)[:2])

    def addition(self, fit: Fit, pool: Pool, term: Term) -> Change:
        larger = pool.moved(fit, "+", term)
        return Change(term.label, larger.rank, larger.deviance)

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        values = self.criterion(fit) + changes.deviances - fit.deviance + self.k * (changes.ranks - fit.rank)
        tests = {"LRT": changes.falls, "Pr(>Chi)": chi_square_tail(changes.falls, changes.df)}
        return {"Df": changes.df, "AIC": values} | ({} if self.test == "none" else tests)

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        rows = [Change("<none>", fit.rank, fit.deviance), *changes]
        ranks, deviances, scores = np.array([row[1:] for row in rows], dtype=float).T
        direction = np.append(np.nan, np.full(len(changes), 1.0 if adding else -1.0))
        df = np.abs((ranks - fit.rank) * direction)
        deviances[df == 0] = fit.deviance  # the same model, whatever the rounding
        if adding:
            submodels = [f"the model before adding {row.label}" for row in rows]
            falls = likelihood_ratio(fit, fit.deviance, deviances, submodels)
        else:
            submodels = [f"the model without {row.label}" for row in rows]
            falls = likelihood_ratio(fit, deviances, fit.deviance, submodels)
        falls[0] = np.nan  # the fit itself
        heading = [f"Single term {'additions' if adding else 'deletions'}", "", "Model:", formula_lines(fit)]
        heading += ["", f"scale:  {format_number(self.scale)} ", ""] if self.scale else []
        columns = self.columns(fit, Changes(ranks, deviances, scores, df, direction, falls), adding)
        return AnovaTable(columns, index=[row.label for row in rows], heading=heading)


def _each_change(change: Callable[[Term], Change], terms: Sequence[Term], doing: str) -> list[Change]:
    changes = []
    with progress(len(terms), doing, "model") as bar:
        for term in terms:
            changes.append(change(term))
            bar.update()
    return changes


def check_by_likelihood(fit: Fit, what: str, criteria: Criteria) -> None:
    """For a judge that has only likelihoods to go by."""
    check_maximum(fit, what)
    if criteria.test in ("F", "Rao") or criteria.scale:
        raise GlmrError(
            f'{what} compares fits by {fit.call.name} by their likelihoods, so it takes test="Chisq" or none, and no scale.'
        )


@singledispatch
def judge_for(fit: Fit, what: str, criteria: Criteria) -> Judge:
    check_by_likelihood(fit, what, criteria)
    return Judge(criteria)


@singledispatch
def exact_judge_for(fit: Fit, what: str, criteria: Criteria) -> Judge:
    """A kind registers this if its `refit` holds fixed a parameter that a fit of its own would estimate."""
    return judge_for(fit, what, criteria)
