"""Running without numpy's warnings, and leaving the user's settings as they were, whatever happens."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_ERRORS_IN_CONTEXT = int(np.__version__.split(".")[0]) >= 2  # earlier, they belonged to the thread
_within = ContextVar("within", default=False)  # whether this context is known to be quiet already


def quietly(work: Callable[[], T]) -> T:
    """Run in a copy of the context, so that nothing set within outlives the call.

    `np.errstate` serves only inside this: Ctrl-C can strike before a context manager's exit has begun.
    """
    return copy_context().run(_ignoring if _ERRORS_IN_CONTEXT else _restoring, work)


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """For what users reach other than through a public function, such as an attribute or a printout."""

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if _within.get():
            return function(*arguments, **options)
        return quietly(functools.partial(function, *arguments, **options))

    return call


def quieten_attributes(kind: type) -> None:
    """Make every public property that this class defines `quiet`."""
    for name, member in list(vars(kind).items()):
        if name.startswith("_"):
            continue
        if isinstance(member, functools.cached_property):
            member.func = quiet(member.func)
        elif isinstance(member, property) and member.fget:
            setattr(kind, name, member.getter(quiet(member.fget)))


def _ignoring(work: Callable[[], T]) -> T:
    _within.set(_ERRORS_IN_CONTEXT)
    np.seterr(all="ignore")
    return work()


def _restoring(work: Callable[[], T]) -> T:
    saved = np.geterr()
    try:
        try:
            return _ignoring(work)
        finally:
            np.seterr(**saved)
    finally:
        np.seterr(**saved)  # in case Ctrl-C struck during the first
