"""boxcox(): the profile likelihood of a power of the response (Box and Cox 1964)."""

from __future__ import annotations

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

_POINTS = 100
_DROP = 3.841458820694124 / 2  # of the log-likelihood, at the ends of a 95% interval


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
    x = _powers(lambda_)
    if len(x) > 1 and (plotit and len(x) < _POINTS if interp is None else check_flag("interp", interp)):
        x = np.linspace(x[0], x[-1], _POINTS)
    y = _profile(_linear_state(fit), x)
    if len(x) > 2 and y.argmax() in (0, len(x) - 1):
        warn(f"The likelihood is highest at the end of the range, {x[y.argmax()]:g}. Give a wider lambda_.")
    if plotit:
        _draw(canvas.panels(1, ax)[0][0], x, y)
    return Frame({"x": x, "y": y})


def _powers(given: ArrayLike | None) -> Floats:
    powers = np.arange(-20, 21) / 10 if given is None else np.ravel(np.array(given, dtype=object))
    try:
        if len(x := np.unique(powers.astype(float))) and np.isfinite(x).all():
            return x
    except (TypeError, ValueError):
        pass
    raise GlmrError(
        f"lambda_ must hold finite numbers, such as np.linspace(-1, 1, 21); got {describe(given)}."
    )


def _linear_state(fit: Fit) -> GlmState:
    state = fit.glm_state("boxcox")
    if (state.family.family, state.family.link) != ("gaussian", "identity"):
        raise GlmrError("boxcox chooses a response for a linear model with normal errors. Fit that with lm.")
    rows = fit.observations
    if state.rows.offset is not None:
        raise GlmrError("An offset is on the scale of the response, which boxcox changes. Make it a term.")
    if (wrong := (rows.y <= 0) & (rows.prior_weights > 0)).any():
        raise GlmrError(
            f"boxcox needs a positive response, but {fit.model_formula.response_text} is 0 or less in "
            f"{rows_text(rows.frame.index, wrong)}. Add a constant to it, or use a GLM."
        )
    if not fit.df_residual:
        raise GlmrError("boxcox needs residuals, but this model fits every row exactly. Drop a term.")
    return state


def _profile(state: GlmState, powers: Floats) -> Floats:
    """In units of the geometric mean, the Jacobian is 1 for every power."""
    from scipy.special import exprel

    rows = state.rows.weighted()
    logs = np.log(rows.y) - np.log(rows.y).mean()
    if np.abs(powers).max() * np.abs(logs).max() > 300:
        raise GlmrError("The response overflows at these powers. Give a lambda_ nearer to 0.")
    squares = [state.solve(replace(rows, y=logs * exprel(power * logs))).deviance for power in powers]
    return np.asarray(-len(logs) / 2 * np.log(np.array(squares)))


def _draw(ax: Axes, x: Floats, y: Floats) -> None:
    best, level = int(y.argmax()), y.max() - _DROP
    crossed = np.flatnonzero(np.diff(y > level))
    limits = x[crossed] + np.diff(x)[crossed] * (level - y[crossed]) / np.diff(y)[crossed]
    canvas.curve(ax, x, y, "profile", canvas.BLUE)
    ax.axhline(level, color=canvas.GREY, linestyle="--", linewidth=1, gid="level")
    for power in (x[best], *limits):
        ax.axvline(power, color=canvas.GREY, linestyle=":", linewidth=1)
    interval = f", 95% interval {limits[0]:.2f} to {limits[1]:.2f}" if len(limits) == 2 else ""
    canvas.name_axes(ax, "λ", "log-Likelihood", f"Highest at λ = {x[best]:.2f}{interval}")
