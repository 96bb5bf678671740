"""Formula functions that expand a number into a basis: polynomials and splines."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.errors import warn
from glmr.formulas.evaluation.digests import ByColumn, Moments, Recurrence
from glmr.formulas.evaluation.functions.arguments import Arguments, common_length, row_by_row
from glmr.formulas.limits import MAX_COLUMNS, MAX_DEGREE, check_memory
from glmr.formulas.values.coercion import as_dates
from glmr.formulas.values.types import Columns, Dates, Factor, Value, as_numbers, length


class Polynomial(NamedTuple):
    degree: int
    n_arguments: int  # how many of the leading arguments are variables
    recurrences: tuple[Recurrence, ...] | None  # None for raw powers


class Knots(NamedTuple):
    inner: Floats
    low: float
    high: float


def _numbered(matrix: Floats) -> Columns:
    return Columns(matrix, tuple(str(j + 1) for j in range(matrix.shape[1])))


def _check_size(arguments: Arguments, n_rows: int, width: int) -> None:
    if width > MAX_COLUMNS:
        raise arguments.error(f"the basis would have {width:,} columns; the limit is {MAX_COLUMNS:,}")
    check_memory(4.0 * n_rows * width, arguments.call.text, "Lower its degree or df.")


def _learn_poly(degree_may_follow: bool, arguments: Arguments) -> Polynomial:
    nodes = arguments.dot_nodes()
    if degree_may_follow and len(nodes) == 2 and "degree" not in arguments and arguments.is_single(nodes[1]):
        arguments.nodes["degree"] = nodes.pop()  # poly(x, 2)
    degree = arguments.count("degree", 1, 1, MAX_DEGREE)
    if arguments.flag("raw", False):
        return Polynomial(degree, len(nodes), None)

    def digest(value: Value, name: str) -> ByColumn[Recurrence]:
        _check_size(arguments, length(value), degree)
        return ByColumn.of(partial(Recurrence.of, degree), value, name)

    recurrences = tuple(part for columns in arguments.digests(digest, nodes) for part in columns.parts)
    for recurrence in recurrences:
        if recurrence.infinite or not recurrence.n:
            raise arguments.error(f"the variable has {'infinite' if recurrence.infinite else 'no'} values")
        if (distinct := len(recurrence.beside) + 1) <= degree:
            raise arguments.error(
                f"degree {degree} needs more than {degree} distinct values, and there are {distinct}"
            )
    return Polynomial(degree, len(nodes), recurrences)


def _poly_variables(arguments: Arguments, n_arguments: int) -> list[Floats]:
    parts = arguments.dot_values()[:n_arguments]
    size = common_length(arguments.call.text, parts)
    columns = [
        value.values.T if isinstance(value, Columns) else [as_numbers(value, name)] for name, value in parts
    ]
    return [np.broadcast_to(x, size) for group in columns for x in group]


def _powers(n_variables: int, degree: int) -> Iterator[tuple[int, ...]]:
    """Exponents that sum to at most `degree`, the first varying fastest."""
    powers, total = [0] * n_variables, 0
    while True:
        for position in range(n_variables):
            if total < degree:
                powers[position], total = powers[position] + 1, total + 1
                yield tuple(powers)
                break
            powers[position], total = 0, total - powers[position]
        else:
            return


def _poly(arguments: Arguments, transform_state: Polynomial) -> Columns:
    variables, degree = _poly_variables(arguments, transform_state.n_arguments), transform_state.degree
    _check_size(arguments, len(variables[0]), comb(len(variables) + degree, degree) - 1)
    if transform_state.recurrences is None:
        bases = [np.array([x**power for power in range(1, degree + 1)]) for x in variables]
    elif len(variables) != len(transform_state.recurrences):
        raise arguments.error(
            f"there are {len(variables)} variables, but the fit had {len(transform_state.recurrences)}"
        )
    else:
        bases = [own.polynomials(x) for x, own in zip(variables, transform_state.recurrences, strict=True)]
    exponents = list(_powers(len(variables), degree))
    lines = [
        np.prod([basis[k - 1] for basis, k in zip(bases, powers, strict=True) if k], axis=0)
        for powers in exponents
    ]
    return Columns(np.array(lines).T, tuple(".".join(map(str, powers)) for powers in exponents))


def _given_knots(arguments: Arguments, parameter: str, x: Value) -> Floats:
    """For dates they may be dates, text, or numbers of days."""
    name, value = arguments.operand(parameter)
    if isinstance(x, Dates) and isinstance(value, Dates | Factor):
        value = as_dates((name, value), x, "gives knots for dates")
    if not np.isfinite(knots := as_numbers(value, name)).all():
        raise arguments.error(f"{parameter} must be finite numbers; got {name}")
    return np.sort(knots)


def _learn_knots(natural: bool, arguments: Arguments) -> Knots:
    least = (1 if natural else arguments.count("degree", 3, 1, MAX_DEGREE)) + arguments.flag(
        "intercept", False
    )
    count = 0 if "knots" in arguments else arguments.count("df", least, least, MAX_COLUMNS // 10) - least
    if count:
        example = f"{arguments.call.function}({arguments.node('x').text}, knots = c(...))"
        arguments.need_all_rows(
            "df puts the knots at quantiles, which need all the rows at once",
            f"Give {count} inner knot{'s' * (count > 1)} instead, as in {example}; the quantiles of a sample will do.",
        )
    if "Boundary.knots" in arguments:
        x = arguments.value("x")
        if len(ends := _given_knots(arguments, "Boundary.knots", x)) != 2:
            raise arguments.error(f"Boundary.knots must be 2 finite numbers; got {len(ends)}")
    else:
        whole = arguments.digest(Moments.of, "x")
        x, ends = whole.ends, whole.range
        if not np.isfinite(np.ptp(ends)):
            raise arguments.error(f"the variable has {'infinite' if whole.n else 'no'} values")
    low, high = map(float, ends)
    if not low < high:
        raise arguments.error("a spline needs a range of values, and there is only one")
    if "knots" not in arguments:
        return Knots(_quantile_knots(arguments, count, low, high) if count else np.empty(0), low, high)
    inner = _given_knots(arguments, "knots", x)
    if arguments.count("df", least + len(inner), 1, MAX_COLUMNS) != least + len(inner):
        warn(f"In {arguments.call.text} the knots give {least + len(inner)} columns, so df is not used.")
    if len(inner) and (inner[0] < low or inner[-1] > high):
        raise arguments.error(f"the knots must lie between the boundary knots, {low:g} and {high:g}")
    return Knots(inner, low, high)


def _quantile_knots(arguments: Arguments, count: int, low: float, high: float) -> Floats:
    """Tied data can put one on the boundary. It is moved an eighth of the way to the next one."""
    x = arguments.numbers("x")
    if not len(x := x[(x >= low) & (x <= high)]):
        raise arguments.error("the variable has no values between the boundary knots")
    inner = np.quantile(x, np.linspace(0, 1, count + 2)[1:-1])
    on_edge = (inner == low) | (inner == high)
    if not on_edge.any():
        return inner
    warn(
        f"In {arguments.call.text} a knot fell on the boundary, and was moved inside. A lower df avoids this."
    )
    others = [low, *inner[~on_edge], high]
    return np.where(
        inner == low, low + (others[1] - low) / 8, np.where(on_edge, high - (high - others[-2]) / 8, inner)
    )


def _b_splines(knots: Knots, degree: int, x: Floats, derivative: int = 0) -> Floats:
    """A column for each. A knot on the boundary adds one that is zero throughout, as in R."""
    from scipy.interpolate import BSpline

    inner, low, high = knots
    inside = inner[(inner > low) & (inner < high)]
    size, before = len(inside) + degree + 1, np.count_nonzero(inner == low)
    columns = np.eye(size, len(inner) + degree + 1, int(before))
    spline = BSpline(np.r_[[low] * (degree + 1), inside, [high] * (degree + 1)], columns, degree)
    return np.asarray(spline(x, derivative))


def _bs(arguments: Arguments, knots: Knots) -> Columns:
    x, degree = arguments.numbers("x"), arguments.count("degree", 3, 1, MAX_DEGREE)
    _check_size(arguments, len(x), len(knots.inner) + degree + 1)
    if ((x < knots.low) | (x > knots.high)).any():
        warn(
            f"In {arguments.call.text} some values lie outside the boundary knots, {knots.low:g} and {knots.high:g}. "
            "The end polynomials are extended there, which is unreliable."
        )
    first = 0 if arguments.flag("intercept", False) else 1
    return _numbered(np.asfortranarray(_b_splines(knots, degree, x)[:, first:]))


def _ns(arguments: Arguments, knots: Knots) -> Columns:
    """Cubic B-splines, rotated to those with no curvature at the boundary, and straight beyond it."""
    x = arguments.numbers("x")
    _check_size(arguments, len(x), len(knots.inner) + 4)
    inside = np.clip(x, knots.low, knots.high)
    basis, beyond = _b_splines(knots, 3, inside), np.flatnonzero(x != inside)
    basis[beyond] += (x - inside)[beyond, None] * _b_splines(knots, 3, inside[beyond], 1)
    first = 0 if arguments.flag("intercept", False) else 1
    curvature = _b_splines(knots, 3, np.array([knots.low, knots.high]), 2)[:, first:]
    rotation = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return _numbered((rotation.T @ basis[:, first:].T).T)


FUNCTIONS = {
    "poly": row_by_row("... degree raw", _poly, partial(_learn_poly, True)),
    "polym": row_by_row("... degree raw", _poly, partial(_learn_poly, False)),
    "bs": row_by_row("x df knots degree intercept Boundary.knots", _bs, partial(_learn_knots, False)),
    "ns": row_by_row("x df knots intercept Boundary.knots", _ns, partial(_learn_knots, True)),
}
