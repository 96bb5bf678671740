"""Which cluster each of a fit's cases belongs to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from glmr.arrays import Ints
from glmr.errors import GlmrError, warn
from glmr.fit import Fit
from glmr.fit.arguments import Env
from glmr.formulas.model_frame import rows_text
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.formulas.syntax.terms import Terms, parse_formula, terms_of
from glmr.formulas.syntax.tree import Chain
from glmr.formulas.values.coercion import group_codes
from glmr.formulas.values.types import Columns, Value
from glmr.formulas.variables.caller import Caller
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.frames import as_frame, is_frame
from glmr.inference.update import evaluator_for

_FEW_CLUSTERS = 30  # a rule of thumb


def cluster_codes(fit: Fit, cluster: object, env: Env | None) -> dict[str, Ints]:
    """For each way of clustering, such as by firm and by year, each case's cluster, numbered from 0 without gaps."""
    cluster = text_if_formulaic(cluster)
    if isinstance(cluster, str):
        formula = cluster if "~" in cluster else f"~ {cluster}"
        return _codes_from_formula(fit, formula, env)
    if env is not None:
        raise GlmrError("env applies only where cluster is a formula.")
    if cluster is None:
        return {"cluster": np.arange(fit.observations.n_cases)}
    ways = _named_ways(cluster)
    if not ways:
        raise GlmrError('cluster is empty. Give a value for each row, or a formula such as "~ subject".')
    codes = {}
    for name, way in ways.items():
        row_labels = way.index if isinstance(way, pd.Series) else None
        codes[name] = _codes_of_cases(fit, _array_codes(way, name), row_labels, name)
    return codes


def crossed(ways: Sequence[Ints]) -> Ints:
    """The codes of the clusters whose rows agree in every one of these ways."""
    codes = ways[0]
    for way in ways[1:]:
        n_clusters = int(way.max()) + 1
        pair_codes = codes.astype(np.int64) * n_clusters + way
        codes = pd.factorize(pair_codes)[0]
    return codes


def warn_if_few_clusters(count: int, name: str, advice: str) -> None:
    """A sandwich is a variance among clusters, so its precision depends on their number and not on the rows'."""
    if count < _FEW_CLUSTERS:
        warn(
            f"There are only {count} clusters in {name}. With fewer than about {_FEW_CLUSTERS}, sandwich standard "
            f"errors are imprecise, and p-values tend to be too small. {advice}"
        )


def grouping_terms(text: str, argument: str) -> Terms:
    """The terms of a one-sided formula that names grouping variables. Its operators are never arithmetic."""
    refusal = GlmrError(
        f'{argument} must be a one-sided formula that names variables, such as "~ subject"; got {text!r}. '
        "Arithmetic goes inside I()."
    )
    formula = parse_formula(text, argument)
    if formula.response or formula.has_dot:
        raise refusal
    try:
        terms = terms_of(formula)
    except GlmrError:
        raise refusal from None
    # Left alone, the "~ 1 | subject" of a mixed model would be a logical "or", and "~ a - b" would ignore b.
    has_bar = any(isinstance(node, Chain) and node.operators[0] in ("|", "||") for node in terms.variables)
    has_unused_variable = len(terms.used) < len(terms.variables)
    if not terms.terms or has_bar or has_unused_variable:
        raise refusal
    return terms


def _codes_from_formula(fit: Fit, text: str, env: Env | None) -> dict[str, Ints]:
    """The cases' clusters for each term of the formula. An interaction crosses its variables."""
    terms = grouping_terms(text, "cluster")
    _ = fit.frame  # a fit that kept no rows says so here
    variables = {i: terms.variables[i] for i in terms.used}
    evaluator = evaluator_for(fit, Caller(env), list(variables.values()), afresh=True)
    codes = {}
    for i, variable in variables.items():
        value, row_labels = evaluator.variable(variable)
        codes[i] = _codes_of_cases(fit, value_codes(value, variable.text), row_labels, variable.text)
    ways = {}
    for label, term in zip(terms.labels, terms.terms, strict=True):
        ways[label] = crossed([codes[i] for i in term])
    return ways


def _named_ways(cluster: object) -> Mapping[str, object]:
    """One array for each way of clustering, from a dict, a frame, a matrix, a list of arrays or one array."""
    if isinstance(cluster, Mapping):
        return {str(name): way for name, way in cluster.items()}
    if is_frame(cluster):
        frame = as_frame(cluster, "cluster")
        columns = [frame.iloc[:, j] for j in range(frame.shape[1])]
        # Only a pandas frame has row labels of its own to align by.
        cluster = columns if isinstance(cluster, pd.DataFrame) else [column.array for column in columns]
    elif isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        cluster = list(cluster.T)
    if isinstance(cluster, list | tuple) and (not cluster or np.ndim(cluster[0]) == 1):
        return {f"cluster {number}": way for number, way in enumerate(cluster, start=1)}
    return {"cluster": cluster}


def _array_codes(way: object, name: str) -> Ints:
    """`value_codes` of an array that the user gave."""
    try:
        value = as_value(way, name)
    except GlmrError:
        if isinstance(way, pd.Series | pd.Index | np.ndarray) and way.ndim == 1:
            with suppress(TypeError):
                return pd.factorize(way)[0]  # identifiers that no formula could use, such as tuples
        raise
    return value_codes(value, name)


def value_codes(value: Value, name: str) -> Ints:
    """For each row, a number that it shares with the rows of the same value; -1 if that is missing."""
    if isinstance(value, Columns):
        raise GlmrError(f"{name} has {len(value.names)} columns, but a cluster is one value for each row.")
    return group_codes(value, name)


def _codes_of_cases(fit: Fit, codes: Ints, row_labels: pd.Index | None, name: str) -> Ints:
    """The codes of the fit's cases alone, numbered again from 0. None of them may be missing."""
    positions = fit.frame.positions_in(len(codes), row_labels, name, fit.observations.cases)
    case_codes = codes[positions]
    missing = case_codes < 0
    if missing.any():
        raise GlmrError(
            f"{name} is missing in {rows_text(fit.observations.index, missing)}, which the fit used. "
            "Give those rows a cluster, or refit without them."
        )
    return pd.factorize(case_codes)[0]
