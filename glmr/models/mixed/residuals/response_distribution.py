"""The distribution of each response of a mixed model, with the random effects integrated out.

A fitted random effect has moved towards its own rows, so residuals from it are too small. Each of the fit's
rows is therefore predicted from the other rows alone. Its linear predictor is then normal, exactly for
`lmer` and approximately for `glmer`, and the family's distribution is averaged over that.
As for a GLM, the fixed effects and the variances are taken as known.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import EPS, Floats, Ints
from glmr.families import Family
from glmr.fit.arguments import Data
from glmr.fit.distribution import Distribution, Predictive, Simulator
from glmr.fit.draws import drawn, response_simulator
from glmr.fit.requests import ChosenEffects
from glmr.fit.responses import Responses
from glmr.inference.prediction.newdata import main_basis
from glmr.models.common.family_distribution import FamilyDistribution
from glmr.models.mixed.prediction import chosen_columns, new_columns
from glmr.models.mixed.prediction_variance import random_design
from glmr.models.mixed.residuals.conditional_distribution import Posterior, posterior_of

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_N_NODES = 20  # of Gauss-Hermite's rule


class MixedDistribution(FamilyDistribution):
    """Its tails are given the random effects, and its predictive distribution integrates over them."""

    fit: MixedFit

    def predictive(
        self,
        cases: Responses,
        tool_name: str,
        dispersion: float | None = None,
        newdata: Data | None = None,
        groups: ChosenEffects | None = None,
    ) -> Predictive:
        fit = self.fit
        re_form = None if groups is None else groups.re_form
        posterior = posterior_of(fit.problem, fit.optimum)
        if newdata is None and re_form is None:
            own = posterior.row_variances
            means, variances = posterior.without_own_row(posterior.row_means, own, own)
            variances = variances * fit.random.scale**2
        else:
            means, variances = _of_chosen_effects(fit, posterior, cases, newdata, re_form)
        eta = main_basis(fit, cases.frame).eta(fit.estimates.values)[cases.cases] + means
        predicted = replace(cases, etas=[np.clip(eta, *fit.family.kernel.eta_range)])
        if fit.problem.linear:
            residual_variance = fit.sigma**2 if dispersion is None else dispersion
            total = residual_variance / cases.weights + variances
            return Predictive(predicted, self.tails(replace(predicted, weights=1 / total), tool_name, 1.0))
        counts = self.tails(cases, tool_name, dispersion).y
        log_tail = partial(_averaged_log_tail, fit.family, eta, np.sqrt(variances), cases.trials)
        return Predictive(predicted, Distribution(counts, log_tail, True))

    def simulator(self, tool_name: str) -> Simulator:
        return response_simulator(
            self.fit, self.fit.family, partial(_drawn, self.fit, self.fit.rows.eta(self.fit.estimates.values))
        )


def _drawn(fit: MixedFit, fixed: Floats, generator: np.random.Generator) -> Floats:
    """With new random effects for every group."""
    eta = fixed + fit.random.on_rows(fit.frame, fit.random.drawn(generator))
    means = fit.mean([np.clip(eta, *fit.family.kernel.eta_range)])
    return drawn(fit, fit.family, means, fit.sigma**2, generator, successes=True)


def _of_chosen_effects(
    fit: MixedFit, posterior: Posterior, cases: Responses, newdata: Data | None, re_form: str | None
) -> tuple[Floats, Floats]:
    """The mean and variance of each case's Zb, on new rows or with only some effects taken from the data.

    An effect that `re_form` leaves out, or that belongs to a new group, has its whole variance.
    """
    random = fit.random
    unknown_variances = np.zeros(len(cases.y))
    known_parts: list[tuple[Floats, Ints]] = []
    for term, chosen in zip(random.terms, chosen_columns(fit, re_form), strict=True):
        if newdata is None:
            columns = term.spec.design(cases.frame).dense()
            codes = term.groups.codes
        else:
            columns, codes = new_columns(fit, term, newdata, cases.frame, by_level=bool(chosen.any()))
        columns = columns[cases.cases]
        codes = codes[cases.cases]
        known = columns * chosen * (codes >= 0)[:, None]
        unknown_variances += (((columns - known) @ random.cov_factor(term)) ** 2).sum(axis=1)
        known_parts.append((known, np.maximum(codes, 0)))
    z = random_design(fit, known_parts)
    means: Floats = z @ posterior.effects
    variances = posterior.covariances(z, z)
    if newdata is None:
        with_whole = posterior.covariances(z, fit.problem.structure.z)
        means, variances = posterior.without_own_row(means, variances, with_whole)
    return means, np.maximum(variances, 0) * random.scale**2 + unknown_variances


def _averaged_log_tail(
    family: Family, eta: Floats, sd: Floats, trials: Floats, y: Floats, lower: bool
) -> Floats:
    """log P(Y ≤ y), or log P(Y > y), for counts whose linear predictors are normal with means `eta`.

    Y ≤ y exactly when the mean is under a random threshold: a gamma variable for a Poisson count, and a beta
    variable for a binomial one. So the probability can be averaged over either the linear predictor or the
    threshold. Quadrature is accurate over the narrower of the two, across which the other varies smoothly.
    """
    from scipy.special import log_ndtr, logsumexp

    assert family.tails
    nodes, masses = np.polynomial.hermite_e.hermegauss(_N_NODES)
    most = trials if family.kernel.proportions else np.inf
    result = np.where((y < 0) == lower, -np.inf, 0.0)
    inside = (y >= 0) & (y < most)
    eta, sd, trials, y = (values[inside] for values in (eta, sd, trials, y))

    thresholds = _thresholds(family, y, trials, nodes)  # nodes by cases, on the scale of η
    middle = _N_NODES // 2
    threshold_slopes = (thresholds[middle] - thresholds[middle - 1]) / (nodes[middle] - nodes[middle - 1])
    by_threshold = np.abs(threshold_slopes) < sd
    by_eta = ~by_threshold

    logs = np.empty(thresholds.shape)
    side = np.sign(threshold_slopes[by_threshold]) * (1 if lower else -1)  # a link may decrease
    logs[:, by_threshold] = log_ndtr(
        side * (thresholds[:, by_threshold] - eta[by_threshold]) / sd[by_threshold]
    )
    for k, node in enumerate(nodes):
        means = family.linkinv(np.clip(eta[by_eta] + node * sd[by_eta], *family.kernel.eta_range))
        logs[k, by_eta] = family.tails.log_tail(y[by_eta], means * trials[by_eta], 1 / trials[by_eta], lower)
    result[inside] = logsumexp(logs + np.log(masses / masses.sum())[:, None], axis=0)
    return result


def _thresholds(family: Family, y: Floats, trials: Floats, nodes: Floats) -> Floats:
    """Nodes by cases: the link of the mean at which P(Y > y) is the normal probability of each node."""
    from scipy.special import betaincinv, gammaincinv, ndtr

    (counts, sizes), which = np.unique([y, trials], axis=1, return_inverse=True)
    probabilities = ndtr(nodes)[:, None]
    if family.kernel.proportions:
        means = np.minimum(betaincinv(counts + 1, sizes - counts, probabilities), 1 - EPS)
    else:
        means = gammaincinv(counts + 1, probabilities)
    linked = np.asarray(family.linkfun(means.ravel())).reshape(means.shape)
    return linked[:, which.ravel()]
