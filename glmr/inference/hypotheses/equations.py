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


def equation(fit: Fit, text: str) -> Floats:
    """Left side less right side: the constant, then the multiplier of each entry."""
    sides = " ".join(_words(fit, text)).split(" \0 ")
    if len(sides) > 2 or "\0" in "".join(sides) or not sides[0]:
        raise GlmrError(
            f'A hypothesis is one equation, such as "a = b" or "a - b"; got {text!r}. Give several as a list.'
        )
    code = CoefficientCode(fit)
    left, *right = (_linear(code, parse(side)) for side in sides)
    line = left - sum(right)
    if not np.isfinite(line).all():
        raise GlmrError(f"The hypothesis {text!r} has a number that is not finite.")
    return line


def factors_of(name: str) -> tuple[str, ...]:
    """The same for a:b and b:a, also behind the prefix of a formula's part."""
    return tuple(sorted(re.split("[:_]", name)))


def _words(fit: Fit, text: str) -> Iterator[str]:
    """The pieces of the text as R code, with a null character for the equals sign."""
    rest, squeezed, after_number = text.strip(), "".join(text.split()), False
    patterns = {
        name: re.compile(r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name))) + _AFTER_NAME)
        for name in fit.estimates.names
        if "".join(name.split()) in squeezed
    }
    while rest:
        found = [(m.end(), m[0] == name, name) for name, own in patterns.items() if (m := own.match(rest))]
        number = None if found else _NUMBER.match(rest)
        if found:
            end, _, name = max(found)
            word = "* " * after_number + name_text(name)  # car lets a space stand for times
        elif match := number or _OPERATOR.match(rest):
            end, word = match.end(), "\0" if match[0][0] == "=" else match[0]
        else:
            match = _OPERAND.match(rest)
            assert match is not None
            end, word = match.end(), "* " * after_number + _other_operand(fit, match[0].strip())
        yield word
        rest, after_number = rest[end:].lstrip(), number is not None


def _other_operand(fit: Fit, text: str) -> str:
    """A name in backticks, or a constant such as log(2)."""
    names = fit.estimates.names
    try:
        if text.strip("`") in names or set(parse(text).variable_names()) <= {"pi"}:
            return text
    except GlmrError:
        pass
    hint = did_you_mean(text, names)
    if term := next((term for term in fit.model_terms if term.label == text), None):
        hint = f" It is a term, with {listing(names[j] for j in term.indices)}; waldtest(m, {text!r}) tests them all."
    elif reordered := [name for name in names if factors_of(name) == factors_of(text)]:
        hint = f" Did you mean '{reordered[0]}'?"
    elif text.startswith(","):
        hint = " Give several equations as a list."
    elif any(name.startswith(text) for name in names) and not hint:
        hint = f" Did you mean {listing((name for name in names if name.startswith(text)), 3)}?"
    elif set(text) & set("<>!") and not hint:
        hint = " A hypothesis is an equation, and its test is two-sided."
    raise GlmrError(
        f"{text} is not a coefficient.{hint} The coefficients are {listing(names, 12) or 'none'}."
    )


def _linear(code: CoefficientCode, node: Node) -> Floats:
    estimates = code.fit.estimates
    line: Floats = np.zeros(1 + len(estimates.values))
    if not any(name in code.indices for name in node.variable_names()):
        line[0] = code.value(node, estimates.values)
        return line
    match node:
        case Name(name):
            code.value(node, estimates.values)  # refuses what is aliased
            line[1 + code.indices[name]] = 1
            return line
        case Group(inner) | Unary("+", inner):
            return _linear(code, inner)
        case Unary("-", inner):
            return -_linear(code, inner)
        case Chain(operands, operators):
            line, *others = (_linear(code, operand) for operand in operands)
            for operator, other in zip(operators, others, strict=True):
                line = _combined(line, operator, other, node)
            return line
    raise _not_linear(node)


def _combined(left: Floats, operator: str, right: Floats, node: Node) -> Floats:
    if operator in ("+", "-"):
        return left + right if operator == "+" else left - right
    if operator in ("*", "/") and not right[1:].any():
        scaled: Floats = left * right[0] if operator == "*" else left / right[0]
        return scaled
    if operator == "*" and not left[1:].any():
        return _combined(right, operator, left, node)
    raise _not_linear(node)


def _not_linear(node: Node) -> GlmrError:
    return GlmrError(f"{node.text} is not linear in the coefficients. Test it with deltaMethod(m, g, rhs=).")
