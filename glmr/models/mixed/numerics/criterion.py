"""What a search needs of a mixed model's criterion.

A criterion is minus twice the log-likelihood, or the REML criterion, up to a constant; "deviance" means either.
It is a function of a position: θ, followed by whatever is not profiled out. That is β for `glmer`, and for `lmer`
nothing, or log σ where a caller wants it as a parameter.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

from glmr.arrays import Floats
from glmr.models.mixed.numerics.cholesky import CholeskyFactor


class Evaluation(NamedTuple):
    """A criterion and its gradient at one position."""

    value: float
    gradient: Floats  # shaped like the position
    # (n_theta,): the part of the gradient that comes from log determinants. It pulls the variances towards 0.
    determinant_gradient: Floats


class ConditionalFit(NamedTuple):
    """The model at a given θ, on the scales that the search works in."""

    beta: Floats  # (p,), for the orthogonal columns X
    information: Floats  # (p, p): of β, times σ², if θ were known. In Bates et al. it is R_X'R_X
    sigma: float
    u: Floats  # (q,): the conditional modes
    weights: Floats  # (n,): the diagonal of W
    cholesky: CholeskyFactor


class Criterion(Protocol):
    """The function that a fit minimises."""

    def __call__(self, position: Floats) -> Evaluation | None:
        """The value and gradient; None where they cannot be computed."""

    def conditional_fit(self, position: Floats) -> ConditionalFit:
        """The model at a position where the criterion can be computed."""


class CriterionWithProgress(NamedTuple):
    """A criterion that reports each evaluation, as to a progress bar."""

    criterion: Criterion
    report: Callable[[], object]

    def __call__(self, position: Floats) -> Evaluation | None:
        self.report()
        return self.criterion(position)

    def conditional_fit(self, position: Floats) -> ConditionalFit:
        return self.criterion.conditional_fit(position)
