"""What a mixed model cannot do, and what to do instead."""

from __future__ import annotations

from glmr.errors import GlmrError
from glmr.families import Family
from glmr.families.lookup import as_family, constructor_named
from glmr.fit.advice import SHOWS_GLM_ITERATIONS, USE_EFFECT_PLOT

_ROW_EFFECTS = "number the rows in a column, say row, and add (1 | row) to the formula"
_RESIDUAL_CHECKS = 'Check the residuals with residual_plot(m, type="quantile") and predictive_check(m).'
_LEVERAGES = "augment(m) has its leverages and Cook's distances."
_LEAVE_OUT = "To see what a row or a group does to the fit, leave it out with update(m, subset=...)."
_QUANTILE_RESIDUALS = "qresid(m) has residuals that are standard normal if the model is right."
_COVARIANCE = (
    "vcov(m) already allows for the groups. For sandwich standard errors, fit geeglm with id= the group."
)
_LMER_DISPERSION = (
    f"lmer estimates the residual variance, so there is no dispersion to test. {_RESIDUAL_CHECKS}"
)
_GLMER_DISPERSION = f"To test counts for overdispersion, {_ROW_EFFECTS}; then compare the two fits with anova. {_RESIDUAL_CHECKS}"

# Each key is a `tool_name`, exactly as the tool passes it to `Fit.refusal`.
_ADVICE = {
    "cooks_distance": _LEVERAGES,
    "hatvalues": _LEVERAGES,
    "influence": _LEVERAGES,
    "lm_influence": _LEVERAGES,
    "covratio": _LEAVE_OUT,
    "dfbeta": _LEAVE_OUT,
    "dfbeta_plot": _LEAVE_OUT,
    "dfbetas": _LEAVE_OUT,
    "dffits": _LEAVE_OUT,
    "rstandard": _QUANTILE_RESIDUALS,
    "rstudent": _QUANTILE_RESIDUALS,
    'type="rstudent"': _QUANTILE_RESIDUALS,
    "halfnorm": "Plot its quantile residuals instead, with halfnorm(qresid(m)).",
    "linearized_response": USE_EFFECT_PLOT,
    "termplot": USE_EFFECT_PLOT,
    'type="linearized"': USE_EFFECT_PLOT,
    "vuong": "Compare the fits by AIC, after fitting any lmer with REML=False.",
    "boxcox": "Use it on an lm fit with the grouping factor as a fixed term.",
    "detect_separation": "glmer itself warns of separation, and summary(m) repeats the warning.",
    "irls_plot": SHOWS_GLM_ITERATIONS,
    "irls_steps": SHOWS_GLM_ITERATIONS,
    'vcov(information="expected")': _COVARIANCE,
    'vcov(information="observed")': _COVARIANCE,
    'vcov(information="opg")': _COVARIANCE,
    "sandwich": _COVARIANCE,
    "vcovCL": _COVARIANCE,
    "vcovHC": _COVARIANCE,
    **dict.fromkeys(["const", "HC2", "HC3", "HC4", "HC4m", "HC5"], _COVARIANCE),  # types of vcovHC
    'predictive_check with design="independent"': "Leave out design, to simulate at the observed rows.",
}
LMER_ADVICE = _ADVICE | {"dispersiontest": _LMER_DISPERSION, "gof": _LMER_DISPERSION}
GLMER_ADVICE = _ADVICE | {"dispersiontest": _GLMER_DISPERSION, "gof": _GLMER_DISPERSION}


def glmer_family(given: object) -> Family:
    """The binomial or Poisson family that `given` stands for. Any other is refused, with what serves instead."""
    constructor = constructor_named(given) if isinstance(given, str) else given
    # Without its theta, this family's own error would ask for one, to no purpose.
    if getattr(constructor, "__name__", None) == "negative_binomial":
        raise _other_family("the negative binomial", _for_overdispersion("poisson"))
    family = as_family(given)
    kernel = family.kernel
    if family.family in ("binomial", "poisson") and kernel.counts:
        return family
    if kernel.linear:
        advice = "For normal errors use lmer."
    elif kernel.proportions:
        advice = _for_overdispersion("binomial") + " A response of 0s and 1s needs no such term."
    elif (family.tails and family.tails.discrete) or family.family == "quasipoisson":
        advice = _for_overdispersion("poisson")
    else:
        advice = "For amounts, use lmer on their logs; or fit geeglm, with id= the group."
    raise _other_family(family.family, advice)


def _for_overdispersion(family_name: str) -> str:
    return (
        f"For overdispersion use family={family_name} with a random intercept for each row: {_ROW_EFFECTS}."
    )


def _other_family(name: str, advice: str) -> GlmrError:
    return GlmrError(f"glmer fits the binomial and poisson families; got {name}. {advice}")
