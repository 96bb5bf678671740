"""The table of `VarCorr`: a mixed model's variances and correlations, printed as lme4 prints them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Block, Frame, format_numbers, text_grid

_COLUMNS = ["grp", "var1", "var2", "vcov", "sdcor"]


class VarianceComponent(NamedTuple):
    """The covariance of a random term's k effects, or the residual variance."""

    group: str
    names: Sequence[str | None]  # of the effects; None for the residual
    cov_factor: Floats  # (k, k): times its transpose, the covariance

    @property
    def standard_deviations(self) -> Floats:
        return np.asarray(np.hypot.reduce(self.cov_factor, axis=1, initial=0.0))

    @property
    def correlations(self) -> Floats:
        """The (k, k) correlation matrix, with NaN beside a variance of zero."""
        sd = self.standard_deviations
        unit_rows = self.cov_factor / np.where(sd > 0, sd, np.nan)[:, None]
        return np.clip(unit_rows @ unit_rows.T, -1, 1)


class Variances(Frame):
    """A row for each variance and covariance, in the columns grp, var1, var2, vcov and sdcor."""

    def _blocks(self) -> list[Block]:
        if list(self.columns) != _COLUMNS:
            return super()._blocks()
        return variance_blocks(self, 5)


def variance_table(components: Sequence[VarianceComponent]) -> Variances:
    """For each component, a row for each variance and then one for each covariance."""
    rows: list[tuple[object, ...]] = []
    for component in components:
        group, names, cov_factor = component
        for name, sd in zip(names, component.standard_deviations, strict=True):
            rows.append((group, name, None, sd**2, sd))
        covariance = cov_factor @ cov_factor.T
        correlations = component.correlations
        for i, j in combinations(range(len(names)), 2):
            rows.append((group, names[i], names[j], covariance[i, j], correlations[i, j]))
    return Variances(rows, index=range(1, len(rows) + 1), columns=_COLUMNS)


def variance_blocks(table: pd.DataFrame, digits: int, with_variances: bool = False) -> list[Block]:
    """The printed table: a line for each effect, with its correlations with the earlier effects of its term."""
    variances = table[table["var2"].isna()]
    groups = variances["grp"].tolist()
    names = variances["var1"].fillna("").tolist()
    group_labels = list(groups)  # each is shown on its first line only
    for i in range(1, len(groups)):
        if groups[i] == groups[i - 1]:
            group_labels[i] = ""
    columns = {"Groups": group_labels, "Name": names}
    if with_variances:
        columns["Variance"] = format_numbers(variances["vcov"], digits)
    columns["Std.Dev."] = format_numbers(variances["sdcor"], digits)

    correlations = _correlation_cells(table[table["var2"].notna()], digits)
    beside = [correlations.get(effect, []) for effect in zip(groups, names, strict=True)]
    width = max(map(len, beside), default=0)
    headings = list(columns)
    if width:
        headings += _padded(["Corr"], width)
    rows = []
    for i, cells in enumerate(beside):
        rows.append([column[i] for column in columns.values()] + _padded(cells, width))
    return text_grid([""] * len(rows), headings, rows, right=False)


def _correlation_cells(covariances: pd.DataFrame, digits: int) -> dict[tuple[object, object], list[str]]:
    """By group and effect, the formatted correlations with the earlier effects. Each term is formatted on its own."""
    cells: dict[tuple[object, object], list[str]] = {}
    for group, term in covariances.groupby("grp", sort=False):
        texts = format_numbers(term["sdcor"].round(max(2, digits - 2)), 7, nsmall=2, na="NaN")
        for later_effect, text in zip(term["var2"], texts, strict=True):
            cells.setdefault((group, later_effect), []).append(text)
    return cells


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
