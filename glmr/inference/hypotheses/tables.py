"""What the tables of tests share: their headings, their refits, and the warnings that go with them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import AnovaTable, TableColumn, table_of_tests
from glmr.errors import GlmrError, choose, warn
from glmr.fit import Fit
from glmr.fit.interface import require
from glmr.fit.records import Refit
from glmr.fit.requests import Test
from glmr.formulas.syntax.tree import deparse
from glmr.formulas.variables.caller import Caller

SEQUENTIALLY = "Terms added sequentially (first to last)"


def formula_lines(fit: Fit) -> str:
    """Return the formula, broken into lines where R breaks it."""
    return "\n".join(deparse(fit.model_formula.full.node, 60))


def table_of_models(
    title: str, fits: Sequence[Fit], columns: Sequence[TableColumn], notes: Sequence[str] = ()
) -> AnovaTable:
    """Return a table with a numbered row for each fit, under a heading that lists their formulas."""
    width = len(str(len(fits)))
    models = [f"Model {number:{width}}: {formula_lines(fit)}" for number, fit in enumerate(fits, start=1)]
    formulas = [fit.model_formula.full.node.text for fit in fits]
    return table_of_tests(columns, range(1, len(fits) + 1), [title, "", *models, *notes], formulas)


def names_of_fits(fits: Sequence[Fit], unnamed: str = "Model ") -> list[str]:
    """Return the caller's variable for each fit, or else its number after `unnamed`."""
    caller = Caller(None)
    return [caller.name_of(fit) or f"{unnamed}{number}" for number, fit in enumerate(fits, start=1)]


def decreases(values: Floats) -> Floats:
    """Return the fall from each row of a table to the next, with NaN first."""
    return np.append(np.nan, values[:-1] - values[1:])


def named_test(test: Test, choices: Sequence[str]) -> str | None:
    """Return the one of `choices` that the argument `test` names, "none" for False, or None for the default."""
    if test is None or test is True:
        return None
    if test is False and "none" in choices:
        return "none"
    return choose("test", test, choices)


def refuse_dispersion(dispersion: float | None) -> None:
    """Refuse a dispersion in a table that does not divide by one."""
    if dispersion is not None:
        raise GlmrError("These fits are not compared by their deviances, so dispersion does not apply.")


def without_residuals(table: AnovaTable, df_residual: float) -> AnovaTable:
    """Return the table, marked so that F tests print as NaN, as in R, if no residuals are left for their error."""
    if not df_residual and "Pr(>F)" in table:
        warn(
            "The largest model fits every row exactly, which leaves no residuals for an F test. Drop a term."
        )
        tested = table.index[table["Df"].abs() > 0]
        table.attrs["undefined"] = (("Residuals", "Mean Sq"), *product(tested, ("F", "F value", "Pr(>F)")))
    return table


def check_maximum(fit: Fit, tool_name: str) -> None:
    """Refuse a fit that does not minimise its deviance, and warn if it has a sandwich covariance."""
    require(fit, "maximum", tool_name)
    if not fit.estimates.model_based:
        warn(
            f"{tool_name} compares deviances, which trust the model's variance, and cannot use this fit's sandwich "
            'covariance. For tests that do use it, see Anova(m, test_statistic="Wald").'
        )


def warn_if_perfect(fit: Fit) -> None:
    """Warn that tests which divide by an estimated dispersion are void, if that is only rounding."""
    if fit.estimates.perfect:
        warn("The fit is essentially perfect, so its standard errors and tests are only rounding noise.")


def refit_without(fit: Fit, indices: Ints, label: str) -> Refit:
    """Return the best fit with the coefficients at `indices` held at 0. `label` names them in warnings."""
    free = np.ones(len(fit.estimates.names), dtype=bool)
    free[indices] = False
    return checked_refit(fit, fit.refit(free), label)


def checked_refit(fit: Fit, refit: Refit, label: str) -> Refit:
    """Return the refit, after warning if it failed. `label` names the terms that it lacks."""
    if np.isinf(refit.deviance):
        warn(f"Without {label} no coefficients give valid means, so that model's deviance is infinite.")
    elif np.isnan(refit.deviance):
        warn(f"The model without {label} could not be fitted, so it has no deviance and gives no test.")
    elif not refit.converged and fit.converged:
        warn("A refit with other terms did not converge, so its deviance may be too high. Raise maxit.")
    return refit


def as_refit(fit: Fit) -> Refit:
    """Return the fit itself, to stand in a table beside its refits."""
    return Refit(fit.rank, fit.deviance, effective_df=fit.estimates.effective_df)
