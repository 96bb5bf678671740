"""The settings of the iterations, and how they are reported."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

from glmr.display import format_number, progress_bar
from glmr.engine.glm.irls import Control, Iteration
from glmr.errors import GlmrError, check_count, check_flag, check_number, choose, describe

DEFAULTS: dict[str, Any] = {"epsilon": Control().epsilon, "maxit": Control().maxit, "trace": False}


class DefaultInt(int):
    """A default that can be told from the same number given by the caller."""


class DefaultFloat(float):
    """A default float that can be told from the same number given by the caller."""


EPSILON = DefaultFloat(DEFAULTS["epsilon"])
MAXIT = DefaultInt(DEFAULTS["maxit"])


def glm_control(epsilon: float = 1e-8, maxit: int = 25, trace: bool = False) -> dict[str, Any]:
    """Settings for `control=`. R counterpart: `glm.control`.

    Iteration stops when the deviance D changes so little that |D - D_old| / (|D| + 0.1) < `epsilon`, or
    after `maxit` steps. `trace` prints each step's deviance.

    >>> glm_control(maxit=50)
    {'epsilon': 1e-08, 'maxit': 50, 'trace': False}
    """
    return {
        "epsilon": check_number("epsilon", epsilon, above=0),
        "maxit": check_count("maxit", maxit),
        "trace": check_flag("trace", trace),
    }


def unless_default(epsilon: float, maxit: int, trace: bool) -> dict[str, Any]:
    """Return the settings, checked, as arguments of a call: None where the caller left them out."""
    untouched = epsilon is EPSILON and maxit is MAXIT and trace is False
    checked = DEFAULTS if untouched else glm_control(epsilon, maxit, trace)
    return {
        "epsilon": None if isinstance(epsilon, DefaultFloat) else checked["epsilon"],
        "maxit": None if isinstance(maxit, DefaultInt) else checked["maxit"],
        "trace": checked["trace"] or None,
    }


def settings(arguments: Mapping[str, Any]) -> tuple[Control, bool]:
    """Return the engine's control and whether to trace, from a call's `control=` and its separate arguments."""
    control = arguments.get("control", {})
    if not isinstance(control, Mapping):
        raise GlmrError(f"control must be a dict or glm_control(...); got {describe(control)}.")
    chosen = {choose("A name in control", name, list(DEFAULTS)): value for name, value in control.items()}
    for name in DEFAULTS.keys() & arguments.keys():
        # `glm_control` fills in every default, so a default in it does not count as given.
        in_control = chosen.get(name, DEFAULTS[name])
        if in_control not in (DEFAULTS[name], arguments[name]):
            raise GlmrError(f"{name} is given twice: as {arguments[name]}, and in control as {in_control}.")
        chosen[name] = arguments[name]
    chosen = glm_control(**chosen) if chosen else DEFAULTS
    return Control(chosen["epsilon"], chosen["maxit"]), chosen["trace"]


@contextmanager
def watching(trace: bool) -> Iterator[Callable[[Iteration], None]]:
    """Yield a function to call after each iteration. It prints R's trace if asked, and a bar if the fit is slow."""
    numbers = count(1)
    with progress_bar(description="Fitting", unit="iteration") as bar:

        def watch(iteration: Iteration) -> None:
            bar.update()
            if trace:
                print(_trace_line(iteration, next(numbers)))

        yield watch


def _trace_line(iteration: Iteration, number: int) -> str:
    """Return R's line for an iteration, with a note if its step was not a whole one of Fisher scoring."""
    notes = []
    if iteration.halvings == 1:
        notes.append("step halved once")
    elif iteration.halvings > 1:
        notes.append(f"step halved {iteration.halvings} times")
    if iteration.newton:
        notes.append("Newton")
    text = f"Deviance = {format_number(iteration.deviance)} Iterations - {number}"
    if notes:
        text += f" ({', '.join(notes)})"
    return text
