"""coef_plot(): the estimates of one fit or several, each with its interval."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, check_flag, check_number, describe, did_you_mean, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.inference.confint import confint, wald_intervals
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.wald_statistics import coefficient_df
from glmr.plots.drawing import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_ROWS = 100
_ROW_INCHES = 0.12  # the height of a coefficient's row
_INTERVAL_INCHES = 0.11  # what each fit adds to it
# The name of exp(estimate), by the link and by whether the response is a proportion.
_RATIOS = {("logit", True): "Odds ratio", ("log", True): "Risk ratio", ("log", False): "Ratio of means"}


def coef_plot(
    m: Fit | Sequence[Fit] | Mapping[str, Fit],
    coef: str | Sequence[str] | None = None,
    *,
    exponentiate: bool = False,
    level: float = 0.95,
    intercept: bool = False,
    vcov: Covariance | None = None,
    profile: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """A row for each coefficient, with its estimate and Wald interval. R counterpart: modelsummary's `modelplot`.

    Parameters
    ----------
    m : a fit; or a list or dict of fits of any kinds, which the dict's keys name.
    coef : the names to show, in order. By default all, but for intercepts and thresholds.
    exponentiate : show ratios, such as odds ratios, on a logarithmic axis.
    level : of the intervals, which have the degrees of freedom of `modelsummary`'s p-values.
    intercept : show the intercepts and thresholds too.
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    profile : show the intervals of `confint`, which profiles a likelihood.
    ax : the Axes to draw on. The Axes is returned.

    >>> m = glm("cbind(accept, reject) ~ dept + sex", binomial, data("admissions"))
    >>> coef_plot({"Adjusted": m, "Crude": update(m, ". ~ sex")}, exponentiate=True).get_xlabel()
    'Odds ratio, with 95% Wald interval'
    """
    fits = _named_fits(m)
    level = check_number("level", level, 0, 1)
    exponentiate = check_flag("exponentiate", exponentiate)
    profile = check_flag("profile", profile)
    if vcov is not None and profile:
        raise GlmrError("vcov gives Wald intervals, so it does not go with profile=True.")
    if vcov is not None and not callable(vcov) and len(fits) > 1:
        raise GlmrError("One matrix cannot serve several fits. Give vcov as a function, such as vcovHC.")
    names = _names_to_draw(list(fits.values()), coef, check_flag("intercept", intercept))
    # The shape is (fits, names, 3).
    tables = np.array([_estimates_and_limits(fit, names, level, vcov, profile) for fit in fits.values()])
    quantity = "Estimate"
    if exponentiate:
        tables = np.exp(tables)
        ratio_names = {_ratio_name(fit) for fit in fits.values()}
        quantity = ratio_names.pop() if len(ratio_names) == 1 else "exp(estimate)"

    target = canvas.single_axes(ax)
    if ax is None:
        height = 1.2 + len(names) * (_ROW_INCHES + _INTERVAL_INCHES * len(fits))
        target.figure.figure.set_figheight(max(height, 2.2))
    _set_x_axis(target, tables, exponentiate)
    handles = [_draw_fit(target, table, number, len(fits)) for number, table in enumerate(tables)]
    target.set_yticks(
        range(len(names)), [canvas.shortened_in_middle(name, 32) for name in names], **canvas.PLAIN_TEXT
    )
    target.set_ylim(len(names) - 0.5, -0.5)
    interval = "interval" if profile else "Wald interval"
    canvas.name_axes(target, f"{quantity}, with {100 * level:g}% {interval}", "")
    if not isinstance(m, Fit):
        canvas.legend(target, list(zip(handles, fits, strict=True)), loc="outside")
    return target


def _named_fits(given: object) -> dict[str, Fit]:
    """Return the fits by the names that the legend gives them."""
    if isinstance(given, Mapping):
        fits = {str(name): check_fit(m, "coef_plot") for name, m in given.items()}
    elif isinstance(given, list | tuple):
        fits = {f"Model {i}": check_fit(m, "coef_plot") for i, m in enumerate(given, 1)}
    else:
        fits = {"": check_fit(given, "coef_plot")}
    if not 0 < len(fits) <= len(canvas.PALETTE):
        raise GlmrError(f"coef_plot can tell from 1 to {len(canvas.PALETTE)} fits apart; got {len(fits)}.")
    return fits


def _names_to_draw(fits: list[Fit], coef: str | Sequence[str] | None, intercept: bool) -> list[str]:
    """Return the name of the coefficient in each row of the plot."""
    if isinstance(coef, Fit):
        raise GlmrError("Give several fits as one list, as in coef_plot([m1, m2]).")
    term_of: dict[str, int] = {}  # positive, except for intercepts and thresholds
    for fit in fits:
        term_of.update(zip(fit.estimates.names, fit.estimates.terms, strict=True))
    if coef is None:
        names = [name for name, term in term_of.items() if intercept or term > 0]
        if not names:  # there is nothing but intercepts
            names = list(term_of)
    elif intercept:
        raise GlmrError('coef names every row, so leave out intercept, and add "(Intercept)" to coef.')
    else:
        names = canvas.as_list(coef)
    for name in names:
        if not isinstance(name, str) or name not in term_of:
            raise GlmrError(
                f"{describe(name)} is not the name of a coefficient.{did_you_mean(str(name), term_of)} "
                f"The coefficients are {listing(term_of, 12) or 'none'}."
            )
    if not 0 < len(names) <= _MOST_ROWS:
        raise GlmrError(
            f"There are {len(names)} coefficients to draw. Name from 1 to {_MOST_ROWS} of them with coef=."
        )
    return list(dict.fromkeys(names))


def _estimates_and_limits(
    fit: Fit, names: list[str], level: float, vcov: Covariance | None, profile: bool
) -> Floats:
    """Return the estimate, lower limit and upper limit, with shape (names, 3); NaN where the fit has none."""
    estimates = fit.estimates
    table = np.full((len(names), 3), np.nan)
    rows = [i for i, name in enumerate(names) if name in estimates.names]
    if not rows:
        return table
    present = [names[i] for i in rows]
    indices = [estimates.names.index(name) for name in present]
    if profile:
        limits = confint(fit, present, level).loc[present].to_numpy()
    else:
        covariance = None if vcov is None else given_covariance(fit, vcov)
        limits = wald_intervals(fit, indices, level, covariance, coefficient_df(fit, covariance)).to_numpy()
    table[rows] = np.column_stack([estimates.shown[indices], limits])
    aliased = [names[i] for i in rows if np.isnan(table[i, 0])]
    if aliased:
        warn(f"There is no estimate to draw for {listing(aliased)}: aliased with other columns.")

    # Under separation, the fit's numbers are only where the iterations stopped.
    signs = np.zeros(len(names))
    if estimates.infinite is not None:
        signs[rows] = np.nan_to_num(np.sign(estimates.spread(estimates.infinite)[indices]))
    infinite = signs != 0
    if infinite.any():
        table[infinite, 0] = signs[infinite] * np.inf
        separated = listing(np.array(names)[infinite])
        message = f"There is separation: the estimate is infinite for {separated}, which an arrow shows."
        if not profile:
            table[infinite, 1:] = np.nan
            message += " For the finite limits, pass profile=True."
        warn(message)
    return table


def _ratio_name(fit: Fit) -> str:
    """Return what exp(estimate) means for this fit, such as "Odds ratio"."""
    if fit.observations.has_rows:
        family = main_basis(fit, fit.frame).family
        if family:
            return _RATIOS.get((family.link, family.kernel.proportions), "exp(estimate)")
    return "exp(estimate)"


def _set_x_axis(ax: Axes, values: Floats, are_ratios: bool) -> None:
    """Make the axis cover the finite values and that of no effect, where a dotted line is drawn."""
    from glmr.plots.drawing.ticks import mark_ratios

    if are_ratios:
        values = np.log(values)
    covered = np.append(values[np.isfinite(values)], 0)
    margin = 0.06 * (np.ptp(covered) or 10)
    limits = np.array([covered.min() - margin, covered.max() + margin])
    if are_ratios:
        ax.set_xscale("log")
        ax.set_xlim(*np.exp(limits.clip(-250, 250)))  # so that the ratio of the limits is finite too
        mark_ratios(ax.xaxis)
    else:
        ax.set_xlim(*limits)
    no_effect = 1.0 if are_ratios else 0.0
    ax.axvline(no_effect, color=canvas.GREY, linestyle=":", linewidth=1, gid="zero")


def _draw_fit(ax: Axes, table: Floats, number: int, n_fits: int) -> Line2D:
    """Draw one fit's estimates and intervals, and return its points. An estimate off the axis is an arrow."""
    colour = canvas.PALETTE[number]
    left, right = ax.get_xlim()
    x, low, high = table.T
    y = np.arange(len(table)) + 0.7 * ((number + 0.5) / n_fits - 0.5)  # the fits share 0.7 of each row
    ax.hlines(y, low.clip(left, right), high.clip(left, right), color=colour, linewidth=1.6, gid="intervals")
    for beyond, end, arrow in ((x < left, left, "<"), (x > right, right, ">")):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), end), y[beyond], arrow, color=colour, clip_on=False, gid="infinite")
    shown = (x >= left) & (x <= right)
    points = canvas.points(ax, x[shown], y[shown], colour, canvas.MARKERS[number])
    points.set(alpha=1, markersize=6, zorder=3)
    return points
