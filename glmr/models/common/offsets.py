"""Notice an offset that is an exposure itself, where its logarithm was meant.

Two things give it away. Its values may be too large to be the logarithms of anything. Or the data may
show a mean that is proportional to the offset, and not to its exponential.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import TypeVar

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.engine.glm.fitting import Solution, fit_source
from glmr.engine.glm.starts import NoValidFit
from glmr.engine.linear.design import Block, Design
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, warn
from glmr.families import Family
from glmr.fit import ModelCall
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.variables.scope import Caller

T = TypeVar("T")

_LINKS = ("log", "cloglog", "logit")  # under these, a rare event's mean is proportional to exp(offset)
_LOGARITHMS = ("log", "log1p", "log2", "log10", "logit", "qlogis")
_NAMED_AS_LOG = re.compile(r"(?<![a-z])(log|ln)", re.IGNORECASE)  # as in logpop or ln_time
_WIDEST_RANGE = 35.0  # of a log exposure: exp(35) is 1e15
_LARGEST_WHOLE = 50.0  # of a log exposure whose values are all whole numbers: exp(50) is 5e21
_LARGE = 25.0  # this and the next decide where the data cannot; exp(25) is 7e10
_LARGE_WHOLE = 10.0
_MAX_ROWS = 10_000  # that the trial fits use
_MAX_COLUMNS = 200  # that are written out for a sample of a stream
_DECISIVE = 12.0  # in scaled deviance; a right offset loses by this much in under 1 of 3,000 large samples
_NEAR_ONE = 0.5  # a power of the exposure that is this close to 1 counts as proportional

# The warnings about offsets during the present fit, for the error that the fit may end in.
_warnings_so_far: ContextVar[list[str] | None] = ContextVar("offset_warnings", default=None)


def blaming_the_offset(
    fitter: Callable[[ModelCall, Caller | None], T], call: ModelCall, caller: Caller | None
) -> T:
    """Return the fit. If it fails after `check_offsets` has warned, the error names the offset and not the symptom."""
    messages: list[str] = []
    token = _warnings_so_far.set(messages)
    try:
        return fitter(call, caller)
    except (GlmrError, ArithmeticError, np.linalg.LinAlgError) as error:
        if not messages:
            raise
        kind = NoValidFit if isinstance(error, NoValidFit) else GlmrError
        message = f"{call.name} could not fit this model, and its offset is the likely cause. {messages[0]}"
        raise kind(message) from error
    finally:
        _warnings_so_far.reset(token)


def check_offsets(
    call: ModelCall, terms: Terms, frame: ModelFrame, rows: Rows, family: Family, argument: bool = True
) -> None:
    """Warn of each offset that looks like an unlogged exposure. `rows` are all those of `frame`.

    `argument` is False for a part of the model that `offset=` does not enter.
    """
    if rows.offset is None or family.link not in _LINKS:
        return
    cases = rows.prior_weights > 0
    for key, code in _offset_codes(call, terms, argument).items():
        values = frame.numbers(key)
        assert values is not None
        _warn_if_unlogged({key: code}, values[cases], rows.weighted(), family)


def offset_needs_checking(call: ModelCall, terms: Terms, family: Family) -> bool:
    """Whether the call leaves room for an unlogged exposure. If not, a stream need not be sampled."""
    codes = _offset_codes(call, terms, argument=True).values()
    return family.link in _LINKS and not all(map(_takes_a_logarithm, codes))


def check_sampled_offset(call: ModelCall, terms: Terms, sample: Rows | None, family: Family) -> None:
    """Do what `check_offsets` does, on the `offset_sample` of a stream, where the offsets are already added up."""
    if sample is not None and sample.offset is not None:
        _warn_if_unlogged(_offset_codes(call, terms, argument=True), sample.offset, sample, family)


def offset_sample(*parts: Rows | None) -> Rows | None:
    """Return some rows of these chunks or samples, with the design written out; None if there is no offset."""
    samples = [_thinned(rows) for rows in parts if rows is not None and rows.offset is not None]
    if not samples:
        return None
    matrices: list[Floats]
    if samples[0].n_columns > _MAX_COLUMNS:
        matrices = [np.ones((len(rows.y), 1)) for rows in samples]
    else:
        matrices = [rows.design.dense() for rows in samples]
    return Rows(
        Design.from_matrix(np.vstack(matrices)),
        np.concatenate([rows.y for rows in samples]),
        np.concatenate([rows.prior_weights for rows in samples]),
        np.concatenate([rows.offset for rows in samples if rows.offset is not None]),
    )


def _thinned(rows: Rows) -> Rows:
    """Return a sample of the rows that includes the least and the greatest offset."""
    assert rows.offset is not None
    extremes = [rows.offset.argmin(), rows.offset.argmax()]
    return rows.take(np.union1d(_sample_indices(len(rows.y)), extremes))


def _sample_indices(n_rows: int) -> Ints:
    """Return the indices of at most `_MAX_ROWS` rows. The seed is fixed, so that a fit always warns alike."""
    if n_rows <= _MAX_ROWS:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, _MAX_ROWS, replace=False))


def _offset_codes(call: ModelCall, terms: Terms, argument: bool) -> dict[str, Node | None]:
    """Return the R code of each offset, by its key in the model frame; None for an array."""
    codes: dict[str, Node | None] = {}
    for node in terms.offsets:
        assert isinstance(node, Call)
        codes[node.text] = node.arguments[0]
    if argument and "offset" in call.arguments:
        given = call.row_argument("offset")
        codes["(offset)"] = given if isinstance(given, Node) else None
    return codes


def _warn_if_unlogged(codes: Mapping[str, Node | None], values: Floats, rows: Rows, family: Family) -> None:
    """Warn if `values` look like an exposure. They are the sum of these offsets, and part or all of `rows.offset`."""
    unlogged = [key for key, code in codes.items() if not _takes_a_logarithm(code)]
    if not unlogged or not len(values) or values.min() < 0:
        return
    name, correction = _correction(unlogged[0], codes[unlogged[0]])
    evidence = _evidence(values, rows, family, named_as_log=bool(_NAMED_AS_LOG.search(name)))
    if not evidence:
        return
    zeros = ", and leave out the rows where it is 0" if values.min() == 0 else ""
    message = (
        f"{name} looks like an exposure whose logarithm was not taken: {evidence}. An offset is on the "
        f"scale of the {family.link} link, so write {correction}{zeros}."
    )
    messages = _warnings_so_far.get()
    if messages is not None:
        if any(earlier.startswith(f"{name} ") for earlier in messages):  # said of the model's other part
            return
        messages.append(message)
    warn(message)


def _correction(key: str, code: Node | None) -> tuple[str, str]:
    """Return the offset as the user wrote it, and as it should be."""
    if code is None:
        return "The offset argument", "offset=np.log(...)"
    if key == "(offset)":
        return f'offset="{code.text}"', f'offset="log({code.text})"'
    return key, f"offset(log({code.text}))"


def _takes_a_logarithm(code: Node | None) -> bool:
    """Whether the R code calls log or one of its relatives anywhere."""
    if code is None:
        return False
    return any(isinstance(part, Call) and part.function in _LOGARITHMS for part in code.walk())


def _evidence(values: Floats, rows: Rows, family: Family, named_as_log: bool) -> str:
    """Return words for what shows `values` to be an exposure; empty if nothing does."""
    largest = float(values.max())
    all_whole = bool((values == np.rint(values)).all())  # as logarithms hardly ever are
    too_large = f"it reaches {largest:.6g}, which is very large for a logarithm"
    if np.ptp(values) > _WIDEST_RANGE or (all_whole and largest > _LARGEST_WHOLE):
        return too_large
    if named_as_log:
        return ""
    fits_better = _logarithm_fits_better(values, rows, family)
    if fits_better:
        return "the data fit its logarithm far better"
    threshold = _LARGE_WHOLE if all_whole else _LARGE
    if fits_better is None and largest >= threshold:
        return too_large
    return ""


def _logarithm_fits_better(values: Floats, rows: Rows, family: Family) -> bool | None:
    """Whether the mean is about proportional to `values`, and that model beats the user's decisively.

    None if the data cannot tell: they are too few, or the model's terms absorb any such offset.
    """
    used = np.flatnonzero(values > 0)
    used = used[_sample_indices(len(used))]
    if len(used) < rows.n_columns + 3 or not np.ptp(values[used]):
        return None
    exposure = values[used]
    given = replace(rows.take(used), start_eta=None)
    assert given.offset is not None
    other_offsets = given.offset - exposure
    # With log(exposure) as the last column, its coefficient is the power of the exposure.
    power_column = Block(np.array([given.n_columns]), (np.log(exposure),))
    with_power = replace(
        given, design=Design([*given.design.blocks, power_column], len(used)), offset=other_offsets
    )
    try:
        with np.errstate(all="ignore"):
            estimated = fit_source(with_power, family, find_separation=False)
            if given.n_columns not in estimated.non_aliased:
                return None
            dispersion = _dispersion(estimated, with_power, family, exposure)
            if not _may_be_proportional(estimated, dispersion):
                return False
            logged = fit_source(
                replace(given, offset=other_offsets + np.log(exposure)), family, find_separation=False
            )
            as_given = fit_source(given, family, find_separation=False)
    except NoValidFit:
        return None
    return as_given.deviance - logged.deviance > _DECISIVE * dispersion


def _may_be_proportional(estimated: Solution, dispersion: float) -> bool:
    """Whether the last coefficient, which is the power of the exposure, may be 1."""
    standard_error = dispersion**0.5 * float(np.linalg.norm(estimated.r_inverse[-1]))
    return bool(abs(estimated.coefficients[-1] - 1) <= max(_NEAR_ONE, 3 * standard_error))


def _dispersion(solution: Solution, rows: Rows, family: Family, exposure: Floats) -> float:
    """Return Pearson's estimate, from the rows or from the sets of rows that share an exposure, whichever is larger.

    An exposure is often that of a cluster, whose rows are not independent evidence.
    """
    mu = family.linkinv(rows.eta(solution.beta))
    residuals = np.nan_to_num((rows.y - mu) * np.sqrt(rows.prior_weights / family.variance(mu)))
    _, groups = np.unique(exposure, return_inverse=True)
    sizes = np.bincount(groups)
    within = float(residuals @ residuals) / solution.df_residual
    group_sums = np.bincount(groups, residuals)
    between = float((group_sums**2 / sizes).sum()) / max(len(sizes) - 2, 1)
    return max(within, between, family.dispersion or 0.0)
