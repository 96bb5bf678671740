"""Series and data frames that print as R does. Any operation on them gives plain pandas."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from glmr.display.blocks import Block
from glmr.display.builders import frame_blocks, matrix_blocks, vector_blocks
from glmr.display.numbered import are_unrelated, check_pairing, is_one_late, warn_of_pairing
from glmr.display.printable import Destination, Printable
from glmr.display.significance import anova_blocks, coefficient_blocks
from glmr.errors import GlmrError, describe, listing

if TYPE_CHECKING:
    _Series = pd.Series[Any]
else:
    _Series = pd.Series

_Self = TypeVar("_Self", bound="_PandasPrintable")


class _PandasPrintable(Printable):
    """Reconciles Printable with the methods that pandas has under the same names."""

    def groupby(self: Any, by: Any = None, *arguments: Any, **options: Any) -> Any:
        """As pandas' own, which pairs a Series with the rows by label."""
        for key in by if isinstance(by, list) else [by]:
            check_pairing(self.index, key if isinstance(key, pd.Series) else None)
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
        """pandas' own goes through `copy()`, which gives a plain object."""
        original: Any = self
        duplicate: _Self = type(original)(original.copy(deep=deep)).__finalize__(original)
        return duplicate

    def __deepcopy__(self: _Self, memo: Any = None) -> _Self:
        return self.__copy__()


def _export(
    method: str,
    export: Callable[[Destination], str | None],
    buf: Any,
    arguments: tuple[Any, ...],
    options: dict[str, Any],
) -> str | None:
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
        if are_unrelated(self.index, index) or is_one_late(self.index, index):
            warn_of_pairing()
        return super().reindex(index, *arguments, **options)

    def _blocks(self) -> list[Block]:
        return vector_blocks(self.index, self)


def _checked_operator(name: str) -> Callable[[Vector, object], object]:
    def operate(self: Vector, other: object) -> object:
        if isinstance(other, pd.Series) and is_one_late(self.index, other.index):
            warn_of_pairing()
        return getattr(pd.Series, name)(self, other)

    return operate


for _name in ("add", "sub", "mul", "truediv", "radd", "rsub", "rmul", "rtruediv"):
    setattr(Vector, f"__{_name}__", _checked_operator(f"__{_name}__"))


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

    def _blocks(self) -> list[Block]:
        return frame_blocks(self)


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
        lines = (heading,) if isinstance(heading, str) else tuple(heading or ())
        object.__setattr__(self, "heading", lines)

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
    """An index of names. Building one costs a tenth of a small fit, so a bootstrap's fits share it."""
    return _cached_index(tuple(names)).view()


@lru_cache(maxsize=64)
def _cached_index(names: tuple[str, ...]) -> pd.Index:
    index = pd.Index(names)
    _ = index.is_unique  # fills its look-up table now, before any thread can see it half filled
    return index
