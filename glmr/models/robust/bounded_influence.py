"""Robust estimators for binomial and Poisson counts. Both solve Σ ψᵢ zᵢ = 0.

Here zᵢ = xᵢ μ'(η) / V(μ), which is xᵢ under the canonical link, and ψᵢ is the residual on the count
scale, clipped at ±aᵢ and made to have mean zero.

Mqle (Cantoni and Ronchetti 2001) clips at aᵢ = bound × the count's standard deviation, and then
subtracts the mean. CUBIF (Künsch, Stefanski and Carroll 1989) shifts the residual before clipping,
at aᵢ = bound / √(zᵢ' B⁻¹ zᵢ), where B is the mean of E[ψ²] z z'. So its aᵢ are unknowns too.
The covariance is M⁻¹ (nB) M⁻¹, with M = Σ E[ψ (Y - μ)] z z'.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.fixed_point import FixedPointProblem, Iterate, find_fixed_point
from glmr.engine.glm.fitting import Solution
from glmr.engine.glm.irls import Control, Iteration
from glmr.engine.linear.least_squares import LeastSquaresFit, weighted_least_squares
from glmr.engine.linear.products import cross_product, squared_row_norms
from glmr.engine.rows import Rows
from glmr.families.family import Family
from glmr.fit.glm_state import trials_and_repeats
from glmr.models.robust.huber_moments import Counts, Moments, clipped_moments, unbiased_centre

_NO_LIMIT = 1e100  # clips nothing, yet can be squared
_QUICK_ITERATIONS = 50  # of plain reweighting, before each iteration solves for the coefficients in full
_MOST_NEWTON_STEPS, _MOST_BISECTIONS = 50, 40
_RARELY_UNCLIPPED = 1e-6  # a smaller chance has too few digits to divide by
_NEWTON_SHARE = 1e-4  # the weight left to clipped rows, so that the equations stay solvable
_SOLVED = 1e-11  # a root mean square change in η that is near rounding
_LEVEL = 0.1  # a line search ends where this share of the first slope is left
_SETTLED = 0.05  # the coefficients' share of a step in which only the limits still move
_JAMMED = 1e-3  # this near the edge of the valid range, more care does not help
_COLLAPSE = 1e-6  # limits that fall to this share of their first size are on their way to zero


class Collapse(Exception):
    """CUBIF's equation for B has no solution at this bound: B shrinks for ever."""


class RobustSolution(NamedTuple):
    solution: Solution  # its triangle is that of M = Σ E[ψ (Y - μ)] z z'
    covariance_root: Floats
    weights: Floats  # each row's part of M
    robustness: Floats  # the share of each residual that is left after clipping


class _State(NamedTuple):
    """Each row's part in the equations, at some coefficients and limits."""

    coefficients: Floats
    deviance: float
    gain: Floats  # z = gain × x
    deviation: Floats  # the count's standard deviation
    limit: Floats
    moments: Moments
    psi: Floats
    robustness: Floats
    steepness: Floats  # how fast ψ falls with η while it is not clipped, over the gain


class _Equations(FixedPointProblem):
    """For CUBIF a position also holds the logs of the limits, which are found with the coefficients."""

    def __init__(
        self,
        rows: Rows,
        family: Family,
        first: Solution,
        watch: Callable[[Iteration], None],
        bound: float,
        cubif: bool,
    ) -> None:
        super().__init__(rows, family, first, watch)
        trials, self.repeats = trials_and_repeats(rows, family)
        self.trials = None if trials is None else np.rint(trials)
        self.observed = rows.y if trials is None else rows.y * trials
        self.bound, self.cubif, self.root_n = bound, cubif, len(rows.y) ** 0.5

    def _solve(self, weights: Floats, response: Floats) -> LeastSquaresFit:
        return weighted_least_squares(self.rows.design, self.repeats * weights, response, 0.0)

    def _log_limits(self, square: Floats, gain: Floats) -> Floats:
        """The limits that these values of E ψ² call for, as part of a position."""
        root = self._solve(square * gain * gain / self.repeats.sum(), square).r_inverse
        limit = self.bound / np.abs(gain) / np.sqrt(squared_row_norms(self.rows.design, root))
        return np.asarray(np.log(np.minimum(limit, _NO_LIMIT)) / self.root_n)

    def _model(self, eta: Floats) -> tuple[Counts, Floats, float]:
        working = self.family.kernel.working(self.rows.y, eta)
        gain = self.family.kernel.link.mu_eta(eta) / self.family.kernel.variance(working.mu)
        return Counts(working.mu, self.trials), gain, float(self.rows.prior_weights @ working.deviance)

    def origin(self, coefficients: Floats) -> Floats:
        counts, gain, _ = self._model(self.rows.eta(coefficients))
        limits = self._log_limits(counts.variance, gain) if self.cubif else np.empty(0)
        return np.append(self.to_position @ coefficients, limits)

    def _state(self, coefficients: Floats, limit: Floats | None) -> _State | None:
        """None where the means are not valid. Without `limit` the estimator is Mqle."""
        eta = self.rows.eta(coefficients)
        counts, gain, deviance = self._model(eta)
        if not (self.family.kernel.margin(eta) > 0 and np.isfinite(deviance)):
            return None
        deviation = np.sqrt(counts.variance)
        if limit is None:
            centre, limit = counts.mean, min(self.bound, _NO_LIMIT) * deviation
        else:
            centre = unbiased_centre(counts, limit)
        moments, residual = clipped_moments(counts, centre, limit), self.observed - centre
        psi = np.clip(residual, -limit, limit) - (0 if self.cubif else moments.mean)
        robustness = np.minimum(1, limit / np.abs(residual))
        steepness = (
            moments.slope / np.maximum(moments.unclipped, _RARELY_UNCLIPPED)
            if self.cubif
            else counts.variance
        )
        return _State(coefficients, deviance, gain, deviation, limit, moments, psi, robustness, steepness)

    def _step(self, state: _State, clipped_share: float = 1.0) -> Floats:
        """Huber's reweighting. As clipped rows lose their share of the weight it turns into Newton's step."""
        slope = state.steepness * np.where(state.robustness < 1, clipped_share * state.robustness, 1)
        return self._solve(slope * state.gain**2, state.psi / slope / state.gain).coefficients

    def visit(self, position: Floats, exact: bool = False) -> Iterate[_State] | None:
        """If `exact`, the coefficients are first solved for in full at the limits that the position holds."""
        rank = self.first.rank
        limit = np.exp(position[rank:] * self.root_n) if self.cubif else None
        state = self._state(self.to_coefficients @ position[:rank], limit)
        if state is None:
            return None
        if exact:
            state = self._newton(state)
            position = np.append(self.to_position @ state.coefficients, position[rank:])
        step = self.to_position @ self._step(state)
        if self.cubif:
            step = np.append(step, self._log_limits(state.moments.square, state.gain) - position[rank:])
        return Iterate(position, step, state) if np.isfinite(step).all() else None

    def _newton(self, state: _State) -> _State:
        """At fixed limits the equations are the gradient of a function, which line searches can climb."""
        for _ in range(_MOST_NEWTON_STEPS):
            step = self._step(state, clipped_share=_NEWTON_SHARE)
            length = float(np.linalg.norm(self.to_position @ step))
            if not length > _SOLVED or (better := self._summit(state, step / max(length, 1))) is state:
                break
            state = better
        return state

    def _summit(self, state: _State, step: Floats) -> _State:
        """The whole step if it is uphill to its end; else bisect until the way is nearly level."""
        move = self.repeats * self.rows.design.times(step)
        first_rise, low, high, share, best = move @ (state.psi * state.gain), 0.0, 1.0, 1.0, state
        for _ in range(_MOST_BISECTIONS):
            there = self._state(state.coefficients + share * step, state.limit if self.cubif else None)
            rise = float(move @ (there.psi * there.gain) / first_rise) if there else -np.inf
            if there and (abs(rise) < _LEVEL or (rise > 0 and share == 1)):
                return there
            if there and rise > 0:
                low, best = share, there
            else:
                high = share
            share = (low + high) / 2
        return best

    def result(self, state: _State, converged: bool) -> RobustSolution:
        """The covariance is M⁻¹ Q M⁻¹, with Q the variance of the estimating function."""
        moments, design, squared_gain = state.moments, self.rows.design, state.gain**2
        bread = self._solve(moments.slope * squared_gain, moments.slope)
        root = bread.r_inverse
        meat = cross_product(design, self.repeats * moments.square * squared_gain, root)
        if not self.cubif:  # centred on the mean over all the rows, as Cantoni and Ronchetti have it
            total = root.T @ design.transpose_times(self.repeats * moments.mean * state.gain)
            meat -= np.outer(total, total) / self.repeats.sum()
        sizes, axes = np.linalg.eigh(np.nan_to_num(meat))
        return RobustSolution(
            self.solution(state.coefficients, state.deviance, bread.r_factor, converged),
            root @ (axes * np.sqrt(np.maximum(sizes, 0))),
            self.repeats * moments.slope * squared_gain,
            state.robustness,
        )


def _collapsing(at: Iterate[_State], floor: Floats) -> bool:
    state, rank = at.details, len(at.details.coefficients)
    # Below half a count the equations are free of scale: if every limit is falling, they always will.
    free_fall = state.limit.max() < 0.5 and at.step[rank:].max() < 0
    settled = np.linalg.norm(at.step[:rank]) < _SETTLED * at.size
    return bool((free_fall and settled) or (state.limit < floor * state.deviation).any())


def fit_robust(
    rows: Rows,
    family: Family,
    first: Solution,
    start: Floats | None,
    cubif: bool,
    control: Control,
    bound: float,
    watch: Callable[[Iteration], None],
) -> RobustSolution | None:
    """Solve from `start`, or else from the fit `first`, whose columns are used. None if the start is invalid."""
    with np.errstate(all="ignore"):
        equations = _Equations(rows, family, first, watch, bound, cubif)
        here = equations.visit(equations.origin(equations.starting_coefficients(start)))
        if here is None:
            return None
        floor = _COLLAPSE * np.minimum(here.details.limit / here.details.deviation, 1)

        def record(at: Iterate[_State], halvings: int) -> None:
            equations.record(at.details.coefficients, at.details.deviance, halvings)
            if cubif and _collapsing(at, floor):
                raise Collapse

        quick = min(control.maxit, _QUICK_ITERATIONS)
        here, converged = find_fixed_point(equations.visit, here, control._replace(maxit=quick), record)
        # With few rows left unclipped the problem is as stiff as least absolute deviations.
        careful = partial(equations.visit, exact=True)
        if (
            not converged
            and len(equations.history) == quick < control.maxit
            and not equations.near_boundary(here.details.coefficients, _JAMMED)
        ):
            rest = control._replace(maxit=control.maxit - quick)
            here, converged = find_fixed_point(careful, careful(here.position) or here, rest, record)
        return equations.result(here.details, converged)
