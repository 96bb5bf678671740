"""The result of `multinom`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glmr.arrays import Floats, Ints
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
from glmr.models.common.categorical import CategoricalFit
from glmr.models.common.maximised import LikelihoodSummary
from glmr.models.multinomial.emmeans_modes import multinom_modes


@dataclass(frozen=True, eq=False, repr=False)
class MultinomFit(CategoricalFit):
    """A fitted multinomial logit model. It cannot be changed."""

    internals = ("is_binary", "by_category")
    presentation = replace(CategoricalFit.presentation, wald_tests=("Chisq",))
    comparison_title = "Multinomial Models"

    @property
    def is_binary(self) -> bool:
        """R shows a factor of two levels as a plain logistic regression."""
        return len(self.levels) == 2 and self.observations.y.ndim == 1

    def by_category(self, values: Floats) -> Vector | Matrix:
        names = self.spec.column_names
        if self.is_binary:
            return Vector(values, index=names)
        return Matrix(
            values.reshape(len(self.levels) - 1, len(names)), index=list(self.levels[1:]), columns=names
        )

    @property
    def coefficients(self) -> Vector | Matrix:
        """A row for each category but the first, with NaN for aliased columns."""
        return self.by_category(self.estimates.shown)

    @property
    def df_residual(self) -> float:
        """The rows times the logits of each, less the parameters."""
        return self.observations.n_cases * (len(self.levels) - 1) - self.rank

    def entry_labels(self) -> tuple[Sequence[str], Ints, None]:
        prefixes = [""] if self.is_binary else [f"{level}:" for level in self.levels[1:]]
        names = [prefix + name for prefix in prefixes for name in self.spec.column_names]
        return names, np.tile(self.spec.assign, len(prefixes)), None

    def predictors(self, frame: ModelFrame) -> dict[str, Basis]:
        return logits(self.spec, frame, self.levels)

    def mean(self, etas: Sequence[Floats], type: str = "response") -> Floats:
        chances = np.exp(log_probabilities(etas)).T
        return chances if self.outcomes(type) else chances[:, 1]

    def outcomes(self, type: str = "response") -> Sequence[str] | None:
        return None if type == "probs" and self.is_binary else self.levels

    def fitted_means(self) -> Floats:
        return super().fitted_means()[:, 1] if self.is_binary else super().fitted_means()

    def residual_values(self, type: str) -> Floats:
        return super().residual_values(type)[:, 1] if self.is_binary else super().residual_values(type)

    def statistics(self) -> dict[str, float]:
        return (
            {"edf": self.edf}
            | likelihood_statistics(self)
            | {"deviance": self.deviance, "nobs": self.observations.sample_size}
        )

    def report(self, options: SummaryOptions) -> MultinomSummary:
        return MultinomSummary(self, options)

    def _blocks(self) -> list[Block]:
        table = ["Coefficients:", *blocks_of(self.coefficients)]
        ending = [*self.deviance_lines(), *caution_blocks(self)]
        return ["Call:", self.call.lines, "", *table, "", *ending]

    def tidy_table(self, options: TidyOptions) -> Frame:
        table, names = super().tidy_table(options), self.spec.column_names
        categories = [level for level in self.levels[1:] for _ in names]
        return Frame(
            table.assign(y_level=categories, term=names * (len(self.levels) - 1))[["y_level", *table.columns]]
        )

    def confint_table(self, parm: Chosen | None, level: float, method: str | None) -> Matrix:
        """As in R, a column of `coef` stands for that coefficient of every category."""
        names, general = self.spec.column_names, super().confint_table
        if parm is None or any(item in self.estimates.names for item in np.ravel(np.array(parm, object))):
            return general(parm, level, method)
        columns = chosen_among(names, parm, "parm")
        return general(
            [k * len(names) + j + 1 for k in range(len(self.levels) - 1) for j in columns], level, method
        )

    def emmeans_modes(self, family: Family | None) -> dict[str, Mode]:
        return multinom_modes(self, family)


class MultinomSummary(LikelihoodSummary):
    """The estimates and their errors, each laid out as `coef` is."""

    _fit: MultinomFit

    @property
    def coefficients(self) -> Vector | Matrix:
        return self._column(0)

    @property
    def standard_errors(self) -> Vector | Matrix:
        return self._column(1)

    @property
    def Wald_ratios(self) -> Vector | Matrix:
        return self._column(2)

    def _column(self, j: int) -> Vector | Matrix:
        return self._fit.by_category(self._fit.estimates.spread(self._table[:, j]))

    def _blocks(self) -> list[Block]:
        fit, tables = self._fit, list[Block]()
        if fit.is_binary:
            tables += self._numbers(Matrix({"Values": self.coefficients, "Std. Err.": self.standard_errors}))
        else:
            tables += [
                *self._numbers(self.coefficients),
                "",
                "Std. Errors:",
                *self._numbers(self.standard_errors),
            ]
        ending = [*fit.deviance_lines(), *self._closing_blocks()]
        return ["Call:", fit.call.lines, "", "Coefficients:", *tables, "", *ending]

    def _numbers(self, table: Vector | Matrix) -> list[Block]:
        assert isinstance(table, Matrix)
        return matrix_blocks(
            table.index, table.columns, table, self._digits + 3
        )  # R shows 7 where glm shows 4


def logits(spec: Specification, frame: ModelFrame, levels: Sequence[str]) -> dict[str, Basis]:
    """The log odds of each category but the first, against the first."""
    design, offsets = spec.design(frame), _offsets(spec, frame, len(levels))
    indices = np.arange((len(levels) - 1) * design.n_columns).reshape(len(levels) - 1, design.n_columns)
    return {
        level: Basis(
            design, indices[j], None if offsets is None else offsets[:, j + 1] - offsets[:, 0], LINKS["log"]
        )
        for j, level in enumerate(levels[1:])
    }


def _offsets(spec: Specification, frame: ModelFrame, n_levels: int) -> Floats | None:
    total = None
    for key in (*(node.text for node in spec.terms.offsets), *{"(offset)"} & frame.values.keys()):
        value = frame.values[key]
        columns = value.values if isinstance(value, Columns) else as_numbers(value, key)[:, None]
        if columns.shape[1] == 1 and n_levels == 2:
            columns = columns * [0, 1]
        if columns.shape[1] != n_levels:
            raise GlmrError(
                f"An offset in multinom needs a column for each of the {n_levels} categories, as in "
                f"offset(cbind(0, a, b)); it has {columns.shape[1]}. One that is the same for all of them would cancel."
            )
        total = columns if total is None else total + columns
    return total


def log_probabilities(etas: Sequence[Floats]) -> Floats:
    """A line for each category, the first included."""
    logs = np.vstack([np.zeros(len(etas[0])), *etas])
    logs -= logs.max(axis=0)
    logs -= np.log(np.exp(logs).sum(axis=0))
    return logs
