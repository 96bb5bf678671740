"""binnedplot(): average residuals in bins, which show a pattern that single 0s and 1s hide (Gelman and Hill 2007)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_count
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, Env, PerRow
from glmr.fit.responses import Responses
from glmr.inference.effects.expressions import Variables
from glmr.plots.common.against import x_axis
from glmr.plots.drawing import canvas
from glmr.plots.drawing.observed_points import Bins
from glmr.plots.drawing.positions import Positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS = 10
_MOST_BINS = 100


def binnedplot(
    m: Fit,
    against: str | ArrayLike | None = None,
    nclass: int | None = None,
    *,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
    env: Env | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The average of y − μ̂ in bins, with a band of two standard errors. R counterpart: arm's `binnedplot`.

    If the model is right, about 95% of the points lie in the band, and they show no pattern. Every trial
    counts. The standard errors are the model's for a GLM of proportions or counts, and otherwise come from
    each bin's spread.

    Parameters
    ----------
    against : what to bin by: "mu" (the default), "eta", R code or an array, as for `residual_plot`.
    nclass : the number of bins; by default the square root of the trials or rows, from 10 to 100. Equal
        values share a bin, and each level of a factor has its own.
    newdata, weights, re_form, allow_new_levels : as for `roc`.
    env : as for `glm`.
    ax : the Axes to draw on. The Axes is returned.

    >>> binnedplot(glm("art > 0 ~ ment", binomial, data("bioChemists")), "ment").get_ylabel()
    'Average residual'
    """
    cases = responses(check_fit(m, "binnedplot"), "binnedplot", newdata, weights, re_form, allow_new_levels)
    positions, x_label = x_axis(cases, Variables(m, env, newdata), against, "mu")
    if positions.levels and nclass is not None:
        raise GlmrError(f"{x_label} is a factor, and each level has its own bin. Leave out nclass.")
    finite = np.isfinite(positions.x)
    cases = cases.take(finite)
    if positions.levels:
        n_bins = len(positions.levels)
    elif nclass is None:
        n_bins = _default_bin_count(cases)
    else:
        n_bins = check_count("nclass", nclass)

    bins = Bins(positions.x[finite], cases.weights, n_bins)
    residuals = cases.y - cases.means
    x = bins.means(positions.x[finite])
    y = bins.means(residuals)
    half_widths = 2 * _standard_errors(cases, bins, residuals)
    outside = np.abs(y) > half_widths

    target = canvas.single_axes(ax)
    _draw_band(target, positions, x, half_widths)
    canvas.zero_line(target)
    canvas.points(target, x, y).set(alpha=1, zorder=3)
    red_squares = canvas.points(target, x[outside], y[outside], canvas.RED, "s", among=len(x))
    red_squares.set(alpha=1, zorder=3.1, gid="outside")
    positions.set_ticks(target)
    canvas.name_axes(target, x_label, "Average residual")
    n_with_band = np.isfinite(half_widths).sum()
    noun = "bin" if n_with_band == 1 else "bins"
    tally = f"Outside the band of ±2 standard errors: {outside.sum()} of {n_with_band} {noun}."
    canvas.caption(target, [tally, *cases.notes])
    return target


def _default_bin_count(cases: Responses) -> int:
    """Return about the square root of the number of trials or rows, but with at least two for each bin."""
    sample_size = len(cases.y)
    if cases.are_proportions:
        sample_size = max(cases.weights.sum(), sample_size)
    n_bins = min(np.clip(np.sqrt(sample_size), _FEWEST_BINS, _MOST_BINS), sample_size / 2)
    return int(max(n_bins, 1))


def _standard_errors(cases: Responses, bins: Bins, residuals: Floats) -> Floats:
    """Return the standard error of each bin's mean residual; NaN if it would rest on the spread of one row."""
    family = cases.family
    estimates = cases.fit.estimates
    if family and (cases.are_proportions or (family.dispersion and estimates.model_based)):
        # The spread of 0s and 1s would not do: in a bin with no success it is nearly 0.
        unit_variances = family.kernel.variance(cases.means.clip(*family.mean_range))
        variances = estimates.dispersion * bins.means(unit_variances)
    else:
        deviations = residuals - bins.means(residuals)[bins.codes]
        n_rows = np.bincount(bins.codes)
        variances = bins.sums(deviations**2) / np.where(n_rows > 1, n_rows - 1, np.nan)
    return np.sqrt(variances / bins.totals)


def _draw_band(ax: Axes, positions: Positions, x: Floats, half_widths: Floats) -> None:
    if positions.levels:
        canvas.level_bands(ax, x, -half_widths, half_widths, canvas.GREY)
    elif np.isfinite(half_widths).all() and len(x) > 1:
        canvas.band(ax, x, -half_widths, half_widths, canvas.GREY)
    else:  # an area would pass over the bins whose neighbours have no standard error
        ax.vlines(x, -half_widths, half_widths, color=canvas.GREY, alpha=0.3, linewidth=6, gid="band")
