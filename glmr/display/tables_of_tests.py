"""Building a table of tests from columns that know both their printed heading and their name in `tidy`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from glmr.arrays import Floats
from glmr.display.labelled import AnovaTable


class TableColumn(NamedTuple):
    """A column of a table of tests."""

    heading: str  # as R prints it
    values: Floats | Sequence[float] | Sequence[str]
    tidy_name: str | None = None  # without one, `tidy` keeps numbers under their heading and leaves out text
    tidy_keeps_heading: bool = False  # `tidy` has the column under both names, for programs that use either


def table_of_tests(
    columns: Sequence[TableColumn],
    index: Iterable[object],
    heading: Iterable[str] = (),
    terms: Sequence[str] | None = None,
    table_class: type[AnovaTable] = AnovaTable,
) -> AnovaTable:
    """Return the table, with the lines of `heading` above it. `terms` names the rows in `tidy`, if `index` does not."""
    labels = index if isinstance(index, range) else list(index)
    table = table_class({column.heading: column.values for column in columns}, index=labels, heading=heading)
    set_tidy_names(table, {column.heading: column.tidy_name for column in columns if column.tidy_name})
    table.attrs["tidy_kept"] = tuple(column.heading for column in columns if column.tidy_keeps_heading)
    if terms is not None:
        table.attrs["tidy_terms"] = dict(zip(map(str, labels), terms, strict=True))
    return table


def set_tidy_names(table: pd.DataFrame, names: Mapping[str, str]) -> None:
    """Record what `tidy` calls the columns of these headings."""
    table.attrs["tidy_names"] = dict(names)


def tidy_names(table: pd.DataFrame) -> Mapping[str, str]:
    """Return what `tidy` calls the columns, by heading."""
    names: Mapping[str, str] = table.attrs.get("tidy_names", {})
    return names


def tidy_kept_headings(table: pd.DataFrame) -> list[str]:
    """Return the headings that `tidy` keeps beside its own names for those columns."""
    return [heading for heading in table.attrs.get("tidy_kept", ()) if heading in table]


def tidy_terms(table: pd.DataFrame) -> list[str]:
    """Return what `tidy` calls each row."""
    terms = table.attrs.get("tidy_terms", {})
    return [terms.get(label, label) for label in map(str, table.index)]
