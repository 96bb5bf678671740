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
from glmr.fit.arguments import Contrasts, Data, Env, FamilyLike, PerRow, Settings
from glmr.fit.call import ROW_ARGUMENTS
from glmr.fit.glm_state import GlmState
from glmr.fit.observations import RowSums, SummedObservations
from glmr.formulas.model_matrix import specify
from glmr.formulas.syntax.terms import parse_formula
from glmr.formulas.variables.columns import is_frame
from glmr.formulas.variables.scope import Caller
from glmr.guard import ArgumentError, argument_hint
from glmr.models.big import chunked_input as feeds
from glmr.models.big.dask_input import DaskFeed
from glmr.models.big.first_passes import learnt_for_new_data, take_census
from glmr.models.big.fit import BigFit
from glmr.models.big.formula_analysis import make_plan
from glmr.models.big.last_pass import last_pass
from glmr.models.big.model_rows import ChunkSource, NoSource, Recipe
from glmr.models.big.passes import Reader, showing_passes
from glmr.models.big.shared_passes import SharedSource
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default, watching
from glmr.models.common.offsets import blaming_the_offset, check_sampled_offset, offset_needs_checking
from glmr.models.common.prepare import data_may_come_second, start_values
from glmr.models.common.response import response_name
from glmr.models.glm.estimation import reported_glm
from glmr.readers.options import OPTION_NAMES

Chunks = Callable[..., object] | Iterable[object]  # a function that gives frames, or files
_SOURCES = "a frame, a path or glob pattern, a function that gives chunks, or a Dask DataFrame"


@data_may_come_second
def bigglm(
    formula: str,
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
    parsed, caller = parse_formula(formula), Caller(env)
    swapped = (
        is_frame(family) or feeds.is_lazy(family) or isinstance(family, os.PathLike)
    )  # the order of R's bigglm
    call = BigCall("bigglm", fit_big, parsed).with_arguments(
        caller,
        family=data if swapped else None if family is gaussian else family,
        data=family if swapped else data,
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
            return feeds.Handle(value)
        known = [*list(inspect.signature(bigglm).parameters)[:-1], *OPTION_NAMES]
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
    return blaming_the_offset(_fit_in_chunks, call, caller)


def _fit_in_chunks(call: ModelCall, caller: Caller | None) -> BigFit:
    if "data" not in call.arguments:
        raise GlmrError(f"bigglm needs data=: {_SOURCES}.")
    family, (control, trace) = as_family(call.arguments.get("family", gaussian)), settings(call.arguments)
    sandwich = check_flag("sandwich", call.arguments.get("sandwich", False))
    _check_arrays_given(call)
    with showing_passes():
        feed = _open_feed(call)
        source, n_missing = _prepare(call, caller, feed, family)
        spec, start = source.recipe.spec, start_values(call, source.recipe.spec.column_names)
        row_summary, means, sample = source.row_summary(offset_needs_checking(call, spec.terms, family))
        check_sampled_offset(call, spec.terms, sample, family)
        null_model = partial(_null_deviance, family, control, spec.terms.intercept, row_summary)
        with SharedSource(source, null_model) as shared:
            with watching(trace) as watch:
                solution = fit_source(shared, family, control, start, watch, row_summary=row_summary)
            sums = last_pass(shared, family, solution, sandwich)
            null = shared.passenger_result()
    call = _without_rows(replace(call, captured_variables=source.recipe.known.plan.captured_variables))
    kept = NoSource(source.n_columns) if getattr(feed, "holds_rows", False) else source
    state = GlmState(family, control, solution, kept, None)
    levels = source.recipe.response_levels or ()
    observations = SummedObservations(RowSums(sums.response, sums.weights, n_missing, means, levels))
    return reported_glm(BigFit(call, spec, observations, state, null, sums))


def _chunksize(call: ModelCall) -> int | None:
    return check_count("chunksize", call.arguments["chunksize"]) if "chunksize" in call.arguments else None


def _open_feed(call: ModelCall) -> feeds.Feed:
    handle, chunksize = call.arguments["data"], _chunksize(call)
    data, options = handle.get(), {name: v for name, v in call.arguments.items() if name in OPTION_NAMES}
    if feeds.is_paths(data):
        return feeds.FileFeed(data, chunksize, options)
    if options:
        raise GlmrError(f"{next(iter(options))} applies only where data is a file. Leave it out.")
    if feeds.is_lazy(data):
        return DaskFeed(data) if feeds.comes_from(data, "dask") else feeds.LazyFeed(data, chunksize)
    if isinstance(data, Iterator) or hasattr(data, "read_next_batch"):
        raise GlmrError(
            "data is an iterator, which can be read only once, and bigglm needs a pass for each iteration. Pass the "
            "file's path, or a function that makes a fresh iterator: lambda: pd.read_csv(path, chunksize=100_000)."
        )
    if is_frame(data) or getattr(getattr(data, "dtype", None), "names", None):
        return feeds.FrameFeed(handle, chunksize)
    if callable(data):
        return feeds.FunctionFeed(feeds.starter(data))
    if isinstance(data, Iterable) and not hasattr(data, "dtype"):
        return feeds.FunctionFeed(handle.get)
    raise GlmrError(f"data must be {_SOURCES}; got {describe(data)}.")


def _prepare(
    call: ModelCall, caller: Caller | None, feed: feeds.Feed, family: Family
) -> tuple[ChunkSource, int]:
    """The source of rows, and how many are dropped for a missing value."""
    plan = make_plan(call, caller, feed)
    reader = Reader(feed, plan.columns, _chunksize(call), remote=isinstance(feed, DaskFeed))
    (known, tally), terms = take_census(reader, plan), plan.terms
    shapes = {i: tally.shape(terms.variables[i].text) for i in terms.used}
    spec = specify(terms, shapes, learnt_for_new_data(known), call.arguments.get("contrasts"))
    levels = tally.shape(name).labels if (name := response_name(spec)) in tally.factors else None
    recipe = Recipe(known, spec, family, levels, grouped=tally.most_trials > 1)
    return ChunkSource(reader, recipe), tally.n_chosen - tally.n_complete


def _null_deviance(
    family: Family, control: Control, intercept: bool, row_summary: RowSummary, source: Source
) -> float:
    try:
        return null_deviance(source, family, control, intercept, row_summary)
    except NoValidFit:
        return float("nan")


def _arrays(call: ModelCall) -> list[str]:
    return [name for name in ROW_ARGUMENTS if np.ndim(call.arguments.get(name, 0)) > 0]


def _without_rows(call: ModelCall) -> ModelCall:
    """The call as the fit stores it, with an empty array in place of each that has a value for every row."""
    call.arguments["data"].release()
    arrays = [name for name in _arrays(call) if len(call.arguments[name]) > 1]
    arguments = call.arguments | {name: np.empty(0) for name in arrays}
    return replace(call, arguments=arguments, names=dict.fromkeys(arrays, "<values>") | call.names)


def _check_arrays_given(call: ModelCall) -> None:
    for name in _arrays(call):
        if not len(call.arguments[name]):
            raise GlmrError(
                f"{name} has no values. An array is not kept by bigglm, so pass it again to refit."
            )
