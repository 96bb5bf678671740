"""halfnorm(): sorted sizes against half-normal quantiles, with Atkinson's (1981) simulated envelope."""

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
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import Names, case_names, label_count, label_extremes
from glmr.plots.predictive_check import LEVEL, NSIM, Simulation
from glmr.plots.residual_plot import RESIDUAL_NAMES, residual_values
from glmr.plots.rules import check_not_saturated, has_deletion_measures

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

    count, simulation = label_count("nlab", nlab), Simulation(nsim, level, seed)
    if not check_flag("envelope", envelope) and (nsim != NSIM or level != LEVEL or seed is not None):
        raise GlmrError("nsim, level and seed apply only to the envelope. Add envelope=True.")
    kind = _residual_type(x, type)
    if isinstance(x, Fit):
        values, index = residual_values(cases := Cases(x, "halfnorm"), kind), cases.index
    else:
        values, index = _vector(x)
    names, order = case_names(index, labs, "labs"), _finite_order(np.abs(values), index)
    sizes, n = np.abs(values)[order], len(order)
    quantiles, ranks = ndtri((n + np.arange(1, n + 1)) / (2 * n + 1)), canvas.thinned_quantiles(n)

    def draw() -> Floats | None:
        sample: Floats
        if not kind:
            sample = np.abs(simulation.generator.normal(size=n))
            sample *= np.median(sizes) / np.median(sample)
        else:
            sample = _refitted_residuals(cases, kind, simulation.generator)[order]
        return np.sort(np.abs(sample))[ranks] if np.isfinite(sample).all() else None

    limits = simulation.limits(draw) if envelope else None
    target = canvas.single(ax)
    canvas.points(target, quantiles, sizes).set_zorder(2.8)
    if limits is not None:
        band = canvas.band(target, quantiles[ranks], limits[0], limits[2])
        line = canvas.curve(target, quantiles[ranks], limits[1], "reference", linewidth=1)
    target.update_datalim([(0, 0), (0, 1.08 * sizes[-1])])  # with room for the labels
    default = f"|{RESIDUAL_NAMES[kind]}|" if kind else "Sorted Data"
    canvas.name_axes(target, "Half-normal quantiles", default if ylab is None else str(ylab))
    if limits is not None:
        canvas.legend(target, [((band, line), simulation.name)], loc="upper left")
    label_extremes(target, quantiles, sizes, sizes, names[order], count)
    return target


def _residual_type(x: object, given: str | None) -> str:
    """Empty for a vector."""
    if not isinstance(x, Fit):
        if given is not None:
            raise GlmrError(
                "type chooses the residuals of a fit, and x is a vector. Give the fit, or leave out type."
            )
        return ""
    check_not_saturated(Cases(x, "halfnorm"))
    default = "rstudent" if has_deletion_measures(x) else "rstandard"
    return default if given is None else choose("type", given, list(RESIDUAL_NAMES))


def _vector(x: ArrayLike) -> tuple[Floats, pd.Index]:
    values = as_numbers(as_value(x, "x"), "x")
    return values, x.index if isinstance(x, pd.Series | pd.DataFrame) else pd.RangeIndex(1, len(values) + 1)


def _finite_order(sizes: Floats, index: pd.Index) -> Ints:
    if not (count := np.count_nonzero(np.isfinite(sizes))):
        raise GlmrError(f"halfnorm has nothing to plot: none of the {len(sizes)} values is a finite number.")
    if np.isinf(sizes).any():
        warn(f"The value is infinite in {rows_text(index, np.isinf(sizes))}, which the plot leaves out.")
    return np.argsort(sizes, kind="stable")[:count]


def _refitted_residuals(cases: Cases, kind: str, generator: np.random.Generator) -> Floats:
    """The residuals of the same model fitted to a response drawn from it; NaN if that fails."""
    y, state = simulated_response(cases, generator), cases.state
    rows = replace(state.rows, y=np.where(np.isnan(y), state.rows.y, y), start_eta=None)
    source = rows.weighted()
    failed = np.full(len(source.y), np.nan)
    with collected_warnings():
        try:
            solution = state.solve(source, state.beta)
        except GlmrError:
            return failed
        again = replace(state, solution=solution, source=source, kept_rows=rows)
        return residual_values(Cases(cases.fit, "halfnorm", again), kind) if solution.converged else failed
