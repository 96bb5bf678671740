"""Whether the maximum likelihood estimates are finite, and if not, which of them are infinite and with what sign."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmr.display import Block, Printable, Vector, blocks_of
from glmr.engine.glm.fitting import Solution
from glmr.engine.glm.separation import infinite_coefficients
from glmr.engine.rows import Source, select
from glmr.families.family import Family


@dataclass(frozen=True, eq=False, repr=False)
class Separation(Printable):
    """The result of `detect_separation`. It is true if there is separation."""

    coefficients: Vector  # 0 for a finite estimate, else inf or -inf; NaN for an aliased column

    @property
    def outcome(self) -> bool:
        """Whether some estimate is infinite."""
        return bool(np.isinf(self.coefficients).any())

    def __bool__(self) -> bool:
        return self.outcome

    def _blocks(self) -> list[Block]:
        return [
            f"Separation: {'TRUE' if self else 'FALSE'}",
            "Maximum likelihood estimates (0 is finite; Inf and -Inf are infinite):",
            *blocks_of(self.coefficients),
        ]


def find_separation(source: Source, family: Family, solution: Solution, names: Sequence[str]) -> Separation:
    """Which coefficients are infinite. The estimates play no part: `solution` says which columns are aliased."""
    non_aliased = solution.non_aliased
    centre = solution.row_summary.centre
    if centre is not None:
        centre = centre[non_aliased]
    infinite = infinite_coefficients(select(source, non_aliased), family, centre)
    return Separation(Vector(solution.spread(infinite), index=list(names)))
