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
    hints = _GLM_HINTS | (_BINOMIAL_HINTS if family.kernel.proportions else {})
    if family.dispersion is not None:
        return hints | _KNOWN_DISPERSION_HINTS
    if family.log_likelihood and not family.extra_parameters:  # negative_binomial: R estimates a dispersion
        return {name: hints[name] for name in hints.keys() - {"scale", "get_prediction"}} | _GIVEN_THETA_HINTS
    return hints | ({"llf": "logLik(m)"} if family.kernel.linear and family.log_likelihood else {})


def no_attribute(name: str, hints: Mapping[str, str], known: Iterable[str]) -> AttributeError:
    hint = ""
    if name in hints:
        hint = f" Use {hints[name]}."
    elif _takes_a_fit(name) and name not in _FALSE_FRIENDS:
        hint = f" It is a function: write {name}(m)."
    elif not name.startswith("_") and name not in _FALSE_FRIENDS:
        near = difflib.get_close_matches(name, [other for other in known if other[0] != "_"], 1, _MISSPELT)
        hint = f" Did you mean {near[0]!r}?" if near else ""
    error = AttributeError(f"A fit has no attribute {name!r}.{hint}")
    error.name, error.obj = name, _NoNames()  # or Python's traceback adds a looser guess of its own
    return error


class _NoNames:
    def __dir__(self) -> list[str]:
        return []


def _takes_a_fit(name: str) -> bool:
    found = getattr(glmr, name) if name in dir(glmr) else None
    return inspect.isfunction(found) and next(iter(inspect.signature(found).parameters), "") == "m"
