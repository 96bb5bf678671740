"""glm()."""

from __future__ import annotations

from numpy.typing import ArrayLike

from glmr.errors import choose
from glmr.families import gaussian
from glmr.families.lookup import as_family
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, PerRow, Settings
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default
from glmr.models.common.prepare import data_may_come_second, run
from glmr.models.firth.fit import fit_bias_reduced
from glmr.models.glm.estimation import maximise
from glmr.models.glm.fit import GlmFit


@data_may_come_second
def glm(
    formula: str,
    family: FamilyLike | Data = gaussian,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    start: ArrayLike | None = None,
    etastart: PerRow | None = None,
    mustart: PerRow | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    method: str | None = None,
    control: Settings | None = None,
    epsilon: float = EPSILON,
    maxit: int = MAXIT,
    trace: bool = False,
    env: Env | None = None,
) -> GlmFit:
    """Fit a generalized linear model. R counterpart: `glm`.

    Parameters
    ----------
    formula : R's formula, as text. Its names are looked up in `data`, then among your variables,
        then in attached frames.
    family : a name ("poisson"), a constructor (`binomial`) or a call (`binomial(link="probit")`).
    data : a pandas, polars or Arrow frame, a dict of columns, or the path of a file.
    weights, offset, subset, etastart, mustart : an array, or R code such as "log(n)" or "Area > 1".
    na_action : "na.omit" (the default), "na.exclude" or "na.fail".
    start : the coefficients to start from.
    contrasts : by factor, a rule such as "contr.sum" or a matrix.
    method : "glm.fit" for maximum likelihood, or "brglmFit" for Firth's bias reduction, which
        takes up to 100 iterations unless `maxit` is given.
    control, epsilon, maxit, trace : see `glm_control`.
    env : a dict that replaces your variables, and may hold functions for the formula to call.

    >>> bliss = data("bliss")
    >>> glm("cbind(dead, alive) ~ conc", family=binomial, data=bliss)
    <BLANKLINE>
    Call:  glm(formula = cbind(dead, alive) ~ conc, family = binomial, data = bliss)
    <BLANKLINE>
    Coefficients:
    (Intercept)         conc
         -2.324        1.162
    <BLANKLINE>
    Degrees of Freedom: 4 Total (i.e. Null);  3 Residual
    Null Deviance:      64.76
    Residual Deviance: 0.3787   AIC: 20.85
    """
    return run(
        "glm",
        fit_glm,
        formula,
        env,
        family=None if family is gaussian else family,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        start=start,
        etastart=etastart,
        mustart=mustart,
        offset=offset,
        contrasts=contrasts,
        method=method,
        control=control,
        **unless_default(epsilon, maxit, trace),
    )


def fit_glm(call: ModelCall, caller: Caller | None) -> GlmFit:
    method = choose("method", call.arguments.get("method", "glm.fit"), ["glm.fit", "brglmFit"])
    family = as_family(call.arguments.get("family", gaussian))
    if method == "brglmFit":
        return fit_bias_reduced(call, caller, family)
    return maximise(GlmFit, call, caller, family, *settings(call.arguments))
