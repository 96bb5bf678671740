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
    """It gives the tails, which need only the family and the means."""

    def tails(self, cases: Responses, tool_name: str, dispersion: float | None = None) -> Distribution:
        fit = self.fit
        if (family := cases.family) is None:
            raise fit.refusal(tool_name, "a distribution for each response")
        if (tails := family.tails) is None:
            raise GlmrError(
                f"{tool_name} needs the distribution of the response, which the {family.family} family does not give. "
                "Fit with a full family, such as binomial, poisson or that of glm_nb; or look at binnedplot."
            )
        if not tails.discrete:
            scale = (_dispersion(fit, tool_name) if dispersion is None else dispersion) / cases.weights
            return Distribution(cases.y, lambda y, lower: tails.log_tail(y, cases.means, scale, lower), False)
        y, means = whole_counts(cases, tool_name, dispersion), cases.means * cases.trials
        return Distribution(y, lambda y, lower: tails.log_tail(y, means, 1 / cases.trials, lower), True)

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
        state, cases = fit.glm_state("vuong"), fit.observations.cases
        rows, family = state.rows.weighted(), state.family
        if family.log_likelihood is None or family.dispersion is None:
            raise GlmrError(
                f"vuong needs the probability of each row's response, which the {family.family} family does not give. "
                "It compares models of counts or of categories."
            )
        trials, repeats = trials_and_repeats(rows, family)
        sizes = np.ones(len(repeats)) if trials is None else trials
        return family.log_likelihood(rows.y, state.mu[cases], sizes, family.dispersion), repeats

    def form(self) -> DistributionForm:
        """Return the form of the fit's family, without needing its rows."""
        state = self.fit.glm_state("Comparing fits")
        return family_form(self.fit, state.family, estimates_theta=state.variance_parameter is not None)


def _dispersion(fit: Fit, tool_name: str) -> float:
    if not fit.observations.has_rows:
        raise GlmrError(
            f"{tool_name} estimates the dispersion from the fit's rows, which are not kept by {fit.call.name}. Give dispersion=."
        )
    own = responses(fit, tool_name)
    assert own.family and own.family.tails
    kernel, y, means = own.family.kernel, own.y, own.means
    squares = (
        kernel.unit_deviance(y, means)
        if own.family.tails.dispersion_from_deviance
        else (y - means) ** 2 / kernel.variance(means)
    )
    if fit.df_residual <= 0 or fit.estimates.perfect:
        raise GlmrError(
            f"{tool_name} needs the dispersion, which a perfect fit cannot estimate. Drop a term."
        )
    return float(own.weights @ squares) / fit.df_residual
