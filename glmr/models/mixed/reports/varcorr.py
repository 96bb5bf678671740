"""The tables that describe random effects, each printed as lme4 prints it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, blocks_of, format_numbers, text_grid
from glmr.errors import GlmrError, did_you_mean, listing
from glmr.formulas.syntax.tree import name_text

_COLUMNS = ["grp", "var1", "var2", "vcov", "sdcor"]


class Component(NamedTuple):
    """A random term, or the residual."""

    group: str
    names: Sequence[str | None]
    cov_factor: Floats  # times its transpose, the covariance

    @property
    def deviations(self) -> Floats:
        return np.asarray(np.hypot.reduce(self.cov_factor, axis=1, initial=0.0))

    @property
    def correlations(self) -> Floats:
        """NaN beside a variance of zero."""
        directions = self.cov_factor / np.where(self.deviations > 0, self.deviations, np.nan)[:, None]
        return np.clip(directions @ directions.T, -1, 1)


class Variances(Frame):
    """A row for each variance and covariance, in the columns grp, var1, var2, vcov and sdcor."""

    def _blocks(self) -> list[Block]:
        return variance_blocks(self, 5) if list(self.columns) == _COLUMNS else super()._blocks()


def variance_table(components: Sequence[Component]) -> Variances:
    lines: list[tuple[object, ...]] = []
    for component in components:
        group, names, root = component
        covariance, correlations = root @ root.T, component.correlations
        lines += [
            (group, name, None, sd**2, sd) for name, sd in zip(names, component.deviations, strict=True)
        ]
        pairs = combinations(range(len(names)), 2)
        lines += [(group, names[i], names[j], covariance[i, j], correlations[i, j]) for i, j in pairs]
    return Variances(lines, index=range(1, len(lines) + 1), columns=_COLUMNS)


def variance_blocks(table: pd.DataFrame, digits: int, with_variances: bool = False) -> list[Block]:
    """A line for each effect, with its correlations with the earlier effects of its term."""
    own, pairs = table[table["var2"].isna()], table[table["var2"].notna()]
    groups, names = own["grp"].tolist(), own["var1"].fillna("").tolist()
    columns = {
        "Groups": [group * (i == 0 or group != groups[i - 1]) for i, group in enumerate(groups)],
        "Name": names,
    }
    columns |= {"Variance": format_numbers(own["vcov"], digits)} if with_variances else {}
    columns["Std.Dev."] = format_numbers(own["sdcor"], digits)
    beside: list[list[str]] = [[] for _ in groups]
    for group, term in pairs.groupby("grp", sort=False):
        cells = format_numbers(term["sdcor"].round(max(2, digits - 2)), 7, nsmall=2, na="NaN")
        for line, name, where in zip(beside, names, groups, strict=True):
            line += [
                cell
                for cell, second in zip(cells, term["var2"], strict=True)
                if (where, name) == (group, second)
            ]
    width = max(map(len, beside), default=0)
    rows = [
        [*cells, *line, *[""] * (width - len(line))]
        for cells, line in zip(zip(*columns.values(), strict=True), beside, strict=True)
    ]
    return text_grid([""] * len(rows), [*columns, *["Corr", *[""] * width][:width]], rows, right=False)


class ByGroup(Printable, dict[str, Frame]):
    """A frame for each grouping factor."""

    def __missing__(self, key: object) -> Frame:
        for name, table in self.items():
            if name_text(name) == key:  # as the formula spells it, in backticks
                return table
        raise _NoSuchGroup(
            f"There is no grouping factor {key!r}.{did_you_mean(str(key), self)} They are {listing(self, 12)}. "
            "For the fixed effects alone use fixef(m)."
        )

    def _blocks(self) -> list[Block]:
        return [
            block for name, table in self.items() for block in (f"${name_text(name)}", *blocks_of(table), "")
        ]


class _NoSuchGroup(GlmrError, KeyError):
    __str__ = GlmrError.__str__


class RandomEffects(ByGroup):
    """The conditional modes. `postVar[group][:, :, i]` is the conditional covariance of its level i."""

    def __init__(self, tables: Mapping[str, Frame], covariances: Mapping[str, Floats] | None = None) -> None:
        super().__init__(tables)
        self.postVar = dict(covariances or {})

    def to_frame(self) -> Frame:
        """A row for each effect, in the columns grpvar, term, grp, condval and condsd."""
        parts = []
        for group, table in self.items():
            for j, term in enumerate(table.columns):
                part = {
                    "grpvar": group,
                    "term": term,
                    "grp": table.index,
                    "condval": table.iloc[:, j].to_numpy(),
                }
                if self.postVar:
                    part["condsd"] = np.sqrt(np.maximum(self.postVar[group][j, j], 0))
                parts.append(pd.DataFrame(part))
        whole = pd.concat(parts)
        return Frame(whole.set_axis(range(1, len(whole) + 1)))

    def _blocks(self) -> list[Block]:
        note = "with conditional variances for " + " ".join(f'"{name}"' for name in self)
        return super()._blocks() + [note] * bool(self.postVar)
