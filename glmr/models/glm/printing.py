"""How a GLM prints, and what must be said about one that is not at an ordinary optimum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from glmr.display import Block, format_number, format_numbers, signif, vector_blocks
from glmr.errors import listing
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks, missing_blocks, negative_deviance_note, not_converged
from glmr.fit.glm_state import GlmState


def cautions(fit: Fit, state: GlmState) -> list[str]:
    solution, family, found = state.solution, state.family, []
    count = len(solution.history)
    names = (
        []
        if solution.infinite is None
        else [fit.estimates.non_aliased_names[j] for j in np.flatnonzero(solution.infinite)]
    )
    if names and not family.edges:
        found.append(
            f"There is no optimum: the estimate is infinite for {listing(names, 20)}, as some fitted means run to 0, "
            f"which the {family.link} link cannot reach. Their responses are not positive on average; use another link."
        )
    elif names:
        found.append(
            f"There is separation: the estimate is infinite for {listing(names, 20)}. The values shown for "
            f"{'it' if len(names) == 1 else 'these'} are only where the iterations stopped, and Wald tests do not apply. "
            f'For finite estimates use method="brglmFit"{"" if family.kernel.counts else " with the binomial or poisson family"}.'
        )
    elif not solution.converged:
        stopped = count <= state.control.maxit < 25
        advice = (
            "Raise maxit."
            if stopped
            else "The likelihood may have no maximum; try another link or fewer terms."
        )
        found.append(not_converged(count, advice))
    if solution.other_maximum_deviance is not None:
        found.append(
            "The likelihood has more than one peak, and this is the highest found. Fisher scoring alone, as in R, stops "
            f"at another, with deviance {_short(solution.other_maximum_deviance)}. "
            "A few rows may decide between them: check the residuals."
        )
    if solution.boundary and (solution.converged or names):
        found.append(
            f"The optimum is on the boundary: some fitted means lie at the edge of what the {family.family} family "
            f"with the {family.link} link allows. The estimates are right, "
            "but their standard errors and Wald tests are not reliable."
        )
    return found


def _short(value: float) -> str:
    return format_number(signif(value, 4))


def coefficient_lines(fit: Fit) -> list[Block]:
    if not (names := fit.estimates.names):
        return ["No coefficients"]
    return ["Coefficients:", *vector_blocks(names, fit.estimates.shown, digits=4, gap=2)]


class Figures(NamedTuple):
    """What a GLM's printouts say of the whole fit."""

    null_deviance: float
    df_null: int
    aic: float


def fit_blocks(fit: Fit, figures: Figures) -> list[Block]:
    return [
        "",
        f"Call:  {fit.call.lines}",
        "",
        *coefficient_lines(fit),
        *[""] * (1 if fit.estimates.names else 2),
        f"Degrees of Freedom: {figures.df_null} Total (i.e. Null);  {fit.df_residual} Residual",
        *missing_blocks(fit),
        f"Null Deviance:\t    {format_number(signif(figures.null_deviance, 4), na='NaN')} ",
        f"Residual Deviance: {_short(fit.deviance)} \tAIC: {_short(figures.aic)}",
        *negative_deviance_note([figures.null_deviance, fit.deviance]),
        *caution_blocks(fit),
    ]


def deviance_blocks(fit: Fit, figures: Figures, digits: int) -> list[Block]:
    deviances = [figures.null_deviance, fit.deviance]
    null, residual = format_numbers(deviances, max(5, digits + 1), na="NaN")
    width = len(str(max(figures.df_null, fit.df_residual)))
    return [
        f"    Null deviance: {null}  on {figures.df_null:{width}}  degrees of freedom",
        f"Residual deviance: {residual}  on {fit.df_residual:{width}}  degrees of freedom",
        *missing_blocks(fit),
        *negative_deviance_note(deviances),
        f"AIC: {format_number(figures.aic, max(4, digits + 1))}",
    ]
