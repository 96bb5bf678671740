"""The result of `multinom`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Frame, Matrix, Vector, blocks_of, matrix_blocks
from glmr.errors import GlmrError
from glmr.families import Family
from glmr.families.links import LINKS
from glmr.fit.arguments import Chosen
from glmr.fit.cautions import caution_blocks
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis
from glmr.fit.requests import SummaryOptions, TidyOptions
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.formulas.values.types import Columns, as_numbers
from glmr.inference.confint import chosen_among
from glmr.inference.selection.loglik_aic import likelihood_statistics
from glmr.models.common.anova import categorical_layout
from glmr.models.common.categorical import CategoricalFit
from glmr.models.common.maximised import EstimateLabels, LikelihoodSummary
from glmr.models.multinomial.emmeans_modes import multinom_modes


@dataclass(frozen=True, eq=False, repr=False)
class MultinomFit(CategoricalFit):
    """A fitted multinomial logit model. It cannot be changed."""

    internals = ("is_binary", "by_category")
    presentation = replace(
        CategoricalFit.presentation,
        wald_tests=("Chisq",),
        anova=categorical_layout("Multinomial Models", precedence=5),
    )

    # Attributes for users

    @property
    def coefficients(self) -> Vector | Matrix:
        """A row for each category but the first, with NaN for aliased columns."""
        return self.by_category(self.estimates.shown)

    @property
    def df_residual(self) -> float:
        """The rows times the logits of each, less the parameters."""
        return self.observations.n_cases * (len(self.levels) - 1) - self.rank

    # The interface for tools

    @property
    def is_binary(self) -> bool:
        """Whether the response is a factor of two levels, which R shows as a plain logistic regression."""
        return len(self.levels) == 2 and self.observations.y.ndim == 1

    def by_category(self, values: Floats) -> Vector | Matrix:
        """A value for each estimate, laid out with shape (categories - 1, columns); a vector if `is_binary`."""
        names = self.spec.column_names
        if self.is_binary:
            return Vector(values, index=names)
        categories = list(self.levels[1:])
        return Matrix(values.reshape(len(categories), len(names)), index=categories, columns=names)

    def estimate_labels(self) -> EstimateLabels:
        if self.is_binary:
            return EstimateLabels(list(self.spec.column_names), self.spec.assign)
        categories = self.levels[1:]
        names = [f"{level}:{name}" for level, name in product(categories, self.spec.column_names)]
        return EstimateLabels(names, np.tile(self.spec.assign, len(categories)))

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        return logits(self.spec, frame, self.levels)

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        probabilities = np.exp(log_probabilities(etas)).T
        return probabilities if self.outcomes(type) else probabilities[:, 1]

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        return None if type == "probs" and self.is_binary else self.levels

    def fitted_means(self) -> Floats:
        probabilities = super().fitted_means()
        return probabilities[:, 1] if self.is_binary else probabilities

    def residual_values(self, type: str) -> Floats:
        residuals = super().residual_values(type)
        return residuals[:, 1] if self.is_binary else residuals

    def statistics(self) -> dict[str, float]:
        return {
            "edf": self.edf,
            **likelihood_statistics(self),
            "deviance": self.deviance,
            "nobs": self.observations.sample_size,
        }

    def report(self, options: SummaryOptions) -> MultinomSummary:
        return MultinomSummary(self, options)

    def tidy_table(self, options: TidyOptions) -> Frame:
        """As in broom, the category is in a first column of its own, and not in the term's name."""
        table = super().tidy_table(options)
        names = self.spec.column_names
        categories = np.repeat(self.levels[1:], len(names)).tolist()
        labelled = table.assign(y_level=categories, term=names * (len(self.levels) - 1))
        return Frame(labelled[["y_level", *table.columns]])

    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        """As in R, a column of `coef` stands for that coefficient of every category."""
        if parm is None or any(item in self.estimates.names for item in np.ravel(np.array(parm, object))):
            return super().confint_table(parm, level, method)
        names = self.spec.column_names
        columns = chosen_among(names, parm, "parm")
        # The estimates' numbers count from 1, as a user's do.
        numbers = [k * len(names) + j + 1 for k, j in product(range(len(self.levels) - 1), columns)]
        return super().confint_table(numbers, level, method)

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return multinom_modes(self, family)

    # Printing

    def _blocks(self) -> list[Block]:
        table = ["Coefficients:", *blocks_of(self.coefficients)]
        ending = [*self.deviance_lines(), *caution_blocks(self)]
        return ["Call:", self.call.text, "", *table, "", *ending]


class MultinomSummary(LikelihoodSummary):
    """The estimates and their standard errors, each laid out as `coef` is."""

    _fit: MultinomFit

    @property
    def coefficients(self) -> Vector | Matrix:
        """The estimates."""
        return self._column(0)

    @property
    def standard_errors(self) -> Vector | Matrix:
        """The standard errors of the estimates."""
        return self._column(1)

    @property
    def Wald_ratios(self) -> Vector | Matrix:
        """Each estimate over its standard error."""
        return self._column(2)

    def _column(self, j: int) -> Vector | Matrix:
        return self._fit.by_category(self._fit.estimates.spread(self._table[:, j]))

    def _blocks(self) -> list[Block]:
        fit = self._fit
        blocks: list[Block] = ["Call:", fit.call.text, "", "Coefficients:"]
        if fit.is_binary:
            table = Matrix({"Values": self.coefficients, "Std. Err.": self.standard_errors})
            blocks += self._table_blocks(table)
        else:
            blocks += self._table_blocks(self.coefficients)
            blocks += ["", "Std. Errors:", *self._table_blocks(self.standard_errors)]
        return [*blocks, "", *fit.deviance_lines(), *self._closing_blocks()]

    def _table_blocks(self, table: Vector | Matrix) -> list[Block]:
        assert isinstance(table, Matrix)
        digits = self._digits + 3  # R shows 7 where glm shows 4
        return matrix_blocks(table.index, table.columns, table, digits)


def logits(spec: Specification, frame: ModelFrame, levels: Sequence[str]) -> dict[str, Basis]:
    """The linear predictor of each category but the first, which is its log odds against the first."""
    design = spec.design(frame)
    offsets = _offsets(spec, frame, len(levels))
    bases = {}
    for k, level in enumerate(levels[1:]):
        indices = k * design.n_columns + np.arange(design.n_columns)
        offset = None if offsets is None else offsets[:, k + 1] - offsets[:, 0]
        bases[level] = Basis(design, indices, offset, LINKS["log"])
    return bases


def _offsets(spec: Specification, frame: ModelFrame, n_levels: int) -> Floats | None:
    """The sum of the offset() terms and the `offset` argument, with shape (rows, categories); None without any."""
    keys = [node.text for node in spec.terms.offsets]
    if "(offset)" in frame.values:
        keys.append("(offset)")
    total = None
    for key in keys:
        value = frame.values[key]
        columns = value.values if isinstance(value, Columns) else as_numbers(value, key)[:, None]
        if columns.shape[1] == 1 and n_levels == 2:
            columns = columns * [0, 1]  # a single column belongs to the second category
        if columns.shape[1] != n_levels:
            raise GlmrError(
                f"An offset in multinom needs a column for each of the {n_levels} categories, as in "
                f"offset(cbind(0, a, b)); it has {columns.shape[1]}. One that is the same for all of them would cancel."
            )
        total = columns if total is None else total + columns
    return total


def log_probabilities(etas: Sequence[Floats]) -> Floats:
    """log pₖ = ηₖ - log Σ exp η, where the first category's η is 0, with shape (categories, rows)."""
    logs = np.vstack([np.zeros(len(etas[0])), *etas])
    logs -= logs.max(axis=0)  # so that exp cannot overflow
    logs -= np.log(np.exp(logs).sum(axis=0))
    return logs
