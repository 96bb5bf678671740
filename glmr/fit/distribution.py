"""The distribution that a fit gives its responses.

One object serves `qresid` and `rootogram` (tail probabilities), `simulate` and `predictive_check` (draws), and
`vuong` (each row's likelihood).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError
from glmr.families.standard import is_whole
from glmr.fit.arguments import Data
from glmr.fit.requests import ChosenEffects
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import rows_text

if TYPE_CHECKING:
    from glmr.fit.interface import Fit

_ROUNDED = 1e-3  # as in the fit, successes this near a whole number are taken as whole


class Distribution(NamedTuple):
    """Of each case's response. That of a proportion is the distribution of its successes."""

    y: Floats
    log_tail: Callable[[Floats, bool], Floats]  # (y, lower) -> log P(Y ≤ y), or log P(Y > y)
    whole: bool


class Predictive(NamedTuple):
    """Cases with the predictions that their responses are judged by, and the responses' distribution."""

    cases: Responses
    distribution: Distribution


class Simulator(NamedTuple):
    draw: Callable[[np.random.Generator], Floats]  # a response for each row; NaN at weight zero
    levels: Sequence[str] | None = None  # if the draws are the codes of a factor
    counts: bool = False
    ordered: bool = False  # of that factor


class ResponseDistribution:
    """A kind's subclass provides whichever of these are defined for it. The others refuse."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    def tails(self, cases: Responses, tool_name: str, dispersion: float | None = None) -> Distribution:
        """The distribution function of each case's response, at its prediction."""
        raise self.fit.refusal(tool_name, "a distribution for each response")

    def predictive(
        self,
        cases: Responses,
        tool_name: str,
        dispersion: float | None = None,
        newdata: Data | None = None,
        groups: ChosenEffects | None = None,
    ) -> Predictive:
        """The same with any random effects integrated out, and the predictions that go with it."""
        return Predictive(cases, self.tails(cases, tool_name, dispersion))

    def simulator(self, tool_name: str) -> Simulator:
        """Draws new responses for the rows that were fitted."""
        raise self.fit.refusal(tool_name, "a distribution to draw from")

    def row_likelihoods(self, tool_name: str) -> tuple[Floats, Floats]:
        """Each case's log-likelihood, and how many times that case counts."""
        raise self.fit.refusal(tool_name, "a likelihood for each row", "likelihood")

    def count_probabilities(self, etas: Sequence[Floats], counts: Floats) -> Floats:
        """P(Y = count) from the linear predictors of some rows, with shape (rows, counts)."""
        raise self.fit.refusal("Choosing counts with at", 'predictions of type "prob"')


def whole_counts(cases: Responses, tool_name: str, dispersion: float | None) -> Floats:
    if dispersion is not None:
        raise GlmrError(
            "dispersion does not apply to counts, whose spread follows from the fit. Leave it out."
        )
    counts = cases.y * cases.trials
    near = np.abs(counts - np.rint(counts)) <= _ROUNDED if cases.are_proportions else is_whole(counts)
    if (broken := ~(near & is_whole(cases.trials))).any():
        advice = (
            "Give the trials as weights=, or the response as cbind(successes, failures)."
            if cases.are_proportions
            else "For a rate, model the count with an offset."
        )
        raise GlmrError(
            f"{tool_name} needs whole counts, unlike those in {rows_text(cases.index, broken)}. {advice}"
        )
    return np.rint(counts)
