"""What the estimators that solve equations, instead of maximising a likelihood, have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from glmr.engine.glm.irls import Control
from glmr.errors import GlmrError
from glmr.families import Family
from glmr.fit.cautions import not_converged
from glmr.fit.glm_state import GlmState
from glmr.models.common.control import settings


def unsolved_message(state: GlmState, remedy: str) -> str:
    """Return the caution for equations that were not solved. `remedy` is the advice if the iterations ran out."""
    n_iterations = len(state.solution.history)
    advice = remedy if n_iterations == state.control.maxit else "Try another link or start"
    return not_converged(n_iterations, f"{advice}: as they stand, the equations may have no solution.")


def check_counts_family(family: Family, tool_name: str) -> None:
    """Refuse any family but the binomial and the Poisson."""
    if family.family not in ("binomial", "poisson"):
        raise GlmrError(f"{tool_name} is for the binomial and poisson families; got {family.family}.")


def settings_with_maxit(arguments: Mapping[str, Any], maxit: int) -> tuple[Control, bool]:
    """Return what `settings` does, but with this default for maxit."""
    control, trace = settings(arguments)
    if "maxit" not in arguments and "maxit" not in arguments.get("control", {}):
        control = control._replace(maxit=maxit)
    return control, trace
