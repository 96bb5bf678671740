"""What the fits of every kind offer their users: methods, hints, and pickling."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import fields
from typing import TYPE_CHECKING, ClassVar, TypeVar

from glmr.display import Frame, Matrix
from glmr.errors import warn
from glmr.families import Family
from glmr.fit import Fit, version
from glmr.fit.arguments import Chosen
from glmr.fit.emmeans_mode import Mode
from glmr.fit.requests import Test, TidyOptions
from glmr.fit.selection import SelectionCriterion, SelectionOptions
from glmr.formulas.variables.fits import FitInCode
from glmr.guard import guarded
from glmr.inference.confint import confint, estimate_intervals, wald_intervals
from glmr.inference.effects.emmeans_modes import usual_modes
from glmr.inference.hypotheses.anova import anova, sequential_likelihood_ratios
from glmr.inference.prediction.predict import predict
from glmr.inference.selection.criteria import LikelihoodCriterion, check_by_likelihood
from glmr.models.common import in_r_code
from glmr.models.common.hints import HINTS, no_attribute
from glmr.plots.plot import plot
from glmr.reports.accessors import residuals
from glmr.reports.summary import summary
from glmr.reports.tidy import tidy_estimates

T = TypeVar("T")
SomeModel = TypeVar("SomeModel", bound="Model")

# `dir(m)`, and so a notebook's completion, lists only these members of `Fit`. The others are for the tools.
_FOR_USERS = {
    "coefficients",
    "converged",
    "deviance",
    "df_residual",
    "rank",
    "to_html",
    "to_latex",
    "to_markdown",
}
_INTERFACE = {*dir(Fit), *dir(FitInCode), *(part.name for part in fields(Fit)), "hints", "internals"}
_FOR_TOOLS = frozenset(_INTERFACE - _FOR_USERS)


class Model(Fit, FitInCode):
    """The base of each kind's class of fits. Its methods are the functions of the same names."""

    internals: ClassVar[tuple[str, ...]] = ()  # the kind's own members that users should not see or rely on

    anova = guarded(anova)
    confint = guarded(confint)
    plot = guarded(plot)
    predict = guarded(predict)
    residuals = guarded(residuals)
    summary = guarded(summary)

    @property
    def formula(self) -> str:
        """The formula, as it was given."""
        return self.call.formula.node.text

    @property
    def step_path(self) -> Frame | None:
        """The steps that `step` took to reach this fit, which R keeps as `$anova`; otherwise None."""
        return None if self.selection_path is None else copy(self.selection_path)

    @property
    def hints(self) -> Mapping[str, str]:
        """What to write here for an attribute that statsmodels or scikit-learn has, by its name there."""
        return HINTS

    # A fit in R code, as in the formula "residuals(m) ~ x"
    def call_in_code(
        self, function: str, arguments: Sequence[object], options: Mapping[str, object]
    ) -> object:
        return in_r_code.call_in_code(self, function, arguments, options)

    def part_in_code(self, name: str) -> object:
        return in_r_code.part_in_code(self, name)

    # Listing, pickling and missing attributes

    def __dir__(self) -> list[str]:
        hidden = set(_FOR_TOOLS)
        for kind in type(self).__mro__:
            hidden.update(vars(kind).get("internals", ()))
        return [name for name in super().__dir__() if name.startswith("__") or name not in hidden]

    def __reduce__(self) -> tuple[object, ...]:
        return version.restore, (version.Stamp(), type(self)), self._stored()

    def _stored(self) -> dict[str, object]:
        """Return what a pickle holds: the fields, without what was cached."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    if not TYPE_CHECKING:  # or mypy would accept every name

        def __getattr__(self, name: str) -> object:
            if hasattr(type(self), name):  # a property that failed: let its own error through
                return object.__getattribute__(self, name)
            hints = self.hints if vars(self) else {}  # a copy begins empty, and has no family to ask yet
            raise no_attribute(name, hints, dir(self))

    # The usual tables. A kind overrides those that R lays out in its own way.

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return sequential_likelihood_ratios(self, test, dispersion)

    def selection_criterion(self, tool_name: str, options: SelectionOptions) -> SelectionCriterion:
        check_by_likelihood(self, tool_name, options)
        return LikelihoodCriterion(options)

    def intervals(self, indices: list[int], level: float) -> Matrix:
        return wald_intervals(self, indices, level)

    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        return estimate_intervals(self, parm, level, method)

    def tidy_table(self, options: TidyOptions) -> Frame:
        return tidy_estimates(self, options)

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return usual_modes(self, family)

    def _running(self, work: Callable[[], T]) -> T:
        """Every public function runs through this when the fit is its first argument, to set BLAS's threads."""
        return work()


def with_warnings(fit: SomeModel) -> SomeModel:
    """Return the fit, after warning of whatever is unusual about it."""
    for caution in fit.cautions():
        warn(caution)
    return fit
