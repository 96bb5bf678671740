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
from glmr.inference.effects.expressions import Variables, key_of
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.prediction.term_contributions import term_contributions, term_number, term_variances
from glmr.plots.common.residuals import Residuals, draw_trend
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

_TRIMMED = 0.005  # the share of partial residuals that may be hidden at each extreme


class _Term(NamedTuple):
    """A term of the model, and the x axis to draw it against."""

    number: int
    positions: Positions
    x_label: str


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
    cases = Cases(check_fit(m, "termplot"), "termplot")
    limits = _check_ylim(ylim)
    partial_resid = check_flag("partial_resid", partial_resid)
    smooth = check_flag("smooth", smooth)
    se = check_flag("se", se)
    rug = check_flag("rug", rug)
    transform_x = check_flag("transform_x", transform_x)
    if smooth and not partial_resid:
        raise GlmrError("smooth draws a curve through the partial residuals, so it needs partial_resid=True.")
    chosen = _terms_to_draw(Variables(cases.fit), terms, transform_x)

    targets, result = canvas.panels(len(chosen), ax, axes)
    for target, term in zip(targets, chosen, strict=True):
        if partial_resid:
            _draw_partial_residuals(target, cases, term, smooth)
        _draw_term(target, cases, term, se)
        if rug:
            _draw_rug(target, term.positions)
        term.positions.set_ticks(target)
        canvas.name_axes(target, term.x_label, f"Partial for {m.spec.terms.labels[term.number]}")
    if limits == "common":
        ranges = np.array([target.get_ylim() for target in targets])
        limits = (ranges.min(), ranges.max())
    if not isinstance(limits, str):
        for target in targets:
            target.set_ylim(limits)
    return result


def _check_ylim(ylim: str | Sequence[float]) -> str | tuple[float, float]:
    """Return "common", "free" or the two limits."""
    if isinstance(ylim, str):
        return choose("ylim", ylim, ("common", "free"))
    ends = tuple(check_number("ylim", end) for end in canvas.as_list(ylim))
    if len(ends) != 2 or ends[0] == ends[1]:
        raise GlmrError(f'ylim must be "common", "free" or two different numbers; got {listing(ends)}.')
    return ends[0], ends[1]


def _terms_to_draw(variables: Variables, terms: str | Sequence[str] | None, transform_x: bool) -> list[_Term]:
    """Return the terms with their x axes. One that has none is skipped, unless the user asked for it."""
    fit = variables.fit
    labels = fit.spec.terms.labels
    if terms is None:
        numbers = list(range(len(labels)))
    else:
        numbers = [term_number(fit, label) for label in canvas.as_list(terms)]
    chosen = []
    skipped = []
    for number in numbers:
        term = _with_x_axis(variables, number, transform_x)
        if term is None:
            skipped.append(labels[number])
        else:
            chosen.append(term)
    if skipped:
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


def _with_x_axis(variables: Variables, number: int, transform_x: bool) -> _Term | None:
    """Return the term with its x axis, or None if it has no single one.

    For log(Area) the axis is the variable Area. Failing such a variable, it is the term's own values.
    """
    spec = variables.fit.spec
    first, *others = spec.terms.terms[number]
    if others:  # an interaction
        return None
    node = spec.terms.variables[first]
    value = take(variables.frame.values[node.text], variables.cases)
    against_itself = None
    if not _is_matrix(value):
        against_itself = _Term(number, Positions.of(value, node.text), key_of(node))
        if transform_x or against_itself.positions.levels:
            return against_itself

    sources = variables.ingredients(node)
    if len(sources) != 1:
        return against_itself
    source = sources[0]
    source_value = variables(source)
    if _is_matrix(source_value):
        return against_itself
    positions = Positions.of(source_value, source.text)
    if against_itself is not None and np.isnan(positions.x).any():
        return against_itself
    return _Term(number, positions, key_of(source))


def _is_matrix(value: Value) -> bool:
    return isinstance(value, Columns) and len(value.names) > 1


def _draw_partial_residuals(ax: Axes, cases: Cases, term: _Term, smooth: bool) -> None:
    """Draw the term's part of η̂ plus the working residual, for each case."""
    fit = cases.fit
    contributions = term_contributions(fit, main_basis(fit, fit.frame), [term.number])
    y = contributions[cases.rows, 0] + cases.residuals("working")
    residuals = Residuals(responses(fit, "termplot"), "partial", y)
    x = term.positions.jittered()
    if len(y) > canvas.MANY_POINTS and residuals.pile_on_boundary:
        # Among many 0s and 1s the rare surprises have residuals so large that they would flatten the term.
        low, high = np.quantile(y, [_TRIMMED, 1 - _TRIMMED])
        notes = residuals.draw_points(ax, x, np.where((y < low) | (y > high), np.nan, y))
        notes.append(f"The {_TRIMMED:.1%} of points at either extreme are not shown.")
    else:
        notes = residuals.draw_points(ax, x, y)
    canvas.caption(ax, notes)
    if smooth and not term.positions.levels:
        iterations = cases.conventions.robust_smooths
        draw_trend(
            ax, term.positions, y, residuals.trials, "smooth", iterations, colour=canvas.GREY, linestyle="--"
        )


def _draw_term(ax: Axes, cases: Cases, term: _Term, se: bool) -> None:
    """Draw the term's part of η̂, and if `se` a band of two standard errors."""
    fit = cases.fit
    is_factor = bool(term.positions.levels)
    # One case at each distinct x is enough.
    x, first_cases = np.unique(term.positions.x, return_index=True)
    if not is_factor:
        shown = canvas.thinned_quantiles(len(x))
        x = x[shown]
        first_cases = first_cases[shown]
    rows = np.arange(fit.frame.n_rows)[cases.rows][first_cases]
    basis = main_basis(fit, fit.frame)
    basis = basis._replace(design=basis.design.take(rows))
    y = term_contributions(fit, basis, [term.number])[:, 0]
    if se:
        variances = fit.estimates.dispersion * term_variances(fit, basis, [term.number])[:, 0]
        half_width: Floats = 2 * np.sqrt(variances)
        if is_factor:
            canvas.level_bands(ax, x, y - half_width, y + half_width)
        else:
            canvas.band(ax, x, y - half_width, y + half_width)
    if is_factor:
        canvas.level_bars(ax, x, y, "term")
    else:
        canvas.curve(ax, x, y, "term")


def _draw_rug(ax: Axes, positions: Positions) -> None:
    x = np.unique(positions.jittered())
    x = x[canvas.thinned_quantiles(len(x))]
    ax.vlines(x, 0, 0.03, transform=ax.get_xaxis_transform(), color=canvas.GREY, lw=0.7, gid="rug")
