"""What is averaged: a function of a fit's linear predictors, and the scale that it is on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from math import inf, log

import numpy as np

from glmr.arrays import Floats
from glmr.families import Family, Link, ilogit
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.fit import Fit
from glmr.formulas.syntax import Call, Chain, Name, Node, Number

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Scale:
    """A link, or a transformation of the response, and the way back from it."""

    name: str
    inverse: Curve
    slope: Curve  # of the inverse
    limits: tuple[float, float] = (-inf, inf)  # within which the inverse is monotone
    heading: str = "response"  # of the values after the way back
    ratios: Scale | None = None  # the scale of differences, if they are logarithms of ratios


@dataclass(frozen=True)
class Mode:
    function: Callable[[Sequence[Floats]], Floats]  # a value for each row, or a line of `outcomes`
    heading: str = "emmean"
    linear: bool = False  # it can then be averaged term by term
    scale: Scale | None = None
    outcome: str = ""  # the name under which `outcomes` count as a factor
    outcomes: Sequence[str] = ()
    fixed_sum: bool = False  # the average over the outcomes says nothing
    part: str | None = None  # the only part of the formula that matters
    df: float | None = None  # if not the fit's
    notes: tuple[str, ...] = ()  # lines under the table
    link_form: Mode | None = None  # what lin_pred=True gives
    slope: Curve | None = None  # the exact derivative in the one predictor
    has_pole: bool = False  # at η = 0, so that steps in η must be relative
    offsets_follow: bool = False  # log(t) is taken at the grid's t, and is not itself averaged

    @property
    def width(self) -> int:
        return len(self.outcomes) or 1

    def values(self, etas: Sequence[Floats]) -> Floats:
        """Rows by outcomes."""
        return self.function(etas).reshape(len(etas[0]), self.width)

    def slopes(self, etas: Sequence[Floats]) -> Floats:
        """Predictors by rows by outcomes."""
        if self.slope:
            return self.slope(etas[0])[None, :, None]
        if self.linear:
            return np.repeat(self.values(list(np.eye(len(etas))))[:, None], len(etas[0]), axis=1)
        return self._differences(self.values, etas, DIFFERENCE_STEP)

    def curvatures(self, etas: Sequence[Floats]) -> Floats:
        """Predictors by predictors by rows by outcomes."""
        return self._differences(self.slopes, etas, DIFFERENCE_STEP if self.slope else 10 * DIFFERENCE_STEP)

    def _differences(
        self, function: Callable[[Sequence[Floats]], Floats], etas: Sequence[Floats], size: float
    ) -> Floats:
        found = []
        for b, eta in enumerate(etas):
            step = size * (np.where(eta == 0, 1, np.abs(eta)) if self.has_pole else np.ones(1))
            up, down = (function([*etas[:b], eta + move, *etas[b + 1 :]]) for move in (step, -step))
            found.append((up - down) / (2 * step[:, None]))
        return np.array(found)

    def undone(self) -> Mode:
        """The same after the way back from its scale."""
        if (scale := self.scale) is None:
            return self
        return replace(
            self,
            function=lambda etas: scale.inverse(self.function(etas)),
            slope=scale.slope if self.function is first_predictor else None,
            heading=scale.heading,
            linear=False,
            scale=None,
            fixed_sum=False,
        )


def first_predictor(etas: Sequence[Floats]) -> Floats:
    return etas[0]


def response_mode(fit: Fit, family: Family | None) -> Mode:
    """The mean response, or the probability of each category."""
    if family is None:
        outcomes = fit.outcomes() or ()
        response = fit.full_formula.response
        name = response.name if isinstance(response, Name) else fit.response_text
        heading = "prob" if outcomes else "emmean"
        return Mode(fit.mean, heading, outcome=name, outcomes=outcomes, fixed_sum=bool(outcomes))
    link = family.kernel.link
    pole = 0 in family.kernel.eta_range or not np.isfinite(link.linkinv(np.zeros(1))).all()
    return Mode(fit.mean, slope=link.mu_eta, has_pole=pole)


@singledispatch
def modes(fit: Fit, family: Family | None) -> dict[str, Mode]:
    """What emmeans can average, by name, the default first. A kind may register its own."""
    if family is None:
        return {"response": response_mode(fit, family)}
    # emmeans' own conventions, which go by the family's name.
    heading = "prob" if "binomial" in family.family else "rate" if "poisson" in family.family else "response"
    df = None if family.family in ("gaussian", "Gamma") else inf
    link = link_scale(family.kernel.link, heading, family.kernel.eta_range)
    transformation = transformation_of(fit.full_formula.response)
    scale = _composed(transformation, link) if transformation and link else transformation or link
    return {"link": Mode(first_predictor, linear=True, scale=scale, df=df)}


def link_scale(link: Link, heading: str, limits: tuple[float, float] = (-inf, inf)) -> Scale | None:
    if link.name == "identity":
        return None
    return Scale(link.name, link.linkinv, link.mu_eta, limits, heading, _RATIOS.get(link.name))


def _power(rate: float, shift: float, x: Floats) -> Floats:
    return np.asarray(np.exp(rate * x) - shift)


def _power_slope(rate: float, x: Floats) -> Floats:
    return np.asarray(rate * np.exp(rate * x))


def log_scale(name: str = "log", heading: str = "response", rate: float = 1, shift: float = 0) -> Scale:
    """Of log(y + shift) / rate."""
    ratios = Scale(name, partial(_power, rate, 0), partial(_power_slope, rate), heading="ratio")
    return Scale(
        _shifted(name, shift), partial(_power, rate, shift), ratios.slope, heading=heading, ratios=ratios
    )


def _shifted(name: str, shift: float) -> str:
    return f"{name}(mu {'+' if shift > 0 else '-'} {abs(shift):g})" if shift else name


def _square(shift: float, x: Floats) -> Floats:
    return np.asarray(np.maximum(x, 0) ** 2 - shift)


def _square_slope(x: Floats) -> Floats:
    return 2 * np.maximum(x, 0)


def _logistic_slope(x: Floats) -> Floats:
    return np.asarray(ilogit(x) * ilogit(-x))


ODDS_RATIOS = Scale("log odds ratio", np.exp, np.exp, heading="odds.ratio")
_RATIOS = {"log": log_scale().ratios, "logit": ODDS_RATIOS}
_LOG_RATES = {"log": 1.0, "log2": log(2), "log10": log(10)}


def transformation_of(response: Node | None) -> Scale | None:
    """The outermost function of the response, with a constant that is added inside it."""
    if not isinstance(response, Call) or not response.arguments:
        return None
    name, (inner, *others), shift = response.function.removeprefix("np."), response.arguments, 0.0
    match inner:
        case Chain((_, Number(value)), ("+" | "-" as sign,)) | Chain((Number(value), _), ("+" as sign,)):
            shift = value if sign == "+" else -value
    match name, others:
        case "log" | "log2" | "log10", []:
            return log_scale(name, rate=_LOG_RATES[name], shift=shift)
        case "log", [Number(base)] if response.names[0] != "base":
            return log_scale(f"log{base:g}", rate=log(base), shift=shift)
        case "log1p", []:
            return replace(log_scale(shift=1), name=name, ratios=None)
        case "sqrt", []:
            return Scale(_shifted(name, shift), partial(_square, shift), _square_slope, (0, inf))
        case "logit", []:
            return Scale(name, ilogit, _logistic_slope, ratios=_RATIOS[name])
    return None


def _through(outer: Curve, inner: Curve, x: Floats) -> Floats:
    return outer(inner(x))


def _chain_rule(outer: Scale, inner: Scale, x: Floats) -> Floats:
    return outer.slope(inner.inverse(x)) * inner.slope(x)


def _composed(transformation: Scale, link: Scale) -> Scale:
    """A link on a transformed response. The pieces are partials of named functions, so that results pickle."""
    inverse = partial(_through, transformation.inverse, link.inverse)
    return Scale(link.name, inverse, partial(_chain_rule, transformation, link), link.limits)
