"""stepAIC's candidates for a negative binomial fit, each with its own θ."""

from __future__ import annotations

from glmr.engine.glm.starts import NoValidFit
from glmr.fit import Fit
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change
from glmr.inference.selection.criteria import LikelihoodCriterion
from glmr.inference.submodels import without_terms


class RefittingCriterion(LikelihoodCriterion):
    """Weighs negative binomial models by fitting each afresh."""

    def value_of(self, fit: Fit) -> float:
        """Return the AIC, in which, as in MASS, θ is not counted."""
        return self.k * fit.estimates.model_df - 2 * fit.likelihood("AIC").value

    def deletion(self, fit: Fit, term: Term) -> Change:
        """Return the model without this term, at its own θ."""
        try:
            return _change(fit, without_terms(fit, [term]), term)
        except NoValidFit:  # nor has it one at the present θ, and that refit says so
            return super().deletion(fit, term)

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        """Return the model with this term, at its own θ."""
        return _change(fit, candidates.moved(fit, "+", term), term)


def _change(fit: Fit, other: Fit, term: Term) -> Change:
    """Return `other`, with its deviance measured from the saturated model of `fit`.

    Their own deviances do not compare, since their θ differ.
    """
    rise = 2 * (fit.likelihood("AIC").value - other.likelihood("AIC").value)
    return Change(term.label, other.estimates.model_df, fit.deviance + rise)
