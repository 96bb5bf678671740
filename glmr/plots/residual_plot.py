"""Residuals against anything, and each case's pull on a coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.diagnostics.influence import deletion_cases, linearized
from glmr.diagnostics.qresid import quantile_residuals
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_flag, choose, describe, did_you_mean, listing
from glmr.fit import Fit, check_fit, require
from glmr.fit.arguments import Env, Seed
from glmr.fit.leverage import CaseDiagnostics
from glmr.fit.responses import Responses
from glmr.inference.effects.variables import Variables
from glmr.inference.prediction.newdata import main_basis
from glmr.inference.prediction.simulate import random_generator
from glmr.inference.prediction.term_contributions import term_contributions, term_number
from glmr.plots.common.against import horizontal
from glmr.plots.common.residuals import Residuals, trend
from glmr.plots.drawing import canvas
from glmr.plots.drawing.case_labels import label_count, label_extremes
from glmr.plots.rules import check_not_saturated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels

RESIDUAL_NAMES = {
    "deviance": "Deviance residuals",
    "pearson": "Pearson residuals",
    "working": "Working residuals",
    "response": "Response residuals",
    "rstandard": "Standardized residuals",
    "rstudent": "Studentized residuals",
}
_OTHER_NAMES = {
    "quantile": "Quantile residuals",
    "partial": "Partial residuals",
    "linearized": "Linearized response",
}
_MOST_PANELS = 16


def residual_values(cases: CaseDiagnostics, kind: str) -> Floats:
    if kind == "rstudent":
        require(cases.fit, "scores", "rstudent")
        return cases.studentized()
    return cases.standardized("deviance") if kind == "rstandard" else cases.residuals(kind)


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
        named by `against`. For `zeroinfl` and `hurdle` the defaults are "pearson" against "mu".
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
    cases, names = responses(check_fit(m, "residual_plot"), "residual_plot"), RESIDUAL_NAMES | _OTHER_NAMES
    kind = ("deviance" if cases.family else "pearson") if type is None else choose("type", type, list(names))
    count, absolute, smooth = (
        label_count("id_n", id_n),
        check_flag("absolute", absolute),
        check_flag("smooth", smooth),
    )
    if absolute and kind in ("partial", "linearized"):
        raise GlmrError(f'absolute applies to residuals that centre on 0, not to type="{kind}".')
    residuals = _residuals(cases, kind, seed)
    cases = residuals.cases  # a mixed model's quantile residuals come with predictions of their own
    effect = _term_effect(cases, against) if kind == "partial" else None
    where, x_name = horizontal(cases, Variables(m, env), against, "eta" if cases.family else "mu")
    if kind == "linearized":
        y = linearized(m.glm_state('type="linearized"'))[cases.cases]
    else:
        y = np.abs(residuals.values) if absolute else residuals.values + (0 if effect is None else effect)
    iterations = m.case_diagnostics("residual_plot").conventions.robust_smooths if cases.family else 0
    target = canvas.single(ax)
    notes = residuals.draw_points(target, x := where.spread(), y)
    if effect is not None:
        trend(target, where, effect, None, "term", None)
    elif not absolute and kind != "linearized":
        canvas.zero_line(target)
    if smooth and kind in ("partial", "linearized"):
        style = {} if effect is None else {"colour": canvas.GREY, "linestyle": "--"}
        trend(target, where, y, residuals.trials, "smooth", iterations, **style)
    elif smooth:
        notes += (residuals.draw_sizes if absolute else residuals.draw_smooth)(target, where, iterations)
    if absolute:
        target.set_ylim(bottom=0)
    where.mark(target)
    canvas.name_axes(target, x_name, f"|{names[kind]}|" if absolute else names[kind])
    canvas.caption(target, notes)
    label_extremes(target, x, y, np.abs(residuals.values), cases.index, count)
    return target


def _residuals(cases: Responses, kind: str, seed: Seed | None) -> Residuals:
    fit = cases.fit
    if kind == "quantile":
        predicted, distribution = fit.response_distribution.predictive(cases, 'type="quantile"')
        return Residuals(predicted, kind, quantile_residuals(distribution, random_generator(seed)))
    if seed is not None:
        raise GlmrError('seed applies only to type="quantile", since no other residuals are random.')
    if cases.family is None and kind in fit.presentation.residual_types:
        return Residuals(cases, kind, fit.residual_values(kind)[cases.cases])
    plotted = fit.case_diagnostics(f'residual_plot with type="{kind}"')
    if kind not in ("rstandard", "rstudent"):
        return Residuals(cases, kind, plotted.residuals("working" if kind in _OTHER_NAMES else kind))
    check_not_saturated(plotted)
    return Residuals(cases, kind, residual_values(plotted, kind), plotted.inflation)


def _term_effect(cases: Responses, against: object) -> Floats:
    fit = cases.fit
    if not isinstance(against, str):
        raise GlmrError(
            f'type="partial" needs against to name a term: {listing(fit.spec.terms.labels, 12) or "there are none"}.'
        )
    return term_contributions(fit, main_basis(fit, fit.frame), [term_number(fit, against)])[cases.cases, 0]


def dfbeta_plot(
    m: Fit,
    coef: str | Sequence[str] | None = None,
    *,
    scaled: bool = False,
    id_n: int | None = 3,
    ax: Drawn | None = None,
    axes: Panels | None = None,
) -> Drawn:
    """How much each case changes a coefficient. R counterpart: `plot(dfbeta(m)[, j], type = "h")`.

    `coef` names one coefficient or several; by default each but the intercept gets a panel. `scaled`
    plots `dfbetas` instead, and `id_n` cases are labelled. It draws on `ax` or `axes`, and returns them.

    >>> m = glm("Species ~ log(Area) + log(Scruz + 0.5)", poisson, data("gala"))
    >>> dfbeta_plot(m, "log(Scruz + 0.5)", id_n=1).texts[0].get_text()
    'SantaCruz'
    """
    cases, count = deletion_cases(m, "dfbeta_plot"), label_count("id_n", id_n)
    check_not_saturated(cases)
    slopes = list(range(m.spec.terms.intercept and m.rank > 1, m.rank))
    columns = slopes if coef is None else [coefficient_number(m, name) for name in canvas.several(coef)]
    if not 0 < len(columns) <= (_MOST_PANELS if coef is None else np.inf):
        raise GlmrError(
            f"There are {len(columns)} coefficients to draw. Name from 1 to {_MOST_PANELS} of them with coef=; "
            f"the model has {listing(m.estimates.non_aliased_names, 12) or 'none'}."
        )
    changes = cases.coefficient_changes(columns, check_flag("scaled", scaled))
    targets, result = canvas.panels(len(columns), ax, axes)
    for target, column, y in zip(targets, columns, changes.T, strict=True):
        x = canvas.spikes(target, y)
        canvas.zero_line(target)
        target.margins(y=0.1)
        name = f"{'Standardized change' if scaled else 'Change'} in {m.estimates.non_aliased_names[column]}"
        canvas.name_axes(target, "Obs. number", name)
        label_extremes(target, x, y, np.abs(y), cases.index, count)
    return result


def coefficient_number(fit: Fit, name: object) -> int:
    """The place of a coefficient among those that are not aliased, whatever the spacing of its name."""
    names = fit.spec.column_names
    alike = [own for own in names if isinstance(name, str) and own.replace(" ", "") == name.replace(" ", "")]
    if name not in alike and len(alike) != 1:
        raise GlmrError(
            f"{describe(name)} is not the name of a coefficient.{did_you_mean(str(name), names)} "
            f"The coefficients are {listing(names, 12) or 'none'}."
        )
    found = str(name) if name in alike else alike[0]
    if found not in fit.estimates.non_aliased_names:
        raise GlmrError(f"{found} is aliased with other columns, so it has no estimate to plot.")
    return fit.estimates.non_aliased_names.index(found)
