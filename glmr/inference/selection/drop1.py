"""drop1(): the models with one term fewer."""

from __future__ import annotations

from glmr.display import AnovaTable
from glmr.fit import Fit, check_fit
from glmr.fit.records import Term
from glmr.fit.selection import SelectionOptions
from glmr.inference.selection.scope import Scope, droppable, named_terms, scope_labels, scope_terms


def drop1(
    m: Fit, scope: Scope | None = None, *, scale: float = 0, test: str | None = None, k: float = 2
) -> AnovaTable:
    """Drop each term in turn. R counterpart: `drop1`.

    `scope` is a formula or a list of terms; by default, those that no interaction contains. `test`
    is "Chisq" (or "LRT"), "F" or "Rao". `k` is AIC's penalty for each parameter, and a positive `scale`
    replaces the dispersion.

    >>> drop1(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    Single term deletions
    <BLANKLINE>
    Model:
    cbind(dead, alive) ~ conc
           Df Deviance    AIC
    <none>       0.379 20.854
    conc    1   64.763 83.238
    """
    fit = check_fit(m, "drop1")
    criterion = fit.selection_criterion("drop1", SelectionOptions.checked(test, k, scale))
    terms = droppable(fit) if scope is None else _terms_to_drop(fit, scope)
    return criterion.table(fit, criterion.deletions(fit, terms), adding=False)


def _terms_to_drop(fit: Fit, scope: Scope) -> list[Term]:
    """Return the fit's terms that the scope names."""
    terms = []
    labels = scope_labels(scope)
    if labels is not None:
        for label in labels:
            terms += named_terms(fit, label)
        return terms
    for wanted in scope_terms(fit, scope):
        terms += [term for term in named_terms(fit, wanted.node.text) if term.part == wanted.part]
    return terms
