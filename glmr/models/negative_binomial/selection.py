"""stepAIC's candidates for a negative binomial fit, each with its own θ."""

from __future__ import annotations

from glmr.engine.glm.starts import NoValidFit
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change
from glmr.inference.selection.criteria import LikelihoodCriterion
from glmr.inference.submodels import without_terms


class RefittingCriterion(LikelihoodCriterion):
    def value_of(self, fit: Fit) -> float:
        """As in MASS, θ is not counted."""
        return self.k * fit.rank - 2 * fit.likelihood("AIC").value

    def deletion(self, fit: Fit, term: Term) -> Change:
        try:
            return _change(fit, without_terms(fit, [term]), term)
        except NoValidFit:  # nor has it one at the present θ, and that refit says so
            return super().deletion(fit, term)

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        return _change(fit, candidates.moved(fit, "+", term), term)


def _change(fit: Fit, other: Fit, term: Term) -> Change:
    """Deviances at different θ do not compare, so the other's is measured from this fit's saturated model."""
    loss = 2 * (fit.likelihood("AIC").value - other.likelihood("AIC").value)
    return Change(term.label, other.rank, fit.deviance + loss)
