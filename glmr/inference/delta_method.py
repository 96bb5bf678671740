"""The delta method: standard errors and confidence limits for functions of a fit's coefficients.

A function g has the covariance J V J', where J is its jacobian and V = dispersion × B B' is the covariance of
the coefficients. Predictions, effect plots, marginal means, average effects and `deltaMethod` all come here.

Sums and differences act on a value and on its gradient alike, so the tools carry both in one array. Its last
axis has length 1 + p: the value, then its derivative in each of the p estimates, aliased ones included.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.engine.linear.products import squared_row_norms
from glmr.errors import listing, warn
from glmr.families import Family, ilogit, logit
from glmr.families.kernel import DIFFERENCE_STEP
from glmr.fit import Fit
from glmr.fit.arguments import Covariance
from glmr.fit.emmeans_mode import Mode
from glmr.fit.records import Basis, Estimates
from glmr.inference.covariance.vcov_argument import given_covariance

# From a fit and its linear predictors on some rows, to predictions of shape (rows,) or (rows, outcomes).
Prediction: TypeAlias = Callable[[Fit, Sequence[Floats]], Floats]

_LEAST_STEP = 1e-9  # relative; under this, x + step keeps too few of the step's digits
_ROUNDING = 1e-10  # the share of its terms that a zero variance may be off by
_RANGE_SLACK = 1e-8  # relative; a fit on the boundary of η's range may pass it by rounding


@dataclass(frozen=True, eq=False)
class Quantities:
    """Some k functions of the coefficients, with all that their standard errors need."""

    values: Floats  # (k,)
    jacobian: Floats  # (k, p), with a further column for each shape parameter that counts, such as log θ
    estimates: Estimates
    cov_factor: Floats  # B, with a row for each column of `non_aliased_jacobian`
    given_covariance: Floats | None = None  # of the non-aliased estimates, in place of the fit's own

    @staticmethod
    def of(fit: Fit, values_and_gradients: Floats, vcov: Covariance | None = None) -> Quantities:
        """From an array of shape (k, 1 + p). It warns if a gradient involves an infinite estimate."""
        values = values_and_gradients[:, 0]
        jacobian = values_and_gradients[:, 1:]
        _warn_of_separation(fit.estimates, jacobian)
        # With its factor at hand, the record does not hold on to the fit, and it pickles.
        cov_factor = fit.estimates.cov_factor
        estimates = replace(fit.estimates, find_cov_factor=partial(np.asarray, cov_factor))
        covariance = None if vcov is None else given_covariance(fit, vcov)
        return Quantities(values, jacobian, estimates, cov_factor, covariance)

    def take(self, rows: Ints) -> Quantities:
        """Some of the quantities."""
        return replace(self, values=self.values[rows], jacobian=self.jacobian[rows])

    def as_reported(self) -> Quantities:
        """The same as functions of the printed coefficients, which are defined whatever is aliased."""
        return replace(self, estimates=replace(self.estimates, aliases=None))

    @property
    def estimable(self) -> Mask:
        """Which of the quantities the data determine."""
        in_estimates = self.jacobian[:, : len(self.estimates.names)]
        return self.estimates.estimable(in_estimates) & ~np.isnan(self.values)

    @property
    def estimable_values(self) -> Floats:
        """The values, with NaN where the data do not determine them."""
        return np.where(self.estimable, self.values, np.nan)

    @property
    def non_aliased_jacobian(self) -> Floats:
        """The jacobian without the columns of aliased estimates."""
        shape_columns = np.arange(len(self.estimates.names), self.jacobian.shape[1])
        return self.jacobian[:, np.append(self.estimates.non_aliased, shape_columns)]

    def _covariance_factors(self) -> tuple[Floats, Floats]:
        """Two matrices of k rows, such that the covariance is left @ right.T."""
        jacobian = self.non_aliased_jacobian
        if self.given_covariance is not None:  # it need not be positive semi-definite, so it has no factor
            return jacobian @ self.given_covariance, jacobian
        factor = jacobian @ self.cov_factor * np.sqrt(self.estimates.dispersion)
        return factor, factor

    def covariance(self) -> Floats:
        """J V J', with shape (k, k)."""
        left, right = self._covariance_factors()
        return left @ right.T

    def standard_errors(self) -> Floats:
        """The k standard errors, with NaN for what is not estimable or has a negative variance."""
        left, right = self._covariance_factors()
        terms = left * right
        variances = terms.sum(axis=1)
        negative = variances < -_ROUNDING * np.abs(terms).sum(axis=1)
        if negative.any():
            warn(
                "vcov gives a negative variance, so no standard error. If it came from vcovCL, pass fix=True there."
            )
        return np.where(self.estimable & ~negative, np.sqrt(np.maximum(variances, 0)), np.nan)


def _warn_of_separation(estimates: Estimates, jacobian: Floats) -> None:
    if estimates.infinite is None:
        return
    is_used = (jacobian[:, estimates.non_aliased] != 0).any(axis=0)
    involved = is_used & (estimates.infinite != 0)
    if involved.any():
        warn(
            f"The results depend on {listing(np.array(estimates.non_aliased_names)[involved])}, which separation "
            'sends to infinity, so their standard errors mean little. In a glm, method="brglmFit" stays finite.'
        )


# Predictions for rows


def unscaled_eta_variances(basis: Basis, estimates: Estimates) -> Floats:
    """The variance of each row's η at a dispersion of 1, with shape (rows,).

    The jacobian of η is the design itself, which is therefore never written out.
    """
    columns = np.flatnonzero(np.isin(basis.indices, estimates.non_aliased))
    factor_rows = np.searchsorted(estimates.non_aliased, basis.indices[columns])
    return squared_row_norms(basis.design.select(columns), estimates.cov_factor[factor_rows])


def row_predictions(
    fit: Fit, bases: Sequence[Basis], prediction: Prediction, vcov: Covariance | None = None
) -> Quantities:
    """A prediction for each row and outcome, with the outcome varying fastest.

    By the chain rule its gradient is the sum, over the linear predictors, of dg/dη times the design's row.
    Shape parameters such as θ count too, unless `vcov` is given, which covers the coefficients alone.
    """
    etas = [basis.eta(fit.estimates.values) for basis in bases]
    values = prediction(fit, etas).reshape(len(etas[0]), -1)
    n_rows, n_outcomes = values.shape
    mode = Mode(partial(prediction, fit), outcomes=[""] * n_outcomes)
    derivatives = mode.derivatives(etas)
    if fit.outcomes() is not None:
        _mend_likeliest_category(values, derivatives)

    result = np.zeros((n_rows, n_outcomes, 1 + len(fit.estimates.names)))
    result[:, :, 0] = values
    for basis, derivative in zip(bases, derivatives, strict=True):
        result[:, :, 1 + basis.indices] += derivative[:, :, None] * basis.design.dense()[:, None, :]
    quantities = Quantities.of(fit, result.reshape(n_rows * n_outcomes, -1), vcov)

    shape_parameters = fit.response_distribution.shape_parameters()
    if shape_parameters is None or vcov is not None:
        return quantities
    columns = [quantities.jacobian]
    for shift in shape_parameters.shifts:
        change = prediction(shift(DIFFERENCE_STEP), etas) - prediction(shift(-DIFFERENCE_STEP), etas)
        columns.append(change.ravel() / (2 * DIFFERENCE_STEP))
    return replace(quantities, jacobian=np.column_stack(columns), cov_factor=shape_parameters.cov_factor)


def _mend_likeliest_category(probabilities: Floats, derivatives: Floats) -> None:
    """Replace the derivatives of each row's largest probability by minus the sum of the others', in place.

    A difference of two probabilities near 1 is mostly rounding, whereas small ones keep their digits.
    """
    rows = np.arange(len(probabilities))
    likeliest = probabilities.argmax(axis=1)
    derivatives[:, rows, likeliest] = 0
    derivatives[:, rows, likeliest] = -derivatives.sum(axis=2)


# Confidence limits. A `margin` is a standard error times its critical value.


def limits_in_range(values: Floats, margins: Floats, are_probabilities: bool) -> tuple[Floats, Floats]:
    """The lower and upper limits, built on a scale without bounds and then transformed back.

    That scale is the logit for probabilities, and the logarithm for other values unless some are negative.
    A value that has been rounded to a bound is its own limit.
    """
    if are_probabilities:
        probabilities = np.clip(values, 0, 1)
        centres = logit(probabilities)
        margins = _divided(margins, probabilities * (1 - probabilities))
        return np.asarray(ilogit(centres - margins)), np.asarray(ilogit(centres + margins))
    if (values < 0).any():
        return values - margins, values + margins
    factors = np.exp(_divided(margins, values))
    return values / factors, values * factors


def _divided(margins: Floats, derivatives: Floats) -> Floats:
    """Margins on the scale of a link, from the derivatives of its inverse. They are 0 where those vanish."""
    return margins / np.where(derivatives > 0, derivatives, np.inf)


def back_transformed_limits(
    inverse: Callable[[Floats], Floats], bounds: tuple[float, float], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Limits taken through an inverse link, which is monotone within `bounds` and may be decreasing."""
    from_lower = inverse(np.clip(lower, *bounds))
    from_upper = inverse(np.clip(upper, *bounds))
    return np.minimum(from_lower, from_upper), np.maximum(from_lower, from_upper)


def limits_of_mean(family: Family, eta: Floats, margins: Floats) -> tuple[Floats, Floats]:
    """The limits of a GLM's mean, from margins on the scale of η. They are NaN where η is out of range."""
    eta = np.where(outside_range(family, eta), np.nan, eta)
    return back_transformed_limits(family.linkinv, family.kernel.eta_range, eta - margins, eta + margins)


def outside_range(family: Family, eta: Floats) -> Mask:
    """Which values of η give no valid mean, such as a negative one under Poisson's identity link."""
    low, high = family.kernel.eta_range
    slack = _RANGE_SLACK * np.abs(eta[np.isfinite(eta)]).max(initial=0)
    return np.asarray((eta < low - slack) | (eta > high + slack))


# Derivatives


def ratios(numerators: Floats, denominators: Floats) -> Floats:
    """The quotient rule, for arrays whose last axis holds a value and its gradient."""
    values = numerators[..., :1] / denominators[..., :1]
    gradients = (numerators[..., 1:] - values * denominators[..., 1:]) / denominators[..., :1]
    return np.concatenate([values, gradients], axis=-1)


def odds(probabilities: Floats) -> Floats:
    """p / (1 - p), for an array whose last axis holds a value and its gradient."""
    complements = -probabilities
    complements[..., 0] += 1
    return ratios(probabilities, complements)


def difference_steps(x: Floats, spread: Floats | float, least: float = np.inf) -> Floats:
    """Steps for central differences at x: relative near 0, as log(x) needs, but never large beside `spread`.

    `least` is the smallest value of an x that is always positive.
    """
    size = np.abs(x)
    smallest_unit = np.minimum(DIFFERENCE_STEP * spread, least)
    steps: Floats = DIFFERENCE_STEP * np.clip(size, smallest_unit, spread)
    return np.maximum(steps, _LEAST_STEP * size, out=steps)
