"""Covariances that do not trust the variance function: bread, meat, bread (White 1980; Zeileis 2006)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats
from glmr.display import Matrix
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.interface import require
from glmr.fit.leverage import Cases
from glmr.fit.records import RowScores, between_bread
from glmr.formulas.model_frame import rows_text
from glmr.inference.covariance.vcov import labelled_covariance

# Each squared score is divided by (1 - h) to this power, given each leverage over their mean.
_POWERS: dict[str, Callable[[Floats], Floats | float]] = {
    "HC2": lambda relative: 1.0,  # MacKinnon and White (1985)
    "HC3": lambda relative: 2.0,
    "HC4": lambda relative: np.minimum(relative, 4),  # Cribari-Neto (2004)
    "HC4m": lambda relative: np.minimum(relative, 1) + np.minimum(relative, 1.5),  # and da Silva (2011)
    "HC5": lambda relative: np.minimum(relative, max(4, 0.7 * relative.max())) / 2,  # and others (2007)
}


def residual_df(fit: Fit, tool_name: str) -> int:
    if fit.observations.n_cases <= fit.rank:
        raise GlmrError(
            f"{tool_name} needs residuals, and this model fits every row exactly. Drop a term, or use vcov."
        )
    return fit.observations.n_cases - fit.rank  # in rows, whatever their weights stand for


def sandwich(m: Fit, adjust: bool = False) -> Matrix:
    """The plain sandwich covariance, HC0; with `adjust`, times n / (n - p). R counterpart: `sandwich`.

    >>> sandwich(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
                (Intercept)         conc
    (Intercept)  0.02330195 -0.008461520
    conc        -0.00846152  0.003239632
    """
    require(check_fit(m, "sandwich"), "scores", "sandwich")
    return vcovHC(m, "HC1" if check_flag("adjust", adjust) else "HC0")


def vcovHC(m: Fit, type: str = "HC3") -> Matrix:
    """A heteroscedasticity-consistent covariance. R counterpart: sandwich's `vcovHC`.

    `type` is "HC0" (or "HC") for the plain sandwich, "HC1" for that times n / (n - p), "HC2", "HC3",
    "HC4", "HC4m" or "HC5" for allowances for leverage, or "const" for one variance for all scores.

    >>> m = glm("Species ~ . - Endemics", poisson, data("gala"))
    >>> print(round(vcovHC(m).iloc[0, 0] ** 0.5, 6))
    0.318555
    """
    fit, kind = check_fit(m, "vcovHC"), choose("type", type, ("const", "HC", "HC0", "HC1", *_POWERS))
    require(fit, "scores", "vcovHC")
    df = residual_df(fit, "A sandwich covariance")
    if kind in ("HC", "HC0", "HC1"):
        factor = fit.observations.n_cases / df if kind == "HC1" else 1.0
        summed = fit.scores("vcovHC")
        return labelled_covariance(fit, factor * between_bread(summed.cov_factor, summed.meat()))
    scores = fit.scores(kind).by_row(kind)
    if kind in _POWERS:
        return labelled_covariance(fit, _allowing_for_leverage(fit, scores, kind))
    fit.glm_state('type="const"')
    pooled = np.full(len(scores.multipliers), (scores.multipliers**2).sum() / df)
    return labelled_covariance(fit, between_bread(scores.cov_factor, scores.meat(pooled)))


def _allowing_for_leverage(fit: Fit, scores: RowScores, kind: str) -> Floats:
    cases = Cases(fit, f'{kind}, unlike type="HC0" and "HC1",')
    alone = np.isnan(cases.inflation)
    squares = scores.multipliers**2 * cases.inflation ** _POWERS[kind](cases.hat * len(alone) / fit.rank)
    covariance = between_bread(scores.cov_factor, scores.meat(np.where(alone, 0.0, squares)))
    if alone.any():  # such a row's variance is 0 / 0, and so is that of whatever depends on it
        weights = np.where(alone, cases.state.weights[cases.rows], 0.0)
        share = between_bread(scores.cov_factor, scores.meat(weights)).diagonal()
        unknown = share > 1e-9 * (scores.cov_factor**2).sum(axis=1)
        covariance[unknown] = covariance[:, unknown] = np.nan
        warn(
            f"The leverage is 1 in {rows_text(cases.index, alone)}, so {kind} is not defined (NaN) for "
            f'{listing(np.array(fit.estimates.non_aliased_names)[unknown])}. Merge rare levels, or use type="HC1".'
        )
    return covariance
