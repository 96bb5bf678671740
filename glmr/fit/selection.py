"""What `drop1`, `add1` and `step` need of a kind of model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from glmr.display import AnovaTable
from glmr.engine.linear.design import Design
from glmr.errors import GlmrError, check_number, choose
from glmr.fit.records import Term
from glmr.formulas.syntax.tree import Node

if TYPE_CHECKING:
    from glmr.fit.interface import Fit


class Change(NamedTuple):
    """The model with one term more or fewer."""

    label: str
    model_df: float
    deviance: float
    score: float = np.nan  # Rao's statistic, if that test was asked for


class SelectionOptions(NamedTuple):
    """The arguments that `drop1`, `add1` and `step` share."""

    test: str
    k: float  # the penalty for each parameter
    scale: float  # a known dispersion, or 0 to estimate it
    refit_theta: bool = False  # give each candidate of a glm_nb fit its own θ, as stepAIC does

    @staticmethod
    def checked(test: object, k: object, scale: object) -> SelectionOptions:
        tests = ("none", "Chisq", "LRT", "F", "Rao")
        chosen = "none" if test is None or test is False else choose("test", test, tests)
        options = SelectionOptions(chosen, check_number("k", k), check_number("scale", scale))
        if min(options.k, options.scale) < 0:
            raise GlmrError(
                f"k and scale must not be negative; got k={options.k:g} and scale={options.scale:g}."
            )
        return options


class Candidates(Protocol):
    """The models that a search can move to, all on the same rows."""

    def moved(self, fit: Fit, sign: str, term: Term) -> Fit:
        """A fresh fit with the term added ("+") or dropped ("-")."""

    def design_with(self, fit: Fit, node: Node) -> Design | None:
        """The design with one more term; None if the rows are not in memory."""


class SelectionCriterion(Protocol):
    """Weighs a fit against the models with one term more or fewer."""

    criterion_name: str  # "AIC" or "Cp"
    trace_names: dict[str, str]  # other headings for the tables that a search prints

    def value_of(self, fit: Fit) -> float:
        """R's extractAIC."""

    def check_start(self, fit: Fit, tool_name: str) -> None:
        """Refuse a fit from which no search can start."""

    def deletions(self, fit: Fit, terms: Sequence[Term]) -> list[Change]:
        """The model without each term."""

    def additions(self, fit: Fit, candidates: Candidates, terms: Sequence[Term]) -> list[Change]:
        """The model with each term."""

    def table(self, fit: Fit, changes: Sequence[Change], adding: bool) -> AnovaTable:
        """The table that `drop1` or `add1` returns."""
