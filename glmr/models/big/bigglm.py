"""bigglm(): glm on data that are read a chunk at a time."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from glmr.engine.glm.fitting import fit_source, null_deviance
from glmr.engine.glm.irls import Control
from glmr.engine.glm.passes import RowSummary
from glmr.engine.glm.starts import NoValidFit
from glmr.engine.rows import Source
from glmr.errors import GlmrError, check_count, check_flag, describe
from glmr.families import Family, gaussian
from glmr.families.lookup import as_family
from glmr.fit import ModelCall
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, FormulaLike, PerRow, Settings
from glmr.fit.call import ROW_ARGUMENTS
from glmr.fit.glm_state import GlmState
from glmr.fit.observations import RowSums, SummedObservations
from glmr.formulas.model_matrix import specify
from glmr.formulas.syntax.terms import parse_formula
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.frames import is_frame
from glmr.guard import ArgumentError, argument_hint
from glmr.models.big.chunked_input import (
    ChunkedInput,
    FileInput,
    FrameInput,
    FunctionInput,
    PolarsInput,
    as_iterator_factory,
)
from glmr.models.big.dask_input import DaskInput
from glmr.models.big.data_argument import DataReference, comes_from, is_lazy, is_paths
from glmr.models.big.first_passes import run_first_passes, transform_state_for_new_data
from glmr.models.big.fit import BigFit
from glmr.models.big.formula_analysis import analyse_formula
from glmr.models.big.last_pass import last_pass
from glmr.models.big.model_rows import ChunkSource, NoSource, RowBuilder
from glmr.models.big.passes import ChunkReader, showing_passes
from glmr.models.big.shared_passes import SharedSource
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default, watching
from glmr.models.common.offsets import blaming_the_offset, check_sampled_offset, offset_needs_checking
from glmr.models.common.prepare import data_may_come_second, start_values
from glmr.models.common.response import response_name
from glmr.models.glm.estimation import with_glm_warnings
from glmr.readers.options import OPTION_NAMES

Chunks = Callable[..., object] | Iterable[object]  # a function that gives frames, or files
_SOURCES = "a frame, a path or glob pattern, a function that gives chunks, or a Dask DataFrame"


@data_may_come_second
def bigglm(
    formula: FormulaLike,
    family: FamilyLike | Data = gaussian,
    data: Data | Chunks | None = None,
    *,
    chunksize: int | None = None,
    sandwich: bool = False,
    weights: PerRow | None = None,
    subset: PerRow | None = None,
    na_action: str | None = None,
    start: ArrayLike | None = None,
    etastart: PerRow | None = None,
    mustart: PerRow | None = None,
    offset: PerRow | None = None,
    contrasts: Contrasts | None = None,
    control: Settings | None = None,
    epsilon: float = EPSILON,
    maxit: int = MAXIT,
    trace: bool = False,
    env: Env | None = None,
    **reading: object,
) -> BigFit:
    """Fit `glm`'s model to data that do not fit in memory. R counterpart: `bigglm` (biglm).

    The data are read several times, a chunk at a time, and results for each row are not kept.

    Parameters
    ----------
    data : a frame; a text or Parquet file, a folder, a glob pattern or a list of files; a function
        that returns a fresh iterator of frames; a function `f(reset)` that rewinds if `reset` is
        True, and otherwise returns the next frame or None; a polars LazyFrame; or a Dask DataFrame.
    chunksize : the most rows to work on at once. By default 100,000, or fewer if there are many
        columns; the chunks of a function and the partitions of Dask are taken as they come.
    sandwich : use the HC0 sandwich covariance for standard errors, tests and intervals.
    **reading : for files, the arguments of `read_table`, such as `sep` and `na_strings`.
    formula, family, na_action, start, contrasts, control, epsilon, maxit, trace, env : as for `glm`.
    weights, subset, offset, etastart, mustart : as for `glm`; for data in chunks, R code.

    >>> bliss = data("bliss")
    >>> coef(bigglm("cbind(dead, alive) ~ conc", binomial, bliss, chunksize=2))
    (Intercept)        conc
      -2.323790    1.161895
    """
    parsed = parse_formula(formula)
    caller = Caller(env)
    given_family: object = None if family is gaussian else family  # the Call line leaves out the default
    given_data: object = data
    if is_frame(family) or is_lazy(family) or isinstance(family, os.PathLike):
        # R's bigglm takes the data second and the family third.
        given_family = data
        given_data = family
    call = BigCall("bigglm", fit_big, parsed).with_arguments(
        caller,
        family=given_family,
        data=given_data,
        weights=weights,
        subset=subset,
        na_action=na_action,
        start=start,
        etastart=etastart,
        mustart=mustart,
        offset=offset,
        contrasts=contrasts,
        control=control,
        chunksize=chunksize,
        sandwich=check_flag("sandwich", sandwich) or None,
        **unless_default(epsilon, maxit, trace),
        **reading,
    )
    return fit_big(call, caller)


class BigCall(ModelCall):
    """A call that refers to its data instead of copying them."""

    def _keep(self, argument: str, value: Any) -> Any:
        if argument == "data":
            return DataReference(value)
        named_parameters = list(inspect.signature(bigglm).parameters)[:-1]  # all but **reading
        known = [*named_parameters, *OPTION_NAMES]
        if argument == "method":
            raise GlmrError(
                "bigglm fits by maximum likelihood only, and has no method. Leave it out, or use glm."
            )
        if argument not in known:
            hint = argument_hint("epsilon" if argument == "tolerance" else argument, known)
            raise ArgumentError(
                f"bigglm() has no argument {argument!r}.{hint} Its arguments are {', '.join(known)}."
            )
        return super()._keep(argument, value)


def fit_big(call: ModelCall, caller: Caller | None) -> BigFit:
    """Return the fit for a stored call. `update` and the other tools that refit come through here too."""
    return blaming_the_offset(_fit_in_chunks, call, caller)


def _fit_in_chunks(call: ModelCall, caller: Caller | None) -> BigFit:
    if "data" not in call.arguments:
        raise GlmrError(f"bigglm needs data=: {_SOURCES}.")
    family = as_family(call.arguments.get("family", gaussian))
    control, trace = settings(call.arguments)
    sandwich = check_flag("sandwich", call.arguments.get("sandwich", False))
    _check_arrays_given(call)

    with showing_passes():
        # The first passes find the columns' types, the formula's constants and the factors' levels.
        chunked_input = _open_input(call)
        source, n_missing = _chunk_source(call, caller, chunked_input, family)
        spec = source.builder.spec
        start = start_values(call, spec.column_names)

        # One pass checks the response, and finds what IRLS needs in order to start.
        sample_offset = offset_needs_checking(call, spec.terms, family)
        row_summary, column_means, sample = source.row_summary(sample_offset)
        check_sampled_offset(call, spec.terms, sample, family)

        # IRLS takes a pass for each iteration. The null model is fitted in the same passes.
        fit_null_model = partial(_null_deviance, family, control, spec.terms.intercept, row_summary)
        with SharedSource(source, fit_null_model) as shared:
            with watching(trace) as watch:
                solution = fit_source(shared, family, control, start, watch, row_summary=row_summary)
            sums = last_pass(shared, family, solution, sandwich)
            null_model_deviance = shared.secondary_result()

    # The fit must hold no rows. It keeps its source, for further passes, only if that holds none either.
    captured_variables = source.builder.formula_state.analysis.captured_variables
    call = _without_rows(replace(call, captured_variables=captured_variables))
    kept_source: Source = source
    if isinstance(chunked_input, FrameInput) and chunked_input.holds_rows:
        kept_source = NoSource(source.n_columns)
    state = GlmState(family, control, solution, kept_source, None)
    levels = source.builder.response_levels or ()
    observations = SummedObservations(RowSums(sums.response, sums.weights, n_missing, column_means, levels))
    return with_glm_warnings(BigFit(call, spec, observations, state, null_model_deviance, sums))


def _chunksize(call: ModelCall) -> int | None:
    if "chunksize" not in call.arguments:
        return None
    return check_count("chunksize", call.arguments["chunksize"])


def _open_input(call: ModelCall) -> ChunkedInput:
    """Return the kind of input that suits the call's `data`."""
    reference = call.arguments["data"]
    chunksize = _chunksize(call)
    data = reference.get()
    options = {name: value for name, value in call.arguments.items() if name in OPTION_NAMES}
    if is_paths(data):
        return FileInput(data, chunksize, options)
    if options:
        raise GlmrError(f"{next(iter(options))} applies only where data is a file. Leave it out.")
    if is_lazy(data):
        if comes_from(data, "dask"):
            return DaskInput(data)
        return PolarsInput(data, chunksize)
    if isinstance(data, Iterator) or hasattr(data, "read_next_batch"):
        raise GlmrError(
            "data is an iterator, which can be read only once, and bigglm needs a pass for each iteration. Pass the "
            "file's path, or a function that makes a fresh iterator: lambda: pd.read_csv(path, chunksize=100_000)."
        )
    dtype = getattr(data, "dtype", None)
    is_structured_array = bool(getattr(dtype, "names", None))
    if is_frame(data) or is_structured_array:
        return FrameInput(reference, chunksize)
    if callable(data):
        return FunctionInput(as_iterator_factory(data))
    if isinstance(data, Iterable) and not hasattr(data, "dtype"):
        return FunctionInput(reference.get)  # such as a list of frames
    raise GlmrError(f"data must be {_SOURCES}; got {describe(data)}.")


def _chunk_source(
    call: ModelCall, caller: Caller | None, chunked_input: ChunkedInput, family: Family
) -> tuple[ChunkSource, int]:
    """Make the first passes. Return the source of the model's rows, and how many are dropped for a missing value."""
    analysis = analyse_formula(call, caller, chunked_input)
    remote = isinstance(chunked_input, DaskInput)
    reader = ChunkReader(chunked_input, analysis.columns, _chunksize(call), remote)
    formula_state, frame_summary = run_first_passes(reader, analysis)

    terms = analysis.terms
    shapes = {i: frame_summary.shape(terms.variables[i].text) for i in terms.used}
    transform_state = transform_state_for_new_data(formula_state)
    spec = specify(terms, shapes, transform_state, call.arguments.get("contrasts"))

    response = response_name(spec)
    response_levels = None
    if response in frame_summary.factors:
        response_levels = frame_summary.shape(response).labels
    builder = RowBuilder(formula_state, spec, family, response_levels, grouped=frame_summary.most_trials > 1)
    n_missing = frame_summary.n_chosen - frame_summary.n_complete
    return ChunkSource(reader, builder), n_missing


def _null_deviance(
    family: Family, control: Control, intercept: bool, row_summary: RowSummary, source: Source
) -> float:
    """Return the deviance of the null model, or NaN if it has no valid fit."""
    try:
        return null_deviance(source, family, control, intercept, row_summary)
    except NoValidFit:
        return float("nan")


def _array_arguments(call: ModelCall) -> list[str]:
    """Return the names of the arguments, such as weights, that were given as arrays and not as R code."""
    return [name for name in ROW_ARGUMENTS if np.ndim(call.arguments.get(name, 0)) > 0]


def _without_rows(call: ModelCall) -> ModelCall:
    """Return the call as the fit stores it, with an empty array in place of each that has a value for every row."""
    call.arguments["data"].release()
    arrays = [name for name in _array_arguments(call) if len(call.arguments[name]) > 1]
    arguments = call.arguments | {name: np.empty(0) for name in arrays}
    return replace(call, arguments=arguments, names=dict.fromkeys(arrays, "<values>") | call.names)


def _check_arrays_given(call: ModelCall) -> None:
    """Raise an error if a refit meets one of the empty arrays that `_without_rows` left."""
    for name in _array_arguments(call):
        if not len(call.arguments[name]):
            raise GlmrError(
                f"{name} has no values. An array is not kept by bigglm, so pass it again to refit."
            )
