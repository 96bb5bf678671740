"""effect_plot(): the fitted mean as one variable moves and the others stand still."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.errors import GlmrError, check_flag, check_number, describe, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.emmeans_mode import Mode, first_predictor
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.syntax.tree import Node
from glmr.formulas.values.types import Value, length, take
from glmr.inference.delta_method import (
    Quantities,
    limits_in_range,
    limits_of_mean,
    outside_range,
    row_predictions,
)
from glmr.inference.effects.expressions import Substitution, key_of
from glmr.inference.effects.grid_averages import Grid
from glmr.inference.effects.model_variables import Sample, positions_among, value_texts, without_repeats
from glmr.inference.prediction.predict import mean_of_type
from glmr.inference.wald_statistics import critical_value
from glmr.plots.common.response_labels import response_label
from glmr.plots.common.typical_values import Settings, short_texts
from glmr.plots.drawing import canvas
from glmr.plots.drawing.fitted_curves import Curve, dodge, draw_curves, share_y_limits
from glmr.plots.drawing.observed_points import Series, draw_observed
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn

_NO_BREAK = "\N{NO-BREAK SPACE}"
_FEW_VALUES = 12


def effect_plot(
    m: Fit,
    variable: str | None = None,
    *,
    by: str | None = None,
    at: Mapping[str, object] | None = None,
    level: float = 0.95,
    points: bool = True,
    vcov: Covariance | None = None,
    ax: Drawn | None = None,
) -> Drawn:
    """The fitted mean and its confidence band over the data. R counterpart: `effects::predictorEffect`.

    The other variables are held at their medians, or factors at their commonest level; the title says
    where. Rows at other levels of those factors are grey. Responses of 0 and 1 are shown as proportions in
    bins, and a point's area shows its trials. With a log link and an offset, each response is rescaled to the
    offset of the curve. A response with categories gets a curve for each, and a panel for each value of `by`.

    Parameters
    ----------
    variable : a variable of the model, or R code in one of them: "log(Area)" changes the x axis.
        A model with only one variable needs none.
    by : a second variable, with a curve for each of its levels, or for its quartiles.
    at : by name, other values to hold variables at; or several values for `variable` or `by`. An offset
        that was given as an array is named "offset".
    level : of the pointwise band, which is that of `predict`.
    points : whether to draw the data.
    vcov : another covariance for the band: a matrix, or a function such as `vcovHC`.
    ax : the Axes to draw on, or one for each panel. It is returned.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> effect_plot(m, "log(Area)", at={"Adjacent": 10}).get_title()
    'At Adjacent = 10'
    """
    fit = check_fit(m, "effect_plot")
    sample = Sample(fit, "effect_plot", argument="")
    level = check_number("level", level, 0, 1)
    points = check_flag("points", points)
    settings = Settings(sample, at)
    node, x_name = _x_variable(sample, variable)
    if by is not None:
        by = sample.name("by", by)
    if by == x_name:
        raise GlmrError(f"by must be another variable than the one along the x axis; both are {x_name}.")

    varied = {x_name: without_repeats(settings.grid(x_name))}
    held = settings.held(x_name, by)
    group_names = [""]
    if by is not None:
        varied = {by: settings.groups(by, len(canvas.PALETTE))} | varied
        group_names = short_texts(varied[by])
    grid = Grid(sample, varied | held, {})
    along, where = _axis(sample, node, x_name, varied[x_name])
    categories = fit.outcomes()
    # The shape is (groups, points along x, categories, 3).
    bands = _bands(grid, list(varied), level, vcov).reshape(len(group_names), len(along.x), -1, 3)
    y, trials, is_rescaled = _responses(grid, list(varied))
    group_rows, differing = _rows_of_groups(settings, held, by, varied)

    panels, result = canvas.panels(len(group_names) if categories else 1, ax)
    for i, panel in enumerate(panels):
        stated = dict(held)
        if categories:  # a panel for each group, with a curve for each category
            curves = [Curve(name, bands[i, :, k]) for k, name in enumerate(categories)]
            observed = [(group_rows[i], column) for column in y.T]
            legend_title: str | None = fit.model_formula.response_text
            y_label = "Probability"
            if by is not None:
                stated[by] = take(varied[by], [i])
        else:  # one panel, with a curve for each group
            curves = [Curve(name, band[:, 0]) for name, band in zip(group_names, bands, strict=True)]
            observed = [(rows, y) for rows in group_rows]
            legend_title = by
            y_label = response_label(fit)
            if is_rescaled and points:
                y_label += ", rescaled to this offset"
        draw_curves(panel, along, curves, legend_title)
        canvas.name_axes(panel, key_of(node), y_label)
        _set_title(panel, stated)
        if points:
            _draw_data(panel, where, observed, trials, differing, grey=not categories)
    share_y_limits(panels)
    return result


def _x_variable(sample: Sample, variable: object) -> tuple[Node, str]:
    """The expression along the x axis, and the name of the one variable in it."""
    names = sample.names_in(sample.terms)
    if variable is None and len(names) == 1:
        return sample.names[names[0]], names[0]
    if not isinstance(variable, str):
        raise GlmrError(
            f"variable must name what goes along the x axis; got {describe(variable)}. "
            f"The model's variables are {listing(sample.names, 12) or 'none'}."
        )
    node = sample.variables.parse(variable, "variable")
    sources = [node] if key_of(node) in sample.names else sample.variables.ingredients(node)
    if len(sources) > 1:
        raise GlmrError(
            f"variable must involve one variable, and {node.text} has {len(sources)}. Give the second as by=."
        )
    return node, sample.name("variable", key_of(sources[0] if sources else node))


def _axis(sample: Sample, node: Node, x_name: str, grid: Value) -> tuple[Positions, Positions]:
    """Where the grid and the cases stand along the x axis."""
    if sample.is_discrete(x_name):
        levels = tuple(value_texts(grid))
        cases = positions_among(sample.column(x_name), grid) + 1.0
        along = Positions(np.arange(1.0, len(levels) + 1), levels)
        return along, Positions(np.where(cases > 0, cases, np.nan), levels)
    if key_of(node) == x_name:
        return Positions.of(grid, x_name), Positions.of(sample.column(x_name), x_name)
    # A centre or knots that the expression needs come from the data, and are reused on the grid.
    on_data = Evaluator(sample.variables.scope)
    on_data(node)
    on_grid = Substitution(on_data.scope, on_data.transform_state, {x_name: grid})
    along = Positions.of(on_grid(node), node.text)
    if along.levels:  # such as cut(x, 3), whose steps show better against x
        raise GlmrError(
            f"{node.text} is a factor made from the numbers {x_name}. Give {x_name!r} as the variable."
        )
    return along, Positions.of(sample.variables(node), node.text)


def _bands(grid: Grid, varied: list[str], level: float, vcov: Covariance | None) -> Floats:
    """The mean and its two limits, as `predict` gives them, with shape (cells × outcomes, 3)."""
    fit = grid.sample.fit
    family = grid.sample.family
    if family is None:
        quantities = row_predictions(
            fit, grid.bases_of_cells(varied), partial(mean_of_type, "response"), vcov
        )
    else:
        etas = grid.means(Mode(first_predictor, linear=True), varied)
        quantities = Quantities.of(fit, etas.reshape(-1, etas.shape[-1]), vcov)
    values = quantities.estimable_values
    margins = critical_value(level, fit.estimates.df) * quantities.standard_errors()
    if np.isnan(values).any():
        warn(
            "Some of the means are not estimable, as where a combination of levels never occurs, and are left out."
        )
    if family is None:
        lower, upper = limits_in_range(values, margins, fit.response_distribution.is_probability("response"))
        return np.column_stack([values, lower, upper])
    if outside_range(family, values).any():
        warn(
            f"Part of the curve lies outside the range that the {family.family} family with the {family.link} link allows."
        )
    lower, upper = limits_of_mean(family, values, margins)
    return np.column_stack([family.linkinv(values), lower, upper])


def _responses(grid: Grid, varied: list[str]) -> tuple[Floats, Floats | None, bool]:
    """The responses to draw, the trials if they are proportions, and whether they were rescaled.

    A response with categories comes back as proportions, with shape (cases, categories).
    """
    sample = grid.sample
    fit = sample.fit
    family = sample.family
    cases = fit.observations.cases
    y = fit.observations.y[cases]
    weights = fit.observations.prior_weights[cases]
    categories = fit.outcomes()
    if categories:
        if y.ndim == 1:  # the codes of a factor
            y = (y[:, None] == np.arange(len(categories))).astype(float)
        return y / y.sum(axis=1, keepdims=True), weights * y.sum(axis=1), False

    is_rescaled = False
    has_held_offset = bool(sample.offsets) and set(varied).isdisjoint(sample.names_in(sample.offsets))
    if family and family.link == "log" and has_held_offset:
        # Counts over other exposures are comparable with the curve only once rescaled.
        curve_offset = grid.bases({}, 1)[0].offset
        row_offsets = fit.frame.offset(fit.spec.terms)
        assert curve_offset is not None and row_offsets is not None
        y = y * np.exp(curve_offset - row_offsets[cases])
        is_rescaled = bool((row_offsets[cases] != curve_offset).any())
    are_proportions = (family and family.kernel.proportions) or np.isin(y, (0, 1)).all()
    trials = weights if are_proportions else None
    return y, trials, is_rescaled


def _rows_of_groups(
    settings: Settings, held: dict[str, Value], by: str | None, varied: dict[str, Value]
) -> tuple[list[Mask], list[str]]:
    """For each value of `by`, the cases that its curve is about; and the variables in which other cases differ."""
    sample = settings.sample
    at_held_levels = np.ones(len(sample.index), dtype=bool)
    differing = []
    for name in sample.names_in(sample.terms):
        if name in held and settings.makes_groups(name):
            rows = settings.rows_at(name, held[name])
            if rows.any() and not rows.all():
                at_held_levels &= rows
                differing.append(name)
    if by is None:
        return [at_held_levels], differing

    groups = [settings.rows_at(by, take(varied[by], [i])) for i in range(length(varied[by]))]
    # A score with a few values has rows at each. The row that happens to lie at a quartile says nothing.
    if not (settings.makes_groups(by) or sample.has_at_most(by, _FEW_VALUES)):
        groups = [np.zeros_like(rows) for rows in groups]
    if not np.any(groups, axis=0).all():
        differing.append(by)
    return [at_held_levels & rows for rows in groups], differing


def _draw_data(
    ax: Axes,
    where: Positions,
    observed: list[tuple[Mask, Floats]],
    trials: Floats | None,
    differing: list[str],
    grey: bool,
) -> None:
    """Draw each curve's cases and responses, with a caption. Other cases are `grey`, or else left out."""
    series = []
    for i, (rows, y) in enumerate(observed):
        colour = canvas.PALETTE[i % len(canvas.PALETTE)]
        marker = canvas.MARKERS[i % len(canvas.MARKERS)]
        series.append(Series(rows, y, colour, marker, dodge(where, i, len(observed))))
    other_rows = ~np.any([one.rows for one in series], axis=0)
    if grey and other_rows.any():
        series.append(Series(other_rows, series[0].y, None))
    if not any((one.rows & np.isfinite(where.x)).any() for one in series):
        canvas.caption(ax, ["No rows of the data are at these values."])
        return
    caption = draw_observed(ax, where, series, trials, 0.2 / len(observed))
    if differing:
        caption.append(
            f"Rows at other values of {listing(differing, 4)} are {'grey' if grey else 'left out'}."
        )
    canvas.caption(ax, caption)


def _set_title(ax: Axes, held: dict[str, Value]) -> None:
    """Say where the variables are held, with no line break inside "x = 1"."""
    if not held:
        return
    settings = [f"{name}{_NO_BREAK}={_NO_BREAK}{short_texts(value)[0]}" for name, value in held.items()]
    title = canvas.wrapped(f"At {', '.join(settings)}", canvas.size_in_points(ax)[0], 10, lines=6)
    ax.set_title(title.replace(_NO_BREAK, " "), fontsize="medium", **canvas.PLAIN_TEXT)
