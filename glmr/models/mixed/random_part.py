"""The fitted random terms, in the data's own units: their covariances, and the effects of each level."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Frame
from glmr.formulas.model_frame import ModelFrame
from glmr.models.mixed.numerics.criterion import ConditionalFit
from glmr.models.mixed.numerics.problem import MixedProblem, Optimum
from glmr.models.mixed.reports.varcorr import VarianceComponent
from glmr.models.mixed.terms import RandomTerm

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SINGULAR = 1e-4  # lme4's tolerance


@dataclass(frozen=True, eq=False)
class RandomPart:
    """The random terms of a fit. A term has k effects at each of m levels."""

    terms: Sequence[RandomTerm]
    problem: MixedProblem
    optimum: Optimum
    unidentified: Sequence[str]  # the terms whose variances the data cannot determine

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without what was cached

    # The variances

    @property
    def scale(self) -> float:
        """The factor from θ to standard deviations: σ for a row of average weight."""
        return self.optimum.sigma / self.problem.sigma_unit * self.problem.effect_unit

    def cov_factor(self, term: RandomTerm) -> Floats:
        """The (k, k) matrix that, times its transpose, is the covariance of the term's effects."""
        return term.transform @ self.optimum.theta[term.template] * self.scale

    def variance_components(self) -> list[VarianceComponent]:
        """One for each term. As in lme4, the terms of a factor g are called g, g.1, g.2 and so on."""
        components = []
        n_earlier = Counter[str]()
        for term in self.terms:
            name = term.groups.name
            label = f"{name}.{n_earlier[name]}" if n_earlier[name] else name
            components.append(VarianceComponent(label, term.names, self.cov_factor(term)))
            n_earlier[name] += 1
        return components

    def singular_terms(self, tolerance: float = SINGULAR) -> list[RandomTerm]:
        """The terms whose template has a singular value under `tolerance`."""
        theta = self.optimum.theta
        return [
            term
            for term in self.terms
            if np.linalg.svd(theta[term.template], compute_uv=False)[-1] < tolerance
        ]

    # The effects

    @cached_property
    def modes(self) -> list[Floats]:
        """For each term, the conditional modes of its effects, with shape (k, m)."""
        by_factor = self.problem.random_design.layout.by_factor(self.optimum.b)
        return [term.transform @ by_factor[term.factor][term.columns] for term in self.terms]

    def draw(self, generator: np.random.Generator) -> list[Floats]:
        """New random effects from the fitted distribution, shaped like `modes`."""
        return [
            self.cov_factor(term) @ generator.normal(size=(len(term.names), term.groups.n_levels))
            for term in self.terms
        ]

    def on_rows(self, frame: ModelFrame, effects: Sequence[Floats]) -> Floats:
        """Zb on the fit's own frame, with shape (rows,), for effects shaped like `modes`."""
        total = np.zeros(frame.n_rows)
        for term, b in zip(self.terms, effects, strict=True):
            total += np.einsum("nk,kn->n", term.spec.design(frame).dense(), b[:, term.groups.codes])
        return total

    def model_matrix(self, parts: Sequence[tuple[Floats, Ints]]) -> csr_array[np.float64]:
        """Z for the search's effects, with shape (rows, q), from each term's (rows, k) columns and each row's level."""
        from scipy.sparse import csr_array

        layout = self.problem.random_design.layout
        value_blocks = []
        index_blocks = []
        for term, (columns, codes) in zip(self.terms, parts, strict=True):
            column_starts = np.arange(term.columns.start, term.columns.stop) * term.groups.n_levels
            value_blocks.append(np.nan_to_num(columns) @ term.transform)
            index_blocks.append(layout.spans[term.factor].start + column_starts + codes[:, None])
        values = np.hstack(value_blocks)
        indices = np.hstack(index_blocks)
        n_rows, n_per_row = indices.shape
        row_starts = np.arange(n_rows + 1) * n_per_row
        return csr_array((values.ravel(), indices.ravel(), row_starts), (n_rows, layout.n_effects))

    def _term_indices_by_factor(self) -> dict[str, list[int]]:
        indices: dict[str, list[int]] = {}
        for i, term in enumerate(self.terms):
            indices.setdefault(term.groups.name, []).append(i)
        return indices

    def mode_tables(self) -> dict[str, Frame]:
        """By grouping factor, the conditional modes, with a row for each level and a column for each effect."""
        tables = {}
        for name, indices in self._term_indices_by_factor().items():
            values = np.vstack([self.modes[i] for i in indices]).T
            effect_names = []
            for i in indices:
                effect_names += self.terms[i].names
            tables[name] = Frame(values, index=self.terms[indices[0]].groups.labels, columns=effect_names)
        return tables

    # What needs the factorisation at the optimum

    @cached_property
    def conditional_fit(self) -> ConditionalFit:
        """The model at the fitted θ, on the search's scales."""
        return self.problem.criterion().conditional_fit(self.optimum.minimum.position)

    def level_covariances(self) -> dict[str, Floats]:
        """By grouping factor, the conditional covariance of each level's effects, with shape (k, k, m)."""
        batches = self.conditional_fit.cholesky.level_covariances()
        covariances = {}
        for name, indices in self._term_indices_by_factor().items():
            terms = [self.terms[i] for i in indices]
            batch = batches[terms[0].factor]
            transform = np.zeros(batch.shape[:2])
            for term in terms:
                transform[term.columns, term.columns] = term.transform * self.scale
            covariances[name] = transform @ np.tensordot(transform, batch, 1)
        return covariances

    def variances_from_beta(self, X: Floats, Z: csr_array[np.float64]) -> Floats:
        """What estimating β adds to the variance of each row of Xβ + Zb, over σ², with shape (rows,).

        X and Z are in the search's columns. A change in β moves the predicted b by -G times it, where
        G = ΛA⁻¹Λ'Z'WX on the fit's own rows. So a row x, z gains (x - G'z)' Var(β) (x - G'z).
        """
        fit = self.conditional_fit
        design = self.problem.random_design
        theta = self.optimum.theta
        ZtWX = design.Zt @ (self.problem.X * fit.weights[:, None])
        G = design.layout.lambda_times(theta, fit.cholesky.solve(design.layout.lambda_t_times(theta, ZtWX)))
        adjusted = X - Z @ G
        return np.asarray((adjusted @ np.linalg.pinv(fit.information) * adjusted).sum(axis=1))

    def leverages(self) -> Floats:
        """The leverage of each case on its own fitted value, through both kinds of effect, with shape (n,)."""
        fit = self.conditional_fit
        from_beta = self.variances_from_beta(self.problem.X, self.problem.random_design.Z)
        return np.asarray(fit.weights * (fit.cholesky.row_variances() + from_beta))

    def sequential_effects(self) -> Floats:
        """R_X β, with shape (p,). Each square is what a column takes off the penalised sum of squares, in its turn."""
        problem = self.problem
        weight_unit = problem.sigma_unit / problem.effect_unit
        beta = weight_unit * np.linalg.solve(problem.basis, self.optimum.coefficients)
        return np.asarray(np.linalg.cholesky(self.conditional_fit.information).T @ beta)
