"""R's glm() for Python: the same formulas, the same tables.

    from glmr import *
    summary(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))

Read data                        read_table data attach detach
Fit a GLM or a linear model      glm lm glm_nb glm_fit glm_control
Choose a family or a link        gaussian binomial poisson Gamma inverse_gaussian quasi
                                 quasibinomial quasipoisson negative_binomial tweedie power Link
                                 Family
Resist outliers                  glmRob
Fit categories                   multinom polr poTest
Fit counts with excess zeros     zeroinfl hurdle vuong
Fit clustered data by GEE        geeglm QIC
Fit mixed models                 lmer glmer fixef ranef VarCorr isSingular dotplot
Fit data beyond memory           bigglm
Look at a fit                    summary sumary coef coefficients vcov fitted residuals resid
                                 weights deviance df_residual nobs logLik formula model_frame
                                 model_matrix contrasts
Test terms and hypotheses        anova Anova drop1 add1 lrtest waldtest linearHypothesis coeftest
Choose between models            update step stepAIC AIC BIC pR2 boxcox
Get intervals and sandwiches     confint confint_default coefci sandwich vcovHC vcovCL
Predict                          predict simulate effect_plot dose_p
Say what a fit means             emmeans emtrends pairs contrast emmip avg_slopes avg_comparisons
                                 avg_predictions deltaMethod
Check the fit                    plot residual_plot termplot halfnorm predictive_check rootogram
                                 qresid gof dispersiontest vif linearized_response
Check a 0/1 model                binnedplot calibration_plot hoslem_test roc roc_plot
                                 confusion_matrix
Find influential rows            hatvalues rstandard rstudent cooks_distance dfbeta dfbetas dffits
                                 covratio influence lm_influence dfbeta_plot
Look into convergence            detect_separation irls_steps irls_plot
Write a report                   modelsummary coef_plot tidy glance augment
Tabulate counts                  xtabs prop_table
Work with distributions          logit ilogit dbinom pbinom qbinom dpois ppois qpois dnbinom pnbinom
                                 qnbinom dnorm pnorm qnorm dgamma pgamma qgamma dlogis plogis qlogis
                                 pt qt pchisq qchisq pf qf
Catch errors and warnings        GlmrError GlmrWarning
"""

import inspect as _inspect

import lazy_loader as _lazy_loader

__version__ = "0.3.0"

# __init__.pyi lists the public names, for editors and for this loader alike.
_find, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'glmr' has no attribute {name!r}")
    from glmr.guard import guarded

    found = _find(name)
    globals()[name] = guarded(found, name) if _inspect.isfunction(found) else found
    return globals()[name]
