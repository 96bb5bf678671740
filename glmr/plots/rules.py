"""What several pictures need to know about a fit before they draw it."""

from __future__ import annotations

from functools import singledispatch
from typing import Protocol

import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.glm_state import Conventions
from glmr.fit.leverage import Cases


class PlottedCases(Protocol):
    """What the residual plots read. Each array has a value for each case."""

    fit: Fit
    rows: slice | Mask
    index: pd.Index

    @property
    def conventions(self) -> Conventions: ...
    @property
    def eta(self) -> Floats: ...
    @property
    def hat(self) -> Floats: ...
    @property
    def inflation(self) -> Floats: ...
    @property
    def cooks_distance(self) -> Floats: ...
    def residuals(self, kind: str) -> Floats: ...
    def standardized(self, kind: str) -> Floats: ...
    def studentized(self) -> Floats: ...


@singledispatch
def plotted_cases(fit: Fit, tool_name: str) -> PlottedCases:
    """A kind that is no GLM, but has leverages, registers its own."""
    return Cases(fit, tool_name)


def has_deletion_measures(fit: Fit) -> bool:
    """Whether the one-step deletion formulas hold, as they do not for a robust fit."""
    return "scores" not in fit.unsupported


def check_not_saturated(cases: PlottedCases) -> None:
    if not cases.fit.df_residual:
        raise GlmrError(
            f"The model is saturated: its {cases.fit.rank} coefficients fit its {len(cases.index)} cases exactly, "
            "so there are no residuals to check. Fit fewer terms."
        )
