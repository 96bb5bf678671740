"""What kind of thing bigglm's `data` argument is, and how a fit refers to it.

Dask, polars and pyarrow objects are recognised without importing those libraries, which are optional.
"""

from __future__ import annotations

import os
import weakref
from contextlib import suppress
from typing import Any

from glmr.errors import GlmrError


def is_paths(data: object) -> bool:
    """True for a path, or a list or tuple of paths."""
    items = data if isinstance(data, list | tuple) else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def comes_from(data: object, library: str) -> bool:
    """True if the object's class is defined in that library."""
    return type(data).__module__.startswith(library)


def is_lazy(data: object) -> bool:
    """True for a Dask collection, or a polars query that can be run in batches."""
    return comes_from(data, "dask") or (comes_from(data, "polars") and hasattr(data, "collect_batches"))


def holds_rows(data: object) -> bool:
    """True if the object is the data themselves, and not a way to get them."""
    return not (data is None or is_paths(data) or callable(data) or is_lazy(data))


def data_gone_error() -> GlmrError:
    return GlmrError(
        "This needs another pass over the data, and the rows are not kept by bigglm: the frame has been deleted, "
        "or the fit was pickled or used arrays. Fit again with update(m, data=...), and keep the data in a variable."
    )


class DataReference:
    """The `data` argument, held so that a fit neither keeps a table alive nor pickles it."""

    def __init__(self, data: Any = None) -> None:
        self._strong = data
        self._weak = None
        if holds_rows(data):
            with suppress(TypeError):  # a dict or a list has no weak references; see `release`
                self._weak = weakref.ref(data)
                self._strong = None

    def __reduce__(self) -> tuple[Any, ...]:
        return DataReference, ()

    def get(self) -> Any:
        """Return the data, or raise an error if they are gone."""
        data = self._weak() if self._weak else self._strong
        if data is None:
            raise data_gone_error()
        return data

    def release(self) -> None:
        """Let go of rows that could not be held weakly. This is called once the model is fitted."""
        if holds_rows(self._strong):
            self._strong = None
