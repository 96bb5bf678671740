"""Whether fits describe the same observations, and whether their likelihoods are on one scale."""

from __future__ import annotations

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, listing
from glmr.fit import Fit
from glmr.fit.comparison import DistributionForm
from glmr.fit.observations import Observations
from glmr.fit.records import Likelihood

# Indexes one fit's cases so that they come in the order of another's.
Pairing = Ints | slice

_ADVICE = "Fit every model to the same rows; missing values in a variable that only some models use are the usual cause."
_SAME_LOG = 1e-7  # between logarithms of sums over the same rows: rounding, even for ill-conditioned columns

_FORMS: WeakKeyDictionary[Fit, DistributionForm] = WeakKeyDictionary()


def form_of(fit: Fit) -> DistributionForm:
    """Return the form of the fit's distribution. It is remembered, since finding it can take a pass over the rows."""
    if fit not in _FORMS:
        _FORMS[fit] = fit.response_distribution.form()
    return _FORMS[fit]


def check_comparable(fits: Sequence[Fit], tool_name: str) -> None:
    """Refuse fits whose likelihoods or deviances cannot be subtracted from one another."""
    check_same_data(fits, tool_name)
    check_same_restriction(fits, tool_name)
    scales = density_and_probabilities(fits)
    if scales:
        raise GlmrError(
            f"{tool_name} cannot compare these fits: {scales}. A density changes with the units of the response, "
            "so neither a test nor AIC can weigh it against probabilities. Compare their predictions."
        )
    nodes = {likelihood.quadrature_nodes for likelihood in _likelihoods(fits, tool_name)} - {0}
    if len(nodes) > 1:
        raise GlmrError(
            f"{tool_name} cannot compare fits with nAGQ={min(nodes)} and nAGQ={max(nodes)}: the difference would "
            "hold the error of the rougher approximation. Give every model the same nAGQ."
        )


def check_same_data(fits: Sequence[Fit], tool_name: str) -> None:
    """Refuse fits that differ in their rows, their response or their weights."""
    check_same_rows(fits, tool_name)
    responses = different_responses(fits)
    if responses:
        raise GlmrError(
            f"{tool_name} cannot compare fits to different responses: {responses}. Change only the terms."
        )
    if not all(_same_weights(fits[0].observations, fit.observations) for fit in fits[1:]):
        raise GlmrError(
            f"{tool_name} cannot compare fits with different weights. Give every model the same weights."
        )


# Rows


def check_same_rows(fits: Sequence[Fit], tool_name: str) -> None:
    """Refuse fits to different cases. The cases may come in any order."""
    sizes = [fit.observations.n_cases for fit in fits]
    if len(set(sizes)) > 1:
        raise GlmrError(
            f"{tool_name} cannot compare fits to different numbers of rows: {listing(sizes, 20)}. {_ADVICE}"
        )
    in_memory = [fit for fit in fits if fit.observations.has_rows]
    for fit in in_memory[1:]:
        first = in_memory[0].observations
        other = fit.observations
        if other.index.equals(first.index):
            continue
        unshared = other.index[~other.index.isin(first.index)]
        if not len(unshared):
            continue
        # Labels may differ while the rows are the same, as when one fit was to vectors outside any frame.
        shared_labels = other.frame.chosen_index.intersection(first.frame.chosen_index)
        relabelled = not other.index.isin(shared_labels).all()
        dropped_alike = np.array_equal(other.frame.positions, first.frame.positions)
        if (relabelled or dropped_alike) and _close(
            first.y[first.cases], response_coded_as(fit, in_memory[0])
        ):
            continue
        raise GlmrError(
            f"{tool_name} cannot compare fits to different rows: only some use row "
            f"{listing(unshared[:3], 3, len(unshared))}. {_ADVICE}"
        )


def row_pairings(first: Fit, second: Fit) -> list[Pairing]:
    """Return the ways to put the cases of `second` in the order of `first`: by label, and as they stand.

    The fits must have passed `check_same_data`. Only a pairing under which the responses agree is returned.
    There is none for a fit in chunks, or for rows that were both reordered and relabelled.
    """
    ours = first.observations
    theirs = second.observations
    if not (ours.has_rows and theirs.has_rows):
        return []
    if ours.index.equals(theirs.index):
        return [slice(None)]
    candidates: list[Pairing] = []
    if ours.index.is_unique and theirs.index.is_unique:
        by_label = theirs.index.get_indexer(ours.index)
        if (by_label >= 0).all():
            candidates.append(by_label)
    candidates.append(slice(None))
    y = response_coded_as(second, first)
    return [pairing for pairing in candidates if _close(ours.y[ours.cases], y[pairing])]


# Responses and weights


def different_responses(fits: Sequence[Fit]) -> str | None:
    """Return words for the first two responses that differ in value, or None if all are the same."""
    first = fits[0]
    for fit in fits[1:]:
        if _same_response(first, fit):
            continue
        first_name = first.model_formula.response_text
        name = fit.model_formula.response_text
        if name != first_name:
            return f"{first_name} and {name}"
        if first.observations.has_rows and fit.observations.has_rows:
            return f"two versions of {name}"
        return f"two versions of {name}, or two orders of its rows"
    return None


def level_order(levels: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """Return where each of the `wanted` levels stands in `levels`; None unless they are just in another order."""
    if tuple(levels) == tuple(wanted) or sorted(levels) != sorted(wanted) or len(set(levels)) < len(levels):
        return None
    return [levels.index(level) for level in wanted]


def response_coded_as(fit: Fit, other: Fit) -> Floats:
    """Return the responses of the cases of `fit`, with any categories numbered as they are in `other`."""
    y = fit.observations.y[fit.observations.cases]
    order = level_order(form_of(fit).levels, form_of(other).levels)
    if order is None:
        return y
    if y.ndim == 2:  # a column for each category
        return y[:, order]
    if len(order) == 2:  # a code or a proportion
        return 1 - y
    new_codes: Floats = np.argsort(order).astype(float)
    return new_codes.take(y.astype(int))


def _same_response(first: Fit, second: Fit) -> bool:
    ours = first.observations
    theirs = second.observations
    if not (ours.has_rows and theirs.has_rows):
        return ours.digests()[0].matches(theirs.digests()[0])
    reordered = not ours.index.equals(theirs.index)
    return _same_values(ours.y[ours.cases], response_coded_as(second, first), reordered)


def _same_weights(ours: Observations, theirs: Observations) -> bool:
    if not (ours.has_rows and theirs.has_rows):
        return ours.digests()[1].matches(theirs.digests()[1])
    if ours.weights is None and theirs.weights is None:
        return True
    reordered = not ours.index.equals(theirs.index)
    return _same_values(ours.prior_weights[ours.cases], theirs.prior_weights[theirs.cases], reordered)


def _same_values(first: Floats, second: Floats, in_any_order: bool) -> bool:
    if _close(first, second):
        return True
    return in_any_order and _close(np.sort(first, axis=0), np.sort(second, axis=0))


def _close(first: Floats, second: Floats) -> bool:
    if first.shape != second.shape:
        return False
    return np.array_equal(first, second) or np.allclose(first, second, rtol=1e-9, atol=0)


# Likelihoods


def density_and_probabilities(fits: Sequence[Fit]) -> str | None:
    """Return words for a likelihood that is a density and one that is a probability, if the fits have both."""
    forms = [form_of(fit) for fit in fits if "likelihood" not in fit.unsupported]
    continuous = [form.name for form in forms if form.is_discrete is False]
    discrete = [form.name for form in forms if form.is_discrete]
    if not (continuous and discrete):
        return None
    return f"the {continuous[0]} likelihood is a density, and the {discrete[0]} likelihood a probability"


def check_same_restriction(fits: Sequence[Fit], tool_name: str) -> None:
    """Refuse a fit by REML beside one with other fixed effects, or one by maximum likelihood.

    REML is the likelihood of what the fixed effects leave, so other fixed effects mean other data.
    """
    first, *others = (likelihood.reml_signature for likelihood in _likelihoods(fits, tool_name))
    if not all(_same_restriction(first, other) for other in others):
        raise GlmrError(
            f"{tool_name} cannot compare a fit by REML with one that has other fixed effects or is not by REML. "
            "Refit with update(m, REML=False); anova does that for you, unless refit=False."
        )


def _same_restriction(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None:
        return first is second
    return not np.abs(first - second).max() > _SAME_LOG


def _likelihoods(fits: Sequence[Fit], tool_name: str) -> list[Likelihood]:
    """Return each fit's likelihood. A fit without one gets a stand-in that is exact and unrestricted."""
    likelihoods = []
    for fit in fits:
        if "likelihood" in fit.unsupported:
            likelihoods.append(Likelihood(np.nan, fit.estimates.model_df))
        else:
            likelihoods.append(fit.likelihood(tool_name))
    return likelihoods


def caution_on_likelihoods(fits: Sequence[Fit]) -> str | None:
    """Return a sentence for a table of these fits, if their likelihoods do not compare."""
    fits = [fit for fit in fits if "likelihood" not in fit.unsupported]
    if len(fits) < 2:
        return None
    other_data = "The likelihoods do not all compare: the rows, responses or REML terms differ."
    try:
        check_same_rows(fits, "")
        check_same_restriction(fits, "")
    except GlmrError:
        return other_data
    if different_responses(fits):
        return other_data
    scales = density_and_probabilities(fits)
    return f"The likelihoods do not all compare: {scales}." if scales else None
