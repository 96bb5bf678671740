"""Robust estimators for binomial and Poisson counts. With n rows and p coefficients, both solve

    Σᵢ ψᵢ zᵢ = 0,   with  zᵢ = xᵢ μ'(ηᵢ) / V(μᵢ)  of shape (p,).

Under the canonical link zᵢ is xᵢ. Maximum likelihood has ψᵢ = Yᵢ - mᵢ, the count less its mean. Here that
residual is clipped at limits ±aᵢ by Huber's function, and made to have mean zero, which keeps β consistent.

Mqle (Cantoni and Ronchetti 2001) clips and then subtracts the expectation:

    ψᵢ = clip(Yᵢ - mᵢ, ±aᵢ) - E clip(Yᵢ - mᵢ, ±aᵢ),   aᵢ = bound × sd(Yᵢ).

CUBIF, for conditionally unbiased bounded influence (Künsch, Stefanski and Carroll 1989), clips about the
centre tᵢ that makes the expectation zero:

    ψᵢ = clip(Yᵢ - tᵢ, ±aᵢ),   aᵢ = bound / √(zᵢ' B⁻¹ zᵢ),   B = Σ E[ψᵢ²] zᵢ zᵢ' / n.

As B depends on the limits, they are unknowns too.

The covariance of β is the sandwich M⁻¹ (nB) M⁻¹, with M = Σ E[ψᵢ (Yᵢ - mᵢ)] zᵢ zᵢ'. B and M have shape (p, p).
The expectations are in huber_moments.py.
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
_REWEIGHTING_ITERATIONS = 50  # after these, each iteration solves for the coefficients in full
_MIN_UNCLIPPED = 1e-6  # a smaller probability has too few digits to divide by
_NEAR_BOUNDARY = 1e-3  # this near the edge of the valid range, Newton's method does not help

# Newton's method at fixed limits
_MAX_NEWTON_STEPS = 50
_MAX_BISECTIONS = 40
_CLIPPED_WEIGHT = 1e-4  # the share of weight that clipped rows keep, so that the equations stay solvable
_NEWTON_TOLERANCE = 1e-11  # a root mean square change in η that is near rounding
_SLOPE_TOLERANCE = 0.1  # a line search ends where this share of the first slope is left

# The signs that CUBIF has no solution
_COEFFICIENTS_SETTLED = 0.05  # the coefficients' share of a step in which only the limits still move
_VANISHING_LIMIT = 1e-6  # limits that fall to this share of their first size are on their way to zero


class NoCubifSolution(Exception):
    """CUBIF's equation for B has no solution at this bound: B shrinks for ever."""


class RobustSolution(NamedTuple):
    """The estimates, with their covariance and the rows' weights."""

    solution: Solution  # its information matrix is M
    cov_factor: Floats  # shape (p, p); times its transpose, it is the sandwich covariance
    weights: Floats  # shape (n,): the diagonal W for which M = X'WX
    robustness: Floats  # shape (n,): the share of each residual that is left after clipping


class _State(NamedTuple):
    """Each row's part in the equations, at some coefficients and limits. The arrays after the first have shape (n,)."""

    coefficients: Floats
    deviance: float
    z_multiplier: Floats  # μ'(η) / V(μ), so that z = z_multiplier × x
    sd: Floats  # the count's standard deviation
    limit: Floats  # a
    moments: Moments
    psi: Floats
    robustness: Floats
    psi_slope: Floats  # -dψ/dη while ψ is not clipped, divided by z_multiplier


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
    """Return the solution by CUBIF or else by Mqle; None if the means at the start are not valid.

    `first` is the maximum likelihood fit. It decides which columns are aliased, and is the default start.
    """
    with np.errstate(all="ignore"):
        equations = _Equations(rows, family, first, watch, bound, cubif)
        current = equations.evaluate(equations.first_position(equations.starting_coefficients(start)))
        if current is None:
            return None
        min_limit_in_sd = _VANISHING_LIMIT * np.minimum(current.details.limit / current.details.sd, 1)

        def record(iterate: Iterate[_State], halvings: int) -> None:
            equations.record(iterate.details.coefficients, iterate.details.deviance, halvings)
            if cubif and _limits_are_vanishing(iterate, min_limit_in_sd):
                raise NoCubifSolution

        reweighting = control._replace(maxit=min(control.maxit, _REWEIGHTING_ITERATIONS))
        current, converged = find_fixed_point(equations.evaluate, current, reweighting, record)

        # With few rows left unclipped the problem is like least absolute deviations, where reweighting is slow.
        was_too_slow = not converged and len(equations.history) == reweighting.maxit < control.maxit
        if was_too_slow and not equations.near_boundary(current.details.coefficients, _NEAR_BOUNDARY):
            with_newton = partial(equations.evaluate, newton=True)
            remaining = control._replace(maxit=control.maxit - reweighting.maxit)
            current = with_newton(current.position) or current
            current, converged = find_fixed_point(with_newton, current, remaining, record)
        return equations.result(current.details, converged)


def _limits_are_vanishing(iterate: Iterate[_State], min_limit_in_sd: Floats) -> bool:
    """Whether CUBIF's limits are on their way to zero."""
    state = iterate.details
    if (state.limit < min_limit_in_sd * state.sd).any():
        return True
    rank = len(state.coefficients)
    # Below half a count the equations are free of scale: if every limit is falling, they always will.
    all_falling = state.limit.max() < 0.5 and iterate.step[rank:].max() < 0
    coefficients_settled = np.linalg.norm(iterate.step[:rank]) < _COEFFICIENTS_SETTLED * iterate.size
    return bool(all_falling and coefficients_settled)


class _Equations(FixedPointProblem):
    """The estimating equations of either method.

    A position holds the p rescaled coefficients. For CUBIF the n values log(aᵢ) / √n follow, so that a distance
    among them is a root mean square too.
    """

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
        self.trials = None
        self.observed = rows.y  # the counts Y
        if trials is not None:
            self.trials = np.rint(trials)
            self.observed = rows.y * trials
        self.bound = bound
        self.cubif = cubif
        self.sqrt_n = len(rows.y) ** 0.5

    def first_position(self, coefficients: Floats) -> Floats:
        """Return the position of these coefficients. CUBIF's first limits come from the B of unclipped residuals."""
        position = self.to_position @ coefficients
        if not self.cubif:
            return position
        counts, z_multiplier, _ = self._model_at(self.rows.eta(coefficients))
        return np.append(position, self._log_limits(counts.variance, z_multiplier))

    def evaluate(self, position: Floats, newton: bool = False) -> Iterate[_State] | None:
        """Return the iterate at this position, with its step; None if the means are not valid.

        With `newton`, the coefficients are first solved for in full, at the limits that the position holds.
        """
        rank = self.first.rank
        log_limits = position[rank:]
        limit = np.exp(log_limits * self.sqrt_n) if self.cubif else None
        state = self._state(self.to_coefficients @ position[:rank], limit)
        if state is None:
            return None
        if newton:
            state = self._newton(state)
            position = np.append(self.to_position @ state.coefficients, log_limits)
        step = self.to_position @ self._reweighting_step(state)
        if self.cubif:
            new_log_limits = self._log_limits(state.moments.square, state.z_multiplier)
            step = np.append(step, new_log_limits - log_limits)
        if not np.isfinite(step).all():
            return None
        return Iterate(position, step, state)

    def result(self, state: _State, converged: bool) -> RobustSolution:
        """Return the solution at this state, with the covariance M⁻¹ Q M⁻¹. Q is the variance of Σ ψᵢ zᵢ."""
        moments = state.moments
        design = self.rows.design
        squared_multiplier = state.z_multiplier**2
        # Only M = R'R is wanted of this regression, so any response will do.
        bread = self._regress(moments.slope * squared_multiplier, moments.slope)
        R_inverse = bread.r_inverse
        Q_weights = self.repeats * moments.square * squared_multiplier
        meat = cross_product(design, Q_weights, R_inverse)  # R⁻ᵀ Q R⁻¹
        if not self.cubif:  # centred on the mean over all the rows, as Cantoni and Ronchetti have it
            total = R_inverse.T @ design.transpose_times(self.repeats * moments.mean * state.z_multiplier)
            meat -= np.outer(total, total) / self.repeats.sum()
        eigenvalues, eigenvectors = np.linalg.eigh(np.nan_to_num(meat))
        return RobustSolution(
            solution=self.solution(state.coefficients, state.deviance, bread.r_factor, converged),
            cov_factor=R_inverse @ (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))),
            weights=self.repeats * moments.slope * squared_multiplier,
            robustness=state.robustness,
        )

    def _regress(self, weights: Floats, response: Floats) -> LeastSquaresFit:
        """Return the weighted regression on X, in which each row counts as often as it is repeated."""
        return weighted_least_squares(self.rows.design, self.repeats * weights, response, 0.0)

    def _log_limits(self, psi_square: Floats, z_multiplier: Floats) -> Floats:
        """Return CUBIF's limits for these values of E ψ², in the form that a position holds them."""
        B_weights = psi_square * z_multiplier * z_multiplier / self.repeats.sum()
        R_inverse = self._regress(B_weights, psi_square).r_inverse  # B = R'R
        x_norms = np.sqrt(squared_row_norms(self.rows.design, R_inverse))  # √(x' B⁻¹ x)
        limit = self.bound / np.abs(z_multiplier) / x_norms
        return np.asarray(np.log(np.minimum(limit, _NO_LIMIT)) / self.sqrt_n)

    def _model_at(self, eta: Floats) -> tuple[Counts, Floats, float]:
        """Return the distributions of the counts, each row's μ'(η) / V(μ), and the deviance."""
        kernel = self.family.kernel
        working = kernel.working(self.rows.y, eta)
        z_multiplier = kernel.link.mu_eta(eta) / kernel.variance(working.mu)
        deviance = float(self.rows.prior_weights @ working.deviance)
        return Counts(working.mu, self.trials), z_multiplier, deviance

    def _state(self, coefficients: Floats, limit: Floats | None) -> _State | None:
        """Return the rows' terms; None if the means are not valid. `limit` is CUBIF's, and None for Mqle."""
        eta = self.rows.eta(coefficients)
        counts, z_multiplier, deviance = self._model_at(eta)
        if not (self.family.kernel.margin(eta) > 0 and np.isfinite(deviance)):
            return None
        sd = np.sqrt(counts.variance)
        if limit is None:
            centre = counts.mean
            limit = min(self.bound, _NO_LIMIT) * sd
        else:
            centre = unbiased_centre(counts, limit)
        moments = clipped_moments(counts, centre, limit)
        residual = self.observed - centre
        psi = np.clip(residual, -limit, limit)
        psi_slope: Floats
        if self.cubif:  # the slope is that of the centre, from differentiating E ψ = 0
            psi_slope = moments.slope / np.maximum(moments.unclipped, _MIN_UNCLIPPED)
        else:
            psi -= moments.mean
            psi_slope = counts.variance
        robustness = np.minimum(1, limit / np.abs(residual))
        return _State(coefficients, deviance, z_multiplier, sd, limit, moments, psi, robustness, psi_slope)

    def _reweighting_step(self, state: _State, clipped_weight: float = 1.0) -> Floats:
        """Return the change in the coefficients by Huber's reweighted least squares.

        `clipped_weight` scales the weights of the clipped rows. As it falls to 0 the step becomes Newton's.
        """
        slope = state.psi_slope * np.where(state.robustness < 1, clipped_weight * state.robustness, 1)
        working_residuals = state.psi / slope / state.z_multiplier
        return self._regress(slope * state.z_multiplier**2, working_residuals).coefficients

    def _newton(self, state: _State) -> _State:
        """Return the solution at fixed limits. There Σ ψᵢ zᵢ is the gradient of a function, which is maximised."""
        for _ in range(_MAX_NEWTON_STEPS):
            step = self._reweighting_step(state, _CLIPPED_WEIGHT)
            length = float(np.linalg.norm(self.to_position @ step))
            if not length > _NEWTON_TOLERANCE:
                break
            improved = self._line_search(state, step / max(length, 1))
            if improved is state:
                break
            state = improved
        return state

    def _line_search(self, state: _State, step: Floats) -> _State:
        """Return the end of the step if it is uphill all the way, or else a point on it where the slope is small.

        If no uphill point is found, `state` itself comes back.
        """
        limit = state.limit if self.cubif else None
        eta_change = self.repeats * self.rows.design.times(step)
        first_slope = eta_change @ (state.psi * state.z_multiplier)
        best = state
        low = 0.0
        high = 1.0
        step_size = 1.0
        for _ in range(_MAX_BISECTIONS):
            trial = self._state(state.coefficients + step_size * step, limit)
            if trial is None:
                high = step_size
            else:
                relative_slope = float(eta_change @ (trial.psi * trial.z_multiplier) / first_slope)
                is_uphill = relative_slope > 0
                if abs(relative_slope) < _SLOPE_TOLERANCE or (is_uphill and step_size == 1):
                    return trial
                if is_uphill:
                    low = step_size
                    best = trial
                else:
                    high = step_size
            step_size = (low + high) / 2
        return best
