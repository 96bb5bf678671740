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
from glmr.fit.comparison import DistributionForm, RandomEffects
from glmr.fit.distribution import Distribution, Predictive, Simulator
from glmr.fit.draws import drawn, response_simulator
from glmr.fit.requests import ChosenEffects
from glmr.fit.responses import Responses
from glmr.inference.prediction.newdata import main_basis
from glmr.models.common.family_distribution import FamilyDistribution
from glmr.models.mixed.prediction import chosen_effects, new_columns
from glmr.models.mixed.residuals.conditional_distribution import (
    ConditionalDistribution,
    by_expectation_propagation,
    given_normal_responses,
)

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_N_NODES = 20  # of the Gauss-Hermite rule


class MixedDistribution(FamilyDistribution):
    """Its tails are given the random effects. The predictive distribution, in each subclass, integrates over them."""

    fit: MixedFit

    def simulator(self, tool_name: str) -> Simulator:
        fit = self.fit
        fixed_eta = fit.rows.eta(fit.estimates.values)
        return response_simulator(fit, fit.family, partial(_draw_responses, fit, fixed_eta))

    def _eta_moments(
        self,
        effects: ConditionalDistribution,
        cases: Responses,
        newdata: Data | None,
        groups: ChosenEffects | None,
    ) -> tuple[Floats, Floats]:
        """The mean and the variance of each case's η, given all the fit's rows but its own."""
        fit = self.fit
        re_form = None if groups is None else groups.re_form
        if newdata is None and re_form is None:
            variances = effects.row_variances
            means, variances = effects.leave_one_out(effects.row_means, variances, covariances=variances)
            variances = variances * fit.random.scale**2
        else:
            means, variances = _moments_of_chosen_effects(fit, effects, cases, newdata, re_form)
        fixed_eta = main_basis(fit, cases.frame).eta(fit.estimates.values)[cases.cases]
        return fixed_eta + means, variances

    def form(self) -> DistributionForm:
        """Return the form of the family, with the random terms."""
        random_effects = tuple(
            RandomEffects(term.bar.text, term.groups.codes, term.spec.design(self.fit.frame))
            for term in self.fit.random.terms
        )
        return super().form()._replace(random_effects=random_effects)


class LmerDistribution(MixedDistribution):
    """The predictive distribution is normal, with the variance of η added to the residual's."""

    def predictive(
        self,
        cases: Responses,
        tool_name: str,
        dispersion: float | None = None,
        newdata: Data | None = None,
        groups: ChosenEffects | None = None,
    ) -> Predictive:
        fit = self.fit
        effects = given_normal_responses(fit.problem, fit.optimum)
        eta, eta_variances = self._eta_moments(effects, cases, newdata, groups)
        predicted = replace(cases, etas=[eta])
        residual_variance = fit.sigma**2 if dispersion is None else dispersion
        variances = residual_variance / cases.weights + eta_variances
        return Predictive(predicted, self.tails(replace(predicted, weights=1 / variances), tool_name, 1.0))


class GlmerDistribution(MixedDistribution):
    """The predictive distribution is the family's, averaged over a normal η."""

    def predictive(
        self,
        cases: Responses,
        tool_name: str,
        dispersion: float | None = None,
        newdata: Data | None = None,
        groups: ChosenEffects | None = None,
    ) -> Predictive:
        fit = self.fit
        effects = by_expectation_propagation(fit.problem, fit.optimum)
        eta, eta_variances = self._eta_moments(effects, cases, newdata, groups)
        predicted = replace(cases, etas=[np.clip(eta, *fit.family.kernel.eta_range)])
        counts = self.tails(cases, tool_name, dispersion).y
        log_tail = partial(_averaged_log_tail, fit.family, eta, np.sqrt(eta_variances), cases.trials)
        return Predictive(predicted, Distribution(counts, log_tail, True))


def _draw_responses(fit: MixedFit, fixed_eta: Floats, generator: np.random.Generator) -> Floats:
    """A response for each row, with new random effects for every group."""
    eta = fixed_eta + fit.random.on_rows(fit.frame, fit.random.draw(generator))
    means = fit.mean([np.clip(eta, *fit.family.kernel.eta_range)])
    return drawn(fit, fit.family, means, fit.sigma**2, generator, successes=True)


def _moments_of_chosen_effects(
    fit: MixedFit,
    effects: ConditionalDistribution,
    cases: Responses,
    newdata: Data | None,
    re_form: str | None,
) -> tuple[Floats, Floats]:
    """The mean and variance of each case's Zb, on new rows or with only some effects taken from the data.

    An effect that `re_form` leaves out, or that belongs to a new group, has its whole variance.
    """
    random = fit.random
    unknown_variances = np.zeros(len(cases.y))
    known_parts: list[tuple[Floats, Ints]] = []
    for term, included in zip(random.terms, chosen_effects(fit, re_form), strict=True):
        if newdata is None:
            columns = term.spec.design(cases.frame).dense()
            codes = term.groups.codes
        else:
            columns, codes = new_columns(fit, term, newdata, cases.frame, by_level=bool(included.any()))
        columns = columns[cases.cases]
        codes = codes[cases.cases]
        known = columns * np.outer(codes >= 0, included)
        unknown_variances += (((columns - known) @ random.cov_factor(term)) ** 2).sum(axis=1)
        known_parts.append((known, np.maximum(codes, 0)))
    Z = random.model_matrix(known_parts)
    means: Floats = Z @ effects.mean
    variances = effects.covariances(Z, Z)
    if newdata is None:
        covariances = effects.covariances(Z, fit.problem.random_design.Z)
        means, variances = effects.leave_one_out(means, variances, covariances)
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
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(_N_NODES)

    # Below 0, and from the largest count upwards, the probability is 0 or 1.
    largest_count = trials if family.kernel.proportions else np.inf
    result = np.where((y < 0) == lower, -np.inf, 0.0)
    inside = (y >= 0) & (y < largest_count)
    eta = eta[inside]
    sd = sd[inside]
    trials = trials[inside]
    y = y[inside]

    # The thresholds' slope in the nodes is their standard deviation, with a minus sign if the link decreases.
    thresholds = _thresholds(family, y, trials, nodes)
    middle = _N_NODES // 2
    threshold_slopes = (thresholds[middle] - thresholds[middle - 1]) / (nodes[middle] - nodes[middle - 1])
    by_threshold = np.abs(threshold_slopes) < sd
    by_eta = ~by_threshold

    log_tails = np.empty(thresholds.shape)
    side = np.sign(threshold_slopes[by_threshold]) * (1 if lower else -1)
    standardised = side * (thresholds[:, by_threshold] - eta[by_threshold]) / sd[by_threshold]
    log_tails[:, by_threshold] = log_ndtr(standardised)
    for k, node in enumerate(nodes):
        means = family.linkinv(np.clip(eta[by_eta] + node * sd[by_eta], *family.kernel.eta_range))
        expected_counts = means * trials[by_eta]
        log_tails[k, by_eta] = family.tails.log_tail(y[by_eta], expected_counts, 1 / trials[by_eta], lower)
    result[inside] = logsumexp(log_tails + np.log(node_weights / node_weights.sum())[:, None], axis=0)
    return result


def _thresholds(family: Family, y: Floats, trials: Floats, nodes: Floats) -> Floats:
    """The η at which P(Y > y) is the normal probability of each node, with shape (nodes, cases)."""
    from scipy.special import betaincinv, gammaincinv, ndtr

    (counts, sizes), pair_of_case = np.unique([y, trials], axis=1, return_inverse=True)
    probabilities = ndtr(nodes)[:, None]
    if family.kernel.proportions:
        means = np.minimum(betaincinv(counts + 1, sizes - counts, probabilities), 1 - EPS)
    else:
        means = gammaincinv(counts + 1, probabilities)
    etas = np.asarray(family.linkfun(means.ravel())).reshape(means.shape)
    return etas[:, pair_of_case.ravel()]
