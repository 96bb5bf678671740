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
    """The mode of the mean response, or of the probability of each category."""
    if family is not None:
        link = family.kernel.link
        has_pole = 0 in family.kernel.eta_range or not np.isfinite(link.linkinv(np.zeros(1))).all()
        return Mode(fit.mean, exact_derivative=link.mu_eta, has_pole=has_pole)
    response = fit.model_formula.full.response
    name = response.name if isinstance(response, Name) else fit.model_formula.response_text
    categories = fit.outcomes()
    if not categories:
        return Mode(fit.mean, outcome=name)
    return Mode(fit.mean, "prob", outcome=name, outcomes=categories, fixed_sum=True)


def usual_modes(fit: Fit, family: Family | None) -> dict[str, Mode]:
    """What emmeans can average, by name, the default first: the linear predictor if one gives the mean."""
    if family is None:
        return {"response": response_mode(fit, family)}
    # emmeans' own conventions, which go by the family's name.
    if "binomial" in family.family:
        heading = "prob"
    elif "poisson" in family.family:
        heading = "rate"
    else:
        heading = "response"
    df = None if family.family in ("gaussian", "Gamma") else inf
    link = link_scale(family.kernel.link, heading, family.kernel.eta_range)
    return {"link": Mode(first_predictor, linear=True, scale=link, df=df)}


def link_scale(link: Link, heading: str, limits: tuple[float, float] = (-inf, inf)) -> Scale | None:
    """The scale of a link; None for the identity, which leaves nothing to undo."""
    if link.name == "identity":
        return None
    return Scale(link.name, link.linkinv, link.mu_eta, limits, heading, _RATIOS.get(link.name))


def _exponential(rate: float, x: Floats) -> Floats:
    return np.asarray(np.exp(rate * x))


def _exponential_derivative(rate: float, x: Floats) -> Floats:
    return np.asarray(rate * np.exp(rate * x))


def log_scale(name: str = "log", heading: str = "response", rate: float = 1) -> Scale:
    """The scale of log(y) / rate. Its functions are partials, so that results pickle."""
    ratios = Scale(name, partial(_exponential, rate), partial(_exponential_derivative, rate), heading="ratio")
    return replace(ratios, heading=heading, ratios=ratios)


ODDS_RATIOS = Scale("log odds ratio", np.exp, np.exp, heading="odds.ratio")
_RATIOS = {"log": log_scale().ratios, "logit": ODDS_RATIOS}
