"""Likelihoods and deviances compare only between fits to the same observations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, listing
from glmr.fit import Fit
from glmr.fit.records import Likelihood

_ADVICE = "Fit every model to the same rows; missing values in a variable that only some models use are the usual cause."
_SAME_LOG = 1e-7  # between logarithms of sums over the same rows: rounding, even for ill-conditioned columns


def _close(first: Floats, second: Floats) -> bool:
    return first.shape == second.shape and bool(np.allclose(first, second, rtol=1e-9, atol=0))


def check_same_rows(fits: Sequence[Fit], tool_name: str) -> None:
    sizes = [fit.observations.n_cases for fit in fits]
    if len(set(sizes)) > 1:
        raise GlmrError(
            f"{tool_name} cannot compare fits to different numbers of rows: {listing(sizes, 20)}. {_ADVICE}"
        )
    kept = [fit.observations for fit in fits if fit.observations.has_rows]
    for own in kept[1:]:
        first = kept[0]
        if own.index.equals(first.index) or not len(only := own.index[~own.index.isin(first.index)]):
            continue
        # Labels may differ while the rows are the same, as when one fit used loose vectors.
        relabelled = not own.index.isin(own.frame.chosen_index.intersection(first.frame.chosen_index)).all()
        dropped_alike = np.array_equal(own.frame.positions, first.frame.positions)
        if not ((relabelled or dropped_alike) and _close(own.y[own.cases], first.y[first.cases])):
            raise GlmrError(
                f"{tool_name} cannot compare fits to different rows: only some use row "
                f"{listing(only[:3], 3, len(only))}. {_ADVICE}"
            )


def _agreement(first: Fit, second: Fit) -> tuple[bool, bool]:
    """Whether two fits to the same rows agree in their responses, and in their weights."""
    one, other = first.observations, second.observations
    if not (one.has_rows and other.has_rows):
        (y, weights), (other_y, other_weights) = first.observations.digests(), second.observations.digests()
        return y.matches(other_y), weights.matches(other_weights)

    def same(ours: Floats, theirs: Floats) -> bool:
        ours, theirs, reordered = ours[one.cases], theirs[other.cases], not one.index.equals(other.index)
        return _close(ours, theirs) or (reordered and _close(np.sort(ours, axis=0), np.sort(theirs, axis=0)))

    return same(one.y, other.y), same(one.prior_weights, other.prior_weights)


def different_responses(fits: Sequence[Fit]) -> str | None:
    """Words for the first two responses that differ in value."""
    for fit in fits[1:]:
        if not _agreement(fits[0], fit)[0]:
            one, other = fits[0].model_formula.response_text, fit.model_formula.response_text
            unlabelled = (
                ""
                if fit.observations.has_rows and fits[0].observations.has_rows
                else ", or two orders of its rows"
            )
            return f"{one} and {other}" if one != other else f"two versions of {one}{unlabelled}"
    return None


def _likelihoods(fits: Sequence[Fit], tool_name: str) -> list[Likelihood]:
    """A fit without a likelihood stands in with one that is exact and unrestricted."""
    return [
        Likelihood(np.nan, fit.rank) if "likelihood" in fit.unsupported else fit.likelihood(tool_name)
        for fit in fits
    ]


def check_same_restriction(fits: Sequence[Fit], tool_name: str) -> None:
    """REML is the likelihood of what the fixed effects leave, so other fixed effects mean other data."""
    first, *others = (likelihood.reml_signature for likelihood in _likelihoods(fits, tool_name))
    if all(
        own is first or not (own is None or first is None or abs(own - first).max() > _SAME_LOG)
        for own in others
    ):
        return
    raise GlmrError(
        f"{tool_name} cannot compare a fit by REML with one that has other fixed effects or is not by REML. "
        "Refit with update(m, REML=False); anova does that for you, unless refit=False."
    )


def check_comparable(fits: Sequence[Fit], tool_name: str) -> None:
    """For a test between likelihoods or deviances."""
    check_same_data(fits, tool_name)
    check_same_restriction(fits, tool_name)
    if len(nodes := {likelihood.quadrature_nodes for likelihood in _likelihoods(fits, tool_name)} - {0}) > 1:
        raise GlmrError(
            f"{tool_name} cannot compare fits with nAGQ={min(nodes)} and nAGQ={max(nodes)}: the difference would "
            "hold the error of the rougher approximation. Give every model the same nAGQ."
        )


def check_same_data(fits: Sequence[Fit], tool_name: str) -> None:
    """A test between fits needs the same rows, response and weights."""
    check_same_rows(fits, tool_name)
    if responses := different_responses(fits):
        raise GlmrError(
            f"{tool_name} cannot compare fits to different responses: {responses}. Change only the terms."
        )
    if not all(_agreement(fits[0], fit)[1] for fit in fits[1:]):
        raise GlmrError(
            f"{tool_name} cannot compare fits with different weights. Give every model the same weights."
        )
