"""Which tool serves which kind of fit. The contract test holds glmr to this, and the manual prints it.

To rewrite the manual's table: python tests/support/served.py
"""

import re
from pathlib import Path

INDEX = Path(__file__).parents[2] / "docs" / "index.md"

# Each kind of support/kinds.py, as the manual names it.
KIND_NAMES = {
    "lm": "`lm`",
    "binomial": "binomial GLMs",
    "poisson": "Poisson GLMs",
    "Gamma": "Gamma GLMs",
    "quasipoisson": "quasi families",
    "glm_nb": "`glm_nb`",
    "firth": "bias-reduced fits",
    "glmRob": "`glmRob`",
    "bigglm": "`bigglm`",
    "multinom": "`multinom`",
    "polr": "`polr`",
    "zeroinfl": "`zeroinfl`",
    "hurdle": "`hurdle`",
    "geeglm": "`geeglm`",
    "lmer": "`lmer`",
    "glmer": "`glmer`",
}
NOT_GLMS = "multinom polr zeroinfl hurdle geeglm lmer glmer"

# Tools, and the kinds that they refuse.
REFUSED_BY_KIND = {
    "coef coefficients vcov summary sumary formula nobs df_residual update tidy glance coef_plot vif": "",
    "coeftest coefci confint confint_default waldtest linearHypothesis deltaMethod": "",
    "fitted residuals resid weights model_frame": "bigglm",
    "deviance": "geeglm",
    "logLik AIC BIC": "glmRob geeglm",
    "anova Anova": "firth glmRob",
    "lrtest drop1 add1": "firth glmRob geeglm",
    "step stepAIC pR2": "quasipoisson firth glmRob geeglm",
    "sandwich": "glmRob geeglm lmer glmer",
    "vcovCL": "glmRob bigglm geeglm lmer glmer",
    "predict augment model_matrix emmeans emtrends emmip avg_predictions avg_comparisons avg_slopes": "bigglm",
    "effect_plot": "bigglm",
    "dose_p": "multinom polr zeroinfl hurdle",
    "simulate": "quasipoisson bigglm geeglm",
    "residual_plot binnedplot": "bigglm multinom polr",
    "qresid": "quasipoisson bigglm multinom polr",
    "predictive_check": "quasipoisson bigglm multinom polr geeglm",
    "rootogram": "lm Gamma quasipoisson bigglm multinom polr lmer",
    "plot": "bigglm multinom polr zeroinfl hurdle",
    "detect_separation": NOT_GLMS,
    "gof": f"glmRob {NOT_GLMS}",
    "irls_steps irls_plot": f"firth glmRob {NOT_GLMS}",
    "hatvalues rstandard termplot linearized_response": f"bigglm {NOT_GLMS}",
    "rstudent cooks_distance dfbeta dfbetas dffits covratio influence lm_influence dfbeta_plot vcovHC": (
        f"glmRob bigglm {NOT_GLMS}"
    ),
}

# Tools for a few kinds: those kinds in the contract test, and the manual's words for them.
ONLY_FOR = {
    "roc roc_plot calibration_plot hoslem_test": ("binomial firth", "Any fit to a binary response"),
    "confusion_matrix": ("binomial firth multinom polr", "Any fit to a binary or categorical response"),
    "dispersiontest": ("poisson glmRob", "Poisson fits by `glm` and `glmRob`"),
    "boxcox": ("lm", "`lm`"),
    "poTest": ("polr", "`polr`"),
    "QIC": ("geeglm", "`geeglm`"),
    "fixef ranef VarCorr isSingular dotplot": ("lmer glmer", "`lmer`, `glmer`"),
}

SERVED = {
    tool: set(KIND_NAMES) - set(refused.split())
    for tools, refused in REFUSED_BY_KIND.items()
    for tool in tools.split()
}
SERVED |= {tool: set(kinds.split()) for tools, (kinds, _) in ONLY_FOR.items() for tool in tools.split()}


def manual_table():
    rows = {}
    for tools, refused in REFUSED_BY_KIND.items():
        if refused.endswith(NOT_GLMS):
            others = [KIND_NAMES[kind] for kind in refused.removesuffix(NOT_GLMS).split()]
            words = "Linear models and GLMs of every sort" + (
                f", but not {' or '.join(others)}" if others else ""
            )
        elif refused:
            words = "All but " + ", ".join(KIND_NAMES[kind] for kind in refused.split())
        else:
            words = "All"
        rows.setdefault(words, []).extend(tools.split())
    rows |= {words: tools.split() for tools, (_, words) in ONLY_FOR.items()}
    lines = [
        "| " + " ".join(f"`{tool}`" for tool in tools) + f" | {words} |" for words, tools in rows.items()
    ]
    return "\n".join(["| Tools | Fits |", "| --- | --- |", *lines]) + "\n"


if __name__ == "__main__":
    page = INDEX.read_text(encoding="utf-8")
    INDEX.write_text(re.sub(r"\| Tools \| .*\n(\|.*\n)+", manual_table(), page), encoding="utf-8")
