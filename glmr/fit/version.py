"""The version in a pickled fit. Pickles name `restore` and `check`, so these must never move."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import glmr
from glmr.errors import GlmrError

T = TypeVar("T")


class Stamp:
    """Pickled first, so that the version is checked before any class that may since have changed."""

    def __reduce__(self) -> tuple[Callable[[str], None], tuple[str]]:
        return check, (glmr.__version__,)


def check(version: str) -> None:
    if version != glmr.__version__:
        raise GlmrError(
            f"This fit was pickled by glmr {version}, and this is glmr {glmr.__version__}. A pickle is for the "
            f"version that wrote it: fit the model again, or load it with glmr {version}."
        )


def restore(stamp: object, kind: type[T]) -> T:
    return object.__new__(kind)
