"""The table of likelihood-ratio tests that MASS and nnet print."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import AnovaTable, Block, Frame
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, listing
from glmr.fit import Fit
from glmr.fit.requests import Test
from glmr.inference.hypotheses.anova import chi_square_wanted, comparison_grid, deviance_change
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios

if TYPE_CHECKING:
    from glmr.models.common.categorical import CategoricalFit


class ComparisonTable(AnovaTable):
    """R prints this as a plain data frame, with nothing where the first model has no test."""

    def _blocks(self) -> list[Block]:
        return [*self.heading, *comparison_grid(self, padded=["Df"])]


def compared_categorical_fits(
    leader: CategoricalFit, fits: Sequence[Fit], test: Test, dispersion: float | None
) -> Frame:
    if any(type(fit) is not type(leader) for fit in fits):
        kinds = listing(dict.fromkeys(fit.call.name for fit in fits))
        raise GlmrError(f"anova tests nested models of one kind; got fits by {kinds}. Compare them by AIC.")
    tested = chi_square_wanted(test, dispersion)
    check_comparable(fits, "anova")
    fits = sorted(fits, key=lambda fit: fit.rank)
    residual_df, deviances = np.array([(fit.df_residual, fit.deviance) for fit in fits], dtype=float).T
    statistics = successive_ratios(fits)
    table = {
        "Model": [fit.model_formula.full.right.text for fit in fits],
        "Resid. df": residual_df,
        "Resid. Dev": deviances,
        "Test": ["", *(f"{i} vs {i + 1}" for i in range(1, len(fits)))],
        "Df": np.round(deviance_change(residual_df)),
        "LR stat.": statistics,
    }
    table |= (
        {"Pr(Chi)": chi_square_tail(statistics, np.round(deviance_change(residual_df)))} if tested else {}
    )
    heading = (
        f"Likelihood ratio tests of {leader.comparison_title}",
        "",
        f"Response: {leader.model_formula.response_text}",
    )
    return ComparisonTable(table, index=range(1, len(fits) + 1), heading=heading)
