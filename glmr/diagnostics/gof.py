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

# Cochran's (1954) rule: at most a fifth of the expected counts should be below 5.
_SMALL_COUNT = 5
_TOLERATED_SHARE = 0.2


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
    statistics = np.array([fit.deviance, state.pearson_chi_square()])
    df = fit.df_residual
    has_test, note = _validity(state, df)
    p_values = np.full(2, np.nan)
    if has_test:
        p_values = chi_square_tail(statistics / state.dispersion, df)
    table = {
        "Statistic": statistics,
        "Df": [df, df],
        "Dispersion": statistics / (df or np.nan),
        "Pr(>Chi)": p_values,
    }
    heading = ["Goodness of fit", ""]
    if note:
        heading += [textwrap.fill(note, 80), ""]
    heading += negative_deviance_note([fit.deviance])
    result = AnovaTable(table, index=["Deviance", "Pearson"], heading=heading)
    set_tidy_names(
        result, {"Statistic": "statistic", "Df": "df", "Dispersion": "dispersion", "Pr(>Chi)": "p_value"}
    )
    return result


def _validity(state: GlmState, df_residual: float) -> tuple[bool, str]:
    """Whether the chi-square tests apply at all, and a note for the reader, which may be empty."""
    if not df_residual:
        return False, "There is no test: the model is saturated, and fits every row exactly."
    if not state.dispersion_is_known:
        return False, (
            f"There is no test: the dispersion of the {state.family.family} family is unknown, "
            "and is estimated from these same statistics. Look at the residuals instead."
        )
    if state.variance_parameter:
        name = state.variance_parameter.name
        return False, (
            f"There is no test: {name} was estimated from these data, which draws the statistics towards "
            "their degrees of freedom however poor the fit. Look at the residuals instead."
        )
    count_in_rows = partial(_count_grouped_and_small, state.family, state.beta)
    n_grouped, n_small = state.source.reduce(count_in_rows, operator.add)
    if state.family.kernel.proportions and not n_grouped:
        return False, (
            "There is no test: with binary responses these statistics are not chi-square, and say nothing of "
            "fit or dispersion. Group the rows that share their predictors, or compare with a larger model."
        )
    n_cells = state.solution.row_summary.n_rows
    if state.family.kernel.proportions:
        n_cells *= 2
    if state.family.kernel.counts and n_small > _TOLERATED_SHARE * n_cells:
        return True, (
            f"The p-values are doubtful: {n_small:,.0f} of the {n_cells:,} expected counts are below {_SMALL_COUNT}."
        )
    return True, ""


def _count_grouped_and_small(family: Family, coefficients: Floats, rows: Rows) -> Floats:
    """Two counts: the rows that hold more than one binary outcome, and the small expected counts."""
    with np.errstate(all="ignore"):
        mu = family.linkinv(rows.eta(coefficients))
    if rows.trials is None:
        is_grouped = (rows.y > 0) & (rows.y < 1)
        trials = rows.prior_weights
    else:
        is_grouped = rows.trials > 1
        trials = rows.trials
    expected = mu
    if family.kernel.proportions:  # a binomial row is two cells, and Cochran's rule counts each
        expected = trials * np.array([mu, 1 - mu])
    return np.array([np.count_nonzero(is_grouped), np.count_nonzero(expected < _SMALL_COUNT)], dtype=float)
