"""Split R text into tokens, and point at a bad one."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from glmr.errors import GlmrError


class Token(NamedTuple):
    kind: str  # number, name, quoted_name, text, operator or end
    value: str
    position: int


_TOKEN = re.compile(
    r"""
    (?P<space>\s+|\#[^\n]*)
  | (?P<number>(?:0[xX][0-9a-fA-F]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?)
  | (?P<name>(?:[^\W\d]|\.)(?:[\w.]|[^\x00-\x7f\s])*)
  | (?P<quoted_name>`(?:[^`\\]|\\.)+`)
  | (?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
  | (?P<operator>%[^%\s]*%|\*\*|<-|<=|>=|==|!=|&&|\|\||::|\[\[|[-+*/^:~!&|<>=$,()\[\]])
    """,
    re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
_ESCAPED = {"n": "\n", "t": "\t", "r": "\r"}
# What word processors and PDF files put in place of the characters that were typed.
_LOOKALIKES = {
    **dict.fromkeys("∼˜～∽⁓≈\u0303", "~"),
    **dict.fromkeys("−–—‐‑‒－", "-"),
    **dict.fromkeys("“”„″", '"'),
    **dict.fromkeys("‘’‚′´", "'"),
    **dict.fromkeys("∗×·⋅＊", "*"),
    **dict.fromkeys("ˆ∧＾", "^"),
    "÷": "/",
    "⁄": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "（": "(",
    "）": ")",
    "，": ",",
    "＋": "+",
}


def syntax_error(source: str, position: int, problem: str, hint: str = "") -> GlmrError:
    """An error that shows the text, with a caret under `position`."""
    start = max(0, position - 60)
    before, after = ("..." if start else "") + source[start:position], source[position : position + 60]
    shown = re.sub(r"[\s\x00-\x1f\ud800-\udfff]", " ", before + after)
    indent = sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in before
    )
    more = "..." if len(source) > position + 60 else ""
    return GlmrError(f"{problem}\n  {shown}{more}\n  {' ' * indent}^" + (f"\n{hint}" if hint else ""))


def _unescape(match: re.Match[str]) -> str:
    code = match.group(1)
    return chr(int(code[1:], 16)) if len(code) == 5 else _ESCAPED.get(code, code)


def _bad_character(source: str, position: int) -> GlmrError:
    character = source[position]
    if character in "\"'`":
        return syntax_error(source, position, f"This {character} is never closed, or encloses no name.")
    described = f"{character!r} ({unicodedata.name(character, 'unnamed character').lower()})"
    hint = "If it is part of a variable's name, put the name in backticks: `like this`."
    if character in _LOOKALIKES:
        hint = (
            f"It looks pasted from a PDF or a word processor. Type a plain {_LOOKALIKES[character]} instead."
        )
    elif unicodedata.category(character) == "Cf":
        hint = "It is invisible, and was probably pasted in. Type this part again."
    elif character == "%":
        hint = "The remainder is written %%."
    elif character in "{}":
        hint = "Write arithmetic inside I(), as in I(x^2)."
    return syntax_error(source, position, f"The character {described} cannot be used here.", hint)


def _name_length(name: str) -> int:
    """Letters, digits and the marks that combine with them belong to a name; symbols do not."""
    for length, c in enumerate(name):
        if c in _LOOKALIKES or not (c.isalnum() or c in "._" or unicodedata.category(c)[0] == "M"):
            return length
    return len(name)


def tokenize(source: str) -> list[Token]:
    tokens, position = [], 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if not match:
            raise _bad_character(source, position)
        kind, value = str(match.lastgroup), match.group()
        if kind == "name" and (length := _name_length(value)) < len(value):
            raise _bad_character(source, position + length)
        if kind in ("text", "quoted_name"):
            value = _ESCAPE.sub(_unescape, value[1:-1])
        if kind != "space":
            tokens.append(Token(kind, "^" if (kind, value) == ("operator", "**") else value, position))
        position = match.end()
    return [*tokens, Token("end", "", len(source))]
