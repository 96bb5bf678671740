"""The table of `modelsummary`: several fits side by side, a column for each."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from glmr.display.blocks import Block, Grid
from glmr.display.builders import labels
from glmr.display.labelled import Frame


class SideBySide(Frame):
    """A DataFrame of text, indexed by term and statistic.

    Rows that describe a whole fit, such as its AIC, come last and have an empty statistic.
    """

    @staticmethod
    def of(cells: Mapping[tuple[str, str], Mapping[str, str]], headings: Sequence[str]) -> SideBySide:
        """Return the table whose text is `cells[term, statistic][heading]`, blank where there is none."""
        index = pd.MultiIndex.from_tuples(list(cells), names=["term", "statistic"])
        rows = [[row.get(heading, "") for heading in headings] for row in cells.values()]
        return SideBySide(rows, index=index, columns=list(headings))

    def _blocks(self) -> list[Block]:
        if self.index.nlevels != 2:
            return super()._blocks()
        row_names = []
        goodness_of_fit_rows = []
        for i, (term, statistic) in enumerate(self.index):
            row_names.append(str(term) if statistic in ("estimate", "") else "")
            if not statistic:
                goodness_of_fit_rows.append(i)
        first_goodness_of_fit_row = min(goodness_of_fit_rows, default=0)
        columns = [_aligned(labels(column)) for _, column in self.items()]
        grid = Grid(
            row_names,
            labels(self.columns),
            list(zip(*columns, strict=True)),
            centred=True,
            rule_before=first_goodness_of_fit_row or None,
        )
        blocks: list[Block] = [*self.attrs.get("title", ()), grid]
        notes = self.attrs.get("notes", ())
        if notes:
            blocks += ["", *notes]
        return blocks


def _aligned(cells: Sequence[str]) -> list[str]:
    """Return the cells in one width, padded so that their anchors line up."""
    anchors = [_anchor(cell) for cell in cells]
    rightmost = max(anchors, default=0)
    shifted = [" " * (rightmost - anchor) + cell for anchor, cell in zip(anchors, cells, strict=True)]
    width = max(map(len, shifted), default=0)
    return [cell.ljust(width) for cell in shifted]


def _anchor(cell: str) -> int:
    """Return the position of a single number's decimal point, or of the middle of anything else."""
    number = re.fullmatch(r"(?P<whole_part>\(?-?\d+)[^ ]*", cell)
    if number:
        return len(number["whole_part"])
    return (len(cell) - 1) // 2
