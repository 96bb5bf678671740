"""pR2(): how far a fit's likelihood has come from the null model's (Long 1997, section 4.3)."""

from __future__ import annotations

import numpy as np

from glmr.display import Vector
from glmr.errors import GlmrError, collected_warnings
from glmr.fit import Fit, check_fit
from glmr.fit.interface import by_maximum_likelihood, require
from glmr.inference.hypotheses.likelihood_ratio import likelihood_ratio
from glmr.inference.submodels import null_model


def pR2(m: Fit) -> Vector:
    """Pseudo R² measures, against the model with only intercepts and offsets. R counterpart: pscl's `pR2`.

    The result holds the two log-likelihoods, their ratio statistic `G2`, and the measures of McFadden,
    of Cox and Snell (`r2ML`), and of Cragg and Uhler, or Nagelkerke (`r2CU`). A mixed model's
    null model keeps its random terms, and both are fitted by maximum likelihood.

    >>> pR2(polr("rating ~ temp + contact", data("wine"))).round(3).to_dict()
    {'llh': -86.492, 'llhNull': -103.719, 'G2': 34.454, 'McFadden': 0.166, 'r2ML': 0.38, 'r2CU': 0.403}
    """
    fit = by_maximum_likelihood(check_fit(m, "pR2"))
    require(fit, "maximum", "pR2")
    loglik = fit.likelihood("pR2").value
    if not np.isfinite(loglik):
        raise GlmrError(
            "pR2 needs a finite log-likelihood, which this fit lacks, as those of quasi families do."
        )
    with collected_warnings():  # they would be about a model that the user never sees
        null_loglik = null_model(fit).likelihood("pR2").value

    G2 = 2 * (loglik - null_loglik)
    null_is_submodel = all(spec.terms.intercept for spec in fit.model_formula.parts.values())
    if null_is_submodel:
        G2 = float(likelihood_ratio(fit, -2 * null_loglik, -2 * loglik, ["the null model"]))
    n = fit.observations.sample_size
    cox_snell = -np.expm1(-G2 / n)  # 1 - (L₀ / L)^(2/n)
    largest_cox_snell = -np.expm1(2 * null_loglik / n)  # at L = 1
    return Vector(
        {
            "llh": loglik,
            "llhNull": null_loglik,
            "G2": G2,
            "McFadden": 1 - np.divide(loglik, null_loglik),
            "r2ML": cox_snell,
            "r2CU": cox_snell / largest_cox_snell,
        }
    )
