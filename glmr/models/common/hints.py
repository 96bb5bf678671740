"""For a name from statsmodels or scikit-learn, the way to the same quantity here."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Iterable, Mapping

import glmr
from glmr.families import Family

HINTS = {
    "params": "coef(m)",
    "bse": 'tidy(m)["std_error"]',
    "conf_int": "confint_default(m)",
    "cov_params": "vcov(m)",
    "fit": "m itself, which is already fitted",
}
_GLM_HINTS = HINTS | {
    "df_resid": "m.df_residual",
    "coef_": "coef(m), without its intercept",
    "intercept_": 'coef(m)["(Intercept)"]',
    "tvalues": 'tidy(m)["statistic"]',
    "pvalues": "coeftest(m).iloc[:, 3]",
    "fittedvalues": "fitted(m) for the means, as in GLM; the discrete models give predict(m), on the link scale",
    "mu": "fitted(m)",
    "get_prediction": 'predict(m, newdata, type="response", interval="confidence")',
    "get_influence": "influence(m)",
    "resid": 'residuals(m, "response")',
    "resid_response": 'residuals(m, "response")',
    "resid_pearson": 'residuals(m, "pearson")',
    "resid_deviance": 'residuals(m, "deviance")',
    "resid_dev": 'residuals(m, "deviance")',
    "pearson_chi2": 'gof(m).loc["Pearson", "Statistic"]',
    "scale": "summary(m).dispersion",
    "dispersion": "summary(m).dispersion",
}
_BINOMIAL_HINTS = {
    "predict_proba": 'predict(m, newdata, type="response") for the probability of success',
    "resid_response": 'residuals(m, "response") for proportions; times the trials, they are counts',
}
# An estimated dispersion enters statsmodels' likelihood otherwise, and is not counted in its BIC.
_KNOWN_DISPERSION_HINTS = {"llf": "logLik(m)", "bic_llf": "BIC(m)"}
_GIVEN_THETA_HINTS = _KNOWN_DISPERSION_HINTS | {
    "bse": "summary(m, dispersion=1).coefficients.iloc[:, 1]",
    "tvalues": "summary(m, dispersion=1).coefficients.iloc[:, 2]",
    "pvalues": "summary(m, dispersion=1).coefficients.iloc[:, 3]",
    "cov_params": "vcov(m, dispersion=1)",
    "conf_int": "confint_default(m, vcov=vcov(m, dispersion=1))",
}
LM_HINTS = _GLM_HINTS | {
    "fittedvalues": "fitted(m)",
    "llf": "logLik(m)",
    "conf_int": "confint(m)",
    "resid_pearson": 'residuals(m, "pearson") / summary(m).sigma',
    "rsquared": "summary(m).r_squared",
    "rsquared_adj": "summary(m).adj_r_squared",
    "fvalue": 'summary(m).fstatistic["value"]',
    "ssr": "deviance(m)",
}
# These mean something else there than the nearest name does here, so they get no hint.
_FALSE_FRIENDS = {
    *LM_HINTS,
    *_BINOMIAL_HINTS,
    *_KNOWN_DISPERSION_HINTS,
    "bic",
    "df_model",
    "predict_log_proba",
    "resid_working",
    "resid_anscombe",
    "summary2",
}
_MISSPELT = 0.85  # difflib's ratio: a slip of a letter or two, not another word


def glm_hints(family: Family) -> dict[str, str]:
    """Return the hints that give statsmodels' own numbers for a GLM of this family."""
    hints = dict(_GLM_HINTS)
    if family.kernel.proportions:
        hints |= _BINOMIAL_HINTS
    if family.dispersion is not None:
        hints |= _KNOWN_DISPERSION_HINTS
    elif family.log_likelihood and not family.extra_parameters:
        # For negative_binomial(θ), R estimates a dispersion, while statsmodels takes it to be 1.
        del hints["scale"]
        del hints["get_prediction"]
        hints |= _GIVEN_THETA_HINTS
    elif family.log_likelihood and family.kernel.linear:
        hints["llf"] = "logLik(m)"
    return hints


def no_attribute(name: str, hints: Mapping[str, str], known: Iterable[str]) -> AttributeError:
    """Return the error for an attribute that a fit does not have. `known` are those that it has."""
    error = AttributeError(f"A fit has no attribute {name!r}.{_advice(name, hints, known)}")
    # Python's traceback adds a guess of its own from `dir(error.obj)`, which would often mislead.
    error.name = name
    error.obj = _NoNames()
    return error


def _advice(name: str, hints: Mapping[str, str], known: Iterable[str]) -> str:
    """Return a sentence, after a space, on what to write instead; empty if nothing is sure to be right."""
    if name in hints:
        return f" Use {hints[name]}."
    if name in _FALSE_FRIENDS or name.startswith("_"):
        return ""
    if _takes_a_fit(name):
        return f" It is a function: write {name}(m)."
    public = [other for other in known if not other.startswith("_")]
    matches = difflib.get_close_matches(name, public, n=1, cutoff=_MISSPELT)
    return f" Did you mean {matches[0]!r}?" if matches else ""


class _NoNames:
    """An object in which Python finds no attribute to suggest."""

    def __dir__(self) -> list[str]:
        return []


def _takes_a_fit(name: str) -> bool:
    """Whether glmr has a function of this name whose first argument is a fit, which is always called m."""
    if name not in dir(glmr):
        return False
    function = getattr(glmr, name)
    if not inspect.isfunction(function):
        return False
    parameters = list(inspect.signature(function).parameters)
    return parameters[:1] == ["m"]
