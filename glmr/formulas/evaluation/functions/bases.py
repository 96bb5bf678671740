"""`poly`, `polym`, `bs` and `ns`: polynomial and spline bases of a numeric variable."""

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
    """The transform state of `poly`."""

    degree: int
    n_arguments: int  # how many of the leading arguments are variables: 1 in poly(x, 2)
    recurrences: tuple[Recurrence, ...] | None  # one for each variable; None for raw powers


class Knots(NamedTuple):
    """The transform state of a spline: its interior knots in order, and its two boundary knots."""

    inner: Floats
    low: float
    high: float


def _check_size(arguments: Arguments, n_rows: int, n_columns: int) -> None:
    """Refuse a basis that has too many columns, or that would not fit in memory."""
    if n_columns > MAX_COLUMNS:
        raise arguments.error(f"the basis would have {n_columns:,} columns; the limit is {MAX_COLUMNS:,}")
    check_memory(4.0 * n_rows * n_columns, arguments.call.text, "Lower its degree or df.")


def _learn_poly(arguments: Arguments, degree_may_follow: bool) -> Polynomial:
    """The degree, and the recurrence of each variable. Only `poly` takes an unnamed degree, as in `poly(x, 2)`."""
    nodes = arguments.dot_nodes()
    if degree_may_follow and len(nodes) == 2 and "degree" not in arguments and arguments.is_single(nodes[1]):
        arguments.nodes["degree"] = nodes.pop()
    degree = arguments.integer("degree", low=1, high=MAX_DEGREE, default=1)
    if arguments.flag("raw", False):
        return Polynomial(degree, len(nodes), None)

    def digest(value: Value, name: str) -> ByColumn[Recurrence]:
        _check_size(arguments, length(value), degree)
        return ByColumn.of(partial(Recurrence.of, degree), value, name)

    recurrences = []
    for by_column in arguments.digests(digest, nodes):
        recurrences.extend(by_column.parts)
    for recurrence in recurrences:
        if recurrence.has_infinite:
            raise arguments.error("the variable has infinite values")
        if not recurrence.n:
            raise arguments.error("the variable has no values")
        n_distinct = len(recurrence.beta) + 1
        if n_distinct <= degree:
            raise arguments.error(
                f"degree {degree} needs more than {degree} distinct values, and there are {n_distinct}"
            )
    return Polynomial(degree, len(nodes), tuple(recurrences))


def _poly_variables(arguments: Arguments, n_arguments: int) -> list[Floats]:
    """The variables of `poly`, each of shape (n,). Every column of a matrix is one."""
    operands = arguments.dot_values()[:n_arguments]
    n_rows = common_length(arguments.call.text, operands)
    variables: list[Floats] = []
    for name, value in operands:
        if isinstance(value, Columns):
            variables.extend(value.values.T)
        else:
            variables.append(as_numbers(value, name))
    return [np.broadcast_to(x, n_rows) for x in variables]


def _exponents(n_variables: int, degree: int) -> Iterator[tuple[int, ...]]:
    """The exponents of each term with a total degree from 1 to `degree`, in R's order: the first varies fastest.

    For two variables and degree 2 they are (1, 0), (2, 0), (0, 1), (1, 1) and (0, 2).
    """
    exponents = [0] * n_variables
    total = 0
    position = 0
    # This counts like an odometer, which carries to the next position whenever the total is at its limit.
    while position < n_variables:
        if total < degree:
            exponents[position] += 1
            total += 1
            yield tuple(exponents)
            position = 0
        else:
            total -= exponents[position]
            exponents[position] = 0
            position += 1


def _poly(arguments: Arguments, state: Polynomial) -> Columns:
    """The basis, with a column for each term. Column "1.2" is linear in one variable and quadratic in the next."""
    degree = state.degree
    variables = _poly_variables(arguments, state.n_arguments)
    _check_size(arguments, len(variables[0]), comb(len(variables) + degree, degree) - 1)

    bases = []  # for each variable, shape (degree, n)
    if state.recurrences is None:
        for x in variables:
            bases.append(np.array([x**power for power in range(1, degree + 1)]))
    elif len(variables) != len(state.recurrences):
        raise arguments.error(
            f"there are {len(variables)} variables, but the fit had {len(state.recurrences)}"
        )
    else:
        for x, recurrence in zip(variables, state.recurrences, strict=True):
            bases.append(recurrence.polynomials(x))

    columns = []
    names = []
    for exponents in _exponents(len(variables), degree):
        factors = [basis[k - 1] for basis, k in zip(bases, exponents, strict=True) if k > 0]
        columns.append(np.prod(factors, axis=0))
        names.append(".".join(map(str, exponents)))
    return Columns(np.array(columns).T, tuple(names))


def _spline_degree(arguments: Arguments) -> int:
    return arguments.integer("degree", low=1, high=MAX_DEGREE, default=3)


def _given_knots(arguments: Arguments, parameter: str, x: Value) -> Floats:
    """The user's knots, sorted. If x holds dates, they may be dates, text, or numbers of days."""
    name, value = arguments.operand(parameter)
    if isinstance(x, Dates) and isinstance(value, Dates | Factor):
        value = as_dates((name, value), x, "gives knots for dates")
    knots = as_numbers(value, name)
    if not np.isfinite(knots).all():
        raise arguments.error(f"{parameter} must be finite numbers; got {name}")
    return np.sort(knots)


def _learn_knots(arguments: Arguments, natural: bool) -> Knots:
    """The knots of `ns` (if `natural`) or `bs`: those given, or quantiles of x and the ends of its range."""
    # The basis has min_df columns, and one more for each interior knot.
    min_df = 1 if natural else _spline_degree(arguments)
    if arguments.flag("intercept", False):
        min_df += 1
    n_quantiles = 0
    if "knots" not in arguments:
        n_quantiles = arguments.integer("df", low=min_df, high=MAX_COLUMNS // 10, default=min_df) - min_df
    if n_quantiles:
        example = f"{arguments.call.function}({arguments.node('x').text}, knots = c(...))"
        noun = "knots" if n_quantiles > 1 else "knot"
        arguments.need_all_rows(
            "df puts the knots at quantiles, which need all the rows at once",
            f"Give {n_quantiles} inner {noun} instead, as in {example}; the quantiles of a sample will do.",
        )

    x, low, high = _boundary_knots(arguments)
    if n_quantiles:
        return Knots(_quantile_knots(arguments, n_quantiles, low, high), low, high)
    if "knots" not in arguments:
        return Knots(np.empty(0), low, high)
    inner = _given_knots(arguments, "knots", x)
    df = min_df + len(inner)
    if arguments.integer("df", low=1, high=MAX_COLUMNS, default=df) != df:
        warn(f"In {arguments.call.text} the knots give {df} columns, so df is not used.")
    if len(inner) and (inner[0] < low or inner[-1] > high):
        raise arguments.error(f"the knots must lie between the boundary knots, {low:g} and {high:g}")
    return Knots(inner, low, high)


def _boundary_knots(arguments: Arguments) -> tuple[Value, float, float]:
    """Some values of x, which show whether it holds dates; and the lower and upper boundary knots."""
    if "Boundary.knots" in arguments:
        x = arguments.value("x")
        boundary = _given_knots(arguments, "Boundary.knots", x)
        if len(boundary) != 2:
            raise arguments.error(f"Boundary.knots must be 2 finite numbers; got {len(boundary)}")
    else:
        moments = arguments.digest(Moments.of, "x")
        x = moments.extremes
        boundary = moments.range
        if not np.isfinite(np.ptp(boundary)):
            raise arguments.error(f"the variable has {'infinite' if moments.n else 'no'} values")
    low, high = map(float, boundary)
    if not low < high:
        raise arguments.error("a spline needs a range of values, and there is only one")
    return x, low, high


def _quantile_knots(arguments: Arguments, n_knots: int, low: float, high: float) -> Floats:
    """Interior knots at equally spaced quantiles of the values of x between the boundary knots."""
    x = arguments.numbers("x")
    x = x[(x >= low) & (x <= high)]
    if not len(x):
        raise arguments.error("the variable has no values between the boundary knots")
    inner = np.quantile(x, np.linspace(0, 1, n_knots + 2)[1:-1])
    at_low = inner == low
    at_high = inner == high
    if at_low.any() or at_high.any():
        # Tied data can put a knot on the boundary. It is moved an eighth of the way to the next one.
        warn(
            f"In {arguments.call.text} a knot fell on the boundary, and was moved inside. A lower df avoids this."
        )
        others = [low, *inner[~(at_low | at_high)], high]
        inner[at_low] = low + (others[1] - low) / 8
        inner[at_high] = high - (high - others[-2]) / 8
    return inner


def _b_splines(knots: Knots, degree: int, x: Floats, derivative: int = 0) -> Floats:
    """The B-splines, or a derivative of them, at x: shape (len(x), len(knots.inner) + degree + 1).

    As in R, an interior knot that lies on the boundary adds a column of zeros.
    """
    from scipy.interpolate import BSpline

    inner, low, high = knots
    strictly_inside = inner[(inner > low) & (inner < high)]
    knot_sequence = np.r_[[low] * (degree + 1), strictly_inside, [high] * (degree + 1)]
    # With an identity matrix for its coefficients, the spline's values are the basis functions themselves.
    # The diagonal is shifted right, past the columns of zeros for the knots on the lower boundary.
    n_splines = len(strictly_inside) + degree + 1
    n_at_low = int(np.count_nonzero(inner == low))
    coefficients = np.eye(n_splines, len(inner) + degree + 1, n_at_low)
    return np.asarray(BSpline(knot_sequence, coefficients, degree)(x, derivative))


def _first_column(arguments: Arguments) -> int:
    """The first B-spline to keep. They sum to 1, so one is dropped unless the basis is to span the intercept."""
    return 0 if arguments.flag("intercept", False) else 1


def _bs(arguments: Arguments, knots: Knots) -> Columns:
    """The B-spline basis: shape (n, df)."""
    x = arguments.numbers("x")
    degree = _spline_degree(arguments)
    _check_size(arguments, len(x), len(knots.inner) + degree + 1)
    if ((x < knots.low) | (x > knots.high)).any():
        warn(
            f"In {arguments.call.text} some values lie outside the boundary knots, {knots.low:g} and {knots.high:g}. "
            "The end polynomials are extended there, which is unreliable."
        )
    first = _first_column(arguments)
    return Columns.numbered(np.asfortranarray(_b_splines(knots, degree, x)[:, first:]))


def _ns(arguments: Arguments, knots: Knots) -> Columns:
    """The natural cubic spline basis, which is linear beyond the boundary knots: shape (n, df)."""
    x = arguments.numbers("x")
    _check_size(arguments, len(x), len(knots.inner) + 4)
    clipped = np.clip(x, knots.low, knots.high)
    basis = _b_splines(knots, 3, clipped)
    # Beyond a boundary knot, follow the tangent at that knot.
    beyond = np.flatnonzero(x != clipped)
    slopes = _b_splines(knots, 3, clipped[beyond], derivative=1)
    basis[beyond] += (x - clipped)[beyond, None] * slopes

    # The second derivative must be 0 at both boundary knots. The last columns of Q, in the QR
    # decomposition of those two constraints, span the combinations of B-splines that satisfy them.
    first = _first_column(arguments)
    constraints = _b_splines(knots, 3, np.array([knots.low, knots.high]), derivative=2)[:, first:]
    null_space = np.linalg.qr(constraints.T, mode="complete")[0][:, 2:]
    return Columns.numbered((null_space.T @ basis[:, first:].T).T)  # transposed, to come out column-major


FUNCTIONS = {
    "poly": row_by_row("... degree raw", _poly, partial(_learn_poly, degree_may_follow=True)),
    "polym": row_by_row("... degree raw", _poly, partial(_learn_poly, degree_may_follow=False)),
    "bs": row_by_row("x df knots degree intercept Boundary.knots", _bs, partial(_learn_knots, natural=False)),
    "ns": row_by_row("x df knots intercept Boundary.knots", _ns, partial(_learn_knots, natural=True)),
}
