"""What `emmeans` can average for a `polr` fit. Each linear predictor is x'β less a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.families import Family
from glmr.fit.emmeans_mode import Mode, Scale
from glmr.inference.effects.emmeans_modes import ODDS_RATIOS, response_mode
from glmr.models.ordinal.density import link_of

if TYPE_CHECKING:
    from glmr.models.ordinal.fit import PolrFit


def _cumulative(method: str, x: Floats) -> Floats:
    """F(x), which at x = ζₖ - x'β is P(Y ≤ k)."""
    return np.asarray(1 - link_of(method).linkinv(-x))


def _density(method: str, x: Floats) -> Floats:
    """The derivative of `_cumulative`."""
    return np.asarray(link_of(method).mu_eta(-x))


def polr_modes(fit: PolrFit, family: Family | None) -> dict[str, Mode]:
    """The modes of R's emmeans for `polr`, by name, with the default first."""
    is_logistic = fit.method == "logistic"
    scale = Scale(
        "logit" if is_logistic else fit.method,
        partial(_cumulative, fit.method),
        partial(_density, fit.method),
        heading="cumprob",
        ratios=ODDS_RATIOS if is_logistic else None,
    )
    cuts = Mode(
        lambda etas: -np.column_stack(etas),
        linear=True,
        scale=scale,
        outcome="cut",
        outcomes=list(fit.zeta.index),
    )

    def exceedance(etas: Sequence[Floats]) -> Floats:
        """P(Y > k), with shape (rows, thresholds)."""
        return np.asarray(link_of(fit.method).linkinv(np.column_stack(etas)))

    return {
        "latent": Mode(lambda etas: np.column_stack(etas).mean(axis=1), linear=True),
        "linear.predictor": cuts,
        "cum.prob": cuts.undone(),
        "exc.prob": replace(cuts.undone(), function=exceedance, heading="exc.prob"),
        "prob": response_mode(fit, family),
        "mean.class": Mode(lambda etas: 1 + exceedance(etas).sum(axis=1), "mean.class"),
    }
