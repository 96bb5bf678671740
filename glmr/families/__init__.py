"""Links, and families as variance, deviance, likelihood, starting values and valid range."""

from glmr.families.family import Family
from glmr.families.links import Link, ilogit, logit, power
from glmr.families.negbin_tweedie import negative_binomial, tweedie
from glmr.families.quasi_likelihood import quasi
from glmr.families.standard import (
    Gamma,
    binomial,
    gaussian,
    inverse_gaussian,
    poisson,
    quasibinomial,
    quasipoisson,
)

__all__ = [
    "Family",
    "Gamma",
    "Link",
    "binomial",
    "gaussian",
    "ilogit",
    "inverse_gaussian",
    "logit",
    "negative_binomial",
    "poisson",
    "power",
    "quasi",
    "quasibinomial",
    "quasipoisson",
    "tweedie",
]
