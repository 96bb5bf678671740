"""The warnings about a fitted mixed model: singular fits, variances that cannot be determined, and separation."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import numpy as np

from glmr.errors import listing
from glmr.models.mixed.random_part import RandomPart
from glmr.models.mixed.reports.varcorr import VarianceComponent
from glmr.models.mixed.terms import RandomTerm

_UNIT_CORRELATION = 1 - 1e-9  # at the boundary only rounding keeps a correlation from ±1


def lmer_cautions(random: RandomPart) -> list[str]:
    """What is unusual about the random part of a linear mixed model."""
    cause = "The groups may account for the response exactly, or to within a millionth."
    return _cautions(random, lambda: _about_the_optimum(random, cause))


def glmer_cautions(random: RandomPart) -> list[str]:
    """What is unusual about the random part of a generalized linear mixed model."""
    cause = "The likelihood may have no maximum; try the default link, or fewer random terms."
    return _cautions(random, lambda: _separation_by_groups(random) or _about_the_optimum(random, cause))


def _cautions(random: RandomPart, about_the_estimates: Callable[[], list[str]]) -> list[str]:
    """A caution for each term that || left correlated, and at most one more, for the most basic trouble."""
    correlated = [term for term in random.terms if term.bar.from_double and len(term.names) > 1]
    cautions = [_why_correlated(term, term.bar.text in random.unidentified) for term in correlated]
    if not random.unidentified:
        return cautions + about_the_estimates()
    if not any(term.bar.text in random.unidentified for term in correlated):
        cautions.append(
            f"These data cannot determine the variances of {listing(random.unidentified)}: other values fit just as "
            "well. A slope needs a variable that varies within groups, and a grouping factor must not repeat "
            "a fixed term, another grouping factor, or the rows. Simplify that term."
        )
    return cautions


def _why_correlated(term: RandomTerm, is_unidentified: bool) -> str:
    consequence = ", and their variances cannot be determined" if is_unidentified else ""
    return (
        f"As in lme4, || separates terms but not the columns of one term, so in {term.bar.text} the effects "
        f"{listing(term.names)} stay correlated{consequence}. "
        "For uncorrelated effects give each column a numeric variable; or, for a factor f, write (1 | g) + (1 | g:f)."
    )


def _about_the_optimum(random: RandomPart, cause_of_failure: str) -> list[str]:
    """A caution if the search did not converge, or else if the fit is singular."""
    if not random.optimum.minimum.converged:
        return [
            f"The fit did not converge: the gradient does not vanish at the estimates shown. {cause_of_failure}"
        ]
    reasons = [_why_singular(random, term) for term in random.singular_terms()]
    if not reasons:
        return []
    return [
        f"The fit is singular: {'; '.join(reasons)}. This is the optimum, "
        "on the boundary; the data support no more than a simpler random term."
    ]


def _why_singular(random: RandomPart, term: RandomTerm) -> str:
    cov_factor = random.cov_factor(term)
    if not cov_factor.any():
        return f"{term.bar.text} has a variance of zero"
    correlations = VarianceComponent("", term.names, cov_factor).correlations
    for i, j in combinations(range(len(term.names)), 2):
        if abs(correlations[i, j]) > _UNIT_CORRELATION:
            pair = f"{term.names[i]} and {term.names[j]}"
            return f"in {term.bar.text} the correlation of {pair} is {correlations[i, j]:+.0f}"
    return f"in {term.bar.text} a combination of the effects has a variance of zero"


def _separation_by_groups(random: RandomPart) -> list[str]:
    """A caution if a binary response is predicted perfectly with the help of the groups."""
    problem = random.problem
    y = problem.rows.y
    if not (problem.family.kernel.proportions and np.isin(y, (0, 1)).all()):
        return []
    constant_within = _factors_with_constant_response(random)
    if constant_within:
        return [
            f"The response never varies within a level of {listing(constant_within)}, so that variance has no finite "
            "estimate. The values shown come only from the approximation. Fit a glm with one row for each level."
        ]
    eta = (
        problem.non_aliased_rows.eta(random.optimum.coefficients) + problem.random_design.Z @ random.optimum.b
    )
    predicted = problem.family.kernel.link.linkinv(eta) > 0.5
    if (predicted == y).all():
        return [
            "There is separation within the groups: with the random effects, the model predicts every response "
            "correctly. The estimates may be infinite, and the values shown and their tests cannot be trusted. "
            "Drop the term that decides the response, or fit fewer random effects."
        ]
    return []


def _factors_with_constant_response(random: RandomPart) -> list[str]:
    """The grouping factors, with an intercept, in which each level has only successes or only failures."""
    y = random.problem.rows.y
    names = []
    for term in random.terms:
        codes = random.problem.random_design.groupings[term.factor].codes
        has_both = (np.bincount(codes, y) > 0) & (np.bincount(codes, 1 - y) > 0)
        if term.spec.terms.intercept and not has_both.any():
            names.append(term.groups.name)
    return list(dict.fromkeys(names))
