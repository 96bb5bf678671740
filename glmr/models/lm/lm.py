"""lm(): fit a linear model by least squares, as a gaussian GLM with the identity link."""

from __future__ import annotations

from glmr.engine.glm.irls import Control
from glmr.families import gaussian
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FormulaLike, PerRow
from glmr.fit.glm_state import Conventions
from glmr.formulas.variables.scope import Caller
from glmr.models.common.prepare import record_and_fit
from glmr.models.glm.estimation import fit_by_irls
from glmr.models.lm.fit import LmFit

_CONTROL = Control(alias_tolerance=1e-7)  # R's, which is looser for lm than for glm
_CONVENTIONS = Conventions(
    standardized={"sd.1": "deviance", "predictive": "deviance"},
    influence_parts=("wt_res",),
    plotted_residuals=("response", "Residuals"),
    standardized_label="Standardized residuals",
    eta_label="Fitted values",
    half_normal=False,
    robust_smooths=3,
)


def lm(
    formula: FormulaLike,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    env: Env | None = None,
) -> LmFit:
    """Fit a linear model by least squares. R counterpart: `lm`.

    `formula`, `data`, `weights`, `subset`, `na_action`, `offset`, `contrasts` and `env` are as for `glm`. A
    row's variance is σ² over its weight.

    >>> coef(lm("pressure ~ age", data=data("bloodpressure")))
    (Intercept)         age
     56.1569294   0.5800308
    """
    return record_and_fit(
        "lm",
        fit_lm,
        formula,
        env,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        offset=offset,
        contrasts=contrasts,
    )


def fit_lm(call: ModelCall, caller: Caller | None) -> LmFit:
    """Return the fit that a recorded call describes."""
    return fit_by_irls(LmFit, call, caller, gaussian(), _CONTROL, trace=False, conventions=_CONVENTIONS)
