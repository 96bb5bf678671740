"""`tidy` of a mixed model, with the rows and columns of broom.mixed; and its variances in `modelsummary`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmr.display import Frame
from glmr.errors import choose
from glmr.fit.requests import TidyOptions
from glmr.inference.confint import wald_intervals
from glmr.inference.wald_statistics import critical_value
from glmr.models.mixed.reports.ranef import RandomEffects
from glmr.models.mixed.reports.varcorr import variance_table
from glmr.reports.tidy import estimate_rows

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_COLUMNS = "effect group level term estimate std_error statistic p_value conf_low conf_high".split()  # noqa: SIM905


def _fixed_effect_rows(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    indices = list(range(len(fit.estimates.names)))
    limits = None if options.level is None else wald_intervals(fit, indices, options.level)
    table = estimate_rows(fit, limits, options)
    return table if fit.shows_p_values else table.drop(columns="p_value")


def _variance_rows(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    """The standard deviations and correlations. They get no intervals here."""
    variances = variance_table(fit.variance_components())
    terms = []
    for first, second in zip(variances["var1"].fillna(""), variances["var2"].fillna(""), strict=True):
        if second:
            terms.append(f"cor__{first}.{second}")
        else:
            terms.append(f"sd__{first or 'Observation'}")
    table = pd.DataFrame({"group": variances["grp"], "term": terms, "estimate": variances["sdcor"]})
    if options.level is not None:
        table = table.assign(conf_low=np.nan, conf_high=np.nan)
    return table


def _random_effect_rows(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    """The conditional modes, with their conditional standard deviations as standard errors."""
    effects = RandomEffects(fit.mode_tables(), fit.random.level_covariances())
    tidy_names = {"grpvar": "group", "grp": "level", "condval": "estimate", "condsd": "std_error"}
    table = pd.DataFrame(effects.to_frame()).rename(columns=tidy_names)
    if options.level is not None:
        half_width = critical_value(options.level, np.inf) * table["std_error"]
        table["conf_low"] = table["estimate"] - half_width
        table["conf_high"] = table["estimate"] + half_width
    if options.exponentiate:
        for name in table.columns.intersection(["estimate", "conf_low", "conf_high"]):
            table[name] = np.exp(table[name])
    return table


_ROWS_OF_EFFECT = {"fixed": _fixed_effect_rows, "ran_pars": _variance_rows, "ran_vals": _random_effect_rows}


def tidy_mixed(fit: MixedFit, options: TidyOptions) -> Frame:
    """The rows that `options.effects` asks for: by default, the fixed effects and the variance parameters."""
    given = ("fixed", "ran_pars") if options.effects is None else options.effects
    if isinstance(given, str) or not np.iterable(given) or not len(given):
        wanted = {choose("effects", given, list(_ROWS_OF_EFFECT))}
    else:
        wanted = {choose("effects", effect, list(_ROWS_OF_EFFECT)) for effect in given}
    parts = [
        rows(fit, options).assign(effect=name) for name, rows in _ROWS_OF_EFFECT.items() if name in wanted
    ]
    table = pd.concat(parts)
    columns = [name for name in _COLUMNS if name in table]
    return Frame(table[columns].set_axis(range(1, len(table) + 1)))


def labelled_variances(fit: MixedFit) -> dict[str, float]:
    """The standard deviations and correlations, by the labels of their rows in `modelsummary`."""
    table = variance_table(fit.variance_components()).fillna({"var1": "", "var2": ""})
    table = table.replace({"(Intercept)": "Intercept"})
    labelled = {}
    for group, first, second, value in zip(
        table["grp"], table["var1"], table["var2"], table["sdcor"], strict=True
    ):
        if second:
            label = f"Cor ({first}~{second} {group})"
        elif first:
            label = f"SD ({first} {group})"
        else:
            label = "SD (Observations)"
        labelled[label] = value
    return labelled
