"""What to try instead, when a kind of fit cannot serve a tool and gives no advice of its own."""

from __future__ import annotations

_INFLUENCE_TOOLS = (
    "cooks_distance covratio dfbeta dfbeta_plot dfbetas dffits hatvalues influence lm_influence"
)

# The tools, then the advice that suits every kind which refuses them.
_ADVICE = {
    _INFLUENCE_TOOLS: "To see what some rows do to the fit, leave them out with update(m, subset=...).",
    "rstandard rstudent": "residuals(m) has the residuals that are defined for it.",
    "plot": "Check its residuals with residual_plot(m).",
    "termplot linearized_response": "To see the effect of a variable, use effect_plot(m, ...).",
    "dose_p": "Read the dose off effect_plot(m, ...), or off predict(m, newdata=...).",
    "gof": "Compare it with a larger model by anova(m, ...).",
    "irls_plot irls_steps": "It shows the iterations of a fit by glm.",
    "detect_separation": "It checks a fit by glm.",
    "boxcox": "It chooses the response of a linear model, so fit that with lm.",
    "dispersiontest": 'It tests a fit by glm with family="poisson".',
    "poTest": "Fit an ordered response with polr.",
    "simulate predictive_check qresid rootogram": "Fit a model with a full likelihood, such as one by glm or glmer.",
}
# A response of several categories has no one residual for each row.
_RESIDUAL_TOOLS = "plot binnedplot predictive_check qresid residual_plot rootogram"
_BINARY_TOOLS = "calibration_plot hoslem_test roc roc_plot"
_ADVICE_FOR_CATEGORIES = {
    _RESIDUAL_TOOLS: "Compare observed and predicted categories with confusion_matrix(m).",
    _BINARY_TOOLS: "Fit one category against the rest with glm and the binomial family, and check that fit.",
}


def advice_for(tool_name: str, has_categories: bool) -> str:
    """A sentence with a leading space; empty if there is no advice for this tool."""
    tables = (_ADVICE_FOR_CATEGORIES, _ADVICE) if has_categories else (_ADVICE,)
    for table in tables:
        for tools, advice in table.items():
            if tool_name in tools.split():
                return f" {advice}"
    return ""
