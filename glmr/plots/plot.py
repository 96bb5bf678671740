"""plot(m): R's six diagnostic panels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.diagnostics.responses import responses
from glmr.errors import GlmrError, check_count, check_flag, check_number, warn
from glmr.fit import Fit, check_fit, require
from glmr.fit.glm_state import Conventions
from glmr.fit.leverage import CaseDiagnostics
from glmr.fit.responses import Responses
from glmr.formulas.model_frame import rows_text
from glmr.formulas.values.types import take
from glmr.inference.effects.variables import key_of
from glmr.plots.common.residuals import Residuals, trend
from glmr.plots.drawing import canvas, leverage_contours as contours
from glmr.plots.drawing.canvas import GREY
from glmr.plots.drawing.case_labels import Names, case_names, label_count, label_extremes
from glmr.plots.drawing.positions import Positions
from glmr.plots.rules import check_not_saturated, has_deletion_measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from glmr.plots.drawing.canvas import Drawn, Panels


def plot(
    m: Fit,
    which: int | Sequence[int] = (1, 2, 3, 5),
    *,
    id_n: int | None = 3,
    labels_id: Names | None = None,
    add_smooth: bool = True,
    qqline: bool = True,
    cook_levels: float | Sequence[float] = (0.5, 1.0),
    ax: Drawn | None = None,
    axes: Panels | None = None,
) -> Drawn:
    """The standard diagnostic panels. R counterpart: `plot.lm`.

    Parameters
    ----------
    which : any of 1 residuals against η̂ (Pearson residuals, for a glm); 2 a normal Q-Q plot (for a glm,
        half-normal, of the deviance residuals); 3 scale against location; 4 Cook's distances;
        5 residuals against leverage; 6 Cook's distance against leverage.
    id_n, labels_id : how many extreme cases to label, and a name for each case.
    add_smooth, qqline : whether to draw the lowess curves, and the line of the Q-Q plot. For 0s and 1s or
        small counts, a dashed line in panels 2 and 3 shows what the model expects, which is not straight.
    cook_levels : the contours of Cook's distance in panel 5.
    ax, axes : where to draw, one Axes for each panel. The axes are returned.

    >>> axes = plot(glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala")))
    >>> [ax.get_title() for ax in axes]
    ['Residuals vs Fitted', 'Q-Q Residuals', 'Scale-Location', 'Residuals vs Leverage']
    """
    cases = check_fit(m, "plot").case_diagnostics("plot")
    numbers = [check_count("which", number, 1, 6) for number in canvas.several(which)]
    if not numbers:
        raise GlmrError("which is empty. Give one or more of the numbers 1 to 6.")
    painter = _Panels(
        cases,
        case_names(cases.index, labels_id, "labels_id"),
        label_count("id_n", id_n),
        check_flag("add_smooth", add_smooth),
        check_flag("qqline", qqline),
        [check_number("cook_levels", level, above=0) for level in canvas.several(cook_levels)],
    )
    _check_panels(cases, numbers)
    targets, result = canvas.panels(len(numbers), ax, axes)
    for number, target in zip(numbers, targets, strict=True):
        _PANELS[number - 1](painter, target)
    return result


def _check_panels(cases: CaseDiagnostics, numbers: list[int]) -> None:
    if {4, 6} & set(numbers):
        require(cases.fit, "scores", "cooks_distance")
        if not cases.fit.rank:
            raise GlmrError(
                "Panels 4 and 6 show Cook's distance, and this model has no coefficients to move."
            )
    if set(numbers) != {1}:
        check_not_saturated(cases)
        if (cases.hat == 1).any():
            warn(
                f"The leverage is 1 in {rows_text(cases.index, cases.hat == 1)}. "
                "Such a case is fitted exactly whatever its response, so only panel 1 shows it."
            )


@dataclass(frozen=True, eq=False)
class _Panels:
    cases: CaseDiagnostics
    names: pd.Index
    id_n: int
    add_smooth: bool
    qqline: bool
    cook_levels: list[float]

    @property
    def _conventions(self) -> Conventions:
        return self.cases.conventions

    @cached_property
    def _standardized(self) -> Floats:
        return self.cases.standardized("pearson")

    @cached_property
    def _responses(self) -> Responses:
        return responses(self.cases.fit, "plot")

    def _scatter(self, ax: Axes, x: Floats, y: Floats, kind: str = "pearson") -> None:
        residuals = Residuals(self._responses, kind, y)
        notes = residuals.draw_points(ax, x, y)
        if self.add_smooth:
            notes += residuals.draw_smooth(ax, Positions(x), self._conventions.robust_smooths)
        canvas.caption(ax, notes)
        ax.margins(y=0.08)

    def _label(self, ax: Axes, x: Floats, y: Floats, sizes: Floats) -> None:
        label_extremes(ax, x, y, np.abs(sizes), self.names, self.id_n)

    def residuals(self, ax: Axes) -> None:
        kind, name = self._conventions.plotted_residuals
        y = self.cases.residuals(kind)
        self._scatter(ax, self.cases.eta, y, kind)
        canvas.zero_line(ax)
        canvas.name_axes(ax, self._conventions.eta_label, name, "Residuals vs Fitted")
        self._label(ax, self.cases.eta, y, y)

    def quantiles(self, ax: Axes) -> None:
        from scipy.special import ndtri

        half = self._conventions.half_normal
        signed = self.cases.standardized("deviance") if half else self._standardized
        y = np.abs(signed) if half else signed
        count = int(np.count_nonzero(~np.isnan(y)))
        shift = 3 / 8 if count <= 10 else 1 / 2  # R's ppoints
        chances = (np.arange(1, count + 1) - shift) / (count + 1 - 2 * shift)
        x, quantiles = np.full(len(y), np.nan), ndtri((1 + chances) / 2 if half else chances)
        x[np.argsort(y, kind="stable")[:count]] = quantiles
        canvas.points(ax, x, y)
        residuals = Residuals(self._responses, "rstandard", signed, self.cases.inflation)
        if self.qqline and count and not half:  # through the quartiles
            low, high = np.nanquantile(y, [0.25, 0.75])
            canvas.straight_line(ax, (low + high) / 2, (high - low) / (2 * ndtri(0.75)))
        elif self.qqline and count and residuals.are_lumpy:
            ranks = canvas.thinned_quantiles(count)
            residuals.draw_expected_sizes(ax, quantiles[ranks], chances[ranks])
        elif self.qqline:
            canvas.straight_line(ax, 0, 1)
        name = "|Std. Deviance resid.|" if half else self._conventions.standardized_label
        canvas.name_axes(ax, "Theoretical Quantiles", name, "Q-Q Residuals")
        self._label(ax, x, y, y)

    def scale(self, ax: Axes) -> None:
        residuals = Residuals(self._responses, "pearson", self._standardized, self.cases.inflation)
        y = np.sqrt(np.abs(self._standardized))
        notes = residuals.draw_points(ax, self.cases.eta, y)
        if self.add_smooth:
            notes += residuals.draw_sizes(
                ax, Positions(self.cases.eta), self._conventions.robust_smooths, 0.5
            )
        canvas.caption(ax, notes)
        ax.margins(y=0.08)
        ax.set_ylim(bottom=0)
        canvas.name_axes(
            ax, self._conventions.eta_label, f"√|{self._conventions.standardized_label}|", "Scale-Location"
        )
        self._label(ax, self.cases.eta, y, y)

    def distances(self, ax: Axes) -> None:
        y = self.cases.cooks_distance
        x = canvas.spikes(ax, y)
        ax.margins(y=0.1)
        ax.set_ylim(bottom=0)
        canvas.name_axes(ax, "Obs. number", "Cook's distance", "Cook's distance")
        self._label(ax, x, y, y)

    def leverage(self, ax: Axes) -> None:
        hat, y, fit = self.cases.hat, self._standardized, self.cases.fit
        if np.ptp(hat) < 1e-10 * hat.mean() and (factors := _factors(self.cases)):
            return self._factor_levels(ax, factors)
        x = np.where(hat < 1, hat, np.nan)
        self._scatter(ax, x, y)
        canvas.zero_line(ax)
        ax.set(xlim=(0, 1.08 * np.nanmax(x) or 1), ylim=ax.get_ylim())
        canvas.name_axes(ax, "Leverage", self._conventions.standardized_label, "Residuals vs Leverage")
        has_distances = fit.rank > 0 and has_deletion_measures(fit)
        if has_distances:
            contours.cook_contours(ax, self.cook_levels, fit.rank)
        return self._label(ax, x, y, self.cases.cooks_distance if has_distances else y)

    def _factor_levels(self, ax: Axes, factors: dict[str, Positions]) -> None:
        """In a balanced design the leverages say nothing, so each cell gets a place instead."""
        x, cells = np.zeros(len(self.names)), 1.0
        for factor in factors.values():
            x, cells = x * len(factor.levels) + factor.x - 1, cells * len(factor.levels)
        self._scatter(ax, x, self._standardized)
        canvas.zero_line(ax)
        name, first = next(iter(factors.items()))
        edges = np.linspace(0, cells, len(first.levels) + 1) - 0.5
        canvas.name_levels(ax, first.levels, (edges[1:] + edges[:-1]) / 2)
        if len(factors) > 1 and len(edges) < 30:
            ax.vlines(edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.5)
        ax.set_xlim(edges[0], edges[-1])
        title = "Constant Leverage:\nResiduals vs Factor Levels"
        canvas.name_axes(
            ax, f"Factor Level Combinations, by {name}", self._conventions.standardized_label, title
        )
        self._label(ax, x, self._standardized, self._standardized)

    def distance_and_leverage(self, ax: Axes) -> None:
        x, y = self.cases.hat * self.cases.inflation, self.cases.cooks_distance
        canvas.cloud(ax, x, y)
        if self.add_smooth:
            trend(ax, Positions(x), y, None, "smooth", self._conventions.robust_smooths)
        right, top = 1.08 * np.nanmax(x) or 1, 1.15 * np.nan_to_num(y).max() or 1
        ax.set(xlim=(0, right), ylim=(0, top))
        contours.leverage_ticks(ax)
        contours.residual_contours(
            ax, np.nan_to_num(np.abs(self._standardized)).max() or 1, self.cases.fit.rank
        )
        canvas.name_axes(ax, "Leverage h", "Cook's distance", "Cook's dist vs Leverage h/(1 − h)")
        self._label(ax, x, y, y)


_PANELS = (
    _Panels.residuals,
    _Panels.quantiles,
    _Panels.scale,
    _Panels.distances,
    _Panels.leverage,
    _Panels.distance_and_leverage,
)


def _factors(cases: CaseDiagnostics) -> dict[str, Positions]:
    spec, values = cases.fit.spec, cases.fit.frame.values
    nodes = [spec.terms.variables[i] for i, shape in spec.shapes.items() if shape.is_factor]
    return {key_of(node): Positions.of(take(values[node.text], cases.rows), node.text) for node in nodes}
