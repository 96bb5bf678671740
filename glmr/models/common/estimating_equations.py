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


def unsolved(state: GlmState, remedy: str) -> list[str]:
    """The caution for equations that were not solved. `remedy` is for when iterations ran out."""
    count = len(state.solution.history)
    advice = remedy if count == state.control.maxit else "Try another link or start"
    return [not_converged(count, f"{advice}: as they stand, the equations may have no solution.")]


def check_counts_family(family: Family, tool_name: str) -> None:
    if family.family not in ("binomial", "poisson"):
        raise GlmrError(f"{tool_name} is for the binomial and poisson families; got {family.family}.")


def patient_settings(arguments: Mapping[str, Any], maxit: int) -> tuple[Control, bool]:
    """`settings`, with another default for maxit."""
    control, trace = settings(arguments)
    given = "maxit" in arguments or "maxit" in arguments.get("control", {})
    return (control if given else control._replace(maxit=maxit)), trace
