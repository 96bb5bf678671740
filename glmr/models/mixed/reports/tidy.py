"""tidy() of a mixed model, with the rows and columns of broom.mixed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmr.display import Frame
from glmr.errors import choose
from glmr.fit.requests import TidyOptions
from glmr.inference.confint import wald_intervals
from glmr.inference.wald_statistics import critical_value
from glmr.models.mixed.reports.varcorr import RandomEffects
from glmr.reports.tidy import estimate_rows

if TYPE_CHECKING:
    from glmr.models.mixed.fit import MixedFit

_COLUMNS = "effect group level term estimate std_error statistic p_value conf_low conf_high".split()  # noqa: SIM905


def _fixed(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    indices = list(range(len(fit.estimates.names)))
    limits = None if options.level is None else wald_intervals(fit, indices, options.level)
    return estimate_rows(fit, limits, options).drop(columns=["p_value"] * fit.problem.linear)


def _parameters(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    table = fit.random.variances()
    terms = [
        f"sd__{first or 'Observation'}" if not second else f"cor__{first}.{second}"
        for first, second in zip(table["var1"].fillna(""), table["var2"].fillna(""), strict=True)
    ]
    limits = {} if options.level is None else dict.fromkeys(("conf_low", "conf_high"), np.nan)
    return pd.DataFrame({"group": table["grp"], "term": terms, "estimate": table["sdcor"], **limits})


def _values(fit: MixedFit, options: TidyOptions) -> pd.DataFrame:
    names = {"grpvar": "group", "grp": "level", "condval": "estimate", "condsd": "std_error"}
    table = (
        RandomEffects(fit.effect_tables(), fit.random.level_covariances()).to_frame().rename(columns=names)
    )
    if options.level is not None:
        half = critical_value(options.level, np.inf) * table["std_error"]
        table = table.assign(conf_low=table["estimate"] - half, conf_high=table["estimate"] + half)
    ratios = [
        name for name in ("estimate", "conf_low", "conf_high") if name in table and options.exponentiate
    ]
    return pd.DataFrame(table.assign(**{name: np.exp(table[name]) for name in ratios}))


_PARTS = {"fixed": _fixed, "ran_pars": _parameters, "ran_vals": _values}


def tidy_mixed(fit: MixedFit, options: TidyOptions) -> Frame:
    given = ("fixed", "ran_pars") if options.effects is None else options.effects
    listed = [given] if isinstance(given, str) or not np.iterable(given) or not len(given) else given
    wanted = {choose("effects", effect, list(_PARTS)) for effect in listed}
    table = pd.concat(
        [part(fit, options).assign(effect=name) for name, part in _PARTS.items() if name in wanted]
    )
    return Frame(table[[name for name in _COLUMNS if name in table]].set_axis(range(1, len(table) + 1)))


def labelled_variances(fit: MixedFit) -> dict[str, float]:
    table = fit.random.variances().fillna({"var1": "", "var2": ""}).replace({"(Intercept)": "Intercept"})
    return {
        f"Cor ({first}~{second} {group})"
        if second
        else f"SD ({first} {group})"
        if first
        else "SD (Observations)": value
        for group, first, second, value in zip(
            *(table[name] for name in ("grp", "var1", "var2", "sdcor")), strict=True
        )
    }
