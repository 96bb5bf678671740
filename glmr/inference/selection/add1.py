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
from glmr.inference.selection.scope import Scope, addable, scope_labels, scope_terms, unfitted_terms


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
    criterion = fit.selection_criterion("add1", SelectionOptions.checked(test, k, scale))
    terms = _terms_to_add(fit, scope)
    if not terms:
        raise GlmrError(
            f'scope has no term that {fit.call.formula.node.text} lacks. Name the candidates, as in "~ . + x".'
        )
    candidates = CandidateModels(fit, [term.node for term in terms], Caller(env), "add1")
    additions = criterion.additions(candidates.first, candidates, terms)
    return criterion.table(candidates.first, additions, adding=True)


def _terms_to_add(fit: Fit, scope: Scope) -> list[Term]:
    """Return the scope's terms that the fit can take. Those in a list are for the formula's first part."""
    labels = scope_labels(scope)
    if labels is None:
        return addable(fit, scope_terms(fit, scope))
    first_part = next(iter(fit.model_formula.parts))
    terms = []
    for label in labels:
        terms += unfitted_terms(terms_of(Formula(None, parse(label))), first_part)
    return terms
