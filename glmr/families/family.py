"""The `Family` class: a response distribution and a link, given as a record of functions."""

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
from glmr.families.user_functions import Curve, UserFunction, check_deviance, checked_function, checked_range
from glmr.quiet import quiet

# (y, mu, weights, dispersion) -> the weighted log-likelihood of each row
LogLikelihood = Callable[[Floats, Floats, Floats, float], Floats]
# (generator, mu, weights, dispersion) -> a simulated response for each row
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
        self.family = str(family)
        self.link = link.name
        owner = f"The {self.family} family's"
        variance = checked_function(f"{owner} variance", variance)
        unit_deviance = checked_function(f"{owner} unit_deviance", unit_deviance)
        self.mustart: Callable[[Floats, Floats], Floats] = checked_function(f"{owner} mustart", mustart)
        self.log_likelihood: LogLikelihood | None = checked_function(
            f"{owner} log_likelihood", log_likelihood, optional=True
        )
        self.sample: Sampler | None = checked_function(f"{owner} sample", sample, optional=True)
        self._canonical_parameter = checked_function(
            f"{owner} canonical_parameter", canonical_parameter, optional=True
        )
        self._cumulant = checked_function(f"{owner} cumulant", cumulant, optional=True)

        mean_range = checked_range(mean_range)
        self.mean_range = mean_range
        if np.ndim(edges) != 1 or not set(edges) <= set(mean_range):
            raise GlmrError(f"edges must list ends of mean_range {mean_range}, such as (0,); got {edges!r}.")
        self.edges = tuple(sorted(edges))
        if isinstance(unit_deviance, UserFunction):
            check_deviance(self.family, variance, unit_deviance, mean_range)

        if dispersion is not None:
            dispersion = check_number("dispersion", dispersion, above=0)
        self.dispersion = dispersion
        if extra_parameters is None:
            extra_parameters = 1 if dispersion is None else 0
        self.extra_parameters = check_count("extra_parameters", extra_parameters, 0)
        self.call_text = _call or self.family  # as the Call line shows it
        self.tails = _tails
        self.kernel = Kernel(
            link, variance, unit_deviance, mean_range, self.edges, _counts, _constant_variance
        )
        # The built-in families are cached and shared between fits, so none may change.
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
        """Return the linear predictor η = g(μ) for each mean."""
        return _call_on_numbers(self.kernel.link.linkfun, mu)

    def linkinv(self, eta: Numbers) -> Numbers:
        """Return the mean μ = g⁻¹(η) for each value of the linear predictor."""
        return _call_on_numbers(self.kernel.link.linkinv, eta)

    def mu_eta(self, eta: Numbers) -> Numbers:
        """Return the derivative dμ/dη for each value of the linear predictor."""
        return _call_on_numbers(self.kernel.link.mu_eta, eta)

    def variance(self, mu: Numbers) -> Numbers:
        """Return the variance function V(μ) for each mean."""
        return _call_on_numbers(self.kernel.variance, mu)

    def dev_resids(self, y: Numbers, mu: ArrayLike, wt: ArrayLike = 1.0) -> Numbers:
        """Return each row's part of the deviance, with prior weights `wt`: the squared deviance residuals, as in R."""
        return _call_on_numbers(lambda y, mu, wt: wt * self.kernel.unit_deviance(y, mu), y, mu, wt)

    def canonical_parameter(self, mu: Numbers) -> Numbers:
        """Return the canonical parameter θ(μ) for each mean."""
        return _call_on_numbers(self._exponential_part(self._canonical_parameter), mu)

    def cumulant(self, theta: Numbers) -> Numbers:
        """Return b(θ), whose first derivative is the mean and whose second is the variance function."""
        return _call_on_numbers(self._exponential_part(self._cumulant), theta)

    def _exponential_part(self, part: Curve | None) -> Curve:
        """Return θ(μ) or b(θ) as the family was given it, or raise an error if it was not."""
        if part is None:
            raise GlmrError(
                f"The {self.family} family has no canonical parameter or cumulant: "
                "it gives a mean and a variance, not a density."
            )
        return part


def _aligned_by_label(arguments: tuple[ArrayLike, ...]) -> list[ArrayLike]:
    """Return the arguments with every Series put in the order of the first Series' labels."""
    indexes = [a.index for a in arguments if isinstance(a, pd.Series)]
    if all(index.equals(indexes[0]) for index in indexes):
        return list(arguments)
    if not all(index.is_unique and index.symmetric_difference(indexes[0]).empty for index in indexes):
        raise GlmrError("A family's functions pair Series by label, but the labels differ. Use .to_numpy().")
    return [a.reindex(indexes[0]) if isinstance(a, pd.Series) else a for a in arguments]


@quiet
def _call_on_numbers(function: Callable[..., Floats], first: Numbers, *others: ArrayLike) -> Numbers:
    """Call a function of arrays on a user's numbers, and label the result like the first pandas argument that fits."""
    arguments: tuple[ArrayLike, ...] = (first, *others)
    ordered = _aligned_by_label(arguments)
    try:
        arrays = [np.asarray(a, dtype=float) for a in ordered]
        np.broadcast_shapes(*(a.shape for a in arrays))
    except (TypeError, ValueError):
        raise GlmrError("A family's functions need numbers, in arrays of the same length.") from None
    result = function(*arrays)
    labelled = (a for a in arguments if isinstance(a, pd.Series | pd.DataFrame) and a.shape == result.shape)
    return cast(Numbers, labelled_like(next(labelled, None), result))
