"""The binomial, Poisson and negative binomial laws."""

from __future__ import annotations

from numpy.typing import ArrayLike

from glmr.distributions.arguments import (
    POSITIVE,
    SIZE,
    Rules,
    Values,
    density,
    tail,
)
from glmr.distributions.count_tails import BINOMIAL, BY_CHANCE, BY_MEAN, POISSON, CountLaw, is_whole
from glmr.errors import GlmrError

_BINOMIAL: Rules = {
    "size": ("a whole number, 0 or more", lambda size: (size >= 0) & is_whole(size)),
    "prob": ("from 0 to 1", lambda prob: (prob >= 0) & (prob <= 1)),
}
_POISSON = {"lambda_": SIZE}
_NEGATIVE: Rules = {
    "size": POSITIVE,
    "prob": ("above 0 and at most 1 (for a mean, write mu=)", lambda prob: (prob > 0) & (prob <= 1)),
    "mu": SIZE,
}


def _negative(
    size: ArrayLike, prob: ArrayLike | None, mu: ArrayLike | None
) -> tuple[CountLaw, dict[str, ArrayLike]]:
    if prob is not None and mu is None:
        return BY_CHANCE, {"size": size, "prob": prob}
    if mu is not None and prob is None:
        return BY_MEAN, {"size": size, "mu": mu}
    raise GlmrError("Give exactly one of prob and mu. For a glm_nb fit, write size=m.theta, mu=fitted(m).")


def dbinom(x: ArrayLike, size: ArrayLike, prob: ArrayLike, log: bool = False) -> Values:
    """The binomial probability of each count `x`. R counterpart: `dbinom`.

    It counts the successes in `size` trials, each with the chance `prob`.
    `log` gives the logarithm.

    >>> round(dbinom(2, size=5, prob=0.5), 4)
    0.3125
    """
    return density(BINOMIAL.log_density, _BINOMIAL, log, x=x, size=size, prob=prob)


def pbinom(
    q: ArrayLike, size: ArrayLike, prob: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The binomial distribution function. R counterpart: `pbinom`.

    It counts the successes in `size` trials, each with the chance `prob`.
    `lower_tail=False` gives the area above `q`, and `log_p` its logarithm.

    >>> round(pbinom(2, size=5, prob=0.4), 4)
    0.6826
    """
    return tail(BINOMIAL, _BINOMIAL, lower_tail, log_p, q=q, size=size, prob=prob)


def qbinom(
    p: ArrayLike, size: ArrayLike, prob: ArrayLike, lower_tail: bool = True, log_p: bool = False
) -> Values:
    """The binomial quantile function. R counterpart: `qbinom`.

    It counts the successes in `size` trials, each with the chance `prob`.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the chance of more than that count; with `log_p` it is a logarithm.

    >>> round(qbinom(0.9, size=30, prob=0.4), 4)
    15.0
    """
    return tail(BINOMIAL, _BINOMIAL, lower_tail, log_p, p=p, size=size, prob=prob)


def dpois(x: ArrayLike, lambda_: ArrayLike, log: bool = False) -> Values:
    """The Poisson probability of each count `x`. R counterpart: `dpois`.

    `lambda_` is the mean.
    `log` gives the logarithm.

    >>> round(dpois(0, 2), 4)
    0.1353
    """
    return density(POISSON.log_density, _POISSON, log, x=x, lambda_=lambda_)


def ppois(q: ArrayLike, lambda_: ArrayLike, lower_tail: bool = True, log_p: bool = False) -> Values:
    """The Poisson distribution function. R counterpart: `ppois`.

    `lambda_` is the mean.
    `lower_tail=False` gives the area above `q`, and `log_p` its logarithm.

    >>> round(ppois(3, 2), 4)
    0.8571
    """
    return tail(POISSON, _POISSON, lower_tail, log_p, q=q, lambda_=lambda_)


def qpois(p: ArrayLike, lambda_: ArrayLike, lower_tail: bool = True, log_p: bool = False) -> Values:
    """The Poisson quantile function. R counterpart: `qpois`.

    `lambda_` is the mean.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the chance of more than that count; with `log_p` it is a logarithm.

    >>> round(qpois(0.95, 2), 4)
    5.0
    """
    return tail(POISSON, _POISSON, lower_tail, log_p, p=p, lambda_=lambda_)


def dnbinom(
    x: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    log: bool = False,
) -> Values:
    """The negative binomial probability of each count `x`. R counterpart: `dnbinom`.

    `size` is θ. Give the mean `mu`; or `prob`, to count the failures before `size` successes of that chance.
    `log` gives the logarithm.

    >>> round(dnbinom(0, size=1.5, mu=2), 4)
    0.2806
    """
    law, given = _negative(size, prob, mu)
    return density(law.log_density, _NEGATIVE, log, x=x, **given)


def pnbinom(
    q: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The negative binomial distribution function. R counterpart: `pnbinom`.

    `size` is θ. Give the mean `mu`; or `prob`, to count the failures before `size` successes of that chance.
    `lower_tail=False` gives the area above `q`, and `log_p` its logarithm.

    >>> round(pnbinom(3, size=1.5, mu=2), 4)
    0.8073
    """
    law, given = _negative(size, prob, mu)
    return tail(law, _NEGATIVE, lower_tail, log_p, q=q, **given)


def qnbinom(
    p: ArrayLike,
    size: ArrayLike,
    prob: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    lower_tail: bool = True,
    log_p: bool = False,
) -> Values:
    """The negative binomial quantile function. R counterpart: `qnbinom`.

    `size` is θ. Give the mean `mu`; or `prob`, to count the failures before `size` successes of that chance.
    The result is the least count whose distribution function reaches `p`. With `lower_tail=False`, `p` is
    the chance of more than that count; with `log_p` it is a logarithm.

    >>> round(qnbinom(0.95, size=1.5, mu=2), 4)
    6.0
    """
    law, given = _negative(size, prob, mu)
    return tail(law, _NEGATIVE, lower_tail, log_p, p=p, **given)
