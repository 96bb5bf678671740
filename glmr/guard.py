"""What every public function does with a mistake: one GlmrError, with a short traceback."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from glmr.errors import GlmrError, Unavailable, did_you_mean
from glmr.quiet import quietly

P = ParamSpec("P")
T = TypeVar("T")

# Arguments of other programs: the one that takes their place here, and how to write it.
_ELSEWHERE = {
    "link": ("family", 'The link belongs to the family, as in family=binomial(link="probit").'),
    "exposure": ("offset", 'With the log link, an exposure t is offset="log(t)".'),
    "var_weights": ("weights", "Write weights=."),
    "sample_weight": ("weights", "Write weights=."),
    "freq_weights": (
        "weights",
        "weights= gives the same estimates, but counts each row once in the degrees of freedom.",
    ),
    "missing": ("na_action", 'Rows with missing values are dropped unless na_action="na.fail".'),
    "maxiter": ("maxit", "Write maxit=."),
    "max_iter": ("maxit", "Write maxit=."),
    "start_params": ("start", "Write start=."),
    "cov_type": ("formula", "Choose the covariance after the fit, as in coeftest(m, vcov=sandwich)."),
    "alpha": ("level", "Write level=, which is 1 - alpha."),
    "family": ("REML", "For a binomial or Poisson response use glmer."),
    "control": ("contrasts", "Leave it out: there is no optimiser to choose."),
    "MaxNWts": ("Hess", "Leave it out: there is no such limit."),
    "re_formula": ("formula", "Random terms go in the formula of lmer or glmer, as in (x | group)."),
    "exog": ("newdata", "Write newdata=."),
    "groups": ("formula", "Groups are id= in geeglm, and a term such as (1 | group) in lmer and glmer."),
    "cov_struct": ("corstr", 'Write corstr=, as in corstr="exchangeable".'),
    "cov_reduce": ("at", 'List the values that a number takes, as in at={"x": [1, 2]}.'),
    "cov_keep": ("at", 'List the values that a number takes, as in at={"x": [1, 2]}.'),
    "transform": ("regrid", "Write regrid=."),
    "contr": ("specs", 'Name the method in specs, as in "pairwise ~ a".'),
    "type": ("delta_var", 'For slopes on the scale of the response, write regrid="response".'),
    "output": ("gof_map", "Use the result's to_html(), to_markdown() or to_latex()."),
}


class ArgumentError(GlmrError, TypeError):
    """A call that does not match the function's parameters."""


def guarded(function: Callable[P, T], public_name: str | None = None) -> Callable[P, T]:
    """The function as users call it. `public_name` is for an alias, as `resid` is of `residuals`."""
    name = public_name or function.__name__

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        first = arguments[0] if arguments else None
        work = functools.partial(function, *arguments, **options)
        try:
            running = getattr(type(first), "_running", None)  # a fit's; this layer lies below them
            return quietly(work if running is None else functools.partial(running, first, work))
        except GlmrError as error:
            if isinstance(error, Unavailable):
                _name_the_function(error, name)
            # The frames inside glmr would only bury the message.
            raise error.with_traceback(None) from error.__cause__
        except TypeError:
            if problem := _mismatch(function, arguments, options):
                raise ArgumentError(problem) from None
            raise

    call.__module__ = "glmr"  # where pickle will find it
    return call


def _name_the_function(refusal: Unavailable, name: str) -> None:
    """A refusal can come from deep within a tool, where the name that the user typed is not known."""
    if not re.match(rf"{name}\b", str(refusal)):
        refusal.args = (f"{name}: {refusal}",)


def _mismatch(
    function: Callable[..., object], arguments: tuple[object, ...], options: dict[str, object]
) -> str | None:
    signature, name = inspect.signature(function), function.__name__
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        known = [
            p.name for p in signature.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        ]
        open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        unknown = [option for option in options if option not in known and not open_ended]
        problem = (
            f"{name}() has no argument {unknown[0]!r}.{argument_hint(unknown[0], known)}"
            if unknown
            else f"{name}(): {error}."
        )
        return f"{problem} Its arguments are {', '.join(known)}."
    return None


def argument_hint(name: str, known: Sequence[str]) -> str:
    """A sentence, with a leading space, on what to write instead; empty if nothing here is the same."""
    if name not in _ELSEWHERE:
        return did_you_mean(name, known)
    needed, advice = _ELSEWHERE[name]
    return f" {advice}" if needed in known else ""
