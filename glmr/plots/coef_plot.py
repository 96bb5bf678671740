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
_ROW_INCHES, _INTERVAL_INCHES = 0.12, 0.11  # the height of a row, and what each fit adds to it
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
    fits, level = _named(m), check_number("level", level, 0, 1)
    exponentiate, profile = check_flag("exponentiate", exponentiate), check_flag("profile", profile)
    if vcov is not None and profile:
        raise GlmrError("vcov gives Wald intervals, so it does not go with profile=True.")
    if vcov is not None and not callable(vcov) and len(fits) > 1:
        raise GlmrError("One matrix cannot serve several fits. Give vcov as a function, such as vcovHC.")
    names = _rows(list(fits.values()), coef, check_flag("intercept", intercept))
    tables = [_table(fit, names, level, vcov, profile) for fit in fits.values()]
    if exponentiate:
        tables = [np.exp(table) for table in tables]
    target = canvas.single(ax)
    if ax is None:
        height = 1.2 + len(names) * (_ROW_INCHES + _INTERVAL_INCHES * len(fits))
        target.figure.figure.set_figheight(max(height, 2.2))
    _set_scale(target, np.array(tables), exponentiate)
    handles = [_draw(target, table, number, len(fits)) for number, table in enumerate(tables)]
    target.set_yticks(range(len(names)), [canvas.abridged(name, 32) for name in names], **canvas.LITERAL)
    target.set_ylim(len(names) - 0.5, -0.5)
    quantities = {_ratio_name(fit) if exponentiate else "Estimate" for fit in fits.values()}
    quantity = quantities.pop() if len(quantities) == 1 else "exp(estimate)"
    canvas.name_axes(target, f"{quantity}, with {100 * level:g}% {'Wald ' * (not profile)}interval", "")
    if not isinstance(m, Fit):
        canvas.legend(target, list(zip(handles, fits, strict=True)), loc="outside")
    return target


def _named(given: object) -> dict[str, Fit]:
    if not isinstance(given, Mapping | list | tuple):
        return {"": check_fit(given, "coef_plot")}
    pairs = (
        given.items() if isinstance(given, Mapping) else ((f"Model {i}", m) for i, m in enumerate(given, 1))
    )
    fits = {str(name): check_fit(m, "coef_plot") for name, m in pairs}
    if not 0 < len(fits) <= len(canvas.PALETTE):
        raise GlmrError(f"coef_plot can tell from 1 to {len(canvas.PALETTE)} fits apart; got {len(fits)}.")
    return fits


def _rows(fits: list[Fit], chosen: str | Sequence[str] | None, intercept: bool) -> list[str]:
    terms = {
        name: term
        for fit in fits
        for name, term in zip(fit.estimates.names, fit.estimates.terms, strict=True)
    }
    if isinstance(chosen, Fit):
        raise GlmrError("Give several fits as one list, as in coef_plot([m1, m2]).")
    if chosen is None:
        names = [name for name, term in terms.items() if intercept or term > 0] or list(terms)
    elif intercept:
        raise GlmrError('coef names every row, so leave out intercept, and add "(Intercept)" to coef.')
    else:
        names = canvas.several(chosen)
    for name in names:
        if not isinstance(name, str) or name not in terms:
            raise GlmrError(
                f"{describe(name)} is not the name of a coefficient.{did_you_mean(str(name), terms)} "
                f"The coefficients are {listing(terms, 12) or 'none'}."
            )
    if not 0 < len(names) <= _MOST_ROWS:
        raise GlmrError(
            f"There are {len(names)} coefficients to draw. Name from 1 to {_MOST_ROWS} of them with coef=."
        )
    return list(dict.fromkeys(names))


def _table(fit: Fit, names: list[str], level: float, vcov: Covariance | None, profile: bool) -> Floats:
    """For each name the estimate and its limits; NaN if the fit has no such estimate."""
    estimates, table = fit.estimates, np.full((len(names), 3), np.nan)
    rows = [i for i, name in enumerate(names) if name in estimates.names]
    if not (entries := [estimates.names.index(names[i]) for i in rows]):
        return table
    covariance = None if vcov is None else given_covariance(fit, vcov)
    own = [names[i] for i in rows]
    if profile:
        limits = confint(fit, own, level).loc[own].to_numpy()
    else:
        limits = wald_intervals(fit, entries, level, covariance, coefficient_df(fit, covariance)).to_numpy()
    table[rows] = np.column_stack([estimates.shown[entries], limits])
    if aliased := [names[i] for i in rows if np.isnan(table[i, 0])]:
        warn(f"There is no estimate to draw for {listing(aliased)}: aliased with other columns.")
    signs = np.zeros(len(names))
    if estimates.infinite is not None:
        signs[rows] = np.nan_to_num(np.sign(estimates.spread(estimates.infinite)[entries]))
    if (infinite := signs != 0).any():  # the fit's numbers are only where the iterations stopped
        table[infinite, 0] = signs[infinite] * np.inf
        table[infinite & (not profile), 1:] = np.nan
        warn(
            f"There is separation: the estimate is infinite for {listing(np.array(names)[infinite])}, which an arrow "
            "shows." + " For the finite limits, pass profile=True." * (not profile)
        )
    return table


def _ratio_name(fit: Fit) -> str:
    family = None if not fit.observations.has_rows else main_basis(fit, fit.frame).family
    return (
        _RATIOS.get((family.link, family.kernel.proportions), "exp(estimate)") if family else "exp(estimate)"
    )


def _set_scale(ax: Axes, values: Floats, ratios: bool) -> None:
    """The axis covers the finite values and that of no effect."""
    from glmr.plots.drawing.ticks import mark_ratios

    places = np.log(values) if ratios else values
    places = np.append(places[np.isfinite(places)], 0)
    ends = np.array([places.min(), places.max()]) + np.array([-0.06, 0.06]) * (np.ptp(places) or 10)
    if ratios:
        ax.set_xscale("log")
        ax.set_xlim(*np.exp(ends.clip(-250, 250)))
        mark_ratios(ax.xaxis)
    else:
        ax.set_xlim(*ends)
    ax.axvline(float(ratios), color=canvas.GREY, linestyle=":", linewidth=1, gid="zero")


def _draw(ax: Axes, table: Floats, number: int, count: int) -> Line2D:
    colour, (left, right) = canvas.PALETTE[number], ax.get_xlim()
    y = np.arange(len(table)) + 0.7 * ((number + 0.5) / count - 0.5)
    ax.hlines(y, *table[:, 1:].clip(left, right).T, color=colour, linewidth=1.6, gid="intervals")
    x = table[:, 0]
    for beyond, end, arrow in ((x < left, left, "<"), (x > right, right, ">")):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), end), y[beyond], arrow, color=colour, clip_on=False, gid="infinite")
    shown = (x >= left) & (x <= right)
    marks = canvas.points(ax, x[shown], y[shown], colour, canvas.MARKERS[number])
    marks.set(alpha=1, markersize=6, zorder=3)
    return marks
