"""What `emmeans` can average for a `zeroinfl` or `hurdle` fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from glmr.families import Family
from glmr.families.links import LINKS
from glmr.fit.emmeans_mode import Mode
from glmr.inference.effects.emmeans_modes import link_scale, log_scale

if TYPE_CHECKING:
    from glmr.models.zeros.fit import ZeroFit


def two_part_modes(fit: ZeroFit, family: Family | None) -> dict[str, Mode]:
    """The modes of R's emmeans for these fits, by name, with the default first."""
    is_hurdle = fit.model.truncated
    both_parts = Mode(fit.mean, df=fit.df_residual if is_hurdle else None)  # the df are as emmeans has them
    count_part = both_parts
    zero_part = both_parts
    if "zero" in fit.model_formula.parts:
        count_part = replace(both_parts, part="count")
        zero_part = replace(both_parts, part="zero")

    log_count = replace(count_part, function=itemgetter(0), linear=True, scale=log_scale(heading="count"))
    # The predictor of a censored count is the logarithm of its mean, and no probability.
    heading = "prob" if fit.model.zero_dist == "binomial" else "response"
    zero_scale = link_scale(LINKS[fit.link], heading)
    linked_zero = replace(zero_part, function=itemgetter(1), linear=True, scale=zero_scale)

    # A hurdle's "zero" is a ratio of the two parts' probabilities of a count above 0, and its P(Y = 0) comes
    # from the zero part alone. In a mixture it is P(Y = 0) that depends on both parts.
    zero = both_parts if is_hurdle else zero_part
    prob0 = zero_part if is_hurdle else both_parts
    probability_of_zero = partial(fit.response_distribution.count_probabilities, counts=np.zeros(1))
    return {
        "response": both_parts,
        "count": replace(count_part, function=partial(fit.mean, type="count"), link_form=log_count),
        "zero": replace(zero, function=partial(fit.mean, type="zero"), link_form=linked_zero),
        "prob0": replace(prob0, function=probability_of_zero),
    }
