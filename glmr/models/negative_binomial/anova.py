"""MASS's table of likelihood-ratio tests between negative binomial fits."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from glmr.display import Block, Frame
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, choose
from glmr.fit import Fit
from glmr.fit.requests import Test
from glmr.inference.hypotheses.anova import comparison_grid, refuse_dispersion
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.inference.hypotheses.likelihood_ratio import successive_ratios
from glmr.inference.hypotheses.tables import (
    check_maximum,
)

if TYPE_CHECKING:
    from glmr.models.negative_binomial.fit import NegativeBinomialFit


class LikelihoodRatioTable(Frame):
    """A DataFrame that prints as MASS prints a comparison of negative binomial fits."""

    def _blocks(self) -> list[Block]:
        grid = comparison_grid(self, padded=["2 x log-lik.", "df"])
        return [*self.attrs.get("heading", ()), *grid, *self.attrs.get("notes", ())]


def compared_negative_binomial_fits(
    leader: NegativeBinomialFit, models: Sequence[Fit], test: Test, dispersion: float | None
) -> Frame:
    refuse_dispersion(dispersion)
    if test is not None:
        choose("For negative binomial fits, test", test, ("Chisq", "LRT"))
    for fit in models:
        check_maximum(fit, "anova")
        family = fit.glm_state("anova with a glm_nb fit").family.family
        if not isinstance(fit, type(leader)) and family != "poisson":
            raise GlmrError(
                f"anova compares a glm_nb fit with other glm_nb fits or with Poisson fits; got the {family} "
                "family. Where each has a likelihood, compare them with AIC."
            )
    check_comparable(models, "anova")
    fits = sorted(models, key=lambda fit: fit.likelihood("anova").n_parameters)
    values, sizes = np.array([fit.likelihood("anova")[:2] for fit in fits]).T
    has_theta = np.array([isinstance(fit, type(leader)) for fit in fits], dtype=float)
    twice, df = 2 * values, np.diff(sizes, prepend=np.nan)
    statistic = successive_ratios(fits)
    freed = np.diff(has_theta, prepend=np.nan)
    # Poisson is the edge θ = ∞, where half of all samples land (Self and Liang 1987).
    fewer = np.where(df > 1, chi_square_tail(statistic, df - 1), statistic <= 0)
    tail = chi_square_tail(statistic, df)
    table = LikelihoodRatioTable(
        {
            "Model": [fit.spec.terms.formula.right.text for fit in fits],
            "theta": [fit.theta if isinstance(fit, type(leader)) else inf for fit in fits],
            "Resid. df": [fit.df_residual for fit in fits],
            "2 x log-lik.": twice,
            "Test": ["", *(f"{number} vs {number + 1}" for number in range(1, len(fits)))],
            "df": df,
            "LR stat.": statistic,
            # A Poisson model never contains a negative binomial one.
            "Pr(Chi)": np.select([freed > 0, freed == 0], [(tail + fewer) / 2, tail], np.nan),
        },
        index=range(1, len(fits) + 1),
    )
    title = "Likelihood ratio tests of Negative Binomial Models"
    table.attrs["heading"] = (title, "", f"Response: {leader.model_formula.response_text}")
    if (freed > 0).any():
        table.attrs["notes"] = ("The test against Poisson allows for theta = Inf being on the boundary.",)
    return table
