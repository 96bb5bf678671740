"""The variables of the code that called glmr."""

from __future__ import annotations

import inspect
import unicodedata
from collections.abc import Iterator, Mapping
from types import CodeType, FrameType, ModuleType

from glmr.errors import GlmrError, describe, user_frame

ABSENT = object()


def _is_data(thing: object) -> bool:
    return not (callable(thing) or isinstance(thing, ModuleType))


def _is_enclosed(code: CodeType) -> bool:
    is_class_body = not code.co_flags & inspect.CO_OPTIMIZED and code.co_name != "<module>"
    return (
        bool(code.co_flags & inspect.CO_NESTED) or is_class_body or code.co_name.endswith(("comp>", "expr>"))
    )


class Caller:
    """The variables of the code that called glmr, or `env` in their place. Never stored in a fit."""

    def __init__(self, env: Mapping[str, object] | None) -> None:
        if env is not None and not isinstance(env, Mapping):
            raise GlmrError(f"env must be a dict of names and values; got {describe(env)}.")
        self.env = env
        self.after_fit = False  # the data are the copy that an earlier fit took
        self._frame = user_frame()[0]

    def _namespaces(self) -> Iterator[Mapping[str, object]]:
        if self.env is not None:
            yield self.env
        else:
            yield from self._own_namespaces()

    def _own_namespaces(self) -> Iterator[Mapping[str, object]]:
        yield self._frame.f_locals
        # A comprehension, inner function or class body also sees the running function that defines it.
        code, outer = self._frame.f_code, self._frame.f_back
        while outer and _is_enclosed(code):
            if any(constant is code for constant in outer.f_code.co_consts):
                yield outer.f_locals
                code = outer.f_code
            outer = outer.f_back
        yield self._frame.f_globals

    def get(self, name: str) -> object:
        # Python normalises the identifiers that it reads.
        for key in dict.fromkeys((name, unicodedata.normalize("NFKC", name))):
            for namespace in self._namespaces():
                if key in namespace and _is_data(namespace[key]):
                    return namespace[key]
        return ABSENT

    def names(self) -> list[str]:
        found = (item for namespace in self._namespaces() for item in list(namespace.items()))
        return [
            name for name, thing in found if isinstance(name, str) and name[:1] != "_" and _is_data(thing)
        ]

    def name_of(self, thing: object) -> str | None:
        """The caller's name for an object, preferring one that the calling code mentions."""
        frame: FrameType = self._frame
        for namespace in self._own_namespaces():
            names = [
                name
                for name, value in list(namespace.items())
                if value is thing and str(name)[:1] not in "_."
            ]
            if names:
                return next((name for name in names if name in frame.f_code.co_names), names[0])
        return None
