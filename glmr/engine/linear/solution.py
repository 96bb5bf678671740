"""The solution of a least squares problem, and the factorised X'WX that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from glmr.arrays import Floats, Ints
from glmr.engine.linear.triangular import column_norms, invert_triangular


class Information:
    """The information matrix X'WX of the non-aliased columns, held as its triangular factor.

    Ask for no more than is needed. With an absorbed factor, R and R⁻¹ are costly and the rest is cheap.
    """

    def __init__(self, R: Floats) -> None:
        self._R = R

    @property
    def r_factor(self) -> Floats:
        """The upper triangular R with R'R = X'WX, of shape (rank, rank)."""
        return self._R

    @cached_property
    def r_inverse(self) -> Floats:
        """R⁻¹, so that (X'WX)⁻¹ = R⁻¹ R⁻ᵀ."""
        return invert_triangular(self.r_factor)

    @cached_property
    def column_norms(self) -> Floats:
        """The norm of each column of √W X, of shape (rank,)."""
        return column_norms(self.r_factor)

    def norms_of(self, B: Floats) -> Floats:
        """The norm of each column of √W X B, for B of shape (rank, k)."""
        return column_norms(self.r_factor @ B)

    def standard_errors(self) -> Floats:
        """The standard errors at a dispersion of 1: the square roots of the diagonal of (X'WX)⁻¹."""
        return column_norms(self.r_inverse.T)

    def effects_in_model_order(self, effects: Floats) -> Floats:
        """Q'z for the columns in the model's order, given Q'z for the order in which they were eliminated."""
        return effects


@dataclass(frozen=True, eq=False)
class LeastSquaresFit:
    """The solution of a weighted least squares problem, on the columns that are not aliased."""

    non_aliased: Ints  # (rank,): the indices of the non-aliased columns
    coefficients: Floats  # (rank,)
    aliases: Floats  # (rank, p - rank): X[:, aliased] = X[:, non_aliased] @ aliases
    information: Information
    elimination_effects: Floats  # (rank,): Q'z, for the order in which the columns were eliminated
    R_centred: Floats  # the factor of the centred columns, other than those of an absorbed factor

    @property
    def explained_sum_of_squares(self) -> float:
        """|Q'z|², by which the fit reduces the weighted sum of squares of z."""
        return float(self.elimination_effects.dot(self.elimination_effects))

    @cached_property
    def effects(self) -> Floats:
        """Q'z, of shape (rank,). Their squares are the sequential sums of squares of the columns."""
        return self.information.effects_in_model_order(self.elimination_effects)

    @property
    def r_factor(self) -> Floats:
        """The upper triangular R with R'R = X'WX."""
        return self.information.r_factor

    @property
    def r_inverse(self) -> Floats:
        """R⁻¹, so that (X'WX)⁻¹ = R⁻¹ R⁻ᵀ."""
        return self.information.r_inverse
