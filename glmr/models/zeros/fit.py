"""The result of `zeroinfl` and `hurdle`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Block, Vector
from glmr.errors import listing
from glmr.families import Family
from glmr.families.links import LINKS
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.emmeans_mode import Mode
from glmr.fit.interface import own_etas
from glmr.fit.model_formula import ModelFormula
from glmr.fit.presentation import Presentation, WaldAnovaLayout
from glmr.fit.records import Basis, Estimates
from glmr.fit.requests import SummaryOptions
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.model_matrix import Specification
from glmr.formulas.syntax.parts import joined, split, union_of_parts
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.values.types import as_numbers
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.maximised import MaximisedFit, separation
from glmr.models.zeros.counts import LARGEST_LOG
from glmr.models.zeros.densities import ZeroModel
from glmr.models.zeros.distribution import ZeroDistribution
from glmr.models.zeros.emmeans_modes import two_part_modes
from glmr.models.zeros.printing import Part, ZeroSummary, fit_blocks

PARTS = ("count", "zero")
_VANISHED = 1e-6  # a chance of a sure zero that is below this in every row is on its way to 0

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
    "The data do not determine a finite theta for the zero part, so that part's errors mean nothing. "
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


@dataclass(frozen=True, eq=False)
class TwoPartFormula(ModelFormula):
    """A formula such as y ~ x | z, for the count part and the zero part."""

    specs: tuple[Specification, ...]  # just one, if the formula has one part that serves as both

    @property
    def parts(self) -> Mapping[str, Specification]:
        return dict(zip(PARTS, self.specs, strict=True)) if self.specs[1:] else super().parts

    @cached_property
    def frame_terms(self) -> Terms:
        return union_of_parts([spec.terms for spec in self.specs])

    @property
    def full(self) -> Formula:
        return joined([spec.terms.formula for spec in self.specs])

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        """A change of one part, with a dot, keeps the zero part of a formula that has one written out."""
        changes, terms = split(change), [spec.terms for spec in self.specs]
        if len(changes) > 1:
            return joined([revised(terms[min(i, len(terms) - 1)], own) for i, own in enumerate(changes)])
        if not change.has_dot:
            return revised(terms[0], change)
        chosen = int(part == "zero")
        return joined([revised(own, change) if i == chosen else own.formula for i, own in enumerate(terms)])

    def plain_parts(self, formula: Formula) -> list[Formula]:
        return split(formula)


@dataclass(frozen=True, eq=False, repr=False)
class ZeroFit(MaximisedFit):
    """A fitted zero-inflated or hurdle model. It cannot be changed."""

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
        return Vector(values) if values and self.model.truncated else values.get("count")

    @property
    def df_residual(self) -> float:
        """The rows, less the coefficients and any θ."""
        return self.observations.n_cases - len(self.optimum.non_aliased)

    @cached_property
    def _parts(self) -> list[Part]:
        model, optimum, found = self.model, self.optimum, []
        own = self.problem.predictors[: model.n_count], self.problem.predictors[model.n_count :]
        headings = (
            f"Count model coefficients ({'truncated ' * model.truncated}{model.dist} with log link):",
            f"{model.title} model coefficients ({'censored ' * (model.zero_dist != 'binomial')}{model.zero_dist} "
            f"with {model.link} link):",
        )
        for name, heading, spec, predictors in zip(
            PARTS, headings, (self.spec, self.specs[-1]), own, strict=True
        ):
            theta = log_theta = None
            if len(predictors) > 1:
                entry = int(predictors[1].indices[0])
                value, line = (
                    float(optimum.values[entry]),
                    optimum.cov_factor[np.searchsorted(optimum.non_aliased, entry)],
                )
                log_theta = (value, float(np.linalg.norm(line)))
                if optimum.infinite[entry] and value > 0 and name == "count":
                    log_theta = (inf, float("nan"))
                theta = float(np.exp(log_theta[0]))
            found.append(Part(name, heading, spec.column_names, predictors[0].indices, theta, log_theta))
        return found

    # The interface for tools

    def entry_labels(self) -> tuple[Sequence[str], Ints, Sequence[str] | None]:
        count, zero = self.spec, self.specs[-1]
        parts = ["count"] * len(count.assign) + ["zero"] * len(zero.assign)
        return (
            entry_names(count, zero),
            np.append(count.assign, zero.assign),
            parts if self.specs[1:] else None,
        )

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
        return two_parts(self.spec, self.specs[-1], frame, self.model)

    def with_thetas(self, etas: Sequence[Floats]) -> list[Floats]:
        """The predictors that the density takes."""
        found = list(etas)
        for i, predictor in enumerate(self.problem.predictors):
            if i not in (0, self.model.n_count):
                found.insert(i, np.full(len(etas[0]), self.optimum.values[predictor.indices[0]]))
        return found

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        if type == "prob":
            return self.response_distribution.count_probabilities(etas, np.arange(self._largest + 1.0))
        if type == "zero":
            return self.model.zero_prediction(self.with_thetas(etas))
        if type == "count":
            return np.exp(etas[0])
        # As μ vanishes a truncated count tends to 1, so μ must be the very number that the factor divides by.
        eta = np.maximum(etas[0], -LARGEST_LOG) if self.model.truncated else etas[0]
        return np.exp(eta) * self.model.factor(self.with_thetas(etas))

    @cached_property
    def _largest(self) -> int:
        return int(self.problem.y.max())

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        return [str(count) for count in range(self._largest + 1)] if type == "prob" else None

    @property
    def count_theta(self) -> float:
        return self._parts[0].theta or (1.0 if self.dist == "geometric" else inf)

    def residual_values(self, type: str) -> Floats:
        etas = own_etas(self)
        mean = self.mean(etas)
        gaps = self.observations.y - mean
        if type == "response":
            return gaps
        variance = mean * (1 + np.exp(etas[0]) * (1 + 1 / self.count_theta) - mean)
        # The root comes first, since the reciprocal of a vanishing variance overflows.
        return np.where(gaps == 0, 0.0, gaps * np.sqrt(self.observations.prior_weights) / np.sqrt(variance))

    def statistics(self) -> dict[str, float]:
        return likelihood_statistics(self) | {
            "df_residual": self.df_residual,
            "nobs": self.observations.n_cases,
        }

    def report(self, options: SummaryOptions) -> ZeroSummary:
        return ZeroSummary(self, options, self._parts, self.model.truncated)

    def _blocks(self) -> list[Block]:
        return fit_blocks(self, self._parts)

    def cautions(self) -> list[str]:
        return [*self._count_cautions(), *self._zero_cautions(), *super().cautions()]

    def _count_cautions(self) -> list[str]:
        count = self._parts[0]
        names = self.infinite_names(count.indices)
        if count.theta == inf:
            return [*separation(names, " in the count part"), _POISSON_LIMIT]
        if count.theta is not None and self.optimum.infinite[len(self.estimates.names)]:
            return [_SERIES_LIMIT.format(listing(["Log(theta)", *names], 20))]
        return separation(names, " in the count part")

    def _zero_cautions(self) -> list[str]:
        zero = self._parts[1]
        names = self.infinite_names(zero.indices)
        if zero.theta is not None and self.optimum.infinite[-1]:
            return [_OPEN_THETA]
        if not names or self.model.truncated:
            return separation(names, " in the zero part")
        with np.errstate(all="ignore"):  # printing is outside the guard
            chances = self.mean(own_etas(self), "zero")[self.observations.cases]
        sure, plain = chances > 1 - _VANISHED, _PLAIN["poisson" if self.count_theta == inf else self.dist]
        if (chances[~sure] > _VANISHED).any():
            return separation(names, " in the zero part")
        if not sure.any():
            return [_NO_EXCESS.format(plain)]
        return [
            *separation(names, " in the zero part"),
            _ONLY_SOME.format(rows_text(self.observations.index, sure), plain),
        ]

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return two_part_modes(self, family)

    def variance_parameters(self) -> dict[str, float]:
        if isinstance(theta := self.theta, Vector):
            return {"Theta" if part == "count" else f"Theta ({part})": value for part, value in theta.items()}
        return {} if theta is None else {"Theta": theta}

    @property
    def response_distribution(self) -> ResponseDistribution:
        return ZeroDistribution(self)


def entry_names(count: Specification, zero: Specification) -> list[str]:
    return [
        f"{part}_{name}"
        for part, spec in zip(PARTS, (count, zero), strict=True)
        for name in spec.column_names
    ]


def two_parts(
    count: Specification, zero: Specification, frame: ModelFrame, model: ZeroModel
) -> dict[str, Basis]:
    """The `offset` argument belongs to the count part alone."""
    design = count.design(frame)
    zero_design = design if zero is count else zero.design(frame)
    offsets = [as_numbers(frame.values[node.text], node.text) for node in zero.terms.offsets]
    indices = np.arange(design.n_columns + zero_design.n_columns)
    return {
        "count": Basis(design, indices[: design.n_columns], frame.offset(count.terms), LINKS["log"]),
        "zero": Basis(
            zero_design,
            indices[design.n_columns :],
            np.sum(offsets, axis=0) if offsets else None,
            LINKS[model.link],
        ),
    }
