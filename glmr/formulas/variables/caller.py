"""The variables of the code that called glmr, which play the part of a formula's environment in R."""

from __future__ import annotations

import inspect
import unicodedata
from collections.abc import Iterator, Mapping
from types import CodeType, ModuleType

from glmr.errors import GlmrError, describe, user_frame

ABSENT = object()  # the result of looking up a name that is not there; None could be a variable's value


def _is_data(thing: object) -> bool:
    """False for functions, classes and modules, which a formula's variables never refer to."""
    return not (callable(thing) or isinstance(thing, ModuleType))


def _is_enclosed(code: CodeType) -> bool:
    """True for the code of an inner function, a class body or a comprehension."""
    is_inner_function = bool(code.co_flags & inspect.CO_NESTED)
    is_class_body = not code.co_flags & inspect.CO_OPTIMIZED and code.co_name != "<module>"
    is_comprehension = code.co_name.endswith(("comp>", "expr>"))  # <listcomp>, <genexpr> and so on
    return is_inner_function or is_class_body or is_comprehension


class Caller:
    """The variables of the code that called glmr, or the entries of `env` in their place.

    It holds a frame of Python's call stack, so it is never stored in a fit.
    """

    def __init__(self, env: Mapping[str, object] | None) -> None:
        if env is not None and not isinstance(env, Mapping):
            raise GlmrError(f"env must be a dict of names and values; got {describe(env)}.")
        self.env = env
        self.after_fit = False  # True if the data are the copy that an earlier fit took, as in update(m)
        self._frame = user_frame()[0]

    def _namespaces(self) -> Iterator[Mapping[str, object]]:
        if self.env is not None:
            yield self.env
        else:
            yield from self._python_namespaces()

    def _python_namespaces(self) -> Iterator[Mapping[str, object]]:
        """The caller's local variables, those of the functions that enclose it, and then its globals."""
        yield self._frame.f_locals
        # Python does not know that a formula's text uses a variable of an enclosing function, so it makes
        # no closure. That function is found on the stack: it has the inner code among its constants.
        code = self._frame.f_code
        outer = self._frame.f_back
        while outer and _is_enclosed(code):
            if any(constant is code for constant in outer.f_code.co_consts):
                yield outer.f_locals
                code = outer.f_code
            outer = outer.f_back
        yield self._frame.f_globals

    def get(self, name: str) -> object:
        """The value of the variable `name`, or ABSENT."""
        # Python stores an identifier in Unicode's NFKC form, which may differ from what the user typed.
        spellings = dict.fromkeys((name, unicodedata.normalize("NFKC", name)))
        for spelling in spellings:
            for namespace in self._namespaces():
                if spelling in namespace and _is_data(namespace[spelling]):
                    return namespace[spelling]
        return ABSENT

    def names(self) -> list[str]:
        """The names of the caller's variables, from which an error can suggest the one that was meant."""
        names = []
        for namespace in self._namespaces():
            for name, thing in list(namespace.items()):
                if isinstance(name, str) and not name.startswith("_") and _is_data(thing):
                    names.append(name)
        return names

    def name_of(self, thing: object) -> str | None:
        """The caller's name for an object, or None. Of several, one that the calling code mentions is preferred."""
        for namespace in self._python_namespaces():
            names = [
                name
                for name, value in list(namespace.items())
                if value is thing and str(name)[:1] not in "_."
            ]
            for name in names:
                if name in self._frame.f_code.co_names:
                    return name
            if names:
                return names[0]
        return None
