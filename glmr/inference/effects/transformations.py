"""A transformed response, such as log(y + 1/2), and its back-transformation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import log, pi
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, collected_warnings
from glmr.families import ilogit
from glmr.fit.emmeans_mode import Scale
from glmr.formulas.evaluation.functions import canonical_name
from glmr.formulas.syntax.tree import Call, Chain, Group, Node, Number, Unary, chain
from glmr.inference.effects.emmeans_modes import ODDS_RATIOS, log_scale
from glmr.inference.effects.model_variables import Sample

_LOG_OF_BASE = {"log": 1.0, "log2": log(2), "log10": log(10)}


class Step(NamedTuple):
    """One operation on the response. Its `function` of u is "add" (u + constant), "multiply" (u * constant),
    "log" (log(u) / constant), "sqrt", "logit" or "asin"."""

    function: str
    label: str  # how it is written, with {} for u
    constant: float = 1.0
    is_arithmetic: bool = False  # written with operators, and not as a call

    def inverse(self, x: Floats) -> Floats:
        """The step undone. It is constant beyond the function's range, so that an interval's limits keep their order."""
        match self.function:
            case "add":
                return x - self.constant
            case "multiply":
                return x / self.constant
            case "log":
                return np.asarray(np.exp(self.constant * x))
            case "sqrt":
                return np.maximum(x, 0) ** 2
            case "asin":
                return np.asarray(np.sin(np.clip(x, -pi / 2, pi / 2)))
        return np.asarray(ilogit(x))

    def derivative(self, x: Floats) -> Floats:
        """The derivative of `inverse`."""
        match self.function:
            case "add":
                return np.ones_like(x)
            case "multiply":
                return np.full_like(x, 1 / self.constant)
            case "log":
                return np.asarray(self.constant * np.exp(self.constant * x))
            case "sqrt":
                return 2 * np.maximum(x, 0)
            case "asin":
                return np.asarray(np.cos(np.clip(x, -pi / 2, pi / 2)))
        return np.asarray(ilogit(x) * ilogit(-x))


class Transformation(NamedTuple):
    """A response as some steps applied to a remainder."""

    steps: list[Step]  # from the outermost inwards; none if the response is left as the formula has it
    remainder: Node  # what the means are of, once the steps are undone

    def scale(self, link: Scale | None) -> Scale | None:
        """The scale of the linear predictor, whose inverse undoes the link and then every step."""
        if not self.steps:
            return link
        name = "mu"
        for step in reversed(self.steps):
            name = step.label.format(name)
        if name.count("(") == 1:  # emmeans' short names: log, 2*sqrt, scale(7.5, 6.49)
            name = name.removesuffix("(mu)").replace("(mu, ", "(")
        # The curves are partials of named functions, so that results pickle.
        undo: list[Scale | Step] = list(self.steps)
        if link is not None:
            undo.insert(0, link)
            name = f"{name}[{link.name}]"
        ratios = _ratio_scale(name, self.steps, link)
        scale = Scale(name, partial(_inverse, undo), partial(_derivative, undo), ratios=ratios)
        if link is None:
            return scale
        return replace(scale, limits=link.limits)


def transformation_of(sample: Sample) -> Transformation | None:
    """How the formula transforms the response; None if it does not, or if the mean is a probability."""
    response = sample.fit.model_formula.full.response
    family = sample.family
    if response is None or family is None or family.kernel.proportions or not _is_computed(response):
        return None
    decomposer = _Decomposer(sample.original)
    steps: list[Step] = []
    remainder = response
    while True:
        outermost = decomposer.outermost(remainder)
        if outermost is None:
            break
        new_steps, remainder = outermost
        steps += new_steps
    # A quantity made from several variables, such as y/t, is a response in its own right. A function of one
    # variable is not, and stopping at it would be neither on the model's scale nor on the variable's.
    is_whole = not _is_computed(remainder) or len(remainder.variable_names()) > 1
    # As in emmeans, a mere change of units, such as I(y/1000), stays.
    has_function = not all(step.is_arithmetic for step in steps)
    if is_whole and has_function:
        return Transformation(steps, remainder)
    return Transformation([], response)


def _is_computed(node: Node) -> bool:
    return isinstance(node, Call | Chain | Unary | Group)


def _inverse(undo: Sequence[Scale | Step], x: Floats) -> Floats:
    """x with each of these undone in turn."""
    for step in undo:
        x = step.inverse(x)
    return x


def _derivative(undo: Sequence[Scale | Step], x: Floats) -> Floats:
    """The derivative of `_inverse`, by the chain rule."""
    slope = np.ones_like(x)
    for step in undo:
        slope = slope * step.derivative(x)
        x = step.inverse(x)
    return slope


def _ratio_scale(name: str, steps: Sequence[Step], link: Scale | None) -> Scale | None:
    """The scale of differences, if they give the ratios or the odds ratios of the back-transformed means.

    Ratios need a mean of the form c exp(rate η). A constant added inside a logarithm spoils that.
    """
    if link is not None and link.name != "log":
        return None
    if link is None and [step.function for step in steps] == ["logit"]:
        return ODDS_RATIOS
    rate = 1.0
    is_exponential = link is not None  # whether the inverse has passed through exp yet
    for step in steps:
        match step.function, is_exponential:
            case ("add", False) | ("multiply", True):
                pass  # these change c alone
            case "multiply", False:
                rate /= step.constant
            case "log", False:
                rate *= step.constant
                is_exponential = True
            case "sqrt", True:
                rate *= 2
            case _:
                return None
    return log_scale(name, rate=rate).ratios if is_exponential else None


class _Decomposer:
    """Takes an expression apart from the outside, as far as each operation is known to have an inverse."""

    def __init__(self, sample: Sample) -> None:
        self.evaluate = sample.substitution({})

    def outermost(self, node: Node) -> tuple[list[Step], Node] | None:
        """The steps of the outermost operation, and its operand."""
        match node:
            case Group(inner):
                return [], inner
            case Unary("-", inner):
                return [Step("multiply", "-" + _as_factor(inner), -1, is_arithmetic=True)], inner
            case Chain():
                return self._arithmetic(node)
            case Call(function, (_, *_), (None | "x" | "p", *_)):
                is_users_own = self.evaluate.scope.function(function)
                if not is_users_own:
                    return self._call(node)
        return None

    def _constant(self, node: Node) -> float | None:
        """The value of 1/2, min(y) or a user's k; None for what varies by row."""
        try:
            with np.errstate(all="ignore"), collected_warnings():  # the fit has given them
                value = self.evaluate(node)
        except GlmrError:  # the rows that stand in for a bigglm's data need not have the response
            return None
        if isinstance(value, np.ndarray) and value.size == 1:
            return float(value.item())
        return None

    def _arithmetic(self, node: Chain) -> tuple[list[Step], Node] | None:
        """The step of a sum or a product in which just one operand varies by row, and that operand."""
        is_sum = set(node.operators) <= {"+", "-"}
        if not is_sum and not set(node.operators) <= {"*", "/"}:
            return None
        constant = 0.0 if is_sum else 1.0
        varying = []
        first_operator = "+" if is_sum else "*"
        for operator, operand in zip((first_operator, *node.operators), node.operands, strict=True):
            value = self._constant(operand)
            if value is None:
                varying.append((operator, operand))
            elif operator == "+":
                constant += value
            elif operator == "-":
                constant -= value
            elif operator == "*":
                constant *= value
            else:
                constant *= 1 / value
        if len(varying) != 1:
            return None
        operator, operand = varying[0]
        if operator == "/":
            return None
        if not is_sum:
            label = f"{constant:g}*{_as_factor(operand)}"
            return [Step("multiply", label, constant, is_arithmetic=True)], operand
        if operator == "-":
            operand = Unary("-", operand)
        if constant == 0:
            return [], operand
        sign = "-" if constant < 0 else "+"
        return [Step("add", f"{{}} {sign} {abs(constant):g}", constant, is_arithmetic=True)], operand

    def _call(self, node: Call) -> tuple[list[Step], Node] | None:
        """The steps of a call of a function that has a known inverse, and its argument."""
        name = canonical_name(node.function)
        inner, *others = node.arguments
        label = name + "({})"
        match name, others:
            case "I", []:
                return [], inner
            case "log", [] if _is_odds(inner):
                return [Step("logit", "logit({})")], inner.children[0]
            case "log" | "log2" | "log10", []:
                return [Step("log", label, _LOG_OF_BASE[name])], inner
            case "log", [base_node]:
                base = self._constant(base_node)
                if base is not None:
                    return [Step("log", f"log{base:g}({{}})", log(base))], inner
            case "log1p", []:
                return [Step("log", label), Step("add", "{}", 1)], inner
            case "sqrt" | "asin", []:
                return [Step(name, label)], inner
            case "logit" | "qlogis", []:
                return [Step("logit", "logit({})")], inner
            case "scale", _ if node.text in self.evaluate.transform_state:
                centre, spread = np.ravel(np.array(self.evaluate.transform_state[node.text], dtype=float))
                label = f"scale({{}}, {centre:.3g}, {spread:.3g})"
                return [Step("multiply", label, 1 / spread), Step("add", "{}", -centre)], inner
        return None


def _as_factor(node: Node) -> str:
    """The place of an operand in the label of a product: in brackets, unless it is a name or a call."""
    return "({})" if isinstance(node, Chain | Unary | Group) else "{}"


def _is_odds(node: Node) -> bool:
    """Whether the expression is p/(1 - p)."""
    if not isinstance(node, Chain):
        return False
    p = node.operands[0]
    return node == chain("/", [p, Group(chain("-", [Number(1.0), p]))])
