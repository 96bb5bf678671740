"""Links and families: the variance function, deviance, likelihood, starting means and range of the mean.

links              the built-in links, and `Link` for a user's own
family             `Family`, the record of functions that users see
standard           gaussian, binomial, poisson, Gamma, inverse_gaussian, quasibinomial, quasipoisson
negbin_tweedie     negative_binomial and tweedie
quasi_likelihood   quasi, with a named variance function or a user's own
tails              the distribution functions, for quantile residuals
kernel             a family's arithmetic on bare arrays, which the fitting code calls
user_functions     checks on the functions that users write for a link or a family
lookup             from the `family=` argument to a `Family`
"""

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
