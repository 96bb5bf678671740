"""The usual modes and scales of `emmeans`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from glmr.arrays import Floats
from glmr.families import Family, Link
from glmr.fit import Fit
from glmr.fit.emmeans_mode import Mode, Scale, first_predictor
from glmr.formulas.syntax.tree import Name


def response_mode(fit: Fit, family: Family | None) -> Mode:
    """The mean response, or the probability of each category."""
    if family is None:
        outcomes = fit.outcomes() or ()
        response = fit.model_formula.full.response
        name = response.name if isinstance(response, Name) else fit.model_formula.response_text
        heading = "prob" if outcomes else "emmean"
        return Mode(fit.mean, heading, outcome=name, outcomes=outcomes, fixed_sum=bool(outcomes))
    link = family.kernel.link
    pole = 0 in family.kernel.eta_range or not np.isfinite(link.linkinv(np.zeros(1))).all()
    return Mode(fit.mean, exact_derivative=link.mu_eta, has_pole=pole)


def usual_modes(fit: Fit, family: Family | None) -> dict[str, Mode]:
    """What emmeans can average, by name, the default first: the linear predictor if one gives the mean."""
    if family is None:
        return {"response": response_mode(fit, family)}
    # emmeans' own conventions, which go by the family's name.
    heading = "prob" if "binomial" in family.family else "rate" if "poisson" in family.family else "response"
    df = None if family.family in ("gaussian", "Gamma") else inf
    link = link_scale(family.kernel.link, heading, family.kernel.eta_range)
    return {"link": Mode(first_predictor, linear=True, scale=link, df=df)}


def link_scale(link: Link, heading: str, limits: tuple[float, float] = (-inf, inf)) -> Scale | None:
    if link.name == "identity":
        return None
    return Scale(link.name, link.linkinv, link.mu_eta, limits, heading, _RATIOS.get(link.name))


def _power(rate: float, x: Floats) -> Floats:
    return np.asarray(np.exp(rate * x))


def _power_slope(rate: float, x: Floats) -> Floats:
    return np.asarray(rate * np.exp(rate * x))


def log_scale(name: str = "log", heading: str = "response", rate: float = 1) -> Scale:
    """The scale of log(y) / rate."""
    ratios = Scale(name, partial(_power, rate), partial(_power_slope, rate), heading="ratio")
    return replace(ratios, heading=heading, ratios=ratios)


ODDS_RATIOS = Scale("log odds ratio", np.exp, np.exp, heading="odds.ratio")
_RATIOS = {"log": log_scale().ratios, "logit": ODDS_RATIOS}
