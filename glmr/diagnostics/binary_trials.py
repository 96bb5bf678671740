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
    chances: Floats  # distinct and rising
    successes: Floats
    failures: Floats

    @staticmethod
    def of(cases: Responses, tool_name: str) -> Trials:
        if not cases.are_proportions and not has_two_outcomes(cases):
            raise GlmrError(
                f"{tool_name} needs a binary response: 0 and 1, two levels, or successes out of trials. "
                f"In this fit by {cases.fit.call.name}, {cases.fit.model_formula.response_text} has other values."
            )
        order = np.argsort(cases.means)
        p, y, weights = cases.means[order], cases.y[order], cases.weights[order]
        starts = np.flatnonzero(np.diff(p, prepend=-np.inf) > TIED * np.abs(p * (1 - p)))
        counts = np.add.reduceat([weights * y, weights * (1 - y)], starts, axis=1)
        return Trials(p[starts], *(np.rint(counts) if is_whole(counts).all() else counts))

    @property
    def totals(self) -> Floats:
        return self.successes + self.failures

    @property
    def are_whole(self) -> bool:
        """Whether they count independent trials, as tests and intervals assume."""
        return bool(is_whole(self.totals).all())

    def check_chances(self, tool_name: str) -> None:
        if self.chances[0] < 0 or self.chances[-1] > 1:
            raise GlmrError(
                f"{tool_name} needs probabilities, and the predictions run from {self.chances[0]:.3g} to "
                f"{self.chances[-1]:.3g}. Fit with the binomial family and a link such as logit."
            )

    def quantile_groups(self, count: int) -> tuple[Floats, Ints]:
        """R's `cut(p, unique(quantile(p, 0:count / count)), include.lowest = TRUE)` of every trial: edges and codes."""
        reached = np.cumsum(self.totals)
        place, share = np.divmod((reached[-1] - 1) * np.arange(count + 1), count)
        below, above = (
            self.chances[np.minimum(np.searchsorted(reached, rank, "right"), len(reached) - 1)]
            for rank in (place, place + 1)
        )
        edges = np.unique(below + share / count * (above - below))
        return edges, np.searchsorted(edges[1:-1], self.chances)


def has_two_outcomes(cases: Responses) -> bool:
    """As where a linear or Poisson model is fitted to 0s and 1s."""
    own = cases.fit.observations
    if own.has_rows and not np.isin(own.y[own.cases], (0, 1)).all():
        return False
    return bool(np.isin(cases.y, (0, 1)).all())


def outcome_names(cases: Responses) -> list[object]:
    """Of failure and success, as the data have them."""
    response = cases.response
    if levels := cases.fit.observations.response_levels(cases.fit.model_formula.response_text):
        return [levels[0], levels[1] if len(levels) == 2 else f"not {levels[0]}"]
    if isinstance(response, Columns) and len(set(response.names) - {""}) == 2:
        return list(response.names[::-1])
    return [False, True] if isinstance(response, Logical) else [0, 1]
