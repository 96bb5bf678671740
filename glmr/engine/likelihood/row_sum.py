"""What a kind of model supplies: its linear predictors, and a density with its derivatives in them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.design import Block, Design


class Logs(NamedTuple):
    """Each row's log density, with its derivatives in the linear predictors."""

    value: Floats
    first: Sequence[Floats]
    second: Mapping[tuple[int, int], Floats]  # for j <= k; a pair that is left out is 0
    # If given, the derivative for each j < k is coupling[j] * coupling[k], and `second` holds only j = k.
    coupling: Floats | None = None


Density = Callable[[Floats, Sequence[Floats]], Logs]  # of the responses and the linear predictors


class Predictor(NamedTuple):
    """η = design @ values[entries] + offset. Predictors may share entries, and a design."""

    design: Design
    indices: Ints
    offset: Floats | None = None
    active: Mask | None = None  # the rows whose density depends on it; None for all

    def eta(self, values: Floats) -> Floats:
        linear = self.design.times(values[self.indices])
        return linear if self.offset is None else linear + self.offset


@dataclass(frozen=True, eq=False)
class Problem:
    """Of dependent entries, the one that the predictors mention last is aliased."""

    density: Density
    y: Floats  # a value or a line for each row
    weights: Floats
    predictors: Sequence[Predictor]

    @property
    def size(self) -> int:
        return 1 + max(int(predictor.indices.max(initial=-1)) for predictor in self.predictors)

    def take(self, rows: Ints) -> Problem:
        designs = {design: design.take(rows) for design in {p.design for p in self.predictors}}
        predictors = [
            Predictor(
                designs[design],
                indices,
                None if offset is None else offset[rows],
                None if active is None else active[rows],
            )
            for design, indices, offset, active in self.predictors
        ]
        return Problem(self.density, self.y[rows], self.weights[rows], predictors)

    def weighted(self) -> Problem:
        """Without the rows of weight zero, which take no part in a fit."""
        return self if self.weights.all() else self.take(np.flatnonzero(self.weights))

    def logs(self, values: Floats) -> Logs:
        return self.density(self.y, [predictor.eta(values) for predictor in self.predictors])

    def scores(self, values: Floats) -> Design:
        """Each row's gradient at weight 1, with a column for each entry."""
        pairs = list(zip(self.predictors, self.logs(values).first, strict=True))
        if sum(len(predictor.indices) for predictor in self.predictors) == self.size:
            blocks = [
                block._replace(columns=predictor.indices[block.columns], values=(*block.values, slope))
                for predictor, slope in pairs
                for block in predictor.design.blocks
            ]
            return Design(blocks, len(self.y))
        lines = np.zeros((self.size, len(self.y)))  # an entry that predictors share has a sum of gradients
        for predictor, slope in pairs:
            lines[predictor.indices] += predictor.design.dense().T * slope
        return Design([Block(np.array([j]), (line,)) for j, line in enumerate(lines)], len(self.y))


def constant_design(n_rows: int) -> Design:
    """For a parameter, such as log θ, that is the same in every row."""
    return Design([Block(np.zeros(1, dtype=int))], n_rows)
