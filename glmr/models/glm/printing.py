"""How a GLM prints, and what must be said about one that is not at an ordinary optimum."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from glmr.display import Block, format_number, format_numbers, signif, vector_blocks
from glmr.errors import listing
from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks, missing_blocks, negative_deviance_note, not_converged
from glmr.fit.glm_state import GlmState

if TYPE_CHECKING:
    from glmr.models.glm.fit import GlmFit

_USUAL_MAXIT = 25  # a likelihood with a maximum seldom needs more iterations
_MAX_LISTED = 20


def cautions(fit: Fit, state: GlmState) -> list[str]:
    """Return a message for each way in which the fit is not at an ordinary maximum of the likelihood."""
    solution = state.solution
    family = state.family
    infinite_names = []
    if solution.infinite is not None:
        infinite_names = [fit.estimates.non_aliased_names[j] for j in np.flatnonzero(solution.infinite)]

    messages = []
    if infinite_names:
        messages.append(_infinite_estimates_message(infinite_names, family))
    elif not solution.converged:
        messages.append(_not_converged_message(len(solution.history), state.control.maxit))
    if solution.other_maximum_deviance is not None:
        messages.append(
            "The likelihood has more than one peak, and this is the highest found. Fisher scoring alone, as in R, stops "
            f"at another, with deviance {_four_digits(solution.other_maximum_deviance)}. "
            "A few rows may decide between them: check the residuals."
        )
    if solution.boundary and (solution.converged or infinite_names):
        messages.append(
            f"The optimum is on the boundary: some fitted means lie at the edge of what the {family.family} family "
            f"with the {family.link} link allows. The estimates are right, "
            "but their standard errors and Wald tests are not reliable."
        )
    return messages


def _infinite_estimates_message(names: list[str], family: Family) -> str:
    """Return the cause and the remedy. It is separation if a response can lie on an edge of the means' range."""
    listed = listing(names, _MAX_LISTED)
    if not family.edges:
        return (
            f"There is no optimum: the estimate is infinite for {listed}, as some fitted means run to 0, "
            f"which the {family.link} link cannot reach. Their responses are not positive on average; use another link."
        )
    pronoun = "it" if len(names) == 1 else "these"
    remedy = 'method="brglmFit"'
    if not family.kernel.counts:
        remedy += " with the binomial or poisson family"
    return (
        f"There is separation: the estimate is infinite for {listed}. The values shown for {pronoun} "
        f"are only where the iterations stopped, and Wald tests do not apply. For finite estimates use {remedy}."
    )


def _not_converged_message(n_iterations: int, maxit: int) -> str:
    if n_iterations <= maxit < _USUAL_MAXIT:
        return not_converged(n_iterations, "Raise maxit.")
    return not_converged(n_iterations, "The likelihood may have no maximum; try another link or fewer terms.")


def _four_digits(value: float) -> str:
    return format_number(signif(value, 4))


def coefficient_lines(fit: Fit) -> list[Block]:
    """Return the estimates under their heading, as the printout of a fit has them."""
    names = fit.estimates.names
    if not names:
        return ["No coefficients"]
    return ["Coefficients:", *vector_blocks(names, fit.estimates.shown, digits=4, gap=2)]


def fit_blocks(fit: GlmFit) -> list[Block]:
    """Return the printout of a fit, in the layout of R's `print.glm`."""
    coefficients = coefficient_lines(fit)
    if not fit.estimates.names:
        coefficients.append("")
    null_deviance = format_number(signif(fit.null_deviance, 4), na="NaN")
    return [
        "",
        f"Call:  {fit.call.text}",
        "",
        *coefficients,
        "",
        f"Degrees of Freedom: {fit.df_null} Total (i.e. Null);  {fit.df_residual} Residual",
        *missing_blocks(fit),
        f"Null Deviance:\t    {null_deviance} ",
        f"Residual Deviance: {_four_digits(fit.deviance)} \tAIC: {_four_digits(fit.aic)}",
        *negative_deviance_note([fit.null_deviance, fit.deviance]),
        *caution_blocks(fit),
    ]


def dispersion_line(family: Family, dispersion: float) -> str:
    """Return the line of a summary that gives the dispersion."""
    value = format_number(dispersion, na="NaN")
    return f"(Dispersion parameter for {family.family} family taken to be {value})"


def deviance_blocks(fit: GlmFit, digits: int) -> list[Block]:
    """Return the lines of a summary that give the null deviance, the residual deviance and the AIC."""
    deviances = [fit.null_deviance, fit.deviance]
    null, residual = format_numbers(deviances, max(5, digits + 1), na="NaN")
    width = len(str(max(fit.df_null, fit.df_residual)))
    return [
        f"    Null deviance: {null}  on {fit.df_null:{width}}  degrees of freedom",
        f"Residual deviance: {residual}  on {fit.df_residual:{width}}  degrees of freedom",
        *missing_blocks(fit),
        *negative_deviance_note(deviances),
        f"AIC: {format_number(fit.aic, max(4, digits + 1))}",
    ]
