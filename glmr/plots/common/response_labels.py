"""What to call the response on an axis."""

from __future__ import annotations

from glmr.fit import Fit
from glmr.formulas.syntax.tree import Call, Node
from glmr.formulas.values.types import Factor
from glmr.inference.effects.expressions import key_of


def response_label(fit: Fit) -> str:
    """Return a label for the response on the scale of its mean, such as "Proportion dead"."""
    response = fit.spec.terms.formula.response
    assert response is not None
    successes = _successes_name(response)
    if successes is not None:
        return f"Proportion {successes}"
    name = key_of(response)
    value = fit.frame.values[response.text]
    if isinstance(value, Factor):
        levels = value.used_levels(response.text)
        if len(levels) == 2:
            return f"Proportion with {name} = {levels[1]}"
        if len(levels) > 2:
            return f"Proportion with {name} ≠ {levels[0]}"
    return name


def count_label(fit: Fit, of_proportions: bool) -> str:
    """Return a label for a response of counts, or for the successes behind a proportion."""
    response = fit.model_formula.full.response
    assert response is not None
    successes = _successes_name(response)
    if successes is not None:
        return successes
    if of_proportions:
        return f"Successes of {key_of(response)}"
    return key_of(response)


def _successes_name(response: Node) -> str | None:
    """Return "dead" for cbind(dead, alive), and None for any other form of response."""
    if isinstance(response, Call) and response.function == "cbind" and len(response.arguments) == 2:
        return key_of(response.arguments[0])
    return None
