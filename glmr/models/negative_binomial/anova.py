"""MASS's table of likelihood-ratio tests between negative binomial fits, which here admits Poisson fits too."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, TableColumn
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.comparison import COUNTS, AnovaLayout, Comparison
from glmr.inference.hypotheses.comparable import form_of
from glmr.models.common.anova import mass_table


def _check_kinds(fits: Sequence[Fit]) -> None:
    for fit in fits:
        form = form_of(fit)
        if form.family != COUNTS or form.theta not in (None, inf):
            raise GlmrError(
                f"anova compares a glm_nb fit with other glm_nb fits or with Poisson fits; got the {form.name} "
                "family. Where each has a likelihood, compare them with AIC."
            )


def _table(comparison: Comparison, test: str | None, dispersion: float | None) -> AnovaTable:
    fits = comparison.fits
    estimates_theta = [form_of(fit).theta is None for fit in fits]
    added_thetas = np.diff(np.array(estimates_theta, dtype=float), prepend=np.nan)
    of_each_fit = [
        TableColumn("theta", [fit.variance_parameters().get("Theta", inf) for fit in fits]),
        TableColumn("Resid. df", [fit.df_residual for fit in fits], "df_residual"),
        TableColumn("2 x log-lik.", [2 * fit.likelihood("anova").value for fit in fits]),
    ]
    of_each_test = [
        TableColumn("df", comparison.df, "df"),
        TableColumn("LR stat.", comparison.statistic, "statistic"),
        TableColumn("Pr(Chi)", _p_values(comparison.statistic, comparison.df, added_thetas), "p_value"),
    ]
    table = mass_table("Negative Binomial Models", fits, of_each_fit, of_each_test)
    if (added_thetas > 0).any():
        table.attrs["notes"] = ("The test against Poisson allows for theta = Inf being on the boundary.",)
    return table


def _p_values(statistic: Floats, df: Floats, added_thetas: Floats) -> Floats:
    """Return each test's p-value. `added_thetas` is 1 from a Poisson to a negative binomial fit, and -1 back.

    The Poisson is the boundary θ = ∞, where half of all samples land. So the statistic follows an equal mixture
    of chi-squared distributions on df and df - 1 degrees of freedom (Self and Liang 1987). A Poisson model
    never contains a negative binomial one, so that pair gets no p-value.
    """
    tail = chi_square_tail(statistic, df)
    tail_at_boundary = np.where(df > 1, chi_square_tail(statistic, df - 1), statistic <= 0)
    return np.select([added_thetas > 0, added_thetas == 0], [(tail + tail_at_boundary) / 2, tail], np.nan)


NEGATIVE_BINOMIAL_ANOVA = AnovaLayout(
    _table,
    precedence=2,
    tests=("Chisq", "LRT"),
    order="smallest first",
    one_distribution=False,
    check_kinds=_check_kinds,
)
