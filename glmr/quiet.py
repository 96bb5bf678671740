"""Running without numpy's warnings, and leaving the user's settings as they were, whatever happens."""

from __future__ import annotations

import functools
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

# NumPy 2 keeps its floating-point error settings in a context variable. Earlier, they belonged to the thread.
_SETTINGS_ARE_IN_CONTEXT = int(np.__version__.split(".")[0]) >= 2
_already_quiet = ContextVar("already_quiet", default=False)


def quietly(work: Callable[[], T]) -> T:
    """Return `work()`, run without numpy's warnings in a copy of the context, so that no setting outlives it.

    `np.errstate` serves only inside this: Ctrl-C can strike before a context manager's exit has begun.
    """
    if _SETTINGS_ARE_IN_CONTEXT:
        return copy_context().run(_run_ignoring_errors, work)
    return copy_context().run(_run_and_restore, work)


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Return the function wrapped so that it runs `quietly`.

    This is for what users reach other than through a public function, such as an attribute or a printout.
    """

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        if _already_quiet.get():
            return function(*arguments, **options)
        return quietly(functools.partial(function, *arguments, **options))

    return call


def quieten_attributes(cls: type) -> None:
    """Make every public property that this class defines `quiet`."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_"):
            continue
        if isinstance(member, functools.cached_property):
            member.func = quiet(member.func)
        elif isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(quiet(member.fget)))


def _run_ignoring_errors(work: Callable[[], T]) -> T:
    """Turn numpy's warnings off and return `work()`. The caller sees to turning them back on."""
    _already_quiet.set(_SETTINGS_ARE_IN_CONTEXT)
    np.seterr(all="ignore")
    return work()


def _run_and_restore(work: Callable[[], T]) -> T:
    """For NumPy 1: return `work()` without warnings, and then put the thread's settings back."""
    saved = np.geterr()
    try:
        try:
            return _run_ignoring_errors(work)
        finally:
            np.seterr(**saved)
    finally:
        np.seterr(**saved)  # in case Ctrl-C struck during the first
