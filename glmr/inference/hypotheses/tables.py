"""What the tables of tests share: their headings, and what must be said beside them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from glmr.arrays import Ints
from glmr.display import AnovaTable
from glmr.errors import warn
from glmr.fit import Fit
from glmr.fit.interface import require
from glmr.fit.records import Refit
from glmr.formulas.syntax.tree import deparse
from glmr.formulas.variables.caller import Caller


def formula_lines(fit: Fit) -> str:
    """The formula, broken into lines where R breaks it."""
    return "\n".join(deparse(fit.model_formula.full.node, 60))


def names_of_fits(fits: Sequence[Fit], unnamed: str = "Model ") -> list[str]:
    """The caller's variable for each fit, or else its number."""
    caller = Caller(None)
    return [caller.name_of(fit) or f"{unnamed}{number}" for number, fit in enumerate(fits, start=1)]


def without_residuals(table: AnovaTable, df_residual: float) -> AnovaTable:
    """The table, marked so that F tests print as NaN, as in R, if no residuals are left to estimate their error."""
    if not df_residual and "Pr(>F)" in table:
        warn(
            "The largest model fits every row exactly, which leaves no residuals for an F test. Drop a term."
        )
        tested = table.index[table["Df"].abs() > 0]
        table.attrs["undefined"] = (("Residuals", "Mean Sq"), *product(tested, ("F", "F value", "Pr(>F)")))
    return table


def check_maximum(fit: Fit, tool_name: str) -> None:
    """For a tool that compares the deviances of nested models."""
    require(fit, "maximum", tool_name)
    if not fit.estimates.model_based:
        warn(
            f"{tool_name} compares deviances, which trust the model's variance, and cannot use this fit's sandwich "
            'covariance. For tests that do use it, see Anova(m, test_statistic="Wald").'
        )


def warn_if_perfect(fit: Fit) -> None:
    """Tests that divide by an estimated dispersion are void if that is only rounding."""
    if fit.estimates.perfect:
        warn("The fit is essentially perfect, so its errors and tests are only rounding noise.")


def refit_without(fit: Fit, indices: Ints, label: str) -> Refit:
    """The model with these entries at 0."""
    free = np.ones(len(fit.estimates.names), dtype=bool)
    free[indices] = False
    return checked_refit(fit, fit.refit(free), label)


def checked_refit(fit: Fit, refit: Refit, label: str) -> Refit:
    if np.isinf(refit.deviance):
        warn(f"Without {label} no coefficients give valid means, so that model's deviance is infinite.")
    elif np.isnan(refit.deviance):
        warn(f"The model without {label} could not be fitted, so it has no deviance and gives no test.")
    elif not refit.converged and fit.converged:
        warn("A refit with other terms did not converge, so its deviance may be too high. Raise maxit.")
    return refit
