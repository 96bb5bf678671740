"""gof(): the deviance and Pearson tests of fit, and when not to believe them."""

from __future__ import annotations

import operator
import textwrap
from functools import partial

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, set_tidy_names
from glmr.distributions import chi_square_tail
from glmr.engine.rows import Rows
from glmr.families import Family
from glmr.fit import Fit, check_fit
from glmr.fit.cautions import negative_deviance_note
from glmr.fit.glm_state import GlmState
from glmr.fit.interface import require

_FEW, _TOLERATED_SHARE = 5, 0.2  # Cochran's rule for expected counts


def gof(m: Fit) -> AnovaTable:
    """The deviance and Pearson's X² against chi-square, and each over its df as an estimate of dispersion.

    R has no counterpart; it is `pchisq(deviance(m), df.residual(m), lower.tail = FALSE)` and its kin.
    Where the tests are worthless the p-values are NaN, and the printout says why.

    >>> gof(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    Goodness of fit
    <BLANKLINE>
             Statistic Df Dispersion Pr(>Chi)
    Deviance   0.37875  3    0.12625   0.9446
    Pearson    0.36727  3    0.12242   0.9469
    """
    fit = check_fit(m, "gof")
    require(fit, "scores", "gof")
    state = fit.glm_state("gof")
    statistics, df = np.array([fit.deviance, state.pearson_chi_square()]), fit.df_residual
    valid, note = _verdict(state)
    table = {
        "Statistic": statistics,
        "Df": [df, df],
        "Dispersion": statistics / (df or np.nan),
        "Pr(>Chi)": chi_square_tail(statistics / state.dispersion, df) if valid else np.full(2, np.nan),
    }
    heading = [
        "Goodness of fit",
        "",
        *([textwrap.fill(note, 80), ""] if note else []),
        *negative_deviance_note([fit.deviance]),
    ]
    result = AnovaTable(table, index=["Deviance", "Pearson"], heading=heading)
    set_tidy_names(
        result, {"Statistic": "statistic", "Df": "df", "Dispersion": "dispersion", "Pr(>Chi)": "p_value"}
    )
    return result


def _verdict(state: GlmState) -> tuple[bool, str]:
    """Whether there is a test at all, and what the reader must know."""
    if not state.solution.df_residual:
        return False, "There is no test: the model is saturated, and fits every row exactly."
    if not state.dispersion_is_known:
        return False, (
            f"There is no test: the dispersion of the {state.family.family} family is unknown, "
            "and is estimated from these same statistics. Look at the residuals instead."
        )
    if tuned := state.variance_parameter:
        return False, (
            f"There is no test: {tuned.name} was estimated from these data, which draws the statistics towards "
            "their degrees of freedom however poor the fit. Look at the residuals instead."
        )
    grouped, sparse = state.source.reduce(partial(_census, state.family, state.beta), operator.add)
    if state.family.kernel.proportions and not grouped:
        return False, (
            "There is no test: with binary responses these statistics are not chi-square, and say nothing of "
            "fit or dispersion. Group the rows that share their predictors, or compare with a larger model."
        )
    cells = state.solution.row_summary.n_rows * (2 if state.family.kernel.proportions else 1)
    if state.family.kernel.counts and sparse > _TOLERATED_SHARE * cells:
        return True, (
            f"The p-values are doubtful: {sparse:,.0f} of the {cells:,} expected counts are below {_FEW}."
        )
    return True, ""


def _census(family: Family, coefficients: Floats, rows: Rows) -> Floats:
    """How many rows are more than one binary outcome, and how many expected counts are small."""
    with np.errstate(all="ignore"):
        mu = family.linkinv(rows.eta(coefficients))
    grouped = (rows.y > 0) & (rows.y < 1) if rows.trials is None else rows.trials > 1
    if family.kernel.proportions:  # a binomial row is two cells, and Cochran's rule counts each
        trials = rows.prior_weights if rows.trials is None else rows.trials
        mu = trials * np.array([mu, 1 - mu])
    return np.array([np.count_nonzero(grouped), np.count_nonzero(mu < _FEW)], dtype=float)
