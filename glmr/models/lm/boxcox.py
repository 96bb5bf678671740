"""boxcox(): the profile likelihood of a power of the response (Box and Cox 1964)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import Frame
from glmr.errors import GlmrError, check_flag, describe, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data
from glmr.fit.glm_state import GlmState
from glmr.formulas.model_frame import rows_text
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.models.lm.lm import lm
from glmr.plots.drawing import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH_POINTS = 100  # enough powers for a smooth curve
_LOGLIK_DROP = 3.841458820694124 / 2  # at the ends of a 95% interval: half the quantile of χ² on 1 df
_MAX_EXPONENT = 300  # exp of this can still be squared and summed


def boxcox(
    m: Fit | str,
    lambda_: ArrayLike | None = None,
    plotit: bool = True,
    interp: bool | None = None,
    *,
    data: Data | None = None,
    ax: Axes | None = None,
) -> Frame:
    """The log-likelihood `y` of a linear model at each power `x` of its response. R counterpart: MASS's `boxcox`.

    `m` is a fit, or a formula for `lm` on `data`. `lambda_` holds the powers, by default -2 to 2 in steps of
    0.1; 0 stands for the logarithm. `plotit` draws the curve with a 95% interval, on `ax` if that is given.
    `interp` takes 100 powers over their range instead, as is the default for a plot of fewer.

    >>> curve = boxcox(lm("Species ~ log(Area)", data("gala")), plotit=False)
    >>> float(curve.x[curve.y.idxmax()])
    0.2
    """
    if data is not None and not (isinstance(m, str) or is_formulaic_formula(m)):
        raise GlmrError("data applies only to a formula. A fit brings its own.")
    if not check_flag("plotit", plotit) and ax is not None:
        raise GlmrError("ax applies only to a plot. Leave it out, or set plotit=True.")
    fit = lm(m, data) if isinstance(m, str) or is_formulaic_formula(m) else check_fit(m, "boxcox")
    powers = _powers(lambda_)
    if interp is None:
        interp = plotit and len(powers) < _SMOOTH_POINTS
    if len(powers) > 1 and check_flag("interp", interp):
        powers = np.linspace(powers[0], powers[-1], _SMOOTH_POINTS)
    loglik = _profile_loglik(_linear_state(fit), powers)
    best = loglik.argmax()
    if len(powers) > 2 and best in (0, len(powers) - 1):
        warn(f"The likelihood is highest at the end of the range, {powers[best]:g}. Give a wider lambda_.")
    if plotit:
        _draw(canvas.panels(1, ax)[0][0], powers, loglik)
    return Frame({"x": powers, "y": loglik})


def _powers(given: ArrayLike | None) -> Floats:
    """Return the distinct powers in increasing order."""
    if given is None:
        return np.arange(-20, 21) / 10
    values = np.ravel(np.array(given, dtype=object))
    with suppress(TypeError, ValueError):
        powers = np.unique(values.astype(float))
        if len(powers) and np.isfinite(powers).all():
            return powers
    raise GlmrError(
        f"lambda_ must hold finite numbers, such as np.linspace(-1, 1, 21); got {describe(given)}."
    )


def _linear_state(fit: Fit) -> GlmState:
    """Return the fit's state, after checking that it is a linear model with a positive response."""
    state = fit.glm_state("boxcox")
    if (state.family.family, state.family.link) != ("gaussian", "identity"):
        raise GlmrError("boxcox chooses a response for a linear model with normal errors. Fit that with lm.")
    rows = fit.observations
    if state.rows.offset is not None:
        raise GlmrError("An offset is on the scale of the response, which boxcox changes. Make it a term.")
    not_positive = (rows.y <= 0) & (rows.prior_weights > 0)
    if not_positive.any():
        raise GlmrError(
            f"boxcox needs a positive response, but {fit.model_formula.response_text} is 0 or less in "
            f"{rows_text(rows.frame.index, not_positive)}. Add a constant to it, or use a GLM."
        )
    if not fit.df_residual:
        raise GlmrError("boxcox needs residuals, but this model fits every row exactly. Drop a term.")
    return state


def _profile_loglik(state: GlmState, powers: Floats) -> Floats:
    """Return -n/2 log(RSS) at each power λ, where RSS is from the regression of (y^λ - 1) / λ.

    The response is first divided by its geometric mean, which makes the Jacobian 1 for every power.
    """
    from scipy.special import exprel

    rows = state.rows.weighted()
    log_y = np.log(rows.y) - np.log(rows.y).mean()
    if np.abs(powers).max() * np.abs(log_y).max() > _MAX_EXPONENT:
        raise GlmrError("The response overflows at these powers. Give a lambda_ nearer to 0.")
    rss = np.empty(len(powers))
    for i, power in enumerate(powers):
        transformed = log_y * exprel(power * log_y)  # exprel(x) = (eˣ - 1) / x, which is exact near λ = 0
        rss[i] = state.solve(replace(rows, y=transformed)).deviance
    return np.asarray(-len(log_y) / 2 * np.log(rss))


def _draw(ax: Axes, powers: Floats, loglik: Floats) -> None:
    """Draw the curve, with lines at its maximum and at the limits of the 95% interval."""
    best = powers[loglik.argmax()]
    level = loglik.max() - _LOGLIK_DROP
    # The limits are interpolated within the steps in which the curve crosses that level.
    crossed = np.flatnonzero(np.diff(loglik > level))
    rises = np.diff(loglik)[crossed]
    limits = powers[crossed] + np.diff(powers)[crossed] * (level - loglik[crossed]) / rises

    canvas.curve(ax, powers, loglik, "profile", canvas.BLUE)
    ax.axhline(level, color=canvas.GREY, linestyle="--", linewidth=1, gid="level")
    for power in (best, *limits):
        ax.axvline(power, color=canvas.GREY, linestyle=":", linewidth=1)
    title = f"Highest at λ = {best:.2f}"
    if len(limits) == 2:
        title += f", 95% interval {limits[0]:.2f} to {limits[1]:.2f}"
    canvas.name_axes(ax, "λ", "log-Likelihood", title)
