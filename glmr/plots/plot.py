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
from glmr.inference.effects.expressions import key_of
from glmr.plots.common.residual_types import check_not_saturated, has_deletion_measures
from glmr.plots.common.residuals import Residuals, draw_trend
from glmr.plots.drawing import canvas, leverage_contours
from glmr.plots.drawing.canvas import GREY
from glmr.plots.drawing.case_labels import Names, case_names, label_count, label_extremes
from glmr.plots.drawing.positions import Positions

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
    which : the panels to draw, by number:
        1. residuals against η̂ (Pearson residuals, for a glm);
        2. a normal Q-Q plot (for a glm, half-normal, of the deviance residuals);
        3. scale against location;
        4. Cook's distances;
        5. residuals against leverage;
        6. Cook's distance against leverage.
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
    numbers = [check_count("which", number, 1, 6) for number in canvas.as_list(which)]
    if not numbers:
        raise GlmrError("which is empty. Give one or more of the numbers 1 to 6.")
    panels = _DiagnosticPanels(
        cases,
        names=case_names(cases.index, labels_id, "labels_id"),
        id_n=label_count("id_n", id_n),
        add_smooth=check_flag("add_smooth", add_smooth),
        qqline=check_flag("qqline", qqline),
        cook_levels=[check_number("cook_levels", level, above=0) for level in canvas.as_list(cook_levels)],
    )
    _check_panels(cases, numbers)
    draw_panel = {
        1: panels.residuals_vs_fitted,
        2: panels.qq,
        3: panels.scale_location,
        4: panels.cooks_distance,
        5: panels.residuals_vs_leverage,
        6: panels.cooks_distance_vs_leverage,
    }
    targets, result = canvas.panels(len(numbers), ax, axes)
    for number, target in zip(numbers, targets, strict=True):
        draw_panel[number](target)
    return result


def _check_panels(cases: CaseDiagnostics, numbers: list[int]) -> None:
    """Raise an error if the fit cannot give one of these panels, and warn of cases that they leave out."""
    if 4 in numbers or 6 in numbers:
        require(cases.fit, "scores", "cooks_distance")
        if not cases.fit.rank:
            raise GlmrError(
                "Panels 4 and 6 show Cook's distance, and this model has no coefficients to move."
            )
    if set(numbers) != {1}:  # all the other panels standardize the residuals
        check_not_saturated(cases)
        if (cases.hat == 1).any():
            warn(
                f"The leverage is 1 in {rows_text(cases.index, cases.hat == 1)}. "
                "Such a case is fitted exactly whatever its response, so only panel 1 shows it."
            )


@dataclass(frozen=True, eq=False)
class _DiagnosticPanels:
    """The cases of a fit and the options of `plot`, with a method that draws each panel."""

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
        """Draw residuals y against x, with their smooth and a line at 0."""
        residuals = Residuals(self._responses, kind, y)
        notes = residuals.draw_points(ax, x, y)
        if self.add_smooth:
            notes += residuals.draw_smooth(ax, Positions(x), self._conventions.robust_smooths)
        canvas.caption(ax, notes)
        ax.margins(y=0.08)
        canvas.zero_line(ax)

    def _label(self, ax: Axes, x: Floats, y: Floats, by: Floats) -> None:
        """Label the cases for which `by` is farthest from 0."""
        label_extremes(ax, x, y, np.abs(by), self.names, self.id_n)

    def residuals_vs_fitted(self, ax: Axes) -> None:
        """Draw panel 1."""
        kind, y_label = self._conventions.plotted_residuals
        y = self.cases.residuals(kind)
        self._scatter(ax, self.cases.eta, y, kind)
        canvas.name_axes(ax, self._conventions.eta_label, y_label, "Residuals vs Fitted")
        self._label(ax, self.cases.eta, y, by=y)

    def qq(self, ax: Axes) -> None:
        """Draw panel 2."""
        if self._conventions.half_normal:
            x, y = self._half_normal_qq(ax)
            y_label = "|Std. Deviance resid.|"
        else:
            x, y = self._normal_qq(ax)
            y_label = self._conventions.standardized_label
        canvas.name_axes(ax, "Theoretical Quantiles", y_label, "Q-Q Residuals")
        self._label(ax, x, y, by=y)

    def _normal_qq(self, ax: Axes) -> tuple[Floats, Floats]:
        """Draw the standardized residuals and a line through their quartiles. Return each case's x and y."""
        from scipy.special import ndtri

        y = self._standardized
        probabilities = _ppoints(y)
        x = _matched_by_rank(ndtri(probabilities), y)
        canvas.points(ax, x, y)
        if self.qqline and len(probabilities):
            lower, upper = np.nanquantile(y, [0.25, 0.75])
            canvas.straight_line(ax, (lower + upper) / 2, (upper - lower) / (2 * ndtri(0.75)))
        elif self.qqline:
            canvas.straight_line(ax, 0, 1)
        return x, y

    def _half_normal_qq(self, ax: Axes) -> tuple[Floats, Floats]:
        """Draw the absolute deviance residuals and what the model expects. Return each case's x and y."""
        from scipy.special import ndtri

        residuals = Residuals(
            self._responses, "rstandard", self.cases.standardized("deviance"), self.cases.inflation
        )
        y = np.abs(residuals.values)
        probabilities = _ppoints(y)
        quantiles = ndtri((1 + probabilities) / 2)
        x = _matched_by_rank(quantiles, y)
        canvas.points(ax, x, y)
        if self.qqline and len(quantiles) and residuals.pile_on_boundary:
            shown = canvas.thinned_quantiles(len(quantiles))
            residuals.draw_expected_quantiles(ax, quantiles[shown], probabilities[shown])
        elif self.qqline:
            canvas.straight_line(ax, 0, 1)
        return x, y

    def scale_location(self, ax: Axes) -> None:
        """Draw panel 3."""
        residuals = Residuals(self._responses, "pearson", self._standardized, self.cases.inflation)
        x = self.cases.eta
        y = np.sqrt(np.abs(self._standardized))
        notes = residuals.draw_points(ax, x, y)
        if self.add_smooth:
            iterations = self._conventions.robust_smooths
            notes += residuals.draw_absolute_smooth(ax, Positions(x), iterations, power=0.5)
        canvas.caption(ax, notes)
        ax.margins(y=0.08)
        ax.set_ylim(bottom=0)
        y_label = f"√|{self._conventions.standardized_label}|"
        canvas.name_axes(ax, self._conventions.eta_label, y_label, "Scale-Location")
        self._label(ax, x, y, by=y)

    def cooks_distance(self, ax: Axes) -> None:
        """Draw panel 4."""
        y = self.cases.cooks_distance
        x = canvas.spikes(ax, y)
        ax.margins(y=0.1)
        ax.set_ylim(bottom=0)
        canvas.name_axes(ax, "Obs. number", "Cook's distance", "Cook's distance")
        self._label(ax, x, y, by=y)

    def residuals_vs_leverage(self, ax: Axes) -> None:
        """Draw panel 5."""
        fit = self.cases.fit
        hat = self.cases.hat
        if np.ptp(hat) < 1e-10 * hat.mean():  # all the leverages are equal
            factors = _factors(self.cases)
            if factors:
                self._residuals_vs_factor_levels(ax, factors)
                return
        x = np.where(hat < 1, hat, np.nan)
        y = self._standardized
        self._scatter(ax, x, y)
        ax.set(xlim=(0, 1.08 * np.nanmax(x) or 1), ylim=ax.get_ylim())
        canvas.name_axes(ax, "Leverage", self._conventions.standardized_label, "Residuals vs Leverage")
        if fit.rank > 0 and has_deletion_measures(fit):
            leverage_contours.cook_contours(ax, self.cook_levels, fit.rank)
            self._label(ax, x, y, by=self.cases.cooks_distance)
        else:
            self._label(ax, x, y, by=y)

    def _residuals_vs_factor_levels(self, ax: Axes, factors: dict[str, Positions]) -> None:
        """Draw panel 5 for a balanced design. Its leverages say nothing, so each cell gets a position."""
        x = np.zeros(len(self.names))  # the cell of each case, from 0; the first factor varies slowest
        n_cells = 1.0
        for factor in factors.values():
            x = x * len(factor.levels) + factor.x - 1
            n_cells *= len(factor.levels)
        y = self._standardized
        self._scatter(ax, x, y)

        first_name, first = next(iter(factors.items()))
        edges = np.linspace(0, n_cells, len(first.levels) + 1) - 0.5  # between the levels of the first factor
        canvas.name_levels(ax, first.levels, (edges[1:] + edges[:-1]) / 2)
        if len(factors) > 1 and len(edges) < 30:
            ax.vlines(edges[1:-1], 0, 1, transform=ax.get_xaxis_transform(), color=GREY, linewidth=0.5)
        ax.set_xlim(edges[0], edges[-1])
        x_label = f"Factor Level Combinations, by {first_name}"
        title = "Constant Leverage:\nResiduals vs Factor Levels"
        canvas.name_axes(ax, x_label, self._conventions.standardized_label, title)
        self._label(ax, x, y, by=y)

    def cooks_distance_vs_leverage(self, ax: Axes) -> None:
        """Draw panel 6, whose x axis is linear in h / (1 - h)."""
        x = self.cases.hat * self.cases.inflation
        y = self.cases.cooks_distance
        canvas.cloud(ax, x, y)
        if self.add_smooth:
            draw_trend(ax, Positions(x), y, None, "smooth", self._conventions.robust_smooths)
        # "or 1" gives an axis some length even if all its values are 0.
        right = 1.08 * np.nanmax(x) or 1
        top = 1.15 * np.nan_to_num(y).max() or 1
        largest_residual = np.nan_to_num(np.abs(self._standardized)).max() or 1
        ax.set(xlim=(0, right), ylim=(0, top))
        leverage_contours.leverage_ticks(ax)
        leverage_contours.residual_contours(ax, largest_residual, self.cases.fit.rank)
        canvas.name_axes(ax, "Leverage h", "Cook's distance", "Cook's dist vs Leverage h/(1 − h)")
        self._label(ax, x, y, by=y)


def _ppoints(y: Floats) -> Floats:
    """Return R's `ppoints`: increasing probabilities, one for each y that is not NaN."""
    n = int(np.count_nonzero(~np.isnan(y)))
    offset = 3 / 8 if n <= 10 else 1 / 2
    return (np.arange(1, n + 1) - offset) / (n + 1 - 2 * offset)


def _matched_by_rank(quantiles: Floats, y: Floats) -> Floats:
    """Return for each y the quantile of the same rank; NaN where y is NaN."""
    x = np.full(len(y), np.nan)
    order = np.argsort(y, kind="stable")  # NaN sorts last
    x[order[: len(quantiles)]] = quantiles
    return x


def _factors(cases: CaseDiagnostics) -> dict[str, Positions]:
    """Return each factor of the model by name, with the level of each case."""
    spec = cases.fit.spec
    values = cases.fit.frame.values
    nodes = [spec.terms.variables[i] for i, shape in spec.shapes.items() if shape.is_factor]
    return {key_of(node): Positions.of(take(values[node.text], cases.rows), node.text) for node in nodes}
