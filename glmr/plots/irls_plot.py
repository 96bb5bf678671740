"""irls_plot(): the deviance by iteration, and the path of the coefficients over its contours."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, listing
from glmr.families.family import Family
from glmr.fit import Fit, check_fit
from glmr.fit.glm_state import GlmState
from glmr.fit.interface import require
from glmr.plots.common.coefficient_names import coefficient_index
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import label_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

_FINE_GRID = 81  # points along each side
_COARSEST_GRID = 7
_ROW_VISITS = 1e7  # with more rows times grid points than this, a coarser grid is computed and interpolated


def irls_plot(m: Fit, coef: Sequence[str] | None = None, *, axes: Panels | None = None) -> Drawn:
    """The deviance by iteration, and two coefficients' path over its contours. R counterpart: none.

    `coef` names the two, by default the first two; a model with only one gets the curve of its deviance.
    Contours give the deviance above its final value, which is twice the fall in log-likelihood at a
    dispersion of 1. Any further coefficients follow the two along the line that is best near the optimum.
    Iteration 0 is a start given as coefficients. It draws on two `axes`, and returns them.

    >>> m = glm("death ~ dose", binomial, data("bioassay"), weights="freq", start=[1, 1])
    >>> [ax.get_ylabel() for ax in irls_plot(m)]
    ['Deviance', 'dose']
    """
    fit = check_fit(m, "irls_plot")
    state = fit.glm_state("irls_plot")
    require(fit, "maximum", "irls_plot")
    names = fit.estimates.non_aliased_names
    chosen = names[:2] if coef is None else canvas.as_list(coef)
    columns = [coefficient_index(fit, name) for name in chosen]
    are_distinct = len(set(columns)) == len(columns)
    if not columns or not are_distinct or len(columns) != min(fit.rank, 2):
        raise GlmrError(
            f"coef must name two different coefficients; got {listing(chosen) or 'none'}. "
            f"The coefficients are {listing(names, 12) or 'none'}."
        )
    iterations, coefficients, deviances = _history(state)
    path = coefficients[:, columns]

    (left, right), result = canvas.panels(2, axes=axes)
    canvas.curve(left, iterations, deviances, "deviance", marker="o")
    _mark_newton_steps(left, state)
    canvas.whole_ticks(left)
    left.ticklabel_format(axis="y", useOffset=False)
    canvas.name_axes(left, "Iteration", "Deviance", "Deviance by iteration")

    grid, surface = _deviance_surface(state, columns, path)
    x = path[:, 0]
    if len(columns) == 2:
        y = path[:, 1]
        _draw_contours(right, grid, surface - state.solution.deviance)
        canvas.name_axes(right, names[columns[0]], names[columns[1]], "Path over the excess deviance")
    else:
        y = deviances
        canvas.curve(right, grid[0], surface, "contour", canvas.GREY, linewidth=1)
        canvas.name_axes(right, names[columns[0]], "Deviance", "Path over the deviance")
    canvas.curve(right, x, y, "path", marker="o", markersize=5)
    right.locator_params(nbins=5)
    _number_iterates(right, x, y, iterations)
    return result


def _history(state: GlmState) -> tuple[Ints, Floats, Floats]:
    """Return the iterates' numbers, their coefficients with shape (iterates, rank), and their deviances.

    The start is iterate 0, if it was given as coefficients rather than as means.
    """
    steps = state.solution.history
    coefficients = [step.coefficients for step in steps]
    deviances = [step.deviance for step in steps]
    start = steps[0].origin if steps else state.solution.coefficients
    if start is None:
        return np.arange(1, len(steps) + 1), np.array(coefficients), np.array(deviances)
    at_start = _deviances(state, start, directions=np.zeros((len(start), 1)), moves=np.zeros((1, 1)))
    return np.arange(len(steps) + 1), np.array([start, *coefficients]), np.append(at_start, deviances)


def _mark_newton_steps(ax: Axes, state: GlmState) -> None:
    """Mark the steps of Newton's method. It starts afresh where scoring stalls, so the deviance can jump."""
    steps = [(i, step.deviance) for i, step in enumerate(state.solution.history, start=1) if step.newton]
    if steps:
        x, y = np.array(steps).T
        marks = canvas.curve(ax, x, y, "newton", canvas.BLUE, marker="s", linestyle="none")
        canvas.legend(ax, [(marks, "Newton's method")])


def _deviances(state: GlmState, origin: Floats, directions: Floats, moves: Floats) -> Floats:
    """Return the deviance at origin + directions @ move, for each move; NaN where the means are not valid.

    The shapes are (rank,) for `origin`, (rank, k) for `directions` and (moves, k) for `moves`.
    """
    # Aliased columns get a coefficient of 0.
    vectors = np.array([state.solution.spread(vector, 0.0) for vector in (origin, *directions.T)])
    of_chunk = partial(_chunk_deviances, state.family, vectors[0], vectors[1:], moves)
    return state.source.reduce(of_chunk, operator.add)


def _chunk_deviances(family: Family, origin: Floats, directions: Floats, moves: Floats, rows: Rows) -> Floats:
    """Return these rows' part of `_deviances`. Here `directions` has shape (k, columns of X)."""
    deviances = np.full(len(moves), np.nan)
    weights = np.ascontiguousarray(rows.prior_weights)
    with np.errstate(all="ignore"):
        eta_at_origin = rows.eta(origin)
        eta_slopes = np.array([rows.design.times(direction) for direction in directions])  # (k, rows)
        for i, move in enumerate(moves):
            eta = eta_at_origin + move @ eta_slopes
            if family.kernel.margin(eta) > 0:
                deviances[i] = weights @ family.kernel.working(rows.y, eta).deviance
    return np.where(np.isfinite(deviances), deviances, np.nan)


def _deviance_surface(state: GlmState, columns: list[int], path: Floats) -> tuple[list[Floats], Floats]:
    """Return a grid of values for each of the k chosen coefficients, and the deviance with an axis for each."""
    k = len(columns)
    estimate = state.solution.coefficients
    r_inverse = state.solution.r_inverse
    covariance = r_inverse @ r_inverse[columns].T  # (rank, k), at a dispersion of 1
    standard_errors = np.sqrt(np.diag(covariance[columns]))
    # Where the deviance is quadratic, the best values of the other coefficients follow their regression on
    # the chosen ones, V[:, c] V[c, c]⁻¹. Inverting the correlations makes that independent of the units.
    correlation = covariance[columns] / np.outer(standard_errors, standard_errors)
    directions = (covariance / standard_errors) @ np.linalg.pinv(correlation) / standard_errors
    directions[columns] = np.eye(k)

    low, high = _grid_limits(state, path, standard_errors)
    affordable = (_ROW_VISITS / state.solution.row_summary.n_rows) ** (1 / k)
    size = int(np.clip(affordable, _COARSEST_GRID, _FINE_GRID))
    grid = list(np.linspace(low, high, size).T)
    points = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
    moves = points.reshape(-1, k) - estimate[columns]
    surface = _deviances(state, estimate, directions, moves).reshape(points.shape[:-1])
    if size == _FINE_GRID or np.isnan(surface).any():
        return grid, surface

    from scipy.interpolate import CubicSpline

    fine_grid = list(np.linspace(low, high, _FINE_GRID).T)
    for axis in range(k):
        surface = CubicSpline(grid[axis], surface, axis=axis)(fine_grid[axis])
    return fine_grid, surface


def _grid_limits(state: GlmState, path: Floats, standard_errors: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper limits of each coefficient: the range of its path, and a margin."""
    low = path.min(axis=0)
    high = path.max(axis=0)
    distance = ((high - low) / standard_errors).max()
    scale = np.sqrt(state.dispersion) if state.dispersion > 0 else 1.0
    if distance < 1e-4 * scale:  # the first step was already the last
        margin = 3 * scale * standard_errors
    elif state.solution.infinite is not None:  # the standard errors are then huge, and mean nothing
        margin = 0.35 * np.where(high > low, high - low, 1.0)
    else:
        margin = 0.35 * distance * standard_errors
    return low - margin, high + margin


def _draw_contours(ax: Axes, grid: list[Floats], excess: Floats) -> None:
    """Draw contours of the deviance above its final value, which has shape (x, y)."""
    x, y = grid
    positive = excess[excess > 0]
    if positive.size > 1:
        # Round levels that each enclose a growing share of the picture.
        quantiles = np.quantile(positive, [0.02, 0.08, 0.2, 0.4, 0.65, 0.88])
        levels = sorted({float(f"{quantile:.1g}") for quantile in quantiles})
        contours = ax.contour(x, y, excess.T, levels, colors=canvas.GREY, linewidths=0.8)
        contours.set_gid("contour")
        ax.clabel(contours, levels[1:], fmt="%g", fontsize="x-small")  # the steps crowd the innermost
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def _number_iterates(ax: Axes, x: Floats, y: Floats, iterations: Ints) -> None:
    """Label each iterate with its number. Those too close to tell apart share a label, such as 3–5."""
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    points = np.column_stack([x, y]) / spans
    firsts = [0]  # of each run that shares a label
    labels = [f"{iterations[0]}"]
    for i in range(1, len(x)):
        if np.linalg.norm(points[i] - points[firsts[-1]]) > 0.05:
            firsts.append(i)
            labels.append(f"{iterations[i]}")
        else:
            labels[-1] = f"{iterations[firsts[-1]]}–{iterations[i]}"
    label_points(ax, x, y, np.array(firsts), labels)
