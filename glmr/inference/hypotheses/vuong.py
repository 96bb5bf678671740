"""vuong(): which of two models, neither nested in the other, is nearer the truth (Vuong 1989)."""

from __future__ import annotations

from math import log, sqrt

import numpy as np

from glmr.display import Block, Frame, format_numbers, format_pvalues, set_tidy_names, text_grid
from glmr.distributions import pnorm
from glmr.errors import GlmrError, warn
from glmr.fit import Fit, check_fit
from glmr.inference.hypotheses.comparable import Pairing, check_comparable, form_of, row_pairings
from glmr.inference.hypotheses.nesting import nesting, same_distribution

# Log-likelihoods that differ by less in a typical row differ only by where the iterations stopped.
_SAME_FIT = 1e-6
_HEADING = (
    "Vuong Non-Nested Hypothesis Test-Statistic: ",
    "(test-statistic is asymptotically distributed N(0,1) under the",
    " null that the models are indistinguishible)",
    "-" * 61,
)
_TIDY_NAMES = {"Vuong z-statistic": "statistic", "H_A": "alternative", "p-value": "p_value"}


class VuongTable(Frame):
    """A DataFrame that prints as pscl prints Vuong's test."""

    def _blocks(self) -> list[Block]:
        if list(self.columns) != list(_TIDY_NAMES):  # the user has changed it
            return super()._blocks()
        z, alternative, p = (self[name].tolist() for name in self.columns)
        cells = zip(format_numbers(z, 7), alternative, format_pvalues(p, 5), strict=True)
        return [*_HEADING, *text_grid(self.index, self.columns, cells)]


def vuong(m1: Fit, m2: Fit) -> Frame:
    """Test whether one of two fits to the same response is nearer the truth. R counterpart: pscl's `vuong`.

    A positive z favours `m1`, and a negative one `m2`; the p-value is one-sided. The corrected rows
    penalise each parameter as AIC and BIC do. Weights count as repeats of a row. The models must not be
    nested: a count model is the limit of its zero-inflated version, so between those prefer AIC.

    >>> d = data("bioChemists")
    >>> vuong(hurdle("art ~ ment", d), glm_nb("art ~ ment", d))["H_A"].tolist()
    ['model2 > model1', 'model2 > model1', 'model2 > model1']
    """
    first = check_fit(m1, "vuong")
    second = check_fit(m2, "vuong")
    extra_parameters = first.likelihood("vuong").n_parameters - second.likelihood("vuong").n_parameters
    check_comparable([first, second], "vuong")
    first_logliks, weights = first.response_distribution.row_likelihoods("vuong")
    second_logliks, _ = second.response_distribution.row_likelihoods("vuong")
    pairings = row_pairings(first, second)
    if not pairings or not _keeps_order(pairings[0]):
        raise GlmrError(
            "vuong compares the fits row by row, but their rows are in different orders. Fit both to one frame."
        )

    log_ratios = first_logliks - second_logliks
    n = float(weights.sum())
    if not np.isfinite(log_ratios).all() or n <= 1:
        raise GlmrError(
            "vuong needs a finite log-likelihood for every row, and weights that are frequencies."
        )
    total = weights @ log_ratios
    standard_deviation = sqrt(weights @ (log_ratios - total / n) ** 2 / (n - 1))
    if standard_deviation < _SAME_FIT:
        raise GlmrError(
            "The two fits give every row the same probability, so vuong has nothing to test. Prefer the simpler one."
        )
    if extra_parameters > 0:
        _warn_if_nested(second, first)
    elif extra_parameters < 0:
        _warn_if_nested(first, second)

    penalties = extra_parameters * np.array([0, 1, log(n) / 2])  # none, AIC's and BIC's
    z = (total - penalties) / (standard_deviation * sqrt(n))
    columns = {
        "Vuong z-statistic": z,
        "H_A": ["model1 > model2" if value > 0 else "model2 > model1" for value in z],
        "p-value": pnorm(-np.abs(z)),
    }
    table = VuongTable(columns, index=["Raw", "AIC-corrected", "BIC-corrected"])
    set_tidy_names(table, _TIDY_NAMES)
    return table


def _keeps_order(pairing: Pairing) -> bool:
    return isinstance(pairing, slice) or bool((np.diff(pairing) > 0).all())


def _warn_if_nested(smaller: Fit, larger: Fit) -> None:
    """Warn if one model only restricts the other's coefficients. A distribution beside its own limit is let pass."""
    if same_distribution(form_of(smaller), form_of(larger)) and nesting(smaller, larger).is_nested:
        warn(
            "These models are nested, so Vuong's statistic is not normal, and its p-value is not valid. Use lrtest."
        )
