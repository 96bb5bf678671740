"""Whether the rows can tell the variances apart."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.triangular import qr_r_factor
from glmr.errors import GlmrError, warn
from glmr.models.mixed.numerics.random_design import Structure
from glmr.models.mixed.terms import RandomTerm, n_covariances, too_many_parameters

_MANY_PARAMETERS_PER_LEVEL = 3
_DEPENDENT = 1e-8  # of a pattern's size: far above rounding, and far below what one informative row gives


def check_counts(terms: Sequence[RandomTerm], structure: Structure, linear: bool) -> None:
    for term in terms:
        codes, name = structure.groupings[term.factor].codes, term.groups.name
        n_levels, n_rows = int(np.count_nonzero(np.bincount(codes))), len(codes)
        if n_levels < 2:
            raise GlmrError(
                f"The grouping factor {name} has only the level {term.groups.labels[codes[0]]!r} in the rows used, "
                "and a variance between groups needs two or more. Leave the term out."
            )
        if linear and n_levels == n_rows:
            raise GlmrError(
                f"The grouping factor {name} has as many levels as there are rows, {n_rows:,}, so its variance "
                "cannot be told from the residual's. Group by what the rows share, or fit with lm."
            )
        if (count := n_levels * len(term.names)) > n_rows - linear:
            raise GlmrError(
                f"{term.bar.text} has {count:,} random effects, for only {n_rows:,} rows, so its variances cannot "
                f"be estimated. Give it fewer slopes, as in (1 | {term.bar.name})."
            )
        if n_covariances(len(term.names)) > _MANY_PARAMETERS_PER_LEVEL * n_levels:
            warn(too_many_parameters(term.bar, len(term.names), n_levels))  # before a search that may be long


def undetermined(
    terms: Sequence[RandomTerm], structure: Structure, x: Floats, weights: Floats, own_noise: bool
) -> list[str]:
    """The terms with a variance or covariance that acts just as the fixed effects and earlier variances do.

    Each parameter adds a fixed pattern to the responses' covariance. The patterns are linearly dependent
    if their products with a random vector are. `x` is orthonormal under the weights, which average 1.
    With `own_noise`, a variance for single rows is already spoken for.
    """

    def beyond_fixed(vectors: Floats) -> Floats:
        return vectors - (vectors * weights) @ x @ x.T / len(x)

    probe = weights * beyond_fixed(np.random.default_rng(0).normal(size=len(x)))
    patterns, owners = [probe / weights] * own_noise, [""] * own_noise
    for term in terms:
        codes, _, columns = structure.groupings[term.factor]
        pairs = [(z, np.bincount(codes, z * probe)[codes]) for z in columns[term.lines]]
        for (z, sums), (other, other_sums) in combinations_with_replacement(pairs, 2):
            patterns.append(z * other_sums + other * sums)
            owners.append(term.bar.text)
    size = np.linalg.norm(probe) * np.abs(structure.first.columns).max() ** 2
    sizes = np.maximum(np.linalg.norm(patterns, axis=1), size * _DEPENDENT**0.5)
    left = np.abs(qr_r_factor(beyond_fixed(np.array(patterns)).T).diagonal())
    return list(
        dict.fromkeys(o for o, lost in zip(owners, left < _DEPENDENT * sizes, strict=True) if lost and o)
    )
