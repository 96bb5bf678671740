"""lme4's anova and drop1, and car's Anova. Unless asked, they refit REML fits by maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from math import log

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.inference.hypotheses.anova import (
    Test,
    chi_square_wanted,
    comparison_table,
    falls,
    refuse_dispersion,
    sequential_table,
    table_without_refits,
)
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios
from glmr.inference.hypotheses.tables import check_maximum, names_of_fits
from glmr.inference.hypotheses.type_ii_iii import in_own_layout
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.selection.candidates import CandidateModels
from glmr.inference.selection.criteria import (
    Change,
    Changes,
    SelectionCriterion,
    SelectionOptions,
    check_by_likelihood,
    judge_for,
)
from glmr.models.mixed.fit import MixedFit

_REFITTED = "refitting model(s) with ML (instead of REML)"


@sequential_table.register(MixedFit)
def _sequential_table(fit: MixedFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Wald's sums of squares at the fitted variances, for the fixed terms in turn."""
    refuse_dispersion(dispersion)
    if test not in (None, False, "none"):
        raise GlmrError(
            "anova of one mixed model gives F values without p-values, as lme4 does, and takes no test. "
            'For tests use drop1(m, test="Chisq") or Anova(m).'
        )
    estimates = fit.estimates
    squares = fit.random.sequential_effects() ** 2
    own = {term.label: np.isin(estimates.kept, term.entries) for term in fit.model_terms}
    own = {label: entries for label, entries in own.items() if entries.any()}
    df = np.array([entries.sum() for entries in own.values()], dtype=float)
    sums = np.array([squares[entries].sum() for entries in own.values()])
    table = {"npar": df, "Sum Sq": sums, "Mean Sq": sums / df, "F value": sums / df / fit.sigma**2}
    return AnovaTable(table, index=list(own), heading=["Analysis of Variance Table"])


@comparison_table.register(MixedFit)
def _comparison_table(
    leader: MixedFit, fits: Sequence[Fit], test: Test, dispersion: float | None, refit: bool = True
) -> AnovaTable:
    tested, names = chi_square_wanted(test, dispersion), names_of_fits(fits, "MODEL")
    refitted = [fit.by_maximum_likelihood if refit else fit for fit in fits]
    _check_likelihoods(leader, refitted)
    order = sorted(range(len(fits)), key=lambda i: refitted[i].likelihood("anova").n_parameters)
    values, sizes = np.array([refitted[i].likelihood("anova") for i in order], dtype=float).T
    df = -falls(sizes) + 0.0
    statistic = successive_ratios([refitted[i] for i in order])
    # Between equally many parameters there is no test, and lme4 shows only a gain.
    statistic[(df == 0) & (statistic < 0)] = 0.0
    table = {
        "npar": sizes,
        "AIC": 2 * sizes - 2 * values,
        "BIC": log(leader.n_observations) * sizes - 2 * values,
        "logLik": values,
        "deviance": -2 * values,
        "Chisq": statistic,
        "Df": df,
    }
    table |= {"Pr(>Chisq)": chi_square_tail(statistic, df)} if tested else {}
    heading = [_REFITTED] * (refit and any(fit.restriction is not None for fit in fits))
    call = leader.call
    heading += [f"{a.title()}: {call.shown(a).text}" for a in ("data", "subset") if a in call.arguments]
    heading += ["Models:", *(f"{names[i]}: {fits[i].full_formula.node.text}" for i in order)]
    return AnovaTable(table, index=[names[i] for i in order], heading=heading)


@table_without_refits.register(MixedFit)
def _table_without_refits(
    leader: MixedFit, fits: Sequence[Fit], test: Test, dispersion: float | None
) -> AnovaTable:
    if len(fits) == 1:
        return _sequential_table(leader, test, dispersion)
    return _comparison_table(leader, fits, test, dispersion, refit=False)


def _check_likelihoods(leader: MixedFit, fits: Sequence[Fit]) -> None:
    for fit in fits:
        check_maximum(fit, "anova")
    check_comparable(fits, "anova")
    families = [main_basis(fit, fit.frame).family for fit in fits]
    if any(family is None or family.family != leader.family.family for family in families):
        raise GlmrError(
            f"anova compares a mixed model only with fits of its own family, {leader.family.family}. "
            "To weigh different families, see AIC."
        )


@in_own_layout.register
def _in_own_layout(fit: MixedFit, table: AnovaTable) -> AnovaTable:
    if "F" in table:
        raise GlmrError(
            "Anova has no F test for a mixed model, whose rows do not give its degrees of freedom. "
            'Use test_statistic="Wald" or "LR".'
        )
    if "Chisq" not in table:
        return table
    heading = [line.replace(" tests)", " Wald chisquare tests)") for line in table.heading[:1]]
    return AnovaTable(table[["Chisq", "Df", "Pr(>Chisq)"]], heading=[*heading, *table.heading[1:]])


class MixedCriterion(SelectionCriterion):
    def value_of(self, fit: Fit) -> float:
        return super().value_of(fit.by_maximum_likelihood)

    def addition(self, fit: Fit, candidates: CandidateModels, term: Term) -> Change:
        larger = candidates.moved(fit, "+", term)
        own, other = (one.by_maximum_likelihood.likelihood("add1").value for one in (fit, larger))
        return Change(term.label, larger.rank, fit.deviance - 2 * (other - own))

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        names = {"Df": "npar", "Pr(>Chi)": "Pr(Chi)"}
        return {
            names.get(name, name): values for name, values in super().columns(fit, changes, adding).items()
        }


@judge_for.register
def _judge_for(fit: MixedFit, tool_name: str, criteria: SelectionOptions) -> SelectionCriterion:
    check_by_likelihood(fit, tool_name, criteria)
    return MixedCriterion(criteria)
