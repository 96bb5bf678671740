"""The types of residual that can be plotted, and which fits have them."""

from __future__ import annotations

from glmr.arrays import Floats
from glmr.errors import GlmrError
from glmr.fit import Fit, require
from glmr.fit.leverage import CaseDiagnostics

RESIDUAL_LABELS = {
    "deviance": "Deviance residuals",
    "pearson": "Pearson residuals",
    "working": "Working residuals",
    "response": "Response residuals",
    "rstandard": "Standardized residuals",
    "rstudent": "Studentized residuals",
}


def residuals_of_type(cases: CaseDiagnostics, kind: str) -> Floats:
    """Return a residual for each case. `kind` is a key of `RESIDUAL_LABELS`."""
    if kind == "rstudent":
        require(cases.fit, "scores", "rstudent")
        return cases.studentized()
    if kind == "rstandard":
        return cases.standardized("deviance")
    return cases.residuals(kind)


def has_deletion_measures(fit: Fit) -> bool:
    """Return True if the one-step deletion formulas hold, as they do not for a robust fit."""
    return "scores" not in fit.unsupported


def check_not_saturated(cases: CaseDiagnostics) -> None:
    """Raise an error if the fit has no residual degrees of freedom."""
    if not cases.fit.df_residual:
        raise GlmrError(
            f"The model is saturated: its {cases.fit.rank} coefficients fit its {len(cases.index)} cases exactly, "
            "so there are no residuals to check. Fit fewer terms."
        )
