"""A fit's answers to R code, such as residuals(m) or m$fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from glmr.diagnostics import influence
from glmr.errors import GlmrError, listing
from glmr.fit import Fit
from glmr.guard import guarded
from glmr.inference.covariance.vcov import vcov
from glmr.inference.prediction.predict import predict
from glmr.inference.selection.loglik_aic import AIC, BIC, logLik
from glmr.reports import accessors


def sigma(m: Fit) -> float:
    """Return a kind's own residual standard deviation, or else R's default, from the deviance."""
    statistics = m.statistics()
    if "sigma" in statistics:
        return statistics["sigma"]
    if m.df_residual == 0:
        return math.nan
    return math.sqrt(m.deviance / m.df_residual)


def _stored_residuals(m: Fit) -> object:
    """Return m$residuals, which for a GLM are the working residuals."""
    type = "working" if "working" in m.presentation.residual_types else "response"
    return accessors.residuals(m, type)


def _stored_weights(m: Fit) -> object:
    """Return m$weights, which for a GLM are the working weights."""
    type = "working" if "working" in m.row_weights() else "prior"
    return accessors.weights(m, type)


# The functions that R code may call on a fit.
TOOLS: Mapping[str, Callable[..., object]] = {
    "residuals": accessors.residuals,
    "resid": accessors.residuals,
    "fitted": accessors.fitted,
    "fitted.values": accessors.fitted,
    "predict": predict,
    "weights": accessors.weights,
    "coef": accessors.coef,
    "coefficients": accessors.coef,
    "vcov": vcov,
    "hatvalues": influence.hatvalues,
    "rstandard": influence.rstandard,
    "rstudent": influence.rstudent,
    "cooks.distance": influence.cooks_distance,
    "dffits": influence.dffits,
    "dfbeta": influence.dfbeta,
    "dfbetas": influence.dfbetas,
    "covratio": influence.covratio,
    "deviance": accessors.deviance,
    "df.residual": accessors.df_residual,
    "nobs": accessors.nobs,
    "sigma": sigma,
    "logLik": lambda m: float(logLik(m)),
    "AIC": AIC,
    "BIC": BIC,
    "model.matrix": accessors.model_matrix,
}
# What m$name gives for every kind of fit.
_PARTS: Mapping[str, Callable[[Fit], object]] = {
    "coefficients": accessors.coef,
    "residuals": _stored_residuals,
    "fitted.values": accessors.fitted,
    "weights": _stored_weights,
    "prior.weights": accessors.weights,
    "deviance": accessors.deviance,
    "df.residual": accessors.df_residual,
    "rank": lambda m: m.rank,
}
# What it gives for the kinds that have such an attribute.
_ATTRIBUTES = ("linear.predictors", "y", "null.deviance", "df.null", "aic", "theta", "zeta")


def call_in_code(
    fit: Fit, function: str, arguments: Sequence[object], options: Mapping[str, object]
) -> object:
    """Return the value of function(fit, ...), for one of the names in `TOOLS`."""
    return guarded(TOOLS[function])(fit, *arguments, **options)


def part_in_code(fit: Fit, name: str) -> object:
    """Return the value of fit$name. As in R, the start of a name will do."""
    attributes = [part for part in _ATTRIBUTES if part.replace(".", "_") in dir(fit)]
    known = [*_PARTS, *attributes]
    wanted = name.replace("_", ".")
    if wanted not in known:
        matches = [part for part in known if part.startswith(wanted)]
        if len(matches) != 1:
            problem = f"could be {' or '.join(matches)}" if matches else "is not a part of the fit"
            raise GlmrError(f"${name} {problem}. R code can use {listing(known, 20)}.")
        wanted = matches[0]
    if wanted in _PARTS:
        return _PARTS[wanted](fit)
    return getattr(fit, wanted.replace(".", "_"))
