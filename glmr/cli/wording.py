"""Messages give their advice as Python's arguments. The command gives it as flags."""

from __future__ import annotations

import ast
import re
import shlex

from glmr.cli.flags import KINDS, MODEL_ARGUMENTS, flag
from glmr.readers.options import OPTION_NAMES

# Python's literals, as messages write them: text, flags, numbers, lists of text, and a dict of one entry.
_QUOTED = r"""(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_LITERAL = rf"{_QUOTED}|True|False|\d+(?:\.\d+)?|\[(?:{_QUOTED}|[., ])*\]|\{{{_QUOTED}: {_QUOTED}\}}"
_FILE_SETTINGS = "|".join(OPTION_NAMES)
_MODEL_SETTINGS = "|".join(name for name in (*MODEL_ARGUMENTS, "test") if name != "family")
_SPECIAL_KINDS = "|".join(kind for kind in KINDS if kind not in ("glm", "lm"))
_ADVICE = re.compile(
    # The user's own text, which stays as it is.
    rf"(?<![\w=]){_QUOTED}"
    # An argument whose value may be a call, as in offset=log(n).
    r"|\b(?P<code_argument>family|weights|offset|subset)=(?P<call>[\w.]+\([^()]*\))?"
    # Any other argument, perhaps with a literal, as in sep=";".
    rf"|\b(?P<argument>{_FILE_SETTINGS}|{_MODEL_SETTINGS})=(?P<value>{_LITERAL})?"
    # A kind of model that is recommended, as in "use glm_nb". A look-behind has one width, so
    # "with", "need" and "more," are cut to their ends.
    rf"|(?:(?<=use |try |ith |eed )|(?<=, in |, or |ore, ))(?P<kind>{_SPECIAL_KINDS})\b(?! fit)"
    # A file's setting without "=": first in the message, or after "pass", "check", "leave" or "but".
    # Three of them cannot be ordinary words, and so count anywhere.
    rf"|(?P<bare>(?:^|(?<=[Pp]ass |heck |eave )|(?<= but ))(?:{_FILE_SETTINGS})\b(?! of)"
    r"|\b(?:na_strings|row_names|col_names)\b)"
)
# Advice that no rule can translate. It is replaced first.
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
    """Return the message with its advice as flags, not as Python's arguments.

    >>> print(for_the_command('Pass header=False, dec=";" or check sep.'))
    Pass --no-header, --dec ';' or check --sep.
    """
    for python, command in _PHRASES.items():
        message = message.replace(python, command)
    return _ADVICE.sub(_as_flags, message)


def _as_flags(match: re.Match[str]) -> str:
    """Return what the command says in place of one match of `_ADVICE`."""
    if match["kind"]:
        return f"--model {match['kind']}"
    if match["code_argument"]:
        flag_name = flag(match["code_argument"])
        if match["call"]:
            return f"{flag_name} {shlex.quote(match['call'])}"
        has_no_value = match.string.startswith((" ", "."), match.end())
        return flag_name if has_no_value else flag_name + " "
    argument = match["argument"] or match["bare"]
    if not argument:
        return match[0]
    return _flag_with_value(argument, ast.literal_eval(match["value"] or "None"))


def _flag_with_value(argument: str, value: object) -> str:
    """Return the shell's words for `argument=value`. A list repeats the flag, and None gives the flag alone."""
    flag_name = flag(argument)
    if value is None or value is True:
        return flag_name
    if value is False:
        if argument in ("header", "REML"):
            return "--no-" + flag_name.removeprefix("--")
        return f"{flag_name} FALSE"
    if value == [...]:
        return f"{flag_name} A,B,..."
    if isinstance(value, dict):
        value = ",".join(f"{column}={column_class}" for column, column_class in value.items())
    items = value if isinstance(value, list) else [value]
    words = []
    for item in map(str, items):
        separator = "=" if item.startswith("-") else " "  # or the value would be taken for a flag
        words.append(flag_name + separator + _shell_word(item))
    return " ".join(words)


def _shell_word(text: str) -> str:
    """Return the text quoted for a shell, where it needs to be."""
    if text in (".", ","):  # unquoted, these would read as the message's punctuation
        return f"'{text}'"
    return shlex.quote(text)
