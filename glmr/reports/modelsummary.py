"""modelsummary(): fits side by side, as a paper shows them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import TypeVar, cast

from glmr.display.side_by_side import SideBySide
from glmr.errors import (
    GlmrError,
    check_count,
    check_flag,
    check_number,
    choose,
    describe,
    did_you_mean,
    listing,
)
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.inference.hypotheses.comparable import caution_on_likelihoods
from glmr.reports.modelsummary_columns import FIGURES, STATISTICS, ModelColumn, Style, model_column

T = TypeVar("T")
# Cells by their row, which is a label and a kind such as "estimate", and then by the heading of their column.
Rows = dict[tuple[str, str], dict[str, str]]

_STARS = {"+": 0.1, "*": 0.05, "**": 0.01, "***": 0.001}
_LIKELIHOOD_FIGURES = {"AIC", "BIC", "Log.Lik."}
_FIGURES_ON_REQUEST = ("Deviance", "Null deviance", "Sigma")
_COVARIANCE_ROW = "Std.Errors"


def modelsummary(
    fits: Fit | Sequence[Fit] | Mapping[str, Fit],
    *,
    exponentiate: bool | Sequence[bool] = False,
    statistic: str | Sequence[str] | None = "std.error",
    vcov: Covariance | Sequence[Covariance | None] | None = None,
    stars: bool | Mapping[str, float] = False,
    conf_level: float = 0.95,
    fmt: int = 3,
    coef_map: Sequence[str] | Mapping[str, str] | None = None,
    coef_omit: str | None = None,
    coef_rename: Mapping[str, str] | None = None,
    gof_map: Sequence[str] | None = None,
    gof_omit: str | None = None,
    title: str | None = None,
    notes: str | Sequence[str] = (),
) -> SideBySide:
    """A table with a column for each fit, of any kinds. R counterpart: `modelsummary`.

    The result is a DataFrame of text, which also has `to_html`, `to_markdown` and `to_latex`.

    Parameters
    ----------
    fits : a fit, a list, or a dict whose keys head the columns.
    exponentiate : show ratios, such as odds ratios, with standard errors by the delta method. A list has
        one for each fit.
    statistic : under each estimate: "std.error", "conf.int", "statistic" or "p.value"; a list; or None.
    vcov : a matrix; a function such as `sandwich`; "HC0" to "HC4" or "robust" (HC3); or clusters, as in
        "~ id". A list has one for each fit, with None for the model's own; with one fit, each gets a column.
    stars : True, or a dict such as {"*": 0.05}, marks the estimates with smaller p-values.
    conf_level : of the intervals. They are profiles where `tidy` has those, and otherwise Wald's, on the
        degrees of freedom of the p-values.
    fmt : the number of decimals.
    coef_map : the coefficients to show, in order; a dict also renames them.
    coef_omit, gof_omit : regular expressions for the coefficients, and the figures at the foot, to leave out.
    coef_rename : a dict of new labels for some coefficients. The others stay.
    gof_map : the figures to show at the foot, in order, by their labels or their names in `glance`.
    title, notes : text above and below.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> modelsummary({"logit": m, "probit": update(m, family=binomial("probit"))}, gof_map=["AIC"])
                  logit  probit
    (Intercept) -2.324  -1.377
                (0.418) (0.228)
    conc         1.162   0.686
                (0.181) (0.097)
    ---------------------------
    AIC         20.9    20.8
    <BLANKLINE>
    Standard errors in parentheses.
    """
    covariances = _listed_covariances(vcov)
    named_fits = _named_fits(fits, len(covariances))
    level = check_number("conf_level", conf_level, 0, 1)
    style = Style(_statistics(statistic), _stars(stars), level, check_count("fmt", fmt, 0, 15))
    if level != 0.95 and "conf.int" not in style.statistics:
        raise GlmrError('conf_level applies only to intervals. Add statistic="conf.int".')
    flags = exponentiate if isinstance(exponentiate, list | tuple) else [exponentiate]
    exponentiated = {
        name: check_flag("exponentiate", flag)
        for name, flag in _by_fit("exponentiate", flags, named_fits).items()
    }
    covariance_by_fit = _by_fit("vcov", covariances, named_fits)

    columns = {}
    for name, fit in named_fits.items():
        try:
            columns[name] = model_column(fit, style, exponentiated[name], covariance_by_fit[name])
        except GlmrError as error:
            raise GlmrError(f"In column {name}: {error}") from None

    labels = _coefficient_labels(list(columns.values()), coef_map, coef_rename)
    labels = {name: labels[name] for name in _not_matching(labels, "coef_omit", coef_omit)}
    figures = _not_matching(_figure_labels(list(columns.values()), gof_map), "gof_omit", gof_omit)
    cells = _coefficient_rows(columns, labels, style) | _figure_rows(columns, figures)
    table = SideBySide.of(cells, list(columns))
    table.attrs["title"] = () if title is None else _texts("title", title)
    table.attrs["notes"] = (*_notes(named_fits, style, exponentiated, figures), *_texts("notes", notes))
    return table


def _listed_covariances(vcov: object) -> Sequence[Covariance | None]:
    """The `vcov` argument as a list. A matrix that is written as a list of lists is one covariance."""
    if not isinstance(vcov, list | tuple) or any(_is_row_of_matrix(item) for item in vcov):
        vcov = [vcov]
    return cast("Sequence[Covariance | None]", vcov)


def _is_row_of_matrix(item: object) -> bool:
    return isinstance(item, list | tuple) and not all(isinstance(element, list | tuple) for element in item)


def _texts(argument: str, given: object) -> tuple[str, ...]:
    """One text, a list of texts or the keys of a dict, as a tuple."""
    items = tuple(given) if isinstance(given, list | tuple | Mapping) else (given,)
    if not all(isinstance(item, str) for item in items):
        raise GlmrError(f"{argument} must be text, or a list of texts; got {describe(given)}.")
    return items


def _named_fits(fits: object, n_covariances: int) -> dict[str, Fit]:
    """The fits by the headings of their columns. A single fit gets a column for each covariance."""
    if not isinstance(fits, Mapping):
        listed = list(fits) if isinstance(fits, list | tuple) else [fits]
        if len(listed) == 1 and n_covariances > 1:
            listed *= n_covariances
        fits = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    named = {str(name): check_fit(fit, "modelsummary") for name, fit in fits.items()}
    if not named or len(named) < len(fits):
        raise GlmrError("modelsummary needs at least one fit, and a different name for each.")
    return named


def _by_fit(argument: str, values: Sequence[T], named_fits: Mapping[str, Fit]) -> dict[str, T]:
    """Each fit's value of an argument that has one value for all the fits, or one for each."""
    if len(values) == 1:
        return dict.fromkeys(named_fits, values[0])
    if len(values) != len(named_fits):
        raise GlmrError(
            f"{argument} needs one value, or one for each of the {len(named_fits)} fits; got {len(values)}."
        )
    return dict(zip(named_fits, values, strict=True))


def _statistics(given: object) -> tuple[str, ...]:
    """The checked names of the statistics under each estimate, without repeats."""
    names = () if given is None else _texts("statistic", given)
    return tuple(dict.fromkeys(choose("statistic", name, list(STATISTICS)) for name in names))


def _stars(given: object) -> dict[str, float]:
    """Each mark's significance level, the largest first."""
    if not isinstance(given, Mapping):
        return _STARS if check_flag("stars", given) else {}
    levels = {str(mark): check_number(f"stars[{mark!r}]", level, 0, 1) for mark, level in given.items()}
    return dict(sorted(levels.items(), key=lambda pair: -pair[1]))


def _coefficient_labels(
    columns: Sequence[ModelColumn],
    coef_map: Sequence[str] | Mapping[str, str] | None,
    coef_rename: Mapping[str, str] | None,
) -> dict[str, str]:
    """The label of each coefficient that is shown, by its name, in the order of the rows."""
    all_names: list[str] = []
    for column in columns:
        all_names.extend(column.estimates)
    for column in columns:
        all_names.extend(column.variance_parameters)
    known = list(dict.fromkeys(all_names))

    shown = known if coef_map is None else _texts("coef_map", coef_map)
    if coef_rename is not None and (coef_map is not None or not isinstance(coef_rename, Mapping)):
        raise GlmrError('coef_rename must be a dict such as {"x": "Dose"}, and does not go with coef_map.')
    if coef_rename:
        _check_known("coef_rename", coef_rename, known)
    else:
        _check_known("coef_map", shown, known)
    new_labels = coef_map if isinstance(coef_map, Mapping) else coef_rename or {}
    return {name: str(new_labels.get(name, name)) for name in shown}


def _check_known(argument: str, names: Iterable[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise GlmrError(
                f"{argument} names {name}, which no fit has."
                f"{did_you_mean(str(name), known)} They have {listing(known, 12)}."
            )


def _not_matching(names: Iterable[str], argument: str, pattern: str | None) -> list[str]:
    """The names in which the regular expression is not found; all of them if there is none."""
    try:
        return [name for name in names if pattern is None or not re.search(pattern, name)]
    except (re.error, TypeError):
        raise GlmrError(
            f'{argument} must be a regular expression, such as "Intercept|IC"; got {describe(pattern)}.'
        ) from None


def _figure_labels(columns: Sequence[ModelColumn], gof_map: Sequence[str] | None) -> list[str]:
    """The labels of the rows at the foot: the chosen figures that some fit has, and the kinds of covariance."""
    label_by_name = {name: label for name, (label, _) in FIGURES.items()}
    if gof_map is None:
        wanted = [label for label in label_by_name.values() if label not in _FIGURES_ON_REQUEST]
    else:
        label_by_name |= {label: label for label in label_by_name.values()}
        names = [choose("gof_map", name, list(label_by_name)) for name in _texts("gof_map", gof_map)]
        wanted = list(dict.fromkeys(label_by_name[name] for name in names))
    shown = [label for label in wanted if any(label in column.figures for column in columns)]
    if any(column.covariance_label for column in columns):
        shown.append(_COVARIANCE_ROW)
    return shown


def _coefficient_rows(columns: Mapping[str, ModelColumn], labels: Mapping[str, str], style: Style) -> Rows:
    """The rows of the estimates and their statistics. Coefficients of different fits share a row by their label."""
    rows: Rows = {}
    for name, label in labels.items():
        for heading, column in columns.items():
            texts = column.estimates.get(name) or column.variance_parameters.get(name, {})
            for kind, text in texts.items():
                row = rows.setdefault((label, kind), {})
                if heading in row:
                    raise GlmrError(
                        f"Two coefficients of {heading} are called {label!r}. Give each its own label."
                    )
                row[heading] = text
    order = product(labels.values(), ("estimate", *style.statistics))
    return {key: rows[key] for key in order if key in rows}


def _figure_rows(columns: Mapping[str, ModelColumn], labels: Sequence[str]) -> Rows:
    """The rows at the foot of the table."""
    rows: Rows = {}
    for label in labels:
        if label == _COVARIANCE_ROW:
            row = {heading: column.covariance_label or "Model" for heading, column in columns.items()}
        else:
            row = {heading: column.figures.get(label, "") for heading, column in columns.items()}
        rows[label, ""] = row
    return rows


def _notes(
    named_fits: Mapping[str, Fit], style: Style, exponentiated: Mapping[str, bool], figures: Sequence[str]
) -> list[str]:
    """The lines under the table that explain it, and each fit's cautions."""
    notes = []
    exponentiated_names = [name for name in named_fits if exponentiated[name]]
    if len(exponentiated_names) == len(named_fits):
        notes.append("Estimates are exponentiated.")
    elif exponentiated_names:
        notes.append(f"Estimates are exponentiated in {', '.join(exponentiated_names)}.")
    if style.statistics:
        percent = f"{100 * style.level:g}%"
        words = "; ".join(STATISTICS[name].format(level=percent) for name in style.statistics)
        notes.append(f"{words[0].upper()}{words[1:]}.")
    if style.stars:
        notes.append(", ".join(f"{mark} p < {level:g}" for mark, level in style.stars.items()))
    if _LIKELIHOOD_FIGURES.intersection(figures):
        caution = caution_on_likelihoods(list(named_fits.values()))
        if caution:
            notes.append(caution)
    for name, fit in named_fits.items():
        notes.extend(f"{name}: {caution}" for caution in fit.cautions())
    return notes
