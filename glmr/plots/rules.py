"""What several pictures need to know about a fit before they draw it."""

from __future__ import annotations

from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.leverage import CaseDiagnostics


def has_deletion_measures(fit: Fit) -> bool:
    """Whether the one-step deletion formulas hold, as they do not for a robust fit."""
    return "scores" not in fit.unsupported


def check_not_saturated(cases: CaseDiagnostics) -> None:
    if not cases.fit.df_residual:
        raise GlmrError(
            f"The model is saturated: its {cases.fit.rank} coefficients fit its {len(cases.index)} cases exactly, "
            "so there are no residuals to check. Fit fewer terms."
        )
