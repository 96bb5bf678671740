"""vcovCL(): sandwiches for errors that are correlated within clusters (Cameron, Gelbach and Miller 2011).

The meat is Σ s s' over the clusters, where s is the sum of a cluster's scores. With n cases, G clusters and a
model of p degrees of freedom:

    HC0   that meat                                            Liang and Zeger (1986)
    HC1   times (n - 1) / (n - p)                              Cameron and Miller (2015)
    HC2   from residuals times (I - H)^-½, times (G - 1) / G   Bell and McCaffrey (2002)
    HC3   the same with (I - H)⁻¹, which is like a jackknife   Bell and McCaffrey (2002)

`cadjust` multiplies any of them by G / (G - 1).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Matrix
from glmr.engine.linear.design import Design
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, Env, PerRow
from glmr.fit.interface import require
from glmr.fit.records import RowScores, between_bread
from glmr.inference.covariance.bell_mccaffrey import BATCH_CELLS, corrected_multipliers
from glmr.inference.covariance.clusters import cluster_codes, crossed, warn_if_few_clusters
from glmr.inference.covariance.sandwich import sandwich_df
from glmr.inference.covariance.vcov import labelled_covariance, standard_errors
from glmr.inference.group_sums import group_sums

_MAX_WAYS = 8  # every combination of them is a pass over the rows
_LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}
_CANCELLED = 1e-9  # a clustered variance under this share of the model-based one is rounding error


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
    if type is None:
        type = fit.presentation.cluster_type
    kind = choose("type", type, ("HC", "HC0", "HC1", "HC2", "HC3"))
    cadjust = check_flag("cadjust", cadjust)
    multi0 = check_flag("multi0", multi0)
    fix = check_flag("fix", fix)
    df = sandwich_df(fit, "vcovCL")
    scores = fit.scores("vcovCL").by_row("vcovCL")
    ways = cluster_codes(fit, cluster, env)
    _check_ways(ways)

    # Inclusion and exclusion: add each way's meat, subtract that of each pair crossed, add each triple's...
    meat = np.zeros((fit.rank, fit.rank))
    for n_crossed in range(1, len(ways) + 1):
        sign = (-1) ** (n_crossed - 1)
        is_last_term = n_crossed > 1 and n_crossed == len(ways)
        for chosen in combinations(ways.values(), n_crossed):
            if multi0 and is_last_term:
                meat += sign * scores.meat()
            else:
                meat += sign * _one_way_meat(fit, scores, crossed(chosen), kind, cadjust, df)

    covariance = between_bread(scores.cov_factor, meat)
    if fix:
        covariance = _without_negative_eigenvalues(covariance)
    cancelled = np.abs(covariance.diagonal()) < _CANCELLED * standard_errors(fit) ** 2
    if cancelled.any():
        names = np.array(fit.estimates.non_aliased_names)[cancelled]
        warn(
            f"The scores of {listing(names)} cancel within the clusters, as when the clusters are also "
            "a factor of the model. Their clustered standard errors are only rounding noise."
        )
    elif cluster is not None:
        _warn_of_smallest_way(ways)
    return labelled_covariance(fit, covariance)


def _without_negative_eigenvalues(covariance: Floats) -> Floats:
    """The nearest positive semi-definite matrix. One that is not finite is left as it is."""
    if not np.isfinite(covariance).all():
        return covariance
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    if (eigenvalues >= 0).all():
        return covariance
    return np.asarray((eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T)


def _warn_of_smallest_way(ways: dict[str, Ints]) -> None:
    """A multi-way sandwich is no more precise than its way with the fewest clusters."""
    counts = {name: int(codes.max()) + 1 for name, codes in ways.items()}
    name = min(counts, key=counts.__getitem__)
    advice = f"Give df={counts[name] - 1} to coeftest and coefci, or fit a mixed model with glmer or lmer."
    warn_if_few_clusters(counts[name], name, advice)


def _check_ways(ways: dict[str, Ints]) -> None:
    """Refuse too many ways of clustering, and any way with a single cluster."""
    if len(ways) > _MAX_WAYS:
        raise GlmrError(
            f"cluster gives {len(ways)} ways of clustering; the limit is {_MAX_WAYS}. Give one array for each way."
        )
    for name, codes in ways.items():
        if not codes.any():
            raise GlmrError(
                f"{name} puts every row in one cluster; there must be two or more, and should be many."
            )


def _one_way_meat(fit: Fit, scores: RowScores, codes: Ints, kind: str, cadjust: bool, df: float) -> Floats:
    """The (r, r) meat of one way of clustering, by the rule of this `kind`."""
    sizes = np.bincount(codes)
    n_clusters = len(sizes)
    factor = 1.0
    if kind == "HC1":
        factor = (fit.observations.n_cases - 1) / df
    elif kind in _LEVERAGE_POWERS:
        multipliers = corrected_multipliers(fit, scores, codes, _LEVERAGE_POWERS[kind])
        scores = replace(scores, multipliers=multipliers)
        factor = (n_clusters - 1) / n_clusters
    if cadjust:
        factor *= n_clusters / (n_clusters - 1)
    return factor * _outer_products_of_sums(scores, codes, sizes)


def _outer_products_of_sums(scores: RowScores, codes: Ints, sizes: Ints) -> Floats:
    """Σ s s' over the clusters' summed scores s, in the coordinates of `Scores.meat`."""
    rank = len(scores.cov_factor)
    meat = np.zeros((rank, rank))
    # Crossed ways leave many clusters of one row, and those need no table of sums.
    is_singleton = (sizes == 1)[codes]
    if is_singleton.any():
        meat += scores.meat(np.where(is_singleton, scores.multipliers**2, 0.0))
    for design, multipliers, batch_codes in _in_batches(scores, codes, sizes):
        n_clusters = int(batch_codes.max()) + 1
        sums = group_sums(design, multipliers, batch_codes, n_clusters) @ scores.cov_factor  # (clusters, r)
        meat += sums.T @ sums
    return meat


def _in_batches(scores: RowScores, codes: Ints, sizes: Ints) -> Iterator[tuple[Design, Floats, Ints]]:
    """The design, multipliers and codes of the clusters of several rows, in batches whose sums fit in memory."""
    batch_size = max(BATCH_CELLS // max(scores.design.n_columns, 1), 1)
    if len(sizes) <= batch_size and sizes.min() > 1:
        yield scores.design, scores.multipliers, codes
        return
    # Number those clusters from 0 without gaps. The clusters of one row get -1.
    new_codes = np.where(sizes > 1, np.cumsum(sizes > 1) - 1, -1)[codes]
    for first in range(0, int(new_codes.max()) + 1, batch_size):
        rows = np.flatnonzero((new_codes >= first) & (new_codes < first + batch_size))
        yield scores.design.take(rows), scores.multipliers[rows], new_codes[rows] - first
