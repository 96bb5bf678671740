"""add1(): the models with one term more."""

from __future__ import annotations

from glmr.display import AnovaTable
from glmr.errors import GlmrError
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Env
from glmr.fit.records import Term
from glmr.fit.selection import SelectionOptions
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Formula, terms_of
from glmr.formulas.variables.scope import Caller
from glmr.inference.selection.candidates import CandidateModels
from glmr.inference.selection.drop1 import Scope, beyond, scope_labels, scope_terms, unfitted


def add1(
    m: Fit,
    scope: Scope,
    *,
    scale: float = 0,
    test: str | None = None,
    k: float = 2,
    env: Env | None = None,
) -> AnovaTable:
    """Add each term in turn. R counterpart: `add1`.

    `scope` is a formula such as "~ . + x + z" or "~ .^2", or a list of terms. Only terms whose margins are
    all in the model are tried. `scale`, `test` and `k` are as in `drop1`. The new terms are read in your
    variables as they are now, or in `env`.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> add1(m, "~ . + I(conc^2)", test="Chisq")
    Single term additions
    <BLANKLINE>
    Model:
    cbind(dead, alive) ~ conc
              Df Deviance    AIC     LRT Pr(>Chi)
    <none>        0.37875 20.854
    I(conc^2)  1  0.19549 22.671 0.18325   0.6686
    """
    fit = check_fit(m, "add1")
    criterion, labels = (
        fit.selection_criterion("add1", SelectionOptions.checked(test, k, scale)),
        scope_labels(scope),
    )
    if labels is None:
        terms = addable(fit, scope_terms(fit, scope))
    else:
        part = next(iter(fit.model_formula.parts))
        terms = [term for label in labels for term in unfitted(terms_of(Formula(None, parse(label))), part)]
    if not terms:
        raise GlmrError(
            f'scope has no term that {fit.call.formula.node.text} lacks. Name the candidates, as in "~ . + x".'
        )
    candidates = CandidateModels(fit, [term.node for term in terms], Caller(env), "add1")
    return criterion.table(
        candidates.first, criterion.additions(candidates.first, candidates, terms), adding=True
    )


def addable(fit: Fit, upper: list[Term]) -> list[Term]:
    """The terms of `upper` that the model lacks, and that have no margin among those."""
    lacking = beyond(upper, fit.model_terms)
    return [term for term in lacking if not any(other.is_margin_of(term) for other in lacking)]
