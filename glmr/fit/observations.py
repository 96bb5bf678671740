"""What a model was fitted to: enough to tell whether two fits describe the same observations."""

from __future__ import annotations

import cmath
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.errors import Unavailable
from glmr.formulas.model_frame import ModelFrame

_TURN = 2.399963229728653  # the golden angle, so that no two rows get the same phase
_CLOSE = 1e-9  # sums over the same rows in other chunks differ by rounding alone


class Digest(NamedTuple):
    """Sums of a vector that tell it from another one, and that merge across chunks in order."""

    length: int
    size: float  # Σ |x|
    turned: complex  # Σ x exp(i × turn × position)
    total: float

    @staticmethod
    def of(values: Floats) -> Digest:
        phases = _TURN * np.arange(len(values))
        turned = complex((values * np.cos(phases)).sum(), (values * np.sin(phases)).sum())
        return Digest(len(values), float(np.abs(values).sum()), turned, float(values.sum()))

    def merge(self, later: Digest) -> Digest:
        turned = self.turned + later.turned * cmath.exp(1j * _TURN * self.length)
        return Digest(self.length + later.length, self.size + later.size, turned, self.total + later.total)

    def matches(self, other: Digest) -> bool:
        gap = abs(self.turned - other.turned) + abs(self.total - other.total) + abs(self.size - other.size)
        return self.length == other.length and gap <= _CLOSE * self.size


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows in memory. Those of positive weight are the cases."""

    frame: ModelFrame
    y: Floats  # a value or a line for each row; for a factor, its codes
    weights: Floats | None = None

    @cached_property
    def cases(self) -> slice | Mask:
        return slice(None) if self.weights is None or self.weights.all() else self.weights > 0

    @cached_property
    def index(self) -> pd.Index:
        """The cases' labels."""
        labels: pd.Index = self.frame.index[self.cases]
        return labels

    @property
    def prior_weights(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    def digests(self) -> tuple[Digest, Digest]:
        return Digest.of(self.y[self.cases].ravel()), Digest.of(self.prior_weights[self.cases])


def rows_not_kept() -> Unavailable:
    return Unavailable(
        "Results for each row are not kept by bigglm, which reads its data in chunks. "
        "Fit with glm, to a sample if the data are too large; for predictions, use predict(m, newdata=...)."
    )
