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
from glmr.inference.effects.grid import Grid
from glmr.inference.effects.sample import Sample, positions_among, value_texts, without_repeats
from glmr.inference.effects.variables import Substitution, key_of
from glmr.inference.prediction.predict import mean_of_type
from glmr.inference.wald_statistics import critical_value
from glmr.plots.common.response_labels import response_label
from glmr.plots.curves import Curve, dodge, draw_curves, same_heights
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions
from glmr.plots.observed import Series, draw_observed
from glmr.plots.settings import Settings, short_texts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn

_GLUE = "\N{NO-BREAK SPACE}"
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
    level : of the pointwise band, which is built on the link scale.
    points : whether to draw the data.
    vcov : another covariance for the band: a matrix, or a function such as `vcovHC`.
    ax : the Axes to draw on, or one for each panel. It is returned.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> effect_plot(m, "log(Area)", at={"Adjacent": 10}).get_title()
    'At Adjacent = 10'
    """
    sample = Sample(check_fit(m, "effect_plot"), "effect_plot", argument="")
    level, points = check_number("level", level, 0, 1), check_flag("points", points)
    settings = Settings(sample, at)
    node, moving = _focus(sample, variable)
    split = None if by is None else sample.name("by", by)
    if split == moving:
        raise GlmrError(f"by must be another variable than the one along the x axis; both are {moving}.")
    levels, held = {moving: without_repeats(settings.grid(moving))}, settings.held(moving, split)
    if split is not None:
        levels = {split: settings.groups(split, len(canvas.PALETTE))} | levels
    grid = Grid(sample, levels | held, {})
    along, where = _axis(sample, node, moving, levels[moving])
    bands = _bands(grid, list(levels), level, vcov).reshape(-1, len(along.x), len(m.outcomes() or "1"), 3)
    names = [""] if split is None else short_texts(levels[split])
    y, trials, rescaled = _responses(grid, list(levels))
    members, differing = _members(settings, held, split, levels)
    categories = m.outcomes()
    targets, result = canvas.panels(len(names) if categories else 1, ax)
    for panel, target in enumerate(targets):
        stated = held | ({split: take(levels[split], [panel])} if categories and split else {})
        if categories:
            curves = [Curve(name, bands[panel, :, k]) for k, name in enumerate(categories)]
            data = [(members[panel], column) for column in y.T]
        else:
            curves = [Curve(name, band[:, 0]) for name, band in zip(names, bands, strict=True)]
            data = [(rows, y) for rows in members]
        draw_curves(target, along, curves, m.model_formula.response_text if categories else split)
        label = (
            "Probability"
            if categories
            else response_label(m) + ", rescaled to this offset" * (rescaled and points)
        )
        canvas.name_axes(target, key_of(node), label)
        _state(target, stated)
        if points:
            _draw_data(target, where, data, trials, differing, grey=not categories)
    same_heights(targets)
    return result


def _focus(sample: Sample, variable: object) -> tuple[Node, str]:
    """The expression along the x axis, and the name of the one variable in it."""
    if variable is None and len(names := sample.names_in(sample.terms)) == 1:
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


def _axis(sample: Sample, node: Node, moving: str, grid: Value) -> tuple[Positions, Positions]:
    """Where the grid and the cases stand along the x axis."""
    if sample.is_discrete(moving):
        levels, cases = tuple(value_texts(grid)), positions_among(sample.column(moving), grid) + 1.0
        return Positions(np.arange(1.0, len(levels) + 1), levels), Positions(
            np.where(cases > 0, cases, np.nan), levels
        )
    if key_of(node) == moving:
        return Positions.of(grid, moving), Positions.of(sample.column(moving), moving)
    # What the expression learns, such as a centre, it learns from the data and reuses on the grid.
    learner = Evaluator(sample.variables.scope)
    learner(node)
    along = Positions.of(
        Substitution(learner.scope, learner.transform_state, {moving: grid})(node), node.text
    )
    if along.levels:  # such as cut(x, 3), whose steps show better against x
        raise GlmrError(
            f"{node.text} is a factor made from the numbers {moving}. Give {moving!r} as the variable."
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


def _responses(grid: Grid, kept: list[str]) -> tuple[Floats, Floats | None, bool]:
    """The responses to draw, the trials if they are proportions, and whether they were rescaled."""
    fit, family = grid.sample.fit, grid.sample.family
    cases = fit.observations.cases
    y, weights = fit.observations.y[cases], fit.observations.prior_weights[cases]
    if categories := fit.outcomes():
        y = y if y.ndim == 2 else (y[:, None] == np.arange(len(categories))).astype(float)
        return y / y.sum(axis=1, keepdims=True), weights * y.sum(axis=1), False
    offsets, rescaled = grid.sample.offsets, False
    if family and family.link == "log" and offsets and set(kept).isdisjoint(grid.sample.names_in(offsets)):
        # Counts over other exposures are comparable with the curve only once rescaled.
        held, own = grid.bases({}, 1)[0].offset, fit.frame.offset(fit.spec.terms)
        assert held is not None and own is not None
        y, rescaled = y * np.exp(held - own[cases]), bool((own[cases] != held).any())
    proportions = (family and family.kernel.proportions) or np.isin(y, (0, 1)).all()
    return y, weights if proportions else None, rescaled


def _members(
    settings: Settings, held: dict[str, Value], split: str | None, levels: dict[str, Value]
) -> tuple[list[Mask], list[str]]:
    """For each value of `split`, the cases that its curve is about; and the variables in which others differ."""
    sample = settings.sample
    groups = [name for name in sample.names_in(sample.terms) if name in held and settings.makes_groups(name)]
    matches = {
        name: rows for name in groups if (rows := settings.rows_at(name, held[name])).any() and not rows.all()
    }
    own = np.all([np.ones(len(sample.index), dtype=bool), *matches.values()], axis=0)
    if split is None:
        return [own], list(matches)
    at = [settings.rows_at(split, take(levels[split], [i])) for i in range(length(levels[split]))]
    # A score with a few values has rows at each. The row that happens to lie at a quartile says nothing.
    if not (settings.makes_groups(split) or sample.has_at_most(split, _FEW_VALUES)):
        at = [np.zeros_like(rows) for rows in at]
    return [own & rows for rows in at], [*matches, *([] if np.any(at, axis=0).all() else [split])]


def _draw_data(
    ax: Axes,
    where: Positions,
    data: list[tuple[Mask, Floats]],
    trials: Floats | None,
    differing: list[str],
    grey: bool,
) -> None:
    count = len(data)
    series = [
        Series(
            rows,
            y,
            canvas.PALETTE[i % len(canvas.PALETTE)],
            canvas.MARKERS[i % len(canvas.MARKERS)],
            dodge(where, i, count),
        )
        for i, (rows, y) in enumerate(data)
    ]
    if grey and (others := ~np.any([rows for rows, _ in data], axis=0)).any():
        series.append(Series(others, data[0][1], None))
    if not any((own.rows & np.isfinite(where.x)).any() for own in series):
        canvas.caption(ax, ["No rows of the data are at these values."])
        return
    said = draw_observed(ax, where, series, trials, 0.2 / count)
    if differing:
        said.append(f"Rows at other values of {listing(differing, 4)} are {'grey' if grey else 'left out'}.")
    canvas.caption(ax, said)


def _state(ax: Axes, held: dict[str, Value]) -> None:
    if stated := ", ".join(f"{name}{_GLUE}={_GLUE}{short_texts(value)[0]}" for name, value in held.items()):
        title = canvas.wrapped(f"At {stated}", canvas.size_in_points(ax)[0], 10, lines=6)
        ax.set_title(title.replace(_GLUE, " "), fontsize="medium", **canvas.LITERAL)
