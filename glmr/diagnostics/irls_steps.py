"""irls_steps(): the iterations of iteratively reweighted least squares (IRLS), one by one.

The engine keeps only each step's coefficients; η, μ, z and w follow from them.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Frame, Printable, Vector, blocks_of, format_number
from glmr.engine.glm.fitting import Solution
from glmr.engine.glm.irls import Iteration
from glmr.engine.linear.least_squares import weighted_least_squares
from glmr.errors import GlmrError, describe
from glmr.fit import Fit, check_fit
from glmr.fit.cautions import negative_deviance_note
from glmr.fit.glm_state import GlmState, eta_at
from glmr.fit.interface import require


@dataclass(frozen=True, eq=False, repr=False)
class Step(Printable):
    """One iteration: it starts from `eta` and `mu`, and regresses `z` with weights `w` to get `coefficients`."""

    _fit: Fit
    _state: GlmState
    iteration: int  # counted from 1

    @property
    def _record(self) -> Iteration:
        return self._state.solution.history[self.iteration - 1]

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        """η, μ, z and w for each row, at the coefficients that the iteration starts from."""
        state = self._state
        rows = state.rows
        with np.errstate(all="ignore"):
            eta = eta_at(state.family, state.solution, rows, self._record.origin)
            working = state.family.kernel.working(rows.y, eta)
            eta_less_offset = eta if rows.offset is None else eta - rows.offset
            z = eta_less_offset + working.residual
            return {"eta": eta, "mu": working.mu, "z": z, "w": state.weighted(working.weight)}

    def _vector(self, values: Floats) -> Vector:
        return Vector(np.array(values), index=self._fit.frame.index)

    @property
    def eta(self) -> Vector:
        """The linear predictor that the iteration starts from."""
        return self._vector(self._columns["eta"])

    @property
    def mu(self) -> Vector:
        """The means that the iteration starts from."""
        return self._vector(self._columns["mu"])

    @property
    def z(self) -> Vector:
        """The working response, η - offset + (y - μ) dη/dμ."""
        return self._vector(self._columns["z"])

    @property
    def w(self) -> Vector:
        """The working weights, prior weight × (dμ/dη)² / V(μ)."""
        return self._vector(self._columns["w"])

    @property
    def table(self) -> Frame:
        """`eta`, `mu`, `z` and `w` side by side."""
        return Frame(self._columns, index=self._fit.frame.index, copy=True)

    @property
    def coefficients(self) -> Vector:
        """The coefficients at the end of the iteration, with NaN for aliased columns."""
        return Vector(
            self._state.solution.spread(self._record.coefficients), index=self._fit.spec.column_names
        )

    @property
    def deviance(self) -> float:
        """The deviance at `coefficients`."""
        return self._record.deviance

    @property
    def halvings(self) -> int:
        """How often the step was halved, to keep the means valid and the deviance falling."""
        return self._record.halvings

    def _notes(self) -> list[str]:
        """Why the coefficients are not those of the weighted regression, if they are not."""
        if self._record.newton:
            return ["Scoring had stalled, so this is a step of Newton's method, not the regression of z."]
        if self.halvings:
            times = "time" if self.halvings == 1 else "times"
            return [f"The step to the regression's coefficients was halved {self.halvings} {times}."]
        starts_from_means = self._record.origin is None
        can_be_checked = self._fit.rank and self._state.kept_rows
        if starts_from_means and can_be_checked and not self._is_the_regression():
            return ["The regression of z gave invalid means, so a safe start took its place."]
        return []

    def _is_the_regression(self) -> bool:
        """Whether the step's coefficients give the fitted values of the weighted regression of z on X."""
        design = self._state.rows.design.select(self._state.solution.non_aliased)
        w = self._columns["w"]
        with np.errstate(all="ignore"):
            z = np.where(w > 0, self._columns["z"], 0.0)
            regression = weighted_least_squares(design, w, z)
            regression_fit = design.select(regression.non_aliased).times(regression.coefficients)
            difference = regression_fit - design.times(self._record.coefficients)
            differs = w @ difference**2 > 1e-10 * (w @ z**2)
        return not differs

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [f"Iteration {self.iteration}", ""]
        if self._state.kept_rows:
            blocks += [*blocks_of(self.table), ""]
        blocks += ["Coefficients:", *blocks_of(self.coefficients), *self._notes()]
        return [*blocks, "", f"Deviance: {format_number(self.deviance)}"]


class _NoSuchStep(GlmrError, IndexError):
    """It is an IndexError too, as Python expects of a sequence."""


class Steps(Printable, Sequence[Step]):
    """The iterations of a fit. It holds nothing for each row: a step works that out when it is asked."""

    def __init__(self, fit: Fit, state: GlmState) -> None:
        self._fit = fit
        self._state = state

    def __len__(self) -> int:
        return len(self._state.solution.history)

    def __iter__(self) -> Iterator[Step]:
        return (Step(self._fit, self._state, i + 1) for i in range(len(self)))

    @overload
    def __getitem__(self, position: int) -> Step: ...
    @overload
    def __getitem__(self, position: slice) -> list[Step]: ...
    def __getitem__(self, position: object) -> Step | list[Step]:
        if isinstance(position, slice):
            return list(self)[position]
        if not isinstance(position, numbers.Integral) or not -len(self) <= int(position) < len(self):
            raise _NoSuchStep(
                f"The steps have positions 0 to {len(self) - 1}, or -1 for the last; got {describe(position)}. "
                "Pick a step and then its part, as in steps[0].z."
            )
        return Step(self._fit, self._state, int(position) % len(self) + 1)

    def _blocks(self) -> list[Block]:
        history = history_table(self._state.solution, self._fit.spec.column_names)
        halvings = history.iloc[:, -1]
        if not halvings.any():
            history = Frame(history.iloc[:, :-1])
        iterations = "iteration" if len(self) == 1 else "iterations"
        outcome = "converged" if self._fit.converged else "stopped without converging"
        return [
            f"IRLS {outcome} after {len(self)} {iterations}",
            "",
            *blocks_of(history),
            *negative_deviance_note([self._fit.deviance]),
            "",
            "Each step, from [0] on, has eta, mu, z, w, coefficients and deviance.",
        ]


def history_table(solution: Solution, columns: Sequence[str]) -> Frame:
    """A row for each iteration: its deviance, its coefficients, and last the number of halvings."""
    steps = solution.history
    names = ["deviance", *columns]
    values = np.array([[step.deviance, *solution.spread(step.coefficients)] for step in steps])
    table = Frame(values.reshape(-1, len(names)), index=range(1, len(steps) + 1), columns=names)
    # A coefficient may be called "halvings" too.
    table.insert(len(names), "halvings", [step.halvings for step in steps], allow_duplicates=True)
    return table


def irls_steps(m: Fit) -> Steps:
    """The iterations that made the fit, as a sequence. R counterpart: none; `trace = TRUE` is the nearest.

    A step starts from `.eta` and `.mu`, forms the working response `.z` (less any offset) and the
    weights `.w`, and regresses z on X to get `.coefficients`, whose deviance is `.deviance`.
    `.table` has the first four side by side. For `glm_nb` these are the steps at the final θ only.

    >>> steps = irls_steps(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"), mustart="dead / 30"))
    >>> steps[0].coefficients
    (Intercept)        conc
      -2.302462    1.153587
    >>> round(steps[-1].deviance, 5)
    0.37875
    """
    fit = check_fit(m, "irls_steps")
    state = fit.glm_state("irls_steps")
    require(fit, "maximum", "irls_steps")
    return Steps(fit, state)
