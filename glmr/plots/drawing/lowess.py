"""Cleveland's (1979) robust locally weighted regression, with R's defaults."""

from __future__ import annotations

import numpy as np

from glmr.arrays import Floats, Ints

_SPAN = 2 / 3  # the share of the points in each local fit
_MOST_EXACT = 10_000  # beyond this many points, close neighbours share one kernel weight
_GROUPS = 2_000


def lowess(x: Floats, y: Floats, iterations: int = 3, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The corners of the smooth through finite points, which is straight between them."""
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    anchors = _anchors(x)
    radii, starts = _radii(x, x[anchors]), _group_starts(x)
    trust = prior = np.ones(len(x)) if weights is None else weights[order]
    for remaining in range(iterations, -1, -1):
        smooth = _local_lines(x, y, trust, starts, anchors, radii)
        if not remaining:
            break
        misses = np.abs(y - np.interp(x, x[anchors], smooth))
        cutoff = 6 * float(np.median(misses))
        if cutoff <= 1e-7 * misses.mean():  # most points lie on the curve, and weights would be noise
            break
        trust = prior * _kernel(misses, cutoff, 2)
    return x[anchors], smooth


def _kernel(distances: Floats, radius: float, power: int) -> Floats:
    """The biweight (power 2) or the tricube (power 3), with Cleveland's flat ends."""
    ratio = distances / radius if radius > 0 else (distances > 0).astype(float)
    return np.where(ratio <= 0.001, 1.0, np.where(ratio <= 0.999, (1 - ratio**power) ** power, 0.0))


def _anchors(x: Floats) -> Ints:
    """Where to fit: each is the last point within a hundredth of the range of the one before, or else the next."""
    anchors, reach = [0], 0.01 * (x[-1] - x[0])
    while (here := x[anchors[-1]]) < x[-1]:
        past_ties, past_reach = np.searchsorted(x, [here, here + reach], side="right")
        anchors.append(max(past_ties, past_reach - 1))
    return np.array(anchors)


def _radii(x: Floats, centres: Floats) -> Floats:
    """The distance from each centre to the farthest of its nearest points."""
    count = min(max(int(_SPAN * len(x) + 1e-7), 2), len(x))
    first = np.searchsorted(x[: len(x) - count] + x[count:], 2 * centres)
    return np.maximum(centres - x[first], x[first + count - 1] - centres)


def _group_starts(x: Floats) -> Ints:
    """Runs of sorted points, each both short and narrow."""
    if len(x) <= _MOST_EXACT:
        return np.arange(len(x))
    edges = np.append(x[:: len(x) // _GROUPS], np.linspace(x[0], x[-1], _GROUPS))
    starts = np.union1d(np.searchsorted(x, edges), np.searchsorted(x, edges, side="right"))
    return starts[starts < len(x)]


def _local_lines(x: Floats, y: Floats, trust: Floats, starts: Ints, anchors: Ints, radii: Floats) -> Floats:
    """At each anchor, the height of the weighted least squares line; or the mean, if x hardly varies there."""
    sizes = np.diff(starts, append=len(x))
    middles = (x[starts] + x[starts + sizes - 1]) / 2
    within = x - np.repeat(middles, sizes)
    mass, sum_x, sum_xx, sum_y, sum_xy = (
        np.add.reduceat(trust * part, starts) for part in (1.0, within, within**2, y, within * y)
    )
    smooth = y[anchors]
    for i, (centre, radius) in enumerate(zip(x[anchors], radii, strict=True)):
        kernel = _kernel(np.abs(middles - centre), radius, 3)
        if (total := kernel @ mass) <= 0:
            continue
        kernel = kernel / total
        shift = kernel @ ((middles - centre) * mass + sum_x)
        away = middles - centre - shift
        variance = kernel @ (away * (away * mass + 2 * sum_x) + sum_xx)
        smooth[i] = kernel @ sum_y
        if radius > 0 and variance > (0.001 * (x[-1] - x[0])) ** 2:
            smooth[i] -= shift * (kernel @ (away * sum_y + sum_xy)) / variance
    return smooth
