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
from glmr.inference.effects.variables import Variables
from glmr.plots.common.against import horizontal
from glmr.plots.drawing import canvas
from glmr.plots.drawing.positions import Positions
from glmr.plots.observed import Bins

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS, _MOST_BINS = 10, 100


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
    counts. The errors are the model's for a GLM of proportions or counts, and otherwise come from each bin's
    spread.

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
    where, name = horizontal(cases, Variables(m, env, newdata), against, "mu")
    if where.levels and nclass is not None:
        raise GlmrError(f"{name} is a factor, and each level has its own bin. Leave out nclass.")
    cases, x = cases.take(known := np.isfinite(where.x)), where.x[known]
    count = len(where.levels) or (_bin_count(cases) if nclass is None else check_count("nclass", nclass))
    bins, misses = Bins(x, cases.weights, count), cases.y - cases.means
    places, means, reach = bins.means(x), bins.means(misses), 2 * _standard_errors(cases, bins, misses)
    target, outside = canvas.single(ax), np.abs(means) > reach
    _draw_band(target, where, places, reach)
    canvas.zero_line(target)
    canvas.points(target, places, means).set(alpha=1, zorder=3)
    canvas.points(target, places[outside], means[outside], canvas.RED, "s", len(places)).set(
        alpha=1, zorder=3.1, gid="outside"
    )
    where.mark(target)
    canvas.name_axes(target, name, "Average residual")
    judged = np.isfinite(reach).sum()
    tally = (
        f"Outside the band of ±2 standard errors: {outside.sum()} of {judged} bin{'s' * int(judged != 1)}."
    )
    canvas.caption(target, [tally, *cases.notes])
    return target


def _bin_count(cases: Responses) -> int:
    size = max(cases.weights.sum() * cases.are_proportions, len(cases.y))
    return int(max(min(np.clip(np.sqrt(size), _FEWEST_BINS, _MOST_BINS), size / 2), 1))


def _standard_errors(cases: Responses, bins: Bins, misses: Floats) -> Floats:
    """Of each bin's mean. The spread of 0s and 1s would not do: in a bin with no success it is nearly 0."""
    family, estimates = cases.family, cases.fit.estimates
    if family and (cases.are_proportions or (family.dispersion and estimates.model_based)):
        variances = estimates.dispersion * bins.means(
            family.kernel.variance(cases.means.clip(*family.mean_range))
        )
    else:
        rows = np.bincount(bins.codes)
        variances = bins.sums((misses - bins.means(misses)[bins.codes]) ** 2) / np.where(
            rows > 1, rows - 1, np.nan
        )
    return np.sqrt(variances / bins.totals)


def _draw_band(ax: Axes, where: Positions, places: Floats, reach: Floats) -> None:
    if where.levels:
        canvas.band(ax, canvas.bar_ends(places), -np.repeat(reach, 3), np.repeat(reach, 3), canvas.GREY)
    elif np.isfinite(reach).all() and len(places) > 1:
        canvas.band(ax, places, -reach, reach, canvas.GREY)
    else:  # an area would pass over the bins whose neighbours have no error
        ax.vlines(places, -reach, reach, color=canvas.GREY, alpha=0.3, linewidth=6, gid="band")
