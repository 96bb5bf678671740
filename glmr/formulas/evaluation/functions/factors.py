"""`factor`, `relevel`, `interaction`, `C` and the other functions that make, reorder or code factors.

Their transform state, called `fitted` below, is a factor with no rows that holds the levels of the fit.
"""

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
from glmr.formulas.values.types import NO_ROWS, Columns, Contrast, Factor, Value, as_factor, labelled, length


def _is_factor(value: Value) -> bool:
    """False for text, which is stored as a Factor too, but has no levels of its own."""
    return isinstance(value, Factor) and not value.text


def _used_levels(digest: Distinct) -> Factor:
    """A factor with no rows, whose levels are the values that occur, in order."""
    factor = as_factor(digest.values, digest.name)
    return Factor(NO_ROWS, factor.used_levels(digest.name), factor.ordered)


def all_levels(arguments: Arguments, nodes: list[Node]) -> list[Factor]:
    """For each argument, a factor with no rows: a factor's own levels, used or not, or else the values that occur."""
    if all(_is_factor(arguments.evaluate(node)) for node in nodes):  # then the rows need not be read
        return [as_factor(kind_of(arguments.evaluate(node)), node.text) for node in nodes]
    factors = []
    for digest in arguments.digests(Distinct.of, nodes):
        if isinstance(digest.values, Factor) and not digest.values.text:
            factors.append(replace(digest.values, codes=NO_ROWS))
        else:
            factors.append(_used_levels(digest))
    return factors


def _with_na_level(x: Factor) -> Factor:
    """The factor with its missing values as a level."""
    levels = x.levels if NA_LEVEL in x.levels else (*x.levels, NA_LEVEL)
    codes = np.where(x.codes < 0, np.intp(levels.index(NA_LEVEL)), x.codes)
    return replace(x, codes=codes, levels=levels)


def _excluded_levels(arguments: Arguments) -> list[str]:
    """The `exclude` argument of `factor`: NA by default, and nothing for `exclude = NULL`."""
    if "exclude" in arguments:
        return arguments.labels("exclude")
    if "exclude" in arguments.nulls:
        return []
    return [NA_LEVEL]


def _exclude(x: Factor, excluded: list[str]) -> Factor:
    """The factor with the `excluded` levels as missing. Unless NA is among them, missing values make a level."""
    if NA_LEVEL not in excluded:
        x = _with_na_level(x)
    levels = [level for level in x.levels if level not in excluded]
    return replace(x.with_levels(levels), text=x.text)


def _learn_factor(arguments: Arguments) -> Factor:
    """The levels of `factor(x)`, before any `labels` replace them: those given, or else the values that occur."""
    excluded = _excluded_levels(arguments)
    name = arguments.node("x").text
    if "levels" not in arguments:
        digest = arguments.digest(Distinct.of, "x")
        used = _used_levels(digest)
        levels = list(used.levels)
        if digest.has_missing and NA_LEVEL not in levels:
            levels.append(NA_LEVEL)
        return replace(used, levels=tuple(level for level in levels if level not in excluded))

    levels = [level for level in arguments.labels("levels") if level not in excluded]
    if len(set(levels)) < len(levels):
        raise arguments.error("levels holds a value twice")
    x = arguments.factor("x").spelt_as(levels)
    expected = {*levels, *excluded}
    lost = [level for level in x.used_levels(name) if level not in expected]
    if lost:
        warn(
            f"In {arguments.call.text}, rows with {listing(map(repr, lost))} are not among the levels, and count as missing."
        )
    return Factor(NO_ROWS, tuple(levels), x.ordered)


def _factor(arguments: Arguments, fitted: Factor, ordered: bool = False) -> Factor:
    """x as a factor with the levels of the fit."""
    x = _exclude(arguments.factor("x"), _excluded_levels(arguments))
    ordered = arguments.flag("ordered", ordered or fitted.ordered)
    if "levels" not in arguments and "labels" not in arguments:
        return replace(with_known_first(x, fitted), ordered=ordered, contrast=None)

    levels = list(fitted.levels)
    if "levels" in arguments:  # any other value is missing
        codes = x.spelt_as(levels).recode(levels)
    else:  # any other value is an error, since it has no label
        codes = x.conform(levels, arguments.node("x").text)
    labels = _labels_for(arguments, levels) if "labels" in arguments else levels
    return replace(labelled(codes, labels, ordered), declared=True)


def _labels_for(arguments: Arguments, levels: list[str]) -> list[str]:
    """The `labels` argument of `factor`, one for each level. As in R, a single "g" gives g1, g2 and so on."""
    given = arguments.labels("labels")
    if len(given) == len(levels):
        return given
    if len(given) == 1:
        return [f"{given[0]}{i + 1}" for i in range(len(levels))]
    raise arguments.error(f"there are {len(given)} labels for the {len(levels)} levels {listing(levels)}")


def _learn_used_levels(arguments: Arguments) -> Factor:
    return _used_levels(arguments.digest(Distinct.of, "x"))


def _learn_all_levels(arguments: Arguments, parameter: str = "x") -> Factor:
    return all_levels(arguments, [arguments.node(parameter)])[0]


def _with_fitted_levels(arguments: Arguments, fitted: Factor, parameter: str = "x") -> Factor:
    """The argument as a factor whose levels are those of the fit, followed by any new ones."""
    return with_known_first(arguments.factor(parameter), fitted)


def _add_na(arguments: Arguments, fitted: Factor) -> Factor:
    arguments.flag("ifany", False)  # checked but not needed: a fit drops the level if no row has it
    return _with_na_level(_with_fitted_levels(arguments, fitted))


def _gl(arguments: Arguments) -> Factor:
    """`gl(n, k)`: a factor with n levels, each repeated k times in turn."""
    n = arguments.integer("n", low=1, high=MAX_LEVELS)
    k = arguments.integer("k", low=1, high=MAX_SEQUENCE)
    size = arguments.integer("length", low=0, high=MAX_SEQUENCE, default=n * k)
    if "labels" in arguments:
        labels = arguments.labels("labels")
    else:
        labels = _numbers_as_levels(n)
    if len(labels) != n or size > MAX_SEQUENCE:
        raise arguments.error(f"there must be {n} labels, and at most {MAX_SEQUENCE:,} values")
    check_sequence(size, arguments.call.text)
    return labelled(np.arange(size) // k % n, labels, arguments.flag("ordered", False))


def _numbers_as_levels(n: int) -> list[str]:
    return [str(i + 1) for i in range(n)]


def _relevel(arguments: Arguments, fitted: Factor) -> Factor:
    """The factor with the level `ref` first. That is a label, or a position among the levels of the fit."""
    x = _with_fitted_levels(arguments, fitted)
    if x.ordered:
        raise arguments.error(
            "an ordered factor has no reference level. Use factor(x, ordered = FALSE) first"
        )
    if isinstance(arguments.value("ref"), Factor):
        reference = arguments.string("ref", "")
    else:
        position = arguments.number("ref")
        if not (position.is_integer() and 1 <= position <= len(fitted.levels)):
            raise arguments.error(
                f"a number for ref is a position from 1 to {len(fitted.levels)}. "
                f'To name a level, quote it: ref = "{number_text(position)}"'
            )
        reference = fitted.levels[int(position) - 1]
    if reference not in fitted.levels:
        raise arguments.error(
            f"{reference!r} is not a level. The levels are {listing(map(repr, fitted.levels), 12)}"
        )
    others = [level for level in x.levels if level != reference]
    return x.with_levels([reference, *others])


def _learn_interaction(arguments: Arguments) -> list[Factor]:
    return all_levels(arguments, arguments.dot_nodes())


def _interaction(arguments: Arguments, fitted: list[Factor]) -> Factor:
    """A factor with a level for each combination, such as "a.1". The first factor varies fastest, unless `lex.order`."""
    operands = arguments.dot_values()
    n_rows = common_length(arguments.call.text, operands)
    separator = arguments.string("sep", ".")
    arguments.flag("drop", False)  # checked but not needed: a fit drops unused levels either way
    check_levels(arguments.call.text, prod(len(factor.levels) for factor in fitted))

    # A combination's code is a number with one digit for each factor, the slowest factor first.
    direction = 1 if arguments.flag("lex.order", False) else -1
    slowest_first = fitted[::direction]
    codes = np.zeros(n_rows, dtype=np.int64)
    is_missing = np.zeros(n_rows, dtype=bool)
    for (name, value), factor in zip(operands[::direction], slowest_first, strict=True):
        digit = as_factor(value, name).conform(factor.levels, name)
        codes = codes * len(factor.levels) + digit
        is_missing = is_missing | (digit < 0)

    combinations = product(*(factor.levels for factor in slowest_first))
    labels = [separator.join(map(column_suffix, levels[::direction])) for levels in combinations]
    if len(set(labels)) < len(labels):
        raise arguments.error(
            f'different combinations get the same label with sep = "{separator}". Choose another sep'
        )
    declared = any(isinstance(value, Factor) and value.declared for _, value in operands)
    return Factor(np.where(is_missing, -1, codes), tuple(labels), declared=declared)


def _learn_group_means(arguments: Arguments) -> tuple[list[Factor], Floats]:
    """For `ave(x, g, h)`: the levels of the grouping factors, and the mean of x in each combination of them."""
    if "FUN" in arguments and arguments.node("FUN").text != "mean":
        raise arguments.error("FUN can only be mean. Store other summaries as a column")
    common_length(arguments.call.text, [arguments.operand("x"), *arguments.dot_values()])
    factors = _learn_interaction(arguments)
    groups = _interaction(arguments, factors)
    # Bin 0 takes the rows that are in no group.
    bins, x = np.broadcast_arrays(groups.codes + 1, arguments.numbers("x"))
    totals = np.bincount(bins, weights=x, minlength=len(groups.levels) + 1)
    counts = np.bincount(bins, minlength=len(groups.levels) + 1)
    return factors, totals[1:] / counts[1:]


def _ave(arguments: Arguments, state: tuple[list[Factor], Floats]) -> Floats:
    """The mean that each row's group had in the fit. As in R, a row that is in no group keeps its own value."""
    factors, means = state
    groups = _interaction(arguments, factors)
    return np.where(groups.codes < 0, arguments.numbers("x"), groups.by_level(means))


def _contrast_rule(arguments: Arguments) -> str | Columns:
    """The second argument of `C`: a rule such as "contr.sum", whose name need not be quoted, or a matrix."""
    node = arguments.node("contr")
    if isinstance(node, Text) and node.value:
        return rule_named(node.value)
    if isinstance(node, Name) and is_rule(node.name):
        return rule_named(node.name)
    try:
        matrix = arguments.value("contr")
    except GlmrError:
        if not isinstance(node, Name):
            raise
        return rule_named(node.name)  # it is no variable either; this error lists the rules
    if isinstance(matrix, Columns):
        return matrix
    return Columns.numbered(arguments.numbers("contr")[:, None])


def _with_contrast(arguments: Arguments, fitted: Factor) -> Factor:
    """`C(f, contr.sum)`: the factor, marked with the contrast that is to code it."""
    factor = _with_fitted_levels(arguments, fitted, "object")
    n_levels = max(len(fitted.levels), 1)
    if "contr" in arguments:
        rule = _contrast_rule(arguments)
    else:
        rule = "contr.poly" if factor.ordered else "contr.treatment"

    how_many = None
    if "how.many" in arguments:
        how_many = arguments.integer("how.many", low=1, high=n_levels)
    elif isinstance(rule, Columns) and n_levels > 1:
        how_many = n_levels - 1
    base = _base_level(arguments, n_levels)
    # R numbers the columns when it is handed the function itself, or an argument for it.
    is_function = "contr" in arguments and arguments.node("contr").text == rule
    numbered = is_function or "base" in arguments or "how.many" in arguments
    levels = fitted.levels if base else ()
    return replace(factor, contrast=Contrast(rule, how_many, base, numbered, levels))


def _base_level(arguments: Arguments, n_levels: int) -> int | None:
    """The position from 1 of the baseline of a treatment contrast; None if it was not given."""
    if "base" not in arguments:
        return None
    return arguments.integer("base", low=1, high=n_levels)


def _contrast_matrix(arguments: Arguments, rule: str) -> Columns:
    """The matrix of a call such as `contr.sum(3)`, for the second argument of `C`: shape (n, n - 1)."""
    max_levels = MAX_COLUMNS // 10
    if length(arguments.value("n")) == 1:
        levels = _numbers_as_levels(arguments.integer("n", low=2, high=max_levels))
    else:
        levels = list(dict.fromkeys(arguments.labels("n")))
    if not 2 <= len(levels) <= max_levels:
        raise arguments.error(f"there must be from 2 to {max_levels:,} levels; got {len(levels):,}")
    contrast = Contrast(rule, base=_base_level(arguments, len(levels)))
    return coding_matrix(contrast, tuple(levels), arguments.call.text)


FUNCTIONS = {
    "factor": row_by_row("x levels labels exclude ordered", _factor, _learn_factor),
    "ordered": row_by_row("x levels labels exclude", partial(_factor, ordered=True), _learn_factor),
    "as.ordered": row_by_row("x", partial(_factor, ordered=True), _learn_factor),
    "as.factor": row_by_row("x", _with_fitted_levels, _learn_all_levels),
    "droplevels": row_by_row("x", _with_fitted_levels, _learn_used_levels),
    "addNA": row_by_row("x ifany", _add_na, _learn_all_levels),
    "relevel": row_by_row("x ref", _relevel, _learn_all_levels),
    "interaction": row_by_row("... drop sep lex.order", _interaction, _learn_interaction),
    "ave": Function("x ... FUN", _ave, _learn_group_means, row_wise="x ..."),
    "C": row_by_row(
        "object contr how.many base", _with_contrast, partial(_learn_all_levels, parameter="object")
    ),
    "gl": Function("n k length labels ordered", _gl),
    **{
        rule: Function("n base" if rule == "contr.treatment" else "n", partial(_contrast_matrix, rule=rule))
        for rule in RULES
    },
}
