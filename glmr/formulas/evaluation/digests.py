"""Small summaries of a variable, from which functions learn. Those of two chunks merge into that of both."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.formulas.limits import check_levels
from glmr.formulas.values.coercion import blanks_like, concatenate, flattened
from glmr.formulas.values.types import (
    Columns,
    Factor,
    Logical,
    LongIntegers,
    Value,
    as_decimals,
    as_numbers,
    distinct,
    exact,
    length,
    take,
)

_MOST_STAND_INS = 1_000_000

D = TypeVar("D", bound="Digest")


class Digest(Protocol):
    def merge(self: D, other: D, /) -> D: ...


class Count(NamedTuple):
    n: int

    def merge(self, other: Count) -> Count:
        return Count(self.n + other.n)


class Least(NamedTuple):
    """The least number in each of several groups; NaN in an empty one."""

    numbers: Floats

    def merge(self, other: Least) -> Least:
        return Least(np.fmin(self.numbers, other.numbers))


@dataclass(frozen=True)
class ByColumn(Generic[D]):
    """A digest for each column of a matrix, or one for a vector."""

    parts: list[D]

    @staticmethod
    def of(make: Callable[[Floats, str], D], value: Value, name: str) -> ByColumn[D]:
        columns = (
            list(value.values.T) if isinstance(value, Columns) else [as_numbers(as_decimals(value), name)]
        )
        return ByColumn([make(column, name) for column in columns])

    def merge(self, other: ByColumn[D]) -> ByColumn[D]:
        return ByColumn([a.merge(b) for a, b in zip(self.parts, other.parts, strict=True)])


class Distinct(NamedTuple):
    """The values that occur, and how often."""

    name: str
    values: Value
    counts: Ints
    gaps: bool

    @staticmethod
    def of(value: Value, name: str, counts: Ints | None = None) -> Distinct:
        codes, values = distinct(value, name)
        check_levels(name, length(values))
        if isinstance(values, Factor) and values.text:  # a chunk's text may list the levels of a whole column
            levels = tuple(values.levels[code] for code in values.codes)
            values = replace(values, codes=np.arange(len(levels)), levels=levels)
        totals = np.bincount(codes + 1, counts, minlength=1).astype(int)
        return Distinct(name, values, totals[1:], bool(totals[0]))

    def merge(self, other: Distinct) -> Distinct:
        gaps = self.gaps or other.gaps
        if not (len(self.counts) and len(other.counts)):  # missing values alone may be of any type
            return (self if len(self.counts) else other)._replace(gaps=gaps)
        both = concatenate([(self.name, self.values), (self.name, other.values)])
        if isinstance(both, Factor) and isinstance(self.values, Factor):
            both = replace(self.values, codes=both.codes, levels=both.levels)
        return Distinct.of(both, self.name, np.append(self.counts, other.counts))._replace(gaps=gaps)

    def stand_in(self) -> Value:
        """A variable of limited length with the same values as the whole one, in about the same proportions."""
        share = min(_MOST_STAND_INS / max(self.counts.sum(), 1), 1)
        return take(
            self.values, np.repeat(np.arange(len(self.counts)), np.ceil(self.counts * share).astype(int))
        )


class Moments(NamedTuple):
    """Of the values that are present. Squares merge as in Chan, Golub and LeVeque (1983)."""

    n: int
    total: float
    squares: float  # about the mean
    ends: Value  # the least and the greatest, in the variable's own kind
    gaps: bool

    @staticmethod
    def of(value: Value, name: str) -> Moments:
        value = value.values if isinstance(value, Logical) else flattened(value)
        blank = np.isnan(as_numbers(value, name))
        present = take(value, ~blank) if (gaps := bool(blank.any())) else value
        if not len(x := as_numbers(present, name)):
            return Moments(0, 0.0, 0.0, blanks_like(value, 2), gaps)
        return Moments(len(x), x.sum(), ((x - x.mean()) ** 2).sum(), _ends(present), gaps).settled()

    @property
    def range(self) -> Floats:
        return as_numbers(self.ends, "")

    @property
    def mean(self) -> float:
        # Rounding must not move the mean of a constant.
        return float(np.clip(self.total / self.n, *self.range)) if self.n else np.nan

    @property
    def variance(self) -> float:
        return self.squares / (self.n - 1) if self.n > 1 else np.nan

    def merge(self, other: Moments) -> Moments:
        n, gaps = self.n + other.n, self.gaps or other.gaps
        if not (self.n and other.n):
            return (self if self.n else other)._replace(gaps=gaps)
        squares = self.squares + other.squares + np.square(self.mean - other.mean) * (self.n * other.n / n)
        ends = _ends(concatenate([("One variable", self.ends), ("One variable", other.ends)]))
        return Moments(n, self.total + other.total, squares, ends, gaps).settled()

    def settled(self) -> Moments:
        """Rounding must not give a constant a spread."""
        low, high = self.range
        return self._replace(squares=0.0) if low == high and np.isfinite(low) else self


def _ends(value: Value) -> Value:
    keys = exact(value, "") if isinstance(value, LongIntegers) else as_numbers(value, "")
    return take(value, [int(keys.argmin()), int(keys.argmax())])


class Recurrence(NamedTuple):
    """The three-term recurrence of the polynomials that are orthonormal over a variable's values.

    It also gives the Gauss rule of those values: a few weighted points with the same moments (Golub and
    Welsch 1969). Two recurrences merge through their rules, so no raw power is ever summed.
    """

    degree: int
    n: int
    examples: Floats  # distinct values, as many as the degree needs if there are so many
    origin: float  # the variable is measured from it
    diagonal: Floats
    beside: Floats  # shorter than the degree if there are too few distinct values
    infinite: bool

    @staticmethod
    def of(degree: int, numbers: Floats, name: str) -> Recurrence:
        x = numbers[np.isfinite(numbers)]
        examples = np.unique(x[:1000])  # as a rule these are enough
        examples = (examples if len(examples) > degree else np.unique(x))[: degree + 1]
        origin = float(x.mean()) if len(x) else 0.0
        terms = _lanczos(x - origin, np.ones(len(x)), len(examples))
        return Recurrence(degree, len(x), examples, origin, *terms, bool(np.isinf(numbers).any()))

    def merge(self, other: Recurrence) -> Recurrence:
        infinite = self.infinite or other.infinite
        if not (self.n and other.n):
            return (self if self.n else other)._replace(infinite=infinite)
        points, weights = np.hstack([_gauss_rule(part, self.origin) for part in (self, other)])
        examples = np.union1d(self.examples, other.examples)[: self.degree + 1]
        terms = _lanczos(points, weights, len(examples))
        return Recurrence(self.degree, self.n + other.n, examples, self.origin, *terms, infinite)

    def polynomials(self, x: Floats) -> Floats:
        """A line for each degree from 1."""
        lines, x = np.empty((self.degree + 1, len(x))), x - self.origin
        lines[0] = self.n**-0.5
        for k in range(self.degree):
            earlier = self.beside[k - 1] * lines[k - 1] if k else 0.0
            lines[k + 1] = ((x - self.diagonal[k]) * lines[k] - earlier) / self.beside[k]
        return lines[1:]


def _gauss_rule(recurrence: Recurrence, origin: float) -> Floats:
    """Its points, measured from `origin`, above its weights."""
    points, vectors = np.linalg.eigh(np.diag(recurrence.diagonal) + np.diag(recurrence.beside, -1))
    return np.array([points + (recurrence.origin - origin), recurrence.n * vectors[0] ** 2])


def _lanczos(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The first `size` terms of the recurrence for these weighted points."""
    basis, diagonal, beside = np.empty((size, len(points))), list[float](), list[float]()
    basis[:1], scale = np.sqrt(weights / weights.sum()), np.abs(points).max(initial=0) or 1.0
    points = points / scale
    for k in range(size):
        following = points * basis[k]
        diagonal.append(float(following @ basis[k]))
        if k + 1 == size:
            break
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            following -= basis[: k + 1] @ following @ basis[: k + 1]
        if not (norm := float(np.linalg.norm(following))) > 0:
            break
        basis[k + 1] = following / norm
        beside.append(norm)
    return scale * np.array(diagonal), scale * np.array(beside)
