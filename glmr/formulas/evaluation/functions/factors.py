"""Formula functions that make, reorder or code factors. What they learn is a factor without rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from math import prod

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError, listing, warn
from glmr.formulas.contrasts import RULES, coding_matrix, is_rule, rule_named
from glmr.formulas.evaluation.digests import Distinct
from glmr.formulas.evaluation.functions.arguments import Arguments, Function, common_length, row_by_row
from glmr.formulas.limits import MAX_COLUMNS, MAX_LEVELS, MAX_SEQUENCE, check_levels, check_sequence
from glmr.formulas.syntax.tree import Name, Node, Text, number_text
from glmr.formulas.values.coercion import kind_of, with_known_first
from glmr.formulas.values.labels import NA_LEVEL, column_suffix
from glmr.formulas.values.types import NO_ROWS, Columns, Contrast, Factor, as_factor, labelled, length


def _is_factor(arguments: Arguments, node: Node) -> bool:
    return isinstance(value := arguments.evaluate(node), Factor) and not value.text


def _used_levels(digest: Distinct) -> Factor:
    factor = as_factor(digest.values, digest.name)
    return Factor(NO_ROWS, factor.used_levels(digest.name), factor.ordered)


def all_levels(arguments: Arguments, nodes: list[Node]) -> list[Factor]:
    """For each argument a factor's own levels, used or not; otherwise the values that occur."""
    if all(_is_factor(arguments, node) for node in nodes):
        return [as_factor(kind_of(arguments.evaluate(node)), node.text) for node in nodes]
    return [
        replace(values, codes=NO_ROWS)
        if isinstance(values := digest.values, Factor) and not values.text
        else _used_levels(digest)
        for digest in arguments.digests(Distinct.of, nodes)
    ]


def _with_na_level(x: Factor) -> Factor:
    levels = x.levels if NA_LEVEL in x.levels else (*x.levels, NA_LEVEL)
    return replace(x, codes=np.where(x.codes < 0, np.intp(levels.index(NA_LEVEL)), x.codes), levels=levels)


def _excluded(arguments: Arguments) -> list[str]:
    if "exclude" in arguments:
        return arguments.labels("exclude")
    return [] if "exclude" in arguments.nulls else [NA_LEVEL]


def _without(x: Factor, excluded: list[str]) -> Factor:
    """These levels become missing. Unless NA is among them, missing values make a level."""
    x = x if NA_LEVEL in excluded else _with_na_level(x)
    return replace(x.with_levels([level for level in x.levels if level not in excluded]), text=x.text)


def _learn_factor(arguments: Arguments) -> Factor:
    excluded, name = _excluded(arguments), arguments.node("x").text
    if "levels" not in arguments:
        digest = arguments.digest(Distinct.of, "x")
        used = _used_levels(digest)
        levels = list(dict.fromkeys([*used.levels, *[NA_LEVEL] * digest.gaps]))
        return replace(used, levels=tuple(level for level in levels if level not in excluded))
    levels = [level for level in arguments.labels("levels") if level not in excluded]
    if len(known := set(levels)) < len(levels):
        raise arguments.error("levels holds a value twice")
    x = arguments.factor("x").spelt_as(levels)
    if lost := [level for level in x.used_levels(name) if level not in known and level not in excluded]:
        warn(
            f"In {arguments.call.text}, rows with {listing(map(repr, lost))} are not among the levels, and count as missing."
        )
    return Factor(NO_ROWS, tuple(levels), x.ordered)


def _factor(ordered: bool, arguments: Arguments, transform_state: Factor) -> Factor:
    x, labels = _without(arguments.factor("x"), _excluded(arguments)), list(transform_state.levels)
    ordered = arguments.flag("ordered", ordered or transform_state.ordered)
    if "levels" not in arguments and "labels" not in arguments:
        return replace(with_known_first(x, transform_state), ordered=ordered, contrast=None)
    if "levels" in arguments:
        codes = x.spelt_as(labels).recode(labels)
    else:
        codes = x.conform(labels, arguments.node("x").text)
    if "labels" in arguments:
        given = arguments.labels("labels")
        if len(given) not in (1, len(labels)):
            raise arguments.error(
                f"there are {len(given)} labels for the {len(labels)} levels {listing(labels)}"
            )
        labels = given if len(given) == len(labels) else [f"{given[0]}{i + 1}" for i in range(len(labels))]
    return replace(labelled(codes, labels, ordered), declared=True)


def _learn_used_levels(arguments: Arguments) -> Factor:
    return _used_levels(arguments.digest(Distinct.of, "x"))


def _learn_own_levels(parameter: str, arguments: Arguments) -> Factor:
    return all_levels(arguments, [arguments.node(parameter)])[0]


def _with_own_levels(parameter: str, arguments: Arguments, transform_state: Factor) -> Factor:
    return with_known_first(arguments.factor(parameter), transform_state)


def _add_na(arguments: Arguments, transform_state: Factor) -> Factor:
    arguments.flag("ifany", False)  # a fit drops the level if no row has it
    return _with_na_level(_with_own_levels("x", arguments, transform_state))


def _gl(arguments: Arguments) -> Factor:
    n, k = arguments.count("n", None, 1, MAX_LEVELS), arguments.count("k", None, 1, MAX_SEQUENCE)
    size = arguments.count("length", n * k, 0, MAX_SEQUENCE)
    labels = arguments.labels("labels") if "labels" in arguments else [str(i + 1) for i in range(n)]
    if len(labels) != n or size > MAX_SEQUENCE:
        raise arguments.error(f"there must be {n} labels, and at most {MAX_SEQUENCE:,} values")
    check_sequence(size, arguments.call.text)
    return labelled(np.arange(size) // k % n, labels, arguments.flag("ordered", False))


def _relevel(arguments: Arguments, transform_state: Factor) -> Factor:
    x = _with_own_levels("x", arguments, transform_state)
    if x.ordered:
        raise arguments.error(
            "an ordered factor has no reference level. Use factor(x, ordered = FALSE) first"
        )
    if isinstance(arguments.value("ref"), Factor):
        first = arguments.word("ref", "")
    else:
        number = float(arguments.finite("ref", 1)[0])
        if not (number.is_integer() and 1 <= number <= len(transform_state.levels)):
            raise arguments.error(
                f"a number for ref is a position from 1 to {len(transform_state.levels)}. "
                f'To name a level, quote it: ref = "{number_text(number)}"'
            )
        first = transform_state.levels[int(number) - 1]
    if first not in transform_state.levels:
        raise arguments.error(
            f"{first!r} is not a level. The levels are {listing(map(repr, transform_state.levels), 12)}"
        )
    return x.with_levels([first, *(level for level in x.levels if level != first)])


def _learn_interaction(arguments: Arguments) -> list[Factor]:
    return all_levels(arguments, arguments.dot_nodes())


def _interaction(arguments: Arguments, transform_state: list[Factor]) -> Factor:
    parts = arguments.dot_values()
    size, separator = common_length(arguments.call.text, parts), arguments.word("sep", ".")
    arguments.flag("drop", False)  # a fit drops unused levels either way
    check_levels(arguments.call.text, prod(len(known.levels) for known in transform_state))
    slowest_first = slice(None, None, 1 if arguments.flag("lex.order", False) else -1)
    codes, blank = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=bool)
    for (name, value), known in list(zip(parts, transform_state, strict=True))[slowest_first]:
        own = as_factor(value, name).conform(known.levels, name)
        codes, blank = codes * len(known.levels) + own, blank | (own < 0)
    cells = product(*(known.levels for known in transform_state[slowest_first]))
    labels = [separator.join(map(column_suffix, cell[slowest_first])) for cell in cells]
    if len(set(labels)) < len(labels):
        raise arguments.error(
            f'different combinations get the same label with sep = "{separator}". Choose another sep'
        )
    declared = any(isinstance(value, Factor) and value.declared for _, value in parts)
    return Factor(np.where(blank, -1, codes), tuple(labels), declared=declared)


def _learn_averages(arguments: Arguments) -> tuple[list[Factor], Floats]:
    if "FUN" in arguments and arguments.node("FUN").text != "mean":
        raise arguments.error("FUN can only be mean. Store other summaries as a column")
    common_length(arguments.call.text, [arguments.operand("x"), *arguments.dot_values()])
    levels = _learn_interaction(arguments)
    groups = _interaction(arguments, levels)
    codes, x = np.broadcast_arrays(groups.codes + 1, arguments.numbers("x"))
    totals, counts = (np.bincount(codes, terms, len(groups.levels) + 1)[1:] for terms in (x, None))
    return levels, totals / counts


def _ave(arguments: Arguments, transform_state: tuple[list[Factor], Floats]) -> Floats:
    """The mean of the row's group in the fit. As in R, a row that is in no group keeps its own value."""
    groups = _interaction(arguments, transform_state[0])
    return np.where(groups.codes < 0, arguments.numbers("x"), groups.by_level(transform_state[1]))


def _contrast_rule(arguments: Arguments) -> str | Columns:
    """C()'s second argument: the name of a rule, quoted or not, or a matrix."""
    node = arguments.node("contr")
    word = node.name if isinstance(node, Name) else node.value if isinstance(node, Text) else ""
    if word and (isinstance(node, Text) or is_rule(word)):
        return rule_named(word)
    try:
        matrix = arguments.value("contr")
    except GlmrError:
        if not word:
            raise
        return rule_named(word)  # no variable either, so this lists the rules
    return matrix if isinstance(matrix, Columns) else Columns(arguments.numbers("contr")[:, None], ("1",))


def _coded(arguments: Arguments, transform_state: Factor) -> Factor:
    """C(): attach a contrast."""
    factor, most = _with_own_levels("object", arguments, transform_state), max(len(transform_state.levels), 1)
    default = "contr.poly" if factor.ordered else "contr.treatment"
    rule = _contrast_rule(arguments) if "contr" in arguments else default
    how_many = arguments.count("how.many", most - 1 if isinstance(rule, Columns) else 0, 1, most) or None
    base = arguments.count("base", 0, 1, most) or None
    # R numbers the columns when it is handed the function itself, or an argument for it.
    numbered = "base" in arguments or "how.many" in arguments
    numbered |= "contr" in arguments and arguments.node("contr").text == rule
    return replace(
        factor, contrast=Contrast(rule, how_many, base, numbered, transform_state.levels if base else ())
    )


def _contrast_matrix(rule: str, arguments: Arguments) -> Columns:
    """contr.sum(3) and its kin, as the second argument of C()."""
    if length(arguments.value("n")) == 1:
        levels = [str(i + 1) for i in range(arguments.count("n", 0, 2, MAX_COLUMNS // 10))]
    else:
        levels = list(dict.fromkeys(arguments.labels("n")))
    if not 2 <= len(levels) <= MAX_COLUMNS // 10:
        raise arguments.error(f"there must be from 2 to {MAX_COLUMNS // 10:,} levels; got {len(levels):,}")
    base = arguments.count("base", 0, 1, len(levels)) or None
    return coding_matrix(Contrast(rule, base=base), tuple(levels), arguments.call.text)


FUNCTIONS = {
    "factor": row_by_row("x levels labels exclude ordered", partial(_factor, False), _learn_factor),
    "ordered": row_by_row("x levels labels exclude", partial(_factor, True), _learn_factor),
    "as.ordered": row_by_row("x", partial(_factor, True), _learn_factor),
    "as.factor": row_by_row("x", partial(_with_own_levels, "x"), partial(_learn_own_levels, "x")),
    "droplevels": row_by_row("x", partial(_with_own_levels, "x"), _learn_used_levels),
    "addNA": row_by_row("x ifany", _add_na, partial(_learn_own_levels, "x")),
    "relevel": row_by_row("x ref", _relevel, partial(_learn_own_levels, "x")),
    "interaction": row_by_row("... drop sep lex.order", _interaction, _learn_interaction),
    "ave": Function("x ... FUN", _ave, _learn_averages, row_wise="x ..."),
    "C": row_by_row("object contr how.many base", _coded, partial(_learn_own_levels, "object")),
    "gl": Function("n k length labels ordered", _gl),
    **{
        rule: Function("n base" if rule == "contr.treatment" else "n", partial(_contrast_matrix, rule))
        for rule in RULES
    },
}
