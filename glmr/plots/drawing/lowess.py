"""Cleveland's (1979) robust locally weighted regression, with R's defaults."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Ints

_SPAN = 2 / 3  # the share of the points in each local fit
_MOST_EXACT = 10_000  # beyond this many points, close neighbours share one kernel weight
_GROUPS = 2_000


def lowess(x: Floats, y: Floats, iterations: int = 3, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the x and y of the smooth's vertices, between which it is straight. The points must be finite.

    After the first fit come `iterations` more, each of which downweights the points far from the last.
    """
    order = np.argsort(x, kind="stable")
    x = x[order]
    y = y[order]
    prior_weights = np.ones(len(x)) if weights is None else weights[order]
    vertices = _vertices(x)
    bandwidths = _bandwidths(x, x[vertices])
    group_starts = _group_starts(x)

    smooth = _local_linear_fits(x, y, prior_weights, group_starts, vertices, bandwidths)
    for _ in range(iterations):
        absolute_residuals = np.abs(y - np.interp(x, x[vertices], smooth))
        cutoff = 6 * float(np.median(absolute_residuals))
        if cutoff <= 1e-7 * absolute_residuals.mean():
            break  # most points lie on the curve, and weights would be noise
        robust_weights = prior_weights * _kernel(absolute_residuals, cutoff, power=2)
        smooth = _local_linear_fits(x, y, robust_weights, group_starts, vertices, bandwidths)
    return x[vertices], smooth


def _kernel(distances: Floats, bandwidth: float, power: int) -> Floats:
    """Return the biweight (power 2) or the tricube (power 3) of each distance, with Cleveland's flat ends."""
    if bandwidth > 0:
        ratio = distances / bandwidth
        weights = np.where(ratio <= 0.999, (1 - ratio**power) ** power, 0.0)
        return np.where(ratio <= 0.001, 1.0, weights)
    return np.where(distances > 0, 0.0, 1.0)


def _vertices(x: Floats) -> Ints:
    """Return the indices of the sorted x at which to fit.

    Each is the last point within `delta` of the one before, or else the next distinct point.
    """
    delta = 0.01 * (x[-1] - x[0])
    vertices = [0]
    while x[vertices[-1]] < x[-1]:
        here = x[vertices[-1]]
        past_ties, past_delta = np.searchsorted(x, [here, here + delta], side="right")
        vertices.append(max(past_ties, past_delta - 1))
    return np.array(vertices)


def _bandwidths(x: Floats, centres: Floats) -> Floats:
    """Return the distance from each centre to the farthest of its nearest neighbours in the sorted x."""
    n = len(x)
    neighbours = min(max(int(_SPAN * n + 1e-7), 2), n)
    # A window slides right for as long as the point that it gains is nearer than the one that it loses.
    first = np.searchsorted(x[: n - neighbours] + x[neighbours:], 2 * centres)
    last = first + neighbours - 1
    return np.maximum(centres - x[first], x[last] - centres)


def _group_starts(x: Floats) -> Ints:
    """Return the first index of each run of sorted points that share a kernel weight.

    Cuts at quantiles keep the runs short, and evenly spaced cuts keep them narrow.
    """
    if len(x) <= _MOST_EXACT:
        return np.arange(len(x))
    edges = np.append(x[:: len(x) // _GROUPS], np.linspace(x[0], x[-1], _GROUPS))
    starts = np.union1d(np.searchsorted(x, edges), np.searchsorted(x, edges, side="right"))
    return starts[starts < len(x)]


def _local_linear_fits(
    x: Floats, y: Floats, weights: Floats, starts: Ints, vertices: Ints, bandwidths: Floats
) -> Floats:
    """Return the height at each vertex of the weighted least squares line; the mean if x hardly varies."""
    # Weighted sums for each group, with x measured from the group's midpoint.
    sizes = np.diff(starts, append=len(x))
    midpoints = (x[starts] + x[starts + sizes - 1]) / 2
    within = x - np.repeat(midpoints, sizes)
    sum_w = np.add.reduceat(weights, starts)
    sum_x = np.add.reduceat(weights * within, starts)
    sum_xx = np.add.reduceat(weights * within**2, starts)
    sum_y = np.add.reduceat(weights * y, starts)
    sum_xy = np.add.reduceat(weights * (within * y), starts)

    smooth = y[vertices]  # stays so where no neighbour has any weight
    for i, (centre, bandwidth) in enumerate(zip(x[vertices], bandwidths, strict=True)):
        kernel = _kernel(np.abs(midpoints - centre), bandwidth, power=3)
        total = kernel @ sum_w
        if total <= 0:
            continue
        kernel = kernel / total
        mean_x = kernel @ ((midpoints - centre) * sum_w + sum_x)  # measured from the centre
        deviations = midpoints - centre - mean_x
        variance = kernel @ (deviations * (deviations * sum_w + 2 * sum_x) + sum_xx)
        smooth[i] = kernel @ sum_y
        if bandwidth > 0 and variance > (0.001 * (x[-1] - x[0])) ** 2:
            covariance = kernel @ (deviations * sum_y + sum_xy)
            smooth[i] -= mean_x * covariance / variance
    return smooth
