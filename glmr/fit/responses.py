"""Responses beside their predictions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Mask
from glmr.display import Vector
from glmr.families import Family
from glmr.fit.labelling import row_vector
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.values.types import Value

if TYPE_CHECKING:
    from glmr.fit.interface import Fit


@dataclass(frozen=True, eq=False)
class Responses:
    """Each array has a value for each case: a row of `frame` with a response, a prediction and some weight."""

    fit: Fit
    family: Family | None  # if one linear predictor gives the mean
    frame: ModelFrame
    cases: Mask  # picks them from the rows of `frame`
    response: Value  # as the data have it, not cut down to the cases
    y: Floats  # for the binomial families, a proportion; for categories, a code
    weights: Floats  # the prior weights, times any trials
    group_sizes: Floats | None  # of a cbind response
    etas: Sequence[Floats]
    notes: tuple[str, ...]  # what a printout or a caption should say of them

    @cached_property
    def means(self) -> Floats:
        return self.fit.mean(self.etas)

    @property
    def index(self) -> pd.Index:
        labels: pd.Index = self.frame.index[self.cases]
        return labels

    @property
    def are_proportions(self) -> bool:
        return self.family is not None and self.family.kernel.proportions

    @cached_property
    def trials(self) -> Floats:
        """The number of trials behind each proportion; otherwise 1.

        The weight of a plain 0 or 1 is no number of trials: it repeats the row.
        """
        if self.group_sizes is not None:
            return self.group_sizes
        grouped = self.are_proportions and not np.isin(self.y, (0, 1)).all()
        return self.weights if grouped else np.ones(len(self.y))

    @property
    def are_binary(self) -> bool:
        return self.are_proportions and bool((self.trials == 1).all())

    def take(self, chosen: Mask) -> Responses:
        """Some of the cases, which keep their trials."""
        cases = self.cases.copy()
        cases[self.cases] = chosen
        return replace(
            self,
            cases=cases,
            y=self.y[chosen],
            weights=self.weights[chosen],
            group_sizes=self.trials[chosen],
            etas=[eta[chosen] for eta in self.etas],
        )

    def vector(self, values: Floats) -> Vector:
        """A value for each case as a Series on the rows' labels, with NaN for the other rows."""
        padded = np.full(len(self.cases), np.nan)
        padded[self.cases] = values
        return row_vector(self.fit, padded, self.frame)
