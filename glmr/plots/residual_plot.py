"""residual_plot(): residuals of any type against the fitted values or a variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.diagnostics.influence import linearized
from glmr.diagnostics.qresid import quantile_residuals
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_flag, choose, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Env, Seed
from glmr.fit.responses import Responses
from glmr.inference.effects.expressions import Variables
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.prediction.simulate import random_generator
from glmr.inference.prediction.term_contributions import term_contributions, term_number
from glmr.plots.common.against import x_axis
from glmr.plots.common.residual_types import RESIDUAL_LABELS, check_not_saturated, residuals_of_type
from glmr.plots.common.residuals import Residuals, draw_trend
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import label_count, label_extremes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_LABELS = RESIDUAL_LABELS | {
    "quantile": "Quantile residuals",
    "partial": "Partial residuals",
    "linearized": "Linearized response",
}
_UNCENTRED_TYPES = ("partial", "linearized")  # working residuals plus a part of η̂, or all of it


def residual_plot(
    m: Fit,
    against: str | ArrayLike | None = None,
    type: str | None = None,
    *,
    absolute: bool = False,
    smooth: bool = True,
    id_n: int | None = 0,
    seed: Seed | None = None,
    env: Env | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Residuals against η̂, μ̂ or a variable. R counterpart: `plot(residuals(m, type) ~ x)`.

    Parameters
    ----------
    against : "eta" (the default; also "link"), "mu" (also "response" or "fitted"), R code such as
        "log(Area)", or an array. A column of the data comes before these words.
    type : "deviance" (the default), "pearson", "working", "response", "rstandard", "rstudent" or "quantile";
        "linearized" for the linearized response; or "partial" for the partial residuals and fit of the term
        named by `against`. For `zeroinfl` and `hurdle` the defaults are "pearson" against "mu". For a
        mixed model's "quantile" residuals, η̂ and μ̂ have each row's random effects from the other rows alone.
    absolute : plot their sizes, to check the variance function.
    smooth : add a lowess curve, or for a factor the mean of each level. For 0s and 1s or small counts it
        allows for the residuals that the model expects, as the caption then says.
    id_n : how many of the largest residuals to label.
    seed : for "quantile" residuals, as for `qresid`.
    env : as for `glm`.
    ax : the Axes to draw on. The Axes is returned.

    >>> m = glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala"))
    >>> residual_plot(m, "log(Area)", type="linearized").get_ylabel()
    'Linearized response'
    """
    cases = responses(check_fit(m, "residual_plot"), "residual_plot")
    has_one_predictor = cases.family is not None
    if type is None:
        type = "deviance" if has_one_predictor else "pearson"
    kind = choose("type", type, list(_LABELS))
    n_labels = label_count("id_n", id_n)
    absolute = check_flag("absolute", absolute)
    smooth = check_flag("smooth", smooth)
    if absolute and kind in _UNCENTRED_TYPES:
        raise GlmrError(f'absolute applies to residuals that centre on 0, not to type="{kind}".')

    residuals = _residuals(cases, kind, seed)
    cases = residuals.cases  # a mixed model's quantile residuals come with predictions of their own
    term = _term_contribution(cases, against) if kind == "partial" else None
    default_scale = "eta" if has_one_predictor else "mu"
    positions, x_label = x_axis(cases, Variables(m, env), against, default_scale)
    x = positions.jittered()
    y = residuals.values
    y_label = _LABELS[kind]
    if kind == "linearized":
        y = linearized(m.glm_state('type="linearized"'))[cases.cases]
    elif term is not None:
        y = y + term
    elif absolute:
        y = np.abs(y)
        y_label = f"|{y_label}|"
    iterations = 0
    if has_one_predictor:
        iterations = m.case_diagnostics("residual_plot").conventions.robust_smooths

    target = canvas.single_axes(ax)
    notes = residuals.draw_points(target, x, y)
    if term is not None:
        draw_trend(target, positions, term, weights=None, gid="term", iterations=None)
        if smooth:
            draw_trend(
                target,
                positions,
                y,
                residuals.trials,
                "smooth",
                iterations,
                colour=canvas.GREY,
                linestyle="--",
            )
    elif kind == "linearized":
        if smooth:
            draw_trend(target, positions, y, residuals.trials, "smooth", iterations)
    elif absolute:
        if smooth:
            notes += residuals.draw_absolute_smooth(target, positions, iterations)
        target.set_ylim(bottom=0)
    else:
        canvas.zero_line(target)
        if smooth:
            notes += residuals.draw_smooth(target, positions, iterations)
    positions.set_ticks(target)
    canvas.name_axes(target, x_label, y_label)
    canvas.caption(target, notes)
    label_extremes(target, x, y, np.abs(residuals.values), cases.index, n_labels)
    return target


def _residuals(cases: Responses, kind: str, seed: Seed | None) -> Residuals:
    """Return the residuals of this type. For "partial" and "linearized" they are the working residuals."""
    fit = cases.fit
    if kind == "quantile":
        predicted, distribution = fit.response_distribution.predictive(cases, 'type="quantile"')
        return Residuals(predicted, kind, quantile_residuals(distribution, random_generator(seed)))
    if seed is not None:
        raise GlmrError('seed applies only to type="quantile", since no other residuals are random.')
    if cases.family is None and kind in fit.presentation.residual_types:
        return Residuals(cases, kind, fit.residual_values(kind)[cases.cases])
    diagnostics = fit.case_diagnostics(f'residual_plot with type="{kind}"')
    if kind in _UNCENTRED_TYPES:
        return Residuals(cases, kind, diagnostics.residuals("working"))
    if kind in ("rstandard", "rstudent"):
        check_not_saturated(diagnostics)
        return Residuals(cases, kind, residuals_of_type(diagnostics, kind), diagnostics.inflation)
    return Residuals(cases, kind, diagnostics.residuals(kind))


def _term_contribution(cases: Responses, against: object) -> Floats:
    """Return the named term's centred part of η̂, for each case."""
    fit = cases.fit
    if not isinstance(against, str):
        terms = listing(fit.spec.terms.labels, 12) or "there are none"
        raise GlmrError(f'type="partial" needs against to name a term: {terms}.')
    contributions = term_contributions(fit, main_basis(fit, fit.frame), [term_number(fit, against)])
    return contributions[cases.cases, 0]
