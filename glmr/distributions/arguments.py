"""What the d, p and q functions share: checks, broadcasting, missing values and labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats, Mask, labelled_like
from glmr.errors import GlmrError, check_flag, describe

Values: TypeAlias = "float | Floats | pd.Series[float] | pd.DataFrame"  # in the shape of the arguments


class Rule(NamedTuple):
    """What an argument must be: in words, for the error, and as a test of each value."""

    description: str
    holds: Callable[[Floats], Mask]


Rules = Mapping[str, Rule]  # by the argument's name

POSITIVE = Rule("above 0", lambda value: value > 0)
NOT_NEGATIVE = Rule("0 or more", lambda value: value >= 0)
FINITE = Rule("finite", np.isfinite)
FINITE_NOT_NEGATIVE = Rule("finite and 0 or more", lambda value: np.isfinite(value) & (value >= 0))
FINITE_POSITIVE = Rule("finite and above 0", lambda value: np.isfinite(value) & (value > 0))
_PROBABILITY = Rule("from 0 to 1 (for a log probability, pass log_p=True)", lambda p: (p >= 0) & (p <= 1))
_LOG_PROBABILITY = Rule("0 or less when log_p=True", lambda p: p <= 0)


class Distribution(Protocol):
    """What the p and q functions need. `points`, `lower` and `log` are as in `glmr._tails`."""

    def probability(self, points: Floats, lower: bool, log: bool) -> Floats: ...

    def quantile(self, points: Floats, lower: bool, log: bool) -> Floats: ...


def density(
    log_density: Callable[[Floats], Floats], rules: Rules, log: bool, **arguments: ArrayLike
) -> Values:
    """Return the result of a d function. `arguments` are x and then the parameters, in order."""
    if check_flag("log", log):
        return _evaluate(log_density, rules, arguments)
    return _evaluate(lambda points: np.exp(log_density(points)), rules, arguments)


def probability(
    distribution: Distribution, rules: Rules, lower_tail: bool, log_p: bool, **arguments: ArrayLike
) -> Values:
    """Return the result of a p function. `arguments` are q and then the parameters, in order."""
    lower = check_flag("lower_tail", lower_tail)
    log = check_flag("log_p", log_p)
    return _evaluate(lambda points: distribution.probability(points, lower, log), rules, arguments)


def quantile(
    distribution: Distribution, rules: Rules, lower_tail: bool, log_p: bool, **arguments: ArrayLike
) -> Values:
    """Return the result of a q function. `arguments` are p and then the parameters, in order."""
    lower = check_flag("lower_tail", lower_tail)
    log = check_flag("log_p", log_p)
    rules = {"p": _LOG_PROBABILITY if log else _PROBABILITY, **rules}
    return _evaluate(lambda points: distribution.quantile(points, lower, log), rules, arguments)


def _evaluate(
    function: Callable[[Floats], Floats], rules: Rules, arguments: Mapping[str, ArrayLike]
) -> Values:
    """Return `function` of the checked arguments, in their common shape; NaN where any is missing.

    `function` gets an array with a row for each argument, and a column for each complete case.
    """
    checked = {name: _checked_array(name, value, rules.get(name)) for name, value in arguments.items()}
    arrays = _broadcast(checked)
    complete = ~np.isnan(arrays).any(axis=0)
    points = np.array([array[complete] for array in arrays])
    result = np.full(complete.shape, np.nan)
    with np.errstate(all="ignore"):
        result[complete] = function(points)
    return _labelled(result, arguments)


def _checked_array(name: str, value: object, rule: Rule | None) -> Floats:
    """Return an argument as floats, with NaN for missing values. The others must satisfy the rule."""
    try:
        array = np.asarray(value)
        # Objects may be numbers with None or pd.NA among them. Text is refused, even if it spells a number.
        if array.dtype == object and value is not None and not any(isinstance(v, str) for v in array.flat):
            array = np.where(pd.isna(array), np.nan, array).astype(float)
        array = array.astype(float, casting="same_kind")
    except (TypeError, ValueError, OverflowError):
        raise GlmrError(f"{name} must be a number or an array of numbers; got {describe(value)}.") from None
    if rule is not None:
        invalid = array[~rule.holds(array) & ~np.isnan(array)]
        if invalid.size:
            raise GlmrError(f"{name} must be {rule.description}; got {float(invalid[0])!r}.")
    return array


def _broadcast(arrays: dict[str, Floats]) -> list[Floats]:
    """Return the arrays in one shape, by NumPy's rules. A shorter one is not recycled, as it would be in R."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = [f"{name} has {' x '.join(map(str, a.shape))}" for name, a in arrays.items() if a.ndim]
        raise GlmrError(
            f"Each argument must have one value, or as many as the others; {' and '.join(shapes)}."
        ) from None


def _labelled(result: Floats, arguments: Mapping[str, ArrayLike]) -> Values:
    """Return `result` with the labels of the pandas arguments, which must agree."""
    tables = {
        name: value
        for name, value in arguments.items()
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
