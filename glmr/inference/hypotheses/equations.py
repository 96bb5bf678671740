"""Linear equations in a fit's coefficients, whose names may be written just as they are printed."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, did_you_mean, listing
from glmr.fit import Fit
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.tree import Chain, Group, Name, Node, Unary, name_text
from glmr.inference.effects.coefficient_functions import CoefficientCode

_AFTER_NAME = r"(?=\s*(?:$|[-+*/^=)]))"
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_OPERATOR = re.compile(r"==?|[-+*/^()]")
_OPERAND = re.compile(r"(?:`[^`]*`|\((?:[^()]|\([^()]*\))*\)|[^-+*/^=()])+")
_EQUALS = "\0"  # stands for the equals sign, which may also occur inside a coefficient's name


def equation(fit: Fit, text: str) -> Floats:
    """Return the left side less the right, of shape (1 + p,): the constant, then each coefficient's multiplier."""
    sides = " ".join(_tokens(fit, text)).split(f" {_EQUALS} ")
    if len(sides) > 2 or _EQUALS in "".join(sides) or not sides[0]:
        raise GlmrError(
            f'A hypothesis is one equation, such as "a = b" or "a - b"; got {text!r}. Give several as a list.'
        )
    code = CoefficientCode(fit)
    combination = _linear_combination(code, parse(sides[0]))
    if len(sides) == 2:
        combination = combination - _linear_combination(code, parse(sides[1]))
    if not np.isfinite(combination).all():
        raise GlmrError(f"The hypothesis {text!r} has a number that is not finite.")
    return combination


def factors_of(name: str) -> tuple[str, ...]:
    """Return a key that is the same for a:b and b:a, also behind the prefix of a formula's part."""
    return tuple(sorted(re.split("[:_]", name)))


# From text to R code


def _tokens(fit: Fit, text: str) -> Iterator[str]:
    """Yield the pieces of the text as R code, with the coefficients' names quoted."""
    patterns = _name_patterns(fit, text)
    rest = text.strip()
    follows_number = False
    while rest:
        times = "* " if follows_number else ""  # car lets a space stand for times
        end, name = _leading_name(patterns, rest)
        number = _NUMBER.match(rest)
        operator = _OPERATOR.match(rest)
        follows_number = False
        if end:
            yield times + name_text(name)
        elif number:
            end = number.end()
            follows_number = True
            yield number[0]
        elif operator:
            end = operator.end()
            yield _EQUALS if operator[0].startswith("=") else operator[0]
        else:
            operand = _OPERAND.match(rest)
            assert operand is not None
            end = operand.end()
            yield times + _other_operand(fit, operand[0].strip())
        rest = rest[end:].lstrip()


def _name_patterns(fit: Fit, text: str) -> dict[str, re.Pattern[str]]:
    """Return a pattern for each coefficient that the text may name. It matches with any spacing."""
    without_spaces = "".join(text.split())
    patterns = {}
    for name in fit.estimates.names:
        if "".join(name.split()) in without_spaces:
            pieces = map(re.escape, re.findall(r"\w+|\S", name))
            patterns[name] = re.compile(r"\s*".join(pieces) + _AFTER_NAME)
    return patterns


def _leading_name(patterns: dict[str, re.Pattern[str]], text: str) -> tuple[int, str]:
    """Return where the name at the start of the text ends, and that name; 0 and "" if there is none.

    The longest match wins, and among those the one that is spaced as the coefficient's name is.
    """
    matches = [(0, False, "")]
    for name, pattern in patterns.items():
        match = pattern.match(text)
        if match:
            matches.append((match.end(), match[0] == name, name))
    end, _, name = max(matches)
    return end, name


def _other_operand(fit: Fit, text: str) -> str:
    """Return a name in backticks, or a constant such as log(2), as it is. Refuse anything else."""
    names = fit.estimates.names
    try:
        if text.strip("`") in names or set(parse(text).variable_names()) <= {"pi"}:
            return text
    except GlmrError:
        pass
    raise GlmrError(
        f"{text} is not a coefficient.{_hint(fit, text)} The coefficients are {listing(names, 12) or 'none'}."
    )


def _hint(fit: Fit, text: str) -> str:
    """Return a sentence, with a leading space, on what may have been meant by a text that is no coefficient."""
    names = fit.estimates.names
    for term in fit.model_terms:
        if term.label == text:
            return f" It is a term, with {listing(names[j] for j in term.indices)}; waldtest(m, {text!r}) tests them all."
    for name in names:
        if factors_of(name) == factors_of(text):
            return f" Did you mean '{name}'?"
    if text.startswith(","):
        return " Give several equations as a list."
    similar = did_you_mean(text, names)
    if similar:
        return similar
    longer = [name for name in names if name.startswith(text)]
    if longer:
        return f" Did you mean {listing(longer, 3)}?"
    if set(text) & set("<>!"):
        return " A hypothesis is an equation, and its test is two-sided."
    return ""


# From R code to a linear combination


def _linear_combination(code: CoefficientCode, node: Node) -> Floats:
    """Return the expression as a constant and then each coefficient's multiplier. Refuse one that is not linear."""
    estimates = code.fit.estimates
    combination: Floats = np.zeros(1 + len(estimates.values))
    if not any(name in code.indices for name in node.variable_names()):
        combination[0] = code.value(node, estimates.values)
        return combination
    match node:
        case Name(name):
            code.value(node, estimates.values)  # refuses what is aliased
            combination[1 + code.indices[name]] = 1
            return combination
        case Group(inner) | Unary("+", inner):
            return _linear_combination(code, inner)
        case Unary("-", inner):
            return -_linear_combination(code, inner)
        case Chain(operands, operators):
            combination, *others = (_linear_combination(code, operand) for operand in operands)
            for operator, other in zip(operators, others, strict=True):
                combination = _combined(combination, operator, other, node)
            return combination
    raise _not_linear(node)


def _combined(left: Floats, operator: str, right: Floats, node: Node) -> Floats:
    """Apply an operator to two linear combinations. A product or a quotient needs a constant."""
    result: Floats
    if operator == "+":
        result = left + right
    elif operator == "-":
        result = left - right
    elif operator == "*" and _is_constant(right):
        result = left * right[0]
    elif operator == "*" and _is_constant(left):
        result = right * left[0]
    elif operator == "/" and _is_constant(right):
        result = left / right[0]
    else:
        raise _not_linear(node)
    return result


def _is_constant(combination: Floats) -> bool:
    return not combination[1:].any()


def _not_linear(node: Node) -> GlmrError:
    return GlmrError(f"{node.text} is not linear in the coefficients. Test it with deltaMethod(m, g, rhs=).")
