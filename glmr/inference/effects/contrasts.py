"""contrast() and pairs(): linear combinations of marginal means."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display.builders import labels as label_texts
from glmr.errors import GlmrError, check_flag, describe, listing
from glmr.formulas.limits import check_memory
from glmr.inference.delta_method import Quantities
from glmr.inference.effects.contrast_methods import METHODS, Contrasts, Controls, Method, contrasts_by
from glmr.inference.effects.emmeans_tables import Means, MeansList
from glmr.inference.effects.marginal_means import By, Infer, MarginalMeans, Names

_SUMS_TO_ZERO = 1e-3  # weights such as 0.333, 0.333, 0.333, -0.999 are meant as a contrast
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def contrast(
    x: Means | MeansList,
    method: Method = "eff",
    *,
    interaction: bool | Names = False,
    by: By = ...,
    simple: Names | None = None,
    ref: Controls | None = None,
    reverse: bool = False,
    adjust: str | None = None,
    type: str | None = None,
    infer: Infer | None = None,
    level: float | None = None,
) -> Means:
    """Contrasts among marginal means, within each group. R counterpart: emmeans' `contrast`.

    Parameters
    ----------
    x : a result of `emmeans`, `emtrends` or `contrast`.
    method : "pairwise", "revpairwise", "trt.vs.ctrl" (each against a control), "consec" (each against the one
        before), "poly" (trends over equally spaced levels), "eff" (each against the average), "del.eff"
        (against the average of the others); or a dict of named contrasts, each with a weight for each mean.
    interaction : True for contrasts of contrasts across the variables, or the method for each variable.
    by : the variables that form the groups, or None for one group. By default they are those of `x`.
    simple : the variables to compare, with all the others as `by`.
    ref : the control of "trt.vs.ctrl", as a level or a position counted from 1; or several, to be averaged.
    reverse : turn each comparison round.
    adjust : "tukey", "sidak", "bonferroni", "holm", "hochberg", "fdr", "BY", "scheffe", "mvt" (the exact
        multivariate t) or "none". The default is "tukey" for all pairs, "mvt" for "trt.vs.ctrl" and "consec",
        "fdr" for "eff", and otherwise "none". Contrasts that are not estimable do not count.
    type : "response" turns differences of logarithms or logits into ratios or odds ratios. Other differences,
        such as those of log(y + 1), stay on their scale.
    infer : whether to give intervals and tests, as one flag or two. The default is tests alone.
    level : of the intervals.

    >>> m = glm("cbind(accept, reject) ~ dept + sex", binomial, data("admissions"))
    >>> contrast(emmeans(m, "~ dept"), {"A - B": [1, -1, 0, 0, 0, 0]}).estimate.round(4).tolist()
    [0.0436]
    """
    means = _marginal_of(x, "contrast", by, simple)
    result = contrasted(means, method, interaction, ref, check_flag("reverse", reverse))
    return Means.of(result.changed(adjust=adjust, type=type, infer=infer, level=level))


def pairs(
    x: Means | MeansList,
    reverse: bool = False,
    *,
    by: By = ...,
    simple: Names | None = None,
    adjust: str | None = None,
    type: str | None = None,
    infer: Infer | None = None,
    level: float | None = None,
) -> Means:
    """Every pair of marginal means, with Tukey's adjustment. R counterpart: emmeans' `pairs`.

    `x` is a result of `emmeans`, `emtrends` or `contrast`. `reverse` takes the later level minus the earlier.
    `by`, `simple`, `adjust`, `type`, `infer` and `level` are as in `contrast`.

    >>> m = glm("cbind(accept, reject) ~ dept + sex", binomial, data("admissions"))
    >>> pairs(emmeans(m, "~ sex", type="response"))
     contrast odds.ratio    SE  df null z.ratio p.value
     F / M           1.1 0.089 Inf    1   1.197  0.2313
    <BLANKLINE>
    Results are averaged over the levels of: dept
    Tests are performed on the log odds ratio scale
    """
    means = _marginal_of(x, "pairs", by, simple)
    result = contrasted(means, "pairwise", reverse=check_flag("reverse", reverse))
    return Means.of(result.changed(adjust=adjust, type=type, infer=infer, level=level))


def _marginal_of(x: object, tool_name: str, by: By, simple: Names | None) -> MarginalMeans:
    """The means behind a table, in the groups that `by` or `simple` asks for."""
    if not isinstance(x, Means | MeansList):
        hint = ""
        if isinstance(x, pd.DataFrame):
            hint = " Choose its levels with at=: a part or a copy is a plain frame."
        raise GlmrError(
            f'{tool_name} needs marginal means, as in {tool_name}(emmeans(m, "~ group")); got {describe(x)}.{hint}'
        )
    if isinstance(x, MeansList):
        x = x.emmeans
    means = x.marginal()
    if simple is not None:
        if by is not ...:
            raise GlmrError("simple makes groups of all the other variables. Give simple or by, not both.")
        compared = means.columns("simple", simple)
        by = [name for name in means.labels.columns if name not in compared]
    return means.changed(by=by)


def contrasted(
    means: MarginalMeans,
    method: Method,
    interaction: bool | Names = False,
    ref: Controls | None = None,
    reverse: bool = False,
) -> MarginalMeans:
    """The contrasts of the means within each group, set to show tests with the method's usual adjustment."""
    groups = means.groups()
    compared = [name for name in means.labels.columns if name not in means.by]
    levels = means.labels.iloc[groups[0]][compared]
    if len(levels) < 2 and isinstance(method, str):
        where = " in each group" if means.by else ""
        raise GlmrError(
            f"There is one mean{where}, so nothing to compare. Put a factor before "
            'any | in specs, or give a number several values, as in at={"x": [0, 1]}.'
        )
    if interaction is False:
        sets = {"contrast": contrasts_by(method, _level_names(levels), ref, reverse)}
    else:
        sets = _interaction_sets(levels, method if interaction is True else interaction, ref, reverse)
    first, *others = sets.values()
    L = first.L
    for other in others:  # the first variable varies fastest, among the means and among the contrasts
        L = np.kron(other.L, L)
    n_columns = 1 + means.quantities.jacobian.shape[1]
    check_memory(3.0 * len(groups) * len(L) * n_columns, "So many contrasts", "Compare fewer means.")

    # Only weights that sum to 0 turn logarithms into the logarithm of a ratio, and cancel an offset.
    sums_to_zero = bool((np.abs(L.sum(axis=1)) <= _SUMS_TO_ZERO * np.abs(L).max(axis=1)).all())
    scale = None
    notes = means.notes
    response = means.response
    if means.scale and means.scale.ratios and sums_to_zero:
        scale = replace(means.scale.ratios, ratios=means.scale.ratios)  # contrasts of ratios are ratios too
    elif means.scale:
        notes += (f"Note: contrasts are still on the {means.scale.name} scale",)
        response = None
    usual_adjustment = METHODS.get(first.method, "none")
    return MarginalMeans(
        _labels(means, sets, " - "),
        _combined(L, means.quantities, groups),
        "estimate",
        means.df,
        scale,
        means.by,
        notes,
        offset_notes=() if sums_to_zero and means.is_linear else means.offset_notes,
        is_linear=means.is_linear,
        response=response,
        term="*".join(compared),
        ratio_labels=_labels(means, sets, " / "),
        all_pairs=usual_adjustment == "tukey" and not others,
        intervals=False,
        tests=True,
        level=means.level,
        adjust=usual_adjustment if interaction is False else "none",
        back_transform=means.back_transform,
    )


def _combined(L: Floats, means: Quantities, groups: list[Ints]) -> Quantities:
    """L times the means of each group in turn. A mean without data spoils only the contrasts that use it."""
    blocks = []
    for rows in groups:
        group = np.column_stack([means.values[rows], means.jacobian[rows]])
        is_empty = np.isnan(means.values[rows])
        block = L[:, ~is_empty] @ group[~is_empty]
        block[(L[:, is_empty] != 0).any(axis=1)] = np.nan
        blocks.append(block)
    combined = np.vstack(blocks)
    return replace(means, values=combined[:, 0], jacobian=combined[:, 1:])


def _labels(means: MarginalMeans, sets: dict[str, Contrasts], sign: str) -> pd.DataFrame:
    """A row for each contrast in each group: a column for each set of contrasts, then those of `by`."""
    groups = means.groups()
    texts = []
    for contrasts in sets.values():
        texts.append([sign.join(sides) for sides in contrasts.names])
    rows = [row[::-1] for row in product(*reversed(texts))]  # the first set varies fastest
    first_rows = [group[0] for group in groups]
    labels = means.labels.iloc[np.repeat(first_rows, len(rows))][list(means.by)]
    for j, name in enumerate(sets):
        column = pd.CategoricalIndex([row[j] for row in rows] * len(groups), list(dict.fromkeys(texts[j])))
        labels.insert(j, f"{name}1" if name in means.by else name, column)
    return labels.set_axis(pd.RangeIndex(1, len(labels) + 1))


def _level_names(levels: pd.DataFrame) -> list[str]:
    """A name for each mean. Levels that look like numbers get their variable's name in front."""
    columns = []
    for name, column in levels.items():
        texts = label_texts(pd.Index(column))
        if all(map(_NUMBER.fullmatch, texts)):
            texts = [f"{name}{text}" for text in texts]
        columns.append(texts)
    return [" ".join(parts) for parts in zip(*columns, strict=True)] or ["overall"]


def _interaction_sets(
    levels: pd.DataFrame, given: Method | Names, ref: Controls | None, reverse: bool
) -> dict[str, Contrasts]:
    """The contrasts of each variable, by the heading of their column."""
    methods: list[Method] = []
    if isinstance(given, str | Mapping):
        methods = [given]
    elif isinstance(given, Sequence):
        methods = list(given)
    if len(methods) not in (1, levels.shape[1]):
        raise GlmrError(
            f"interaction must be True, a method, or one for each of {listing(levels.columns)}; got {describe(given)}."
        )
    sets = {}
    for name, method in zip(levels.columns, methods * levels.shape[1], strict=False):
        contrasts = contrasts_by(method, label_texts(pd.Index(levels[name].unique())), ref, reverse)
        sets[f"{name}_{contrasts.method}"] = contrasts
    return sets
