"""Programs rely on these names and signatures. After adding one, run this file with Python to record it."""

import inspect
import re
import warnings
from pathlib import Path

import pytest
from test_contract import KINDS, fit_of

import glmr

RECORD = Path(__file__).with_name("public_interface.txt")
FUNCTIONS = [name for name in glmr.__all__ if inspect.isfunction(getattr(glmr, name))]


class Shown(str):
    __repr__ = str.__str__


def signature(thing):
    """Without annotations, and with `...` for a default that is no literal."""

    def bare(p):
        literal = p.default is p.empty or isinstance(p.default, str | int | float | tuple | None)
        return p.replace(annotation=p.empty, default=p.default if literal else Shown("..."))

    return inspect.Signature([bare(p) for p in inspect.signature(thing).parameters.values()])


def interface():
    for name in sorted(glmr.__all__):
        thing = getattr(glmr, name)
        yield name if inspect.isclass(thing) and issubclass(thing, Exception) else f"{name}{signature(thing)}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmr.GlmrWarning)
        for kind in KINDS:
            yield f"{kind} fit: {' '.join(name for name in dir(fit_of(kind)) if name[0] != '_')}"


def test_the_interface_is_as_recorded():
    assert list(interface()) == RECORD.read_text().splitlines()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_is_typed_and_explained(name):
    function = getattr(glmr, name)
    prose, _, example = inspect.getdoc(function).partition(">>>")
    parameters = [p for p in inspect.signature(function).parameters.values() if p.kind is not p.VAR_KEYWORD]
    assert example
    assert [p.name for p in parameters if not re.search(rf"\b{p.name}\b", prose) and p.name != "m"] == []
    assert [p.name for p in parameters if p.annotation in (p.empty, "Any")] == []
    assert inspect.signature(function).return_annotation not in (inspect.Signature.empty, "Any")


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()))
