"""The distribution of responses that follow a family, at the means that one linear predictor gives."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.comparison import DistributionForm
from glmr.fit.distribution import Distribution, ResponseDistribution, Simulator, whole_counts
from glmr.fit.draws import glm_simulator
from glmr.fit.glm_state import trials_and_repeats
from glmr.fit.responses import Responses
from glmr.models.common.family_form import family_form


class FamilyDistribution(ResponseDistribution):
    """A response distribution of which only the tails are known. They need just the family and the means."""

    def tails(self, cases: Responses, tool_name: str, dispersion: float | None = None) -> Distribution:
        fit = self.fit
        family = cases.family
        if family is None:
            raise fit.refusal(tool_name, "a distribution for each response")
        tails = family.tails
        if tails is None:
            raise GlmrError(
                f"{tool_name} needs the distribution of the response, which the {family.family} family does not give. "
                "Fit with a full family, such as binomial, poisson or that of glm_nb; or look at binnedplot."
            )
        means: Floats
        row_dispersions: Floats
        if tails.discrete:  # a proportion is taken as its count of successes
            observed = whole_counts(cases, tool_name, dispersion)
            means = cases.means * cases.trials
            row_dispersions = 1 / cases.trials
        else:
            if dispersion is None:
                dispersion = _estimate_dispersion(fit, tool_name)
            observed = cases.y
            means = cases.means
            row_dispersions = dispersion / cases.weights
        return Distribution(
            observed, lambda y, lower: tails.log_tail(y, means, row_dispersions, lower), tails.discrete
        )

    def form(self) -> DistributionForm:
        """Return the form of the family of the fit's one linear predictor."""
        (basis,) = self.fit.predictors(self.fit.frame).values()
        assert basis.family is not None
        return family_form(self.fit, basis.family)


class GlmDistribution(FamilyDistribution):
    """A GLM's rows are independent, so each can also be drawn, and has a likelihood of its own."""

    def simulator(self, tool_name: str) -> Simulator:
        return glm_simulator(self.fit)

    def row_likelihoods(self, tool_name: str) -> tuple[Floats, Floats]:
        fit = self.fit
        state = fit.glm_state("vuong")
        rows = state.rows.weighted()
        family = state.family
        if family.log_likelihood is None or family.dispersion is None:
            raise GlmrError(
                f"vuong needs the probability of each row's response, which the {family.family} family does not give. "
                "It compares models of counts or of categories."
            )
        trials, repeats = trials_and_repeats(rows, family)
        if trials is None:
            trials = np.ones(len(repeats))
        mu = state.mu[fit.observations.cases]
        return family.log_likelihood(rows.y, mu, trials, family.dispersion), repeats

    def form(self) -> DistributionForm:
        """Return the form of the fit's family, without needing its rows."""
        state = self.fit.glm_state("Comparing fits")
        return family_form(self.fit, state.family, estimates_theta=state.variance_parameter is not None)


def _estimate_dispersion(fit: Fit, tool_name: str) -> float:
    """Return the deviance or Pearson's statistic, whichever suits the family, over the residual degrees of freedom."""
    if not fit.observations.has_rows:
        raise GlmrError(
            f"{tool_name} estimates the dispersion from the fit's rows, which are not kept by {fit.call.name}. Give dispersion=."
        )
    cases = responses(fit, tool_name)
    assert cases.family and cases.family.tails
    kernel = cases.family.kernel
    if cases.family.tails.dispersion_from_deviance:
        squares = kernel.unit_deviance(cases.y, cases.means)
    else:
        squares = (cases.y - cases.means) ** 2 / kernel.variance(cases.means)
    if fit.df_residual <= 0 or fit.estimates.perfect:
        raise GlmrError(
            f"{tool_name} needs the dispersion, which a perfect fit cannot estimate. Drop a term."
        )
    return float(cases.weights @ squares) / fit.df_residual
