"""Formulas of two parts, y ~ count terms | zero terms, and their linear predictors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmr.families.links import LINKS
from glmr.fit.model_formula import ModelFormula
from glmr.fit.records import Basis
from glmr.formulas.model_frame import ModelFrame
from glmr.formulas.model_matrix import Specification
from glmr.formulas.syntax.parts import joined, split, union_of_parts
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import Formula, Terms
from glmr.formulas.values.types import as_numbers


@dataclass(frozen=True, eq=False)
class TwoPartFormula(ModelFormula):
    """A formula such as y ~ x | z, for the count part and the zero part."""

    specs: tuple[Specification, ...]  # just one, if the formula has one part that serves as both

    @property
    def parts(self) -> Mapping[str, Specification]:
        if len(self.specs) == 1:
            return super().parts
        return {"count": self.specs[0], "zero": self.specs[1]}

    @cached_property
    def frame_terms(self) -> Terms:
        return union_of_parts([spec.terms for spec in self.specs])

    @property
    def full(self) -> Formula:
        return joined([spec.terms.formula for spec in self.specs])

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        """The formula after `update`. A change with a dot and no bar revises one part, and keeps the other."""
        changes = split(change)
        terms = [spec.terms for spec in self.specs]
        if len(changes) > 1:
            # The dots of the second part stand for the zero part, which may also be the count part.
            formulas = [revised(terms[0], changes[0])]
            formulas += [revised(terms[-1], own) for own in changes[1:]]
            return joined(formulas)
        if not change.has_dot:
            return revised(terms[0], change)
        changed = 1 if part == "zero" else 0
        formulas = []
        for i, own_terms in enumerate(terms):
            formulas.append(revised(own_terms, change) if i == changed else own_terms.formula)
        return joined(formulas)

    def plain_parts(self, formula: Formula) -> list[Formula]:
        return split(formula)


def estimate_names(count: Specification, zero: Specification) -> list[str]:
    """The coefficients' names, each with its part in front, as in "count_x"."""
    count_names = [f"count_{name}" for name in count.column_names]
    zero_names = [f"zero_{name}" for name in zero.column_names]
    return count_names + zero_names


def two_predictors(
    count: Specification, zero: Specification, frame: ModelFrame, link: str
) -> dict[str, Basis]:
    """The linear predictors "count" and "zero". The `offset` argument belongs to the count part alone."""
    count_design = count.design(frame)
    zero_design = count_design if zero is count else zero.design(frame)
    count_indices = np.arange(count_design.n_columns)
    zero_indices = count_design.n_columns + np.arange(zero_design.n_columns)
    zero_offsets = [as_numbers(frame.values[node.text], node.text) for node in zero.terms.offsets]
    zero_offset = np.sum(zero_offsets, axis=0) if zero_offsets else None
    return {
        "count": Basis(count_design, count_indices, frame.offset(count.terms), LINKS["log"]),
        "zero": Basis(zero_design, zero_indices, zero_offset, LINKS[link]),
    }
