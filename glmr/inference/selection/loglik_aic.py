"""The log-likelihood and information criteria."""

from __future__ import annotations

from collections.abc import Callable
from math import log, nan

from glmr.display import Frame, format_number
from glmr.errors import check_number, warn
from glmr.fit import Fit, check_fit
from glmr.inference.hypotheses.comparable import (
    check_same_restriction,
    check_same_rows,
    density_and_probabilities,
    different_responses,
)
from glmr.inference.hypotheses.tables import names_of_fits


class LogLik(float):
    """A float that prints with its degrees of freedom."""

    df: float
    nobs: float

    def __repr__(self) -> str:
        return f"'log Lik.' {format_number(float(self))} (df={self.df:.7g})"

    __str__ = __repr__


def logLik(m: Fit) -> LogLik:
    """The maximised log-likelihood, with `.df` and `.nobs`; NaN for a quasi family. R counterpart: `logLik`.

    >>> logLik(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    'log Lik.' -8.426989 (df=2)
    """
    likelihood = check_fit(m, "logLik").likelihood("logLik")
    value = LogLik(likelihood.value)
    value.df = likelihood.n_parameters
    value.nobs = m.observations.sample_size
    return value


def _criterion(name: str, penalty: Callable[[Fit], float], models: tuple[Fit, ...]) -> float | Frame:
    """Return one fit's criterion, or a table of several. `penalty` gives a fit's penalty for each parameter."""
    fits = [check_fit(m, name) for m in models]
    likelihoods = [fit.likelihood(name) for fit in fits]
    values = [likelihood.criterion(penalty(fit)) for likelihood, fit in zip(likelihoods, fits, strict=True)]
    if len(fits) == 1:
        return values[0]
    _check_criteria_compare(fits, name)
    df = [likelihood.n_parameters for likelihood in likelihoods]
    return Frame({"df": df, name: values}, index=names_of_fits(fits))


def _check_criteria_compare(fits: list[Fit], name: str) -> None:
    """Refuse fits to different rows or by different REML, and warn of likelihoods on different scales."""
    check_same_rows(fits, name)
    responses = different_responses(fits)
    if responses:
        warn(
            f"{name} compares fits to one response, but these are to {responses}, so the values are on different scales."
        )
        return
    check_same_restriction(fits, name)
    scales = density_and_probabilities(fits)
    if scales:
        warn(
            f"These values of {name} are on different scales: {scales}. A density changes with the units of the response."
        )


def likelihood_statistics(fit: Fit) -> dict[str, float]:
    """Return the columns of `glance` that need a likelihood; NaN where there is none."""
    if "likelihood" in fit.unsupported:
        return dict.fromkeys(("logLik", "AIC", "BIC"), nan)
    likelihood = fit.likelihood("glance")
    return {
        "logLik": likelihood.value,
        "AIC": likelihood.criterion(2),
        "BIC": likelihood.criterion(log(fit.observations.sample_size)),
    }


def AIC(m: Fit, *others: Fit, k: float = 2) -> float | Frame:
    """-2 log-likelihood + k × parameters; for several fits, a table. R counterpart: `AIC`.

    `others` are further fits of the same rows, and `k` is the penalty for each parameter.

    >>> round(AIC(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))), 3)
    20.854
    """
    penalty = check_number("k", k)
    return _criterion("AIC", lambda fit: penalty, (m, *others))


def BIC(m: Fit, *others: Fit) -> float | Frame:
    """AIC with k = log(`nobs`). R counterpart: `BIC`.

    `others` are further fits of the same rows, which make the result a table.

    >>> round(BIC(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))), 3)
    20.073
    """
    return _criterion("BIC", lambda fit: log(fit.observations.sample_size), (m, *others))
