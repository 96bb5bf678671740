"""sandwich() and vcovHC(): covariances that do not trust the variance function (Zeileis 2006).

Case i has the score uᵢxᵢ, and the covariance is bread × meat × bread. The bread is the inverse of the
information, and the meat is Σ ωᵢxᵢxᵢ'. The estimators differ only in ω. Below, n counts the cases, p is the
model's degrees of freedom and hᵢ is a leverage, whose mean is p / n.

    const   ωᵢ = Σu² / (n - p)       one variance for all the cases
    HC0     ωᵢ = uᵢ²                 White (1980)
    HC1     ωᵢ = uᵢ² n / (n - p)     Hinkley (1977)
    others  ωᵢ = uᵢ² / (1 - hᵢ)^δᵢ   each with its own rule for the exponent δ
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats, Mask
from glmr.display import Matrix
from glmr.errors import GlmrError, check_flag, choose, listing, warn
from glmr.fit import Fit, check_fit
from glmr.fit.interface import require
from glmr.fit.leverage import Cases
from glmr.fit.records import RowScores, between_bread
from glmr.formulas.model_frame import rows_text
from glmr.inference.covariance.vcov import labelled_covariance

_NEGLIGIBLE_SHARE = 1e-9  # of a coefficient's variance: anything less is rounding error


def _hc2_exponent(relative_leverages: Floats) -> float:
    """δ = 1, which is unbiased if the variances are equal (MacKinnon and White 1985)."""
    return 1.0


def _hc3_exponent(relative_leverages: Floats) -> float:
    """δ = 2, which approximates the jackknife (MacKinnon and White 1985)."""
    return 2.0


def _hc4_exponent(relative_leverages: Floats) -> Floats:
    """δᵢ = min(n hᵢ / p, 4) (Cribari-Neto 2004)."""
    return np.minimum(relative_leverages, 4)


def _hc4m_exponent(relative_leverages: Floats) -> Floats:
    """δᵢ = min(n hᵢ / p, 1) + min(n hᵢ / p, 1.5) (Cribari-Neto and da Silva 2011)."""
    return np.minimum(relative_leverages, 1) + np.minimum(relative_leverages, 1.5)


def _hc5_exponent(relative_leverages: Floats) -> Floats:
    """δᵢ = min(n hᵢ / p, max(4, 0.7 n max(h) / p)) / 2 (Cribari-Neto, Souza and Vasconcellos 2007)."""
    cap = max(4, 0.7 * relative_leverages.max())
    exponents: Floats = np.minimum(relative_leverages, cap) / 2
    return exponents


# Each rule takes the leverages over their mean, n hᵢ / p.
_EXPONENTS: dict[str, Callable[[Floats], Floats | float]] = {
    "HC2": _hc2_exponent,
    "HC3": _hc3_exponent,
    "HC4": _hc4_exponent,
    "HC4m": _hc4m_exponent,
    "HC5": _hc5_exponent,
}


def sandwich_df(fit: Fit, tool_name: str) -> float:
    """n - p, which must be positive.

    Here n counts the scores, one for each case. So this is not `df_residual` where that counts frequency
    weights, several logits for each row, or variance parameters.
    """
    df = fit.observations.n_cases - fit.estimates.model_df
    if df <= 0:
        raise GlmrError(
            f"{tool_name} needs residuals, and this model fits every row exactly. Drop a term, or use vcov."
        )
    return df


def sandwich(m: Fit, adjust: bool = False) -> Matrix:
    """The plain sandwich covariance, HC0; with `adjust`, times n / (n - p). R counterpart: `sandwich`.

    >>> sandwich(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
                (Intercept)         conc
    (Intercept)  0.02330195 -0.008461520
    conc        -0.00846152  0.003239632
    """
    fit = check_fit(m, "sandwich")
    covariance = _hc0(fit, "sandwich")
    df = sandwich_df(fit, "A sandwich covariance")
    if check_flag("adjust", adjust):
        covariance = fit.observations.n_cases / df * covariance
    return labelled_covariance(fit, covariance)


def vcovHC(m: Fit, type: str = "HC3") -> Matrix:
    """A heteroscedasticity-consistent covariance. R counterpart: sandwich's `vcovHC`.

    `type` is "HC0" (or "HC") for the plain sandwich, "HC1" for that times n / (n - p), "HC2", "HC3",
    "HC4", "HC4m" or "HC5" for allowances for leverage, or "const" for one variance for all scores.

    >>> m = glm("Species ~ . - Endemics", poisson, data("gala"))
    >>> print(round(vcovHC(m).iloc[0, 0] ** 0.5, 6))
    0.318555
    """
    fit = check_fit(m, "vcovHC")
    kind = choose("type", type, ("const", "HC", "HC0", "HC1", *_EXPONENTS))
    require(fit, "scores", "vcovHC")
    df = sandwich_df(fit, "A sandwich covariance")
    if kind in ("HC", "HC0"):
        covariance = _hc0(fit, "vcovHC")
    elif kind == "HC1":
        covariance = fit.observations.n_cases / df * _hc0(fit, "vcovHC")
    elif kind == "const":
        covariance = _constant_variance(fit, df)
    else:
        covariance = _leverage_adjusted(fit, kind)
    return labelled_covariance(fit, covariance)


def _hc0(fit: Fit, tool_name: str) -> Floats:
    """The sandwich with ωᵢ = uᵢ². It needs only a sum over the cases, so a fit in chunks has it too."""
    scores = fit.scores(tool_name)
    return between_bread(scores.cov_factor, scores.meat())


def _constant_variance(fit: Fit, df: float) -> Floats:
    """The sandwich with ωᵢ = Σu² / (n - p)."""
    scores = fit.scores("const").by_row("const")
    fit.glm_state('type="const"')  # refuses the kinds that are not GLMs
    variance = (scores.multipliers**2).sum() / df
    omega = np.full(len(scores.multipliers), variance)
    return between_bread(scores.cov_factor, scores.meat(omega))


def _leverage_adjusted(fit: Fit, kind: str) -> Floats:
    """The sandwich with ωᵢ = uᵢ² / (1 - hᵢ)^δᵢ; NaN for coefficients that rest on a case of leverage 1."""
    scores = fit.scores(kind).by_row(kind)
    cases = Cases(fit, f'{kind}, unlike type="HC0" and "HC1",')
    relative_leverages = cases.hat * len(cases.hat) / fit.estimates.model_df
    omega = scores.multipliers**2 * cases.inflation ** _EXPONENTS[kind](relative_leverages)
    leverage_is_one = np.isnan(cases.inflation)  # there ω is 0 / 0
    covariance = between_bread(scores.cov_factor, scores.meat(np.where(leverage_is_one, 0.0, omega)))
    if leverage_is_one.any():
        undefined = _depends_on(scores, cases, leverage_is_one)
        covariance[undefined, :] = np.nan
        covariance[:, undefined] = np.nan
        names = np.array(fit.estimates.non_aliased_names)[undefined]
        warn(
            f"The leverage is 1 in {rows_text(cases.index, leverage_is_one)}, so {kind} is not defined (NaN) for "
            f'{listing(names)}. Merge rare levels, or use type="HC1".'
        )
    return covariance


def _depends_on(scores: RowScores, cases: Cases, chosen: Mask) -> Mask:
    """For each non-aliased coefficient, whether part of its model-based variance comes from the chosen cases."""
    weights = np.where(chosen, cases.state.weights[cases.rows], 0.0)
    variance_from_chosen = between_bread(scores.cov_factor, scores.meat(weights)).diagonal()
    total_variance = (scores.cov_factor**2).sum(axis=1)
    return np.asarray(variance_from_chosen > _NEGLIGIBLE_SHARE * total_variance)
