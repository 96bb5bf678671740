"""The solution of a least squares problem, and the factorised X'WX that comes with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from glmr.arrays import Floats, Ints
from glmr.engine.linear.triangular import column_norms, invert_triangle


class Information:
    """X'WX, factorised. Ask for no more than is needed: with many levels only the triangles are costly."""

    def __init__(self, triangle: Floats) -> None:
        self._triangle = triangle

    @property
    def triangle(self) -> Floats:
        """R, with R'R = X'WX."""
        return self._triangle

    @cached_property
    def inverse_triangle(self) -> Floats:
        return invert_triangle(self.triangle)

    @cached_property
    def column_norms(self) -> Floats:
        """The length of each column of √W X."""
        return column_norms(self.triangle)

    def lengths(self, combinations: Floats) -> Floats:
        """The length of each column of √W X B."""
        return column_norms(self.triangle @ combinations)

    def errors(self) -> Floats:
        """The roots of the diagonal of (X'WX)⁻¹: the standard errors at a dispersion of 1."""
        return column_norms(self.inverse_triangle.T)

    def in_order(self, rotated: Floats) -> Floats:
        """Q'z for `triangle`, from Q'z for the order in which the columns were eliminated."""
        return rotated


@dataclass(frozen=True, eq=False)
class Solved:
    """The solution of a System, on the columns that are not aliased."""

    kept: Ints
    coefficients: Floats
    aliases: Floats  # X[:, aliased] = X[:, kept] @ aliases
    information: Information
    rotated: Floats  # Q'z, for the order in which the columns were eliminated
    centred_triangle: Floats  # of the centred columns, other than those of an absorbed factor

    @property
    def fall(self) -> float:
        """What the solution takes off the weighted sum of squares."""
        return float(self.rotated.dot(self.rotated))

    @cached_property
    def effects(self) -> Floats:
        """Q'z: the square of each is what its column takes off the sum of squares that the earlier ones left."""
        return self.information.in_order(self.rotated)

    @property
    def triangle(self) -> Floats:
        return self.information.triangle

    @property
    def inverse_triangle(self) -> Floats:
        return self.information.inverse_triangle
