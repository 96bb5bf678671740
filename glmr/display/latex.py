"""Any text as LaTeX that pdflatex compiles without a package."""

from __future__ import annotations

import itertools
import re
import unicodedata

_ASCII = (
    {character: "\\" + character for character in "&%$#_{}"}
    # After a line break, a bare star or bracket would be read as its argument.
    | {character: "{" + character + "}" for character in "*[]"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\ensuremath{\sim}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": r"\textquotesingle{}",
        '"': r"\texttt{\char34}",
    }
)
# What LaTeX's default fonts have, beside accented letters.
_NATIVE = frozenset("¡¢£¥§©ª®°±¶·º¼½¾¿Æ×Øßæ÷øıŁłŒœ–—‘’“”†‡•…‰€™")
_MATHS = dict(
    zip(
        "αβγδεϵζηθικλμµνξπρςστυφϕχψωΓΔ∆ΘΛΞΠΣΥΦΨΩ≤⩽≦≥⩾≧≠≈∼≡∞←→↔↑↓∈∑∂√′⋅∗«»",
        r"""\alpha \beta \gamma \delta \varepsilon \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \mu \nu \xi \pi
        \rho \varsigma \sigma \tau \upsilon \varphi \phi \chi \psi \omega \Gamma \Delta \Delta \Theta \Lambda \Xi \Pi
        \Sigma \Upsilon \Phi \Psi \Omega \leq \leq \leq \geq \geq \geq \neq \approx \sim \equiv \infty \leftarrow
        \rightarrow \leftrightarrow \uparrow \downarrow \in \Sigma \partial \surd ' \cdot \ast \ll \gg""".split(),  # noqa: SIM905
        strict=True,
    )
) | {"−": "-", "ο": "o"}
_SPELT = (
    _ASCII
    | {character: rf"\ensuremath{{{command}}}" for character, command in _MATHS.items()}
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ‐‑⁄„‚", "ABEZHIKMNOPTX--/,,", strict=True))
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
# A text accent would stand beside a letter that already has one.
_STACKED = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0306": "breve"}


def escape_latex(text: str) -> str:
    """Text that LaTeX will set as it stands. What its fonts lack is left to XeTeX and LuaTeX, or else numbered."""
    pieces = []
    for known, run in itertools.groupby(unicodedata.normalize("NFC", text), lambda c: _spelt(c) is not None):
        characters = "".join(run)
        pieces.append("".join(_spelt(c) or "" for c in characters) if known else _by_engine(characters))
    return re.sub("-(?=-)", "-{}", "".join(pieces))


def unknown_characters(source: str) -> list[str]:
    """The runs in LaTeX of ours that pdflatex shows as code points."""
    return list(dict.fromkeys(re.findall(r"\\Umathcode\{\}(.+?)\\else", source)))


def printed_length(source: str) -> int:
    """About how many characters wide pdflatex sets LaTeX of ours."""
    plain = re.sub(r"\\ifdefined.+?\\else|\\fi\b|\\ensuremath|[{}]", "", source)
    return len(re.sub(r"\\[a-zA-Z]+|\\.", "x", plain))


def _by_engine(characters: str) -> str:
    points = " ".join(f"{ord(c):04X}" for c in characters)
    return rf"{{\ifdefined\Umathcode{{}}{characters}\else[U+{points}]\fi}}"


def _spelt(character: str) -> str | None:
    if character in _SPELT:
        return _SPELT[character]
    if character.isascii() or character in _NATIVE:
        return character
    if unicodedata.category(character) == "Cf":  # invisible
        return ""
    first, *rest = list(unicodedata.normalize("NFKD", character))
    if first == character or (base := _spelt(first)) is None:
        return None
    if rest and all(mark in _ACCENTS for mark in rest):
        return character if character <= "ÿ" and first.isalpha() else _accented(base, rest)
    parts = [_spelt(c) for c in rest]
    if None in parts:
        return None
    style = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(
        unicodedata.decomposition(character).split()[0]
    )
    whole = base + "".join(part or "" for part in parts)
    return f"{style}{{{whole}}}" if style else whole


def _accented(letter: str, marks: list[str]) -> str:
    for i, mark in enumerate(marks):
        if i and mark in _STACKED:
            letter = rf"\ensuremath{{\{_STACKED[mark]}{{\mbox{{{letter}}}}}}}"
        else:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
    return letter
