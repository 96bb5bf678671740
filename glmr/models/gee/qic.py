"""QIC(): information criteria from the quasi-likelihood (Pan 2001; Hin and Wang 2009)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from glmr.arrays import Floats
from glmr.display import Frame, Vector
from glmr.errors import GlmrError, check_number, listing, warn
from glmr.families import Family
from glmr.fit import Fit, check_fit
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.tables import names_of_fits
from glmr.models.gee.correlations import Correlation
from glmr.models.gee.equations import solve_gee
from glmr.models.gee.fit import GeeFit


def QIC(m: Fit, *others: Fit, dispersion: float | None = None) -> Vector | Frame:
    """Criteria for choosing among `geeglm` fits; smaller is better. R counterpart: geepack's `QIC`.

    QIC is -2 × Quasi Lik + 2 × CIC, where CIC measures the robust covariance against the one for independent
    rows. CIC alone compares working correlations. QICu has the number of coefficients in its place, and
    compares only models for the mean. QICC corrects QIC for few clusters. With `others` beside `m`, each fit
    has a row.

    `dispersion` divides the quasi-likelihood, and is 1 by default, as in geepack. Where the response has
    units or is overdispersed, give every fit the same one, such as the largest model's
    `summary(m).dispersion`.

    >>> m = geeglm("resp ~ age + smoke", binomial, data("ohio"), id="id", corstr="exchangeable")
    >>> QIC(m).round(2).to_dict()
    {'QIC': 1829.48, 'QICu': 1825.89, 'Quasi Lik': -909.95, 'CIC': 4.8, 'params': 3.0, 'QICC': 1829.56}
    """
    fits = [_as_gee_fit(fit) for fit in (m, *others)]
    divisor = 1.0 if dispersion is None else check_number("dispersion", dispersion, above=0)
    if not others:
        return Vector(_criteria(fits[0], divisor))
    check_comparable(fits, "QIC")
    families = dict.fromkeys(fit.family.family for fit in fits)  # the distinct ones, in their order
    if len(families) > 1:
        raise GlmrError(
            f"QIC cannot compare fits of different families, here {listing(families)}. Refit with one."
        )
    if dispersion is None and fits[0].family.dispersion is None:
        largest = max(fits, key=lambda fit: fit.rank)
        warn(
            f"As in geepack, QIC takes the dispersion to be 1, so for the {largest.family.family} family its choice "
            f"depends on the response's units. Give dispersion={largest.estimates.dispersion:.4g}, "
            "which is the largest model's."
        )
    return Frame([_criteria(fit, divisor) for fit in fits], index=names_of_fits(fits))


def _as_gee_fit(m: object) -> GeeFit:
    fit = check_fit(m, "QIC")
    if not isinstance(fit, GeeFit):
        raise GlmrError(f"QIC is for fits by geeglm; got one by {fit.call.name}. With a likelihood, use AIC.")
    return fit


def _criteria(fit: GeeFit, dispersion: float) -> dict[str, float]:
    """Return the criteria of one fit, under geepack's names."""
    problem = fit.problem
    clusters = problem.correlation.clusters
    # CIC = trace(Ω V), where Ω⁻¹ = N N' is the naive covariance under independence and V = B B' the robust one.
    # That is the sum of the squares of N⁻¹ B.
    independent = solve_gee(replace(problem, correlation=Correlation(clusters)))
    cic = float((np.linalg.solve(independent.naive_cov_factor, fit.solved.robust_cov_factor) ** 2).sum())

    mu = fit.state.mu[fit.observations.cases]
    by_row = _quasi_likelihoods(fit.family, problem.rows.y, mu)
    quasi_likelihood = float(problem.rows.prior_weights @ by_row) / dispersion
    qic = 2 * (cic - quasi_likelihood)

    n_parameters = fit.rank + int(np.isfinite(fit.solved.alpha).sum())
    correction = np.nan
    if clusters.count > n_parameters + 1:
        correction = 2 * n_parameters * (n_parameters + 1) / (clusters.count - n_parameters - 1)
    return {
        "QIC": qic,
        "QICu": 2 * (fit.rank - quasi_likelihood),
        "Quasi Lik": quasi_likelihood,
        "CIC": cic,
        "params": fit.rank,
        "QICC": qic + correction,
    }


def _quasi_likelihoods(family: Family, y: Floats, mu: Floats) -> Floats:
    """Return each row's quasi-likelihood, which is defined only up to a function of y.

    The usual form is yθ - b(θ), or else minus half the deviance.
    """
    if not family.kernel.constant_variance:
        with suppress(GlmrError):  # a quasi family has no θ
            theta = family.canonical_parameter(mu)
            return np.asarray(y * theta - family.cumulant(theta))
    return -family.kernel.unit_deviance(y, mu) / 2
