"""What the d, p and q functions share: checks, recycling, missing values and labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Mask, labelled_like
from glmr.errors import GlmrError, check_flag, describe

Values: TypeAlias = "float | Floats | pd.Series[float] | pd.DataFrame"  # in the shape of the arguments
Rule = tuple[str, Callable[[Floats], Mask]]
Rules = Mapping[str, Rule]

POSITIVE: Rule = ("above 0", lambda value: value > 0)
NOT_NEGATIVE: Rule = ("0 or more", lambda value: value >= 0)
FINITE: Rule = ("finite", np.isfinite)
SIZE: Rule = ("finite and 0 or more", lambda value: np.isfinite(value) & (value >= 0))
SCALE: Rule = ("finite and above 0", lambda value: np.isfinite(value) & (value > 0))
_PROBABILITY: Rule = ("from 0 to 1 (for a log probability, pass log_p=True)", lambda p: (p >= 0) & (p <= 1))
_LOG_PROBABILITY: Rule = ("0 or less when log_p=True", lambda p: p <= 0)


class Tails(Protocol):
    """The rows of `points` are x, or p, and then the law's parameters."""

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats: ...

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats: ...


def tail(law: Tails, rules: Rules, lower_tail: bool, log_p: bool, **given: ArrayLike) -> Values:
    """Probabilities if the first of `given` is q, quantiles if it is p."""
    lower, log = check_flag("lower_tail", lower_tail), check_flag("log_p", log_p)
    function = law.quantile if "p" in given else law.probability
    rules = {"p": _LOG_PROBABILITY if log else _PROBABILITY, **rules}
    return _evaluate(lambda points: function(points, lower, log), rules, given)


def density(logarithm: Callable[[Floats], Floats], rules: Rules, log: bool, **given: ArrayLike) -> Values:
    if check_flag("log", log):
        return _evaluate(logarithm, rules, given)
    return _evaluate(lambda points: np.exp(logarithm(points)), rules, given)


def _evaluate(function: Callable[[Floats], Floats], rules: Rules, given: Mapping[str, ArrayLike]) -> Values:
    """Missing in is missing out."""
    arrays = _broadcast({name: _numbers(name, value, rules.get(name)) for name, value in given.items()})
    known = ~np.isnan(arrays).any(axis=0)
    result = np.full(known.shape, np.nan)
    with np.errstate(all="ignore"):
        result[known] = function(np.array([array[known] for array in arrays]))
    return _labelled(result, given)


def _numbers(name: str, value: object, rule: Rule | None) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype == object and value is not None and not any(isinstance(v, str) for v in array.flat):
            array = np.where(pd.isna(array), np.nan, array).astype(float)
        array = array.astype(float, casting="same_kind")
    except (TypeError, ValueError, OverflowError):
        raise GlmrError(f"{name} must be a number or an array of numbers; got {describe(value)}.") from None
    if rule and (wrong := array[~rule[1](array) & ~np.isnan(array)]).size:
        raise GlmrError(f"{name} must be {rule[0]}; got {float(wrong[0])!r}.")
    return array


def _broadcast(arrays: dict[str, Floats]) -> list[Floats]:
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = [f"{name} has {' x '.join(map(str, a.shape))}" for name, a in arrays.items() if a.ndim]
        raise GlmrError(
            f"Each argument must have one value, or as many as the others; {' and '.join(shapes)}."
        ) from None


def _labelled(result: Floats, given: Mapping[str, ArrayLike]) -> Values:
    """`result` with the labels of the pandas arguments, which must agree."""
    tables = {
        name: value
        for name, value in given.items()
        if isinstance(value, pd.Series | pd.DataFrame) and value.shape == result.shape
    }
    if not tables:
        return result if result.ndim else float(result)
    first, *others = tables.values()
    if not all(first.index.equals(other.index) for other in others):
        raise GlmrError(
            f"{' and '.join(tables)} have different labels. Align them, or pass arrays to go by position."
        )
    return cast(Values, labelled_like(first, result))
