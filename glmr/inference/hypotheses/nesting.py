"""Whether one model is a special case of another.

That is decided from the models and not from the names in their formulas: from the distributions, the random
terms, the links, and the column space of each linear predictor. So x:z is z:x, poly(x, 2) contains x, and a
factor contains a score for its levels. A limit counts too, as the Poisson is of the negative binomial.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.errors import listing
from glmr.fit import Fit
from glmr.fit.comparison import DistributionForm, RandomEffects
from glmr.fit.records import Term
from glmr.inference.group_sums import combinations
from glmr.inference.hypotheses.column_spaces import (
    Predictors,
    Restriction,
    arbitrary_coefficients,
    arbitrary_function,
    case_rows,
    has_same_columns,
    lies_in_span,
    restriction_to,
)
from glmr.inference.hypotheses.comparable import Pairing, form_of, level_order, row_pairings
from glmr.inference.hypotheses.equations import factors_of

# If P(A) = G(η) under a link, then P(not A) = H(-η) under its mirror image.
_MIRRORED_LINKS = {
    "logit": "logit",
    "probit": "probit",
    "cauchit": "cauchit",
    "cloglog": "loglog",
    "loglog": "cloglog",
}
# By θ, the link under which a count's P(Y > 0) has the linear predictor log μ.
_LINKS_OF_POSITIVE_COUNT: dict[float | None, str] = {inf: "cloglog", 1.0: "logit"}


class Nesting(NamedTuple):
    """Whether the smaller of two models is a special case of the larger."""

    is_nested: bool | None  # None if that cannot be told without the rows
    reason: str = ""  # a clause that says why not, or why it is in doubt; empty if nothing speaks against it


def nesting(smaller: Fit, larger: Fit) -> Nesting:
    """Decide whether `smaller` is nested in `larger`. They must have passed `check_same_data`."""
    small = form_of(smaller)
    large = form_of(larger)
    if not _distribution_is_within(small, large):
        return Nesting(False, f"the {small.name} distribution is no special case of the {large.name}")
    if small.random_effects and not large.random_effects:
        return Nesting(False, "only the smaller has random terms")
    pairings = row_pairings(larger, smaller)
    if not pairings:
        return _nesting_by_terms(smaller, larger)
    verdicts = [_nesting_on_rows(smaller, larger, pairing) for pairing in pairings]
    return next((verdict for verdict in verdicts if verdict.is_nested), verdicts[0])


def _nesting_on_rows(smaller: Fit, larger: Fit, pairing: Pairing) -> Nesting:
    if not _random_terms_are_within(_random_effects(smaller, pairing), _random_effects(larger)):
        return Nesting(False, "the random terms of the smaller are no special case of those of the larger")
    ours = Predictors.of(smaller, pairing)
    theirs = Predictors.of(larger)
    if _shared_columns(smaller, larger, ours, theirs) is not None:
        return Nesting(True)
    return _nesting_of_predictors(smaller, larger, ours, theirs)


def _nesting_of_predictors(smaller: Fit, larger: Fit, ours: Predictors, theirs: Predictors) -> Nesting:
    """Decide whether the larger model's linear predictors, `theirs`, can give the means that `ours` can."""
    small = form_of(smaller)
    large = form_of(larger)
    etas = ours.arbitrary_etas()
    targets = _translated(etas, small, large)
    for basis, target in zip(theirs.bases, targets, strict=True):
        if target is not None and not lies_in_span(target, basis.design, basis.offset):
            return Nesting(False, _why_not_nested(smaller, larger))
    # Cumulative logits differ from one another only by constants, which an arbitrary change of scale would undo.
    shares_slopes = bool(large.levels) and large.is_cumulative and len(large.links) > 1
    if shares_slopes and _linear_translation(etas, small, large) is None:
        if any(np.ptp(eta) > 1e-9 for eta in etas):
            return Nesting(False, _why_not_nested(smaller, larger))
    return Nesting(True)


def _why_not_nested(smaller: Fit, larger: Fit) -> str:
    """Return a clause on the likeliest cause. The names in the formulas serve only for this explanation."""
    small = form_of(smaller)
    large = form_of(larger)
    if small.is_cumulative != large.is_cumulative or small.zero_part not in (None, large.zero_part):
        return f"a {small.name} model is no special case of a {large.name} model with these terms"
    for ours, theirs in zip(small.links, large.links, strict=False):
        if ours != theirs:
            return f"they have the {ours} and {theirs} links"
    unshared = _terms_beyond(smaller, larger)
    if unshared:
        return f"only the smaller has {listing(term.label for term in unshared)}"
    if _offset_texts(smaller) != _offset_texts(larger):
        return "their offsets differ"
    if level_order(small.levels, large.levels):
        return "they order the response's levels differently"
    return "the larger cannot reproduce the smaller one's fitted values, whatever its coefficients"


# Distributions


def _distribution_is_within(small: DistributionForm, large: DistributionForm) -> bool:
    """True if the larger form can give every distribution of the smaller, given suitable linear predictors."""
    if small.family != large.family or small.variance != large.variance:
        return False
    if large.theta is not None and small.theta != large.theta:
        return False
    # A hurdle can give more zeros than its count part would, or fewer. Inflation can give only more.
    return small.zero_part in (None, large.zero_part) or large.zero_part == "hurdle"


def same_distribution(first: DistributionForm, second: DistributionForm) -> bool:
    """True if the forms agree, apart from their links and random terms."""
    return first.zero_part == second.zero_part and (
        _distribution_is_within(first, second) and _distribution_is_within(second, first)
    )


# Linear predictors


def _linear_translation(
    etas: list[Floats], small: DistributionForm, large: DistributionForm
) -> list[Floats] | None:
    """Return the larger model's linear predictors for the smaller one's `etas`, if the relation is linear."""
    if small.is_cumulative != large.is_cumulative or small.zero_part != large.zero_part:
        return None
    order = level_order(small.levels, large.levels)
    if order is None:
        return etas if small.links == large.links else None
    if not large.is_cumulative:  # the same log odds, against another baseline
        log_odds = [np.zeros(len(etas[0])), *etas]
        return [log_odds[level] - log_odds[order[0]] for level in order[1:]]
    is_reversed = order == sorted(order, reverse=True)
    if is_reversed and _MIRRORED_LINKS.get(small.links[0]) == large.links[0]:
        return [-eta for eta in reversed(etas)]
    return None


def _translated(
    etas: list[Floats], small: DistributionForm, large: DistributionForm
) -> Sequence[Floats | None]:
    """Return what each linear predictor of the larger model must be able to equal; None if anything will do.

    Where the links differ it is some nonlinear function of `etas`, for which an arbitrary one stands in.
    A model with one mean for each cell is thus the same under every link.
    """
    linear = _linear_translation(etas, small, large)
    if linear is not None:
        return linear
    function_of_all = arbitrary_function(np.sum(etas, axis=0))
    if large.zero_part is None:
        return [function_of_all] * len(large.links)

    count = etas[0] if small.links[0] == large.links[0] else arbitrary_function(etas[0])
    if small.zero_part is None and large.zero_part == "inflation":
        return [count, None]  # the zero part vanishes in the limit
    if small.zero_part == large.zero_part:
        zero_eta = etas[1]
        zero_link = small.links[1]
    elif small.zero_part is None and small.links[0] == "log":
        zero_eta = etas[0]
        zero_link = _LINKS_OF_POSITIVE_COUNT.get(small.theta, "negbin")
    else:
        return [count, function_of_all]
    is_special_case = large.links[1] == "negbin" and zero_link in _LINKS_OF_POSITIVE_COUNT.values()
    if zero_link == large.links[1] or is_special_case:
        return [count, zero_eta]
    return [count, arbitrary_function(zero_eta)]


def _shared_columns(smaller: Fit, larger: Fit, ours: Predictors, theirs: Predictors) -> Ints | None:
    """Return where the smaller model's coefficients stand in the larger, in the usual case that it only adds columns.

    The names suggest the places, and the values must confirm them.
    """
    indices = _places_by_name(smaller, larger)
    if indices is None or not _same_scale(smaller, larger) or not has_same_columns(ours, theirs, indices):
        return None
    return indices


def _same_scale(smaller: Fit, larger: Fit) -> bool:
    """True if equal linear predictors mean the same in both models."""
    small = form_of(smaller)
    large = form_of(larger)
    same_parts = small.zero_part == large.zero_part and small.is_cumulative == large.is_cumulative
    return same_parts and small.links == large.links and level_order(small.levels, large.levels) is None


def _places_by_name(smaller: Fit, larger: Fit) -> Ints | None:
    """Return the indices of the smaller fit's non-aliased coefficients among the larger's; None if some lack one."""
    names = larger.estimates.non_aliased_names
    wanted = smaller.estimates.non_aliased_names
    exact = {name: j for j, name in enumerate(names)}
    if len(exact) < len(names):
        return None
    places = [exact.get(name, -1) for name in wanted]
    if -1 in places:
        reordered = {factors_of(name): j for j, name in enumerate(names)}
        places = [exact.get(name, reordered.get(factors_of(name), -1)) for name in wanted]
    if -1 in places or len(set(places)) < len(places):
        return None
    return np.array(places, dtype=int)


# Random terms


def _random_effects(fit: Fit, pairing: Pairing = slice(None)) -> Sequence[RandomEffects]:
    """Return the fit's random terms on its cases, in the order of `pairing`."""
    terms = form_of(fit).random_effects
    rows = case_rows(fit, pairing) if terms else None
    if rows is None:
        return terms
    return [RandomEffects(term.text, term.groups[rows], term.design.take(rows)) for term in terms]


def _random_terms_are_within(smaller: Sequence[RandomEffects], larger: Sequence[RandomEffects]) -> bool:
    """True if the covariance that each smaller term gives the rows can come from a single larger term."""
    return all(any(_random_term_is_within(term, other) for other in larger) for term in smaller)


def _random_term_is_within(term: RandomEffects, other: RandomEffects) -> bool:
    effect = term.design.times(arbitrary_coefficients(term.design))
    if same_groups(term.groups, other.groups):
        return lies_in_span(effect, other.design)
    # (1 | g:f) is (0 + f | g) with a covariance that is a multiple of the identity.
    for block in other.design.blocks:
        if block.codes is None:
            continue
        cells = combinations([other.groups, block.codes], len(effect))[0]
        if same_groups(term.groups, cells) and lies_in_span(
            effect * arbitrary_function(block.codes * 1.0), other.design
        ):
            return True
    return False


def same_groups(first: Ints, second: Ints) -> bool:
    """True if two vectors of codes divide the rows in the same way."""
    n_cells = len(combinations([first, second], len(first))[1])
    return n_cells == len(np.unique(first)) == len(np.unique(second))


# Without the rows


def _nesting_by_terms(smaller: Fit, larger: Fit) -> Nesting:
    """Decide from the formulas, which can show that models are nested but not that they are not."""
    if smaller.observations.has_rows and larger.observations.has_rows:
        cause = "their rows cannot be paired"
    else:
        cause = "a fit in chunks keeps no rows"
    has_one_mean = not smaller.model_terms and not _offset_texts(smaller)
    if not has_one_mean and not _same_links(smaller, larger):
        return Nesting(None, f"{cause}, and their linear predictors are on different scales")
    if _offset_texts(smaller) != _offset_texts(larger):
        return Nesting(None, f"{cause}, and their offsets differ")
    if smaller.spec.terms.intercept and not larger.spec.terms.intercept:
        has_factor = any(shape.is_factor for shape in larger.spec.shapes.values())
        return Nesting(None, "" if has_factor else f"{cause}, and only the smaller has an intercept")
    unshared = _terms_beyond(smaller, larger)
    doubtful = [term.label for term in unshared if not _may_be_expanded_in(term, larger)]
    if doubtful:
        return Nesting(None, f"{cause}, and only the smaller has {listing(doubtful)}")
    if unshared or form_of(smaller).random_effects:
        return Nesting(None)
    return Nesting(True)


def _same_links(smaller: Fit, larger: Fit) -> bool:
    """True if the larger model has the smaller one's linear predictors, and perhaps a zero part that can vanish."""
    small = form_of(smaller)
    large = form_of(larger)
    if small.zero_part is None and large.zero_part == "inflation":
        return small.links[0] == large.links[0]
    same_parts = small.zero_part == large.zero_part and small.is_cumulative == large.is_cumulative
    return same_parts and small.links == large.links


def _terms_beyond(smaller: Fit, larger: Fit) -> list[Term]:
    """Return the terms that only the smaller model has. A lone part is compared with every part of the other."""

    def is_same(term: Term, other: Term) -> bool:
        same_part = term.part == other.part or "" in (term.part, other.part)
        return same_part and term.variables == other.variables

    return [
        term for term in smaller.model_terms if not any(is_same(term, other) for other in larger.model_terms)
    ]


def _may_be_expanded_in(term: Term, larger: Fit) -> bool:
    """True if the larger model has a wider term in the same variables, as poly(x, 2) and factor(x) are for x."""
    variables = set(term.node.variable_names())
    return any(
        len(other.indices) > len(term.indices) and variables <= set(other.node.variable_names())
        for other in larger.model_terms
    )


def _offset_texts(fit: Fit) -> set[str]:
    """Return the code of the offsets, whether they stand in the formula or in the argument."""
    texts = set()
    for spec in fit.model_formula.parts.values():
        for node in spec.terms.offsets:
            texts.add(node.children[0].text)
    if fit.call.arguments.get("offset") is not None:
        texts.add(fit.call.shown("offset").text)
    return texts


# For Wald tests


def restriction(smaller: Fit, larger: Fit) -> Restriction | str:
    """Return the restriction on the larger fit's coefficients that gives the smaller one's linear predictors.

    If there is none, return a clause that says why. See `other_difference` for the rest of the two models.
    """
    small = form_of(smaller)
    large = form_of(larger)
    if small.zero_part != large.zero_part:
        return f"they have the {small.name} and {large.name} distributions"
    pairings = row_pairings(larger, smaller)
    if not pairings:
        return _restriction_by_names(smaller, larger)
    results = [_restriction_on_rows(smaller, larger, pairing) for pairing in pairings]
    return next((result for result in results if isinstance(result, Restriction)), results[0])


def other_difference(smaller: Fit, larger: Fit) -> str | None:
    """Return a clause on how two models differ beyond their linear predictors; None if they do not."""
    small = form_of(smaller)
    large = form_of(larger)
    if not same_distribution(small, large):
        return f"they have the {small.name} and {large.name} distributions"
    if _random_terms_text(smaller) == _random_terms_text(larger):
        return None
    for pairing in row_pairings(larger, smaller):  # the same terms may be written in another way
        ours = _random_effects(smaller, pairing)
        theirs = _random_effects(larger)
        if _random_terms_are_within(ours, theirs) and _random_terms_are_within(theirs, ours):
            return None
    return "their random terms differ"


def _restriction_on_rows(smaller: Fit, larger: Fit, pairing: Pairing) -> Restriction | str:
    ours = Predictors.of(smaller, pairing)
    theirs = Predictors.of(larger)
    indices = _shared_columns(smaller, larger, ours, theirs)
    if indices is not None:
        return Restriction(np.setdiff1d(np.arange(larger.rank), indices))

    verdict = _nesting_of_predictors(smaller, larger, ours, theirs)
    if not verdict.is_nested:
        return verdict.reason
    small = form_of(smaller)
    large = form_of(larger)
    if _linear_translation(ours.etas(np.zeros(ours.rank)), small, large) is None:
        return "their linear predictors are on different scales"
    return restriction_to(ours, theirs, lambda etas: _linear_translation(etas, small, large) or [])


def _restriction_by_names(smaller: Fit, larger: Fit) -> Restriction | str:
    verdict = _nesting_by_terms(smaller, larger)
    if verdict.reason:
        return verdict.reason
    indices = _places_by_name(smaller, larger)
    if indices is None or not _same_scale(smaller, larger):
        return "without the rows only names can show it, and some of the smaller one's coefficients have no namesake"
    return Restriction(np.setdiff1d(np.arange(larger.rank), indices))


def _random_terms_text(fit: Fit) -> list[str]:
    return sorted(term.text for term in form_of(fit).random_effects)
