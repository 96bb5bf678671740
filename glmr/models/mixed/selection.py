"""lme4's `drop1`, which refits REML fits by maximum likelihood."""

from __future__ import annotations

from glmr.arrays import Floats
from glmr.fit import Fit
from glmr.fit.interface import by_maximum_likelihood
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change
from glmr.inference.selection.criteria import Changes, LikelihoodCriterion


class MixedCriterion(LikelihoodCriterion):
    def value_of(self, fit: Fit) -> float:
        return super().value_of(by_maximum_likelihood(fit))

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        larger = candidates.moved(fit, "+", term)
        own, other = (by_maximum_likelihood(one).likelihood("add1").value for one in (fit, larger))
        return Change(term.label, larger.rank, fit.deviance - 2 * (other - own))

    def columns(self, fit: Fit, changes: Changes, adding: bool) -> dict[str, Floats]:
        names = {"Df": "npar", "Pr(>Chi)": "Pr(Chi)"}
        return {
            names.get(name, name): values for name, values in super().columns(fit, changes, adding).items()
        }
