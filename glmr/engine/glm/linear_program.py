"""Linear programs with a constraint for every row of the data, solved by constraint generation.

Only about one constraint binds for each variable. So the solver starts with none, and each pass over the rows
adds a batch of those that the present solution violates.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.rows import Rows, Source

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Bound = tuple[float | None, float | None]

_MAX_ROUNDS = 200  # a few are usual; this only ends a program that rounding keeps from settling
_SOLVER_TOLERANCE = 1e-10  # the least that HiGHS accepts
_MIN_VIOLATION = 10 * _SOLVER_TOLERANCE  # so that a constraint which the solver calls met is not added again
_MIN_BATCH = 200
_BATCH_PER_VARIABLE = 4  # about one row binds for each variable, and most guesses miss
_MAX_BATCH_CELLS = 2_000_000  # a batch is written out in full, which here takes 16 MB


class Constraints(NamedTuple):
    """The k constraints `matrix @ v <= limits`, with how far the present v violates each."""

    matrix: Floats  # (k, n_variables)
    limits: Floats  # (k,)
    violations: Floats  # (k,)

    def merge(self, other: Constraints) -> Constraints:
        """The most violated of both sets, as many as make a batch."""
        matrix = np.concatenate([self.matrix, other.matrix])
        limits = np.concatenate([self.limits, other.limits])
        violations = np.concatenate([self.violations, other.violations])
        worst = np.argsort(-violations, kind="stable")[: _batch_size(matrix.shape[1])]
        return Constraints(matrix[worst], limits[worst], violations[worst])


class ActiveSet:
    """The distinct constraints that have been added so far. A later program on the same rows can reuse them."""

    def __init__(self) -> None:
        # Each is a sparse row of [matrix limits]: the indices of its non-zero entries, above their values.
        self._rows: dict[bytes, Floats] = {}

    def add(self, constraints: Constraints) -> bool:
        """Add those that are finite, scaled so that no entry is above 1. True if any of them is new."""
        n_before = len(self._rows)
        for row in np.column_stack([constraints.matrix, constraints.limits]):
            if np.isfinite(row).all():
                indices = np.flatnonzero(row)
                scale = max(np.abs(row[:-1]).max(), 1.0)
                sparse_row = np.array([indices, row[indices] / scale])
                self._rows[sparse_row.tobytes()] = sparse_row
        return len(self._rows) > n_before

    def inequalities(self, n_variables: int) -> tuple[csr_array[np.float64, tuple[int, int]], Floats]:
        """The sparse matrix A and the limits b of the constraints A v <= b."""
        from scipy.sparse import csr_array

        rows = list(self._rows.values())
        indices, values = np.hstack([np.empty((2, 0)), *rows])
        row_starts = np.cumsum([0] + [row.shape[1] for row in rows])
        both = csr_array((values, indices.astype(int), row_starts), shape=(len(rows), n_variables + 1))
        return both[:, :-1], both[:, -1:].toarray().ravel()


def solve_linear_program(
    source: Source,
    costs: Floats,
    bounds: Sequence[Bound],
    find_violated: Callable[[Floats, Rows], Constraints],
    active: ActiveSet,
) -> Floats | None:
    """The v that minimises `costs @ v` subject to every row's constraint, or None if the solver finds none.

    `find_violated(v, rows)` gives a batch of the constraints that v violates, and these are added to `active`.
    The `bounds` on the variables must keep the program bounded by themselves.
    """
    from scipy.optimize import linprog

    options = {
        "primal_feasibility_tolerance": _SOLVER_TOLERANCE,
        "dual_feasibility_tolerance": _SOLVER_TOLERANCE,
    }
    for _ in range(_MAX_ROUNDS):
        A, b = active.inequalities(len(costs))
        result = linprog(  # type: ignore[call-overload]  # its stubs know no sparse matrix
            costs, A, b, bounds=bounds, method="highs", options=options
        )
        if result.x is None:
            return None
        solution = np.asarray(result.x, dtype=float)
        violated = source.reduce(partial(find_violated, solution), Constraints.merge)
        if not active.add(violated):
            return solution
    return None


def violated_rows(violations: Floats, n_variables: int) -> Ints:
    """The indices of a batch of violated rows: the worst, and an even spread of the rest, as the worst are often alike."""
    violated = np.flatnonzero(violations > _MIN_VIOLATION)
    half = _batch_size(n_variables) // 2
    if len(violated) <= 2 * half:
        return violated
    worst = violated[np.argpartition(-violations[violated], half)[:half]]
    evenly_spread = violated[:: len(violated) // half + 1]
    return np.union1d(worst, evenly_spread)


def _batch_size(n_variables: int) -> int:
    return _MIN_BATCH + min(_BATCH_PER_VARIABLE * n_variables, _MAX_BATCH_CELLS // n_variables)


class Scaling(NamedTuple):
    """The standardised columns (x - centre) / spread, whose typical entry is about 1, as the solver's tolerances need."""

    centre: Floats  # (p,)
    spread: Floats  # (p,)

    def standardise(self, X: Floats) -> Floats:
        return (X - self.centre) / self.spread

    def original_coefficients(self, standardised: Floats) -> Floats:
        """The coefficients of X that give the same η as these do on the standardised columns."""
        coefficients = standardised / self.spread
        coefficients[0] -= self.centre @ coefficients
        return coefficients


def scaling_of(source: Source, centre: Floats | None) -> Scaling:
    """The scaling of the source's columns about this centre, from one pass."""
    if centre is None:
        centre = np.zeros(source.n_columns)
    spread: Floats = source.reduce(partial(_column_spreads, centre), np.maximum)
    return Scaling(centre, np.where(spread > 0, spread, 1.0))


def _column_spreads(centre: Floats, rows: Rows) -> Floats:
    """Each column's median distance from its centre, among a sample of the entries that are not at it."""
    design = rows.design
    spreads = np.ones(rows.n_columns)  # which is right for an absorbed factor
    sample = np.arange(design.n_rows)[design.sampled_rows]
    for block in design.blocks:
        if design.absorbed is not None and block.columns is design.absorbed.columns:
            continue
        Xt = np.empty((len(block.columns), len(sample)))
        block.write(sample, Xt)
        medians = np.zeros(len(block.columns))
        for j, distances in enumerate(np.abs(Xt - centre[block.columns, None])):
            if distances.any():
                medians[j] = np.median(distances[distances > 0])
        if not medians.all():  # the sample can miss every non-zero entry of a sparse column
            values = block.product(slice(None))
            if values is None:
                medians[medians == 0] = 1.0
            else:
                medians[medians == 0] = np.abs(values - centre[block.columns[0]]).max()
        spreads[block.columns] = medians
    return spreads
