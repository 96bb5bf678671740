"""What `emmeans` can average for a `multinom` fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.families import Family
from glmr.fit.emmeans_mode import Mode
from glmr.inference.effects.emmeans_modes import log_scale, response_mode

if TYPE_CHECKING:
    from glmr.models.multinomial.fit import MultinomFit


def _centred_logits(etas: Sequence[Floats]) -> Floats:
    """The logits of all the categories less their mean in each row, with shape (rows, categories)."""
    logits = np.column_stack([np.zeros(len(etas[0])), *etas])
    logits -= logits.mean(axis=1, keepdims=True)
    return logits


def multinom_modes(fit: MultinomFit, family: Family | None) -> dict[str, Mode]:
    """The modes "prob" and "latent".

    Both use normal quantiles. R takes the number of parameters for the degrees of freedom, which has no basis.
    """
    prob = response_mode(fit, family)
    latent = replace(
        prob, function=_centred_logits, heading="emmean", linear=True, scale=log_scale(heading="e^y")
    )
    return {"prob": prob, "latent": latent}
