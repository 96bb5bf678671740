"""The type of each column over all the chunks, and the order of a categorical's levels.

A *kind* is a value with no rows, which carries a column's type, levels and time zone.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from glmr.errors import GlmrError, listing
from glmr.formulas.values.coercion import as_in_fit, blanks_like, kind_name, kind_of
from glmr.formulas.values.labels import NUMBER, collation_key
from glmr.formulas.values.types import Dates, Factor, Value, length, missing

# The orders in which a chunk may have had its categories sorted for it.
_SORTINGS: dict[str, Callable[[str], Any]] = {"number": float, "text": str, "collation": collation_key}


def _is_sorted_by(sorting: str, levels: tuple[str, ...]) -> bool:
    if sorting == "number" and not all(map(NUMBER.fullmatch, levels)):
        return False
    return all(a < b for a, b in pairwise(map(_SORTINGS[sorting], levels)))


class Categories(NamedTuple):
    """What the chunks' lists of categories say of their common order."""

    levels: tuple[str, ...]  # as they first appear
    # The next two are worked out only once two lists differ.
    pairs: frozenset[tuple[str, str]] | None = None  # (earlier, later) for the neighbours in any list
    sortings: frozenset[str] = frozenset()  # the keys of _SORTINGS by which every list is sorted

    def merge(self, other: Categories) -> Categories:
        if self == other:
            return self
        first = self.with_constraints()
        second = other.with_constraints()
        assert first.pairs is not None and second.pairs is not None
        levels = tuple(dict.fromkeys(first.levels + second.levels))
        return Categories(levels, first.pairs | second.pairs, first.sortings & second.sortings)

    def with_constraints(self) -> Categories:
        """Return these categories with `pairs` and `sortings` filled in."""
        if self.pairs is not None:
            return self
        sortings = frozenset(sorting for sorting in _SORTINGS if _is_sorted_by(sorting, self.levels))
        return Categories(self.levels, frozenset(pairwise(self.levels)), sortings)

    def in_order(self, name: str, ordered: bool) -> tuple[str, ...]:
        """Return the levels of the whole column.

        They are sorted if each chunk's are; else in an order that all chunks agree with; else as they first appear.
        The chunks of an `ordered` categorical must determine one order, unless their levels are sorted numbers.
        """
        if self.pairs is None:
            return self.levels
        for sorting, key in _SORTINGS.items():
            if sorting in self.sortings and (sorting == "number" or not ordered):
                return tuple(sorted(self.levels, key=key))
        order = _topological_order(self.levels, self.pairs)
        agreed = len(order) == len(self.levels)
        # The order is the only possible one if each two neighbours in it are neighbours in some chunk.
        if ordered and not (agreed and self.pairs.issuperset(pairwise(order))):
            problem = "leave open" if agreed else "disagree on"
            raise GlmrError(
                f"{name} is an ordered categorical, but the chunks {problem} "
                f"the order of {listing(map(repr, self.levels))}. Give every chunk the same categories."
            )
        return order if agreed else self.levels


def _topological_order(levels: tuple[str, ...], pairs: frozenset[tuple[str, str]]) -> tuple[str, ...]:
    """Return the levels in an order that respects every (earlier, later) pair. Those in a cycle are left out.

    This is Kahn's algorithm. Where several levels could come next, it takes the first in `levels`.
    """
    position = {level: i for i, level in enumerate(levels)}
    n_predecessors = Counter(later for _, later in pairs)  # that are not yet placed
    successors = defaultdict(list)
    for earlier, later in pairs:
        successors[earlier].append(later)
    ready = [position[level] for level in levels if not n_predecessors[level]]  # sorted, and so a heap
    order = []
    while ready:
        level = levels[heapq.heappop(ready)]
        order.append(level)
        for later in successors[level]:
            n_predecessors[later] -= 1
            if not n_predecessors[later]:
                heapq.heappush(ready, position[later])
    return tuple(order)


class ColumnSummary(NamedTuple):
    """What some chunks say of a column's type. Where all its values are missing, the type is no evidence."""

    kind: Value  # without rows
    all_missing: bool
    label: str  # of a chunk in which it has this kind
    categories: Categories | None
    uniform: bool = True  # every chunk has this kind and the same categories

    @staticmethod
    def of(value: Value, label: str) -> ColumnSummary:
        categories = None
        if isinstance(value, Factor) and not value.text:
            categories = Categories(value.levels)
        return ColumnSummary(kind_of(value), bool(missing(value).all()), label, categories)

    @property
    def provisional(self) -> bool:
        """True if other chunks may yet change how this one is read."""
        return self.all_missing or self.categories is not None or _time_zone(self.kind) is not None

    def merge(self, other: ColumnSummary, name: str) -> ColumnSummary:
        """Return the summary of both sets of chunks, or raise an error if their types conflict."""
        informative = other if self.all_missing else self
        own_type = kind_name(self.kind)
        other_type = kind_name(other.kind)
        if own_type != other_type:
            if not (self.all_missing or other.all_missing):
                raise GlmrError(
                    f"Column {name!r} holds {own_type} in {self.label}, but {other_type} in {other.label}. "
                    "Give it the same type in every chunk."
                )
            return informative._replace(uniform=False)
        uniform = (
            self.uniform
            and other.uniform
            and self.categories == other.categories
            and _time_zone(self.kind) == _time_zone(other.kind)
        )
        categories = None
        if self.categories is not None and other.categories is not None:
            categories = self.categories.merge(other.categories)
        return informative._replace(categories=categories, uniform=uniform)

    def final_kind(self, name: str) -> Value:
        """Return the kind of the whole column, once every chunk has been merged."""
        if self.categories is None or not isinstance(self.kind, Factor):
            return self.kind
        return replace(self.kind, levels=self.categories.in_order(name, self.kind.ordered))


def _time_zone(kind: Value) -> str | None:
    return str(kind.zone) if isinstance(kind, Dates) and kind.zone else None


def conform(value: Value, kind: Value, name: str) -> Value:
    """Return a chunk's part of a column with the type and levels of the whole column."""
    if kind_name(value) != kind_name(kind):  # then all its values are missing
        return blanks_like(kind, length(value))
    return as_in_fit(value, kind, name)
