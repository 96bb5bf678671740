"""glm(..., method="brglmFit"): Firth's bias reduction."""

from __future__ import annotations

from functools import cached_property
from types import MappingProxyType

from glmr.arrays import Floats
from glmr.engine.glm.fitting import Solution, intercept_only
from glmr.engine.glm.irls import Control
from glmr.engine.rows import Rows, Source
from glmr.families import Family
from glmr.fit import ModelCall
from glmr.fit.glm_state import GlmState
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import watching
from glmr.models.common.estimating_equations import check_counts_family, settings_with_maxit, unsolved_message
from glmr.models.common.prepare import prepare
from glmr.models.firth.adjusted_scores import reduce_bias
from glmr.models.glm.estimation import with_glm_warnings
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.summary import SummaryLines

_MAXIT = 100  # as in brglm2: these iterations converge more slowly than plain scoring


class BiasReducedFit(GlmFit):
    """The result of `glm` with method="brglmFit"."""

    is_profiled = False
    # The adjustment is of order 1/n, so one-step deletion formulas and sandwiches are as good as ever.
    unsupported = MappingProxyType(
        {
            "maximum": "a maximum likelihood fit. A bias-reduced fit does not minimise the deviance, which can even rise "
            "when a term is added. Use the Wald tests of summary and confint, or refit with update(m, method=None)."
        }
    )

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the bias-reduced fit with only the intercept, if there is one, and the offset."""
        if not self.null_has_intercept:
            return super().null_deviance
        return self.state.solve(intercept_only(self.state.rows.weighted())).deviance

    def cautions(self) -> list[str]:
        if not self.converged:
            return [unsolved_message(self.state, "Raise maxit or give a start")]
        return super().cautions()

    def summary_lines(self, dispersion: float, digits: int) -> SummaryLines:
        text_lines = super().summary_lines(dispersion, digits)
        # brglm2 names its estimator just above the number of iterations, which a blank line follows.
        estimator = "Type of estimator: AS_mixed (mixed bias-reducing adjusted score equations)"
        text_lines.under_coefficients.insert(-2, estimator)
        return text_lines


def _refit(source: Source, family: Family, control: Control, start: Floats | None) -> Solution:
    """Return the bias-reduced solution for other columns or another offset, as `GlmState.solve` asks."""
    assert isinstance(source, Rows)
    return reduce_bias(source, family, control._replace(maxit=max(control.maxit, _MAXIT)), start)


def fit_bias_reduced(call: ModelCall, caller: Caller | None, family: Family) -> BiasReducedFit:
    """Return the bias-reduced fit that a recorded call of `glm` describes."""
    check_counts_family(family, 'method="brglmFit"')
    control, trace = settings_with_maxit(call.arguments, _MAXIT)
    model = prepare(call, caller, family)
    with watching(trace) as watch:
        solution = reduce_bias(model.source, family, control, model.start, watch)
    state = GlmState(family, control, solution, model.source, model.rows, _refit)
    return with_glm_warnings(BiasReducedFit(model.call, model.spec, model.observations, state))
