"""robustbase's table of Wald tests between robust fits."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, choose, listing
from glmr.fit import Fit
from glmr.fit.requests import Test
from glmr.inference.hypotheses.anova import refuse_dispersion
from glmr.inference.hypotheses.wald import wald_statistic
from glmr.models.glm.anova import check_same_family

if TYPE_CHECKING:
    from glmr.models.robust.fit import RobustFit


def compared_robust_fits(
    leader: RobustFit, models: Sequence[Fit], test: Test, dispersion: float | None
) -> AnovaTable:
    refuse_dispersion(dispersion)
    if test is not None:
        choose("For robust fits, test", test, ("Wald", "Chisq"))
    fits = [fit for fit in models if isinstance(fit, type(leader)) and fit.method == leader.method]
    if len(fits) < len(models):
        raise GlmrError(
            f'anova compares a robust fit only with other glmRob fits of method="{leader.method}".'
        )
    check_same_family(fits)
    statistics = np.array([nan, *(_wald_statistic(*pair) for pair in pairwise(fits))])
    df = np.diff([fit.rank for fit in fits], prepend=nan)
    return AnovaTable(
        {
            "pseudoDf": [fit.df_residual for fit in fits],
            "Test.Stat": statistics,
            "Df": df,
            "Pr(>chisq)": chi_square_tail(statistics, np.abs(df)),
        },
        index=range(1, len(fits) + 1),
        heading=[
            "Robust Wald Test Table",
            "",
            *(f"Model {number}: {fit.formula}" for number, fit in enumerate(fits, start=1)),
            f"Models fitted by method '{leader.method}'",
            "",
        ],
    )


def _wald_statistic(one: RobustFit, other: RobustFit) -> float:
    """Test that the coefficients which only the larger fit has are zero."""
    smaller, larger = sorted((one, other), key=lambda fit: fit.rank)
    if extra := [
        name for name in smaller.estimates.non_aliased_names if name not in larger.estimates.non_aliased_names
    ]:
        raise GlmrError(
            f"anova needs nested robust fits, but only the smaller has {listing(extra)}. "
            "Write the larger model as the smaller plus more terms."
        )
    tested = ~np.isin(larger.estimates.non_aliased_names, smaller.estimates.non_aliased_names)
    # The smaller fit, written in the larger one's columns, must give the same η.
    embedded = np.zeros(larger.state.solution.n_columns)
    places = [larger.spec.column_names.index(name) for name in smaller.estimates.non_aliased_names]
    embedded[places] = smaller.state.solution.coefficients
    etas = larger.state.rows.weighted().eta(embedded), smaller.state.rows.weighted().eta(smaller.state.beta)
    if one.family.link != other.family.link or not np.allclose(*etas):
        raise GlmrError(
            "anova needs nested robust fits, but these differ in their link, offset or variables."
        )
    return wald_statistic(larger, np.flatnonzero(tested)) if tested.any() else nan
