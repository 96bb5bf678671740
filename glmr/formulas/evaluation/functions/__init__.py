"""The table of R functions that a formula may call.

Each module ends with its own part of the table. To add a function, write it to take `Arguments` and return
a value, and declare it there with `Function` or `row_by_row`.
"""

from __future__ import annotations

import re

from glmr.errors import GlmrError, did_you_mean
from glmr.formulas.evaluation.functions import (
    bases,
    conversions,
    cutting,
    factors,
    numeric,
    sequences,
    summaries,
)
from glmr.formulas.evaluation.functions.arguments import Function

FUNCTIONS: dict[str, Function] = {
    **numeric.FUNCTIONS,
    **summaries.FUNCTIONS,
    **sequences.FUNCTIONS,
    **conversions.FUNCTIONS,
    **factors.FUNCTIONS,
    **cutting.FUNCTIONS,
    **bases.FUNCTIONS,
}

_R_PACKAGE = re.compile(r"^(?:base|stats|splines)::")
_PYTHON_MODULE = re.compile(r"^(?:np|numpy|math)\.")
_NUMPY_NAMES = {
    "ceil": "ceiling",
    "absolute": "abs",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
    "isnan": "is.na",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arcsinh": "asinh",
    "arccosh": "acosh",
    "arctanh": "atanh",
}
# Functions that users bring from other packages, and what to write instead.
_HINTS = {
    **dict.fromkeys(("s", "te", "lo", "cr"), "For a smooth curve use a spline, such as ns(x, df = 4)."),
    **dict.fromkeys(("np.power", "np.square", "pow"), "Write a power as I(x^2)."),
    **dict.fromkeys(("np.std", "np.var", "std"), "Use sd(x) or var(x), which divide by n - 1."),
    "Treatment": 'To choose the baseline, write relevel(x, ref = "level").',
    "Q": "Quote a name with `backticks`.",
    "ln": "The natural logarithm is log(x).",
    "center": "Write scale(x, scale = FALSE).",
    "Error": "For an error stratum such as Error(g), fit lmer with the random term (1 | g).",
}


def canonical_name(name: str) -> str:
    """The function's key in FUNCTIONS: "ns" for "splines::ns", and "ceiling" for "np.ceil". An unknown one is an error."""
    plain = _R_PACKAGE.sub("", name)
    if _PYTHON_MODULE.match(plain) and name not in _HINTS:
        plain = _PYTHON_MODULE.sub("", plain)
        plain = _NUMPY_NAMES.get(plain, plain)
    if plain not in FUNCTIONS:
        hint = f" {_HINTS[name]}" if name in _HINTS else did_you_mean(plain, FUNCTIONS)
        raise GlmrError(
            f"There is no function {name!r} in formulas.{hint} A function of your own must be passed in env, "
            'as in env={"f": f}.'
        )
    return plain
