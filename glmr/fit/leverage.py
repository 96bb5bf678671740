"""Leverage, and the one-step effect of leaving out each case (Pregibon 1981; Williams 1987).

Everything here is a plain array over the cases: the rows of positive weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
import pandas as pd

from glmr.arrays import EPS, Floats, Mask
from glmr.display import Matrix, Vector
from glmr.engine.linear.design import Design
from glmr.errors import choose, warn
from glmr.fit.glm_state import Conventions, GlmState
from glmr.formulas.limits import check_memory
from glmr.formulas.model_frame import rows_text

if TYPE_CHECKING:
    from glmr.fit.interface import Fit

_NEARLY_ONE = 1 - 1e-6


class CaseDiagnostics(Protocol):
    """Residuals and leverages, for the residual plots and `augment`. Each array has a value for each case."""

    fit: Fit
    rows: slice | Mask
    index: pd.Index

    @property
    def conventions(self) -> Conventions: ...
    @property
    def eta(self) -> Floats: ...
    @property
    def hat(self) -> Floats: ...
    @property
    def inflation(self) -> Floats: ...
    @property
    def cooks_distance(self) -> Floats: ...
    def residuals(self, kind: str) -> Floats: ...
    def standardized(self, kind: str) -> Floats: ...
    def studentized(self) -> Floats: ...

    def augment_columns(self, residual_type: str | None) -> dict[str, Floats]: ...


def residual_column(fit: Fit, residual_type: str | None) -> dict[str, Floats]:
    """The column `_resid` of `augment`; nothing if each row has several residuals."""
    types = fit.presentation.residual_types
    chosen = types[0] if residual_type is None else choose("type_residuals", residual_type, types)
    values = fit.residual_values(chosen)
    return {"_resid": values} if values.ndim == 1 else {}


class Cases:
    """Leverages, residuals and deletion measures of a GLM's cases. Callers silence numpy's warnings."""

    def __init__(self, fit: Fit, tool_name: str, state: GlmState | None = None) -> None:
        """`state` stands in for the fit's own, as after a refit to simulated responses."""
        self.fit = fit
        self.state = state or fit.glm_state(tool_name)
        self.rows = fit.observations.cases  # picks the cases from all the rows
        self.index = fit.observations.index

    @cached_property
    def _design(self) -> Design:
        return self.state.rows.design.select(self.state.solution.non_aliased)

    @property
    def conventions(self) -> Conventions:
        return self.state.conventions

    @property
    def eta(self) -> Floats:
        return self.state.eta[self.rows]

    def residuals(self, kind: str) -> Floats:
        return self.state.residuals(kind)[self.rows]

    @cached_property
    def _one_minus_hat(self) -> Floats:
        """1 - h for every row of the fit; exactly 0 for a row that is fitted by a parameter of its own."""
        leverages = self.state.leverages
        weights = self.state.weights
        r_inverse = self.state.solution.r_inverse
        complements = 1 - leverages
        # Near 1 the subtraction is all rounding. But h(1 - h) is also the sum of squares of the rest
        # of that row of the hat matrix, and there can be only about p such rows.
        for row in np.flatnonzero(leverages > _NEARLY_ONE):
            whitened_row = self._design.dense(np.array([row]))[0] @ r_inverse
            squares = np.where(weights > 0, weights * self._design.times(r_inverse @ whitened_row) ** 2, 0.0)
            squares[row] = 0
            complement = weights[row] * squares.sum() / leverages[row]
            complements[row] = complement if complement > 10 * EPS else 0.0
        return complements

    @cached_property
    def hat(self) -> Floats:
        leverages = self.state.leverages
        return np.where(leverages > _NEARLY_ONE, 1 - self._one_minus_hat, leverages)[self.rows]

    @cached_property
    def inflation(self) -> Floats:
        """1 / (1 - h); NaN at leverage 1, where the other cases say nothing about this one."""
        complements = self._one_minus_hat[self.rows]
        return 1 / np.where(complements > 0, complements, np.nan)

    def standardized(self, kind: str) -> Floats:
        """Residuals of this type over √(φ(1 - h))."""
        scale: Floats = np.sqrt(self.inflation / self.state.dispersion)
        return self.residuals(kind) * scale

    @cached_property
    def cooks_distance(self) -> Floats:
        """r² h / (p (1 - h)), where r is the standardized Pearson residual."""
        return self.standardized("pearson") ** 2 * self.hat * self.inflation / self.fit.rank

    @cached_property
    def _deleted_residuals(self) -> Floats:
        """e / (1 - h). Leaving out a case of leverage 1 moves nothing that can still be estimated."""
        return np.where(self.hat < 1, self.residuals("deviance") * self.inflation, 0.0)

    @cached_property
    def sigma(self) -> Floats:
        """The residual standard deviation without each case."""
        residuals = self.residuals("deviance")
        df = self.fit.df_residual - 1
        if df < 1:
            warn(
                "Leaving out a case leaves no residual degrees of freedom, so the leave-one-out "
                "standard deviation and what depends on it are NaN."
            )
            return np.full(len(residuals), np.nan)
        remaining = residuals @ residuals - residuals * self._deleted_residuals
        if self.state.family.kernel.linear:  # the formula is exact, so only rounding can make it negative
            remaining = np.maximum(remaining, 0)
        elif (remaining < 0).any():
            warn(
                f"The one-step leave-one-out variance is negative for {rows_text(self.index, remaining < 0)}, "
                "so the results that depend on it are NaN there. Such a case has great influence: "
                "refit without it to see how much."
            )
        return np.sqrt(remaining / df)

    def studentized(self) -> Floats:
        """The signed root of the fall in deviance on leaving each case out, over its scale."""
        deviance = self.residuals("deviance")
        pearson = self.residuals("pearson")
        root = np.sign(deviance) * np.sqrt(deviance**2 + self.hat * self.inflation * pearson**2)
        return root if self.state.is_classical else root / self.sigma

    def coefficient_changes(self, columns: Sequence[int] | None = None, scaled: bool = False) -> Floats:
        """The estimates minus those without each case (dfbeta), with shape (cases, columns).

        `columns` count among the non-aliased ones. For case i the change is (X'WX)⁻¹ xᵢ √wᵢ eᵢ / (1 - hᵢ).
        If `scaled`, it is divided by the coefficient's standard error without that case (dfbetas).
        """
        if columns is None:
            columns = range(self.fit.rank)
        r_inverse = self.state.solution.r_inverse
        n_cases = len(self.hat)
        check_memory(
            float(n_cases) * len(columns),
            f"A table of {n_cases:,} cases by {len(columns):,} coefficients",
            "cooks_distance(m) sums it up in one number for each case, and dfbeta_plot draws one coefficient.",
        )
        multipliers = np.sqrt(self.state.weights[self.rows]) * self._deleted_residuals
        if scaled:
            multipliers = multipliers / self.sigma
        changes = np.empty((len(columns), n_cases))
        for i, column in enumerate(columns):
            unit = np.linalg.norm(r_inverse[column]) if scaled else 1.0
            changes[i] = self._design.times(r_inverse @ r_inverse[column] / unit)[self.rows] * multipliers
        return changes.T

    def vector(self, values: Floats, fill: float = np.nan) -> Vector:
        """The values on the data's index. Under na.exclude the rows with missing values get `fill`."""
        return Vector(*self._padded(np.array(values), fill))

    def matrix(self, values: Floats, columns: Sequence[str], fill: float) -> Matrix:
        return Matrix(*self._padded(values, fill), columns=list(columns), copy=False)

    def _padded(self, values: Floats, fill: float) -> tuple[Floats, pd.Index]:
        frame = self.fit.frame
        if not self.fit.call.pads_results or not frame.n_missing:
            return values, self.index
        is_case = np.zeros(frame.n_rows)
        is_case[self.rows] = 1
        status = frame.padded(is_case)  # NaN where missing, 0 at weight zero
        shown = status != 0
        padded = np.full((shown.sum(), *values.shape[1:]), fill)
        padded[status[shown] == 1] = values
        return padded, frame.chosen_index[shown]

    def augment_columns(self, residual_type: str | None) -> dict[str, Floats]:
        """The residuals and influence of every row, in broom's order. Influence is NaN at weight zero."""
        kind = "deviance"
        if residual_type is not None:
            kind = choose("type_residuals", residual_type, ("deviance", "pearson"))
        influence = {"_hat": self.hat, "_sigma": self.sigma, "_cooksd": self.cooks_distance}
        standardized = {"_std_resid": self.standardized(kind)}
        if self.fit.presentation.sums_of_squares:
            columns = {"_resid": self.fit.residual_values("response")}
            measures = influence | standardized
        else:
            columns = {"_resid": self.fit.residual_values(kind)}
            measures = standardized | influence
        for name, values in measures.items():
            columns[name] = np.full(self.fit.frame.n_rows, np.nan)
            columns[name][self.rows] = values
        return columns
