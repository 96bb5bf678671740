"""Marginal means or their contrasts, with what is asked of them, and the table that follows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.errors import GlmrError, check_flag, check_number, choose, describe, did_you_mean, listing, warn
from glmr.fit.emmeans_mode import Scale
from glmr.inference.delta_method import Quantities, back_transformed_limits
from glmr.inference.effects.p_adjust import ADJUSTMENTS, STEPWISE, Tests
from glmr.inference.group_sums import combinations

Names: TypeAlias = str | Sequence[str]
By: TypeAlias = Names | EllipsisType | None  # None for no groups; left out, the groups stay as they are
Infer: TypeAlias = bool | Sequence[bool]
Freedom: TypeAlias = float | Callable[[Floats], Floats | None]  # or what finds it from the gradients

_SIDES = {"=": 0, "!=": 0, "two-sided": 0, "<": -1, "left": -1, ">": 1, "right": 1}


class Response(NamedTuple):
    """What means on the response's scale are of, where that is an expression and not a plain variable."""

    text: str
    is_left_transformed: bool  # True for I(1/y); False for y/t, which is what log(y/t) goes back to

    @property
    def note(self) -> str:
        if self.is_left_transformed:
            return f"Results are on the scale of {self.text}, which is not undone"
        return f"Results are for {self.text}"

    def warn_if_left_transformed(self) -> None:
        if self.is_left_transformed:
            warn(
                f"The results are for {self.text}, which is not undone. The response's scale can be reached "
                "from a logarithm, sqrt, logit, asin or scale, with constants added or multiplied."
            )


@dataclass(frozen=True, eq=False)
class Marginal:
    labels: pd.DataFrame  # a row for each quantity
    quantities: Quantities
    heading: str  # of the estimates
    df: Freedom
    scale: Scale | None = None
    by: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # those that come first
    offset_notes: tuple[str, ...] = ()  # where the offsets were taken
    is_linear: bool = True  # in the predictors, so that an offset cancels from a contrast
    response: Response | None = None
    # Of contrasts
    term: str = ""  # the variables that they compare
    ratio_labels: pd.DataFrame | None = None
    all_pairs: bool = False  # whether each group holds every pair of its means
    # What to show
    intervals: bool = True
    tests: bool = False
    level: float = 0.95
    adjust: str = "none"
    back: bool = False  # from the scale to that of the response
    null: float = 0.0
    side: int = 0

    def changed(
        self,
        *,
        infer: Infer | None = None,
        level: float | None = None,
        adjust: str | None = None,
        type: str | None = None,
        null: float | None = None,
        side: str | None = None,
        by: By = ...,
    ) -> Marginal:
        """With those of a user's arguments that were given."""
        new = self
        if infer is not None:
            flags = list(infer) if isinstance(infer, list | tuple) and len(infer) == 2 else [infer, infer]
            new = replace(new, intervals=check_flag("infer", flags[0]), tests=check_flag("infer", flags[1]))
        if level is not None:
            new = replace(new, level=check_number("level", level, 0, 1))
        if adjust is not None:
            new = replace(new, adjust=choose("adjust", adjust, ADJUSTMENTS).replace("dunnettx", "mvt"))
        if type is not None:
            new = replace(new, back=choose("type", type, ("link", "lp", "response")) == "response")
            if new.back and self.response:
                self.response.warn_if_left_transformed()
        if null is not None:
            new = replace(new, null=check_number("null", null), tests=new.tests or infer is None)
        if side is not None:
            new = replace(new, side=_SIDES[choose("side", side, list(_SIDES))])
        if by is not ... and (names := self.columns("by", by)) != self.by:
            new = replace(new, by=names, all_pairs=False)
        return new

    def columns(self, argument: str, given: Names | None) -> tuple[str, ...]:
        names, known = names_of(argument, given), list(self.labels.columns)
        for name in names:
            if name not in known:
                raise GlmrError(
                    f"{argument} names {name!r}, which is not in this table.{did_you_mean(name, known)} "
                    f"Its variables are {listing(known)}."
                )
        return names

    def groups(self) -> list[Ints]:
        return groups_of(self.labels, self.by)

    def table(self) -> tuple[pd.DataFrame, list[str]]:
        """The columns under emmeans' names, and the lines under them."""
        values, errors = self.quantities.estimable_values, self.quantities.standard_errors()
        scale = self.scale if self.back else None
        method, groups = self._method(), self.groups()
        df = np.where(np.isnan(values), np.nan, self._df())
        families = [
            Tests(method, df[rows], 2 - abs(self.side), partial(self._correlation, rows)) for rows in groups
        ]
        columns = {
            scale.heading if scale else self.heading: scale.inverse(values) if scale else values,
            "SE": errors * np.abs(scale.derivative(values)) if scale else errors,
            "df": df,
        }
        if self.intervals:
            reach = np.empty(len(values))
            for rows, family in zip(groups, families, strict=True):
                reach[rows] = family.critical_values(self.level) * errors[rows]
            names = ("asymp.LCL", "asymp.UCL") if self.df == np.inf else ("lower.CL", "upper.CL")
            columns |= zip(names, self._limits(values, reach, scale), strict=True)
        if self.tests:
            if scale or self.null:
                null = np.full(len(values), self.null)
                columns["null"] = scale.inverse(null) if scale else null
            statistics, p_values = (values - self.null) / errors, np.empty(len(values))
            extreme = self.side * statistics if self.side else np.abs(statistics)
            for rows, family in zip(groups, families, strict=True):
                p_values[rows] = family.p_values(extreme[rows])
            columns |= {"z.ratio" if self.df == np.inf else "t.ratio": statistics, "p.value": p_values}
        labels = self.ratio_labels if scale and self.ratio_labels is not None else self.labels
        table = pd.concat([labels, pd.DataFrame(columns, index=labels.index)], axis=1)
        return table, [*self.notes, *self.offset_notes, *self._notes(families)]

    def _df(self) -> Floats | float:
        if not callable(self.df):
            return self.df
        found = self.df(np.nan_to_num(self.quantities.non_aliased_jacobian))
        assert found is not None
        return found

    def _limits(self, values: Floats, reach: Floats, scale: Scale | None) -> tuple[Floats, Floats]:
        low = values - (reach if self.side >= 0 else np.inf)
        high = values + (reach if self.side <= 0 else np.inf)
        if scale is None:
            return low, high
        return back_transformed_limits(scale.inverse, scale.limits, low, high)

    def _correlation(self, rows: Ints) -> Floats:
        family = self.quantities.take(rows)
        covariance = family.covariance()
        usable = family.estimable & (covariance.diagonal() > 0)
        errors = np.sqrt(covariance.diagonal()[usable])
        return np.asarray(covariance[np.ix_(usable, usable)] / errors / errors[:, None])

    def _method(self) -> str:
        if max(map(len, self.groups())) == 1 or not (self.intervals or self.tests):
            return "none"
        if self.adjust == "tukey" and not self.all_pairs:
            reason = "is for one full set of pairwise comparisons"
        elif self.adjust in ("tukey", "scheffe") and self.side:
            reason = "is for two-sided inference"
        else:
            return self.adjust
        warn(f'adjust="{self.adjust}" {reason}, so "sidak" was used. Pass adjust="mvt" for an exact method.')
        return "sidak"

    def _notes(self, families: list[Tests]) -> list[str]:
        scale, notes = self.scale, []
        if scale and not self.back:
            notes.append(f"Results are given on the {scale.name} (not the response) scale.")
        if self.response and self.back:
            notes.append(self.response.note)
        adjusted = families[0].method != "none"
        if self.intervals:
            notes.append(f"Confidence level used: {self.level:.15g}")
            notes += [f"Conf-level adjustment: {_described(families, 'estimates')}"] * adjusted
            notes += (
                [f"Intervals are back-transformed from the {scale.name} scale"] if scale and self.back else []
            )
        if self.tests:
            notes += [f"P value adjustment: {_described(families, 'tests')}"] * adjusted
            notes += [f"P values are {'right' if self.side > 0 else 'left'}-tailed"] * abs(self.side)
            notes += [f"Tests are performed on the {scale.name} scale"] if scale and self.back else []
        return notes


def _described(families: list[Tests], things: str) -> str:
    method = families[0].method
    families = [family for family in families if family.size] or families
    if method == "tukey":
        if len({family.size for family in families}) > 1:
            return "tukey method for varying family sizes"
        return f"tukey method for comparing a family of {round(families[0].means, 2):g} estimates"
    counts = {family.rank if method == "scheffe" else family.size for family in families}
    count = counts.pop() if len(counts) == 1 else None
    if method == "scheffe":
        return f"scheffe method with {'varying rank' if count is None else f'rank {count}'}"
    method = "bonferroni" if method in STEPWISE and things == "estimates" else method
    return f"{method} method for {'varying numbers of' if count is None else count} {things}"


def groups_of(labels: pd.DataFrame, by: Sequence[str]) -> list[Ints]:
    """The rows of each group, with the first of `by` varying fastest."""
    key, _ = combinations((pd.factorize(labels[name])[0] + 1 for name in reversed(by)), len(labels))
    order = np.argsort(key, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


def names_of(argument: str, given: object) -> tuple[str, ...]:
    """An argument that is a name, a list of names, or None."""
    names = [] if given is None else list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if not all(isinstance(name, str) for name in names):
        raise GlmrError(
            f"{argument} must be the name of a variable, or a list of names; got {describe(given)}."
        )
    return tuple(dict.fromkeys(map(str, names)))
