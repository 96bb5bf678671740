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
    """The declaration of an R function.

    The value of `log(x)` is `apply(arguments)`. A function such as `scale(x)` first learns from the data:
    `state = learn(arguments)` is stored with the fit, and `apply(arguments, state)` gives the value, both in the
    fit and on new data. Each list of parameters holds R's names, separated by spaces, as in "x center scale".
    """

    parameters: str
    apply: Callable[..., Value]
    learn: Callable[[Arguments], object] | None = None
    # The parameters that are used row by row: given the state, a row of the result depends only on the same row
    # of these. The others are used whole.
    row_wise: str = ""
    # The parameters whose rows `learn` sees only through `Arguments.digests`, so that bigglm can learn by chunk.
    digested: str = ""
    # True if it gives NaN outside its domain, as sqrt does. That is worth a warning.
    limited_domain: bool = False
    # True if it takes a vector whole but returns a value for each of its rows, as cumsum does.
    keeps_labels: bool = False
    # Its value when the argument is a data frame, as in nrow(d).
    of_frame: Callable[[pd.DataFrame], object] | None = None


def row_by_row(
    parameters: str, apply: Callable[..., Value], learn: Callable[[Arguments], object] | None = None
) -> Function:
    """Declare a function that works row by row in its first parameter, and learns of that only through digests."""
    first = parameters.split()[0]
    return Function(parameters, apply, learn, row_wise=first, digested=first if learn else "")


class Arguments:
    """The arguments of one call, matched to the function's parameters and evaluated when first asked for.

    As in R, named arguments are matched first, by their full name or a unique prefix. The others fill the free
    parameters in order, and any that remain go to `...`. Methods such as `numbers`, `integer` and `flag` return
    an argument as that type, or raise an error that quotes the call.
    """

    def __init__(self, call: Call, signature: str, evaluate: Callable[[Node], Value]) -> None:
        self.call = call
        self.nodes: dict[str, Node] = {}  # by parameter
        self.dots: list[tuple[str | None, Node]] = []  # the arguments in `...`, each with its name
        self.nulls: set[str] = set()  # the parameters that were given as NULL
        self._evaluate = evaluate
        self._cache: dict[int, Value] = {}  # by id(node)
        self._match(signature.split())
        # An argument that is NULL or empty counts as not given.
        for parameter, node in list(self.nodes.items()):
            if isinstance(node, Constant):
                if node == Constant("NULL"):
                    self.nulls.add(parameter)
                if node in (Constant("NULL"), Constant("")):
                    del self.nodes[parameter]

    def _match(self, parameters: list[str]) -> None:
        """Fill in `nodes` and `dots`."""
        before_dots = parameters
        if DOTS in parameters:
            before_dots = parameters[: parameters.index(DOTS)]
        unmatched = []
        for name, node in zip(self.call.names, self.call.arguments, strict=True):
            parameter = None
            if name is not None:
                parameter = self._parameter_named(name, parameters, before_dots)
            if parameter is None:
                unmatched.append((name, node))
            elif parameter in self.nodes:
                raise self.error(f"{parameter} is given twice")
            else:
                self.nodes[parameter] = node

        free = [parameter for parameter in before_dots if parameter not in self.nodes]
        for name, node in unmatched:
            if name is None and free:
                self.nodes[free.pop(0)] = node
            elif DOTS in parameters:
                self.dots.append((name, node))
            else:
                raise self.error(f"there are too many arguments. It takes {', '.join(parameters)}")

    def _parameter_named(self, name: str, parameters: list[str], before_dots: list[str]) -> str | None:
        """The parameter that an argument's name stands for; None if it only labels a value, as in `cbind(a = x)`."""
        takes_any_name = self.call.function in ("c", "cbind")
        named = [parameter for parameter in parameters if parameter != DOTS]
        dotted_name = name.replace("_", ".")  # na_rm will do for na.rm
        matches = [parameter for parameter in named if parameter.replace("_", ".") == dotted_name]
        if not matches:
            candidates = before_dots if takes_any_name else parameters
            matches = [parameter for parameter in candidates if parameter.startswith(name)]
        if len(matches) == 1:
            return matches[0]
        if takes_any_name:
            return None
        raise self.error(
            f"there is no argument {name!r}.{did_you_mean(name, named)} It takes {', '.join(parameters)}"
        )

    def error(self, problem: str) -> GlmrError:
        """The error "In <call>, <problem>.", for the caller to raise."""
        return GlmrError(f"In {self.call.text[:200]}, {problem}.")

    def __contains__(self, parameter: str) -> bool:
        return parameter in self.nodes

    def node(self, parameter: str) -> Node:
        """The expression that was given for a parameter; an error if there is none."""
        if parameter not in self.nodes:
            raise self.error(f"the argument {parameter} is missing")
        return self.nodes[parameter]

    def evaluate(self, node: Node) -> Value:
        """The value of an argument as it is stored, which may be in single precision."""
        if id(node) not in self._cache:
            self._cache[id(node)] = self._evaluate(node)
        return self._cache[id(node)]

    def value(self, parameter: str) -> Value:
        """The value of an argument, with single-precision numbers read as their decimals: 0.2, not 0.200000003."""
        return as_decimals(self.evaluate(self.node(parameter)))

    def operand(self, parameter: str) -> Operand:
        """The argument's text, for messages, and its value."""
        return self.node(parameter).text, self.value(parameter)

    def nodes_of(self, parameters: str) -> list[Node]:
        """The expressions that were given for these parameters, with those in `...` last."""
        names = parameters.split()
        nodes = [self.nodes[name] for name in names if name in self.nodes]
        if DOTS in names:
            nodes += [node for _, node in self.dots]
        return nodes

    def digests(self, make: Callable[[Value, str], D], nodes: Sequence[Node]) -> list[D]:
        """The digest of each of these arguments over all the rows of the data. bigglm overrides this."""
        return [make(self.evaluate(node), node.text) for node in nodes]

    def digest(self, make: Callable[[Value, str], D], parameter: str) -> D:
        """The digest of one argument, as in `digest(Moments.of, "x")`."""
        return self.digests(make, [self.node(parameter)])[0]

    def need_all_rows(self, reason: str, remedy: str) -> None:
        """Declare that the call needs all the rows at once. In memory it has them; bigglm overrides this to refuse."""

    def is_single(self, node: Node) -> bool:
        """True if the argument is one value, rather than one for each row."""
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
        """The expressions in `...`, of which there must be at least one."""
        if not self.dots:
            raise self.error("at least one argument is needed")
        return self.nodes_of(DOTS)

    def dot_values(self) -> list[Operand]:
        """The text and the value of each argument in `...`."""
        return [(node.text, as_decimals(self.evaluate(node))) for node in self.dot_nodes()]

    def finite(self, parameter: str, size: int | None = None) -> Floats:
        """The argument as finite numbers; exactly `size` of them, if that is given."""
        values = self.numbers(parameter)
        if np.isfinite(values).all() and size in (None, len(values)):
            return values
        if size is None:
            wanted = "finite numbers"
        elif size == 1:
            wanted = "one finite number"
        else:
            wanted = f"{size} finite numbers"
        raise self.error(f"{parameter} must be {wanted}; got {self.node(parameter).text}")

    def number(self, parameter: str, default: float | None = None) -> float:
        """The argument as one finite number. Without a default, it must be given."""
        if parameter not in self and default is not None:
            return default
        return float(self.finite(parameter, 1)[0])

    def integer(self, parameter: str, *, low: int, high: int, default: int | None = None) -> int:
        """The argument as one whole number from `low` to `high`. Without a default, it must be given."""
        if parameter not in self and default is not None:
            return default
        value = self.number(parameter)
        if not (value.is_integer() and low <= value <= high):
            raise self.error(f"{parameter} must be a whole number from {low} to {high:,}; got {value:g}")
        return int(value)

    def flag(self, parameter: str, default: bool) -> bool:
        """The argument as TRUE or FALSE, for which 1 and 0 will do."""
        if parameter not in self:
            return default
        value = self.value(parameter)
        if isinstance(value, Logical | np.ndarray) and length(value) == 1:
            number = self.numbers(parameter)[0]
            if number in (0, 1):
                return bool(number)
        raise self.error(f"{parameter} must be TRUE or FALSE; got {self.node(parameter).text}")

    def string(self, parameter: str, default: str) -> str:
        """The argument as one string."""
        if parameter not in self:
            return default
        value = self.value(parameter)
        if not (isinstance(value, Factor) and len(value.codes) == 1 and value.codes[0] >= 0):
            raise self.error(f"{parameter} must be one quoted string; got {self.node(parameter).text}")
        return value.levels[int(value.codes[0])]


def common_length(expression: str, operands: Sequence[Operand]) -> int:
    """The length of an elementwise result.

    A single value is recycled. R would recycle a shorter vector too, but that is usually a slip, so it is an error.
    """
    lengths = {length(value) for _, value in operands} - {1}
    if len(lengths) > 1:
        found = ", ".join(
            f"{name[:60]} has {length(value)}" for name, value in operands if length(value) != 1
        )
        hint = " To test for one of several values, use %in%." if "==" in expression else ""
        raise GlmrError(f"In {expression[:200]} the lengths differ: {found}.{hint}")
    return lengths.pop() if lengths else 1
