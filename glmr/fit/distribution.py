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
from glmr.fit.comparison import DistributionForm
from glmr.fit.requests import ChosenEffects
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import rows_text

if TYPE_CHECKING:
    from glmr.fit.interface import Fit

_ROUNDED = 1e-3  # as in the fit, successes this near a whole number are taken as whole


class Distribution(NamedTuple):
    """The distribution function of each case's response. For a proportion it is that of the successes."""

    y: Floats  # the observed responses, on that scale
    log_tail: Callable[[Floats, bool], Floats]  # (y, lower) -> log P(Y ≤ y), or log P(Y > y)
    whole: bool  # the responses are whole numbers


class Predictive(NamedTuple):
    """Cases with the predictions that their responses are judged by, and the responses' distribution."""

    cases: Responses
    distribution: Distribution


class Simulator(NamedTuple):
    """Draws responses, and says what sort of values they are."""

    draw: Callable[[np.random.Generator], Floats]  # a response for each row; NaN at weight zero
    levels: Sequence[str] | None = None  # if the draws are the codes of a factor
    counts: bool = False  # the draws are whole numbers
    ordered: bool = False  # that factor is ordered


class ShapeParameters(NamedTuple):
    """Parameters outside `estimates` on which predictions may depend, such as a negative binomial's log θ."""

    # B, with a row for each non-aliased estimate and then each of these. Their joint covariance is B B'.
    cov_factor: Floats
    shifts: Sequence[Callable[[float], Fit]]  # for each, from a step to the fit with it moved by that step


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

    def shape_parameters(self) -> ShapeParameters | None:
        """The estimated parameters, beside the coefficients, that enter predictions; None if there are none."""
        return None

    def is_probability(self, type: str) -> bool:
        """Whether predictions of this type are probabilities. Fits with one linear predictor are not asked."""
        return type == "probs" or self.fit.outcomes(type) is not None

    def form(self) -> DistributionForm:
        """What a comparison of fits needs to know of the distribution. By default a kind is a family of its own."""
        fit = self.fit
        links = tuple(basis.link.name for basis in fit.predictors(fit.frame).values())
        return DistributionForm(fit.call.name, fit.call.function, links)


def whole_counts(cases: Responses, tool_name: str, dispersion: float | None) -> Floats:
    """The responses as counts, or successes, which must be whole numbers."""
    if dispersion is not None:
        raise GlmrError(
            "dispersion does not apply to counts, whose spread follows from the fit. Leave it out."
        )
    counts = cases.y * cases.trials
    if cases.are_proportions:
        nearly_whole = np.abs(counts - np.rint(counts)) <= _ROUNDED
        advice = "Give the trials as weights=, or the response as cbind(successes, failures)."
    else:
        nearly_whole = is_whole(counts)
        advice = "For a rate, model the count with an offset."
    fractional = ~(nearly_whole & is_whole(cases.trials))
    if fractional.any():
        raise GlmrError(
            f"{tool_name} needs whole counts, unlike those in {rows_text(cases.index, fractional)}. {advice}"
        )
    return np.rint(counts)
