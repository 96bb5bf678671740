"""Tables of marginal means, printed as emmeans prints them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, blocks_of, format_numbers, frame_blocks, text_grid
from glmr.display.builders import labels as label_texts
from glmr.display.numbers import round_decimals, zapsmall
from glmr.display.text import display_width
from glmr.errors import GlmrError
from glmr.inference.effects.marginal import Marginal, groups_of

_LEAST_DIGITS = 3
_NO_WIDTH = 2e-8  # an interval this narrow, relative to its ends, is rounding
_TIDY_NAMES = {
    "emmean": "estimate",
    "SE": "std_error",
    **dict.fromkeys(("asymp.LCL", "lower.CL"), "conf_low"),
    **dict.fromkeys(("asymp.UCL", "upper.CL"), "conf_high"),
    **dict.fromkeys(("z.ratio", "t.ratio"), "statistic"),
    "odds.ratio": "odds_ratio",
}


class Means(Frame):
    """Marginal means or their contrasts: a DataFrame that `summary`, `confint` and `contrast` can work on further."""

    _metadata = ["_marginal", "_notes"]  # noqa: RUF012 (pandas pickles the attributes named here)
    _marginal: Marginal
    _notes: list[str]

    @classmethod
    def of(cls, marginal: Marginal) -> Means:
        table, notes = marginal.table()
        result = cls(table)
        object.__setattr__(result, "_marginal", marginal)
        object.__setattr__(result, "_notes", notes)
        return result

    def marginal(self) -> Marginal:
        """What the table was made from. Changes to the table do not reach it."""
        return self._marginal

    def mapped(self, change: Callable[[Marginal], Marginal]) -> Means:
        return self.of(change(self._marginal))

    def _blocks(self) -> list[Block]:
        known, names = list(self._marginal.labels.columns), list(self.columns)
        count, by = len(known), self._marginal.by
        if names[:count] != known or names[count + 1 : count + 2] != ["SE"] or self.empty:
            return frame_blocks(self)  # it has been changed in place
        digits = _digits(*(self.iloc[:, j].to_numpy(float) for j in (count, count + 1)))
        cells = [_cells(self.iloc[:, j], digits, j - count) for j in range(len(names))]
        shown = [j for j in range(len(names)) if j >= count or names[j] not in by]
        columns = [_aligned([str(names[j]), *cells[j]], self.dtypes.iloc[j].kind not in "fiu") for j in shown]
        blocks: list[Block] = []
        for rows in groups_of(self.iloc[:, :count], by):
            if by:
                blocks.append(", ".join(f"{name} = {cells[names.index(name)][rows[0]]}" for name in by) + ":")
            body = [[column[1 + i] for column in columns] for i in rows]
            blocks += [*text_grid([""] * len(rows), [column[0] for column in columns], body), ""]
        return [*blocks, *self._notes] if self._notes else blocks[:-1]


class MeansList(Printable):
    """The result of specs such as "pairwise ~ a": `.emmeans` or `.emtrends`, and `.contrasts`."""

    def __init__(self, name: str, means: Means, contrasts: Means) -> None:
        self._name, self.emmeans, self.contrasts = name, means, contrasts

    @property
    def emtrends(self) -> Means:
        return self.emmeans

    def __getitem__(self, key: str | int) -> Means:
        """By name, or as a pair, so that it unpacks."""
        if isinstance(key, int):
            return (self.emmeans, self.contrasts)[key]
        if key not in (self._name, "contrasts"):
            raise GlmrError(f"The parts are {self._name!r} and 'contrasts'; got {key!r}.")
        return self.contrasts if key == "contrasts" else self.emmeans

    def mapped(self, change: Callable[[Marginal], Marginal]) -> MeansList:
        return MeansList(self._name, self.emmeans.mapped(change), self.contrasts.mapped(change))

    def _blocks(self) -> list[Block]:
        return [f"${self._name}", *blocks_of(self.emmeans), "", "$contrasts", *blocks_of(self.contrasts)]


Tables = TypeVar("Tables", Means, MeansList)


def check_unused(subject: str, **given: bool) -> None:
    """For functions that take both fits and marginal means: these arguments are for the other `subject`."""
    if names := [name for name, is_given in given.items() if is_given]:
        raise GlmrError(f"{names[0]} applies only to {subject}. Leave it out here, or pass it to emmeans.")


def _digits(values: Floats, errors: Floats) -> int:
    """Enough for the narrowest interval to show about two digits of its width."""
    with np.errstate(all="ignore"):
        widths = 4 * errors / (np.abs(values) + 2 * errors)
    return max(_LEAST_DIGITS, round(1.51 - float(np.log10(widths[widths > _NO_WIDTH].min(initial=1)))))


def _cells(column: pd.Series, digits: int, place: int) -> list[str]:
    """`place` counts from the estimates."""
    if column.dtype.kind not in "fiu":
        texts = label_texts(pd.Index(column))
        return _aligned(texts, False) if column.dtype.kind == "b" else texts
    values = column.to_numpy(float)
    match column.name if place > 0 else None:
        case "df":
            return format_numbers(round_decimals(values, 2))
        case "z.ratio" | "t.ratio":
            return [
                "NA" if np.isnan(x) else f"{x + 0.0:.3f}".replace("inf", "Inf")
                for x in round_decimals(values, 3)
            ]
        case "p.value":
            return ["NA" if np.isnan(p) else f"{p:.4f}".replace("0.0000", "<.0001") for p in values]
    if place >= 0:  # so that a difference that is only rounding reads 0
        finite = np.isfinite(values)
        values = values.copy()
        values[finite] = zapsmall(values[finite], max(digits, 7))
    return format_numbers(values, digits, na="NA" if place else "nonEst")


def _aligned(texts: Sequence[str], left: bool) -> list[str]:
    """In one width, so that the groups line up with each other."""
    widest = max(map(display_width, texts))
    gaps = [" " * (widest - display_width(text)) for text in texts]
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]


def tidy_means(means: Means | MeansList, conf_int: bool, conf_level: float, exponentiate: bool) -> Frame:
    """broom's columns."""
    if isinstance(means, MeansList):
        raise GlmrError("tidy takes one table. Pass the result's .emmeans or its .contrasts.")
    if exponentiate:
        raise GlmrError('exponentiate applies to a fit. For marginal means, pass type="response" to emmeans.')
    marginal = replace(means.marginal(), intervals=conf_int, tests=True, level=conf_level)
    table, notes = marginal.table()
    count, adjusted = marginal.labels.shape[1], any(note.startswith("P value adj") for note in notes)
    names = _TIDY_NAMES | {"p.value": "adj_p_value" if adjusted else "p_value"}
    labels, numbers = table.iloc[:, :count], table.iloc[:, count:].rename(columns=names)
    if marginal.term:
        by, own = labels[list(marginal.by)], labels.drop(columns=list(marginal.by))
        term, null = (
            pd.Series(x, table.index, name=n)
            for n, x in (("term", marginal.term), ("null_value", marginal.null))
        )
        labels = pd.concat([by, term, own, null], axis=1)
    return Frame(pd.concat([labels, numbers], axis=1))
