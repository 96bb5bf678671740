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

_WHOLE_TOLERANCE = 1e-3  # as in R, a number of successes that is this near a whole number counts as one


def response_name(spec: Specification) -> str:
    """Return the left side of the formula, as R code."""
    assert spec.terms.formula.response is not None
    return spec.terms.formula.response.text


def model_rows(
    frame: ModelFrame,
    spec: Specification,
    family: Family,
    response_levels: tuple[str, ...] | None = None,
    caution: Callable[[str], None] = warn,
) -> Rows:
    """Return the design, response, weights, offset and start of a frame's rows.

    A binomial response becomes a proportion, and its trials become part of the weights. A chunk of a larger
    source is given the whole response's levels, and a `caution` that collects its warnings.
    """
    name = response_name(spec)
    response = frame.values[name]
    weights = frame.numbers("(weights)")
    if weights is not None and len(weights) and weights.min() < 0:
        raise GlmrError(f"weights must not be negative; got {_values_in_rows(frame, weights, weights < 0)}.")
    trials = None
    with np.errstate(all="ignore"):
        if isinstance(response, Factor) and family.kernel.proportions:
            y = _factor_response(response, name, response_levels, caution)
        elif isinstance(response, Columns) and len(response.names) > 1:
            y, trials = _two_column_response(frame, response, name, family, weights, caution)
            weights = trials if weights is None else weights * trials
        else:
            y = _numeric_response(response, name, family)
            _check_range(frame, y, weights, spec, family)
            if family.kernel.counts:
                _warn_if_not_whole(frame, y, weights, name, family, caution)
        start_eta = _start_eta(frame, family)
    return Rows(spec.design(frame), y, weights, frame.offset(spec.terms), trials, start_eta)


def _values_in_rows(frame: ModelFrame, values: Floats, rows: Mask) -> str:
    """Return words for a message: the first few values in these rows, and the rows' labels."""
    examples = [f"{value:g}" for value in values[rows][:5]]
    return f"{listing(examples, 5)} in {rows_text(frame.index, rows)}"


def _numeric_response(response: Value, name: str, family: Family) -> Floats:
    """Return the response as numbers. A factor or text is refused."""
    if isinstance(response, Factor):
        levels = shape_of(response, name).labels
        description = "text" if response.text else "a factor"
        raise GlmrError(
            f"The response {name} is {description}, with values {listing(map(repr, levels))}, "
            f"but the {family.family} family needs numbers. For two classes use family=binomial; "
            "for more, multinom, or polr if they are ordered; "
            f"for numbers stored as text, as.numeric(as.character({name}))."
        )
    return as_numbers(response, name)


def _factor_response(
    response: Factor, name: str, levels: tuple[str, ...] | None, caution: Callable[[str], None]
) -> Floats:
    """Return 0 for the first level, which is failure, and 1 for any other."""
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


def _two_column_response(
    frame: ModelFrame,
    response: Columns,
    name: str,
    family: Family,
    weights: Floats | None,
    caution: Callable[[str], None],
) -> tuple[Floats, Floats]:
    """Return the proportions and the trials of cbind(successes, failures). Without trials the proportion is 0."""
    n_columns = len(response.names)
    if not family.kernel.proportions or n_columns != 2:
        message = (
            f"The response {name} has {n_columns} columns. Only the binomial families take more than one, "
            f"and then two: cbind(successes, failures). This family is {family.family}."
        )
        if n_columns > 2:
            message += " For the counts of several categories, use multinom."
        raise GlmrError(message)

    counts = response.values  # shape (rows, 2)
    if weights is not None:  # a row of weight zero may hold anything
        counts = np.where(weights[:, None] > 0, counts, 0)
    negative = any_in_row(counts < 0)
    if negative.any():
        raise GlmrError(
            f"The response {name} has negative counts: {_values_in_rows(frame, counts.min(axis=1), negative)}. "
            "Its columns are the successes and the failures."
        )
    if family.kernel.counts:
        fractional = any_in_row(np.abs(counts - np.rint(counts)) > _WHOLE_TOLERANCE)
        if fractional.any():
            where = rows_text(frame.index, fractional)
            caution(f"The response {name} has non-integer counts in {where}. Consider quasibinomial.")
    trials = response.values.sum(axis=1)
    return np.where(trials > 0, response.values[:, 0] / trials, 0.0), trials


def _outside_range(y: Floats, family: Family) -> Mask:
    """Whether each response is impossible. It may equal an end of the means' range only if that is an edge."""
    low, high = family.mean_range
    below = y < low if low in family.edges else y <= low
    above = y > high if high in family.edges else y >= high
    return below | above


def _check_range(
    frame: ModelFrame, y: Floats, weights: Floats | None, spec: Specification, family: Family
) -> None:
    """Refuse a response that the family cannot give, unless its row has weight zero."""
    if not len(y):
        return
    # The two extremes settle the usual case quickly.
    if not (_outside_range(y[y.argmin()], family) or _outside_range(y[y.argmax()], family)):
        return
    invalid = _outside_range(y, family)
    if weights is not None:
        invalid &= weights > 0
    if not invalid.any():
        return

    name = response_name(spec)
    low, high = family.mean_range
    hint = ""
    if family.kernel.proportions:
        rule = "must lie from 0 to 1"
        hint = f" For counts write {_suggested_cbind(spec)}, or give the proportion with weights= the number of trials."
        if np.isin(y, (1, 2)).all():
            hint += f" For a response coded 1 and 2, write factor({name})."
    elif (low, high) == (0, np.inf):
        rule = "must not be negative" if family.edges else "must be positive"
        if y[invalid].min() == 0:
            hint = " For amounts with exact zeros, see the tweedie family."
    else:
        rule = f"must lie between {low:g} and {high:g}"
    raise GlmrError(
        f"For the {family.family} family the response {name} {rule}; got {_values_in_rows(frame, y, invalid)}.{hint}"
    )


def _suggested_cbind(spec: Specification) -> str:
    """Return the two-column response that the user probably meant, as R code."""
    match spec.terms.formula.response:
        case Chain((successes, failures), ("+",)):  # as other formula languages write two columns
            return f"cbind({successes.text}, {failures.text})"
    return f"cbind({response_name(spec)}, failures)"


def _warn_if_not_whole(
    frame: ModelFrame,
    y: Floats,
    weights: Floats | None,
    name: str,
    family: Family,
    caution: Callable[[str], None],
) -> None:
    """Warn of counts, or numbers of successes, that are not whole numbers."""
    if weights is None:
        counts = y
    elif family.kernel.proportions:
        counts = y * weights
    else:
        counts = np.where(weights > 0, y, 0)
    if (counts == np.rint(counts)).all():
        return
    if family.kernel.proportions:
        fractional = np.abs(counts - np.rint(counts)) > _WHOLE_TOLERANCE
    else:
        fractional = ~is_whole(counts)
    if not fractional.any():
        return
    where = rows_text(frame.index, fractional)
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
    """Return the linear predictor to start from: `etastart`, or else the link of `mustart`, or else None."""
    eta = frame.numbers("(etastart)")
    mu = frame.numbers("(mustart)")
    if eta is None and mu is not None:
        return family.linkfun(mu)
    return eta
