"""What `multinom` and `polr` share: a response of several categories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.display import Block, format_numbers
from glmr.errors import GlmrError, listing, warn
from glmr.fit.comparison import CATEGORIES, DistributionForm
from glmr.fit.distribution import ResponseDistribution, Simulator
from glmr.fit.interface import own_etas
from glmr.fit.presentation import Presentation
from glmr.formulas.model_matrix import shape_of
from glmr.formulas.values.types import Factor
from glmr.models.common.hints import HINTS
from glmr.models.common.maximised import MaximisedDistribution, MaximisedFit, separation_cautions

_HINTS = HINTS | {
    "predict_proba": 'predict(m, newdata, type="probs")',
    "classes_": "m.lev",
    "llf": "logLik(m)",
}


@dataclass(frozen=True, eq=False, repr=False)
class CategoricalFit(MaximisedFit):
    """A fit to a categorical response.

    Its weights are frequencies, as in R: a row of weight 5 stands for five observations. `observations.y`
    holds each row's category as a code from 0, or for a table of counts the proportions, (rows, categories).
    """

    levels: tuple[str, ...]

    presentation = Presentation(prediction_types=("class", "probs"))
    hints = _HINTS
    internals: ClassVar[tuple[str, ...]] = ("levels", "is_ordered", "deviance_lines")
    is_ordered: ClassVar[bool] = False

    # Attributes for users

    @property
    def lev(self) -> list[str]:
        """The response's categories, in order."""
        return list(self.levels)

    @property
    def edf(self) -> int:
        """The number of parameters that were estimated."""
        return self.rank

    # The interface for tools

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        return self.levels

    def residual_values(self, type: str) -> Floats:
        observed = observed_proportions(self.observations.y, len(self.levels))
        return observed - self.mean(own_etas(self))

    def cautions(self) -> list[str]:
        return [*separation_cautions(self.infinite_names()), *super().cautions()]

    @property
    def response_distribution(self) -> ResponseDistribution:
        return CategoricalDistribution(self)

    # Printing

    def deviance_lines(self) -> list[Block]:
        """The two lines that end the printouts of both the fit and its summary."""
        deviance = format_numbers([self.deviance], 7, nsmall=2)[0]
        aic = format_numbers([self.aic], 7, nsmall=2)[0]
        return [f"Residual Deviance: {deviance} ", f"AIC: {aic} "]


class CategoricalDistribution(MaximisedDistribution):
    """Each row falls in one category."""

    fit: CategoricalFit

    def simulator(self, tool_name: str) -> Simulator:
        if self.fit.observations.y.ndim == 2:
            raise GlmrError(
                f"{tool_name} draws one category for each row, and this response is a table of counts. "
                "Fit a factor with a row for each observation, or draw from fitted(m) with numpy's multinomial."
            )
        weights = self.fit.observations.prior_weights
        if not np.isin(weights, (0, 1)).all():
            warn(f"{tool_name} draws one category for each row, whatever its weight.")
        cumulative = self.fit.mean(own_etas(self.fit)).cumsum(axis=1)[:, :-1]
        return Simulator(
            partial(_draw, cumulative, weights > 0), self.fit.levels, ordered=self.fit.is_ordered
        )

    def form(self) -> DistributionForm:
        """Return the form of a cumulative link model, or of multinomial logits."""
        fit = self.fit
        links = super().form().links if fit.is_ordered else ("logit",) * (len(fit.levels) - 1)
        is_cumulative = fit.is_ordered or len(fit.levels) == 2
        return DistributionForm(
            fit.call.name, CATEGORIES, links, is_discrete=True, levels=fit.levels, is_cumulative=is_cumulative
        )


def _draw(cumulative: Floats, cases: Mask, generator: np.random.Generator) -> Floats:
    """A category's code for each row, from P(Y ≤ k) of shape (rows, categories - 1). NaN at weight zero."""
    uniform = generator.random((len(cases), 1))
    codes = np.count_nonzero(uniform > cumulative, axis=1)
    return np.where(cases, codes, np.nan)


def observed_proportions(y: Floats, n_levels: int) -> Floats:
    """The response with shape (rows, categories). Codes become indicators, and a table stays as it is."""
    if y.ndim == 2:
        return y
    indicators: Floats = y[:, None] == np.arange(n_levels)
    return indicators


def observed_categories(response: Factor, name: str, weights: Floats) -> tuple[Ints, tuple[str, ...]]:
    """The codes and levels, less the levels that never occur. A row of weight zero may be left with code -1."""
    used = shape_of(response, name).labels  # which also checks their spelling
    levels = used if response.text else response.levels
    totals = np.bincount(response.recode(levels), weights, len(levels)).astype(float)
    levels = tuple(levels[i] for i in occurring_levels(levels, totals, name))
    return response.recode(levels), levels


def occurring_levels(levels: Sequence[str], totals: Floats, name: str) -> Ints:
    """The indices of the levels whose total is not 0. There must be two, and a warning names the others."""
    indices = np.flatnonzero(totals)
    if len(indices) < 2:
        raise GlmrError(
            f"The response {name} has only the category {levels[indices[0]]!r} in the rows used, "
            "and needs more to compare."
        )
    absent = [repr(levels[i]) for i in range(len(levels)) if totals[i] == 0]
    if absent:
        warn(
            f"The response {name} is never {listing(absent)} in the rows used. The best estimate of such a "
            "category's probability is 0, so the model leaves it out."
        )
    return indices
