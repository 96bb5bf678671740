"""What a model was fitted to: its rows in memory, or only their sums for a fit in chunks."""

from __future__ import annotations

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.engine.linear.design import Design
from glmr.errors import Unavailable
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.values.types import Factor

_GOLDEN_ANGLE = 2.399963229728653  # so that no two rows get the same phase
_CLOSE = 1e-9  # sums over the same rows in other chunks differ by rounding alone


class Digest(NamedTuple):
    """A checksum of a vector, which tolerates rounding and can be computed a chunk at a time."""

    length: int
    size: float  # Σ |x|
    fourier_sum: complex  # Σ x exp(i × angle × position), which changes if the rows are reordered
    total: float

    @staticmethod
    def of(values: Floats) -> Digest:
        phases = _GOLDEN_ANGLE * np.arange(len(values))
        fourier_sum = complex((values * np.cos(phases)).sum(), (values * np.sin(phases)).sum())
        return Digest(len(values), float(np.abs(values).sum()), fourier_sum, float(values.sum()))

    def merge(self, later: Digest) -> Digest:
        """The digest of this vector followed by the `later` one."""
        fourier_sum = self.fourier_sum + later.fourier_sum * cmath.exp(1j * _GOLDEN_ANGLE * self.length)
        return Digest(
            self.length + later.length, self.size + later.size, fourier_sum, self.total + later.total
        )

    def matches(self, other: Digest) -> bool:
        gap = (
            abs(self.fourier_sum - other.fourier_sum)
            + abs(self.total - other.total)
            + abs(self.size - other.size)
        )
        return self.length == other.length and gap <= _CLOSE * self.size


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that were fitted. Those of positive weight are the cases."""

    frame: ModelFrame
    y: Floats  # shape (rows,), or (rows, categories) for a table of counts; for a factor, its codes
    weights: Floats | None = None
    weights_are_frequencies: bool = False  # a row of weight 5 then stands for five observations

    has_rows: ClassVar[bool] = True

    @cached_property
    def cases(self) -> slice | Mask:
        """Picks the cases from the rows."""
        if self.weights is None or self.weights.all():
            return slice(None)
        return self.weights > 0

    @cached_property
    def index(self) -> pd.Index:
        """The cases' labels."""
        labels: pd.Index = self.frame.index[self.cases]
        return labels

    @property
    def prior_weights(self) -> Floats:
        return np.ones(len(self.y)) if self.weights is None else self.weights

    @cached_property
    def n_cases(self) -> int:
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def sample_size(self) -> float:
        """For `nobs` and BIC: the number of cases, or the sum of their frequencies."""
        if not self.weights_are_frequencies:
            return self.n_cases
        total = float(self.prior_weights[self.cases].sum())
        return int(total) if total.is_integer() else total

    @property
    def n_missing(self) -> int:
        """How many rows were dropped for a missing value."""
        return self.frame.n_missing

    def owns(self, frame: ModelFrame) -> bool:
        """Whether `frame` is the one that was fitted."""
        return self.has_rows and frame is self.frame

    def response_levels(self, response_text: str) -> tuple[str, ...]:
        """The levels of a factor response, with the failure first; none for any other response."""
        response = self.frame.values[response_text]
        if not isinstance(response, Factor):
            return ()
        used = response.used_levels(response_text)
        if len(used) == 1 and not response.text:  # only the factor's own levels say which outcome this is
            return response.levels
        return used

    def column_means(self, design_on: Callable[[ModelFrame], Design]) -> Floats:
        """The mean of each column of a design over the cases. `predict` centres its terms at these."""
        return design_on(self.frame).transpose_times((self.prior_weights > 0) / self.n_cases)

    def digests(self) -> tuple[Digest, Digest]:
        """Of the cases' responses and of their weights."""
        return Digest.of(self.y[self.cases].ravel()), Digest.of(self.prior_weights[self.cases])


class RowSums(NamedTuple):
    """What a fit in chunks keeps in place of its rows."""

    response: Digest
    weights: Digest
    n_missing: int
    column_means: Floats
    response_levels: tuple[str, ...]


class SummedObservations(Observations):
    """The observations of a fit in chunks. Asking for their rows brings a refusal."""

    has_rows = False

    def __init__(self, sums: RowSums) -> None:
        self._sums = sums

    @property
    def frame(self) -> ModelFrame:
        raise rows_not_kept()

    @property
    def y(self) -> Floats:
        raise rows_not_kept()

    @property
    def weights(self) -> Floats:
        raise rows_not_kept()

    @cached_property
    def n_cases(self) -> int:
        return self._sums.response.length

    @property
    def n_missing(self) -> int:
        return self._sums.n_missing

    def response_levels(self, response_text: str) -> tuple[str, ...]:
        """A lone level does not say which outcome it is, so it counts as none."""
        levels = self._sums.response_levels
        return levels if len(levels) > 1 else ()

    def column_means(self, design_on: Callable[[ModelFrame], Design]) -> Floats:
        return self._sums.column_means

    def digests(self) -> tuple[Digest, Digest]:
        return self._sums.response, self._sums.weights


def rows_not_kept() -> Unavailable:
    """The refusal of anything that needs the rows of a fit in chunks."""
    return Unavailable(
        "Results for each row are not kept by bigglm, which reads its data in chunks. "
        "Fit with glm, to a sample if the data are too large; for predictions, use predict(m, newdata=...)."
    )
