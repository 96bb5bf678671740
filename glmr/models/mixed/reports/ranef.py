"""The results of `ranef` and `coef`: a table for each grouping factor, printed as lme4 prints them."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, blocks_of
from glmr.errors import GlmrError, did_you_mean, listing
from glmr.formulas.syntax.tree import name_text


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
        blocks: list[Block] = []
        for name, table in self.items():
            blocks += [f"${name_text(name)}", *blocks_of(table), ""]
        return blocks


class _NoSuchGroup(GlmrError, KeyError):
    """A KeyError, as a dict should raise, whose message prints without quotes."""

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
        stacked = pd.concat(parts)
        return Frame(stacked.set_axis(range(1, len(stacked) + 1)))

    def _blocks(self) -> list[Block]:
        blocks = super()._blocks()
        if self.postVar:
            blocks.append("with conditional variances for " + " ".join(f'"{name}"' for name in self))
        return blocks
