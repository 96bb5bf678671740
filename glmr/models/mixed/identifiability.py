"""Whether the data can determine the variances of the random terms."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from glmr.arrays import Floats
from glmr.engine.linear.triangular import qr_r_factor
from glmr.errors import GlmrError, warn
from glmr.models.mixed.numerics.problem import MixedProblem
from glmr.models.mixed.numerics.random_design import RandomDesign
from glmr.models.mixed.terms import RandomTerm, n_covariances, too_many_parameters

_MANY_PARAMETERS_PER_LEVEL = 3
_DEPENDENT = 1e-8  # of a pattern's size: far above rounding, and far below what one informative row gives


def check_lmer_term(term: RandomTerm, design: RandomDesign) -> None:
    """Refuse a term that has too few levels, or that leaves no row for the residual variance."""
    n_levels = _checked_n_levels(term, design)
    n_rows = design.Z.shape[0]
    if n_levels == n_rows:
        raise GlmrError(
            f"The grouping factor {term.groups.name} has as many levels as there are rows, {n_rows:,}, so its "
            "variance cannot be told from the residual's. Group by what the rows share, or fit with lm."
        )
    _check_n_effects(term, n_levels, n_rows, max_effects=n_rows - 1)


def check_glmer_term(term: RandomTerm, design: RandomDesign) -> None:
    """Refuse a term that has too few levels, or more effects than rows. One for each row models overdispersion."""
    n_rows = design.Z.shape[0]
    _check_n_effects(term, _checked_n_levels(term, design), n_rows, max_effects=n_rows)


def _checked_n_levels(term: RandomTerm, design: RandomDesign) -> int:
    """The number of the term's levels that have rows of positive weight, which must be two or more."""
    codes = design.groupings[term.factor].codes
    n_levels = int(np.count_nonzero(np.bincount(codes)))
    if n_levels < 2:
        raise GlmrError(
            f"The grouping factor {term.groups.name} has only the level {term.groups.labels[codes[0]]!r} in the "
            "rows used, and a variance between groups needs two or more. Leave the term out."
        )
    return n_levels


def _check_n_effects(term: RandomTerm, n_levels: int, n_rows: int, max_effects: int) -> None:
    k = len(term.names)
    if n_levels * k > max_effects:
        raise GlmrError(
            f"{term.bar.text} has {n_levels * k:,} random effects, for only {n_rows:,} rows, so its variances cannot "
            f"be estimated. Give it fewer slopes, as in (1 | {term.bar.name})."
        )
    if n_covariances(k) > _MANY_PARAMETERS_PER_LEVEL * n_levels:
        warn(too_many_parameters(term.bar, k, n_levels))  # before a search that may be long


def unidentified_terms(
    terms: Sequence[RandomTerm], problem: MixedProblem, row_variance_taken: bool
) -> list[str]:
    """The terms with a variance or covariance that acts just as the fixed effects and earlier variances do.

    Each parameter adds a multiple of a fixed (n, n) pattern to the responses' covariance. The patterns are linearly
    dependent if their products with one random vector are, so none is ever formed. With `row_variance_taken`,
    the model already has a variance for single rows, or the response can show none.
    """
    design = problem.random_design
    weights = problem.weights
    X = problem.X / problem.column_size  # X'WX = nI

    def residuals_from_X(vectors: Floats) -> Floats:
        return np.asarray(vectors - (vectors * weights) @ X @ X.T / len(X))

    probe = weights * residuals_from_X(np.random.default_rng(0).normal(size=len(X)))
    products = []  # of each pattern with the probe
    owners = []  # the term that each belongs to; "" for the residual variance
    if row_variance_taken:
        products.append(probe / weights)
        owners.append("")
    for term in terms:
        # The covariance of the effects i and j has the pattern ZᵢZⱼ' + ZⱼZᵢ'.
        codes, _, columns = design.groupings[term.factor]
        with_level_sums = [(z, np.bincount(codes, z * probe)[codes]) for z in columns[term.columns]]
        for (z_i, sums_i), (z_j, sums_j) in combinations_with_replacement(with_level_sums, 2):
            products.append(z_i * sums_j + z_j * sums_i)
            owners.append(term.bar.text)

    # A product that is itself only rounding is measured against a typical one.
    typical_size = np.linalg.norm(probe) * np.abs(design.first.columns).max() ** 2
    sizes = np.maximum(np.linalg.norm(products, axis=1), typical_size * _DEPENDENT**0.5)
    R = qr_r_factor(residuals_from_X(np.array(products)).T)
    is_dependent = np.abs(R.diagonal()) < _DEPENDENT * sizes
    unidentified = [
        owner for owner, dependent in zip(owners, is_dependent, strict=True) if dependent and owner
    ]
    return list(dict.fromkeys(unidentified))
