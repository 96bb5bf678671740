"""From a call to a maximum likelihood fit, for each kind that needs no more than IRLS."""

from __future__ import annotations

from typing import TypeVar

from glmr.engine.glm.fitting import fit_source
from glmr.engine.glm.irls import Control
from glmr.errors import warn
from glmr.families import Family
from glmr.fit import ModelCall
from glmr.fit.glm_state import GLM_CONVENTIONS, Conventions, GlmState
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import watching
from glmr.models.common.model import with_warnings
from glmr.models.common.prepare import given_starts, prepare
from glmr.models.glm.fit import GlmFit

SomeGlm = TypeVar("SomeGlm", bound=GlmFit)


def fit_by_irls(
    kind: type[SomeGlm],
    call: ModelCall,
    caller: Caller | None,
    family: Family,
    control: Control,
    trace: bool,
    conventions: Conventions = GLM_CONVENTIONS,
) -> SomeGlm:
    """Return the maximum likelihood fit of the call, as an instance of `kind`."""
    # The formula and the data give the design matrix, the response, the weights and the offset.
    model = prepare(call, caller, family)

    # IRLS finds the coefficients. A small fit ends before a progress bar would show, so it is spared the cost.
    if model.source.design.small and not trace:
        solution = fit_source(model.source, family, control, model.start)
    else:
        with watching(trace) as watch:
            solution = fit_source(model.source, family, control, model.start, watch)

    # Residuals, standard errors and all else are computed from this state when they are asked for.
    state = GlmState(family, control, solution, model.source, model.rows, conventions=conventions)
    fit = kind(model.call, model.spec, model.observations, state)
    return with_glm_warnings(fit)


def with_glm_warnings(fit: SomeGlm) -> SomeGlm:
    """Return the fit, after warning of a start that was not used and of whatever else is unusual."""
    starts = given_starts(fit.call)
    if starts and fit.state.solution.start_rejected:
        warn(
            f"{starts[0]} gives means that the {fit.family.family} family does not allow, so a safe start was used instead."
        )
    return with_warnings(fit)
