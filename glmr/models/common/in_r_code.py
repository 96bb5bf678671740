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
    """A kind's own residual standard deviation, or else R's default, from the deviance."""
    if "sigma" in (statistics := m.statistics()):
        return statistics["sigma"]
    return math.sqrt(m.deviance / m.df_residual) if m.df_residual else math.nan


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
# In R, the residuals and weights that a GLM holds are the working ones.
_PARTS: Mapping[str, Callable[[Fit], object]] = {
    "coefficients": accessors.coef,
    "residuals": lambda m: accessors.residuals(
        m, "working" if "working" in m.presentation.residual_types else "response"
    ),
    "fitted.values": accessors.fitted,
    "weights": lambda m: accessors.weights(m, "working" if "working" in m.row_weights() else "prior"),
    "prior.weights": accessors.weights,
    "deviance": accessors.deviance,
    "df.residual": accessors.df_residual,
    "rank": lambda m: m.rank,
}
_ATTRIBUTES = ("linear.predictors", "y", "null.deviance", "df.null", "aic", "theta", "zeta")


def call_in_code(
    fit: Fit, function: str, arguments: Sequence[object], options: Mapping[str, object]
) -> object:
    return guarded(TOOLS[function])(fit, *arguments, **options)


def part_in_code(fit: Fit, name: str) -> object:
    """As in R, the start of a name will do."""
    known = [*_PARTS, *(part for part in _ATTRIBUTES if part.replace(".", "_") in dir(fit))]
    wanted = name.replace("_", ".")
    found = [wanted] if wanted in known else [part for part in known if part.startswith(wanted)]
    if len(found) != 1:
        problem = f"could be {' or '.join(found)}" if found else "is not a part of the fit"
        raise GlmrError(f"${name} {problem}. R code can use {listing(known, 20)}.")
    return _PARTS[found[0]](fit) if found[0] in _PARTS else getattr(fit, found[0].replace(".", "_"))
