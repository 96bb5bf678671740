"""A binary response as successes and failures at each predicted value, however its rows were grouped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError
from glmr.families.standard import is_whole
from glmr.fit.responses import Responses
from glmr.formulas.values.types import Columns, Logical

TIED = 1e-12  # predictions this close, relative to p(1 - p), differ by rounding alone


class Trials(NamedTuple):
    """The successes and failures at each distinct prediction. The three arrays have the same length."""

    probabilities: Floats  # the predictions, in increasing order
    successes: Floats
    failures: Floats

    @staticmethod
    def of(cases: Responses, tool_name: str) -> Trials:
        """The trials of these cases, whose response must be binary or a proportion."""
        if not cases.are_proportions and not has_two_outcomes(cases):
            raise GlmrError(
                f"{tool_name} needs a binary response: 0 and 1, two levels, or successes out of trials. "
                f"In this fit by {cases.fit.call.name}, {cases.fit.model_formula.response_text} has other values."
            )
        order = np.argsort(cases.means)
        p = cases.means[order]
        y = cases.y[order]
        weights = cases.weights[order]
        gaps = np.diff(p, prepend=-np.inf)
        starts = np.flatnonzero(gaps > TIED * np.abs(p * (1 - p)))  # of the runs of tied predictions
        counts = np.add.reduceat([weights * y, weights * (1 - y)], starts, axis=1)
        if is_whole(counts).all():
            counts = np.rint(counts)
        return Trials(p[starts], successes=counts[0], failures=counts[1])

    @property
    def totals(self) -> Floats:
        """The number of trials at each prediction."""
        return self.successes + self.failures

    @property
    def are_whole(self) -> bool:
        """Whether the totals are whole numbers, and so can count independent trials, as tests assume."""
        return bool(is_whole(self.totals).all())

    def check_probabilities(self, tool_name: str) -> None:
        """Refuse predictions outside 0 to 1, such as a linear model can make."""
        lowest = self.probabilities[0]
        highest = self.probabilities[-1]
        if lowest < 0 or highest > 1:
            raise GlmrError(
                f"{tool_name} needs probabilities, and the predictions run from {lowest:.3g} to "
                f"{highest:.3g}. Fit with the binomial family and a link such as logit."
            )

    def quantile_groups(self, count: int) -> tuple[Floats, Ints]:
        """The edges of up to `count` groups of equally many trials, and the group of each prediction.

        They are R's `cut(p, unique(quantile(p, 0:count / count)), include.lowest = TRUE)`, with a p for every trial.
        """
        cumulative = np.cumsum(self.totals)

        def order_statistics(ranks: Floats) -> Floats:
            indices = np.searchsorted(cumulative, ranks, "right")
            return self.probabilities[np.minimum(indices, len(cumulative) - 1)]

        # Quantile k lies at rank (n - 1) k / count, counted from 0. divmod keeps a whole rank exact.
        ranks, remainders = np.divmod((cumulative[-1] - 1) * np.arange(count + 1), count)
        below = order_statistics(ranks)
        above = order_statistics(ranks + 1)
        edges = np.unique(below + remainders / count * (above - below))
        return edges, np.searchsorted(edges[1:-1], self.probabilities)


def has_two_outcomes(cases: Responses) -> bool:
    """Whether all the responses, fitted and new, are 0 or 1, as a linear or Poisson model's may be."""
    fitted = cases.fit.observations
    if fitted.has_rows and not np.isin(fitted.y[fitted.cases], (0, 1)).all():
        return False
    return bool(np.isin(cases.y, (0, 1)).all())


def outcome_names(cases: Responses) -> list[object]:
    """The names of a failure and of a success, as the data have them."""
    levels = cases.fit.observations.response_levels(cases.fit.model_formula.response_text)
    if levels:
        success = levels[1] if len(levels) == 2 else f"not {levels[0]}"
        return [levels[0], success]
    response = cases.response
    if isinstance(response, Columns) and len(set(response.names) - {""}) == 2:
        return list(reversed(response.names))  # cbind has the successes first
    if isinstance(response, Logical):
        return [False, True]
    return [0, 1]
