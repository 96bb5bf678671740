"""emmip(): marginal means as an interaction plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.display import format_number
from glmr.display.builders import labels as label_texts
from glmr.errors import GlmrError, check_flag, describe
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Data
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.inference.effects.emmeans_specs import Specs, parse_specs, spec_names
from glmr.inference.effects.emmeans_tables import Means
from glmr.inference.effects.marginal_means import groups_of
from glmr.inference.effects.model_variables import Sample
from glmr.inference.effects.reference_grid import ReferenceGrid
from glmr.plots.drawing import canvas
from glmr.plots.drawing.fitted_curves import Curve, draw_curves, share_y_limits
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

_MOST_TRACES = 20
_MOST_PANELS = 36
_MOST_AS_LEVELS = 2  # a number with more values gets a numeric axis


def emmip(
    m: Fit | Means,
    formula: str,
    *,
    type: str | None = None,
    CIs: bool = False,
    level: float | None = None,
    at: Mapping[str, object] | None = None,
    weights: str | ArrayLike = "equal",
    offset: float | None = None,
    vcov: Covariance | None = None,
    mode: str | None = None,
    data: Data | None = None,
    plotit: bool = True,
    ax: Axes | None = None,
    axes: Panels | None = None,
) -> Drawn | Means:
    """An interaction plot of marginal means. R counterpart: emmeans' `emmip`.

    `m` is a fit, or a result of `emmeans` with just the variables of `formula`. In "a ~ b | c" each level of
    a has a line, b goes along the x axis, and each level of c has a panel. `CIs` adds intervals at `level`.
    `type`, `at`, `weights`, `offset`, `vcov`, `mode` and `data` are as in `emmeans`. It returns the `ax` or
    `axes` that it drew on; or with `plotit=False` the means.

    >>> m = glm("cbind(accept, reject) ~ dept * sex", binomial, data("admissions"))
    >>> emmip(m, "sex ~ dept", type="response", CIs=True).get_ylabel()
    'Predicted prob'
    """
    specs, traces = _parse_formula(formula)
    wanted = Specs(None, (*specs.names, *traces), specs.by)
    if isinstance(m, Means):
        marginal = m.marginal()
        if any(x is not None for x in (at, offset, vcov, mode, data)) or not np.array_equal(weights, "equal"):
            raise GlmrError("at, weights, offset, vcov, mode and data apply to a fit. Pass them to emmeans.")
        named = marginal.columns("formula", (*wanted.names, *wanted.by))
        rest = set(marginal.labels.columns) - set(named)
        if rest:
            raise GlmrError(
                f"These means also vary with {min(rest)}. Add it to formula, or leave it out in emmeans."
            )
    else:
        reference = ReferenceGrid(
            Sample(check_fit(m, "emmip"), "emmip", data, "data"), wanted, at, offset, mode
        )
        marginal = reference.marginal(reference.means(reference.grid, weights), vcov, None)
    if level is not None and not CIs:
        raise GlmrError("level applies only to intervals. Add CIs=True.")
    means = Means.of(marginal.changed(type=type, level=level, infer=(check_flag("CIs", CIs), False)))
    if not check_flag("plotit", plotit):
        return means
    panels = groups_of(means, specs.by)
    n_traces = len(groups_of(means, traces))
    if n_traces > _MOST_TRACES or len(panels) > _MOST_PANELS:
        raise GlmrError(
            f"emmip draws up to {_MOST_TRACES} lines in up to {_MOST_PANELS} panels, and this needs "
            f"{n_traces} in {len(panels)}. Choose some levels with at=."
        )
    targets, result = canvas.panels(len(panels), ax, axes)
    for target, rows in zip(targets, panels, strict=True):
        _draw_panel(target, means.iloc[rows], marginal.labels.shape[1], specs, traces)
    canvas.caption(targets[0], [f"{note}." for note in marginal.offset_notes])
    share_y_limits(targets)
    return result


def _parse_formula(formula: object) -> tuple[Specs, list[str]]:
    """The parts of "lines ~ x | panels", and the variables whose levels get a line each."""
    formula = text_if_formulaic(formula)
    specs = None
    if isinstance(formula, str) and "~" in formula:
        specs = parse_specs(formula, None, "formula")
    if specs is None or not specs.names:
        raise GlmrError(
            f'formula must be such as "lines ~ x" or "lines ~ x | panels"; got {describe(formula)}.'
        )
    if specs.left is None:
        return specs, []
    return specs, [name for name in spec_names(specs.left) if name not in (*specs.names, *specs.by)]


def _draw_panel(ax: Axes, table: pd.DataFrame, n_labels: int, specs: Specs, traces: list[str]) -> None:
    """Draw the means in `table`. After its labels come the estimate, SE and df, and then any limits."""
    trace_tables = [table.iloc[rows] for rows in groups_of(table, traces)]
    x = trace_tables[0][specs.names[0]]
    if len(specs.names) == 1 and x.dtype.kind in "fiu" and len(x) > _MOST_AS_LEVELS:
        trace_tables = [trace.sort_values(specs.names[0]) for trace in trace_tables]
        along = Positions(np.sort(x.to_numpy(float)))
    else:
        along = Positions(np.arange(1.0, len(x) + 1), tuple(_texts(trace_tables[0], specs.names)))
    curves = []
    for trace in trace_tables:
        estimates_and_limits = np.delete(trace.iloc[:, n_labels:].to_numpy(float), [1, 2], axis=1)
        band = np.full((len(trace), 3), np.nan)
        band[:, : estimates_and_limits.shape[1]] = estimates_and_limits
        name = _texts(trace, traces)[0] if traces else ""
        curves.append(Curve(name, band))
    draw_curves(ax, along, curves, ", ".join(traces) or None, joined=True)
    title = ", ".join(f"{name} = {_texts(table, [name])[0]}" for name in specs.by)
    canvas.name_axes(ax, ", ".join(specs.names), _y_label(str(table.columns[n_labels])), title)


def _y_label(heading: str) -> str:
    """The label of the y axis, from the heading of the estimates."""
    if heading == "emmean":
        return "Linear prediction"
    if "." in heading:  # such as x.trend or odds.ratio
        return heading
    return f"Predicted {heading}"


def _texts(table: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """For each row, its levels of these variables as one label."""
    columns = []
    for name in names:
        if table[name].dtype.kind == "f":
            columns.append([format_number(x, 4) for x in table[name]])
        else:
            columns.append(label_texts(pd.Index(table[name])))
    return [" ".join(parts) for parts in zip(*columns, strict=True)]
