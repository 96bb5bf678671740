"""halfnorm(): sorted absolute values against half-normal quantiles, with Atkinson's (1981) simulated envelope."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, check_flag, choose, collected_warnings, warn
from glmr.fit import Fit
from glmr.fit.arguments import Seed
from glmr.fit.draws import simulated_response
from glmr.fit.leverage import Cases
from glmr.formulas.model_frame import rows_text
from glmr.formulas.values.types import as_numbers
from glmr.formulas.variables.columns import as_value
from glmr.plots.common.envelope import LEVEL, NSIM, Simulation
from glmr.plots.common.residual_types import (
    RESIDUAL_LABELS,
    check_not_saturated,
    has_deletion_measures,
    residuals_of_type,
)
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import Names, case_names, label_count, label_extremes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def halfnorm(
    x: Fit | ArrayLike,
    nlab: int | None = 2,
    labs: Names | None = None,
    ylab: str | None = None,
    *,
    type: str | None = None,
    envelope: bool = False,
    nsim: int = NSIM,
    level: float = LEVEL,
    seed: Seed | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Sorted absolute values against Φ⁻¹((n + i) / (2n + 1)). R counterpart: `faraway::halfnorm`.

    Parameters
    ----------
    x : a vector such as `rstudent(m)` or `hatvalues(m)`, whose missing values are left out; or a fit.
    nlab, labs, ylab : how many of the largest to label, a name for each value, and the y axis's label.
    type : for a fit, a residual type of `residual_plot`. The default is "rstudent", or "rstandard" for a
        robust fit.
    envelope : add the pointwise range, at `level`, of `nsim` simulations started from `seed`. A fit is
        refitted to responses drawn from it. A vector is set beside normal samples of the same median size.
    ax : the Axes to draw on. The Axes is returned.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> [label.get_text() for label in halfnorm(hatvalues(m), nlab=1).texts]
    ['Isabela']
    """
    from scipy.special import ndtri

    n_labels = label_count("nlab", nlab)
    simulation = Simulation(nsim, level, seed)
    if not check_flag("envelope", envelope) and (nsim != NSIM or level != LEVEL or seed is not None):
        raise GlmrError("nsim, level and seed apply only to the envelope. Add envelope=True.")
    if isinstance(x, Fit):
        cases = Cases(x, "halfnorm")
        kind = _residual_type(cases, type)
        values = residuals_of_type(cases, kind)
        index = cases.index
        y_label = f"|{RESIDUAL_LABELS[kind]}|"
    elif type is not None:
        raise GlmrError(
            "type chooses the residuals of a fit, and x is a vector. Give the fit, or leave out type."
        )
    else:
        values, index = _vector(x)
        y_label = "Sorted Data"
    if ylab is not None:
        y_label = str(ylab)
    names = case_names(index, labs, "labs")
    order = _finite_order(np.abs(values), index)
    sizes = np.abs(values)[order]
    n = len(sizes)
    quantiles = ndtri((n + np.arange(1, n + 1)) / (2 * n + 1))
    ranks = canvas.thinned_quantiles(n)  # at which the envelope is drawn

    def simulated_sizes() -> Floats | None:
        sample: Floats
        if isinstance(x, Fit):
            sample = np.abs(_refitted_residuals(cases, kind, simulation.generator)[order])
        else:
            sample = np.abs(simulation.generator.normal(size=n))
            sample *= np.median(sizes) / np.median(sample)
        if not np.isfinite(sample).all():
            return None
        return np.sort(sample)[ranks]

    limits = simulation.limits(simulated_sizes) if envelope else None
    target = canvas.single_axes(ax)
    canvas.points(target, quantiles, sizes).set_zorder(2.8)
    if limits is not None:
        low, median, high = limits
        band = canvas.band(target, quantiles[ranks], low, high)
        line = canvas.curve(target, quantiles[ranks], median, "reference", linewidth=1)
        canvas.legend(target, [((band, line), simulation.legend_label)], loc="upper left")
    target.update_datalim([(0, 0), (0, 1.08 * sizes[-1])])  # with room for the labels
    canvas.name_axes(target, "Half-normal quantiles", y_label)
    label_extremes(target, quantiles, sizes, sizes, names[order], n_labels)
    return target


def _residual_type(cases: Cases, given: str | None) -> str:
    """Return the type of residual to plot, after checking that the fit has residuals."""
    check_not_saturated(cases)
    if given is not None:
        return choose("type", given, list(RESIDUAL_LABELS))
    return "rstudent" if has_deletion_measures(cases.fit) else "rstandard"


def _vector(x: ArrayLike) -> tuple[Floats, pd.Index]:
    """Return the numbers and their labels, which are 1, 2, ... unless x has an index."""
    values = as_numbers(as_value(x, "x"), "x")
    if isinstance(x, pd.Series | pd.DataFrame):
        return values, x.index
    return values, pd.RangeIndex(1, len(values) + 1)


def _finite_order(sizes: Floats, index: pd.Index) -> Ints:
    """Return the indices of the finite sizes, smallest first, and warn of any that are infinite."""
    n_finite = np.count_nonzero(np.isfinite(sizes))
    if not n_finite:
        raise GlmrError(f"halfnorm has nothing to plot: none of the {len(sizes)} values is a finite number.")
    if np.isinf(sizes).any():
        warn(f"The value is infinite in {rows_text(index, np.isinf(sizes))}, which the plot leaves out.")
    return np.argsort(sizes, kind="stable")[:n_finite]  # infinity and NaN sort last


def _refitted_residuals(cases: Cases, kind: str, generator: np.random.Generator) -> Floats:
    """Return the residuals of the same model fitted to a response drawn from it; NaN if that fails."""
    state = cases.state
    y = simulated_response(cases, generator)
    rows = replace(state.rows, y=np.where(np.isnan(y), state.rows.y, y), start_eta=None)
    source = rows.weighted()
    failed = np.full(len(source.y), np.nan)
    with collected_warnings():
        try:
            solution = state.solve(source, state.beta)
        except GlmrError:
            return failed
        if not solution.converged:
            return failed
        refitted = replace(state, solution=solution, source=source, kept_rows=rows)
        return residuals_of_type(Cases(cases.fit, "halfnorm", refitted), kind)
