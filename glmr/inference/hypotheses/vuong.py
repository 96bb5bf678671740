"""vuong(): which of two models, neither nested in the other, is nearer the truth (Vuong 1989)."""

from __future__ import annotations

import numpy as np

from glmr.display import Block, Frame, format_numbers, format_pvalues, text_grid
from glmr.distributions import pnorm
from glmr.errors import GlmrError
from glmr.fit import Fit, check_fit
from glmr.inference.hypotheses.comparable import check_comparable

_SAME_FIT = (
    1e-6  # log-likelihoods that differ by less in a typical row differ by where the iterations stopped
)
_HEADING = (
    "Vuong Non-Nested Hypothesis Test-Statistic: ",
    "(test-statistic is asymptotically distributed N(0,1) under the",
    " null that the models are indistinguishible)",
    "-" * 61,
)


class VuongTable(Frame):
    def _blocks(self) -> list[Block]:
        if list(self.columns) != ["Vuong z-statistic", "H_A", "p-value"]:
            return super()._blocks()
        z, direction, p = (self[name].tolist() for name in self.columns)
        cells = zip(format_numbers(z, 7), direction, format_pvalues(p, 5), strict=True)
        return [*_HEADING, *text_grid(self.index, self.columns, cells)]


def vuong(m1: Fit, m2: Fit) -> Frame:
    """Test whether one of two fits to the same response is nearer the truth. R counterpart: pscl's `vuong`.

    A positive z favours `m1`, and a negative one `m2`; the p-value is one-sided. The corrected rows
    charge each parameter as AIC and BIC do. Weights count as repeats of a row. The models must not be
    nested: a count model is the limit of its zero-inflated version, so between those prefer AIC.

    >>> d = data("bioChemists")
    >>> vuong(hurdle("art ~ ment", d), glm_nb("art ~ ment", d))["H_A"].tolist()
    ['model2 > model1', 'model2 > model1', 'model2 > model1']
    """
    fits = [check_fit(m, "vuong") for m in (m1, m2)]
    sizes = [fit.likelihood("vuong").n_parameters for fit in fits]
    check_comparable(fits, "vuong")
    one, other = (fit.observations for fit in fits)
    if not np.array_equal(one.y[one.cases], other.y[other.cases]):
        raise GlmrError(
            "vuong compares the fits row by row, but their rows are in different orders. Fit both to one frame."
        )
    (first, weights), (second, _) = (fit.response_distribution.row_likelihoods("vuong") for fit in fits)
    gaps, count = first - second, float(weights.sum())
    if not np.isfinite(gaps).all() or count <= 1:
        raise GlmrError(
            "vuong needs a finite log-likelihood for every row, and weights that are frequencies."
        )
    spread = float(weights @ (gaps - weights @ gaps / count) ** 2 / (count - 1)) ** 0.5
    if spread < _SAME_FIT:
        raise GlmrError(
            "The two fits give every row the same probability, so vuong has nothing to test. Prefer the simpler one."
        )
    z = (weights @ gaps - (sizes[0] - sizes[1]) * np.array([0, 1, np.log(count) / 2])) / (spread * count**0.5)
    table = {
        "Vuong z-statistic": z,
        "H_A": ["model1 > model2" if value > 0 else "model2 > model1" for value in z],
        "p-value": pnorm(-np.abs(z)),
    }
    return VuongTable(table, index=["Raw", "AIC-corrected", "BIC-corrected"])
