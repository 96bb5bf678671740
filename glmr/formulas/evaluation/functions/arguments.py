"""How a formula function is declared, and how it reads the arguments of a call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.errors import GlmrError, did_you_mean
from glmr.formulas.evaluation.digests import D
from glmr.formulas.syntax.tree import Call, Constant, Node
from glmr.formulas.values.coercion import Operand
from glmr.formulas.values.labels import NA_LEVEL
from glmr.formulas.values.types import Factor, Logical, Value, as_decimals, as_factor, as_numbers, length

DOTS = "..."


class Function(NamedTuple):
    """`apply(arguments)`; or, for one that learns from the data, `apply(arguments, learn(arguments))`.

    What `learn` returns is stored with the fit and reused on new data. Lists of parameters are R's
    names, separated by spaces.
    """

    parameters: str
    apply: Callable[..., Value]
    learn: Callable[[Arguments], object] | None = None
    # Given what was learnt, a row of the result depends only on the same row of these. The others are taken whole.
    row_wise: str = ""
    # `learn` sees the rows of these only through `Arguments.digests`, so it can learn them a chunk at a time.
    digested: str = ""
    partial: bool = False  # it gives NaN outside its domain, which is worth a warning
    keeps_labels: bool = False  # though it takes one vector whole, its values are for that vector's rows
    of_frame: Callable[[pd.DataFrame], object] | None = None  # its value where its argument is a data frame


def row_by_row(
    parameters: str, apply: Callable[..., Value], learn: Callable[[Arguments], object] | None = None
) -> Function:
    """One that works row by row in its first parameter, and learns of it only through digests."""
    first = parameters.split()[0]
    return Function(parameters, apply, learn, row_wise=first, digested=first if learn else "")


class Arguments:
    """A call's arguments, matched to parameters as R does and evaluated when first asked for."""

    def __init__(self, call: Call, signature: str, evaluate: Callable[[Node], Value]) -> None:
        self.call, self._evaluate, parameters = call, evaluate, signature.split()
        self.nodes: dict[str, Node] = {}
        self.dots: list[tuple[str | None, Node]] = []
        self._values: dict[int, Value] = {}
        leading = list(parameters[: parameters.index(DOTS)] if DOTS in parameters else parameters)
        unmatched = []
        for name, node in zip(call.names, call.arguments, strict=True):
            if name is None or not self._bind(name, node, parameters, leading):
                unmatched.append((name, node))
        free = [parameter for parameter in leading if parameter not in self.nodes]
        for name, node in unmatched:
            if name is None and free:
                self.nodes[free.pop(0)] = node
            elif DOTS in parameters:
                self.dots.append((name, node))
            else:
                raise self.error(f"there are too many arguments. It takes {', '.join(parameters)}")
        self.nulls = {name for name, node in self.nodes.items() if node == Constant("NULL")}
        self.nodes = {
            n: node for n, node in self.nodes.items() if node not in (Constant("NULL"), Constant(""))
        }

    def _bind(self, name: str, node: Node, parameters: Sequence[str], leading: list[str]) -> bool:
        names_columns = self.call.function in ("c", "cbind")
        whole = [p for p in parameters if p.replace("_", ".") == name.replace("_", ".") != DOTS]
        matches = whole or [p for p in (leading if names_columns else parameters) if p.startswith(name)]
        if len(matches) != 1:
            if names_columns:
                return False
            known = [parameter for parameter in parameters if parameter != DOTS]
            raise self.error(
                f"there is no argument {name!r}.{did_you_mean(name, known)} It takes {', '.join(parameters)}"
            )
        if matches[0] in self.nodes:
            raise self.error(f"{matches[0]} is given twice")
        self.nodes[matches[0]] = node
        return True

    def error(self, problem: str) -> GlmrError:
        return GlmrError(f"In {self.call.text[:200]}, {problem}.")

    def __contains__(self, parameter: str) -> bool:
        return parameter in self.nodes

    def node(self, parameter: str) -> Node:
        if parameter not in self.nodes:
            raise self.error(f"the argument {parameter} is missing")
        return self.nodes[parameter]

    def evaluate(self, node: Node) -> Value:
        """As it is stored. The methods below give single-precision numbers as their decimals."""
        if id(node) not in self._values:
            self._values[id(node)] = self._evaluate(node)
        return self._values[id(node)]

    def value(self, parameter: str) -> Value:
        return as_decimals(self.evaluate(self.node(parameter)))

    def operand(self, parameter: str) -> Operand:
        return self.node(parameter).text, self.value(parameter)

    def nodes_of(self, parameters: str) -> list[Node]:
        """The arguments that were given for these parameters."""
        names = parameters.split()
        dots = [node for _, node in self.dots] if DOTS in names else []
        return [*(self.nodes[name] for name in names if name in self.nodes), *dots]

    def digests(self, make: Callable[[Value, str], D], nodes: Sequence[Node]) -> list[D]:
        """The digest of each of these arguments, over all the rows of the data."""
        return [make(self.evaluate(node), node.text) for node in nodes]

    def digest(self, make: Callable[[Value, str], D], parameter: str) -> D:
        return self.digests(make, [self.node(parameter)])[0]

    def need_all_rows(self, reason: str, remedy: str) -> None:
        """Declare that no digest will do. Where the data come in chunks, this refuses."""

    def is_single(self, node: Node) -> bool:
        """Whether the argument is one value, rather than one for each row."""
        return length(self.evaluate(node)) == 1

    def factor(self, parameter: str) -> Factor:
        return as_factor(self.value(parameter), self.node(parameter).text)

    def labels(self, parameter: str) -> list[str]:
        """The argument's values as text."""
        factor = self.factor(parameter)
        return [factor.levels[code] if code >= 0 else NA_LEVEL for code in factor.codes]

    def numbers(self, parameter: str) -> Floats:
        return as_numbers(self.value(parameter), self.node(parameter).text)

    def dot_nodes(self) -> list[Node]:
        if not self.dots:
            raise self.error("at least one argument is needed")
        return self.nodes_of(DOTS)

    def dot_values(self) -> list[Operand]:
        return [(node.text, as_decimals(self.evaluate(node))) for node in self.dot_nodes()]

    def finite(self, parameter: str, size: int | None = None) -> Floats:
        values = self.numbers(parameter)
        if not np.isfinite(values).all() or size not in (None, len(values)):
            wanted = (
                "finite numbers"
                if size is None
                else "one finite number"
                if size == 1
                else f"{size} finite numbers"
            )
            raise self.error(f"{parameter} must be {wanted}; got {self.node(parameter).text}")
        return values

    def count(self, parameter: str, default: int | None, least: int, most: int) -> int:
        if parameter not in self and default is not None:
            return default
        value = float(self.finite(parameter, 1)[0])
        if not (value.is_integer() and least <= value <= most):
            raise self.error(f"{parameter} must be a whole number from {least} to {most:,}; got {value:g}")
        return int(value)

    def flag(self, parameter: str, default: bool) -> bool:
        if parameter not in self:
            return default
        value = self.value(parameter)
        if (
            isinstance(value, Logical | np.ndarray)
            and length(value) == 1
            and self.numbers(parameter)[0] in (0, 1)
        ):
            return bool(self.numbers(parameter)[0])
        raise self.error(f"{parameter} must be TRUE or FALSE; got {self.node(parameter).text}")

    def word(self, parameter: str, default: str) -> str:
        if parameter not in self:
            return default
        value = self.value(parameter)
        if not (isinstance(value, Factor) and len(value.codes) == 1 and value.codes[0] >= 0):
            raise self.error(f"{parameter} must be one quoted string; got {self.node(parameter).text}")
        return value.levels[int(value.codes[0])]


def common_length(expression: str, parts: Sequence[Operand]) -> int:
    """The length of the result. A single value is recycled, but a shorter vector is taken for a slip."""
    sizes = {length(value) for _, value in parts} - {1}
    if len(sizes) > 1:
        found = ", ".join(f"{name[:60]} has {length(value)}" for name, value in parts if length(value) != 1)
        hint = " To test for one of several values, use %in%." if "==" in expression else ""
        raise GlmrError(f"In {expression[:200]} the lengths differ: {found}.{hint}")
    return sizes.pop() if sizes else 1
