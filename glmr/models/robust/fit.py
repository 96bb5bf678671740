"""The result of glmRob: what it holds, how it prints, and the Wald test between such fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import nan
from types import MappingProxyType

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, Block, Frame, Vector, format_number, vector_blocks
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, choose, listing
from glmr.fit import Fit
from glmr.fit.cautions import caution_blocks, missing_blocks
from glmr.fit.records import Estimates
from glmr.fit.requests import Test
from glmr.inference.covariance.vcov import wald_statistic
from glmr.inference.hypotheses.anova import refuse_dispersion
from glmr.models.common.estimating_equations import unsolved
from glmr.models.glm.anova import check_same_family
from glmr.models.glm.fit import GlmFit

_NEARLY_ONE = 0.999
_MOST_LISTED = 10
_NO_LIKELIHOOD = (
    "a maximum likelihood fit, and glmRob maximises no likelihood. For a robust fit, use the Wald tests of "
    "summary, confint and anova(smaller, larger), and find outliers by m.robustness_weights."
)


@dataclass(frozen=True, eq=False, repr=False)
class RobustFit(GlmFit):
    """The result of `glmRob`. Its deviance is the ordinary one, at the robust estimates."""

    method: str
    bound: float
    _robustness: Floats
    _root: Floats

    is_profiled = False
    presentation = replace(GlmFit.presentation, wald_tests=("Chisq",), precedence=2)
    unsupported = MappingProxyType(
        {"likelihood": _NO_LIKELIHOOD, "maximum": _NO_LIKELIHOOD, "scores": _NO_LIKELIHOOD}
    )

    @property
    def robustness_weights(self) -> Vector:
        """The share of each row's residual that is left after clipping; NaN at prior weight zero."""
        return self._unpadded(self._robustness)

    @cached_property
    def null_deviance(self) -> float:
        """NaN: there is no robust null model to compare with."""
        return nan

    def _estimates(self) -> Estimates:
        return replace(super()._estimates(), find_cov_factor=lambda: self._root)

    def row_weights(self) -> Mapping[str, Floats]:
        return {**super().row_weights(), "robustness": self._robustness}

    def cautions(self) -> list[str]:
        return super().cautions() if self.converged else unsolved(self.state, "Raise maxit or bound")

    def _size_blocks(self) -> list[Block]:
        return [f"Number of observations: {self.observations.n_cases} ", *missing_blocks(self)]

    def _blocks(self) -> list[Block]:
        return [
            "",
            f"Call:  {self.call.lines}",
            "",
            "Coefficients:",
            *vector_blocks(self.spec.column_names, self.coefficients.to_numpy(), digits=4, gap=2),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}'",
            *caution_blocks(self),
        ]

    def summary_lines(self, dispersion: float, digits: int) -> tuple[list[Block], list[Block]]:
        return [
            "Robustness weights:",
            *self._weight_blocks(digits),
            "",
            *self._size_blocks(),
            f"Fitted by method '{self.method}' with bound {format_number(self.bound, digits)}  (in {self.iter} iterations)",
            "",
            self._dispersion_line(dispersion),
            "",
        ], []

    def _weight_blocks(self, digits: int) -> list[Block]:
        held = self._robustness < _NEARLY_ONE
        weights, whole = self._robustness[held], self.observations.n_cases - held.sum()
        if not len(weights):
            return [f" All {whole} weights are ~= 1."]
        opening = f" {whole} weight{' is' if whole == 1 else 's are'} ~= 1. The remaining {len(weights)}"
        if len(weights) <= _MOST_LISTED:
            ending = "one is" if len(weights) == 1 else "ones are"
            return [f"{opening} {ending}", *vector_blocks(self.frame.index[held], weights, digits)]
        spread = np.insert(np.quantile(weights, np.linspace(0, 1, 5)), 3, weights.mean())
        names = ["Min.", "1st Qu.", "Median", "Mean", "3rd Qu.", "Max."]
        return [f"{opening} ones are summarized as", *vector_blocks(names, spread, digits)]

    def comparison_table(
        self, fits: Sequence[Fit], test: Test, dispersion: float | None, refit: bool
    ) -> Frame:
        return _wald_table(self, fits, test, dispersion)


def _wald_table(leader: RobustFit, models: Sequence[Fit], test: Test, dispersion: float | None) -> AnovaTable:
    refuse_dispersion(dispersion)
    if test is not None:
        choose("For robust fits, test", test, ("Wald", "Chisq"))
    fits = [fit for fit in models if isinstance(fit, RobustFit) and fit.method == leader.method]
    if len(fits) < len(models):
        raise GlmrError(
            f'anova compares a robust fit only with other glmRob fits of method="{leader.method}".'
        )
    check_same_family(fits)
    statistics = np.array([nan, *(_wald_statistic(*pair) for pair in pairwise(fits))])
    df = np.diff([fit.rank for fit in fits], prepend=nan)
    return AnovaTable(
        {
            "pseudoDf": [fit.df_residual for fit in fits],
            "Test.Stat": statistics,
            "Df": df,
            "Pr(>chisq)": chi_square_tail(statistics, np.abs(df)),
        },
        index=range(1, len(fits) + 1),
        heading=[
            "Robust Wald Test Table",
            "",
            *(f"Model {number}: {fit.formula}" for number, fit in enumerate(fits, start=1)),
            f"Models fitted by method '{leader.method}'",
            "",
        ],
    )


def _wald_statistic(one: RobustFit, other: RobustFit) -> float:
    """Test that the coefficients which only the larger fit has are zero."""
    smaller, larger = sorted((one, other), key=lambda fit: fit.rank)
    if extra := [
        name for name in smaller.estimates.non_aliased_names if name not in larger.estimates.non_aliased_names
    ]:
        raise GlmrError(
            f"anova needs nested robust fits, but only the smaller has {listing(extra)}. "
            "Write the larger model as the smaller plus more terms."
        )
    tested = ~np.isin(larger.estimates.non_aliased_names, smaller.estimates.non_aliased_names)
    # The smaller fit, written in the larger one's columns, must give the same η.
    embedded = np.zeros(larger.state.solution.n_columns)
    places = [larger.spec.column_names.index(name) for name in smaller.estimates.non_aliased_names]
    embedded[places] = smaller.state.solution.coefficients
    etas = larger.state.rows.weighted().eta(embedded), smaller.state.rows.weighted().eta(smaller.state.beta)
    if one.family.link != other.family.link or not np.allclose(*etas):
        raise GlmrError(
            "anova needs nested robust fits, but these differ in their link, offset or variables."
        )
    return wald_statistic(larger, np.flatnonzero(tested)) if tested.any() else nan
