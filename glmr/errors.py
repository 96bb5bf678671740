"""The errors and warnings that users see, and the pieces that their messages share."""

from __future__ import annotations

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from types import FrameType

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class GlmrError(ValueError):
    """A mistake in a call. The message gives the problem, then what to try. R counterpart: `stop`.

    >>> try:
    ...     glm("dead ~ cnoc", data=data("bliss"))
    ... except GlmrError as error:
    ...     print("conc" in str(error))
    True
    """


class Unavailable(GlmrError):
    """A refusal: this fit does not offer what a tool needs. The public function makes sure that it is named."""


class GlmrWarning(UserWarning):
    """The result stands, but needs care. R counterpart: `warning`.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", GlmrWarning)
    ...     m = glm("dead ~ conc", poisson, data("bliss"), maxit=1)
    """


def user_frame() -> tuple[FrameType, int]:
    """The nearest stack frame outside glmr, and how many levels above our caller it is."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
        or frame.f_globals.get("__name__") in ("numpy._core._ufunc_config", "numpy.core._ufunc_config")
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a GlmrWarning that points at the user's line."""
    if (held := _collected.get()) is not None:
        held.append(message)
        return
    warnings.warn(message, GlmrWarning, stacklevel=user_frame()[1] + 1)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings instead of issuing them. `warnings.catch_warnings` is not thread safe."""
    held: list[str] = []
    token = _collected.set(held)
    try:
        yield held
    finally:
        with suppress(ValueError):  # after Ctrl-C this may run late, when its context is gone
            _collected.reset(token)


def listing(items: Iterable[object], most: int = 6, total: int | None = None) -> str:
    """'a, b, c and 7 more'. Give `total` when `items` are only the first of many."""
    names = [str(item) for item in items]
    more = (len(names) if total is None else total) - min(most, len(names))
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest names; empty if none is near."""
    by_lower_case: dict[str, list[str]] = {}
    for candidate in dict.fromkeys(known):
        by_lower_case.setdefault(candidate.lower(), []).append(candidate)
    near = difflib.get_close_matches(name.lower()[:200], by_lower_case, n=3)
    offers = [f"'{candidate}'" for key in near for candidate in by_lower_case[key]]
    return f" Did you mean {' or '.join(offers[:3])}?" if offers else ""


def choose(argument: str, value: object, choices: Sequence[str]) -> str:
    """Match an option as R's match.arg does: in full or by a unique start. Letter case is free."""
    hint = ""
    if isinstance(value, str):
        if value in choices:
            return value
        key = _option_key(value)
        whole = [choice for choice in choices if _option_key(choice) == key]
        begun = [choice for choice in choices if key and _option_key(choice).startswith(key)]
        if len(whole or begun) == 1:
            return (whole or begun)[0]
        hint = did_you_mean(value, choices)
    raise GlmrError(f"{argument} must be one of {', '.join(choices)}; got {describe(value)}.{hint}")


def _option_key(option: str) -> str:
    return option.lower().replace("_", ".")


def describe(value: object) -> str:
    """A short form of any argument, for a message."""
    if value is None or isinstance(value, str):
        text = repr(value)
    elif isinstance(value, numbers.Number):
        text = str(value)
    else:
        return f"a value of type {type(value).__name__}"
    return text if len(text) <= 80 else text[:77] + "..."


def check_number(
    argument: str, value: object, above: float = -float("inf"), below: float = float("inf")
) -> float:
    """`value` as a float, which must lie strictly between the bounds."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and above < float(value) < below:
        return float(value)
    bounds = [
        f" {word} {bound:g}" for word, bound in (("above", above), ("below", below)) if abs(bound) < 1e308
    ]
    raise GlmrError(f"{argument} must be a finite number{' and'.join(bounds)}; got {describe(value)}.")


def check_count(argument: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int from `least` to `most`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least and (most is None or number <= most):
            return int(number)
    span = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise GlmrError(f"{argument} must be a whole number {span}; got {describe(value)}.")


def place_among(item: object, names: Sequence[object]) -> int | None:
    """The index of a name, or of a position that counts from 1 as in R; None if `item` is neither."""
    if isinstance(item, str):
        return names.index(item) if item in names else None
    if isinstance(item, numbers.Integral) and not isinstance(item, bool) and 1 <= int(item) <= len(names):
        return int(item) - 1
    return None


def check_flag(argument: str, value: object) -> bool:
    """`value` as a bool. Text such as "FALSE", which Python takes as true, is refused."""
    if type(value).__name__ in ("bool", "bool_", "int") and value in (0, 1):
        return bool(value)
    raise GlmrError(f"{argument} must be True or False; got {describe(value)}.")
