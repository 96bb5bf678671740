"""How drop1, add1 and step weigh a model against those with one term more or fewer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn, format_number, progress_bar, table_of_tests
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change, SelectionOptions
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.hypotheses.tables import check_maximum, formula_lines, refit_without


class Changes(NamedTuple):
    """The models with one term more or fewer, as arrays with the fit itself first."""

    adding: bool
    model_df: Floats
    deviances: Floats
    scores: Floats  # Rao's statistics, if that test was asked for
    df: Floats  # of each term; NaN for the fit itself
    deviance_change: Floats  # the fall from the smaller model to the larger; NaN for the fit itself


class LikelihoodCriterion:
    """Weighs models by their likelihoods. A kind with other tables has a subclass."""

    criterion_name = "AIC"

    def __init__(self, options: SelectionOptions) -> None:
        self.test = options.test
        self.k = options.k
        self.scale = options.scale
        self.trace_names: dict[str, str] = {}  # other headings for the tables that a search prints

    def value_of(self, fit: Fit) -> float:
        """Return the criterion, as R's extractAIC does."""
        return fit.likelihood("AIC").criterion(self.k)

    def check_start(self, fit: Fit, tool_name: str) -> None:
        """Refuse a fit from which no search can start."""
        if not np.isfinite(self.value_of(fit)):
            raise GlmrError(f"{tool_name} cannot start from this model, whose AIC is not finite.")

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> list[Change]:
        """Return the model without each term in turn."""
        return _each_change(partial(self.deletion, fit), terms, "Dropping terms")

    def additions(self, fit: Fit, candidates: Candidates, terms: Sequence[Term]) -> list[Change]:
        """Return the model with each term in turn."""
        return _each_change(partial(self.addition, fit, candidates), terms, "Adding terms")

    def deletion(self, fit: Fit, term: Term) -> Change:
        """Return the model without this term."""
        smaller = refit_without(fit, term.indices, term.label)
        return Change(term.label, smaller.model_df, smaller.deviance)

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        """Return the model with this term."""
        larger = candidates.moved(fit, "+", term)
        return Change(term.label, larger.estimates.model_df, larger.deviance)

    def columns(self, fit: Fit, changes: Changes) -> list[TableColumn]:
        """Return the columns of the table. The first holds the degrees of freedom."""
        extra_df = changes.model_df - fit.estimates.model_df
        aic = self.value_of(fit) + changes.deviances - fit.deviance + self.k * extra_df
        columns = [TableColumn("Df", changes.df, "df"), TableColumn("AIC", aic)]
        if self.test != "none":
            columns.append(TableColumn("LRT", changes.deviance_change, "statistic"))
            columns.append(
                TableColumn("Pr(>Chi)", chi_square_tail(changes.deviance_change, changes.df), "p_value")
            )
        return columns

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        """Return the table of `add1` or `drop1`."""
        rows = [Change("<none>", fit.estimates.model_df, fit.deviance), *changes]
        title = "Single term additions" if adding else "Single term deletions"
        heading = [title, "", "Model:", formula_lines(fit)]
        if self.scale:
            heading += ["", f"scale:  {format_number(self.scale)} ", ""]
        columns = self.columns(fit, _as_arrays(fit, rows, adding))
        return table_of_tests(columns, [row.label for row in rows], heading)


def _as_arrays(fit: Fit, rows: Sequence[Change], adding: bool) -> Changes:
    """Return the models of `rows`, each with its difference from the first, which is the fit itself."""
    model_df = np.array([row.model_df for row in rows], dtype=float)
    deviances = np.array([row.deviance for row in rows], dtype=float)
    scores = np.array([row.score for row in rows], dtype=float)
    df = np.abs(model_df - model_df[0])
    deviances[df == 0] = fit.deviance  # the same model, whatever the rounding
    if adding:
        submodels = [f"the model before adding {row.label}" for row in rows]
        deviance_change = likelihood_ratio(fit, fit.deviance, deviances, submodels)
    else:
        submodels = [f"the model without {row.label}" for row in rows]
        deviance_change = likelihood_ratio(fit, deviances, fit.deviance, submodels)
    df[0] = np.nan
    deviance_change[0] = np.nan
    return Changes(adding, model_df, deviances, scores, df, deviance_change)


def _each_change(change: Callable[[Term], Change], terms: Sequence[Term], description: str) -> list[Change]:
    changes = []
    with progress_bar(len(terms), description, "model") as bar:
        for term in terms:
            changes.append(change(term))
            bar.update()
    return changes


def check_by_likelihood(fit: Fit, tool_name: str, options: SelectionOptions) -> None:
    """Refuse the options that need more than likelihoods."""
    check_maximum(fit, tool_name)
    if options.test in ("F", "Rao") or options.scale:
        raise GlmrError(
            f'{tool_name} compares fits by {fit.call.name} by their likelihoods, so it takes test="Chisq" or none, and no scale.'
        )
