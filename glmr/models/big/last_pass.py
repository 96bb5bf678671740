"""The sums that a fit keeps of its rows, made in one more pass once the estimates are known."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from glmr.arrays import Floats
from glmr.engine.glm.fitting import Solution, log_likelihood
from glmr.engine.rows import Rows, Source
from glmr.families import Family
from glmr.fit.glm_state import glm_scores
from glmr.fit.observations import Digest


class Sums(NamedTuple):
    """Sums over the rows of some chunks, at the estimates."""

    log_likelihood: float
    # These two let comparisons check that fits are to the same data.
    response: Digest
    weights: Digest
    meat: Floats | None  # the sum of the outer products of the scores, if the sandwich was asked for

    def merge(self, later: Sums) -> Sums:
        meat = None
        if self.meat is not None and later.meat is not None:
            meat = self.meat + later.meat
        return Sums(
            self.log_likelihood + later.log_likelihood,
            self.response.merge(later.response),
            self.weights.merge(later.weights),
            meat,
        )


def _sums(family: Family, solution: Solution, sandwich: bool, rows: Rows) -> Sums:
    meat = glm_scores(family, solution, rows).meat() if sandwich else None
    return Sums(
        log_likelihood(rows, family, solution), Digest.of(rows.y), Digest.of(rows.prior_weights), meat
    )


def last_pass(source: Source, family: Family, solution: Solution, sandwich: bool) -> Sums:
    """Make one pass, and return the sums over all the rows. They include the meat only if `sandwich`."""
    return source.reduce(partial(_sums, family, solution, sandwich), Sums.merge)
