"""The result of `bigglm`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmr.arrays import Floats
from glmr.fit import Unavailable
from glmr.fit.glm_state import GlmState
from glmr.fit.records import Estimates, RowScores, Scores
from glmr.models.big.last_pass import Sums, last_pass
from glmr.models.big.model_rows import NoSource
from glmr.models.glm.fit import GlmFit
from glmr.models.glm.summary import SummaryLines


@dataclass(frozen=True, eq=False, repr=False)
class BigFit(GlmFit):
    """The result of `bigglm`. It holds the sums that its methods need, and no rows."""

    _null_deviance: float
    _sums: Sums

    is_profiled = False  # as in R: a profile would take dozens of passes for each coefficient

    def _stored(self) -> dict[str, object]:
        """Return what a pickle holds. The source of the rows is left out, as it may be huge or on another machine."""
        return super()._stored() | {
            "state": replace(self.state, source=NoSource(self.state.solution.n_columns))
        }

    @cached_property
    def null_deviance(self) -> float:
        """The deviance with only the intercept, if there is one, and the offset."""
        return self._null_deviance

    @cached_property
    def _log_likelihood(self) -> float:
        return self._sums.log_likelihood

    def _estimates(self) -> Estimates:
        """Return a GLM's estimates; after sandwich=True, with the covariance B meat B', where B B' = (X'WX)⁻¹."""
        estimates = super()._estimates()
        meat = self._sums.meat
        if meat is None:
            return estimates
        cov_factor = estimates.cov_factor
        if estimates.dispersion > 0:
            # A sandwich has no dispersion in it, so this cancels the one that the tools multiply by.
            cov_factor = cov_factor @ _square_root(meat) / estimates.dispersion**0.5
        return replace(estimates, find_cov_factor=lambda: cov_factor, model_based=False)

    def cautions(self) -> list[str]:
        return [text.replace("use method=", "use glm with method=") for text in super().cautions()]

    def scores(self, tool_name: str) -> Scores:
        return _SummedScores(self.state, self._sums.meat)

    def summary_lines(self, dispersion: float, digits: int) -> SummaryLines:
        text_lines = super().summary_lines(dispersion, digits)
        if not self.estimates.model_based:
            text_lines.under_coefficients.insert(0, "(Standard errors are from the HC0 sandwich covariance)")
        return text_lines


class _SummedScores(Scores):
    """Scores of which only the HC0 meat is known. Without sandwich=True even that takes a pass over the data."""

    def __init__(self, state: GlmState, meat: Floats | None) -> None:
        self.cov_factor = state.solution.r_inverse
        self._state = state
        self._meat = meat

    def by_row(self, tool_name: str) -> RowScores:
        raise Unavailable(
            f'{tool_name} needs results for each row, which are not kept by bigglm. Use vcovHC with type="HC0" or '
            '"HC1", or fit with glm.'
        )

    def meat(self) -> Floats:
        meat = self._meat
        if meat is None:
            state = self._state
            meat = last_pass(state.source, state.family, state.solution, True).meat
        assert meat is not None
        return meat


def _square_root(meat: Floats) -> Floats:
    """Return a matrix S with S S' = meat, which may be singular. It is NaN if the meat is not finite."""
    if not np.isfinite(meat).all():
        return np.full(meat.shape, np.nan)
    eigenvalues, eigenvectors = np.linalg.eigh(meat)
    return np.asarray(eigenvectors * np.sqrt(np.maximum(eigenvalues, 0)))
