"""The record of functions that makes a family, and what follows from them for each row."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, labelled_like
from glmr.errors import GlmrError, check_count, check_number
from glmr.families.kernel import Kernel, UnitDeviance
from glmr.families.links import Numbers, as_link
from glmr.families.tails import Tails
from glmr.families.user_functions import Curve, Supplied, check_deviance, checked, checked_range
from glmr.quiet import quiet

LogLikelihood = Callable[[Floats, Floats, Floats, float], Floats]
Sampler = Callable[[np.random.Generator, Floats, Floats, float], Floats]


def _response_itself(y: Floats, weights: Floats) -> Floats:
    return y


class Family:
    """An error distribution with a link; call it to make your own. R counterpart: a `family` object.

    Parameters
    ----------
    family : the name that printouts show.
    link : a link's name, or a `Link`.
    variance : V(mu).
    unit_deviance : d(y, mu), each row's deviance at weight 1.
    mean_range : the open interval of valid means.
    edges : the ends of that interval that a response may equal, such as 0 for counts.
    mustart : (y, weights) -> the starting means; by default y.
    dispersion : its value where it is known, or None to estimate it.
    log_likelihood : (y, mu, weights, dispersion) -> each row's weighted log-likelihood. Without it AIC is NA.
    extra_parameters : how many parameters AIC counts besides the coefficients; by default 1 if the
        dispersion is estimated, else 0.
    sample : (generator, mu, weights, dispersion) -> one draw for each row, for `simulate`.
    canonical_parameter, cumulant : θ(mu) and b(θ) of the density exp{(yθ - b(θ)) / φ + c(y, φ)}.

    >>> exponential = Family(
    ...     "exponential",
    ...     link="log",
    ...     variance=lambda mu: mu**2,
    ...     unit_deviance=lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu)),
    ...     mean_range=(0, np.inf),
    ...     dispersion=1,
    ... )
    >>> summary(glm("Species ~ log(Area)", exponential, data("gala"))).dispersion
    1.0
    """

    def __init__(
        self,
        family: str,
        link: object,
        variance: Curve,
        unit_deviance: UnitDeviance,
        *,
        mean_range: tuple[float, float] = (-inf, inf),
        edges: tuple[float, ...] = (),
        mustart: Callable[[Floats, Floats], Floats] = _response_itself,
        dispersion: float | None = None,
        log_likelihood: LogLikelihood | None = None,
        extra_parameters: int | None = None,
        sample: Sampler | None = None,
        canonical_parameter: Curve | None = None,
        cumulant: Curve | None = None,
        _call: str | None = None,
        _counts: bool = False,
        _constant_variance: bool = False,
        _tails: Tails | None = None,
    ) -> None:
        link = as_link(link)
        self.family, self.link = str(family), link.name
        owner = f"The {self.family} family's"
        variance = checked(f"{owner} variance", variance)
        unit_deviance = checked(f"{owner} unit_deviance", unit_deviance)
        self.mustart: Callable[[Floats, Floats], Floats] = checked(f"{owner} mustart", mustart)
        self.log_likelihood: LogLikelihood | None = checked(f"{owner} log_likelihood", log_likelihood, True)
        self.sample: Sampler | None = checked(f"{owner} sample", sample, True)
        self._canonical_parameter = checked(f"{owner} canonical_parameter", canonical_parameter, True)
        self._cumulant = checked(f"{owner} cumulant", cumulant, True)
        self.mean_range = mean_range = checked_range(mean_range)
        if np.ndim(edges) != 1 or not set(edges) <= set(mean_range):
            raise GlmrError(f"edges must list ends of mean_range {mean_range}, such as (0,); got {edges!r}.")
        self.edges = tuple(sorted(edges))
        if isinstance(unit_deviance, Supplied):
            check_deviance(self.family, variance, unit_deviance, mean_range)
        self.dispersion = None if dispersion is None else check_number("dispersion", dispersion, above=0)
        extra = int(dispersion is None) if extra_parameters is None else extra_parameters
        self.extra_parameters = check_count("extra_parameters", extra, 0)
        self.call_text = _call or self.family  # as the Call line shows it
        self.tails = _tails
        self.kernel = Kernel(
            link, variance, unit_deviance, mean_range, self.edges, _counts, _constant_variance
        )
        self._sealed = True

    def __setattr__(self, name: str, value: object) -> None:
        if "_sealed" in self.__dict__:
            raise AttributeError(f"A family cannot be changed; make a new one to set '{name}'.")
        self.__dict__[name] = value

    def __dir__(self) -> list[str]:
        internal = ("kernel", "call_text", "tails")
        return [name for name in super().__dir__() if name not in internal]

    def __repr__(self) -> str:
        return f"\nFamily: {self.family} \nLink function: {self.link} \n"

    def linkfun(self, mu: Numbers) -> Numbers:
        """η = g(μ)."""
        return _call_quietly(self.kernel.link.linkfun, mu)

    def linkinv(self, eta: Numbers) -> Numbers:
        """μ = g⁻¹(η)."""
        return _call_quietly(self.kernel.link.linkinv, eta)

    def mu_eta(self, eta: Numbers) -> Numbers:
        """dμ/dη."""
        return _call_quietly(self.kernel.link.mu_eta, eta)

    def variance(self, mu: Numbers) -> Numbers:
        """V(μ)."""
        return _call_quietly(self.kernel.variance, mu)

    def dev_resids(self, y: Numbers, mu: ArrayLike, wt: ArrayLike = 1.0) -> Numbers:
        """Each row's part of the deviance: the squared deviance residuals, as in R."""
        return _call_quietly(lambda y, mu, wt: wt * self.kernel.unit_deviance(y, mu), y, mu, wt)

    def canonical_parameter(self, mu: Numbers) -> Numbers:
        """θ(μ)."""
        return _call_quietly(self._exponential_part(self._canonical_parameter), mu)

    def cumulant(self, theta: Numbers) -> Numbers:
        """b(θ), whose first derivative is the mean and whose second is the variance function."""
        return _call_quietly(self._exponential_part(self._cumulant), theta)

    def _exponential_part(self, part: Curve | None) -> Curve:
        if part is None:
            raise GlmrError(
                f"The {self.family} family has no canonical parameter or cumulant: "
                "it gives a mean and a variance, not a density."
            )
        return part


def _in_one_order(arguments: tuple[ArrayLike, ...]) -> list[ArrayLike]:
    """Series are paired by label, in the order of the first."""
    series = [a for a in arguments if isinstance(a, pd.Series)]
    if all(a.index.equals(series[0].index) for a in series):
        return list(arguments)
    if not all(a.index.is_unique and a.index.symmetric_difference(series[0].index).empty for a in series):
        raise GlmrError("A family's functions pair Series by label, but the labels differ. Use .to_numpy().")
    return [a.reindex(series[0].index) if isinstance(a, pd.Series) else a for a in arguments]


@quiet
def _call_quietly(function: Callable[..., Floats], first: Numbers, *others: ArrayLike) -> Numbers:
    arguments: tuple[ArrayLike, ...] = (first, *others)
    ordered = _in_one_order(arguments)
    try:
        arrays = [np.asarray(a, dtype=float) for a in ordered]
        np.broadcast_shapes(*(a.shape for a in arrays))
    except (TypeError, ValueError):
        raise GlmrError("A family's functions need numbers, in arrays of the same length.") from None
    result = function(*arrays)
    labelled = (a for a in arguments if isinstance(a, pd.Series | pd.DataFrame) and a.shape == result.shape)
    return cast(Numbers, labelled_like(next(labelled, None), result))
