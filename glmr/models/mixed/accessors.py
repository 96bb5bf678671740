"""lme4's functions of a fitted mixed model: `fixef`, `ranef`, `VarCorr`, `isSingular` and `dotplot`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.display import Vector
from glmr.errors import GlmrError, check_flag, check_number, choose
from glmr.fit import Fit, check_fit
from glmr.inference.wald_statistics import critical_value
from glmr.models.mixed.fit import MixedFit
from glmr.models.mixed.random_part import SINGULAR
from glmr.models.mixed.reports.ranef import RandomEffects
from glmr.models.mixed.reports.varcorr import Variances, variance_table
from glmr.plots.drawing import canvas
from glmr.plots.drawing.caterpillar import caterpillar

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _check_mixed(m: Fit, tool_name: str) -> MixedFit:
    """`m`, which must be a mixed model."""
    fit = check_fit(m, tool_name)
    if not isinstance(fit, MixedFit):
        raise GlmrError(
            f"{tool_name} needs a mixed model, from lmer or glmer; this fit is by {fit.call.name}. "
            "For its coefficients use coef(m)."
        )
    return fit


def fixef(m: Fit) -> Vector:
    """A mixed model's fixed effects, with NaN for aliased columns. R counterpart: lme4's `fixef`.

    >>> fixef(lmer("Reaction ~ Days + (1 | Subject)", data("sleepstudy")))
    (Intercept)        Days
      251.40510    10.46729
    """
    estimates = _check_mixed(m, "fixef").estimates
    return Vector(estimates.shown, index=list(estimates.names))


def ranef(m: Fit, condVar: bool = True) -> RandomEffects:
    """The conditional modes of the random effects. R counterpart: lme4's `ranef`.

    They are a dict of frames by grouping factor. The rows are labelled by the grouping variable's own values,
    so `d["g"].map(...)` finds them. With `condVar`, `.postVar[group][:, :, i]` is the covariance of level i's
    effects, given the data and the estimates. `.to_frame()` lists every effect with its standard deviation.

    >>> m = lmer("Reaction ~ Days + (Days | Subject)", data("sleepstudy"))
    >>> ranef(m)["Subject"].loc["308"].round(2).tolist()
    [2.26, 9.2]
    >>> ranef(m).to_frame().head(1).round(2)
        grpvar         term  grp  condval  condsd
    1  Subject  (Intercept)  308     2.26   12.07
    """
    fit = _check_mixed(m, "ranef")
    covariances = fit.random.level_covariances() if check_flag("condVar", condVar) else None
    return RandomEffects(fit.mode_tables(), covariances)


def VarCorr(m: Fit) -> Variances:
    """The variances and correlations of a mixed model. R counterpart: lme4's `VarCorr`.

    It is a frame, with rows for the random effects and any residual variance. `vcov` holds each variance or
    covariance, and `sdcor` its standard deviation or correlation.

    >>> VarCorr(lmer("Reaction ~ Days + (1 | Subject)", data("sleepstudy")))
     Groups   Name        Std.Dev.
     Subject  (Intercept) 37.124
     Residual             30.991
    """
    return variance_table(_check_mixed(m, "VarCorr").variance_components())


def isSingular(m: Fit, tol: float = SINGULAR) -> bool:
    """Whether some random effect, or combination of them, has no variance. R counterpart: lme4's `isSingular`.

    `tol` bounds what such an effect typically adds to a row: in residual standard deviations for `lmer`,
    and on the link scale for `glmer`. So the answer does not depend on the units of a slope.

    >>> isSingular(lmer("Reaction ~ Days + (Days | Subject)", data("sleepstudy")))
    False
    """
    return bool(_check_mixed(m, "isSingular").random.singular_terms(check_number("tol", tol, above=0)))


def dotplot(
    m: Fit | RandomEffects,
    group: str | None = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
    axes: canvas.Panels | None = None,
) -> canvas.Drawn:
    """A caterpillar plot of the random effects, with their intervals. R counterpart: lme4's `dotplot(ranef(m))`.

    `m` is a mixed model or its `ranef`. Each effect of each grouping factor, or of `group` alone, gets a
    panel, with the levels in the order of their first effect. The intervals hold `level` of each effect's
    conditional distribution. It draws on `ax` or `axes`, and returns them.

    >>> m = lmer("Reaction ~ Days + (Days | Subject)", data("sleepstudy"))
    >>> [ax.get_xlabel() for ax in dotplot(m)]
    ['(Intercept)', 'Days']
    """
    effects = m if isinstance(m, RandomEffects) else ranef(_check_mixed(m, "dotplot"))
    critical = critical_value(check_number("level", level, 0, 1), np.inf)
    groups = list(effects) if group is None else [choose("group", group, list(effects))]
    panels = []  # the grouping factor and the column of each
    for name in groups:
        panels += [(name, j) for j in range(effects[name].shape[1])]
    targets, result = canvas.panels(len(panels), ax, axes)
    for target, (name, j) in zip(targets, panels, strict=True):
        table = effects[name]
        modes = table.to_numpy()
        order = np.lexsort(modes.T[::-1])  # by the first effect, with ties broken by the later ones
        half_widths = None
        if effects.postVar:
            half_widths = critical * np.sqrt(np.maximum(effects.postVar[name][j, j, order], 0))
        caterpillar(target, list(map(str, table.index[order])), modes[order, j], half_widths)
        canvas.name_axes(target, str(table.columns[j]), name)
    return result
