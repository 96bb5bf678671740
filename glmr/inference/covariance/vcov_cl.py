"""vcovCL(): sandwiches for errors that are correlated within clusters (Cameron, Gelbach and Miller 2011)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Matrix, progress_bar
from glmr.engine.linear.design import Design
from glmr.engine.linear.products import cross_product
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, Env, PerRow
from glmr.fit.interface import require
from glmr.fit.records import RowScores, between_bread
from glmr.inference.covariance.clusters import cluster_codes, crossed, warn_if_few_clusters
from glmr.inference.covariance.sandwich import residual_df
from glmr.inference.covariance.vcov import labelled_covariance, standard_errors
from glmr.inference.group_sums import group_sums

_MOST_WAYS = 8  # every combination of them is a pass over the rows
_BATCH_CELLS = 2_000_000
_FEW_ROWS = 40


def vcovCL(
    m: Fit,
    cluster: PerRow | Data | None = None,
    type: str | None = None,
    *,
    cadjust: bool = True,
    multi0: bool = False,
    fix: bool = False,
    env: Env | None = None,
) -> Matrix:
    """A cluster-robust covariance, one-way or multi-way. R counterpart: sandwich's `vcovCL`.

    It warns where some way of clustering has fewer than 30 clusters.

    Parameters
    ----------
    cluster : a formula such as "~ firm + year", an array, or a frame or list of arrays. An array
        has a value for each row of the data, or for each row that the fit used.
    type : "HC0" (a glm's default), "HC1" (a linear model's), or "HC2" or "HC3" for few clusters.
    cadjust : multiply by G / (G - 1) for G clusters.
    multi0 : in multi-way clustering, take the last term to be the plain HC0.
    fix : set to 0 the negative eigenvalues that multi-way clustering can give.
    env : a dict that replaces your variables, for a `cluster` formula.

    >>> m = glm("resp ~ age + smoke", binomial, data("ohio"))
    >>> coeftest(m, vcov=vcovCL(m, cluster="~ id"))["Std. Error"].round(3).tolist()
    [0.114, 0.044, 0.178]
    """
    fit = check_fit(m, "vcovCL")
    require(fit, "scores", "vcovCL")
    kind = choose(
        "type",
        fit.presentation.cluster_type if type is None else type,
        ("HC", "HC0", "HC1", "HC2", "HC3"),
    )
    cadjust, multi0, fix = (
        check_flag("cadjust", cadjust),
        check_flag("multi0", multi0),
        check_flag("fix", fix),
    )
    df = residual_df(fit, "vcovCL")
    scores = fit.scores("vcovCL").by_row("vcovCL")
    named_ways = cluster_codes(fit, cluster, env)
    ways = _checked(named_ways)
    meat = np.zeros((len(scores.cov_factor),) * 2)
    for count in range(1, len(ways) + 1):
        for chosen in combinations(ways, count):
            if multi0 and count == len(ways) > 1:
                part = scores.meat()
            else:
                part = _one_way_meat(fit, scores, crossed(chosen), kind, cadjust)
                part *= (fit.observations.n_cases - 1) / df if kind == "HC1" else 1
            meat += part if count % 2 else -part
    covariance = between_bread(scores.cov_factor, meat)
    if fix and np.isfinite(covariance).all():
        sizes, directions = np.linalg.eigh(covariance)
        covariance = directions * np.maximum(sizes, 0) @ directions.T if (sizes < 0).any() else covariance
    cancelled = np.abs(covariance.diagonal()) < 1e-9 * standard_errors(fit) ** 2
    if cancelled.any():
        names = np.array(fit.estimates.non_aliased_names)[cancelled]
        warn(
            f"The scores of {listing(names)} cancel within the clusters, as when the clusters are also "
            "a factor of the model. Their clustered errors are rounding noise, and cannot be used for tests."
        )
    elif cluster is not None:
        _warn_of_smallest_way(named_ways)
    return labelled_covariance(fit, covariance)


def _warn_of_smallest_way(ways: dict[str, Ints]) -> None:
    """A multi-way sandwich is no more precise than its way with the fewest clusters."""
    counts = {name: int(codes.max()) + 1 for name, codes in ways.items()}
    name = min(counts, key=counts.__getitem__)
    advice = f"Give df={counts[name] - 1} to coeftest and coefci, or fit a mixed model with glmer or lmer."
    warn_if_few_clusters(counts[name], name, advice)


def _checked(ways: dict[str, Ints]) -> list[Ints]:
    if len(ways) > _MOST_WAYS:
        raise GlmrError(
            f"cluster gives {len(ways)} ways of clustering; the limit is {_MOST_WAYS}. Give one array for each way."
        )
    for name, codes in ways.items():
        if not codes.any():
            raise GlmrError(
                f"{name} puts every row in one cluster; there must be two or more, and should be many."
            )
    return list(ways.values())


def _one_way_meat(fit: Fit, scores: RowScores, codes: Ints, kind: str, cadjust: bool) -> Floats:
    sizes = np.bincount(codes)
    count, factor = len(sizes), 1.0
    if kind in ("HC2", "HC3"):
        scores = replace(scores, multipliers=_corrected(fit, scores, codes, 0.5 if kind == "HC2" else 1.0))
        factor = (count - 1) / count
    single, meat = (sizes == 1)[codes], np.zeros((len(scores.cov_factor),) * 2)
    if single.any():
        meat += scores.meat(np.where(single, scores.multipliers**2, 0.0))
    for design, multipliers, own in _in_batches(scores, codes, sizes):
        sums = group_sums(design, multipliers, own, int(own.max()) + 1) @ scores.cov_factor
        meat += sums.T @ sums
    return meat * factor * (count / (count - 1) if cadjust else 1)


def _in_batches(scores: RowScores, codes: Ints, sizes: Ints) -> Iterator[tuple[Design, Floats, Ints]]:
    """The clusters of several rows, so many at a time that their sums fit in a small table."""
    most = max(_BATCH_CELLS // max(scores.design.n_columns, 1), 1)
    if len(sizes) <= most and sizes.min() > 1:
        yield scores.design, scores.multipliers, codes
        return
    number = np.where(sizes > 1, np.cumsum(sizes > 1) - 1, -1)[codes]
    for first in range(0, int(number.max()) + 1, most):
        rows = np.flatnonzero((number >= first) & (number < first + most))
        yield scores.design.take(rows), scores.multipliers[rows], number[rows] - first


def _corrected(fit: Fit, scores: RowScores, codes: Ints, power: float) -> Floats:
    """Each cluster's multipliers times (I - H) to minus this power (Bell and McCaffrey 2002).

    As in R, H is the cluster's block of X (X'WX)⁻¹ X'W.
    """
    state, rows = fit.glm_state("Correcting clusters by HC2 or HC3"), fit.observations.cases
    weights, leverages, result = state.weights[rows], state.leverages[rows], np.empty(len(codes))
    sizes, order = np.bincount(codes), np.argsort(codes, kind="stable")
    starts = np.cumsum(sizes) - sizes
    with progress_bar(len(sizes), "Correcting clusters", "cluster") as bar:
        for size in np.unique(sizes).tolist():
            members = order[starts[sizes == size][:, None] + np.arange(size)]
            step = max(_BATCH_CELLS // (size * max(fit.rank, size)), 1) if size <= _FEW_ROWS else 1
            for first in range(0, len(members), step):
                own = members[first : first + step]
                method = (
                    _by_rows
                    if size <= _FEW_ROWS
                    else _by_series
                    if leverages[own].sum() < 0.5
                    else _by_columns
                )
                result[own] = method(scores, weights, own, power)
                bar.update(len(own))
    return result


def _gains(leverages: Floats, power: float) -> Floats:
    """((1 - h)^-power - 1) / h for the eigenvalues of H, in a form that is safe at 0."""
    if leverages.max(initial=0) > 1 - 1e-9:
        raise GlmrError(
            "HC2 and HC3 are not defined here, because some coefficient rests on a single cluster, "
            'as when the clusters are also a factor of the model. Use type="HC0" or "HC1".'
        )
    room = (1 - leverages) ** power
    return 1 / room if power == 1 else 1 / (room * (1 + room))


def _by_rows(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """Many small clusters of one size at once: a line of `rows` for each."""
    rotated = (scores.design.dense(rows.ravel()) @ scores.cov_factor).reshape(*rows.shape, -1)
    inner, roots, own = rotated @ rotated.transpose(0, 2, 1), np.sqrt(weights[rows]), scores.multipliers[rows]
    leverages, directions = np.linalg.eigh(inner * roots[:, :, None] * roots[:, None, :])
    parts = np.einsum("gij,gi->gj", directions, roots * own) * _gains(leverages, power)
    corrected: Floats = own + np.einsum(
        "gij,gj->gi", inner, roots * np.einsum("gij,gj->gi", directions, parts)
    )
    return corrected


def _by_series(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """One large cluster whose leverages add up to less than a half, so that the binomial series in H converges fast."""
    design, weights, term = scores.design.take(rows[0]), weights[rows[0]], scores.multipliers[rows[0]]
    total = term
    for order in range(60):
        step = scores.cov_factor @ (design.transpose_times(weights * term) @ scores.cov_factor)
        term = design.times(step) * ((power + order) / (order + 1))
        total = total + term
        if np.abs(term).max() <= 1e-13 * np.abs(total).max():
            break
    return np.asarray(total)


def _by_columns(scores: RowScores, weights: Floats, rows: Ints, power: float) -> Floats:
    """One large cluster, through the p × p matrix that has the same eigenvalues as its H."""
    design, weights, own = scores.design.take(rows[0]), weights[rows[0]], scores.multipliers[rows[0]]
    leverages, directions = np.linalg.eigh(cross_product(design, weights, scores.cov_factor))
    basis = scores.cov_factor @ directions
    parts = design.transpose_times(weights * own) @ basis * _gains(leverages, power)
    corrected: Floats = own + design.times(basis @ parts)
    return corrected
