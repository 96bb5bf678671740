"""lme4's `drop1`, which refits REML fits by maximum likelihood."""

from __future__ import annotations

from glmr.display import TableColumn
from glmr.fit import Fit
from glmr.fit.interface import by_maximum_likelihood
from glmr.fit.records import Term
from glmr.fit.selection import Candidates, Change
from glmr.inference.selection.criteria import Changes, LikelihoodCriterion


class MixedCriterion(LikelihoodCriterion):
    """Weighs mixed models by maximum likelihood, since REML cannot compare different fixed effects."""

    def value_of(self, fit: Fit) -> float:
        """Return the AIC of the fit by maximum likelihood."""
        return super().value_of(by_maximum_likelihood(fit))

    def addition(self, fit: Fit, candidates: Candidates, term: Term) -> Change:
        """Return the model with this term. Its deviance is the fit's own, less the likelihood-ratio statistic."""
        larger = candidates.moved(fit, "+", term)
        loglik = by_maximum_likelihood(fit).likelihood("add1").value
        larger_loglik = by_maximum_likelihood(larger).likelihood("add1").value
        return Change(term.label, larger.estimates.model_df, fit.deviance - 2 * (larger_loglik - loglik))

    def columns(self, fit: Fit, changes: Changes) -> list[TableColumn]:
        """Return the usual columns under lme4's headings."""
        df, *others = super().columns(fit, changes)
        columns = [TableColumn("npar", df.values), *others]
        if self.test != "none":
            columns[-1] = columns[-1]._replace(heading="Pr(Chi)")
        return columns
