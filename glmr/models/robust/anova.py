"""robustbase's table of Wald tests between robust fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from glmr.display import AnovaTable, TableColumn, table_of_tests
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.comparison import AnovaLayout, Comparison

if TYPE_CHECKING:
    from glmr.models.robust.fit import RobustFit


def _methods(fits: Sequence[Fit]) -> list[str]:
    """Return the method of each fit that is robust."""
    return [cast("RobustFit", fit).method for fit in fits if fit.presentation.anova is ROBUST_ANOVA]


def _check_kinds(fits: Sequence[Fit]) -> None:
    methods = _methods(fits)
    if len(methods) < len(fits) or len(set(methods)) > 1:
        raise GlmrError(f'anova compares a robust fit only with other glmRob fits of method="{methods[0]}".')


def _table(comparison: Comparison, test: str | None, dispersion: float | None) -> AnovaTable:
    fits = comparison.fits
    columns = [
        TableColumn("pseudoDf", [fit.df_residual for fit in fits]),
        TableColumn("Test.Stat", comparison.statistic, "statistic", tidy_keeps_heading=True),
        TableColumn("Df", comparison.df, "df"),
        TableColumn(
            "Pr(>chisq)",
            chi_square_tail(comparison.statistic, np.abs(comparison.df)),
            "p_value",
            tidy_keeps_heading=True,
        ),
    ]
    formulas = [fit.call.formula.node.text for fit in fits]
    models = [f"Model {number}: {formula}" for number, formula in enumerate(formulas, start=1)]
    heading = ["Robust Wald Test Table", "", *models, f"Models fitted by method '{_methods(fits)[0]}'", ""]
    return table_of_tests(columns, range(1, len(fits) + 1), heading, formulas)


ROBUST_ANOVA = AnovaLayout(
    _table, precedence=7, statistic="Wald", tests=("Wald", "Chisq"), check_kinds=_check_kinds
)
