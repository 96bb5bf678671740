"""Linear programmes with a constraint for every row, solved on only the rows that bind."""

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

_MOST_ROUNDS = 200  # a few are usual; this only ends a programme that rounding keeps from settling
_SOLVER_TOLERANCE = 1e-10  # the least that HiGHS accepts
_BROKEN = 10 * _SOLVER_TOLERANCE  # so that a constraint which the solver calls met is not added again
_LEAST_BATCH, _BATCH_PER_VARIABLE = 200, 4  # about one row binds for each variable, and most guesses miss
_MOST_BATCH_CELLS = 2_000_000  # a batch is written out in full, which here takes 16 MB


class Constraints(NamedTuple):
    """`matrix @ v <= limits`, with how badly the present v breaks each."""

    matrix: Floats
    limits: Floats
    excess: Floats

    def worst(self) -> Constraints:
        order = np.argsort(-self.excess, kind="stable")[: _batch_size(self.matrix.shape[1])]
        return Constraints(self.matrix[order], self.limits[order], self.excess[order])

    def merge(self, other: Constraints) -> Constraints:
        return Constraints(*(np.concatenate(pair) for pair in zip(self, other, strict=True))).worst()


def _batch_size(n_variables: int) -> int:
    return _LEAST_BATCH + min(_BATCH_PER_VARIABLE * n_variables, _MOST_BATCH_CELLS // n_variables)


def broken_rows(excess: Floats, n_variables: int) -> Ints:
    """The worst of the broken rows, and an even spread of the rest, since the worst are often alike."""
    broken, half = np.flatnonzero(excess > _BROKEN), _batch_size(n_variables) // 2
    if len(broken) <= 2 * half:
        return broken
    worst = broken[np.argpartition(-excess[broken], half)[:half]]
    return np.union1d(worst, broken[:: len(broken) // half + 1])


def minimise(
    source: Source,
    costs: Floats,
    bounds: Sequence[Bound],
    find_broken: Callable[[Floats, Rows], Constraints],
    known: dict[bytes, Floats],
) -> Floats | None:
    """Solve with the constraints known so far, add those that the solution breaks, and repeat.

    The bounds must keep the programme bounded by themselves. `known` keeps the constraints for a
    later call, each as the places and the values of its entries, with its limit last.
    """
    from scipy.optimize import linprog

    for _ in range(_MOST_ROUNDS):
        table = _table(list(known.values()), len(costs) + 1)
        result = linprog(  # type: ignore[call-overload]  # its stubs know no sparse matrix
            costs,
            table[:, :-1],
            table[:, -1:].toarray().ravel(),
            bounds=bounds,
            method="highs",
            options={
                "primal_feasibility_tolerance": _SOLVER_TOLERANCE,
                "dual_feasibility_tolerance": _SOLVER_TOLERANCE,
            },
        )
        if result.x is None:
            return None
        solution = np.asarray(result.x, dtype=float)
        broken, before = source.reduce(partial(find_broken, solution), Constraints.merge), len(known)
        for line in np.column_stack([broken.matrix, broken.limits]):
            if np.isfinite(line).all():
                places = np.flatnonzero(line)
                entries = np.array([places, line[places] / max(np.abs(line[:-1]).max(), 1.0)])
                known[entries.tobytes()] = entries
        if len(known) == before:
            return solution
    return None


def _table(lines: list[Floats], width: int) -> csr_array[np.float64, tuple[int, int]]:
    from scipy.sparse import csr_array

    places, values = np.hstack([np.empty((2, 0)), *lines])
    starts = np.cumsum([0, *(line.shape[1] for line in lines)])
    return csr_array((values, places.astype(int), starts), shape=(len(lines), width))


class Scaling(NamedTuple):
    """Coordinates in which a typical entry of every column is about 1: (x - centre) / spread."""

    centre: Floats
    spread: Floats

    def rows(self, matrix: Floats) -> Floats:
        return (matrix - self.centre) / self.spread

    def coefficients(self, scaled: Floats) -> Floats:
        """The coefficients of X that give the same η."""
        coefficients = scaled / self.spread
        coefficients[0] -= self.centre @ coefficients
        return coefficients


def _spreads(centre: Floats, rows: Rows) -> Floats:
    """The median distance from the centre, among the entries that are not at it."""
    design, spreads = rows.design, np.ones(rows.n_columns)  # which is right for an absorbed factor
    sample = np.arange(design.n_rows)[design.sampled_rows]
    for block in design.blocks:
        if design.absorbed is not None and block.columns is design.absorbed.columns:
            continue
        block.write(sample, lines := np.empty((len(block.columns), len(sample))))
        distances = np.abs(lines - centre[block.columns, None])
        own = np.array([np.median(line[line > 0]) if line.any() else 0.0 for line in distances])
        if not own.all():  # the sample can miss every non-zero entry of a sparse column
            product = block.product(slice(None))
            own[own == 0] = 1.0 if product is None else np.abs(product - centre[block.columns[0]]).max()
        spreads[block.columns] = own
    return spreads


def scaling_of(source: Source, centre: Floats | None) -> Scaling:
    centre = np.zeros(source.n_columns) if centre is None else centre
    spread: Floats = source.reduce(partial(_spreads, centre), np.maximum)
    return Scaling(centre, np.where(spread > 0, spread, 1.0))
