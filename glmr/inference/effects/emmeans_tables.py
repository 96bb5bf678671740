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
from glmr.inference.effects.marginal_means import MarginalMeans, groups_of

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
    _marginal: MarginalMeans
    _notes: list[str]

    @classmethod
    def of(cls, marginal: MarginalMeans) -> Means:
        """The table of some marginal means, which it keeps."""
        table, notes = marginal.table()
        result = cls(table)
        object.__setattr__(result, "_marginal", marginal)
        object.__setattr__(result, "_notes", notes)
        return result

    def marginal(self) -> MarginalMeans:
        """What the table was made from. Changes to the table do not reach it."""
        return self._marginal

    def mapped(self, change: Callable[[MarginalMeans], MarginalMeans]) -> Means:
        """The table of the means after a `change`, such as of the confidence level."""
        return self.of(change(self._marginal))

    def _blocks(self) -> list[Block]:
        label_names = list(self._marginal.labels.columns)
        n_labels = len(label_names)
        names = list(self.columns)
        by = self._marginal.by
        # The labels are followed by the estimates and their standard errors, unless the table was changed in place.
        if names[:n_labels] != label_names or names[n_labels + 1 : n_labels + 2] != ["SE"] or self.empty:
            return frame_blocks(self)
        digits = _digits(self.iloc[:, n_labels].to_numpy(float), self.iloc[:, n_labels + 1].to_numpy(float))
        cells = [_cells(self.iloc[:, j], digits, j - n_labels) for j in range(len(names))]
        columns = []  # each with its heading first
        for j, name in enumerate(names):
            if j >= n_labels or name not in by:
                is_text = self.dtypes.iloc[j].kind not in "fiu"
                columns.append(_aligned([str(name), *cells[j]], left=is_text))
        headings, *table_rows = map(list, zip(*columns, strict=True))

        blocks: list[Block] = []
        for rows in groups_of(self.iloc[:, :n_labels], by):
            if by:
                settings = [f"{name} = {cells[names.index(name)][rows[0]]}" for name in by]
                blocks.append(", ".join(settings) + ":")
            blocks += text_grid([""] * len(rows), headings, [table_rows[i] for i in rows])
            blocks.append("")
        if not self._notes:
            return blocks[:-1]
        return [*blocks, *self._notes]


class MeansList(Printable):
    """The result of specs such as "pairwise ~ a": `.emmeans` or `.emtrends`, and `.contrasts`."""

    def __init__(self, name: str, means: Means, contrasts: Means) -> None:
        self._name = name
        self.emmeans = means
        self.contrasts = contrasts

    @property
    def emtrends(self) -> Means:
        """The first table, under the name that `emtrends` gives it."""
        return self.emmeans

    def __getitem__(self, key: str | int) -> Means:
        """By name, or as a pair, so that it unpacks."""
        if isinstance(key, int):
            return (self.emmeans, self.contrasts)[key]
        if key not in (self._name, "contrasts"):
            raise GlmrError(f"The parts are {self._name!r} and 'contrasts'; got {key!r}.")
        return self.contrasts if key == "contrasts" else self.emmeans

    def mapped(self, change: Callable[[MarginalMeans], MarginalMeans]) -> MeansList:
        """Both tables after the same `change`."""
        return MeansList(self._name, self.emmeans.mapped(change), self.contrasts.mapped(change))

    def _blocks(self) -> list[Block]:
        return [f"${self._name}", *blocks_of(self.emmeans), "", "$contrasts", *blocks_of(self.contrasts)]


Tables = TypeVar("Tables", Means, MeansList)


def check_unused(subject: str, **given: bool) -> None:
    """Refuse the first argument that was `given`, since it applies only to `subject`: a fit, or marginal means."""
    names = [name for name, is_given in given.items() if is_given]
    if names:
        raise GlmrError(f"{names[0]} applies only to {subject}. Leave it out here, or pass it to emmeans.")


def _digits(values: Floats, standard_errors: Floats) -> int:
    """The significant digits that show about two digits of the narrowest interval's width."""
    with np.errstate(all="ignore"):
        widths = 4 * standard_errors / (np.abs(values) + 2 * standard_errors)
    narrowest = widths[widths > _NO_WIDTH].min(initial=1)
    return max(_LEAST_DIGITS, round(1.51 - float(np.log10(narrowest))))


def _cells(column: pd.Series, digits: int, position: int) -> list[str]:
    """A column as text. Its `position` is 0 for the estimates, and negative for the labels before them."""
    if column.dtype.kind not in "fiu":
        texts = label_texts(pd.Index(column))
        return _aligned(texts, left=False) if column.dtype.kind == "b" else texts
    values = column.to_numpy(float)
    if position > 0:  # a label may have any name
        match column.name:
            case "df":
                return format_numbers(round_decimals(values, 2))
            case "z.ratio" | "t.ratio":
                return [_statistic_text(x) for x in round_decimals(values, 3)]
            case "p.value":
                return [_p_value_text(p) for p in values]
    if position >= 0:  # so that a difference that is only rounding reads 0
        finite = np.isfinite(values)
        values = values.copy()
        values[finite] = zapsmall(values[finite], max(digits, 7))
    return format_numbers(values, digits, na="nonEst" if position == 0 else "NA")


def _statistic_text(statistic: float) -> str:
    if np.isnan(statistic):
        return "NA"
    return f"{statistic + 0.0:.3f}".replace("inf", "Inf")  # adding 0 takes the sign off -0


def _p_value_text(p: float) -> str:
    if np.isnan(p):
        return "NA"
    return f"{p:.4f}".replace("0.0000", "<.0001")


def _aligned(texts: Sequence[str], left: bool) -> list[str]:
    """The texts padded to one width, so that the groups line up with each other."""
    widest = max(map(display_width, texts))
    gaps = [" " * (widest - display_width(text)) for text in texts]
    return [text + gap if left else gap + text for text, gap in zip(texts, gaps, strict=True)]


def tidy_means(means: Means | MeansList, conf_int: bool, conf_level: float, exponentiate: bool) -> Frame:
    """The table of marginal means or contrasts, with broom's columns."""
    if isinstance(means, MeansList):
        raise GlmrError("tidy takes one table. Pass the result's .emmeans or its .contrasts.")
    if exponentiate:
        raise GlmrError('exponentiate applies to a fit. For marginal means, pass type="response" to emmeans.')
    marginal = replace(means.marginal(), intervals=conf_int, tests=True, level=conf_level)
    table, _ = marginal.table()
    n_labels = marginal.labels.shape[1]
    names = _TIDY_NAMES | {"p.value": "adj_p_value" if marginal.is_adjusted else "p_value"}
    labels = table.iloc[:, :n_labels]
    numbers = table.iloc[:, n_labels:].rename(columns=names)
    if marginal.term:  # these are contrasts
        by = list(marginal.by)
        term = pd.Series(marginal.term, table.index, name="term")
        null = pd.Series(marginal.null, table.index, name="null_value")
        labels = pd.concat([labels[by], term, labels.drop(columns=by), null], axis=1)
    return Frame(pd.concat([labels, numbers], axis=1))
