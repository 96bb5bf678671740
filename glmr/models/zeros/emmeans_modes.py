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
from glmr.inference.effects.modes import link_scale, log_scale

if TYPE_CHECKING:
    from glmr.models.zeros.fit import ZeroFit


def two_part_modes(fit: ZeroFit, family: Family | None) -> dict[str, Mode]:
    hurdle = fit.model.truncated
    whole = Mode(fit.mean, df=fit.df_residual if hurdle else None)  # as emmeans has them
    count, zero = (
        replace(whole, part=part if part in fit.model_formula.parts else None) for part in ("count", "zero")
    )
    log_count = replace(count, function=itemgetter(0), linear=True, scale=log_scale(heading="count"))
    # The predictor of a censored count is the logarithm of its mean, and no probability.
    heading = "prob" if fit.model.zero_dist == "binomial" else "response"
    linked_zero = replace(
        zero, function=itemgetter(1), linear=True, scale=link_scale(LINKS[fit.link], heading)
    )
    return {
        "response": whole,
        "count": replace(count, function=partial(fit.mean, type="count"), link_form=log_count),
        # A hurdle's "zero" is a ratio of two chances of a count above 0, and so depends on both parts.
        "zero": replace(
            whole if hurdle else zero, function=partial(fit.mean, type="zero"), link_form=linked_zero
        ),
        "prob0": replace(
            zero if hurdle else whole,
            function=partial(fit.response_distribution.count_probabilities, counts=np.zeros(1)),
        ),
    }
