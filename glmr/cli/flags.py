"""The command's flags, and the rules on which of them go together."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

from glmr import __version__
from glmr.errors import did_you_mean
from glmr.readers import DATASET_NAMES

KINDS = ("glm", "lm", "glm_nb", "glmRob", "multinom", "polr", "zeroinfl", "hurdle", "lmer", "glmer", "geeglm")
MODEL_ARGUMENTS = (
    "family", "link", "weights", "offset", "subset", "method", "maxit", "bound",
    "dist", "zero_dist", "REML", "nAGQ", "id", "corstr", "waves",
)  # fmt: skip
DEFAULT_LEVEL = 0.95  # of confidence intervals
_EXAMPLE = 'glmr "cbind(dead, alive) ~ conc" --family binomial --data bliss'
# Their values may start with a minus, as in --subset "-c(1, 2)", which argparse would take for a flag.
_MAY_BE_NEGATIVE = ("--weights", "--offset", "--subset", "--waves", "--na-strings")


def flag(argument: str) -> str:
    """Return the flag for an argument of a Python function."""
    return "--" + argument.replace("_", "-").lower()


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line with an example, not the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"glmr: error: {message.rstrip('.')}. See glmr --help; for example: {_EXAMPLE}\n")


def parse_flags(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options. A mistake in them is printed, and ends the program with status 2."""
    parser = _parser()
    options, unparsed = parser.parse_known_args(_with_negative_values_attached(arguments))
    unknown_flags = [word.split("=")[0] for word in unparsed if re.match("--?[A-Za-z]", word)]
    if unknown_flags:
        known_flags = re.findall(r"--[a-z-]+", parser.format_help())
        hint = did_you_mean(unknown_flags[0], known_flags)
        parser.exit(2, f"glmr: error: There is no flag {unknown_flags[0]}.{hint} See glmr --help.\n")
    if unparsed:
        parser.error(
            f"{unparsed[0]!r} is one argument too many. Put the formula in quotes, and the file after --data"
        )
    if options.formula is None:
        parser.error("A formula is needed")
    if options.data is None:
        parser.error("--data is needed")
    conflict = _conflict(options)
    if conflict:
        parser.exit(2, f"glmr: error: {conflict}\n")
    return options


def _with_negative_values_attached(arguments: Sequence[str]) -> list[str]:
    """Return the arguments with `--subset -1` written as `--subset=-1`, which argparse can read."""
    words = list(arguments)
    for i in reversed(range(len(words) - 1)):
        if words[i] in _MAY_BE_NEGATIVE and re.match("-[^-]", words[i + 1]):
            words[i : i + 2] = [f"{words[i]}={words[i + 1]}"]
    return words


def _conflict(options: argparse.Namespace) -> str:
    """Return what is wrong if a flag for the output would have no effect; otherwise empty text."""
    if options.level is not None and not options.confint:
        return "--level applies only to intervals. Add --confint."
    for name in ("anova_type", "test", "against"):
        if getattr(options, name) not in (None, []) and not options.anova:
            return f"{flag(name)} applies only to the table of tests. Add --anova."
    if options.against and options.anova_type:
        return "--against compares models, and --anova-type tests the terms of one. Leave one out."
    wants_estimates = options.summary or options.confint or options.exponentiate
    if options.format == "csv" and options.anova and wants_estimates:
        return "A CSV file holds one table. Ask for the estimates and for --anova in separate runs."
    return ""


def _parser() -> _Parser:
    """Return the parser of all the flags, grouped as --help shows them."""
    parser = _Parser(
        prog="glmr",
        usage="glmr FORMULA --data DATA [--model KIND] [--family NAME] [options]",
        description="Fit a regression model, and print its summary as R does.",
        epilog=f"examples:\n  {_EXAMPLE}\n  {_EXAMPLE} --exponentiate --confint\n"
        '  glmr "Reaction ~ Days + (Days | Subject)" --model lmer --data sleepstudy --format markdown',
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    files = "a text, Excel, R, Stata, SPSS, SAS or Parquet file"
    parser.add_argument("formula", nargs="?", metavar="FORMULA", help="R's formula, in quotes")
    parser.add_argument("--data", help=f"{files}; - for standard input; or {', '.join(DATASET_NAMES)}")
    parser.add_argument("--version", action="version", version=f"glmr {__version__}")
    _model_flags(parser.add_argument_group("the model").add_argument)
    _output_flags(parser.add_argument_group("the output (by default, the summary)").add_argument)
    _file_flags(parser.add_argument_group("reading a file (needed only where a message asks)").add_argument)
    return parser


def _model_flags(add: Callable[..., object]) -> None:
    add("--model", metavar="KIND", default="glm", help=f"glm (the default), {', '.join(KINDS[1:])}")
    add("--family", metavar="NAME", help="gaussian, binomial, poisson, Gamma, quasipoisson, ...")
    add("--link", metavar="NAME", help="a link other than the family's usual one, such as probit")
    add("--weights", metavar="CODE", help="prior weights: a column, or R code")
    add("--offset", metavar="CODE", help='an offset, such as "log(exposure)"')
    add("--subset", metavar="CODE", help='the rows to use, such as "age > 30"')
    add("--method", metavar="NAME", help="glm: brglmFit for Firth's fit; polr: probit, cloglog, ...")
    add("--maxit", metavar="N", type=int, help="the most iterations")
    add("--bound", metavar="X", type=float, help="glmRob: the bound on each row's influence")
    add("--dist", metavar="NAME", help="zeroinfl, hurdle: poisson, negbin or geometric")
    add("--zero-dist", metavar="NAME", help="hurdle: binomial, poisson, negbin or geometric")
    add("--reml", dest="REML", action=argparse.BooleanOptionalAction, help="lmer: REML (the default) or ML")
    add("--nagq", dest="nAGQ", metavar="N", type=int, help="glmer: the number of quadrature points")
    add("--id", metavar="CODE", help="geeglm: each row's cluster")
    add("--corstr", metavar="NAME", help="geeglm: independence, exchangeable, ar1 or unstructured")
    add("--waves", metavar="CODE", help="geeglm: each row's place in time")


def _output_flags(add: Callable[..., object]) -> None:
    add("--confint", action="store_true", help="the estimates with confidence intervals")
    add("--level", metavar="P", type=_level, help=f"of the intervals; {DEFAULT_LEVEL} by default")
    add("--exponentiate", action="store_true", help="exp(estimate): odds ratios, or rate ratios")
    add("--anova", action="store_true", help="a test of each term, added in turn")
    add("--anova-type", type=int, choices=(1, 2, 3), help="2 or 3 tests each term after the others")
    add("--against", metavar="FORMULA", action="append", default=[], help="--anova compares with this model")
    add("--test", metavar="NAME", help="for --anova, such as F")
    add("--summary", action="store_true", help="the summary as well")
    formats = ("text", "csv", "markdown", "latex")
    add(
        "--format",
        type=str.lower,
        choices=formats,
        default="text",
        help="csv gives the estimates, or --anova",
    )


def _file_flags(add: Callable[..., object]) -> None:
    add("--sep", metavar="CHAR", help='the separator: "\\t" for tabs, "" for any whitespace')
    add("--dec", metavar="CHAR", help="the decimal mark, . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--header", action=argparse.BooleanOptionalAction, help="whether there is a line of names")
    add("--col-names", metavar="A,B,...", type=lambda text: text.split(","), help="names for the columns")
    add(
        "--col-classes",
        metavar="NAME=CLASS,...",
        type=_column_classes,
        help="character or numeric, by column",
    )
    add("--row-names", metavar="COLUMN", type=_row_names, help="the labels' name or position; FALSE for none")
    add("--na-strings", metavar="TEXT", action="append", help="a spelling of missing; repeat it for several")
    add("--skip", metavar="N", type=int, help="the number of lines above the table")
    add("--nrows", metavar="N", type=int, help="the most rows to read")
    add("--sheet", type=_name_or_position, help="a workbook's sheet, by name or position")
    add("--name", help="the table to read from an R or SAS file that holds several")
    add("--comment-char", metavar="CHAR", help='what starts a comment; "" for none')
    add("--quote", metavar="CHAR", help='the quotation mark; "" for none')
    add("--fill", action="store_const", const=True, help="pad short rows with missing values")


def _level(text: str) -> float:
    """Return the confidence level, which must be a decimal strictly between 0 and 1."""
    if not re.fullmatch(r"0?\.\d*[1-9]\d*", text):
        raise argparse.ArgumentTypeError(f"expected a number between 0 and 1, such as 0.9; got {text!r}")
    return float(text)


def _name_or_position(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _row_names(text: str) -> str | int:
    """Return the name or position of the column of row names; False if there is to be none."""
    if text.upper() == "FALSE":
        return False
    return _name_or_position(text)


def _column_classes(text: str) -> dict[str, str]:
    """Return the class of each column that is named in text such as "id=character,dose=numeric"."""
    classes = {}
    for item in text.split(","):
        name, _, column_class = item.rpartition("=")
        if not name:
            raise argparse.ArgumentTypeError(f"expected NAME=character or NAME=numeric; got {text!r}")
        classes[name.strip()] = column_class.strip()
    return classes
