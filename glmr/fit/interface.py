"""`Fit`: what a kind of model provides, and what every tool is written against.

A method that takes `tool_name` may refuse, and then names that tool. `Model`, in models/common/model.py,
supplies the usual form of each table, so a new kind needs only the first group of methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal

from glmr.arrays import Floats, Mask
from glmr.display import Frame, Matrix, Printable, Vector, shared_index
from glmr.errors import GlmrError, Unavailable, describe
from glmr.families import Family
from glmr.fit import ModelCall
from glmr.fit.advice import advice_for
from glmr.fit.arguments import Chosen, Data
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.emmeans_mode import Mode
from glmr.fit.glm_state import GlmState
from glmr.fit.leverage import CaseDiagnostics, Cases
from glmr.fit.model_formula import ModelFormula
from glmr.fit.observations import Observations
from glmr.fit.presentation import Presentation
from glmr.fit.records import Basis, Estimates, Likelihood, RandomPrediction, Refit, Scores, Term
from glmr.fit.requests import ChosenEffects, SummaryOptions, Test, TidyOptions, Uncertainty
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification

# That there is a likelihood; that the estimates maximise it; that they nearly solve its score equations.
Need = Literal["likelihood", "maximum", "scores"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable, ABC):
    """A fitted model of any kind. It cannot be changed."""

    call: ModelCall
    spec: Specification  # how the variables of the formula's first part become columns
    observations: Observations
    selection_path: Frame | None = field(default=None, kw_only=True)  # the steps of `step` that led here

    presentation: ClassVar[Presentation] = Presentation()
    # What this kind does not have. Each text completes "anova needs ...", with the reason and the remedy.
    unsupported: ClassVar[Mapping[Need, str]] = {}

    # What every kind provides

    @property
    @abstractmethod
    def estimates(self) -> Estimates:
        """The coefficients as one vector, with their covariance."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the iterations reached a solution."""

    @abstractmethod
    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        """Each linear predictor by name, on the fit's own frame or on new rows."""

    @abstractmethod
    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        """A prediction from the linear predictors, with shape (rows,) or (rows, outcomes)."""

    @abstractmethod
    def statistics(self) -> dict[str, float]:
        """The figures of the whole fit, under broom's names."""

    @abstractmethod
    def report(self, options: SummaryOptions) -> Printable:
        """What `summary` returns."""

    # What a kind may provide

    def likelihood(self, tool_name: str) -> Likelihood:
        """The log-likelihood at the estimates."""
        raise self.refusal(tool_name, "a likelihood", "likelihood")

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        """The best fit in the `free` coefficients, with the others at 0 or at their values in `fixed`."""
        raise self.refusal("Comparing submodels", "refits with fewer terms", "maximum")

    def scores(self, tool_name: str) -> Scores:
        """The gradients of the rows' log-likelihoods, for sandwich covariances."""
        raise self.refusal(tool_name, "a score for each row", "scores")

    def glm_state(self, tool_name: str) -> GlmState:
        """Where the iterations of a GLM ended."""
        raise self.refusal(tool_name, "the working weights and leverages of a GLM")

    def case_diagnostics(self, tool_name: str) -> CaseDiagnostics:
        """The leverages and the standardized residuals."""
        return Cases(self, tool_name)

    @property
    def response_distribution(self) -> ResponseDistribution:
        """The distribution of the responses: its tails, draws from it, and each row's likelihood."""
        return ResponseDistribution(self)

    def random_effects_on(
        self, frame: ModelFrame, newdata: Data | None, groups: ChosenEffects, uncertainty: Uncertainty
    ) -> RandomPrediction | None:
        """What random effects add to the first linear predictor on the rows of `frame`; None without any."""
        if groups.re_form is not None or groups.allow_new_levels:
            raise self.refusal("re_form or allow_new_levels", "random effects")
        return None

    def variance_parameters(self) -> dict[str, float]:
        """What was estimated beside `estimates`, such as θ, by the label of its row in `modelsummary`."""
        return {}

    def cautions(self) -> list[str]:
        """What is unusual about the fit. Each text is both a warning and a line under the printouts."""
        return []

    def refusal(self, tool_name: str, missing: str, need: Need | None = None) -> Unavailable:
        """The error to raise when a tool needs something that this kind is `missing`."""
        if need and need in self.unsupported:
            return Unavailable(f"{tool_name} needs {self.unsupported[need]}")
        problem = f"{tool_name} needs {missing}, which a fit by {self.call.name} does not have."
        return Unavailable(problem + advice_for(tool_name, self.outcomes() is not None))

    # What follows from those. A kind overrides where it differs.

    @cached_property
    def model_formula(self) -> ModelFormula:
        """The formula and its parts."""
        return ModelFormula(self.spec)

    @cached_property
    def model_terms(self) -> list[Term]:
        """The terms of every part, each with the places of its coefficients."""
        return self.model_formula.terms_with_coefficients(self.estimates)

    @property
    def frame(self) -> ModelFrame:
        """The model frame of the rows that were fitted."""
        return self.observations.frame

    @property
    def coefficients(self) -> Vector | Matrix | Mapping[str, Frame]:
        """The estimates, with NaN for aliased columns."""
        return Vector(self.estimates.shown, index=shared_index(self.estimates.names))

    @property
    def rank(self) -> int:
        """The number of estimates that are not aliased."""
        return len(self.estimates.non_aliased)

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood; for a GLM, measured from the saturated model's."""
        return -2 * self.likelihood("deviance").value

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom: the cases, less the degrees of freedom of the model."""
        return self.observations.n_cases - self.estimates.model_df

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        """The names of the columns of `mean`, if it has several."""
        return None

    def fitted_means(self) -> Floats:
        """`mean` on the rows that were fitted."""
        return self.mean(own_etas(self))

    def residual_values(self, type: str) -> Floats:
        """The residuals of one of the types in `presentation`, for each row that was fitted."""
        return self.observations.y - self.fitted_means()

    def row_weights(self) -> Mapping[str, Floats]:
        """The rows' weights by their type, the default first."""
        return {"prior": self.observations.prior_weights}

    # The tables that R makes differently for each kind

    @abstractmethod
    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        """`anova` of this fit alone: its terms in turn."""

    @abstractmethod
    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        """How `drop1`, `add1` and `step` weigh models of this kind."""

    @abstractmethod
    def intervals(self, indices: list[int], level: float) -> Matrix:
        """Confidence limits of these estimates, with shape (estimates, 2): profiles where the kind has them."""

    @abstractmethod
    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        """What `confint` returns, which may cover other parameters too."""

    @abstractmethod
    def tidy_table(self, options: TidyOptions) -> Frame:
        """What `tidy` returns."""

    @abstractmethod
    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        """What `emmeans` can average, by name, the default first."""


def check_fit(m: object, function: str) -> Fit:
    """`m`, which must be a fit."""
    if not isinstance(m, Fit):
        raise GlmrError(
            f"{function} needs a fitted model, such as the result of glm or lm; got {describe(m)}."
        )
    return m


def require(fit: Fit, need: Need, tool_name: str) -> None:
    """Refuse a fit whose kind does not support this need."""
    if need in fit.unsupported:
        raise fit.refusal(tool_name, need, need)


def own_etas(fit: Fit) -> list[Floats]:
    """Each linear predictor on the rows that were fitted, without random effects."""
    return [basis.eta(fit.estimates.values) for basis in fit.predictors(fit.frame).values()]


def by_maximum_likelihood(fit: Fit) -> Fit:
    """The same model, refitted if its likelihood is restricted."""
    if "likelihood" in fit.unsupported:
        return fit
    refit = fit.likelihood("Refitting by maximum likelihood").unrestricted
    return fit if refit is None else refit()
