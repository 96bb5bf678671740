"""One fit's column in a table of models, as text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.errors import GlmrError
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.formulas.syntax.from_formulaic import text_if_formulaic
from glmr.inference.confint import intervals_beside_tests
from glmr.inference.covariance.vcov import standard_errors
from glmr.inference.covariance.vcov_argument import covariance_name, given_covariance
from glmr.inference.hypotheses.tables import warn_if_perfect
from glmr.inference.wald_statistics import coefficient_df, wald_table

STATISTICS = {
    "std.error": "standard errors in parentheses",
    "conf.int": "{level} confidence intervals in brackets",
    "statistic": "Wald statistics as t or z",
    "p.value": "p-values as p",
}
# By glance's names: the label, and the decimals.
FIGURES = {
    "nobs": ("Num.Obs.", 0),
    "n_clusters": ("Num.Clust.", 0),
    "r_squared": ("R2", 3),
    "adj_r_squared": ("R2 Adj.", 3),
    "AIC": ("AIC", 1),
    "BIC": ("BIC", 1),
    "logLik": ("Log.Lik.", 3),
    "deviance": ("Deviance", 2),
    "null_deviance": ("Null deviance", 2),
    "sigma": ("Sigma", 3),
    "alpha": ("Working corr.", 3),
}


class Style(NamedTuple):
    statistics: tuple[str, ...]
    stars: Mapping[str, float]  # from the weakest
    level: float
    decimals: int

    def number(self, x: float) -> str:
        """In scientific notation where the decimals would show only zeros, or the digits run on."""
        if not np.isfinite(x):
            return "NA" if np.isnan(x) else "Inf" if x > 0 else "-Inf"
        hidden = x != 0 and round(x, self.decimals) == 0 and self.decimals > 0
        return (
            f"{x:.1e}" if hidden or abs(x) >= 1e10 else f"{round(x, self.decimals) + 0.0:.{self.decimals}f}"
        )

    def p_value(self, p: float) -> str:
        places = max(self.decimals, 3)
        return (
            f"p < {10**-places:.{places}f}" if p < 10**-places else f"p = {p:.{places}f}".replace("nan", "NA")
        )

    def mark(self, p: float) -> str:
        return next((mark for mark, level in reversed(list(self.stars.items())) if p < level), "")


class Column(NamedTuple):
    estimates: dict[str, dict[str, str]]  # by coefficient, then by "estimate" or a statistic
    others: dict[str, dict[str, str]]  # the same for parameters of the variance
    figures: dict[str, str]
    errors: str  # how the covariance was found; empty for the model's own


def column(fit: Fit, style: Style, ratios: bool, vcov: Covariance | None) -> Column:
    warn_if_perfect(fit)
    covariance, errors = _covariance(fit, vcov)
    estimates, found = fit.estimates, fit.statistics()
    if len(set(estimates.names)) < len(estimates.names):
        raise GlmrError("Two coefficients have the same name. Rename a variable or a level.")
    cells = {name: {"estimate": "NA"} for name in estimates.names}
    cells |= zip(estimates.non_aliased_names, _cells(fit, style, ratios, covariance), strict=True)
    others = {name: {"estimate": style.number(value)} for name, value in fit.variance_parameters().items()}
    figures = {
        label: f"{found[name]:.{places}f}"
        for name, (label, places) in FIGURES.items()
        if np.isfinite(found.get(name, np.nan))
    }
    return Column(cells, others, {"Num.Obs.": f"{fit.observations.sample_size:.12g}"} | figures, errors)


def _covariance(fit: Fit, given: Covariance | None) -> tuple[Floats | None, str]:
    given = text_if_formulaic(given)
    if isinstance(given, str) and "~" in given:
        label = f"by: {given.partition('~')[2].strip()}"
    elif isinstance(given, str):
        label = covariance_name(given)
    else:
        name = getattr(given, "__name__", "")
        label = name if name.isidentifier() else "Custom"
    if given is None or (isinstance(given, str) and label == "classical"):
        return None, "" if fit.estimates.model_based else "Sandwich"
    return given_covariance(fit, given), label


def _cells(fit: Fit, style: Style, ratios: bool, covariance: Floats | None) -> list[dict[str, str]]:
    estimates = fit.estimates
    values, errors = estimates.values[estimates.non_aliased], standard_errors(fit, covariance)
    df = coefficient_df(fit, covariance)
    limits = np.full((len(values), 2), np.nan)
    if "conf.int" in style.statistics:
        limits = intervals_beside_tests(
            fit, estimates.non_aliased.tolist(), style.level, covariance, df
        ).to_numpy()
    cells = []
    for j, (value, error) in enumerate(zip(values, errors, strict=True)):
        ((*_, ratio, p),), headings = wald_table(values[[j]], errors[[j]], df[j])
        low, high = np.exp(limits[j]) if ratios else limits[j]
        value, error = (np.exp(value), np.exp(value) * error) if ratios else (value, error)
        texts = {
            "estimate": style.number(value) + style.mark(p),
            "std.error": f"({style.number(error)})",
            "conf.int": f"[{style.number(low)}, {style.number(high)}]",
            "statistic": f"{headings[2][0]} = {style.number(ratio)}",
            "p.value": style.p_value(p),
        }
        cells.append({kind: texts[kind] for kind in ("estimate", *style.statistics)})
    return cells
