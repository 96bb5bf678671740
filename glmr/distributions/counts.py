"""The binomial, Poisson and negative binomial distributions."""

from __future__ import annotations

from numpy.typing import ArrayLike

from glmr.distributions.arguments import (
    FINITE_NOT_NEGATIVE,
    POSITIVE,
    Rule,
    Rules,
    Values,
    density,
    probability,
    quantile,
)
from glmr.distributions.count_tails import (
    BINOMIAL,
    NEGATIVE_BINOMIAL_BY_MEAN,
    NEGATIVE_BINOMIAL_BY_PROB,
    POISSON,
    CountDistribution,
    is_whole,
)
from glmr.errors import GlmrError

_BINOMIAL_RULES: Rules = {
    "size": Rule("a whole number, 0 or more", lambda size: (size >= 0) & is_whole(size)),
    "prob": Rule("from 0 to 1", lambda prob: (prob >= 0) & (prob <= 1)),
}
_POISSON_RULES = {"lambda_": FINITE_NOT_NEGATIVE}
_NEGATIVE_BINOMIAL_RULES: Rules = {
    "size": POSITIVE,
    "prob": Rule("above 0 and at most 1 (for a mean, write mu=)", lambda prob: (prob > 0) & (prob <= 1)),
    "mu": FINITE_NOT_NEGATIVE,
}


def _negative_binomial(
    size: ArrayLike, prob: ArrayLike | None, mu: ArrayLike | None
) -> tuple[CountDistribution, dict[str, ArrayLike]]:
    """Return the distribution for whichever of `prob` and `mu` was given, and its parameters by name."""
    if prob is not None and mu is None:
        return NEGATIVE_BINOMIAL_BY_PROB, {"size": size, "prob": prob}
    if mu is not None and prob is None:
        return NEGATIVE_BINOMIAL_BY_MEAN, {"size": size, "mu": mu}
    raise GlmrError("Give exactly one of prob and mu. For a glm_nb fit, write size=m.theta, mu=fitted(m).")


def dbinom(x: ArrayLike, size: ArrayLike, prob: ArrayLike, log: bool = False) -> Values:
    """The binomial probability of each count `x`. R counterpart: `dbinom`.

    It counts the successes in `size` trials, each with the probability `prob`.
    `log=True` gives the logarithm of the result.

    >>> round(dbinom(2, size=5, prob=0.5), 4)
    0.3125
    """
    return density(BINOMIAL.log_density, _BINOMIAL_RULES, log, x=x, size=size, prob=prob)


def pbinom(
    q: ArrayLike, size: ArrayLike, prob: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The binomial distribution function. R counterpart: `pbinom`.

    It counts the successes in `size` trials, each with the probability `prob`.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(pbinom(2, size=5, prob=0.4), 4)
    0.6826
    """
    return probability(BINOMIAL, _BINOMIAL_RULES, lower_tail, log_p, q=q, size=size, prob=prob)


def qbinom(
    p: ArrayLike, size: ArrayLike, prob: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The binomial quantile function. R counterpart: `qbinom`.

    It counts the successes in `size` trials, each with the probability `prob`.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the probability of more than that count; with `log_p=True`, it is a log probability.

    >>> round(qbinom(0.9, size=30, prob=0.4), 4)
    15.0
    """
    return quantile(BINOMIAL, _BINOMIAL_RULES, lower_tail, log_p, p=p, size=size, prob=prob)


def dpois(x: ArrayLike, lambda_: ArrayLike, log: bool = False) -> Values:
    """The Poisson probability of each count `x`. R counterpart: `dpois`.

    `lambda_` is the mean.
    `log=True` gives the logarithm of the result.

    >>> round(dpois(0, 2), 4)
    0.1353
    """
    return density(POISSON.log_density, _POISSON_RULES, log, x=x, lambda_=lambda_)


def ppois(q: ArrayLike, lambda_: ArrayLike, lower_tail: bool = True, log_p: bool = False) -> Values:
    """The Poisson distribution function. R counterpart: `ppois`.

    `lambda_` is the mean.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(ppois(3, 2), 4)
    0.8571
    """
    return probability(POISSON, _POISSON_RULES, lower_tail, log_p, q=q, lambda_=lambda_)


def qpois(p: ArrayLike, lambda_: ArrayLike, lower_tail: bool = True, log_p: bool = False) -> Values:
    """The Poisson quantile function. R counterpart: `qpois`.

    `lambda_` is the mean.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the probability of more than that count; with `log_p=True`, it is a log probability.

    >>> round(qpois(0.95, 2), 4)
    5.0
    """
    return quantile(POISSON, _POISSON_RULES, lower_tail, log_p, p=p, lambda_=lambda_)


def dnbinom(
    x: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    log: bool = False,
) -> Values:
    """The negative binomial probability of each count `x`. R counterpart: `dnbinom`.

    `size` is θ. Give either the mean `mu`, or `prob` to count the failures before `size` successes,
    where each trial succeeds with that probability.
    `log=True` gives the logarithm of the result.

    >>> round(dnbinom(0, size=1.5, mu=2), 4)
    0.2806
    """
    distribution, parameters = _negative_binomial(size, prob, mu)
    return density(distribution.log_density, _NEGATIVE_BINOMIAL_RULES, log, x=x, **parameters)


def pnbinom(
    q: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The negative binomial distribution function. R counterpart: `pnbinom`.

    `size` is θ. Give either the mean `mu`, or `prob` to count the failures before `size` successes,
    where each trial succeeds with that probability.
    The result is P(X ≤ `q`), or P(X > `q`) if `lower_tail` is False. `log_p=True` gives its logarithm.

    >>> round(pnbinom(3, size=1.5, mu=2), 4)
    0.8073
    """
    distribution, parameters = _negative_binomial(size, prob, mu)
    return probability(distribution, _NEGATIVE_BINOMIAL_RULES, lower_tail, log_p, q=q, **parameters)


def qnbinom(
    p: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The negative binomial quantile function. R counterpart: `qnbinom`.

    `size` is θ. Give either the mean `mu`, or `prob` to count the failures before `size` successes,
    where each trial succeeds with that probability.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the probability of more than that count; with `log_p=True`, it is a log probability.

    >>> round(qnbinom(0.95, size=1.5, mu=2), 4)
    6.0
    """
    distribution, parameters = _negative_binomial(size, prob, mu)
    return quantile(distribution, _NEGATIVE_BINOMIAL_RULES, lower_tail, log_p, p=p, **parameters)
