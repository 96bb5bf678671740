"""The conditional modes of a generalized linear mixed model, by penalised iteratively reweighted least squares.

At given θ and β, the modes minimise the penalised deviance d(u) = deviance(y, μ) + |u|². With s the scores of the
log-likelihood in η, the gradient of -d/2 is g = Λ'Z's - u, and Newton's step is A⁻¹g. The decrement g'A⁻¹g is the
fall in d that the step predicts.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from glmr.arrays import Floats
from glmr.engine.rows import Rows
from glmr.families.kernel import Kernel
from glmr.models.mixed.numerics.cholesky import CholeskyFactor, CrossProducts
from glmr.models.mixed.numerics.random_design import RandomDesign

_MAX_STEPS = 200
_MAX_HALVINGS = 40
_TOLERANCE = 1e-22  # of the decrement. It is tiny because log |A| feels an error in the modes at first order
# A smaller decrement is lost in the deviance's rounding, and one that stops falling is noise.
_ROUNDING = 1e-9
_REUSE_RATIO = 1e-4  # an old factorisation serves while each step cuts the decrement to this share


class Iterate(NamedTuple):
    """The model at one value of u, which has shape (q,). The other arrays have shape (n,)."""

    u: Floats
    eta: Floats
    mu: Floats
    weights: Floats  # the working weights, which are the expected information in η
    scores: Floats  # of the log-likelihood in η
    penalised_deviance: float


class Pirls:
    """Finds the modes at one θ and β after another. Each run starts from the modes and the factorisation of the last."""

    def __init__(self, design: RandomDesign, X: Floats, rows: Rows, kernel: Kernel) -> None:
        self._design = design
        self._X = X
        self._rows = rows
        self._kernel = kernel
        self._u: Floats = np.zeros(design.layout.n_effects)
        self.cholesky: CholeskyFactor | None = None  # for Newton's steps; a caller may supply a newer one

    def modes(self, theta: Floats, beta: Floats) -> Iterate | None:
        """The model at the conditional modes; None if they cannot be found."""
        fixed_eta = self._X @ beta
        if self._rows.offset is not None:
            fixed_eta += self._rows.offset
        current = self._iterate_at(theta, fixed_eta, self._u)
        if current is None:
            current = self._iterate_at(theta, fixed_eta, np.zeros_like(self._u))

        last_decrement = 1.0
        refactored = False
        for _ in range(_MAX_STEPS):
            if current is None:
                break
            gradient = self._design.layout.lambda_t_times(theta, self._design.Zt @ current.scores) - current.u
            # Try the last factorisation. Without one, a step of NaN fails both tests below and forces a new one.
            step: Floats = np.full(len(gradient), np.nan)
            if self.cholesky is not None:
                step = self.cholesky.solve(gradient)
            decrement = float(step @ gradient)

            stalled = refactored and last_decrement / 2 < decrement < _ROUNDING
            if decrement <= _TOLERANCE or stalled:
                self._u = current.u
                return current

            refactored = not decrement < _REUSE_RATIO * last_decrement
            if refactored:
                self.cholesky = self.newton_cholesky(theta, current)
                step = self.cholesky.solve(gradient)
                decrement = float(step @ gradient)
            current = self._take_step(theta, fixed_eta, current, step, decrement)
            last_decrement = decrement

        self._u = np.zeros_like(self._u)
        self.cholesky = None
        return None

    def newton_cholesky(self, theta: Floats, current: Iterate) -> CholeskyFactor:
        """A factored with the observed information as W, if that is positive definite; else with the expected."""
        if not self._kernel.canonical:
            cholesky = CrossProducts(self._design, self.observed_weights(current)).cholesky(theta)
            if np.isfinite(cholesky.log_determinant):
                return cholesky
        return CrossProducts(self._design, current.weights).cholesky(theta)

    def observed_weights(self, current: Iterate) -> Floats:
        """Minus the second derivative of each row's log-likelihood in η, with shape (n,)."""
        if self._kernel.canonical:
            return current.weights
        return self._rows.prior_weights * self._kernel.observed_weight(self._rows.y, current.eta)

    def _iterate_at(self, theta: Floats, fixed_eta: Floats, u: Floats) -> Iterate | None:
        """The model at `u`; None if a mean is out of its range."""
        eta = fixed_eta + self._design.Z @ self._design.layout.lambda_times(theta, u)
        if not self._kernel.margin(eta) > 0:
            return None
        working = self._kernel.working(self._rows.y, eta)
        prior_weights = self._rows.prior_weights
        penalised_deviance = float((prior_weights * working.deviance).sum() + u @ u)
        if not penalised_deviance < inf:
            return None
        weights = prior_weights * working.weight
        return Iterate(u, eta, working.mu, weights, weights * working.residual, penalised_deviance)

    def _take_step(
        self, theta: Floats, fixed_eta: Floats, current: Iterate, step: Floats, decrement: float
    ) -> Iterate | None:
        """The model after `step`, which is halved until the penalised deviance falls; None if it never does."""
        if not np.isfinite(decrement):
            return None
        too_small_to_see = decrement < _ROUNDING * max(current.penalised_deviance, 1e3)
        for halvings in range(_MAX_HALVINGS):
            trial = self._iterate_at(theta, fixed_eta, current.u + step * 0.5**halvings)
            if trial and (too_small_to_see or trial.penalised_deviance < current.penalised_deviance):
                return trial
        return None
