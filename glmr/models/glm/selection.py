"""R's tables of single-term changes for a GLM, with F and Rao tests and an estimated dispersion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable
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


def _least_part(kernel: Kernel, coefficients: Floats, rows: Rows) -> float:
    with np.errstate(all="ignore"):
        parts = kernel.working(rows.y, rows.eta(coefficients)).deviance
    return float(parts[np.isin(rows.y, kernel.edges)].min(initial=0))


def _deviance_is_shifted(state: GlmState) -> bool:
    """Whether rows whose true deviance is infinite count below 0, so that the total measures no spread."""
    kernel, coefficients = state.family.kernel, state.solution.beta
    return bool(kernel.edges) and state.source.reduce(partial(_least_part, kernel, coefficients), min) < -1e-8


class GlmCriterion(LikelihoodCriterion):
    def __init__(self, fit: GlmFit, tool_name: str, criteria: SelectionOptions) -> None:
        super().__init__(criteria)
        check_maximum(fit, tool_name)
        self._family, self._known = fit.family, fit.state.dispersion_is_known
        if self.test == "F" and self._known:
            warn(
                f"The F test estimates the dispersion, as a quasi family would, but that of the {fit.family.family} "
                'family is known. Use test="Chisq", or a quasi family.'
            )
        if self.test != "none" and not self.scale:
            warn_if_perfect(fit)

    def value_of(self, fit: Fit) -> float:
        likelihood = fit.likelihood("AIC")
        # Beside a known dispersion, the only further parameter is glm_nb's θ, which R does not count here.
        extra = 0 if self._known else likelihood.n_parameters - fit.rank
        return 2 * extra - 2 * likelihood.value + self.k * fit.rank

    def check_start(self, fit: Fit, tool_name: str) -> None:
        if np.isnan(value := self.value_of(fit)):
            raise GlmrError(
                f"{tool_name} needs an AIC, and this fit of the {self._family.family} family has none. "
                'Compare its terms with drop1(m, test="F") instead.'
            )
        if np.isinf(value) or not (fit.df_residual or self._known or self.scale):
            broken = value > 0 and self._family.kernel.counts
            cause = "its counts are not whole numbers" if broken else "it fits every row exactly"
            raise GlmrError(
                f"{tool_name} cannot start from this model: its AIC is infinite, because {cause}."
            )

    def deletion(self, fit: Fit, term: Term) -> Change:
        if self.test != "Rao":
            return super().deletion(fit, term)
        everything = np.arange(len(fit.estimates.names))
        refit, score = scored_refit(fit, np.delete(everything, term.indices), everything)
        return Change(term.label, *checked_refit(fit, refit, term.label)[:2], score)

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        state, design = fit.glm_state("add1"), candidates.design_with(fit, term.node)
        source: Source
        if design is None:  # a stream is read anew for each model
            larger = candidates.moved(fit, "+", term).glm_state("add1")
            source, solution = larger.source, larger.solution
        else:
            source = replace(state.rows, design=design).weighted()
            solution = fit_to(state, source)
            checked_refit(
                fit, Refit(solution.rank, solution.deviance, converged=solution.converged), term.label
            )
        score = score_against(fit, source) if self.test == "Rao" else np.nan
        return Change(term.label, solution.rank, solution.deviance, score)

    def minus_2_loglik(self, fit: Fit, deviances: Floats) -> Floats:
        """Minus twice the log-likelihood, up to a constant."""
        if self._family.family != "gaussian":
            return deviances / (self.scale or fit.estimates.dispersion)
        n = fit.observations.n_cases
        return deviances / self.scale - n if self.scale else n * np.log(deviances / n)

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        table, minus_2_loglik = (
            {"Df": changes.df, "Deviance": changes.deviances},
            self.minus_2_loglik(fit, changes.deviances),
        )
        if not np.isnan(own := self.value_of(fit)):
            table["AIC"] = (
                own
                + np.append(0.0, minus_2_loglik[1:] - minus_2_loglik[0])
                + self.k * (changes.ranks - fit.rank)
            )
        return table | self.test_columns(fit, changes, adding)

    def test_columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        df, dispersion = changes.df, self.scale or fit.estimates.dispersion
        if self.test == "none":
            return {}
        if self.test == "F":
            df_error = fit.df_residual - df * adding
            error = (changes.deviances if adding else fit.deviance) / np.where(df_error > 0, df_error, np.nan)
            if _deviance_is_shifted(fit.glm_state("The F test")):
                warn("At zero responses this deviance has no fixed origin, so F uses Pearson's dispersion.")
                error = np.full(len(df), dispersion)
            ratio = changes.deviance_change / np.where(df > 0, df, np.nan) / error
            return {"F value": ratio, "Pr(>F)": f_tail(ratio, df, df_error)}
        if self.test == "Rao":
            name = "Rao score" if dispersion == 1 else "scaled Rao sc."
            statistic = np.where(df == 0, 0.0, changes.scores / dispersion)
        else:
            name, minus_2_loglik = (
                "LRT" if dispersion == 1 else "scaled dev.",
                self.minus_2_loglik(fit, changes.deviances),
            )
            statistic = np.where(
                changes.deviance_change == 0, 0.0, (minus_2_loglik[0] - minus_2_loglik) * changes.direction
            )
        return {name: statistic, "Pr(>Chi)": chi_square_tail(statistic, df)}

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        table = super().table(fit, changes, adding)
        table.heading += tuple(
            negative_deviance_note([fit.deviance, *(change.deviance for change in changes)])
        )
        return without_residuals(
            table, fit.observations.n_cases - max([fit.rank, *(change.rank for change in changes)])
        )
