"""The type of each column over all the chunks, and the order of a categorical's levels."""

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


def _sorted_by(sorting: str, levels: tuple[str, ...]) -> bool:
    if sorting == "number" and not all(map(NUMBER.fullmatch, levels)):
        return False
    return all(a < b for a, b in pairwise(map(_SORTINGS[sorting], levels)))


class Categories(NamedTuple):
    """What the chunks' lists of categories say of their common order."""

    levels: tuple[str, ...]  # as they first appear
    # Once two lists differ: the neighbours in any list, and the sortings that all lists obey.
    pairs: frozenset[tuple[str, str]] | None = None
    sortings: frozenset[str] = frozenset()

    def merge(self, other: Categories) -> Categories:
        if self == other:
            return self
        first, second = self.spelt_out(), other.spelt_out()
        assert first.pairs is not None and second.pairs is not None
        levels = tuple(dict.fromkeys(first.levels + second.levels))
        return Categories(levels, first.pairs | second.pairs, first.sortings & second.sortings)

    def spelt_out(self) -> Categories:
        if self.pairs is not None:
            return self
        sortings = frozenset(sorting for sorting in _SORTINGS if _sorted_by(sorting, self.levels))
        return Categories(self.levels, frozenset(pairwise(self.levels)), sortings)

    def in_order(self, name: str, ordered: bool) -> tuple[str, ...]:
        """Sorted if each chunk's are; else an order that all agree with; else as they first appear."""
        if self.pairs is None:
            return self.levels
        for sorting, key in _SORTINGS.items():
            if sorting in self.sortings and (sorting == "number" or not ordered):
                return tuple(sorted(self.levels, key=key))
        order = _topological_order(self.levels, self.pairs)
        agreed = len(order) == len(self.levels)
        if ordered and not (agreed and self.pairs.issuperset(pairwise(order))):
            raise GlmrError(
                f"{name} is an ordered categorical, but the chunks {'leave open' if agreed else 'disagree on'} "
                f"the order of {listing(map(repr, self.levels))}. Give every chunk the same categories."
            )
        return order if agreed else self.levels


def _topological_order(levels: tuple[str, ...], pairs: frozenset[tuple[str, str]]) -> tuple[str, ...]:
    """Kahn's algorithm, taking the earliest level that is free. Levels in a cycle are left out."""
    place, waiting = {level: i for i, level in enumerate(levels)}, Counter(later for _, later in pairs)
    followers = defaultdict(list)
    for earlier, later in pairs:
        followers[earlier].append(later)
    free, order = [place[level] for level in levels if not waiting[level]], []
    while free:
        order.append(levels[heapq.heappop(free)])
        for later in followers[order[-1]]:
            waiting[later] -= 1
            if not waiting[later]:
                heapq.heappush(free, place[later])
    return tuple(order)


class Column(NamedTuple):
    """What is known of a column. Where all its values are missing, its type says nothing."""

    kind: Value  # without rows
    blank: bool
    label: str  # of a chunk in which it has this kind
    categories: Categories | None
    uniform: bool = True  # every chunk has this kind and the same categories

    @staticmethod
    def of(value: Value, label: str) -> Column:
        categories = Categories(value.levels) if isinstance(value, Factor) and not value.text else None
        return Column(kind_of(value), bool(missing(value).all()), label, categories)

    @property
    def provisional(self) -> bool:
        """Whether other chunks may yet change how this one is read."""
        return self.blank or self.categories is not None or _zone(self.kind) is not None

    def merge(self, other: Column, name: str) -> Column:
        if (own := kind_name(self.kind)) != (theirs := kind_name(other.kind)):
            if not (self.blank or other.blank):
                raise GlmrError(
                    f"Column {name!r} holds {own} in {self.label}, but {theirs} in {other.label}. "
                    "Give it the same type in every chunk."
                )
            return (other if self.blank else self)._replace(uniform=False)
        uniform = self.uniform and other.uniform and self.categories == other.categories
        uniform = uniform and _zone(self.kind) == _zone(other.kind)
        categories = self.categories and other.categories and self.categories.merge(other.categories)
        return (other if self.blank else self)._replace(categories=categories, uniform=uniform)

    def settled(self, name: str) -> Value:
        """The kind of the whole column."""
        if self.categories is None or not isinstance(self.kind, Factor):
            return self.kind
        return replace(self.kind, levels=self.categories.in_order(name, self.kind.ordered))


def _zone(kind: Value) -> str | None:
    return str(kind.zone) if isinstance(kind, Dates) and kind.zone else None


def conform(value: Value, kind: Value, name: str) -> Value:
    """A chunk's part of a column, as it would be in the whole."""
    if kind_name(value) != kind_name(kind):  # then all its values are missing
        return blanks_like(kind, length(value))
    return as_in_fit(value, kind, name)
