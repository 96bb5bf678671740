"""Any text as LaTeX that pdflatex compiles without a package."""

from __future__ import annotations

import itertools
import re
import unicodedata

_ASCII_ESCAPES = (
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
# Symbols that LaTeX has only in maths mode.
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
_REPLACEMENTS = (
    _ASCII_ESCAPES
    | {character: rf"\ensuremath{{{command}}}" for character, command in _MATHS.items()}
    # Greek capitals and punctuation that look like ASCII characters.
    | dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ‐‑⁄„‚", "ABEZHIKMNOPTX--/,,", strict=True))
)
# Unicode's combining marks, and LaTeX's text accent for each.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)
# Maths accents, for a second mark. A text accent would stand beside a letter that already has one.
_STACKED = {"\u0300": "grave", "\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0306": "breve"}
_SCRIPT_COMMANDS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def escape_latex(text: str) -> str:
    """Return LaTeX that sets the text as it stands.

    Characters that pdflatex lacks are left to XeTeX and LuaTeX; pdflatex shows their code points.
    """
    pieces: list[str] = []
    for is_known, run in itertools.groupby(unicodedata.normalize("NFC", text), _is_known):
        if is_known:
            pieces.extend(_latex_for(character) or "" for character in run)
        else:
            pieces.append(_with_fallback("".join(run)))
    return re.sub("-(?=-)", "-{}", "".join(pieces))  # or LaTeX would join hyphens into a dash


def unknown_characters(source: str) -> list[str]:
    """Return the distinct runs of characters, in output of `escape_latex`, that pdflatex shows as code points."""
    return list(dict.fromkeys(re.findall(r"\\Umathcode\{\}(.+?)\\else", source)))


def printed_length(source: str) -> int:
    """Return about how many characters wide pdflatex sets this output of `escape_latex`."""
    without_markup = re.sub(r"\\ifdefined.+?\\else|\\fi\b|\\ensuremath|[{}]", "", source)
    return len(re.sub(r"\\[a-zA-Z]+|\\.", "x", without_markup))  # each command left sets one character


def _with_fallback(characters: str) -> str:
    """Return LaTeX that sets the characters in a Unicode engine, and their code points in pdflatex."""
    code_points = " ".join(f"{ord(character):04X}" for character in characters)
    # Only the Unicode engines define \Umathcode.
    return rf"{{\ifdefined\Umathcode{{}}{characters}\else[U+{code_points}]\fi}}"


def _is_known(character: str) -> bool:
    return _latex_for(character) is not None


def _latex_for(character: str) -> str | None:
    """Return the LaTeX for one character; None if pdflatex cannot set it."""
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if character.isascii() or character in _NATIVE:
        return character
    if unicodedata.category(character) == "Cf":  # invisible
        return ""
    return _latex_from_parts(character)


def _latex_from_parts(character: str) -> str | None:
    """Return the LaTeX for an accented letter, ligature, superscript or the like; None for anything else."""
    first, *rest = list(unicodedata.normalize("NFKD", character))
    if first == character:
        return None
    base = _latex_for(first)
    if base is None:
        return None
    if rest and all(mark in _ACCENTS for mark in rest):
        is_latin_1_letter = character <= "ÿ" and first.isalpha()  # pdflatex reads these as they are
        return character if is_latin_1_letter else _accented(base, rest)
    latex = base
    for part in map(_latex_for, rest):
        if part is None:
            return None
        latex += part
    tag = unicodedata.decomposition(character).split()[0]
    if tag in _SCRIPT_COMMANDS:
        return f"{_SCRIPT_COMMANDS[tag]}{{{latex}}}"
    return latex


def _accented(letter: str, marks: list[str]) -> str:
    """Return the LaTeX for a letter with these combining marks, the innermost first."""
    for i, mark in enumerate(marks):
        if i > 0 and mark in _STACKED:
            letter = rf"\ensuremath{{\{_STACKED[mark]}{{\mbox{{{letter}}}}}}}"
        else:
            letter = f"\\{_ACCENTS[mark]}{{{letter}}}"
    return letter
