"""glm_nb(): negative binomial regression with θ estimated."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import count
from math import inf

from numpy.typing import ArrayLike

from glmr.display import format_number, progress_bar
from glmr.errors import check_number
from glmr.families import Family, Link, poisson
from glmr.families.links import as_link
from glmr.families.negbin_tweedie import negative_binomial_family
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FormulaLike, PerRow, Settings
from glmr.fit.glm_state import GlmState, VarianceParameter
from glmr.formulas.syntax.tree import Name
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default
from glmr.models.common.prepare import prepare, record_and_fit
from glmr.models.glm.estimation import with_glm_warnings
from glmr.models.negative_binomial.fit import NegativeBinomialFit
from glmr.models.negative_binomial.theta import fit_theta


def glm_nb(
    formula: FormulaLike,
    data: Data | None = None,
    *,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    start: ArrayLike | None = None,
    etastart: PerRow | None = None,
    mustart: PerRow | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    init_theta: float | None = None,
    link: str | Link = "log",
    control: Settings | None = None,
    epsilon: float = EPSILON,
    maxit: int = MAXIT,
    trace: bool = False,
    env: Env | None = None,
) -> NegativeBinomialFit:
    """Fit counts with V(μ) = μ + μ²/θ, estimating θ by maximum likelihood. R counterpart: `MASS::glm.nb`.

    The fit has `theta` and `theta_se`. Counts that are not overdispersed give theta = inf and the Poisson
    fit, with a warning. `anova` between fits is a likelihood-ratio test, and one may be a Poisson `glm`.

    Parameters
    ----------
    link : "log", "sqrt", "identity" or a `Link`.
    init_theta : a first guess. `update` starts from the old fit's θ.
    formula, data, weights, subset, na_action, start, etastart, mustart, offset, contrasts, env :
        as for `glm`.
    control, epsilon, maxit, trace : see `glm_control`.

    >>> m = glm_nb("Species ~ log(Area) + log(Adjacent)", data("gala"))
    >>> round(m.theta, 2), round(m.theta_se, 2)
    (2.62, 0.75)
    """
    return record_and_fit(
        "glm.nb",
        fit_negative_binomial,
        formula,
        env,
        data=data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        start=start,
        etastart=etastart,
        mustart=mustart,
        offset=offset,
        contrasts=contrasts,
        init_theta=init_theta,
        link=None if isinstance(link, str) and link == "log" else as_link(link),
        control=control,
        **unless_default(epsilon, maxit, trace),
    )


def _family_at(link: Link, theta: float) -> Family:
    """Return the negative binomial family with this θ. Its limit as θ → ∞ is the Poisson family."""
    if theta == inf:
        return poisson(link)
    return negative_binomial_family(theta, link, estimated=True)


def fit_negative_binomial(call: ModelCall, caller: Caller | None) -> NegativeBinomialFit:
    """Return the fit that a recorded call describes."""
    control, trace = settings(call.arguments)
    link = as_link(call.arguments.get("link", "log"))
    init_theta = call.arguments.get("init_theta")
    if init_theta is not None:
        init_theta = check_number("init_theta", init_theta, above=0)
    # Any θ will do for checking the response.
    any_theta_family = negative_binomial_family(1, link, estimated=True, name="negative binomial")
    model = prepare(call, caller, any_theta_family)

    rounds = count(1)
    with progress_bar(description="Estimating theta", unit="round") as bar:

        def watch(theta: float, deviance: float) -> None:
            bar.update()
            if trace:
                print(
                    f"Theta({next(rounds)}) = {format_number(theta)}, 2(Ls - Lm) = {format_number(deviance)}"
                )

        theta, theta_se, solution = fit_theta(
            model.source, partial(_family_at, link), control, model.start, init_theta, watch
        )

    state = GlmState(
        _family_at(link, theta),
        control,
        solution,
        model.source,
        model.rows,
        variance_parameter=VarianceParameter("theta", theta, theta_se),
    )
    call = _call_with_theta(model.call, theta, link)
    return with_glm_warnings(
        NegativeBinomialFit(call, model.spec, model.observations, state, theta, theta_se)
    )


def _call_with_theta(call: ModelCall, theta: float, link: Link) -> ModelCall:
    """Return the call with `init_theta` and `link` added, as MASS adds them.

    So `update` starts from this θ, which decides the last digits of its estimates.
    """
    theta_text = format_number(theta, 10)
    arguments = dict(call.arguments)
    if theta < inf:
        arguments["init_theta"] = float(theta_text)
    return replace(
        call, arguments=arguments, appended={"init_theta": theta_text, "link": Name(link.name).text}
    )
