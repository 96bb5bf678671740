"""Write a formulaic `Formula` as R text, or refuse it where R would read it differently.

formulaic has already expanded the formula into terms, each a product of factors: names, numbers or
pieces of Python code. We read that code as text and never run it. formulaic itself is not imported:
whoever holds one of its objects has imported it already.

Differences that depend on the types of the columns are checked later, in `factor_coding`.
"""

from __future__ import annotations

import sys
from typing import Any, TypeGuard, TypeVar

from glmr.errors import GlmrError
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tokens import Token, tokenize
from glmr.formulas.syntax.tree import Call, Name, name_text

T = TypeVar("T")

_SHARED_OPERATORS = frozenset({"+", "-", "*", "/", "(", ")", ",", "="})
_R_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
# The functions that both languages define, with the arguments after the first that mean the same in both.
# The first of those may be given by position.
_SHARED_ARGUMENTS = {
    "I": (),
    "C": (),
    "log": (),
    "log2": (),
    "log10": (),
    "exp": (),
    "scale": (),
    "poly": ("degree",),
    "bs": ("df", "degree"),
}


def is_formulaic_formula(value: object) -> TypeGuard[Any]:
    """Return whether the value is a `formulaic.Formula`."""
    formulaic = sys.modules.get("formulaic")
    return formulaic is not None and isinstance(value, formulaic.Formula)


def text_if_formulaic(value: T) -> T | str:
    """Return a formulaic Formula as R text, and anything else as it is."""
    return as_r_text(value) if is_formulaic_formula(value) else value


def as_r_text(formula: Any) -> str:
    """Return the R formula with the same response, the same terms in the same order, and the same intercept."""
    if _is_list_of_terms(formula):
        return f"~ {_right_side(formula)}"
    if len(formula) == 2 and "lhs" in formula and "rhs" in formula:
        response = _response(formula.lhs)
        return f"{response} ~ {_right_parts(formula.rhs, response)}"
    if "root" in formula and isinstance(formula.root, tuple) and list(formula) == list(formula.root):
        return f"~ {_right_parts(formula.root)}"
    raise _refusal("it has named parts other than lhs and rhs.")


def _refusal(reason: str) -> GlmrError:
    return GlmrError(
        f"This formulaic Formula cannot be read as R: {reason} Give the formula as a string of R code, "
        "or pass formulaic's model matrices to glm_fit."
    )


def _is_list_of_terms(formula: object) -> bool:
    return isinstance(formula, sys.modules["formulaic"].SimpleFormula)


def _response(left: Any) -> str:
    if not _is_list_of_terms(left) or len(left) != 1 or len(left[0].factors) != 1:
        raise _refusal(
            "its left side is not one variable, and R would read + or : there as arithmetic. "
            "For a response of two columns write cbind(a, b)."
        )
    return _variable(left[0].factors[0])


def _right_parts(right: Any, response: str | None = None) -> str:
    """Return the parts joined by |. A model that takes only one part refuses them later, as it does in text."""
    parts = right if isinstance(right, tuple) else (right,)
    if not all(map(_is_list_of_terms, parts)):
        raise _refusal("its right side has parts within parts.")
    return " | ".join(_right_side(part, response) for part in parts)


def _right_side(terms: Any, response: str | None = None) -> str:
    """Return the sum of the terms. formulaic lists the intercept as the term 1, whereas R implies it."""
    degrees = [term.degree for term in terms]
    if degrees != sorted(degrees):
        raise _refusal(
            f"R would reorder the terms {terms}, to put the intercept and main effects before interactions."
        )
    intercept = False
    labels = []
    for term in terms:
        if term.degree == 0 and str(term) == "1":
            intercept = True
        else:
            labels.append(":".join(map(_variable, term.factors)))
    if response in labels:
        raise _refusal(f"the response {response} is also a term on the right, which R would drop.")
    if not intercept:
        labels.insert(0, "0")
    return " + ".join(labels) or "1"


def _variable(factor: Any) -> str:
    """Return the R text of one of formulaic's factors, which R calls variables."""
    code: str = factor.expr
    method = factor.eval_method.value
    if method == "literal":
        raise _refusal(f"it uses the number {code} as a variable. Write arithmetic inside I().")
    if code in (".", "`.`"):
        raise _refusal("it has a variable named '.', which in R stands for all other columns.")
    if method == "lookup":
        return name_text(code)
    try:
        node = parse(code)
    except GlmrError:
        raise _refusal(f"{code} is Python code.") from None
    if not isinstance(node, Call | Name):
        raise _refusal(f"{{{code}}} is Python code in braces. R writes arithmetic inside I().")
    for part in node.walk():
        if isinstance(part, Call):
            _check_arguments(part, code)
    for token in tokenize(code):
        _check_token(token, code)
    return node.text


def _check_arguments(call: Call, code: str) -> None:
    """Refuse a call that formulaic would evaluate otherwise than R. Functions that it lacks are R's."""
    if call.function not in _SHARED_ARGUMENTS:
        return
    shared = _SHARED_ARGUMENTS[call.function]
    for position, name in enumerate(call.names[1:]):
        if name in shared or (name is None and position == 0 and shared):
            continue
        if call.function == "C":
            raise _refusal(
                f"{code} sets the coding in Python's way. Leave the coding out of the formula, "
                "and pass formulaic's contrast object in contrasts=."
            )
        raise _refusal(f"in {code}, the arguments of {call.function}() differ between the two languages.")


def _check_token(token: Token, code: str) -> None:
    """Refuse a name or an operator that both languages can read, but with different meanings."""
    if token.kind == "name" and "." in token.value:
        raise _refusal(
            f"in {code}, {token.value} is an attribute of a Python object. R writes np.log(x) as log(x), "
            "and a column's name can go in `backticks`."
        )
    if token.kind == "name" and token.value in _R_CONSTANTS:
        raise _refusal(f"in {code}, {token.value} is Python's word for {_R_CONSTANTS[token.value]}.")
    if token.kind != "operator" or token.value in _SHARED_OPERATORS:
        return
    if code.startswith("**", token.position):  # a power in both languages
        return
    if token.value == "^":
        raise _refusal(f"in {code}, ^ is Python's exclusive or, but R's power. Both read ** as a power.")
    if token.value in ("[", "[["):
        raise _refusal(f"in {code}, Python would count positions from 0, and R from 1.")
    raise _refusal(
        f"in {code}, {token.value} gives logical values, and the two languages differ in their precedence "
        "and in how they treat missing values."
    )
