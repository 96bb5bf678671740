"""What a kind of model gives the search to maximise.

There are two ways to state a log-likelihood. `GeneralObjective` takes any function of the coefficients, such as
a conditional likelihood. `RowSum`, in row_sum.py, takes a density of linear predictors and sums it over the rows.
Only that one has the scores and likelihoods of single rows, which sandwich covariances and `vuong` need.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Generic, TypeVar

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.likelihood.parameterisation import Parameterisation
from glmr.engine.newton import Derivatives

ROUNDING_PER_ROW = 1e-15  # about the rounding error that each row adds to a log-likelihood


class NegativeLogLikelihood(ABC):
    """An objective as Newton's method sees it: a function to minimise over the positions of `parameterisation`."""

    parameterisation: Parameterisation
    n_rows: int
    tolerance: float  # the rounding error of the value, below which a decrease means nothing
    scale: float = 1.0  # the log-likelihood is -scale × the value

    @abstractmethod
    def derivatives(self, position: Floats) -> Derivatives:
        """The value, gradient and Hessian. They are not finite at an invalid position."""

    @abstractmethod
    def largest_change(self, direction: Floats) -> float:
        """The most that adding `direction` to a position changes any row's linear predictor."""


# The starts of a kind of model may rely on the class that its own objective makes.
SomeLikelihood = TypeVar("SomeLikelihood", bound=NegativeLogLikelihood)


class Objective(ABC, Generic[SomeLikelihood]):
    """The log-likelihood of a model on its data. A fit keeps it, to refit with some coefficients held fixed."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coefficients, with the aliased ones."""

    @property
    def width(self) -> int:
        """The most columns in any one matrix product, which decides whether BLAS's threads help."""
        return self.size

    @abstractmethod
    def negative_log_likelihood(self, free: Mask, fixed: Floats) -> SomeLikelihood:
        """The function to minimise over the `free` coefficients, with the others at their values in `fixed`."""

    def pilot(self) -> Objective[SomeLikelihood] | None:
        """The same model on a sample of the data, if its maximum would be a cheap start; otherwise None."""
        return None


@dataclass(frozen=True, eq=False)
class GeneralObjective(Objective[NegativeLogLikelihood]):
    """Any log-likelihood, given by its value, gradient and Hessian in the coefficients.

    It must depend on the coefficients β only through `design @ β`. The design sets the scale of the search and
    shows which coefficients are aliased, so it must leave out whatever cancels from the likelihood: for matched
    sets, it is the model matrix less its mean in each set.

    The Hessian is summed in the columns' own coordinates, so nearly dependent columns cost it digits.
    """

    log_likelihood: Callable[[Floats], Derivatives]
    design: Floats  # (rows, coefficients)

    @property
    def size(self) -> int:
        return int(self.design.shape[1])

    def negative_log_likelihood(self, free: Mask, fixed: Floats) -> NegativeLogLikelihood:
        return _ByChainRule(self, free, fixed)


class _ByChainRule(NegativeLogLikelihood):
    """A general objective, with its derivatives carried from the coefficients to the position."""

    def __init__(self, objective: GeneralObjective, free: Mask, fixed: Floats) -> None:
        self._objective = objective
        self.n_rows = len(objective.design)
        self.tolerance = ROUNDING_PER_ROW * self.n_rows
        loadings = objective.design / sqrt(self.n_rows)
        self.parameterisation = Parameterisation(loadings, np.arange(objective.size), free, fixed)

    def derivatives(self, position: Floats) -> Derivatives:
        value, gradient, hessian = self._objective.log_likelihood(
            self.parameterisation.coefficients(position)
        )
        varied = self.parameterisation.non_aliased
        basis = self.parameterisation.basis
        return Derivatives(
            -value, -gradient[varied] @ basis, -basis.T @ hessian[np.ix_(varied, varied)] @ basis
        )

    def largest_change(self, direction: Floats) -> float:
        return sqrt(self.n_rows) * float(np.abs(self.parameterisation.axes @ direction).max())
