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

# What can be shown under an estimate, and how the note below the table describes it.
STATISTICS = {
    "std.error": "standard errors in parentheses",
    "conf.int": "{level} confidence intervals in brackets",
    "statistic": "Wald statistics as t or z",
    "p.value": "p-values as p",
}
# The figures at the foot of the table, by their names in `glance`: the label, and the decimals.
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
    """What each column shows under its estimates, and how it writes numbers."""

    statistics: tuple[str, ...]
    stars: Mapping[str, float]  # each mark's significance level, the largest first
    level: float
    decimals: int

    def number(self, x: float) -> str:
        """`x` to the chosen decimals; in scientific notation if those would be all zeros, or if it is huge."""
        if np.isnan(x):
            return "NA"
        if np.isinf(x):
            return "Inf" if x > 0 else "-Inf"
        rounded = round(x, self.decimals) + 0.0  # adding 0 turns -0 into 0
        vanishes = x != 0 and rounded == 0 and self.decimals > 0
        if vanishes or abs(x) >= 1e10:
            return f"{x:.1e}"
        return f"{rounded:.{self.decimals}f}"

    def p_value(self, p: float) -> str:
        """Text such as "p = 0.032" or "p < 0.001", with at least three decimals."""
        if np.isnan(p):
            return "p = NA"
        decimals = max(self.decimals, 3)
        smallest = 10**-decimals
        if p < smallest:
            return f"p < {smallest:.{decimals}f}"
        return f"p = {p:.{decimals}f}"

    def mark(self, p: float) -> str:
        """The mark of the smallest significance level that `p` is under, if there is one."""
        for mark, level in reversed(list(self.stars.items())):
            if p < level:
                return mark
        return ""


class ModelColumn(NamedTuple):
    """The texts of one fit's cells."""

    estimates: dict[str, dict[str, str]]  # by coefficient, then by "estimate" or a statistic
    variance_parameters: dict[str, dict[str, str]]  # laid out likewise
    figures: dict[str, str]  # by their labels
    covariance_label: str  # how the covariance was found; empty for the model's own


def model_column(fit: Fit, style: Style, exponentiate: bool, vcov: Covariance | None) -> ModelColumn:
    """This fit's column. An aliased coefficient is shown as NA."""
    warn_if_perfect(fit)
    covariance, covariance_label = _covariance_and_label(fit, vcov)
    estimates = fit.estimates
    if len(set(estimates.names)) < len(estimates.names):
        raise GlmrError("Two coefficients have the same name. Rename a variable or a level.")
    cells = {name: {"estimate": "NA"} for name in estimates.names}
    non_aliased_cells = _coefficient_cells(fit, style, exponentiate, covariance)
    cells.update(zip(estimates.non_aliased_names, non_aliased_cells, strict=True))
    variance_parameters = {
        name: {"estimate": style.number(value)} for name, value in fit.variance_parameters().items()
    }
    return ModelColumn(cells, variance_parameters, _figures(fit), covariance_label)


def _figures(fit: Fit) -> dict[str, str]:
    """The texts of the figures that this fit has, by their labels."""
    statistics = fit.statistics()
    figures = {"Num.Obs.": f"{fit.observations.sample_size:.12g}"}
    for name, (label, decimals) in FIGURES.items():
        value = statistics.get(name, np.nan)
        if np.isfinite(value):
            figures[label] = f"{value:.{decimals}f}"
    return figures


def _covariance_and_label(fit: Fit, given: Covariance | None) -> tuple[Floats | None, str]:
    """The covariance, or None for the fit's own; and its name in the row "Std.Errors"."""
    given = text_if_formulaic(given)
    if isinstance(given, str) and "~" in given:
        label = f"by: {given.partition('~')[2].strip()}"
    elif isinstance(given, str):
        label = covariance_name(given)
    else:
        function_name = getattr(given, "__name__", "")
        label = function_name if function_name.isidentifier() else "Custom"
    if given is None or (isinstance(given, str) and label == "classical"):
        return None, "" if fit.estimates.model_based else "Sandwich"
    return given_covariance(fit, given), label


def _coefficient_cells(
    fit: Fit, style: Style, exponentiate: bool, covariance: Floats | None
) -> list[dict[str, str]]:
    """For each non-aliased coefficient, the texts of its estimate and of the statistics under it."""
    non_aliased = fit.estimates.non_aliased
    values = fit.estimates.values[non_aliased]
    se = standard_errors(fit, covariance)
    df = coefficient_df(fit, covariance)
    limits = np.full((len(values), 2), np.nan)
    if "conf.int" in style.statistics:
        limits = intervals_beside_tests(fit, non_aliased.tolist(), style.level, covariance, df).to_numpy()

    cells = []
    for j in range(len(values)):
        test, _ = wald_table(values[[j]], se[[j]], df[j])
        estimate, standard_error, statistic, p_value = test[0]
        letter = "z" if df[j] == np.inf else "t"
        lower, upper = limits[j]
        if exponentiate:
            estimate = np.exp(estimate)
            standard_error = estimate * standard_error  # by the delta method
            lower, upper = np.exp(limits[j])
        texts = {
            "estimate": style.number(estimate) + style.mark(p_value),
            "std.error": f"({style.number(standard_error)})",
            "conf.int": f"[{style.number(lower)}, {style.number(upper)}]",
            "statistic": f"{letter} = {style.number(statistic)}",
            "p.value": style.p_value(p_value),
        }
        cells.append({kind: texts[kind] for kind in ("estimate", *style.statistics)})
    return cells
