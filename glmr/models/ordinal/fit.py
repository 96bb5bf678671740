"""The result of `polr`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from glmr.models.common.anova import categorical_layout
from glmr.models.common.categorical import CategoricalFit
from glmr.models.common.maximised import EstimateLabels, LikelihoodSummary
from glmr.models.ordinal.density import category_probabilities, link_of
from glmr.models.ordinal.emmeans_modes import polr_modes
from glmr.reports.tidy import estimate_rows


@dataclass(frozen=True, eq=False, repr=False)
class PolrFit(CategoricalFit):
    """A fitted cumulative link model, P(Y ≤ k) = F(ζₖ - x'β). It cannot be changed."""

    method: str

    internals = ("n_slopes",)
    is_ordered = True
    presentation = replace(
        CategoricalFit.presentation, anova=categorical_layout("ordinal regression models", precedence=4)
    )

    # Attributes for users

    @property
    def coefficients(self) -> Vector:
        """β, with NaN for aliased columns. The thresholds, `zeta`, take the place of an intercept."""
        return Vector(self.estimates.shown[: self.n_slopes], index=self.spec.column_names[1:])

    @property
    def zeta(self) -> Vector:
        """The thresholds between neighbouring categories."""
        names = list(self.estimates.names[self.n_slopes :])
        return Vector(self.estimates.shown[self.n_slopes :], index=names)

    @property
    def lp(self) -> Vector:
        """x'β, with the offset."""
        return Vector(own_etas(self)[0] + self.zeta.iloc[0], index=self.frame.index)

    @property
    def df_residual(self) -> float:
        """The sum of the weights, less the parameters."""
        return round(self.observations.sample_size) - self.rank

    # The interface for tools

    @property
    def n_slopes(self) -> int:
        """The length of β. In `estimates` the slopes come first, and then the thresholds."""
        return len(self.spec.column_names) - 1

    def estimate_labels(self) -> EstimateLabels:
        threshold_terms = np.full(len(self.levels) - 1, -1)  # they belong to no term
        terms = np.append(self.spec.assign[1:], threshold_terms)
        return EstimateLabels(estimate_names(self.spec, self.levels), terms)

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        """For each threshold x'β - ζₖ, whose inverse link is P(Y > k)."""
        # One design serves them all: a column of -1 for the threshold, and then the slopes' columns.
        codes = np.zeros(frame.n_rows, dtype=np.int8)
        design = with_threshold_columns(self.spec.design(frame), codes, -np.ones((1, 1)))
        offset = frame.offset(self.spec.terms)
        link = link_of(self.method)
        slopes = np.arange(self.n_slopes)
        names = self.estimates.names
        thresholds = range(self.n_slopes, len(names))
        return {names[j]: Basis(design, np.append(j, slopes), offset, link) for j in thresholds}

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        return category_probabilities(self.method, etas)

    def statistics(self) -> dict[str, float]:
        return {
            "edf": self.edf,
            **likelihood_statistics(self),
            "deviance": self.deviance,
            "df_residual": self.df_residual,
            "nobs": self.observations.sample_size,
        }

    def report(self, options: SummaryOptions) -> PolrSummary:
        return PolrSummary(self, options)

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return polr_modes(self, family)

    def intervals(self, indices: list[int], level: float) -> Matrix:
        """Profile intervals for the slopes. R gives the thresholds no intervals, and here they get Wald's."""
        limits = wald_intervals(self, indices, level)
        rows = [row for row, index in enumerate(indices) if index < self.n_slopes]
        slopes = [indices[row] for row in rows]
        limits.iloc[rows] = profile_intervals(self, slopes, level, partial(_SlopeProfile, self)).to_numpy()
        return limits

    def tidy_table(self, options: TidyOptions) -> Frame:
        if options.effects is not None:
            raise self.refusal("effects", "random effects")
        terms = self.estimates.terms
        limits = None if options.level is None else self.intervals(list(range(len(terms))), options.level)
        coef_type = np.where(terms > 0, "coefficient", "scale")  # broom's word for a threshold
        return Frame(estimate_rows(self, limits, options).assign(coef_type=coef_type))

    # Printing

    def _blocks(self) -> list[Block]:
        slopes = ["Coefficients:", *blocks_of(self.coefficients)] if self.n_slopes else ["No coefficients"]
        ending = [*self.deviance_lines(), *_missing_lines(self), *caution_blocks(self)]
        return ["Call:", self.call.text, "", *slopes, "", "Intercepts:", *blocks_of(self.zeta), "", *ending]


def _missing_lines(fit: PolrFit) -> list[Block]:
    """The note on rows with missing values, which R does not indent as it does for a glm."""
    return [str(line).lstrip() for line in missing_blocks(fit)]


def estimate_names(spec: Specification, levels: Sequence[str]) -> list[str]:
    """The names of the slopes, and then those of the thresholds, such as "Low|Medium"."""
    thresholds = [f"{low}|{high}" for low, high in itertools.pairwise(levels)]
    return [*spec.column_names[1:], *thresholds]


def with_threshold_columns(design: Design, codes: Ints, coding: Floats) -> Design:
    """The design with the columns `coding[codes]`, of shape (rows, thresholds), in place of its intercept."""
    width = coding.shape[1]
    slopes = [block._replace(columns=block.columns + width - 1) for block in design.blocks[1:]]
    return Design([DesignBlock(np.arange(width), (), codes, coding), *slopes], design.n_rows)


class PolrSummary(LikelihoodSummary):
    """The estimates with their standard errors. As in R, it has no p-values."""

    _fit: PolrFit

    @property
    def coefficients(self) -> Matrix:
        """The slopes that are not aliased, and then the thresholds."""
        columns = ["Value", "Std. Error", "t value"]
        return Matrix(self._table[:, :3].copy(), index=self._fit.estimates.non_aliased_names, columns=columns)

    def _blocks(self) -> list[Block]:
        fit = self._fit
        n_slopes = fit.n_slopes
        names = fit.estimates.names
        columns = self.coefficients.columns
        table = fit.estimates.spread(self._table[:, :3])
        slopes: list[Block] = ["No coefficients"]
        if n_slopes:
            slopes = [
                "Coefficients:",
                *matrix_blocks(names[:n_slopes], columns, table[:n_slopes], self._digits),
            ]
        # R rounds the thresholds' table to decimal places, and formats all its columns alike.
        rounded = np.round(table[n_slopes:], self._digits)
        cells = np.reshape(format_numbers(rounded.ravel(), 7), rounded.shape)
        thresholds = ["Intercepts:", *text_grid(names[n_slopes:], columns, cells, right=False)]
        ending = [*fit.deviance_lines(), *_missing_lines(fit), *self._closing_blocks()]
        return ["Call:", fit.call.text, "", *slopes, "", *thresholds, "", *ending]


class _SlopeProfile(Profile):
    """The profile likelihood of a slope, whose column in the design comes after the intercept's."""

    def wide_step(self) -> float:
        """Half the estimate, or the change that moves some row's η by 1 if that is larger."""
        column = self.fit.spec.design(self.fit.frame).select([self.index + 1]).times(np.ones(1))
        return max(abs(self.estimate) / 2, 1 / float(np.abs(column).max()))
