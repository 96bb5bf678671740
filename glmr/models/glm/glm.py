"""glm(): fit a generalized linear model by maximum likelihood.

The model says that the response yᵢ has mean μᵢ and variance φ V(μᵢ) / wᵢ, and that g(μᵢ) = ηᵢ = xᵢ'β + offsetᵢ
(Nelder and Wedderburn 1972). The family gives the variance function V and the link g. The wᵢ are the prior
weights, and φ is the dispersion.

A fit goes through four steps:

1. `glm`, here, records the call, so that it can be printed and `update` can make it again.
2. models/common/prepare.py turns the formula and the data into a design matrix and a response.
3. engine/glm/ finds β by iteratively reweighted least squares (IRLS).
4. The result is a `GlmFit`, in fit.py, which `summary`, `anova`, `predict` and the other tools read.

estimation.py joins steps 2 to 4.
"""

from __future__ import annotations

from numpy.typing import ArrayLike

from glmr.errors import choose
from glmr.families import gaussian
from glmr.families.lookup import as_family
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, FormulaLike, PerRow, Settings
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default
from glmr.models.common.prepare import data_may_come_second, record_and_fit
from glmr.models.firth.fit import fit_bias_reduced
from glmr.models.glm.estimation import fit_by_irls
from glmr.models.glm.fit import GlmFit


@data_may_come_second
def glm(
    formula: FormulaLike,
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
    weights : the prior weights; for a binomial proportion, the numbers of trials. Like the other arguments
        with a value for each row, it is an array, or R code such as "n" or "1 / variance".
    subset : the rows to fit, such as "Area > 1".
    na_action : what becomes of rows with missing values. "na.omit", the default, drops them.
        "na.exclude" drops them too, but gives them NaN in `residuals` and `fitted`. "na.fail" is an error.
    start : the coefficients to start from.
    etastart, mustart : each row's linear predictor, or its mean, to start from instead.
    offset : a part of the linear predictor whose coefficient is fixed at 1, such as "log(n)".
    contrasts : a dict that gives a factor's coding, as a rule such as "contr.sum" or as a matrix.
    method : "glm.fit" for maximum likelihood, or "brglmFit" for Firth's bias reduction, which
        takes up to 100 iterations unless `maxit` is given.
    control, epsilon, maxit, trace : when the iterations stop, and whether they print. See `glm_control`.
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
    # The recorded call goes to `fit_glm`, below. None marks an argument that was left out, which the
    # printed call leaves out too.
    return record_and_fit(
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
    """Return the fit that a recorded call describes. `caller` holds the user's variables.

    `update` and `step` come here too, with a changed call.
    """
    method = choose("method", call.arguments.get("method", "glm.fit"), ["glm.fit", "brglmFit"])
    family = as_family(call.arguments.get("family", gaussian))
    if method == "brglmFit":
        return fit_bias_reduced(call, caller, family)
    control, trace = settings(call.arguments)
    return fit_by_irls(GlmFit, call, caller, family, control, trace)
