"""What a mixed model cannot do, and what to do instead."""

from __future__ import annotations

import re

from glmr.errors import GlmrError, Unavailable
from glmr.families import Family
from glmr.families.lookup import as_family, constructor_named

_ROW_EFFECTS = "number the rows in a column, say row, and add (1 | row) to the formula"
_LEAVE_OUT = "To see what a row or a group does to the fit, leave it out with update(m, subset=...)."
_RESIDUAL_CHECKS = 'Check the residuals with residual_plot(m, type="quantile") and predictive_check(m).'
_TESTS_OF_TERMS = 'Test its terms with Anova(m), or by likelihood ratios with drop1(m, test="Chisq").'

# Words that name a request, then the advice for it.
_ADVICE = {
    "hatvalues|cooks_distance|influence|lm_influence": "augment(m) has its leverages and Cook's distances.",
    "covratio|dfbeta|dfbetas|dfbeta_plot|dffits": _LEAVE_OUT,
    "rstandard|rstudent": "qresid(m) has residuals that are standard normal if the model is right.",
    "halfnorm": "Plot its quantile residuals instead, with halfnorm(qresid(m)).",
    "F test|Rao test": _TESTS_OF_TERMS,
    "termplot|linearized|linearized_response": "To see the effect of a variable, use effect_plot(m, ...).",
    "vuong": "Compare the fits by AIC, after fitting any lmer with REML=False.",
    "boxcox": "Use it on an lm fit with the grouping factor as a fixed term.",
    "detect_separation": "glmer itself warns of separation, and summary(m) repeats the warning.",
    "irls_plot|irls_steps": "It shows the iterations of a fit by glm.",
    "vcov|vcovHC|vcovCL|HC[0-9]|const": (
        "vcov(m) already allows for the groups. For sandwich standard errors, fit geeglm with id= the group."
    ),
    "independent": "Leave out design, to simulate at the observed rows.",
}


def advice_on(tool_name: str, linear: bool) -> str:
    """A sentence, with a leading space, on what serves instead of the request `tool_name`; or nothing."""
    if tool_name in ("dispersiontest", "gof"):
        if linear:
            return f" lmer estimates the residual variance, so there is no dispersion to test. {_RESIDUAL_CHECKS}"
        return (
            f" To test counts for overdispersion, {_ROW_EFFECTS}; then compare the two fits with anova. "
            f"{_RESIDUAL_CHECKS}"
        )
    for words, advice in _ADVICE.items():
        if re.search(rf"\b({words})\b", tool_name):
            return f" {advice}"
    return ""


def not_for_mixed_models(tool_name: str, linear: bool) -> Unavailable:
    return Unavailable(f"{tool_name} is not available for a mixed model.{advice_on(tool_name, linear)}")


def glmer_family(given: object) -> Family:
    """The binomial or Poisson family that `given` stands for."""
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
