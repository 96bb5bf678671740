"""lme4's anova and drop1. Unless asked, they refit REML fits by maximum likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from math import log
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.interface import by_maximum_likelihood
from glmr.fit.requests import Test
from glmr.inference.hypotheses.anova import chi_square_wanted, deviance_change, refuse_dispersion
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios
from glmr.inference.hypotheses.tables import check_maximum, names_of_fits
from glmr.inference.prediction.newdata import main_basis

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_REFITTED = "refitting model(s) with ML (instead of REML)"


def sequential_f_values(fit: MixedFit, test: Test, dispersion: float | None) -> AnovaTable:
    """Wald's sums of squares at the fitted variances, for the fixed terms in turn."""
    refuse_dispersion(dispersion)
    if test not in (None, False, "none"):
        raise GlmrError(
            "anova of one mixed model gives F values without p-values, as lme4 does, and takes no test. "
            'For tests use drop1(m, test="Chisq") or Anova(m).'
        )
    estimates = fit.estimates
    squares = fit.random.sequential_effects() ** 2
    own = {term.label: np.isin(estimates.non_aliased, term.indices) for term in fit.model_terms}
    own = {label: indices for label, indices in own.items() if indices.any()}
    df = np.array([indices.sum() for indices in own.values()], dtype=float)
    sums = np.array([squares[indices].sum() for indices in own.values()])
    table = {"npar": df, "Sum Sq": sums, "Mean Sq": sums / df, "F value": sums / df / fit.sigma**2}
    return AnovaTable(table, index=list(own), heading=["Analysis of Variance Table"])


def compared_mixed_fits(
    leader: MixedFit, fits: Sequence[Fit], test: Test, dispersion: float | None, refit: bool = True
) -> AnovaTable:
    tested, names = chi_square_wanted(test, dispersion), names_of_fits(fits, "MODEL")
    refitted = [by_maximum_likelihood(fit) if refit else fit for fit in fits]
    _check_likelihoods(leader, refitted)
    order = sorted(range(len(fits)), key=lambda i: refitted[i].likelihood("anova").n_parameters)
    values, sizes = np.array([refitted[i].likelihood("anova")[:2] for i in order], dtype=float).T
    df = -deviance_change(sizes) + 0.0
    statistic = successive_ratios([refitted[i] for i in order])
    # Between equally many parameters there is no test, and lme4 shows only a gain.
    statistic[(df == 0) & (statistic < 0)] = 0.0
    table = {
        "npar": sizes,
        "AIC": 2 * sizes - 2 * values,
        "BIC": log(leader.observations.n_cases) * sizes - 2 * values,
        "logLik": values,
        "deviance": -2 * values,
        "Chisq": statistic,
        "Df": df,
    }
    table |= {"Pr(>Chisq)": chi_square_tail(statistic, df)} if tested else {}
    heading = [_REFITTED] * (
        refit and any(fit.likelihood("anova").reml_signature is not None for fit in fits)
    )
    call = leader.call
    heading += [f"{a.title()}: {call.shown(a).text}" for a in ("data", "subset") if a in call.arguments]
    heading += ["Models:", *(f"{names[i]}: {fits[i].model_formula.full.node.text}" for i in order)]
    return AnovaTable(table, index=[names[i] for i in order], heading=heading)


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
