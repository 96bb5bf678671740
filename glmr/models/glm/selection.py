"""R's tables of single-term changes for a GLM, with F and Rao tests and an estimated dispersion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn
from glmr.distributions import chi_square_tail, f_tail
from glmr.engine.rows import Rows, Source
from glmr.errors import GlmrError, warn
from glmr.families.kernel import Kernel
from glmr.fit import Fit
from glmr.fit.cautions import negative_deviance_note
from glmr.fit.glm_state import GlmState
from glmr.fit.records import Refit, Term
from glmr.fit.selection import Candidates, Change, SelectionOptions
from glmr.inference.hypotheses.tables import check_maximum, checked_refit, warn_if_perfect, without_residuals
from glmr.inference.selection.criteria import Changes, LikelihoodCriterion
from glmr.models.glm.refits import fit_to, score_against, scored_refit

if TYPE_CHECKING:
    from glmr.models.glm.fit import GlmFit


class GlmCriterion(LikelihoodCriterion):
    """Weighs GLMs by their deviances, all at the dispersion of the fit at hand."""

    def __init__(self, fit: GlmFit, tool_name: str, options: SelectionOptions) -> None:
        super().__init__(options)
        check_maximum(fit, tool_name)
        self._family = fit.family
        self._dispersion_is_known = fit.state.dispersion_is_known
        if self.test == "F" and self._dispersion_is_known:
            warn(
                f"The F test estimates the dispersion, as a quasi family would, but that of the {fit.family.family} "
                'family is known. Use test="Chisq", or a quasi family.'
            )
        if self.test != "none" and not self.scale:
            warn_if_perfect(fit)

    def value_of(self, fit: Fit) -> float:
        """Return the AIC. As in R, an estimated dispersion has a penalty of 2 whatever `k` is."""
        likelihood = fit.likelihood("AIC")
        model_df = fit.estimates.model_df
        # Beside a known dispersion, the only further parameter is glm_nb's θ, which R does not count here.
        extra_parameters = 0 if self._dispersion_is_known else likelihood.n_parameters - model_df
        return 2 * extra_parameters - 2 * likelihood.value + self.k * model_df

    def check_start(self, fit: Fit, tool_name: str) -> None:
        """Refuse a fit whose AIC is missing or infinite."""
        aic = self.value_of(fit)
        if np.isnan(aic):
            raise GlmrError(
                f"{tool_name} needs an AIC, and this fit of the {self._family.family} family has none. "
                'Compare its terms with drop1(m, test="F") instead.'
            )
        has_dispersion = fit.df_residual or self._dispersion_is_known or self.scale
        if np.isinf(aic) or not has_dispersion:
            has_fractions = aic > 0 and self._family.kernel.counts
            cause = "its counts are not whole numbers" if has_fractions else "it fits every row exactly"
            raise GlmrError(
                f"{tool_name} cannot start from this model: its AIC is infinite, because {cause}."
            )

    def deletion(self, fit: Fit, term: Term) -> Change:
        """Return the model without this term, with Rao's score if that is the test."""
        if self.test != "Rao":
            return super().deletion(fit, term)
        all_columns = np.arange(len(fit.estimates.names))
        refit, score = scored_refit(fit, np.delete(all_columns, term.indices), all_columns)
        checked_refit(fit, refit, term.label)
        return Change(term.label, refit.model_df, refit.deviance, score)

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        """Return the model with this term, with Rao's score if that is the test."""
        state = fit.glm_state("add1")
        design = candidates.design_with(fit, term.node)
        source: Source
        if design is None:  # a stream is read anew for each model
            larger = candidates.moved(fit, "+", term).glm_state("add1")
            source = larger.source
            solution = larger.solution
        else:
            source = replace(state.rows, design=design).weighted()
            solution = fit_to(state, source)
            checked_refit(
                fit, Refit(solution.rank, solution.deviance, converged=solution.converged), term.label
            )
        score = score_against(fit, source) if self.test == "Rao" else np.nan
        return Change(term.label, solution.rank, solution.deviance, score)

    def minus_2_loglik(self, fit: Fit, deviances: Floats) -> Floats:
        """Return minus twice the log-likelihood of models with these deviances, up to a constant."""
        if self._family.family != "gaussian":
            return deviances / (self.scale or fit.estimates.dispersion)
        n = fit.observations.n_cases
        if self.scale:
            return deviances / self.scale - n
        return n * np.log(deviances / n)

    def columns(self, fit: Fit, changes: Changes) -> list[TableColumn]:
        """Return the degrees of freedom, the deviance, the AIC if there is one, and the test."""
        columns = [
            TableColumn("Df", changes.df, "df"),
            TableColumn("Deviance", changes.deviances, "deviance"),
        ]
        own_aic = self.value_of(fit)
        if not np.isnan(own_aic):
            minus_2_loglik = self.minus_2_loglik(fit, changes.deviances)
            change_in_fit = np.append(0.0, minus_2_loglik[1:] - minus_2_loglik[0])
            change_in_penalty = self.k * (changes.model_df - fit.estimates.model_df)
            columns.append(TableColumn("AIC", own_aic + change_in_fit + change_in_penalty))
        return columns + self.test_columns(fit, changes)

    def test_columns(self, fit: Fit, changes: Changes) -> list[TableColumn]:
        """Return the statistic and the p-value, or nothing if there is no test."""
        if self.test == "none":
            return []
        dispersion = self.scale or fit.estimates.dispersion
        if self.test == "F":
            return _f_columns(fit, changes, dispersion)
        if self.test == "Rao":
            heading = "Rao score" if dispersion == 1 else "scaled Rao sc."
            statistic = np.where(changes.df == 0, 0.0, changes.scores / dispersion)
        else:
            heading = "LRT" if dispersion == 1 else "scaled dev."
            minus_2_loglik = self.minus_2_loglik(fit, changes.deviances)
            fall = minus_2_loglik[0] - minus_2_loglik
            statistic = np.where(changes.deviance_change == 0, 0.0, fall if changes.adding else -fall)
            statistic[0] = np.nan  # the fit itself
        return [
            TableColumn(heading, statistic, "statistic"),
            TableColumn("Pr(>Chi)", chi_square_tail(statistic, changes.df), "p_value"),
        ]

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        """Return the table of `add1` or `drop1`, with a note on any negative deviance."""
        table = super().table(fit, changes, adding)
        deviances = [fit.deviance, *(change.deviance for change in changes)]
        table.heading += tuple(negative_deviance_note(deviances))
        largest_df = max([fit.estimates.model_df, *(change.model_df for change in changes)])
        return without_residuals(table, fit.observations.n_cases - largest_df)


def _f_columns(fit: Fit, changes: Changes, dispersion: float) -> list[TableColumn]:
    """Return F tests whose denominator is the mean deviance of the larger model of each pair."""
    df = changes.df
    if changes.adding:
        df_error = fit.df_residual - df
        larger_deviance = changes.deviances
    else:
        df_error = np.full(len(df), fit.df_residual)
        larger_deviance = np.full(len(df), fit.deviance)
    mean_deviance = larger_deviance / np.where(df_error > 0, df_error, np.nan)
    if _deviance_is_shifted(fit.glm_state("The F test")):
        warn("At zero responses this deviance has no fixed origin, so F uses Pearson's dispersion.")
        mean_deviance = np.full(len(df), dispersion)
    ratio = changes.deviance_change / np.where(df > 0, df, np.nan) / mean_deviance
    return [
        TableColumn("F value", ratio, "statistic"),
        TableColumn("Pr(>F)", f_tail(ratio, df, df_error), "p_value"),
    ]


def _deviance_is_shifted(state: GlmState) -> bool:
    """True if rows whose true deviance is infinite count below 0, so that the total measures no spread."""
    kernel = state.family.kernel
    if not kernel.edges:
        return False
    return state.source.reduce(partial(_least_deviance_at_edges, kernel, state.solution.beta), min) < -1e-8


def _least_deviance_at_edges(kernel: Kernel, coefficients: Floats, rows: Rows) -> float:
    """Return the least unit deviance, or 0, among the rows whose response is at an end of the range of means."""
    with np.errstate(all="ignore"):
        unit_deviances = kernel.working(rows.y, rows.eta(coefficients)).deviance
    return float(unit_deviances[np.isin(rows.y, kernel.edges)].min(initial=0))
