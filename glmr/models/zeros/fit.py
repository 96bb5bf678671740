"""The result of `zeroinfl` and `hurdle`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Block, Vector
from glmr.engine.likelihood.row_sum import Predictor, RowSum
from glmr.errors import listing
from glmr.families import Family
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.emmeans_mode import Mode
from glmr.fit.interface import own_etas
from glmr.fit.presentation import Presentation, WaldAnovaLayout
from glmr.fit.records import Basis, Estimates
from glmr.fit.requests import SummaryOptions
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.model_matrix import Specification
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.maximised import EstimateLabels, MaximisedFit, separation_cautions
from glmr.models.zeros.counts import LARGEST_LOG
from glmr.models.zeros.densities import ZeroModel
from glmr.models.zeros.distribution import ZeroDistribution
from glmr.models.zeros.emmeans_modes import two_part_modes
from glmr.models.zeros.formula import TwoPartFormula, estimate_names, two_predictors
from glmr.models.zeros.printing import Part, ZeroSummary, fit_blocks

_VANISHED = 1e-6  # a probability of a sure zero that is this near 0 or 1 is on its way there

# The model without a zero part, for each count distribution.
_PLAIN = {
    "poisson": "glm with family=poisson",
    "negbin": "glm_nb",
    "geometric": "glm with negative_binomial(1)",
}
_POISSON_LIMIT = (
    """theta is infinite: the counts vary no more than Poisson's do, so the fit is that of dist="poisson"."""
)
_SERIES_LIMIT = (
    "theta runs to 0, and the count part's intercept to minus infinity with it: the positive counts follow the "
    "logarithmic series, which is the negative binomial's limit. The fitted probabilities hold, but Wald tests "
    "do not apply to {}."
)
_OPEN_THETA = (
    "The data do not determine a finite theta for the zero part, so that part's standard errors mean nothing. "
    'Use zero_dist="binomial".'
)
_NO_EXCESS = (
    "The zero part vanishes: there are no more zeros than the count part predicts, so the plain count model is "
    "the optimum. The zero part's coefficients are only where the iterations stopped. Use {}."
)
_ONLY_SOME = (
    "The zero part sets aside {} as sure zeros, and vanishes in all the others. If those rows are not special, "
    "there are no excess zeros to model: use {}."
)


@dataclass(frozen=True, eq=False, repr=False)
class ZeroFit(MaximisedFit):
    """A fitted zero-inflated or hurdle model. It cannot be changed."""

    objective: RowSum
    model: ZeroModel
    specs: tuple[Specification, ...]  # just one, if the formula has one part that serves as both

    presentation = Presentation(
        prediction_types=("response", "prob", "count", "zero"),
        residual_types=("pearson", "response"),
        term_tests=("Wald", "LR", "F"),
        wald_anova=WaldAnovaLayout(first_part_only=True),
        coeftest_uses_t=True,
    )
    internals = ("model", "specs", "count_theta", "with_thetas")

    # Attributes for users

    @property
    def dist(self) -> str:
        """The distribution of the count part."""
        return self.model.dist

    @property
    def link(self) -> str:
        """The link of the zero part."""
        return self.model.link

    @property
    def theta(self) -> float | Vector | None:
        """The negative binomial's θ, or None without one. As in R, a hurdle's is a vector by part."""
        return self._by_part({part.name: part.theta for part in self._parts if part.theta is not None})

    @property
    def SE_logtheta(self) -> float | Vector | None:
        """The standard error of log θ."""
        return self._by_part({part.name: part.log_theta[1] for part in self._parts if part.log_theta})

    def _by_part(self, values: dict[str, float]) -> float | Vector | None:
        """A hurdle's values as a vector, and a mixture's one value as a number; None if there are none."""
        if values and self.model.truncated:
            return Vector(values)
        return values.get("count")

    @property
    def df_residual(self) -> float:
        """The rows, less the coefficients and any θ."""
        return self.observations.n_cases - len(self.optimum.non_aliased)

    @cached_property
    def _parts(self) -> list[Part]:
        """The count part and the zero part."""
        model = self.model
        count_dist = f"truncated {model.dist}" if model.truncated else model.dist
        count_heading = f"Count model coefficients ({count_dist} with log link):"
        zero_dist = "binomial" if model.zero_dist == "binomial" else f"censored {model.zero_dist}"
        zero_heading = f"{model.title} model coefficients ({zero_dist} with {model.link} link):"
        predictors = self.objective.predictors
        return [
            self._part("count", count_heading, self.spec, predictors[: model.n_count]),
            self._part("zero", zero_heading, self.specs[-1], predictors[model.n_count :]),
        ]

    def _part(self, name: str, heading: str, spec: Specification, predictors: Sequence[Predictor]) -> Part:
        """One part, whose `predictors` are its η and any log θ."""
        indices = predictors[0].indices
        if len(predictors) == 1:
            return Part(name, heading, spec.column_names, indices, theta=None, log_theta=None)
        optimum = self.optimum
        index = int(predictors[1].indices[0])
        log_theta = float(optimum.values[index])
        row = np.searchsorted(optimum.non_aliased, index)
        standard_error = float(np.linalg.norm(optimum.cov_factor[row]))
        if name == "count" and optimum.infinite[index] and log_theta > 0:  # the Poisson limit
            log_theta = inf
            standard_error = float("nan")
        theta = float(np.exp(log_theta))
        return Part(name, heading, spec.column_names, indices, theta, (log_theta, standard_error))

    # The interface for tools

    def estimate_labels(self) -> EstimateLabels:
        count = self.spec
        zero = self.specs[-1]
        parts = None
        if len(self.specs) > 1:
            parts = ["count"] * len(count.assign) + ["zero"] * len(zero.assign)
        return EstimateLabels(estimate_names(count, zero), np.append(count.assign, zero.assign), parts)

    @cached_property
    def estimates(self) -> Estimates:
        estimates = super().estimates
        submodels: dict[str, tuple[Sequence[str], Ints]] = {}
        submodels["full"] = (estimates.names, np.arange(len(estimates.names)))
        for part in self._parts:
            submodels[part.name] = (part.columns, part.indices)
        return replace(estimates, submodels=submodels)

    @cached_property
    def model_formula(self) -> TwoPartFormula:
        return TwoPartFormula(self.spec, self.specs)

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        return two_predictors(self.spec, self.specs[-1], frame, self.link)

    def with_thetas(self, etas: Sequence[Floats]) -> list[Floats]:
        """The predictors that the density takes: the two in `etas`, each followed by its part's log θ if it has one."""
        extended = list(etas)
        for i, predictor in enumerate(self.objective.predictors):
            is_log_theta = i not in (0, self.model.n_count)
            if is_log_theta:
                log_theta = self.optimum.values[predictor.indices[0]]
                extended.insert(i, np.full(len(etas[0]), log_theta))
        return extended

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        if type == "prob":
            return self.response_distribution.count_probabilities(etas, np.arange(self._largest_count + 1.0))
        if type == "zero":
            return self.model.zero_prediction(self.with_thetas(etas))
        if type == "count":
            return np.exp(etas[0])
        # As μ vanishes a truncated count tends to 1, so μ must be the very number that the factor divides by.
        eta = np.maximum(etas[0], -LARGEST_LOG) if self.model.truncated else etas[0]
        return np.exp(eta) * self.model.factor(self.with_thetas(etas))

    @cached_property
    def _largest_count(self) -> int:
        return int(self.objective.y.max())

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        return [str(count) for count in range(self._largest_count + 1)] if type == "prob" else None

    @property
    def count_theta(self) -> float:
        """The count part's θ, which is 1 for a geometric count and infinite for a Poisson one."""
        theta = self._parts[0].theta
        if theta:
            return theta
        return 1.0 if self.dist == "geometric" else inf

    def residual_values(self, type: str) -> Floats:
        etas = own_etas(self)
        mean = self.mean(etas)
        residuals = self.observations.y - mean
        if type == "response":
            return residuals
        # The factor scales both moments of the count part, so E Y² = mean × (1 + μ + μ/θ).
        variance = mean * (1 + np.exp(etas[0]) * (1 + 1 / self.count_theta) - mean)
        # The square root comes first, since the reciprocal of a vanishing variance overflows.
        pearson = residuals * np.sqrt(self.observations.prior_weights) / np.sqrt(variance)
        return np.where(residuals == 0, 0.0, pearson)

    def statistics(self) -> dict[str, float]:
        return likelihood_statistics(self) | {
            "df_residual": self.df_residual,
            "nobs": self.observations.n_cases,
        }

    def report(self, options: SummaryOptions) -> ZeroSummary:
        return ZeroSummary(self, options, self._parts, self.model.truncated)

    def cautions(self) -> list[str]:
        return [*self._count_cautions(), *self._zero_cautions(), *super().cautions()]

    def _count_cautions(self) -> list[str]:
        """What is infinite in the count part: its coefficients, or log θ in either direction."""
        count = self._parts[0]
        names = self.infinite_names(count.indices)
        if count.theta == inf:
            return [*separation_cautions(names, " in the count part"), _POISSON_LIMIT]
        log_theta_index = len(self.estimates.names)
        if count.theta is not None and self.optimum.infinite[log_theta_index]:
            return [_SERIES_LIMIT.format(listing(["Log(theta)", *names], 20))]
        return separation_cautions(names, " in the count part")

    def _zero_cautions(self) -> list[str]:
        """What is infinite in the zero part, and for a mixture whether that part has vanished."""
        zero = self._parts[1]
        if zero.theta is not None and self.optimum.infinite[-1]:
            return [_OPEN_THETA]
        separation = separation_cautions(self.infinite_names(zero.indices), " in the zero part")
        if not separation or self.model.truncated:
            return separation
        probabilities = self.mean(own_etas(self), "zero")[self.observations.cases]
        is_sure = probabilities > 1 - _VANISHED
        if (probabilities[~is_sure] > _VANISHED).any():
            return separation
        plain = _PLAIN["poisson" if self.count_theta == inf else self.dist]
        if not is_sure.any():
            return [_NO_EXCESS.format(plain)]
        return [*separation, _ONLY_SOME.format(rows_text(self.observations.index, is_sure), plain)]

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return two_part_modes(self, family)

    def variance_parameters(self) -> dict[str, float]:
        labels = {"count": "Theta", "zero": "Theta (zero)"}
        return {labels[part.name]: part.theta for part in self._parts if part.theta is not None}

    @property
    def response_distribution(self) -> ResponseDistribution:
        return ZeroDistribution(self)

    # Printing

    def _blocks(self) -> list[Block]:
        return fit_blocks(self, self._parts)
