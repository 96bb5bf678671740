"""modelsummary(): fits side by side, as a paper shows them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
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
from glmr.reports.modelsummary_columns import FIGURES, STATISTICS, Column, Style, column

T = TypeVar("T")
_STARS = {"+": 0.1, "*": 0.05, "**": 0.01, "***": 0.001}
_LIKELIHOOD = ("AIC", "BIC", "Log.Lik.")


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
    exponentiate : show ratios, such as odds ratios, with errors by the delta method. A list has one per fit.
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
    listed = isinstance(vcov, list | tuple) and all(map(_is_one_covariance, vcov))
    covariances = cast("Sequence[Covariance | None]", vcov if listed else [vcov])
    named = _named(fits, len(covariances))
    level = check_number("conf_level", conf_level, 0, 1)
    style = Style(_statistics(statistic), _stars(stars), level, check_count("fmt", fmt, 0, 15))
    if level != 0.95 and "conf.int" not in style.statistics:
        raise GlmrError('conf_level applies only to intervals. Add statistic="conf.int".')
    flags = _each(
        "exponentiate", exponentiate if isinstance(exponentiate, list | tuple) else [exponentiate], named
    )
    ratios = {name: check_flag("exponentiate", flag) for name, flag in flags.items()}
    covariance = _each("vcov", covariances, named)
    columns = {name: _column(name, fit, style, ratios[name], covariance[name]) for name, fit in named.items()}
    rows = _coefficient_rows(list(columns.values()), coef_map, coef_rename)
    rows = {name: rows[name] for name in _without(rows, "coef_omit", coef_omit)}
    figures = _without(_figure_rows(list(columns.values()), gof_map), "gof_omit", gof_omit)
    table = _table(columns, rows, figures, style)
    table.attrs["title"] = () if title is None else _texts("title", title)
    table.attrs["notes"] = (*_notes(named, style, ratios, figures), *_texts("notes", notes))
    return table


def _is_one_covariance(item: object) -> bool:
    """As against a row of a matrix that is written as a list of lists."""
    return not isinstance(item, list | tuple) or all(isinstance(row, list | tuple) for row in item)


def _texts(argument: str, given: object) -> tuple[str, ...]:
    items = tuple(given) if isinstance(given, list | tuple | Mapping) else (given,)
    if not all(isinstance(item, str) for item in items):
        raise GlmrError(f"{argument} must be text, or a list of texts; got {describe(given)}.")
    return items


def _named(fits: object, n_covariances: int) -> dict[str, Fit]:
    if not isinstance(fits, Mapping):
        listed = list(fits) if isinstance(fits, list | tuple) else [fits]
        listed *= max(n_covariances, 1) if len(listed) == 1 else 1
        fits = {f"({number})": fit for number, fit in enumerate(listed, start=1)}
    named = {str(name): check_fit(fit, "modelsummary") for name, fit in fits.items()}
    if not named or len(named) < len(fits):
        raise GlmrError("modelsummary needs at least one fit, and a different name for each.")
    return named


def _each(argument: str, values: Sequence[T], named: Mapping[str, Fit]) -> dict[str, T]:
    if len(values) not in (1, len(named)):
        raise GlmrError(
            f"{argument} needs one value, or one for each of the {len(named)} fits; got {len(values)}."
        )
    return {name: values[i % len(values)] for i, name in enumerate(named)}


def _statistics(given: object) -> tuple[str, ...]:
    names = () if given is None else _texts("statistic", given)
    return tuple(dict.fromkeys(choose("statistic", name, list(STATISTICS)) for name in names))


def _stars(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping):
        return _STARS if check_flag("stars", given) else {}
    levels = {str(mark): check_number(f"stars[{mark!r}]", level, 0, 1) for mark, level in given.items()}
    return dict(sorted(levels.items(), key=lambda pair: -pair[1]))


def _column(name: str, fit: Fit, style: Style, ratios: bool, vcov: Covariance | None) -> Column:
    try:
        return column(fit, style, ratios, vcov)
    except GlmrError as error:
        raise GlmrError(f"In column {name}: {error}") from None


def _coefficient_rows(
    columns: Sequence[Column],
    chosen: Sequence[str] | Mapping[str, str] | None,
    renamed: Mapping[str, str] | None,
) -> dict[str, str]:
    """The label of each coefficient that is shown."""
    names = list(
        dict.fromkeys([*(n for c in columns for n in c.estimates), *(n for c in columns for n in c.others)])
    )
    rows = {name: name for name in (names if chosen is None else _texts("coef_map", chosen))}
    if renamed is not None and (chosen is not None or not isinstance(renamed, Mapping)):
        raise GlmrError('coef_rename must be a dict such as {"x": "Dose"}, and does not go with coef_map.')
    if unknown := [name for name in renamed or rows if name not in names]:
        raise GlmrError(
            f"{'coef_rename' if renamed else 'coef_map'} names {unknown[0]}, which no fit has."
            f"{did_you_mean(str(unknown[0]), names)} They have {listing(names, 12)}."
        )
    labels = chosen if isinstance(chosen, Mapping) else renamed or {}
    return {name: str(labels.get(name, name)) for name in rows}


def _without(names: Iterable[str], argument: str, pattern: str | None) -> list[str]:
    try:
        return [name for name in names if pattern is None or not re.search(pattern, name)]
    except (re.error, TypeError):
        raise GlmrError(
            f'{argument} must be a regular expression, such as "Intercept|IC"; got {describe(pattern)}.'
        ) from None


def _figure_rows(columns: Sequence[Column], chosen: Sequence[str] | None) -> list[str]:
    labels = [label for label, _ in FIGURES.values()]
    if chosen is None:
        labels = [label for label in labels if label not in ("Deviance", "Null deviance", "Sigma")]
    else:
        known = dict(zip([*FIGURES, *labels], labels * 2, strict=True))
        labels = list(
            dict.fromkeys(known[choose("gof_map", name, list(known))] for name in _texts("gof_map", chosen))
        )
    shown = [label for label in labels if any(label in own.figures for own in columns)]
    return [*shown, *["Std.Errors"] * any(own.errors for own in columns)]


def _table(
    columns: Mapping[str, Column], rows: Mapping[str, str], figures: Sequence[str], style: Style
) -> SideBySide:
    cells = dict[tuple[str, str], dict[str, str]]()
    for name, label in rows.items():
        for heading, own in columns.items():
            for kind, text in own.estimates.get(name, own.others.get(name, {})).items():
                if heading in cells.setdefault((label, kind), {}):
                    raise GlmrError(
                        f"Two coefficients of {heading} are called {label!r}. Give each its own label."
                    )
                cells[label, kind][heading] = text
    kinds = ("estimate", *style.statistics)
    cells = {key: cells[key] for label in rows.values() for kind in kinds if (key := (label, kind)) in cells}
    for label in figures:
        cells[label, ""] = {
            heading: (own.errors or "Model") if label == "Std.Errors" else own.figures.get(label, "")
            for heading, own in columns.items()
        }
    return SideBySide.of(cells, list(columns))


def _notes(
    named: Mapping[str, Fit], style: Style, ratios: Mapping[str, bool], figures: Sequence[str]
) -> list[str]:
    notes = []
    if chosen := [name for name in named if ratios[name]]:
        notes.append(
            f"Estimates are exponentiated{'' if all(ratios.values()) else ' in ' + ', '.join(chosen)}."
        )
    if style.statistics:
        words = "; ".join(
            STATISTICS[name].format(level=f"{100 * style.level:g}%") for name in style.statistics
        )
        notes.append(f"{words[0].upper()}{words[1:]}.")
    if style.stars:
        notes.append(", ".join(f"{mark} p < {level:g}" for mark, level in style.stars.items()))
    if set(figures) & set(_LIKELIHOOD):
        caution = caution_on_likelihoods(list(named.values()))
        if caution:
            notes.append(caution)
    return [*notes, *(f"{name}: {caution}" for name, fit in named.items() for caution in fit.cautions())]
