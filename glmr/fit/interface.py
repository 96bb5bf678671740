"""`Fit`: the few things that a kind of model provides, and that every tool is written against."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints, Mask
from glmr.display import Frame, Matrix, Printable, Vector, shared_index
from glmr.errors import GlmrError, Unavailable as Unavailable, describe
from glmr.fit.advice import advice_for
from glmr.fit.call import ModelCall
from glmr.fit.glm_state import GlmState
from glmr.fit.observations import Digest, Observations, rows_not_kept
from glmr.fit.records import (
    Basis,
    Estimates,
    Likelihood,
    Refit,
    Scores,
    Simulator,
    SummaryOptions,
    Term,
    between_bread,
)
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.values.types import Factor

T = TypeVar("T")
# That there is a likelihood; that the estimates maximise it; that they nearly solve its score equations.
Need = Literal["likelihood", "maximum", "scores"]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Printable, ABC):
    """A fitted model of any kind. It cannot be changed. Wherever a method takes `tool_name`, it names the tool."""

    call: ModelCall
    spec: Specification  # of the formula's first part
    kept_observations: Observations | None  # a fit in chunks keeps none
    selection_path: Frame | None = field(default=None, kw_only=True)

    # In each of these the first is the default.
    prediction_types: ClassVar[tuple[str, ...]] = ("link", "response", "terms")
    residual_types: ClassVar[tuple[str, ...]] = ("response",)
    unsupported: ClassVar[
        Mapping[Need, str]
    ] = {}  # completes "anova needs ...", with the reason and the remedy
    precedence: ClassVar[int] = 1  # among fits of several kinds, the highest decides how anova compares them
    wald_tests: ClassVar[tuple[str, ...]] = ("Chisq", "F")  # waldtest's default first; F needs `df_residual`

    # What every kind provides

    @property
    @abstractmethod
    def estimates(self) -> Estimates: ...

    @property
    @abstractmethod
    def converged(self) -> bool: ...

    @abstractmethod
    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        """Each linear predictor by name, on the fit's own frame or on new rows."""

    @abstractmethod
    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        """A prediction from the linear predictors: a value for each row, or a line of `outcomes(type)`."""

    @abstractmethod
    def statistics(self) -> dict[str, float]:
        """The figures of the whole fit, under broom's names."""

    @abstractmethod
    def report(self, options: SummaryOptions) -> Printable:
        """What `summary` returns."""

    # What a kind may provide

    def likelihood(self, tool_name: str) -> Likelihood:
        raise self.refusal(tool_name, "a likelihood", "likelihood")

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        """The best fit in the `free` entries, with the others at 0 or at their places in `fixed`."""
        raise self.refusal("Comparing submodels", "refits with fewer terms", "maximum")

    def scores(self, tool_name: str) -> Scores:
        raise self.refusal(tool_name, "a score for each row", "scores")

    def glm_state(self, tool_name: str) -> GlmState:
        raise self.refusal(tool_name, "the working weights and leverages of a GLM")

    def simulator(self, tool_name: str) -> Simulator:
        raise self.refusal(tool_name, "a distribution to draw from")

    def count_probabilities(self, etas: Sequence[Floats], counts: Floats) -> Floats:
        """From the linear predictors of some rows: a line for each row, and a column for each of the `counts`."""
        raise self.refusal("Choosing counts with at", 'predictions of type "prob"')

    def refusal(self, tool_name: str, missing: str, need: Need | None = None) -> Unavailable:
        if need and need in self.unsupported:
            return Unavailable(f"{tool_name} needs {self.unsupported[need]}")
        problem = f"{tool_name} needs {missing}, which a fit by {self.call.name} does not have."
        return Unavailable(problem + advice_for(tool_name, self.outcomes() is not None))

    def require(self, need: Need, tool_name: str) -> None:
        if need in self.unsupported:
            raise self.refusal(tool_name, need, need)

    # What follows from those. A kind overrides where it differs.

    @property
    def parts(self) -> Mapping[str, Specification]:
        """The formula's parts, which `|` separates, by name."""
        return {"": self.spec}

    @property
    def frame_terms(self) -> Terms:
        """Terms that hold every variable which `predictors` reads."""
        return self.spec.terms

    @property
    def full_formula(self) -> Formula:
        """With any dot written out."""
        return self.spec.terms.formula

    @property
    def response_text(self) -> str:
        assert self.full_formula.response is not None
        return self.full_formula.response.text

    @property
    def response_levels(self) -> tuple[str, ...]:
        """Of a factor response, the failure first; otherwise none."""
        response = self.frame.values[self.response_text]
        if not isinstance(response, Factor):
            return ()
        used = response.used_levels(self.response_text)
        return response.levels if len(used) == 1 and not response.text else used

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        """`change` with its dots filled in from this fit's formula; if `part` is given, it changes that alone."""
        return revised(self.spec.terms, change)

    def plain_parts(self, formula: Formula) -> list[Formula]:
        """A formula of this kind as ordinary ones, the first part first: without bars or random terms."""
        return [formula]

    @property
    def restriction(self) -> Floats | None:
        """For a restricted likelihood, figures that identify the fixed effects: it compares only between equals."""
        return None

    @property
    def quadrature_nodes(self) -> int:
        """How many points approximate each of the likelihood's integrals; 0 if it is exact."""
        return 0

    @property
    def by_maximum_likelihood(self) -> Fit:
        """The same model, refitted if its likelihood is restricted."""
        return self

    @cached_property
    def model_terms(self) -> list[Term]:
        estimates, found = self.estimates, []
        for part, spec in self.parts.items():
            own = True if estimates.parts is None else np.array(estimates.parts) == part
            prefix, terms = f"{part}_" if len(self.parts) > 1 else "", spec.terms
            for i, (label, node, key) in enumerate(zip(terms.labels, terms.nodes, terms.keys, strict=True)):
                found.append(
                    Term(prefix + label, node, part, key, np.flatnonzero(own & (estimates.terms == i + 1)))
                )
        return found

    def submodel(self, name: object) -> tuple[Sequence[str], Ints]:
        """The names and the entries that `coef(m, model=name)` chooses."""
        raise self.refusal("model", "a count part and a zero part")

    def column_means(self) -> Floats:
        """Of the first part's design, over the cases: `predict` centres its terms at these."""
        design = next(iter(self.predictors(self.frame).values())).design
        return design.transpose_times((self.observations.prior_weights > 0) / self.n_observations)

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        """The columns of `mean`, if it has several."""
        return None

    def fitted_means(self) -> Floats:
        return self.mean(self._own_etas())

    def _own_etas(self) -> list[Floats]:
        return [basis.eta(self.estimates.values) for basis in self.predictors(self.frame).values()]

    def residual_values(self, type: str) -> Floats:
        return self.observations.y - self.fitted_means()

    def row_weights(self) -> Mapping[str, Floats]:
        """By their type, the default first."""
        return {"prior": self.observations.prior_weights}

    def plain_sandwich(self, tool_name: str) -> Floats:
        """HC0, for the kept entries (White 1980)."""
        scores = self.scores(tool_name)
        return between_bread(scores.root, scores.meat())

    def running(self, work: Callable[[], T]) -> T:
        """Every public function runs through this, when the fit is its first argument."""
        return work()

    def cautions(self) -> list[str]:
        """What is unusual about the fit. Each is both a warning and a line under the printouts."""
        return []

    @property
    def default_term_test(self) -> str:
        """Anova's statistic: "LR", "F" or "Wald"."""
        return "F" if self.estimates.exact else "LR" if self.estimates.model_based else "Wald"

    def combination_df(self, lines: Floats) -> Floats | None:
        """For lines that combine the kept estimates, Satterthwaite's degrees of freedom, where they differ by line."""
        return None

    @property
    def coeftest_df(self) -> float:
        """Infinite for z tests."""
        return (self.estimates.exact and self.estimates.df) or np.inf

    @property
    def coefficients(self) -> Vector | Matrix | Mapping[str, Frame]:
        """The estimates, with NaN for aliased columns."""
        return Vector(self.estimates.shown, index=shared_index(self.estimates.names))

    @property
    def rank(self) -> int:
        """The number of estimates that are not aliased."""
        return len(self.estimates.kept)

    @property
    def deviance(self) -> float:
        """Minus twice the log-likelihood; for a GLM, measured from the saturated model's."""
        return -2 * self.likelihood("deviance").value

    @property
    def df_residual(self) -> int:
        """The residual degrees of freedom."""
        return self.n_observations - self.rank

    # The rows

    @property
    def observations(self) -> Observations:
        if self.kept_observations is None:
            raise rows_not_kept()
        return self.kept_observations

    @property
    def frame(self) -> ModelFrame:
        return self.observations.frame

    def owns(self, frame: ModelFrame) -> bool:
        """Whether these are the rows that were fitted."""
        return self.kept_observations is not None and frame is self.frame

    @property
    def n_observations(self) -> int:
        return len(self.observations.index)

    @property
    def sample_size(self) -> float:
        """For `nobs` and BIC. Where weights are frequencies, it is their sum."""
        return self.n_observations

    @property
    def n_missing(self) -> int:
        return self.frame.n_missing

    def digests(self) -> tuple[Digest, Digest]:
        """Of the cases' responses and of their weights."""
        return self.observations.digests()

    def vector(self, values: Floats) -> Vector:
        """A value for each row of the frame, on the data's index. Under na.exclude dropped rows get NaN."""
        return Vector(*self._labelled(values))

    def matrix(self, values: Floats, columns: Sequence[str]) -> Matrix:
        """The same for a line of values."""
        return Matrix(*self._labelled(values), columns=list(columns))

    def _labelled(self, values: Floats) -> tuple[Floats, pd.Index]:
        if self.call.pads_results:
            return self.frame.padded(values), self.frame.chosen_index
        return np.array(values), self.frame.index


def check_fit(m: object, function: str) -> Fit:
    if not isinstance(m, Fit):
        raise GlmrError(
            f"{function} needs a fitted model, such as the result of glm or lm; got {describe(m)}."
        )
    return m
