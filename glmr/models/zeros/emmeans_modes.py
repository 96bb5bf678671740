"""What `emmeans` can average, and `Anova` tests, for a `zeroinfl` or `hurdle` fit."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from glmr.display import AnovaTable, Block
from glmr.families import Family
from glmr.families.links import LINKS
from glmr.fit.records import Term
from glmr.inference.effects.modes import Mode, link_scale, log_scale, modes
from glmr.inference.hypotheses.type_ii_iii import in_own_layout, wald_terms
from glmr.models.zeros.fit import ZeroFit


@modes.register
def _modes(fit: ZeroFit, family: Family | None) -> dict[str, Mode]:
    hurdle = fit.model.truncated
    whole = Mode(fit.mean, df=fit.df_residual if hurdle else None)  # as emmeans has them
    count, zero = (replace(whole, part=part if part in fit.parts else None) for part in ("count", "zero"))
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
            zero if hurdle else whole, function=partial(fit.count_probabilities, counts=np.zeros(1))
        ),
    }


@wald_terms.register
def _wald_terms(fit: ZeroFit) -> list[Term]:
    """car tests the count part alone."""
    return [
        term._replace(label=label, entries=term.entries[term.entries < len(fit.spec.assign)])
        for label, term in zip(fit.spec.terms.labels, fit.model_terms, strict=False)
    ]


class _CountPartTable(AnovaTable):
    def _blocks(self) -> list[Block]:
        return [
            *super()._blocks(),
            'These tests are of the count part alone. test_statistic="LR" tests both parts.',
        ]


@in_own_layout.register
def _in_own_layout(fit: ZeroFit, table: AnovaTable) -> AnovaTable:
    if "LR Chisq" in table or not wald_terms(fit):
        return table
    return _CountPartTable(table, heading=table.heading)
