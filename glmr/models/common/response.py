"""From a model frame to the engine's rows: the response, weights and starts, checked against the family."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, listing, warn
from glmr.families.family import Family
from glmr.families.standard import is_whole
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.formulas.model_matrix import Specification, shape_of
from glmr.formulas.syntax.tree import Chain
from glmr.formulas.values.types import Columns, Factor, Value, any_in_row, as_numbers


def response_name(spec: Specification) -> str:
    assert spec.terms.formula.response is not None
    return spec.terms.formula.response.text


def model_rows(
    frame: ModelFrame,
    spec: Specification,
    family: Family,
    response_levels: tuple[str, ...] | None = None,
    caution: Callable[[str], None] = warn,
) -> Rows:
    """The rows of a frame. A chunk of a larger source is given the whole response's levels."""
    name, weights, trials = response_name(spec), frame.numbers("(weights)"), None
    response = frame.values[name]
    if weights is not None and len(weights) and weights.min() < 0:
        raise GlmrError(f"weights must not be negative; got {_offenders(frame, weights, weights < 0)}.")
    with np.errstate(all="ignore"):
        if isinstance(response, Factor) and family.kernel.proportions:
            y = _successes(response, name, response_levels, caution)
        elif isinstance(response, Columns) and len(response.names) > 1:
            y, trials = _proportions(frame, response, name, family, weights, caution)
            weights = trials if weights is None else weights * trials
        else:
            y = _numbers(response, name, family)
            _check_range(frame, y, weights, spec, family)
            if family.kernel.counts:
                _check_whole(frame, y, weights, name, family, caution)
        start_eta = _start_eta(frame, family)
    return Rows(spec.design(frame), y, weights, frame.offset(spec.terms), trials, start_eta)


def _offenders(frame: ModelFrame, values: Floats, rows: Mask) -> str:
    return f"{listing((f'{x:g}' for x in values[rows][:5]), 5)} in {rows_text(frame.index, rows)}"


def _numbers(response: Value, name: str, family: Family) -> Floats:
    if isinstance(response, Factor):
        levels = shape_of(response, name).labels
        raise GlmrError(
            f"The response {name} is {'text' if response.text else 'a factor'}, with values {listing(map(repr, levels))}, "
            f"but the {family.family} family needs numbers. For two classes use family=binomial; "
            "for more, multinom, or polr if they are ordered; "
            f"for numbers stored as text, as.numeric(as.character({name}))."
        )
    return as_numbers(response, name)


def _successes(
    response: Factor, name: str, levels: tuple[str, ...] | None, caution: Callable[[str], None]
) -> Floats:
    levels = levels or shape_of(response, name).labels
    if len(levels) == 1 and not response.text:  # dropping the unused level would turn successes into failures
        levels = response.levels
    if len(levels) > 2:
        caution(
            f"The response {name} has {len(levels)} levels. As in R the first, {levels[0]!r}, counts as failure "
            f'and all the others as success. To say so, write {name} != "{levels[0]}". '
            "To model every category use multinom, or polr if they are ordered."
        )
    return np.array(response.conform(levels, name) != 0, dtype=float)


def _proportions(
    frame: ModelFrame,
    response: Columns,
    name: str,
    family: Family,
    weights: Floats | None,
    caution: Callable[[str], None],
) -> tuple[Floats, Floats]:
    if not family.kernel.proportions or len(response.names) != 2:
        raise GlmrError(
            f"The response {name} has {len(response.names)} columns. Only the binomial families take more than one, "
            f"and then two: cbind(successes, failures). This family is {family.family}."
            + " For the counts of several categories, use multinom."
            * (len(response.names) > 2)
        )
    counts = response.values if weights is None else np.where(weights[:, None] > 0, response.values, 0)
    if (negative := any_in_row(counts < 0)).any():
        raise GlmrError(
            f"The response {name} has negative counts: {_offenders(frame, counts.min(axis=1), negative)}. "
            "Its columns are the successes and the failures."
        )
    if family.kernel.counts and (broken := any_in_row(np.abs(counts - np.rint(counts)) > 1e-3)).any():
        caution(
            f"The response {name} has non-integer counts in {rows_text(frame.index, broken)}. Consider quasibinomial."
        )
    trials = response.values.sum(axis=1)
    return np.where(trials > 0, response.values[:, 0] / trials, 0.0), trials


def _check_range(
    frame: ModelFrame, y: Floats, weights: Floats | None, spec: Specification, family: Family
) -> None:
    name, (low, high) = response_name(spec), family.mean_range

    def outside(values: Floats) -> Mask:
        below = values < low if low in family.edges else values <= low
        return below | (values > high if high in family.edges else values >= high)

    if not len(y) or not (outside(y[y.argmin()]) or outside(y[y.argmax()])):
        return
    if not (bad := outside(y) if weights is None else outside(y) & (weights > 0)).any():
        return
    hint = ""
    if family.kernel.proportions:
        rule = "must lie from 0 to 1"
        hint = f" For counts write {_as_counts(spec)}, or give the proportion with weights= the number of trials."
        hint += f" For a response coded 1 and 2, write factor({name})." if np.isin(y, (1, 2)).all() else ""
    elif (low, high) == (0, np.inf):
        rule = "must not be negative" if family.edges else "must be positive"
        hint = " For amounts with exact zeros, see the tweedie family." if y[bad].min() == 0 else ""
    else:
        rule = f"must lie between {low:g} and {high:g}"
    raise GlmrError(
        f"For the {family.family} family the response {name} {rule}; got {_offenders(frame, y, bad)}.{hint}"
    )


def _as_counts(spec: Specification) -> str:
    match spec.terms.formula.response:
        case Chain((successes, failures), ("+",)):  # as other formula languages write two columns
            return f"cbind({successes.text}, {failures.text})"
    return f"cbind({response_name(spec)}, failures)"


def _check_whole(
    frame: ModelFrame,
    y: Floats,
    weights: Floats | None,
    name: str,
    family: Family,
    caution: Callable[[str], None],
) -> None:
    counts = y if weights is None else y * (weights if family.kernel.proportions else weights > 0)
    if (counts == np.rint(counts)).all():
        return
    broken = np.abs(counts - np.rint(counts)) > 1e-3 if family.kernel.proportions else ~is_whole(counts)
    if broken.any():
        where = rows_text(frame.index, broken)
        if family.kernel.proportions:
            caution(
                f"The response {name} times the weights gives non-integer numbers of successes in {where}. "
                "Give the numbers of trials as weights=, or use quasibinomial."
            )
        else:
            caution(
                f"The response {name} has non-integer counts in {where}, so the {family.family} likelihood does not apply. "
                "For a rate, model the count with an offset; otherwise use quasipoisson."
            )


def _start_eta(frame: ModelFrame, family: Family) -> Floats | None:
    eta, mu = frame.numbers("(etastart)"), frame.numbers("(mustart)")
    return eta if eta is not None or mu is None else family.linkfun(mu)
