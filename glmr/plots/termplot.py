"""termplot(): each term's part of the linear predictor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_flag, check_number, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.leverage import Cases
from glmr.formulas.values.types import Columns, Value, take
from glmr.inference.effects.variables import Variables, key_of
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.prediction.term_contributions import term_contributions, term_number, term_variances
from glmr.plots.common.residuals import Residuals, trend
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

_TRIMMED = 0.005


class _Term(NamedTuple):
    number: int
    where: Positions
    x_name: str


def termplot(
    m: Fit,
    terms: str | Sequence[str] | None = None,
    *,
    partial_resid: bool = False,
    se: bool = False,
    smooth: bool = False,
    rug: bool = False,
    transform_x: bool = False,
    ylim: str | Sequence[float] = "common",
    ax: Drawn | None = None,
    axes: Panels | None = None,
) -> Drawn:
    """Each term's centred part of η̂, against its variable. R counterpart: `termplot`.

    Parameters
    ----------
    terms : which to draw; by default all but the interactions.
    partial_resid, smooth : add the partial residuals, and a lowess curve through them.
    se : add a band of two standard errors either side.
    rug : mark the cases along the x axis.
    transform_x : plot a term such as log(Area) against log(Area), where it is a line, and not against Area.
    ylim : "common", "free", or (low, high).
    ax, axes : where to draw, one Axes for each term. The axes are returned.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> termplot(m, "log(Area)", partial_resid=True, se=True, transform_x=True).get_ylabel()
    'Partial for log(Area)'
    """
    cases, limits = Cases(check_fit(m, "termplot"), "termplot"), _limits(ylim)
    partial_resid, smooth = check_flag("partial_resid", partial_resid), check_flag("smooth", smooth)
    se, rug, transform_x = (
        check_flag("se", se),
        check_flag("rug", rug),
        check_flag("transform_x", transform_x),
    )
    if smooth and not partial_resid:
        raise GlmrError("smooth draws a curve through the partial residuals, so it needs partial_resid=True.")
    chosen = _chosen(Variables(cases.fit), terms, transform_x)
    targets, result = canvas.panels(len(chosen), ax, axes)
    for target, term in zip(targets, chosen, strict=True):
        if partial_resid:
            _draw_residuals(target, cases, term, smooth)
        _draw_term(target, cases, term, se)
        if rug:
            marks = np.unique(term.where.spread())
            marks = marks[canvas.thinned_quantiles(len(marks))]
            target.vlines(
                marks, 0, 0.03, transform=target.get_xaxis_transform(), color=canvas.GREY, lw=0.7, gid="rug"
            )
        term.where.mark(target)
        canvas.name_axes(target, term.x_name, f"Partial for {m.spec.terms.labels[term.number]}")
    if limits == "common":
        ranges = np.array([target.get_ylim() for target in targets])
        limits = ranges.min(), ranges.max()
    if not isinstance(limits, str):
        for target in targets:
            target.set_ylim(limits)
    return result


def _limits(ylim: str | Sequence[float]) -> str | tuple[float, float]:
    if isinstance(ylim, str):
        return choose("ylim", ylim, ("common", "free"))
    ends = tuple(check_number("ylim", end) for end in canvas.several(ylim))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise GlmrError(f'ylim must be "common", "free" or two different numbers; got {listing(ends)}.')
    return ends[0], ends[1]


def _chosen(variables: Variables, terms: str | Sequence[str] | None, transform_x: bool) -> list[_Term]:
    fit = variables.fit
    labels = fit.spec.terms.labels
    numbers = range(len(labels)) if terms is None else [term_number(fit, t) for t in canvas.several(terms)]
    found = {number: _placed(variables, number, transform_x) for number in numbers}
    chosen = [term for number in numbers if (term := found[number])]
    if skipped := [labels[number] for number in numbers if not found[number]]:
        problem = (
            f"termplot cannot draw {listing(skipped)}: a term in several variables has no single x axis, "
            "and its main effects tell only part of the story. Try effect_plot with by=."
        )
        if terms is not None or not chosen:
            raise GlmrError(problem)
        warn(problem)
    if not chosen:
        raise GlmrError(f"There are no terms to draw. The model's terms are {listing(labels, 12) or 'none'}.")
    return chosen


def _placed(variables: Variables, number: int, transform_x: bool) -> _Term | None:
    """The term with its x axis: its variable, or the term itself if that is all there is."""
    spec = variables.fit.spec
    first, *others = spec.terms.terms[number]
    if others:
        return None
    node = spec.terms.variables[first]
    value = take(variables.frame.values[node.text], variables.cases)
    own = None if _is_matrix(value) else _Term(number, Positions.of(value, node.text), key_of(node))
    if own and (transform_x or own.where.levels):
        return own
    sources = variables.ingredients(node)
    if len(sources) != 1 or _is_matrix(raw := variables(sources[0])):
        return own
    where = Positions.of(raw, sources[0].text)
    return own if own and np.isnan(where.x).any() else _Term(number, where, key_of(sources[0]))


def _is_matrix(value: Value) -> bool:
    return isinstance(value, Columns) and len(value.names) > 1


def _draw_residuals(ax: Axes, cases: Cases, term: _Term, smooth: bool) -> None:
    fit = cases.fit
    y = term_contributions(fit, main_basis(fit, fit.frame), [term.number])[cases.rows, 0] + cases.residuals(
        "working"
    )
    residuals = Residuals(responses(fit, "termplot"), "partial", y)
    # Among many 0s and 1s the rare surprises have residuals so large that they would flatten the term.
    trimmed = len(y) > canvas.CROWD and residuals.are_lumpy
    low, high = np.quantile(y, [_TRIMMED, 1 - _TRIMMED]) if trimmed else (-np.inf, np.inf)
    notes = residuals.draw_points(ax, term.where.spread(), np.where((y < low) | (y > high), np.nan, y))
    canvas.caption(
        ax, [*notes, *[f"The {_TRIMMED:.1%} of points at either extreme are not shown."] * trimmed]
    )
    if smooth and not term.where.levels:
        iterations = cases.conventions.robust_smooths
        trend(ax, term.where, y, residuals.trials, "smooth", iterations, colour=canvas.GREY, linestyle="--")


def _draw_term(ax: Axes, cases: Cases, term: _Term, se: bool) -> None:
    fit = cases.fit
    x, first = np.unique(term.where.x, return_index=True)
    shown = slice(None) if term.where.levels else canvas.thinned_quantiles(len(x))
    x, basis = x[shown], main_basis(fit, fit.frame)
    basis = basis._replace(design=basis.design.take(np.arange(fit.frame.n_rows)[cases.rows][first[shown]]))
    y = term_contributions(fit, basis, [term.number])[:, 0]
    if se:
        half: Floats = 2 * np.sqrt(fit.estimates.dispersion * term_variances(fit, basis, [term.number])[:, 0])
        if term.where.levels:
            canvas.band(ax, canvas.bar_ends(x), np.repeat(y - half, 3), np.repeat(y + half, 3))
        else:
            canvas.band(ax, x, y - half, y + half)
    if term.where.levels:
        canvas.level_bars(ax, x, y, "term")
    else:
        canvas.curve(ax, x, y, "term")
