"""The table of `modelsummary`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from glmr.display.blocks import Block, Grid
from glmr.display.builders import labels
from glmr.display.labelled import Frame


class SideBySide(Frame):
    """A DataFrame of text, indexed by term and statistic. The figures of the whole fits have an empty statistic."""

    @staticmethod
    def of(cells: Mapping[tuple[str, str], Mapping[str, str]], headings: Sequence[str]) -> SideBySide:
        index = pd.MultiIndex.from_tuples(list(cells), names=["term", "statistic"])
        rows = [[row.get(heading, "") for heading in headings] for row in cells.values()]
        return SideBySide(rows, index=index, columns=list(headings))

    def _blocks(self) -> list[Block]:
        if self.index.nlevels != 2:
            return super()._blocks()
        names = [str(term) if kind in ("estimate", "") else "" for term, kind in self.index]
        columns = [_aligned(labels(column)) for _, column in self.items()]
        foot = next((i for i, (_, kind) in enumerate(self.index) if not kind), 0)
        grid = Grid(
            names,
            labels(self.columns),
            list(zip(*columns, strict=True)),
            centred=True,
            rule_before=foot or None,
        )
        notes = self.attrs.get("notes", ())
        return [*self.attrs.get("title", ()), grid, *[""] * bool(notes), *notes]


def _aligned(cells: Sequence[str]) -> list[str]:
    """Single numbers at their decimal points, and anything else about its middle."""
    found = [re.fullmatch(r"(\(?-?\d+)[^ ]*", cell) for cell in cells]
    points = [
        len(match[1]) if match else (len(cell) - 1) // 2 for match, cell in zip(found, cells, strict=True)
    ]
    shifted = [" " * (max(points) - point) + cell for point, cell in zip(points, cells, strict=True)]
    return [cell.ljust(max(map(len, shifted))) for cell in shifted]
