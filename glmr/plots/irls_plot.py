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
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import label_points
from glmr.plots.residual_plot import coefficient_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

_FINE, _COARSE = 81, 7  # points along each side of the grid
_ROW_VISITS = 1e7  # what the grid may cost before it is made coarser and interpolated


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
    names = fit.estimates.non_aliased_names[:2] if coef is None else canvas.several(coef)
    columns = [coefficient_number(fit, name) for name in names]
    if not 0 < len(columns) == len(set(columns)) == min(fit.rank, 2):
        raise GlmrError(
            f"coef must name two different coefficients; got {listing(names) or 'none'}. "
            f"The coefficients are {listing(fit.estimates.non_aliased_names, 12) or 'none'}."
        )
    numbers, path, deviances = _history(state)
    (left, right), result = canvas.panels(2, axes=axes)
    canvas.curve(left, numbers, deviances, "deviance", marker="o")
    _mark_newton_steps(left, state)
    canvas.whole_ticks(left)
    left.ticklabel_format(axis="y", useOffset=False)
    canvas.name_axes(left, "Iteration", "Deviance", "Deviance by iteration")
    draw = _draw_contours if len(columns) == 2 else _draw_curve
    x, y = draw(right, state, fit.estimates.non_aliased_names, columns, path[:, columns])
    canvas.curve(right, x, y, "path", marker="o", markersize=5)
    right.locator_params(nbins=5)
    _number_steps(right, x, y, numbers)
    return result


def _mark_newton_steps(ax: Axes, state: GlmState) -> None:
    """Where scoring stalls the engine starts again with Newton's method, so the deviance can jump."""
    steps = [(i, step.deviance) for i, step in enumerate(state.solution.history, start=1) if step.newton]
    if steps:
        x, y = np.array(steps).T
        marks = canvas.curve(ax, x, y, "newton", canvas.BLUE, marker="s", linestyle="none")
        canvas.legend(ax, [(marks, "Newton's method")])


def _history(state: GlmState) -> tuple[Ints, Floats, Floats]:
    """The number, coefficients and deviance of each iterate, with the start if it has coefficients."""
    steps = state.solution.history
    path, deviances = [step.coefficients for step in steps], [step.deviance for step in steps]
    start = steps[0].origin if steps else state.solution.coefficients
    if start is not None:
        path, deviances = (
            [start, *path],
            [*_deviances(state, start, np.zeros((len(start), 1)), np.zeros((1, 1))), *deviances],
        )
    return np.arange(len(path)) + (start is None), np.array(path), np.array(deviances)


def _deviances(state: GlmState, origin: Floats, directions: Floats, moves: Floats) -> Floats:
    """The deviance at origin + directions @ move, for each move; NaN where the means are not valid."""
    lines = np.array([state.solution.spread(line, 0.0) for line in (origin, *directions.T)])
    return state.source.reduce(partial(_chunk_deviances, state.family, lines, moves), operator.add)


def _chunk_deviances(family: Family, lines: Floats, moves: Floats, rows: Rows) -> Floats:
    with np.errstate(all="ignore"):
        base, slopes = rows.eta(lines[0]), np.array([rows.design.times(line) for line in lines[1:]])
        result, weights = np.full(len(moves), np.nan), np.ascontiguousarray(rows.prior_weights)
        for i, move in enumerate(moves):
            if family.kernel.margin(eta := base + move @ slopes) > 0:
                result[i] = weights @ family.kernel.working(rows.y, eta).deviance
    return np.where(np.isfinite(result), result, np.nan)


def _surface(state: GlmState, columns: list[int], path: Floats) -> tuple[list[Floats], Floats]:
    """The sides of a grid around the path, and the deviance on it, indexed as the sides are ordered."""
    root, estimate = state.solution.r_inverse, state.solution.coefficients
    covariance = root @ root[columns].T
    errors = np.sqrt(np.diag(covariance[columns]))
    directions = (
        (covariance / errors) @ np.linalg.pinv(covariance[columns] / np.outer(errors, errors)) / errors
    )
    directions[columns] = np.eye(len(columns))
    low, high = _window(state, path, errors)
    size = int(
        np.clip((_ROW_VISITS / state.solution.row_summary.n_rows) ** (1 / len(columns)), _COARSE, _FINE)
    )
    sides = list(np.linspace(low, high, size).T)
    grid = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)
    values = _deviances(state, estimate, directions, grid.reshape(-1, len(columns)) - estimate[columns])
    values = values.reshape(grid.shape[:-1])
    if size == _FINE or np.isnan(values).any():
        return sides, values
    from scipy.interpolate import CubicSpline

    fine = list(np.linspace(low, high, _FINE).T)
    for axis, (side, finer) in enumerate(zip(sides, fine, strict=True)):
        values = CubicSpline(side, values, axis=axis)(finer)
    return fine, values


def _window(state: GlmState, path: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The path with a margin; three standard errors if the first step was already the last."""
    low, high = path.min(axis=0), path.max(axis=0)
    reach = ((high - low) / errors).max()
    scale = np.sqrt(state.dispersion) if state.dispersion > 0 else 1.0
    if reach < 1e-4 * scale:
        margin = 3 * scale * errors
    elif state.solution.infinite is not None:  # the errors are then huge, and mean nothing
        margin = 0.35 * np.where(high > low, high - low, 1.0)
    else:
        margin = 0.35 * reach * errors
    return low - margin, high + margin


def _draw_contours(
    ax: Axes, state: GlmState, names: list[str], columns: list[int], path: Floats
) -> tuple[Floats, Floats]:
    (x, y), values = _surface(state, columns, path)
    excess = values.T - state.solution.deviance
    if (above := excess[excess > 0]).size > 1:
        # Round levels that each enclose a growing share of the picture.
        levels = sorted(
            {float(f"{level:.1g}") for level in np.quantile(above, [0.02, 0.08, 0.2, 0.4, 0.65, 0.88])}
        )
        lines = ax.contour(x, y, excess, levels, colors=canvas.GREY, linewidths=0.8)
        lines.set_gid("contour")
        ax.clabel(lines, levels[1:], fmt="%g", fontsize="x-small")  # the steps crowd the innermost
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    across, up = (names[column] for column in columns)
    canvas.name_axes(ax, across, up, "Path over the excess deviance")
    return path[:, 0], path[:, 1]


def _draw_curve(
    ax: Axes, state: GlmState, names: list[str], columns: list[int], path: Floats
) -> tuple[Floats, Floats]:
    (x,), values = _surface(state, columns, path)
    canvas.curve(ax, x, values, "contour", canvas.GREY, linewidth=1)
    canvas.name_axes(ax, names[columns[0]], "Deviance", "Path over the deviance")
    return path[:, 0], _history(state)[2]


def _number_steps(ax: Axes, x: Floats, y: Floats, numbers: Ints) -> None:
    """Number the iterates. Those too close to tell apart share a label, such as 3–5."""
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    spots, firsts = np.column_stack([x, y]) / spans, [0]
    for i in range(1, len(x)):
        if np.linalg.norm(spots[i] - spots[firsts[-1]]) > 0.05:
            firsts.append(i)
    lasts = [*(first - 1 for first in firsts[1:]), len(x) - 1]
    texts = [f"{numbers[a]}" + f"–{numbers[b]}" * (a < b) for a, b in zip(firsts, lasts, strict=True)]
    label_points(ax, x, y, np.array(firsts), texts)
