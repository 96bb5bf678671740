"""New responses from a GLM's fitted distribution."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, Unavailable, warn
from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.distribution import Simulator
from glmr.fit.leverage import Cases
from glmr.formulas.values.types import Columns, Factor


def glm_simulator(fit: Fit) -> Simulator:
    """Draws from a GLM at its fitted means and dispersion."""
    cases = Cases(fit, "simulate")
    return response_simulator(fit, cases.state.family, partial(simulated_response, cases, successes=True))


def response_simulator(fit: Fit, family: Family, draw: Callable[[np.random.Generator], Floats]) -> Simulator:
    """A cbind response is drawn as its successes, and a factor of two levels as that factor."""
    kernel = family.kernel
    response = fit.frame.values[fit.model_formula.response_text]
    unweighted = bool(np.isin(fit.observations.prior_weights, (0, 1)).all())
    if kernel.counts and not kernel.proportions and not unweighted:
        warn(
            "The prior weights play no part in simulated counts: each row gets one draw with its fitted mean."
        )
    levels = response.used_levels("the response") if isinstance(response, Factor) and unweighted else ()
    return Simulator(draw, levels if len(levels) == 2 else None, kernel.counts)


def simulated_response(cases: Cases, generator: np.random.Generator, successes: bool = False) -> Floats:
    """One draw for each row, on the scale of `fit.y` unless a cbind response's `successes` are asked for."""
    return drawn(cases.fit, cases.state.family, cases.state.mu, cases.state.dispersion, generator, successes)


def drawn(
    fit: Fit,
    family: Family,
    means: Floats,
    dispersion: float,
    generator: np.random.Generator,
    successes: bool,
) -> Floats:
    """One response for each row from the family at these means; NaN at weight zero.

    A cbind response is drawn as a proportion, unless its `successes` are asked for.
    """
    if family.sample is None:
        raise Unavailable(
            f"The {family.family} family gives a mean and a variance but no distribution to draw from. "
            "Simulate from a fit with a full family, such as binomial, poisson or that of glm_nb."
        )
    if np.isnan(dispersion):
        raise GlmrError(
            "Simulating needs the dispersion, which a saturated fit cannot estimate. Drop a term."
        )
    weights = fit.observations.prior_weights
    cases = weights > 0
    response = fit.frame.values[fit.model_formula.response_text]
    is_cbind = False
    if isinstance(response, Columns) and len(response.names) == 2:
        # Prior weights count repeats of a group, and are no part of its trials.
        is_cbind = True
        weights = response.values.sum(axis=1)
    draws = np.full(len(weights), np.nan)
    if dispersion == 0:
        draws[cases] = means[cases]
    else:
        draws[cases] = family.sample(generator, means[cases], weights[cases], dispersion)
    if is_cbind and successes:
        draws = np.rint(draws * weights)
    return draws
