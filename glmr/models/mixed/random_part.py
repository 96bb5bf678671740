"""The fitted random terms, in the data's own units: their covariances, and the effects of each level."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from glmr.arrays import Floats
from glmr.display import Frame
from glmr.errors import listing
from glmr.formulas.model_frame import ModelFrame
from glmr.models.mixed.numerics.pls import Conditional
from glmr.models.mixed.numerics.problem import Optimum, Problem
from glmr.models.mixed.reports.varcorr import Component, Variances, variance_table
from glmr.models.mixed.terms import RandomTerm

SINGULAR = 1e-4  # lme4's tolerance
_UNIT_CORRELATION = 1 - 1e-9  # at the boundary only rounding keeps a correlation from ±1


@dataclass(frozen=True, eq=False)
class RandomPart:
    terms: Sequence[RandomTerm]
    problem: Problem
    optimum: Optimum
    undetermined: Sequence[str]  # the terms whose variances the rows cannot tell apart

    def __getstate__(self) -> dict[str, object]:
        return vars(replace(self))  # without what was cached

    @property
    def scale(self) -> float:
        """From θ to standard deviations."""
        return self.optimum.sigma / self.problem.sigma_unit * self.problem.effect_unit

    def cov_factor(self, term: RandomTerm) -> Floats:
        """Times its transpose, the covariance of the term's effects."""
        return term.transform @ self.optimum.theta[term.place] * self.scale

    @cached_property
    def effects(self) -> list[Floats]:
        """For each term, the conditional modes: a line for each column."""
        parts = self.problem.structure.layout.parts(self.optimum.effects)
        return [term.transform @ parts[term.factor][term.lines] for term in self.terms]

    def drawn(self, generator: np.random.Generator) -> list[Floats]:
        return [
            self.cov_factor(t) @ generator.normal(size=(len(t.names), t.groups.n_levels)) for t in self.terms
        ]

    def on_rows(self, frame: ModelFrame, effects: Sequence[Floats]) -> Floats:
        """Zb on the fit's own frame."""
        total = np.zeros(frame.n_rows)
        for term, own in zip(self.terms, effects, strict=True):
            total += np.einsum("nk,kn->n", term.spec.design(frame).dense(), own[:, term.groups.codes])
        return total

    @property
    def by_group(self) -> dict[str, list[int]]:
        """The positions of each grouping factor's terms."""
        names = [term.groups.name for term in self.terms]
        return {name: [i for i, own in enumerate(names) if own == name] for name in names}

    def tables(self) -> dict[str, Frame]:
        return {
            name: Frame(
                np.vstack([self.effects[i] for i in own]).T,
                index=self.terms[own[0]].groups.labels,
                columns=[column for i in own for column in self.terms[i].names],
            )
            for name, own in self.by_group.items()
        }

    @cached_property
    def _conditional(self) -> Conditional:
        return self.problem.criterion().conditional(self.optimum.found.position)

    def level_covariances(self) -> dict[str, Floats]:
        """By grouping factor, the conditional covariance of each level's effects, with the levels last."""
        batches, found = self._conditional.factored.level_variances(), {}
        for name, own in self.by_group.items():
            batch = batches[self.terms[own[0]].factor]
            transform = np.zeros(batch.shape[:2])
            for term in (self.terms[i] for i in own):
                transform[term.lines, term.lines] = term.transform * self.scale
            found[name] = transform @ np.tensordot(transform, batch, 1)
        return found

    def leverages(self) -> Floats:
        """Of each case, on its own fitted value through both kinds of effect."""
        here, theta = self._conditional, self.optimum.theta
        structure, x = self.problem.structure, self.problem.x
        right = structure.layout.scaled(theta, structure.z_transposed @ (x * here.weights[:, None]), True)
        beyond = x - structure.z @ structure.layout.scaled(theta, here.factored.solve(right))
        fixed = (beyond @ np.linalg.pinv(here.information) * beyond).sum(axis=1)
        return np.asarray(here.weights * (here.factored.row_variances() + fixed))

    def sequential_effects(self) -> Floats:
        """The square of each is what a fixed column takes off the penalised sum of squares, after those before it."""
        problem, here = self.problem, self._conditional
        unit = problem.sigma_unit / problem.effect_unit
        fixed = unit * np.linalg.solve(problem.basis, self.optimum.coefficients)
        return np.asarray(np.linalg.cholesky(here.information).T @ fixed)

    def components(self) -> list[Component]:
        found, seen = [], Counter[str]()
        for term in self.terms:
            name, root = term.groups.name, self.cov_factor(term)
            found.append(Component(f"{name}.{seen[name]}" if seen[name] else name, term.names, root))
            seen[name] += 1
        residual = Component("Residual", [None], np.array([[self.optimum.sigma]]))
        return found + [residual] * self.problem.linear

    def variances(self) -> Variances:
        return variance_table(self.components())

    def singular_terms(self, tolerance: float = SINGULAR) -> list[RandomTerm]:
        least = (np.linalg.svd(self.optimum.theta[term.place], compute_uv=False)[-1] for term in self.terms)
        return [term for term, scale in zip(self.terms, least, strict=True) if scale < tolerance]

    def cautions(self) -> list[str]:
        joint = [term for term in self.terms if term.bar.from_double and len(term.names) > 1]
        explained = any(term.bar.text in self.undetermined for term in joint)
        return [*map(self._why_correlated, joint), *([] if explained else self._about_the_optimum())]

    def _why_correlated(self, term: RandomTerm) -> str:
        lost = term.bar.text in self.undetermined
        return (
            f"As in lme4, || separates terms but not the columns of one term, so in {term.bar.text} the effects "
            f"{listing(term.names)} stay correlated{', and their variances cannot be determined' * lost}. "
            "For uncorrelated effects give each column a numeric variable; or, for a factor f, write (1 | g) + (1 | g:f)."
        )

    def _about_the_optimum(self) -> list[str]:
        if self.undetermined:
            return [
                f"These data cannot determine the variances of {listing(self.undetermined)}: other values fit just as "
                "well. A slope needs a variable that varies within groups, and a grouping factor must not repeat "
                "a fixed term, another grouping factor, or the rows. Simplify that term."
            ]
        if pure := self._unvarying_groups():
            return [
                f"The response never varies within a level of {listing(pure)}, so that variance has no finite estimate. "
                "The values shown come only from the approximation. Fit a glm with one row for each level."
            ]
        if self._separates():
            return [
                "There is separation within the groups: with the random effects, the model predicts every response "
                "correctly. The estimates may be infinite, and the values shown and their tests cannot be trusted. "
                "Drop the term that decides the response, or fit fewer random effects."
            ]
        if not self.optimum.found.converged:
            cause = (
                "The groups may account for the response exactly, or to within a millionth."
                if self.problem.linear
                else "The likelihood may have no maximum; try the default link, or fewer random terms."
            )
            return [f"The fit did not converge: the gradient does not vanish at the estimates shown. {cause}"]
        if singular := self.singular_terms():
            return [
                f"The fit is singular: {'; '.join(map(self._why_singular, singular))}. This is the optimum, "
                "on the boundary; the data support no more than a simpler random term."
            ]
        return []

    @property
    def _binary(self) -> bool:
        return self.problem.family.kernel.proportions and bool(np.isin(self.problem.rows.y, (0, 1)).all())

    def _separates(self) -> bool:
        if not self._binary:
            return False
        problem, optimum = self.problem, self.optimum
        eta = problem.kept_rows.eta(optimum.coefficients) + problem.structure.z @ optimum.effects
        return bool(((problem.family.kernel.link.linkinv(eta) > 0.5) == problem.rows.y).all())

    def _unvarying_groups(self) -> list[str]:
        """The grouping factors, with an intercept, in which each level has only successes or only failures."""
        y, groupings = self.problem.rows.y, self.problem.structure.groupings
        if not self._binary:
            return []
        codes = {t.groups.name: groupings[t.factor].codes for t in self.terms if t.spec.terms.intercept}
        return [
            name for name, own in codes.items() if not (np.bincount(own, y) * np.bincount(own, 1 - y)).any()
        ]

    def _why_singular(self, term: RandomTerm) -> str:
        root = self.cov_factor(term)
        if not root.any():
            return f"{term.bar.text} has a variance of zero"
        correlations = Component("", term.names, root).correlations
        for i, j in combinations(range(len(root)), 2):
            if abs(correlations[i, j]) > _UNIT_CORRELATION:
                pair = f"{term.names[i]} and {term.names[j]}"
                return f"in {term.bar.text} the correlation of {pair} is {correlations[i, j]:+.0f}"
        return f"in {term.bar.text} a combination of the effects has a variance of zero"
