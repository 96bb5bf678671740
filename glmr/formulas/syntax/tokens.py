"""Split R text into tokens, and point at a bad one."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from glmr.errors import GlmrError


class Token(NamedTuple):
    """One word or symbol of R text. A string or a name in backticks has lost its quotes."""

    kind: str  # number, name, quoted_name, text, operator or end
    value: str
    position: int  # of its first character in the source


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
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\ud800-\udfff]")
_CONTEXT = 60  # how many characters an error shows on each side of the mistake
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
    """Return an error that shows the text around `position`, with a caret under it."""
    start = max(0, position - _CONTEXT)
    end = position + _CONTEXT
    before = source[start:position]
    after = source[position:end]
    if start > 0:
        before = "..." + before
    if end < len(source):
        after += "..."
    excerpt = _UNPRINTABLE.sub(" ", before + after)
    indent = " " * sum(map(_display_width, before))
    message = f"{problem}\n  {excerpt}\n  {indent}^"
    if hint:
        message += f"\n{hint}"
    return GlmrError(message)


def _display_width(character: str) -> int:
    """Return how many columns of a terminal the character takes."""
    if unicodedata.combining(character):
        return 0
    return 2 if unicodedata.east_asian_width(character) in ("W", "F") else 1


def _unescape(match: re.Match[str]) -> str:
    """Return the character that a backslash escape stands for."""
    code = match.group(1)
    if len(code) > 1:  # u and four hexadecimal digits
        return chr(int(code[1:], 16))
    return _ESCAPED.get(code, code)


def _bad_character(source: str, position: int) -> GlmrError:
    """Return the error for a character that R does not allow, with its likely cause."""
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


def _can_be_in_name(character: str) -> bool:
    """Letters, digits and the marks that combine with them can be part of a name; symbols cannot."""
    if character in _LOOKALIKES:
        return False
    return character.isalnum() or character in "._" or unicodedata.category(character).startswith("M")


def tokenize(source: str) -> list[Token]:
    """Return the tokens of the text, without spaces and comments. The last has the kind "end"."""
    tokens = []
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if not match:
            raise _bad_character(source, position)
        kind = str(match.lastgroup)
        value = match.group()
        if kind == "name":
            for offset, character in enumerate(value):
                if not _can_be_in_name(character):
                    raise _bad_character(source, position + offset)
        elif kind in ("text", "quoted_name"):
            value = _ESCAPE.sub(_unescape, value[1:-1])
        elif value == "**":  # R reads it as ^
            value = "^"
        if kind != "space":
            tokens.append(Token(kind, value, position))
        position = match.end()
    tokens.append(Token("end", "", len(source)))
    return tokens
