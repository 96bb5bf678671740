"""Special terms: those that a model reads in its own way, and that get no columns in the model matrix.

`offset(x)` is special in every formula. A kind of model that takes others, as mixed models take
`(x | g)`, describes each by a `Special` and passes it to `terms_of`. From then on:

- the term algebra adds and removes such a term as a whole, and refuses it in an interaction;
- it is listed in `Terms.specials`, apart from the ordinary terms;
- `read_frame` puts its variables in the one model frame, so that all share their rows;
- `revised` carries it into an updated formula, and leaves it out of a crossed dot such as `.^2`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from glmr.formulas.syntax.tree import Call, Node


class Special(NamedTuple):
    """A kind of special term. Its functions must be a module's own, so that a fit can be pickled."""

    description: str  # to begin a message, as in "An offset"
    example: str  # R code, for messages
    matches: Callable[[Node], bool]  # whether an expression is a term of this kind
    variables: Callable[[Node], Sequence[Node]]  # what the model frame must hold for such a term


class SpecialTerm(NamedTuple):
    """One special term of a formula."""

    kind: Special
    node: Node
    position: int  # how many ordinary terms come before it


def is_offset(node: Node) -> bool:
    """Return whether the expression is a call of `offset`."""
    return isinstance(node, Call) and node.function in ("offset", "stats::offset")


def _offset_variables(node: Node) -> list[Node]:
    """As in R, the model frame holds an offset whole, under the text of the call."""
    return [node]


OFFSET = Special("An offset", "offset(x)", is_offset, _offset_variables)
