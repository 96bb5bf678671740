"""A fit's formula: its parts, the variables that it reads, and how `update` changes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from glmr.fit.records import Estimates, Term
from glmr.formulas.model_matrix import Specification
from glmr.formulas.syntax.revision import revised
from glmr.formulas.syntax.terms import Formula, Terms


@dataclass(frozen=True, eq=False)
class ModelFormula:
    """An ordinary formula, of one part. The formulas of two-part and of mixed models are subclasses."""

    spec: Specification  # of the first part

    @property
    def parts(self) -> Mapping[str, Specification]:
        """The parts that `|` separates, by name. A lone part has the name ""."""
        return {"": self.spec}

    @property
    def frame_terms(self) -> Terms:
        """Terms that hold every variable which the linear predictors read."""
        return self.spec.terms

    @property
    def full(self) -> Formula:
        """The whole formula, with any dot written out."""
        return self.spec.terms.formula

    @property
    def response_text(self) -> str:
        """The left side, as R prints it."""
        assert self.full.response is not None
        return self.full.response.text

    def revised(self, change: Formula, part: str | None = None) -> Formula:
        """`change` with its dots filled in from this formula. If `part` is given, only that part changes."""
        return revised(self.spec.terms, change)

    def plain_parts(self, formula: Formula) -> list[Formula]:
        """Another formula of this kind as ordinary formulas, without bars or random terms."""
        return [formula]

    def terms_with_coefficients(self, estimates: Estimates) -> list[Term]:
        """The terms of every part, each with the places of its coefficients among the `estimates`."""
        found = []
        for part, spec in self.parts.items():
            prefix = f"{part}_" if len(self.parts) > 1 else ""
            in_part = True if estimates.parts is None else np.array(estimates.parts) == part
            terms = spec.terms
            for i, label in enumerate(terms.labels):
                indices = np.flatnonzero(in_part & (estimates.terms == i + 1))
                found.append(Term(prefix + label, terms.nodes[i], part, terms.keys[i], indices))
        return found
