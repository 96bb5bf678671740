"""The result of `polr`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Block, Frame, Matrix, Vector, blocks_of, format_numbers, matrix_blocks, text_grid
from glmr.engine.linear.design import Block as DesignBlock, Design
from glmr.families import Family
from glmr.fit.cautions import caution_blocks, missing_blocks
from glmr.fit.emmeans_mode import Mode
from glmr.fit.interface import own_etas
from glmr.fit.records import Basis
from glmr.fit.requests import SummaryOptions, TidyOptions
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.inference.confint import profile_intervals, wald_intervals
from glmr.inference.profile import Profile
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.categorical import CategoricalFit
from glmr.models.common.maximised import LikelihoodSummary
from glmr.models.ordinal.density import category_probabilities, link_of
from glmr.models.ordinal.emmeans_modes import polr_modes
from glmr.reports.tidy import estimate_rows


@dataclass(frozen=True, eq=False, repr=False)
class PolrFit(CategoricalFit):
    """A fitted cumulative link model, P(Y ≤ k) = F(ζₖ - x'β). It cannot be changed."""

    method: str

    internals = ("n_slopes",)
    is_ordered = True
    comparison_title = "ordinal regression models"

    @property
    def n_slopes(self) -> int:
        return len(self.spec.column_names) - 1

    @property
    def coefficients(self) -> Vector:
        """β, with NaN for aliased columns. The thresholds, `zeta`, take the place of an intercept."""
        return Vector(self.estimates.shown[: self.n_slopes], index=self.spec.column_names[1:])

    @property
    def zeta(self) -> Vector:
        """The thresholds between neighbouring categories."""
        return Vector(
            self.estimates.shown[self.n_slopes :], index=list(self.estimates.names[self.n_slopes :])
        )

    @property
    def lp(self) -> Vector:
        """x'β, with the offset."""
        return Vector(own_etas(self)[0] + self.zeta.iloc[0], index=self.frame.index)

    @property
    def df_residual(self) -> float:
        """The sum of the weights, less the parameters."""
        return round(self.observations.sample_size) - self.rank

    def entry_labels(self) -> tuple[Sequence[str], Ints, None]:
        return (
            entry_names(self.spec, self.levels),
            np.append(self.spec.assign[1:], [-1] * (len(self.levels) - 1)),
            None,
        )

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        """For each threshold x'β - ζₖ, whose inverse link is P(Y > k)."""
        slopes, link = np.arange(self.n_slopes), link_of(self.method)
        design = beside_slopes(
            self.spec.design(frame), np.zeros(frame.n_rows, dtype=np.int8), -np.ones((1, 1))
        )
        offset, names = frame.offset(self.spec.terms), self.estimates.names
        return {
            names[j]: Basis(design, np.append(j, slopes), offset, link)
            for j in range(len(slopes), len(names))
        }

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        return category_probabilities(self.method, etas)

    def statistics(self) -> dict[str, float]:
        rest = {
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.observations.sample_size,
        }
        return {"edf": self.edf} | likelihood_statistics(self) | rest

    def report(self, options: SummaryOptions) -> PolrSummary:
        return PolrSummary(self, options)

    def _blocks(self) -> list[Block]:
        slopes = ["Coefficients:", *blocks_of(self.coefficients)] if self.n_slopes else ["No coefficients"]
        ending = [*self.deviance_lines(), *_missing_lines(self), *caution_blocks(self)]
        return ["Call:", self.call.lines, "", *slopes, "", "Intercepts:", *blocks_of(self.zeta), "", *ending]

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return polr_modes(self, family)

    def intervals(self, indices: list[int], level: float) -> Matrix:
        """Profiles for the slopes. R gives the thresholds no intervals, and here they get Wald's."""
        limits, slopes = (
            wald_intervals(self, indices, level),
            [i for i, j in enumerate(indices) if j < self.n_slopes],
        )
        profiled = profile_intervals(self, [indices[i] for i in slopes], level, partial(_SlopeProfile, self))
        limits.iloc[slopes] = profiled.to_numpy()
        return limits

    def tidy_table(self, options: TidyOptions) -> Frame:
        if options.effects is not None:
            raise self.refusal("effects", "random effects")
        terms = self.estimates.terms
        limits = None if options.level is None else self.intervals(list(range(len(terms))), options.level)
        return Frame(
            estimate_rows(self, limits, options).assign(coef_type=np.where(terms > 0, "coefficient", "scale"))
        )


def _missing_lines(fit: PolrFit) -> list[Block]:
    """R does not indent this as it does for a glm."""
    return [str(line).lstrip() for line in missing_blocks(fit)]


def entry_names(spec: Specification, levels: Sequence[str]) -> list[str]:
    return [*spec.column_names[1:], *(f"{low}|{high}" for low, high in itertools.pairwise(levels))]


def beside_slopes(design: Design, codes: Ints, coding: Floats) -> Design:
    """The design with columns for thresholds in place of its intercept."""
    width = coding.shape[1]
    slopes = [block._replace(columns=block.columns + width - 1) for block in design.blocks[1:]]
    return Design([DesignBlock(np.arange(width), (), codes, coding), *slopes], design.n_rows)


class PolrSummary(LikelihoodSummary):
    _fit: PolrFit

    @property
    def coefficients(self) -> Matrix:
        """The slopes that are not aliased, and then the thresholds."""
        columns = ["Value", "Std. Error", "t value"]
        return Matrix(self._table[:, :3].copy(), index=self._fit.estimates.non_aliased_names, columns=columns)

    def _blocks(self) -> list[Block]:
        fit, digits, columns = self._fit, self._digits, self.coefficients.columns
        table, names = fit.estimates.spread(self._table[:, :3]), fit.estimates.names
        slopes: list[Block] = ["No coefficients"]
        if count := fit.n_slopes:
            slopes = ["Coefficients:", *matrix_blocks(names[:count], columns, table[:count], digits)]
        cells = np.reshape(format_numbers(np.round(table[count:], digits).ravel(), 7), (-1, 3))
        thresholds = ["Intercepts:", *text_grid(names[count:], columns, cells, right=False)]
        ending = [*fit.deviance_lines(), *_missing_lines(fit), *self._closing_blocks()]
        return ["Call:", fit.call.lines, "", *slopes, "", *thresholds, "", *ending]


class _SlopeProfile(Profile):
    def wide_step(self) -> float:
        """A good part of the estimate, or what moves η by 1."""
        column = self.fit.spec.design(self.fit.frame).select([self.entry + 1]).times(np.ones(1))
        return max(abs(self.estimate) / 2, 1 / float(np.abs(column).max()))
