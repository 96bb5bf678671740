"""What a comparison of fits needs to know of a family."""

from __future__ import annotations

import numpy as np

from glmr.families import Family
from glmr.fit import Fit
from glmr.fit.comparison import CATEGORIES, COUNTS, DistributionForm
from glmr.formulas.syntax.tree import Call

_SOME_MEAN = np.array([0.3])  # no two of the usual variance functions agree here


def family_form(fit: Fit, family: Family, estimates_theta: bool = False) -> DistributionForm:
    """Return the form of a fit whose responses follow `family`."""
    kernel = family.kernel
    is_discrete = None if family.tails is None else family.tails.discrete
    levels = _two_levels(fit) if kernel.proportions else ()
    form = DistributionForm(family.family, family.family, (family.link,), is_discrete, levels=levels)
    if not is_discrete:
        return form._replace(variance=float(np.nan_to_num(kernel.variance(_SOME_MEAN)[0])))
    if kernel.proportions:
        return form._replace(family=CATEGORIES)
    if estimates_theta:
        return form._replace(name="negative binomial", family=COUNTS)
    excess = float(kernel.variance(np.ones(1))[0]) - 1  # V(1) = 1 + 1/θ
    return form._replace(family=COUNTS, theta=1 / excess if excess else np.inf)


def _two_levels(fit: Fit) -> tuple[str, ...]:
    """Return the names of failure and success, if the response is a factor of two levels or a cbind."""
    response = fit.model_formula.full.response
    if isinstance(response, Call) and response.function == "cbind":
        return tuple(column.text for column in reversed(response.arguments))
    levels = fit.observations.response_levels(fit.model_formula.response_text)
    return levels if len(levels) == 2 else ()
