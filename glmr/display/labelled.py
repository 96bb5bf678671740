"""Series and data frames that print as R does. Any operation on them gives plain pandas.

They also warn when rows that are numbered from 1 are paired by label with rows that count from 0
(see `numbered`). That is done by overriding the public methods that pair rows.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import pandas as pd

from glmr.display.blocks import Block
from glmr.display.builders import frame_blocks, matrix_blocks, vector_blocks
from glmr.display.numbered import check_pairing, check_reindexing
from glmr.display.printable import Destination, Printable
from glmr.display.significance import anova_blocks, coefficient_blocks
from glmr.errors import GlmrError, describe, listing

if TYPE_CHECKING:
    _Series = pd.Series[Any]
else:
    _Series = pd.Series

_Self = TypeVar("_Self", bound="_PandasPrintable")

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
# Python tries a subclass's reflected operator first, so `column - result` comes to us too.
_ARITHMETIC_METHODS = (
    *_ARITHMETIC,
    *(f"__{name}__" for name in _ARITHMETIC),
    *(f"__r{name}__" for name in _ARITHMETIC),
    "div",
)


class _PandasPrintable(Printable):
    """A Printable whose exports take the place of pandas' methods of the same names."""

    def groupby(self: Any, by: Any = None, *arguments: Any, **options: Any) -> Any:
        """As pandas' own, which pairs a Series with the rows by label."""
        keys = by if isinstance(by, list) else [by]
        for key in keys:
            check_pairing(self.index, key)
        return super().groupby(by, *arguments, **options)  # type: ignore[misc]

    def to_html(self, buf: Any = None, *arguments: Any, **options: Any) -> Any:
        """The whole printout as HTML: returned, or written to the path or open file `buf`."""
        return _export("to_html", super().to_html, buf, arguments, options)

    def to_markdown(self, buf: Any = None, *arguments: Any, **options: Any) -> Any:
        """The whole printout as Markdown: returned, or written to the path or open file `buf`."""
        return _export("to_markdown", super().to_markdown, buf, arguments, options)

    def to_latex(self, buf: Any = None, *arguments: Any, **options: Any) -> Any:
        """The whole printout as LaTeX: returned, or written to the path or open file `buf`."""
        return _export("to_latex", super().to_latex, buf, arguments, options)

    def __copy__(self: _Self, deep: bool = True) -> _Self:
        """Return a copy that prints alike. pandas' own goes through `copy()`, which gives a plain object."""
        original: Any = self
        duplicate: Any = type(original)(original.copy(deep=deep))
        duplicate.attrs = copy.deepcopy(original.attrs)
        duplicate.flags.allows_duplicate_labels = original.flags.allows_duplicate_labels
        for name in original._metadata:  # noqa: SLF001 (pandas' documented list of a subclass's attributes)
            if hasattr(original, name):
                setattr(duplicate, name, getattr(original, name))
        return cast(_Self, duplicate)

    def __deepcopy__(self: _Self, memo: Any = None) -> _Self:
        return self.__copy__()


def _export(
    method: str,
    export: Callable[[Destination], str | None],
    buf: Any,
    arguments: tuple[Any, ...],
    options: dict[str, Any],
) -> str | None:
    """Call `export`, after refusing the options that only pandas' method of this name takes."""
    if arguments or options:
        raise GlmrError(
            f"{method} writes R's layout and takes only a file to write to; got "
            f"{listing([*map(describe, arguments), *options])}. For pandas' layout and options, "
            f"make a plain copy first: pd.DataFrame(x).{method}(...)."
        )
    return export(buf)


class Vector(_PandasPrintable, _Series):
    """A Series that prints as a named vector.

    >>> Vector([1.5, 2], index=["a", "b"])
      a   b
    1.5 2.0
    """

    @property
    def _constructor(self) -> type[pd.Series[Any]]:
        return pd.Series

    def reindex(self, index: Any = None, *arguments: Any, **options: Any) -> Any:
        """As pandas' own, which assignment to a frame's column calls."""
        check_reindexing(self.index, index)
        return super().reindex(index, *arguments, **options)

    def _blocks(self) -> list[Block]:
        return vector_blocks(self.index, self)


class Frame(_PandasPrintable, pd.DataFrame):
    """A DataFrame that prints as a data frame.

    >>> Frame({"term": ["x"], "kept": [True]}, index=[1])
      term kept
    1    x TRUE
    """

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __setitem__(self, key: Any, value: Any) -> None:
        check_pairing(self.index, value)
        super().__setitem__(key, value)

    def assign(self, **columns: Any) -> Any:
        """As pandas' own, which pairs a Series with the rows by label."""
        for column in columns.values():
            check_pairing(self.index, column)
        return super().assign(**columns)

    def join(self, other: Any, on: Any = None, *arguments: Any, **options: Any) -> Any:
        """As pandas' own, which pairs rows by label unless `on` names a column."""
        if on is None:
            check_pairing(self.index, other)
        return super().join(other, on, *arguments, **options)

    def _blocks(self) -> list[Block]:
        return frame_blocks(self)


def _add_pairing_check(cls: Any, name: str, partner: type | tuple[type, ...]) -> None:
    """Override the pandas method `name`, so that it checks the row labels of an `other` of the type `partner`."""
    inherited = getattr(cls, name)

    @wraps(inherited)
    def method(self: Any, other: object, *arguments: Any, **options: Any) -> Any:
        if isinstance(other, partner):
            check_pairing(self.index, other)
        return inherited(self, other, *arguments, **options)

    setattr(cls, name, method)


for _name in (*_ARITHMETIC_METHODS, "corr", "cov"):
    _add_pairing_check(Vector, _name, pd.Series)
for _name in _ARITHMETIC_METHODS:
    _add_pairing_check(Frame, _name, pd.DataFrame)  # a Series would be paired with the columns


class Matrix(Frame):
    """A DataFrame that prints as a numeric matrix.

    >>> Matrix([[1.5, 2]], index=["x"], columns=["a", "b"])
        a b
    x 1.5 2
    """

    def _blocks(self) -> list[Block]:
        return matrix_blocks(self.index, self.columns, self)


class HeadedFrame(Frame):
    """A table with lines of text above it."""

    _metadata = ["heading"]  # noqa: RUF012 (pandas pickles the attributes named here)
    heading: tuple[str, ...] = ()

    def __init__(self, *arguments: Any, heading: str | Iterable[str] | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if isinstance(heading, str):
            heading = [heading]
        self.heading = tuple(heading or ())

    def _blocks(self) -> list[Block]:
        return [*self.heading, *frame_blocks(self)]


class CoefficientTable(HeadedFrame):
    """A DataFrame of estimates and their tests, printed with stars. R counterpart: `printCoefmat`.

    >>> CoefficientTable([[1, 0.5, 2]], index=["x"], columns=["Estimate", "Std. Error", "z value"])
      Estimate Std. Error z value
    x      1.0        0.5       2
    """

    def _blocks(self) -> list[Block]:
        return [*self.heading, *coefficient_blocks(self, digits=5)]


class AnovaTable(HeadedFrame):
    """A DataFrame that prints as an analysis of variance or deviance. R counterpart: `print.anova`.

    >>> AnovaTable({"Df": [np.nan, 1], "AIC": [20.5, 83.25]}, index=["<none>", "x"], heading=["Deletions"])
    Deletions
           Df   AIC
    <none>    20.50
    x       1 83.25
    """

    def _blocks(self) -> list[Block]:
        return [*self.heading, *anova_blocks(self)]


def shared_index(names: Sequence[str]) -> pd.Index:
    """Return an index of these names. Building one costs a tenth of a small fit, so a bootstrap's fits share it."""
    return _cached_index(tuple(names)).view()


@lru_cache(maxsize=64)
def _cached_index(names: tuple[str, ...]) -> pd.Index:
    index = pd.Index(names)
    _ = index.is_unique  # fills its look-up table now, before any thread can see it half filled
    return index
