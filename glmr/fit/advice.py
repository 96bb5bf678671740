"""What to try instead, when a kind of fit cannot serve a tool and gives no advice of its own."""

from __future__ import annotations

_LEAVE_OUT = "To see what some rows do to the fit, leave them out with update(m, subset=...)."
_PLAIN_RESIDUALS = "residuals(m) has the residuals that are defined for it."
_FULL_LIKELIHOOD = "Fit a model with a full likelihood, such as one by glm or glmer."
_CONFUSION_MATRIX = "Compare observed and predicted categories with confusion_matrix(m)."
_ONE_AGAINST_REST = "Fit one category against the rest with glm and the binomial family, and check that fit."
# Mixed models give these two as well.
USE_EFFECT_PLOT = "To see the effect of a variable, use effect_plot(m, ...)."
SHOWS_GLM_ITERATIONS = "It shows the iterations of a fit by glm."

# By the tool's name, the advice that suits every kind which refuses it.
_ADVICE = {
    "cooks_distance": _LEAVE_OUT,
    "covratio": _LEAVE_OUT,
    "dfbeta": _LEAVE_OUT,
    "dfbeta_plot": _LEAVE_OUT,
    "dfbetas": _LEAVE_OUT,
    "dffits": _LEAVE_OUT,
    "hatvalues": _LEAVE_OUT,
    "influence": _LEAVE_OUT,
    "lm_influence": _LEAVE_OUT,
    "rstandard": _PLAIN_RESIDUALS,
    "rstudent": _PLAIN_RESIDUALS,
    "plot": "Check its residuals with residual_plot(m).",
    "termplot": USE_EFFECT_PLOT,
    "linearized_response": USE_EFFECT_PLOT,
    "dose_p": "Read the dose off effect_plot(m, ...), or off predict(m, newdata=...).",
    "gof": "Compare it with a larger model by anova(m, ...).",
    "irls_plot": SHOWS_GLM_ITERATIONS,
    "irls_steps": SHOWS_GLM_ITERATIONS,
    "detect_separation": "It checks a fit by glm.",
    "boxcox": "It chooses the response of a linear model, so fit that with lm.",
    "dispersiontest": 'It tests a fit by glm with family="poisson".',
    "poTest": "Fit an ordered response with polr.",
    "simulate": _FULL_LIKELIHOOD,
    "predictive_check": _FULL_LIKELIHOOD,
    "qresid": _FULL_LIKELIHOOD,
    "rootogram": _FULL_LIKELIHOOD,
}
# A response of several categories has neither one residual nor one probability for each row.
_ADVICE_FOR_CATEGORIES = _ADVICE | {
    "plot": _CONFUSION_MATRIX,
    "binnedplot": _CONFUSION_MATRIX,
    "predictive_check": _CONFUSION_MATRIX,
    "qresid": _CONFUSION_MATRIX,
    "residual_plot": _CONFUSION_MATRIX,
    "rootogram": _CONFUSION_MATRIX,
    "calibration_plot": _ONE_AGAINST_REST,
    "hoslem_test": _ONE_AGAINST_REST,
    "roc": _ONE_AGAINST_REST,
    "roc_plot": _ONE_AGAINST_REST,
}


def advice_for(tool_name: str, has_categories: bool) -> str:
    """A sentence with a leading space; empty if there is no advice for this tool."""
    advice = _ADVICE_FOR_CATEGORIES if has_categories else _ADVICE
    if tool_name not in advice:
        return ""
    return f" {advice[tool_name]}"
