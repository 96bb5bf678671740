# The public names. Each is imported when it is first used.

from .contingency.xtabs import prop_table as prop_table, xtabs as xtabs
from .diagnostics.confusion_matrix import confusion_matrix as confusion_matrix
from .diagnostics.dispersiontest import dispersiontest as dispersiontest
from .diagnostics.gof import gof as gof
from .diagnostics.hosmer_lemeshow import hoslem_test as hoslem_test
from .diagnostics.influence import (
    cooks_distance as cooks_distance,
    covratio as covratio,
    dfbeta as dfbeta,
    dfbetas as dfbetas,
    dffits as dffits,
    hatvalues as hatvalues,
    influence as influence,
    linearized_response as linearized_response,
    lm_influence as lm_influence,
    rstandard as rstandard,
    rstudent as rstudent,
)
from .diagnostics.irls_steps import irls_steps as irls_steps
from .diagnostics.qresid import qresid as qresid
from .diagnostics.roc import roc as roc
from .diagnostics.vif import vif as vif
from .distributions.continuous import (
    dnorm as dnorm,
    pchisq as pchisq,
    pf as pf,
    pnorm as pnorm,
    pt as pt,
    qchisq as qchisq,
    qf as qf,
    qnorm as qnorm,
    qt as qt,
)
from .distributions.counts import (
    dbinom as dbinom,
    dnbinom as dnbinom,
    dpois as dpois,
    pbinom as pbinom,
    pnbinom as pnbinom,
    ppois as ppois,
    qbinom as qbinom,
    qnbinom as qnbinom,
    qpois as qpois,
)
from .distributions.gamma_logistic import (
    dgamma as dgamma,
    dlogis as dlogis,
    pgamma as pgamma,
    plogis as plogis,
    qgamma as qgamma,
    qlogis as qlogis,
)
from .errors import GlmrError as GlmrError, GlmrWarning as GlmrWarning
from .families.family import Family as Family
from .families.links import Link as Link, ilogit as ilogit, logit as logit, power as power
from .families.negbin_tweedie import negative_binomial as negative_binomial, tweedie as tweedie
from .families.quasi_likelihood import quasi as quasi
from .families.standard import (
    Gamma as Gamma,
    binomial as binomial,
    gaussian as gaussian,
    inverse_gaussian as inverse_gaussian,
    poisson as poisson,
    quasibinomial as quasibinomial,
    quasipoisson as quasipoisson,
)
from .formulas.variables.attachments import attach as attach, detach as detach
from .inference.coeftest import coefci as coefci, coeftest as coeftest
from .inference.confint import (
    confint as confint,
    confint_default as confint_default,
)
from .inference.covariance.sandwich import sandwich as sandwich, vcovHC as vcovHC
from .inference.covariance.vcov import vcov as vcov
from .inference.covariance.vcov_cl import vcovCL as vcovCL
from .inference.effects.average_effects import (
    avg_comparisons as avg_comparisons,
    avg_predictions as avg_predictions,
    avg_slopes as avg_slopes,
)
from .inference.effects.coefficient_functions import deltaMethod as deltaMethod, dose_p as dose_p
from .inference.effects.contrasts import contrast as contrast, pairs as pairs
from .inference.effects.emmeans import emmeans as emmeans, emtrends as emtrends
from .inference.hypotheses.anova import anova as anova
from .inference.hypotheses.linear_hypothesis import linearHypothesis as linearHypothesis
from .inference.hypotheses.lrtest_waldtest import lrtest as lrtest, waldtest as waldtest
from .inference.hypotheses.type_ii_iii import Anova as Anova
from .inference.hypotheses.vuong import vuong as vuong
from .inference.prediction.predict import predict as predict
from .inference.prediction.simulate import simulate as simulate
from .inference.selection.add1 import add1 as add1
from .inference.selection.drop1 import drop1 as drop1
from .inference.selection.loglik_aic import AIC as AIC, BIC as BIC, logLik as logLik
from .inference.selection.pseudo_r2 import pR2 as pR2
from .inference.selection.step import step as step, stepAIC as stepAIC
from .inference.update import update as update
from .models.big.bigglm import bigglm as bigglm
from .models.common.control import glm_control as glm_control
from .models.gee.geeglm import geeglm as geeglm
from .models.gee.qic import QIC as QIC
from .models.glm.detect_separation import detect_separation as detect_separation
from .models.glm.glm import glm as glm
from .models.glm.glm_fit import glm_fit as glm_fit
from .models.lm.boxcox import boxcox as boxcox
from .models.lm.lm import lm as lm
from .models.mixed.accessors import (
    VarCorr as VarCorr,
    dotplot as dotplot,
    fixef as fixef,
    isSingular as isSingular,
    ranef as ranef,
)
from .models.mixed.lmer_glmer import glmer as glmer, lmer as lmer
from .models.multinomial.multinom import multinom as multinom
from .models.negative_binomial.glm_nb import glm_nb as glm_nb
from .models.ordinal.po_test import poTest as poTest
from .models.ordinal.polr import polr as polr
from .models.robust.glm_rob import glmRob as glmRob
from .models.zeros.zeroinfl_hurdle import hurdle as hurdle, zeroinfl as zeroinfl
from .plots.binnedplot import binnedplot as binnedplot
from .plots.calibration_plot import calibration_plot as calibration_plot
from .plots.coef_plot import coef_plot as coef_plot
from .plots.dfbeta_plot import dfbeta_plot as dfbeta_plot
from .plots.effect_plot import effect_plot as effect_plot
from .plots.emmip import emmip as emmip
from .plots.halfnorm import halfnorm as halfnorm
from .plots.irls_plot import irls_plot as irls_plot
from .plots.plot import plot as plot
from .plots.predictive_check import predictive_check as predictive_check
from .plots.residual_plot import residual_plot as residual_plot
from .plots.roc_plot import roc_plot as roc_plot
from .plots.rootogram import rootogram as rootogram
from .plots.termplot import termplot as termplot
from .readers.datasets import data as data
from .readers.read_table import read_table as read_table
from .reports.accessors import (
    coef as coef,
    coefficients as coefficients,
    contrasts as contrasts,
    deviance as deviance,
    df_residual as df_residual,
    fitted as fitted,
    formula as formula,
    model_frame as model_frame,
    model_matrix as model_matrix,
    nobs as nobs,
    resid as resid,
    residuals as residuals,
    weights as weights,
)
from .reports.augment import augment as augment
from .reports.modelsummary import modelsummary as modelsummary
from .reports.sumary import sumary as sumary
from .reports.summary import summary as summary
from .reports.tidy import glance as glance, tidy as tidy

__version__: str
