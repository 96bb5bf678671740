"""The tables that the flags ask for, in the format that they ask for."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from operator import methodcaller

import pandas as pd

import glmr
from glmr.display import AnovaTable, Frame, Matrix
from glmr.display.printable import Printable
from glmr.fit import Fit

# A spreadsheet runs a cell that starts so, even one in quotes.
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@－＝＋＠]")
_WRITERS: dict[str, Callable[[Printable], str]] = {
    "text": repr,
    "markdown": methodcaller("to_markdown"),
    "latex": methodcaller("to_latex"),
}


def report(options: Namespace, fit: Fit, *others: Fit) -> str:
    """Everything that goes to standard output."""
    if options.format == "csv":
        table = _tests(options, fit, others) if options.anova else _estimates(options, fit)
        return as_csv(glmr.tidy(table) if isinstance(table, AnovaTable) else table)
    parts: list[Printable] = []
    if options.summary or not (options.confint or options.exponentiate or options.anova):
        parts.append(glmr.summary(fit))
    if options.confint or options.exponentiate:
        parts.append(_for_reading(_estimates(options, fit), options))
    if options.anova:
        parts.append(_tests(options, fit, others))
    return "\n\n".join(map(_WRITERS[options.format], parts))


def _tests(options: Namespace, fit: Fit, others: tuple[Fit, ...]) -> Frame:
    if options.anova_type in (2, 3):
        return glmr.Anova(fit, type=options.anova_type, test_statistic=options.test)
    return glmr.anova(*others, fit, test=options.test)


def _estimates(options: Namespace, fit: Fit) -> pd.DataFrame:
    table = glmr.tidy(fit, options.confint, options.level or 0.95, options.exponentiate)
    # A mixed model's standard deviations are neither exponentiated nor given limits.
    if "effect" in table and (options.confint or options.exponentiate):
        return table[table["effect"] == "fixed"].drop(columns=["effect", "group"])
    return table


def _for_reading(table: pd.DataFrame, options: Namespace) -> Frame:
    """The estimates beside their limits, as R users bind them. Standard errors would be on another scale."""
    tail = 50 * (1 - (options.level or 0.95))
    names = {"estimate": "exp(Estimate)" if options.exponentiate else "Estimate"}
    names |= {"conf_low": f"{tail:g} %", "conf_high": f"{100 - tail:g} %"} if options.confint else {}
    labels = table["y_level"] + ":" + table["term"] if "y_level" in table else table["term"]
    return Matrix(table[list(names)].to_numpy(), index=list(labels), columns=list(names.values()))


def as_csv(table: pd.DataFrame) -> str:
    """Numbers in full, and labels as text that a spreadsheet will not run.

    >>> print(as_csv(pd.DataFrame({"term": ["=1+1", "x"], "estimate": [-0.5, None]})))
    "term","estimate"
    "'=1+1",-0.5
    "x",
    """
    return "\n".join(",".join(map(_cell, row)) for row in [table.columns, *table.to_numpy(object)])


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return '"' + "'" * bool(_FORMULA.match(value)) + value.replace('"', '""') + '"'
    return "" if pd.isna(value) else repr(float(value)).removesuffix(".0").replace("inf", "Inf")
