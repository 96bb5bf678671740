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
from glmr.inference.effects.p_adjust import ADJUSTMENTS, STEPWISE, FamilyOfTests
from glmr.inference.group_sums import combinations

Names: TypeAlias = str | Sequence[str]
By: TypeAlias = Names | EllipsisType | None  # None for no groups; left out, the groups stay as they are
Infer: TypeAlias = bool | Sequence[bool]
# One number for all the quantities, or a function that finds each one's from the jacobian.
DegreesOfFreedom: TypeAlias = float | Callable[[Floats], Floats | None]
_Families: TypeAlias = list[tuple[Ints, FamilyOfTests]]  # the rows of each group, and its tests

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
class MarginalMeans:
    """Marginal means or their contrasts, with the options that say how they are to be shown."""

    labels: pd.DataFrame  # a row for each quantity
    quantities: Quantities
    heading: str  # of the estimates
    df: DegreesOfFreedom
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
    back_transform: bool = False  # from the scale to that of the response
    null: float = 0.0
    side: int = 0  # -1 for a left-tailed test, 1 for a right-tailed one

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
    ) -> MarginalMeans:
        """A copy with those of a user's arguments that were given, once they are checked."""
        new = self
        if infer is not None:
            flags: Sequence[object] = [infer, infer]
            if isinstance(infer, list | tuple) and len(infer) == 2:
                flags = infer
            new = replace(new, intervals=check_flag("infer", flags[0]), tests=check_flag("infer", flags[1]))
        if level is not None:
            new = replace(new, level=check_number("level", level, 0, 1))
        if adjust is not None:
            new = replace(new, adjust=choose("adjust", adjust, ADJUSTMENTS).replace("dunnettx", "mvt"))
        if type is not None:
            new = replace(new, back_transform=choose("type", type, ("link", "lp", "response")) == "response")
            if new.back_transform and self.response:
                self.response.warn_if_left_transformed()
        if null is not None:
            new = replace(new, null=check_number("null", null), tests=new.tests or infer is None)
        if side is not None:
            new = replace(new, side=_SIDES[choose("side", side, list(_SIDES))])
        if by is not ...:
            names = self.columns("by", by)
            if names != self.by:
                new = replace(new, by=names, all_pairs=False)
        return new

    def columns(self, argument: str, given: Names | None) -> tuple[str, ...]:
        """The names in an argument, each of which must be a variable of this table."""
        names = names_of(argument, given)
        known = list(self.labels.columns)
        for name in names:
            if name not in known:
                raise GlmrError(
                    f"{argument} names {name!r}, which is not in this table.{did_you_mean(name, known)} "
                    f"Its variables are {listing(known)}."
                )
        return names

    def groups(self) -> list[Ints]:
        """The rows of each group of `by`."""
        return groups_of(self.labels, self.by)

    def table(self) -> tuple[pd.DataFrame, list[str]]:
        """The table, with emmeans' names for its columns, and the notes under it."""
        values = self.quantities.estimable_values
        standard_errors = self.quantities.standard_errors()
        method = self._method()
        df = np.where(np.isnan(values), np.nan, self._df())
        n_sides = 1 if self.side else 2
        families = [
            (rows, FamilyOfTests(method, df[rows], n_sides, partial(self._correlation, rows)))
            for rows in self.groups()
        ]
        scale = self._undone_scale
        if scale is None:
            columns = {self.heading: values, "SE": standard_errors}
        else:
            columns = {
                scale.heading: scale.inverse(values),
                "SE": standard_errors * np.abs(scale.derivative(values)),
            }
        columns["df"] = df
        if self.intervals:
            columns |= self._interval_columns(values, standard_errors, families)
        if self.tests:
            columns |= self._test_columns(values, standard_errors, families)

        labels = self.labels
        if scale is not None and self.ratio_labels is not None:
            labels = self.ratio_labels
        table = pd.concat([labels, pd.DataFrame(columns, index=labels.index)], axis=1)
        notes = self._notes([family for _, family in families])
        return table, [*self.notes, *self.offset_notes, *notes]

    @property
    def is_adjusted(self) -> bool:
        """Whether the table's intervals and p-values are adjusted for multiplicity."""
        has_several = max(map(len, self.groups())) > 1
        return self.adjust != "none" and has_several and (self.intervals or self.tests)

    @property
    def _undone_scale(self) -> Scale | None:
        """The scale that the table is back-transformed from, if it is."""
        return self.scale if self.back_transform else None

    def _df(self) -> Floats | float:
        if not callable(self.df):
            return self.df
        found = self.df(np.nan_to_num(self.quantities.non_aliased_jacobian))
        assert found is not None
        return found

    def _interval_columns(
        self, values: Floats, standard_errors: Floats, families: _Families
    ) -> dict[str, Floats]:
        """The confidence limits. A one-sided interval is unbounded on its other side."""
        margins = np.empty(len(values))
        for rows, family in families:
            margins[rows] = family.critical_values(self.level) * standard_errors[rows]
        lower = values - (margins if self.side >= 0 else np.inf)
        upper = values + (margins if self.side <= 0 else np.inf)
        scale = self._undone_scale
        if scale is not None:
            lower, upper = back_transformed_limits(scale.inverse, scale.limits, lower, upper)
        if self.df == np.inf:
            return {"asymp.LCL": lower, "asymp.UCL": upper}
        return {"lower.CL": lower, "upper.CL": upper}

    def _test_columns(
        self, values: Floats, standard_errors: Floats, families: _Families
    ) -> dict[str, Floats]:
        """The null value unless it is a plain 0, the Wald statistics, and their p-values."""
        columns: dict[str, Floats] = {}
        null = np.full(len(values), self.null)
        if self._undone_scale is not None:
            columns["null"] = self._undone_scale.inverse(null)
        elif self.null:
            columns["null"] = null
        statistics = (values - self.null) / standard_errors
        extreme = self.side * statistics if self.side else np.abs(statistics)
        p_values = np.empty(len(values))
        for rows, family in families:
            p_values[rows] = family.p_values(extreme[rows])
        columns["z.ratio" if self.df == np.inf else "t.ratio"] = statistics
        columns["p.value"] = p_values
        return columns

    def _correlation(self, rows: Ints) -> Floats:
        """The correlation matrix of those of the rows that are estimable and have a variance."""
        family = self.quantities.take(rows)
        covariance = family.covariance()
        usable = family.estimable & (covariance.diagonal() > 0)
        standard_errors = np.sqrt(covariance.diagonal()[usable])
        return np.asarray(covariance[np.ix_(usable, usable)] / standard_errors / standard_errors[:, None])

    def _method(self) -> str:
        """The adjustment that is used. Sidak's stands in, with a warning, for one that does not apply."""
        if not self.is_adjusted:
            return "none"
        if self.adjust == "tukey" and not self.all_pairs:
            reason = "is for one full set of pairwise comparisons"
        elif self.adjust in ("tukey", "scheffe") and self.side:
            reason = "is for two-sided inference"
        else:
            return self.adjust
        warn(f'adjust="{self.adjust}" {reason}, so "sidak" was used. Pass adjust="mvt" for an exact method.')
        return "sidak"

    def _notes(self, families: list[FamilyOfTests]) -> list[str]:
        """The notes on the scale, the intervals and the tests, in emmeans' words."""
        undone = self._undone_scale
        notes = []
        if self.scale and not self.back_transform:
            notes.append(f"Results are given on the {self.scale.name} (not the response) scale.")
        if self.response and self.back_transform:
            notes.append(self.response.note)
        if self.intervals:
            notes.append(f"Confidence level used: {self.level:.15g}")
            if self.is_adjusted:
                notes.append(f"Conf-level adjustment: {_adjustment_text(families, 'estimates')}")
            if undone:
                notes.append(f"Intervals are back-transformed from the {undone.name} scale")
        if self.tests:
            if self.is_adjusted:
                notes.append(f"P value adjustment: {_adjustment_text(families, 'tests')}")
            if self.side:
                notes.append(f"P values are {'right' if self.side > 0 else 'left'}-tailed")
            if undone:
                notes.append(f"Tests are performed on the {undone.name} scale")
        return notes


def _adjustment_text(families: list[FamilyOfTests], things: str) -> str:
    """Such as "sidak method for 3 tests". `things` is "estimates" or "tests"."""
    method = families[0].method
    families = [family for family in families if family.size] or families
    if method == "scheffe":
        ranks = {family.rank for family in families}
        if len(ranks) > 1:
            return "scheffe method with varying rank"
        return f"scheffe method with rank {families[0].rank}"
    sizes_vary = len({family.size for family in families}) > 1
    if method == "tukey" and sizes_vary:
        return "tukey method for varying family sizes"
    if method == "tukey":
        return f"tukey method for comparing a family of {round(families[0].n_means, 2):g} estimates"
    if method in STEPWISE and things == "estimates":
        method = "bonferroni"
    if sizes_vary:
        return f"{method} method for varying numbers of {things}"
    return f"{method} method for {families[0].size} {things}"


def groups_of(labels: pd.DataFrame, by: Sequence[str]) -> list[Ints]:
    """The rows of each group, with the first of `by` varying fastest."""
    codes = (pd.factorize(labels[name])[0] + 1 for name in reversed(by))  # a missing label has the code -1
    groups, _ = combinations(codes, len(labels))
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)


def names_of(argument: str, given: object) -> tuple[str, ...]:
    """The names in an argument that is a name, a list of names, or None."""
    if given is None:
        return ()
    names = list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    if not all(isinstance(name, str) for name in names):
        raise GlmrError(
            f"{argument} must be the name of a variable, or a list of names; got {describe(given)}."
        )
    return tuple(dict.fromkeys(map(str, names)))
