"""The base classes of the kinds whose mean is the inverse link of one linear predictor."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glmr.arrays import Floats
from glmr.display import Vector
from glmr.engine.linear.design import Design
from glmr.families import Family
from glmr.fit.glm_state import GlmState
from glmr.fit.records import Basis
from glmr.formulas.model_frame import ModelFrame
from glmr.models.common.model import Model


class OnePredictorFit(Model):
    """A GLM, a GEE, or a mixed model, whose predictor here has every random effect at 0."""

    @property
    @abstractmethod
    def family(self) -> Family:
        """The error distribution and its link."""

    @abstractmethod
    def _own_design(self) -> Design:
        """Return the design matrix that the fit holds, for all the rows of its frame."""

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        if self.observations.owns(frame):
            design = self._own_design()
        else:
            design = self.spec.design(frame)
        indices = np.arange(design.n_columns)
        offset = frame.offset(self.spec.terms)
        return {"": Basis(design, indices, offset, self.family.kernel.link, self.family)}

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        if type == "link":
            return etas[0]
        return self.family.kernel.link.linkinv(etas[0])


@dataclass(frozen=True, eq=False, repr=False)
class GlmLikeFit(OnePredictorFit):
    """A fit in which each row's mean, residuals and weights are those of a GLM at its coefficients."""

    state: GlmState

    internals: ClassVar[tuple[str, ...]] = ("state",)

    # Attributes for users

    @property
    def y(self) -> Vector:
        """The response; for the binomial families, as a proportion."""
        return self._unpadded(self.state.rows.y)

    @property
    def prior_weights(self) -> Vector:
        """The weights given, times the trials of a cbind response."""
        return self._unpadded(self.state.rows.prior_weights)

    @property
    def linear_predictors(self) -> Vector:
        """The linear predictor η = Xβ + offset."""
        return self._unpadded(self.state.eta)

    @property
    def fitted_values(self) -> Vector:
        """The fitted means."""
        return self._unpadded(self.state.mu)

    def _unpadded(self, values: Floats) -> Vector:
        """Return a labelled copy of a value for each row of the frame. As in R, na.exclude adds no NaN to it."""
        return Vector(np.array(values), index=self.frame.index)

    # The interface for tools

    def residual_values(self, type: str) -> Floats:
        return self.state.residuals(type)

    def row_weights(self) -> Mapping[str, Floats]:
        return {"prior": self.state.rows.prior_weights, "working": self.state.weights}

    def _own_design(self) -> Design:
        return self.state.rows.design
