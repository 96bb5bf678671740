"""Messages give their advice as Python's arguments. The command gives it as flags."""

from __future__ import annotations

import ast
import re
import shlex

from glmr.cli.flags import KINDS, MODEL_ARGUMENTS, flag
from glmr.readers.options import OPTION_NAMES

_QUOTED = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_LITERAL = rf"{_QUOTED}|True|False|\d+(?:\.\d+)?|\[(?:{_QUOTED}|[., ])*\]|\{{{_QUOTED}: {_QUOTED}\}}"
_SETTINGS = "|".join(OPTION_NAMES)
_MODEL_SETTINGS = "|".join([*MODEL_ARGUMENTS[1:], "test"])
_ADVICE = re.compile(
    rf"(?<![\w=]){_QUOTED}"  # the user's own text, which stays as it is
    r"|\b(?P<model>family|weights|offset|subset)=(?P<call>[\w.]+\([^()]*\))?"
    rf"|\b(?P<given>{_SETTINGS}|{_MODEL_SETTINGS})=(?P<value>{_LITERAL})?"
    rf"|(?:(?<=use |try |ith |eed )|(?<=, in |, or |ore, ))(?P<kind>{'|'.join(KINDS[2:])})\b(?! fit)"
    rf"|(?P<bare>(?:^|(?<=[Pp]ass |heck |eave )|(?<= but ))(?:{_SETTINGS})\b(?! of)|\b(?:na_strings|row_names|col_names)\b)"
)
_PHRASES = {
    "glm_nb(formula, data)": "glm_nb",
    'glm(..., method="brglmFit")': '--model glm method="brglmFit"',
    "test_statistic=": "test=",
    "refit with update(m, method=None)": "leave out --method",
    "Raise maxit": "Raise --maxit",
    "summary, confint and anova(smaller, larger)": "--summary, --confint and --anova --against FORMULA",
    "summary and confint": "--summary and --confint",
    "anova(m0, m1)": "--against FORMULA",
    'drop1(m, test="F")': "--anova-type 2 --test F",
    'drop1(m, test="Chisq") or ': "",
    "Anova(m)": "--anova-type 2",
    ", or call read_table(url) and pass the result as data": ", or pipe it to --data -",
    "Read it with pandas.read_json": "Save the table as CSV",
    "path must be the name": "--data must be the name",
}


def for_the_command(message: str) -> str:
    """A message with its advice as flags, not as Python's arguments.

    >>> print(for_the_command('Pass header=False, dec=";" or check sep.'))
    Pass --no-header, --dec ';' or check --sep.
    """
    for python, command in _PHRASES.items():
        message = message.replace(python, command)
    return _ADVICE.sub(_as_flags, message)


def _as_flags(match: re.Match[str]) -> str:
    if match["kind"]:
        return f"--model {match['kind']}"
    if match["call"]:
        return f"{flag(match['model'])} {shlex.quote(match['call'])}"
    if name := match["model"]:
        return flag(name) + " " * (not match.string.startswith((" ", "."), match.end()))
    if not (name := match["given"] or match["bare"]):
        return match[0]
    word, value = flag(name), ast.literal_eval(match["value"] or "None")
    if value is None or value is True:
        return word
    if value is False:
        return f"--no-{word[2:]}" if name in ("header", "REML") else f"{word} FALSE"
    if value == [...]:
        return f"{word} A,B,..."
    if isinstance(value, dict):
        value = ",".join(f"{column}={kind}" for column, kind in value.items())
    items = map(str, value if isinstance(value, list) else [value])
    return " ".join(f"{word}{'=' if item.startswith('-') else ' '}{_shell_word(item)}" for item in items)


def _shell_word(text: str) -> str:
    return f"'{text}'" if text in (".", ",") else shlex.quote(text)  # or a mark would read as punctuation
