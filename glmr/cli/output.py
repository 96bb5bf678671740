"""The tables that the flags ask for, in the format that they ask for."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from operator import methodcaller

import pandas as pd

import glmr
from glmr.cli.flags import DEFAULT_LEVEL
from glmr.display import AnovaTable, Frame, Matrix
from glmr.display.printable import Printable
from glmr.fit import Fit

# A spreadsheet runs a cell that starts like this as a formula, even one in quotes.
_SPREADSHEET_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@－＝＋＠]")
_WRITERS: dict[str, Callable[[Printable], str]] = {
    "text": repr,
    "markdown": methodcaller("to_markdown"),
    "latex": methodcaller("to_latex"),
}


def report(options: Namespace, fit: Fit, *others: Fit) -> str:
    """Return everything that goes to standard output. `others` are the fits that --against names."""
    if options.format == "csv":
        if options.anova:
            table: pd.DataFrame = _tests(options, fit, others)
        else:
            table = _estimates(options, fit)
        if isinstance(table, AnovaTable):
            table = glmr.tidy(table)
        return as_csv(table)
    parts: list[Printable] = []
    if options.summary or not (options.confint or options.exponentiate or options.anova):
        parts.append(glmr.summary(fit))
    if options.confint or options.exponentiate:
        parts.append(_estimates_with_limits(_estimates(options, fit), options))
    if options.anova:
        parts.append(_tests(options, fit, others))
    return "\n\n".join(map(_WRITERS[options.format], parts))


def _tests(options: Namespace, fit: Fit, others: tuple[Fit, ...]) -> Frame:
    """Return the table that --anova asks for."""
    if options.anova_type in (2, 3):
        return glmr.Anova(fit, type=options.anova_type, test_statistic=options.test)
    return glmr.anova(*others, fit, test=options.test)


def _estimates(options: Namespace, fit: Fit) -> pd.DataFrame:
    """Return the tidy table of estimates, with limits or exponentiated if the flags ask."""
    table = glmr.tidy(fit, options.confint, options.level or DEFAULT_LEVEL, options.exponentiate)
    # A mixed model's standard deviations are neither exponentiated nor given limits.
    if "effect" in table and (options.confint or options.exponentiate):
        return table[table["effect"] == "fixed"].drop(columns=["effect", "group"])
    return table


def _estimates_with_limits(table: pd.DataFrame, options: Namespace) -> Frame:
    """Return the estimates beside any limits, as R users bind them. Standard errors would be on another scale."""
    headings = {"estimate": "exp(Estimate)" if options.exponentiate else "Estimate"}
    if options.confint:
        level = options.level or DEFAULT_LEVEL
        tail_percent = 50 * (1 - level)
        headings["conf_low"] = f"{tail_percent:g} %"
        headings["conf_high"] = f"{100 - tail_percent:g} %"
    row_names = table["term"]
    if "y_level" in table:  # a multinomial model has each term once for each level of the response
        row_names = table["y_level"] + ":" + table["term"]
    return Matrix(table[list(headings)].to_numpy(), index=list(row_names), columns=list(headings.values()))


def as_csv(table: pd.DataFrame) -> str:
    """Return the table as CSV, with numbers in full, and labels as text that a spreadsheet will not run.

    >>> print(as_csv(pd.DataFrame({"term": ["=1+1", "x"], "estimate": [-0.5, None]})))
    "term","estimate"
    "'=1+1",-0.5
    "x",
    """
    rows = [table.columns, *table.to_numpy(object)]
    return "\n".join(",".join(map(_csv_cell, row)) for row in rows)


def _csv_cell(value: str | float) -> str:
    """Return text in quotes, a number as R would read it, and nothing for a missing value."""
    if isinstance(value, str):
        if _SPREADSHEET_FORMULA.match(value):
            value = "'" + value
        return '"' + value.replace('"', '""') + '"'
    if pd.isna(value):
        return ""
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf")
