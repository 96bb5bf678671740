"""Digests: small summaries of a variable, from which a function learns its transform state.

`scale(x)` needs only the `Moments` of x, `factor(x)` its `Distinct` values, and `poly(x, 3)` its `Recurrence`.
The digests of two chunks of data merge into the digest of both. So the same code serves a fit in memory,
which has one chunk, and bigglm, which never holds all the rows.

A digest's `of` builds it from a value and the value's name, which is for messages.
"""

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

_MAX_STAND_IN_LENGTH = 1_000_000

D = TypeVar("D", bound="Digest")


class Digest(Protocol):
    """A summary of some rows. `merge` gives the summary of those rows and another digest's together."""

    def merge(self: D, other: D, /) -> D: ...


class Count(NamedTuple):
    """A number of values or rows."""

    n: int

    def merge(self, other: Count) -> Count:
        return Count(self.n + other.n)


class GroupMinima(NamedTuple):
    """The minimum in each of several groups; NaN in an empty one."""

    minima: Floats

    def merge(self, other: GroupMinima) -> GroupMinima:
        return GroupMinima(np.fmin(self.minima, other.minima))


@dataclass(frozen=True)
class ByColumn(Generic[D]):
    """A digest for each column of a matrix, or a single one for a vector."""

    parts: list[D]

    @staticmethod
    def of(make: Callable[[Floats, str], D], value: Value, name: str) -> ByColumn[D]:
        if isinstance(value, Columns):
            columns = list(value.values.T)
        else:
            columns = [as_numbers(as_decimals(value), name)]
        return ByColumn([make(column, name) for column in columns])

    def merge(self, other: ByColumn[D]) -> ByColumn[D]:
        return ByColumn([a.merge(b) for a, b in zip(self.parts, other.parts, strict=True)])


class Distinct(NamedTuple):
    """The values that occur in a variable, and how often: R's `table(x)`."""

    name: str
    values: Value
    counts: Ints  # one for each of the values
    has_missing: bool

    @staticmethod
    def of(value: Value, name: str, counts: Ints | None = None) -> Distinct:
        """`counts` says how many times each row of `value` counts; by default, once."""
        codes, values = distinct(value, name)
        check_levels(name, length(values))
        if isinstance(values, Factor) and values.text:  # a chunk's text may list the levels of a whole column
            levels = tuple(values.levels[code] for code in values.codes)
            values = replace(values, codes=np.arange(len(levels)), levels=levels)
        totals = np.bincount(codes + 1, counts, minlength=1).astype(int)  # the first is of missing values
        return Distinct(name, values, totals[1:], bool(totals[0]))

    def merge(self, other: Distinct) -> Distinct:
        has_missing = self.has_missing or other.has_missing
        # A chunk of missing values alone may be of any kind, so it is not concatenated.
        if not len(self.counts):
            return other._replace(has_missing=has_missing)
        if not len(other.counts):
            return self._replace(has_missing=has_missing)
        both = concatenate([(self.name, self.values), (self.name, other.values)])
        if isinstance(both, Factor) and isinstance(self.values, Factor):
            both = replace(self.values, codes=both.codes, levels=both.levels)
        merged = Distinct.of(both, self.name, np.append(self.counts, other.counts))
        return merged._replace(has_missing=has_missing)

    def stand_in(self) -> Value:
        """A variable of limited length with the same values as the whole one, in about the same proportions."""
        fraction = min(_MAX_STAND_IN_LENGTH / max(self.counts.sum(), 1), 1)
        repeats = np.ceil(self.counts * fraction).astype(int)
        return take(self.values, np.repeat(np.arange(len(self.counts)), repeats))


class Moments(NamedTuple):
    """The number, sum, sum of squares and range of the values that are not missing."""

    n: int
    total: float
    sum_of_squares: float  # about the mean
    extremes: Value  # the minimum and the maximum, in the variable's own kind: dates stay dates
    has_missing: bool

    @staticmethod
    def of(value: Value, name: str) -> Moments:
        value = value.values if isinstance(value, Logical) else flattened(value)
        is_missing = np.isnan(as_numbers(value, name))
        has_missing = bool(is_missing.any())
        present = take(value, ~is_missing) if has_missing else value
        x = as_numbers(present, name)
        if not len(x):
            return Moments(0, 0.0, 0.0, blanks_like(value, 2), has_missing)
        sum_of_squares = ((x - x.mean()) ** 2).sum()
        return Moments(len(x), x.sum(), sum_of_squares, _extremes(present), has_missing).exact_if_constant()

    @property
    def range(self) -> Floats:
        """The minimum and the maximum as numbers: shape (2,)."""
        return as_numbers(self.extremes, "")

    @property
    def mean(self) -> float:
        if not self.n:
            return np.nan
        # Clipped, so that rounding cannot move the mean of a constant.
        return float(np.clip(self.total / self.n, *self.range))

    @property
    def variance(self) -> float:
        return self.sum_of_squares / (self.n - 1) if self.n > 1 else np.nan

    def merge(self, other: Moments) -> Moments:
        has_missing = self.has_missing or other.has_missing
        if not self.n:
            return other._replace(has_missing=has_missing)
        if not other.n:
            return self._replace(has_missing=has_missing)
        # Within groups plus between groups, as in Chan, Golub and LeVeque (1983).
        n = self.n + other.n
        between = np.square(self.mean - other.mean) * (self.n * other.n / n)
        sum_of_squares = self.sum_of_squares + other.sum_of_squares + between
        extremes = _extremes(concatenate([("One variable", self.extremes), ("One variable", other.extremes)]))
        return Moments(n, self.total + other.total, sum_of_squares, extremes, has_missing).exact_if_constant()

    def exact_if_constant(self) -> Moments:
        """The same moments, with a sum of squares of exactly 0 if the variable is constant."""
        low, high = self.range
        if low == high and np.isfinite(low):
            return self._replace(sum_of_squares=0.0)
        return self


def _extremes(value: Value) -> Value:
    """The minimum and the maximum of a value with nothing missing."""
    keys = exact(value, "") if isinstance(value, LongIntegers) else as_numbers(value, "")
    return take(value, [int(keys.argmin()), int(keys.argmax())])


class Recurrence(NamedTuple):
    """The three-term recurrence of the polynomials that are orthonormal over a variable's values, for `poly`.

    With t = x - origin and p[0] = 1 / sqrt(n),

        beta[k] p[k + 1] = (t - alpha[k]) p[k] - beta[k - 1] p[k - 1].

    alpha and beta also give the Gauss quadrature rule of the values: a few weighted nodes with the same moments
    (Golub and Welsch 1969). Two recurrences merge through their rules, so no raw power is ever summed.
    """

    degree: int
    n: int
    examples: Floats  # degree + 1 distinct values, or as many as there are
    origin: float
    alpha: Floats  # the diagonal of the Jacobi matrix: shape (degree + 1,)
    beta: Floats  # its off-diagonal: shape (degree,). Both are shorter if there are too few distinct values
    has_infinite: bool

    @staticmethod
    def of(degree: int, numbers: Floats, name: str) -> Recurrence:
        x = numbers[np.isfinite(numbers)]
        examples = np.unique(x[:1000])  # as a rule these are enough, which saves sorting all the rows
        if len(examples) <= degree:
            examples = np.unique(x)
        examples = examples[: degree + 1]
        origin = float(x.mean()) if len(x) else 0.0
        alpha, beta = _lanczos(x - origin, np.ones(len(x)), len(examples))
        return Recurrence(degree, len(x), examples, origin, alpha, beta, bool(np.isinf(numbers).any()))

    def merge(self, other: Recurrence) -> Recurrence:
        has_infinite = self.has_infinite or other.has_infinite
        if not self.n:
            return other._replace(has_infinite=has_infinite)
        if not other.n:
            return self._replace(has_infinite=has_infinite)
        nodes, weights = np.hstack([_gauss_rule(self, self.origin), _gauss_rule(other, self.origin)])
        examples = np.union1d(self.examples, other.examples)[: self.degree + 1]
        alpha, beta = _lanczos(nodes, weights, len(examples))
        return Recurrence(self.degree, self.n + other.n, examples, self.origin, alpha, beta, has_infinite)

    def polynomials(self, x: Floats) -> Floats:
        """The polynomials of degree 1 and above, evaluated at x: shape (degree, len(x))."""
        t = x - self.origin
        p = np.empty((self.degree + 1, len(t)))
        p[0] = self.n**-0.5
        for k in range(self.degree):
            previous = self.beta[k - 1] * p[k - 1] if k else 0.0
            p[k + 1] = ((t - self.alpha[k]) * p[k] - previous) / self.beta[k]
        return p[1:]


def _gauss_rule(recurrence: Recurrence, origin: float) -> Floats:
    """The quadrature nodes, measured from `origin`, and their weights: shape (2, len(alpha)).

    The nodes are the eigenvalues of the Jacobi matrix. The weights come from the first row of its eigenvectors.
    """
    jacobi = np.diag(recurrence.alpha) + np.diag(recurrence.beta, -1)  # eigh reads only the lower triangle
    nodes, eigenvectors = np.linalg.eigh(jacobi)
    return np.array([nodes + (recurrence.origin - origin), recurrence.n * eigenvectors[0] ** 2])


def _lanczos(points: Floats, weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The recurrence's alpha, shape (size,), and beta, shape (size - 1,), for these weighted points.

    This is the Lanczos process on diag(points). Row k of `basis` is sqrt(weights) * p[k] at the points.
    """
    scale = np.abs(points).max(initial=0) or 1.0  # so that squares neither overflow nor underflow
    points = points / scale
    basis = np.empty((size, len(points)))
    basis[:1] = np.sqrt(weights / weights.sum())
    alpha: list[float] = []
    beta: list[float] = []
    for k in range(size):
        residual = points * basis[k]
        alpha.append(float(residual @ basis[k]))
        if k + 1 == size:
            break
        for _ in range(2):  # Gram-Schmidt; twice is enough to keep the basis orthogonal
            residual -= basis[: k + 1] @ residual @ basis[: k + 1]
        norm = float(np.linalg.norm(residual))
        if not norm > 0:
            break
        basis[k + 1] = residual / norm
        beta.append(norm)
    return scale * np.array(alpha), scale * np.array(beta)
