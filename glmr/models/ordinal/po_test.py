"""poTest(): whether the odds are proportional (Brant 1990, Biometrics 46)."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Block, Frame, chi_square_blocks, set_tidy_names
from glmr.distributions import chi_square_tail
from glmr.engine.glm.fitting import fit_source
from glmr.engine.glm.irls import Control
from glmr.engine.linear.least_squares import weighted_least_squares
from glmr.engine.linear.products import cross_product
from glmr.engine.rows import Rows
from glmr.errors import GlmrError, listing, warn
from glmr.families import binomial
from glmr.fit import Fit, check_fit
from glmr.models.ordinal.fit import PolrFit

_CONTROL = Control(epsilon=1e-12, maxit=100)


class ParallelTable(Frame):
    """The result of `poTest`: each slope at each threshold, with the tests that they are equal."""

    def _blocks(self) -> list[Block]:
        return [*self.attrs.get("heading", ()), *chi_square_blocks(self, digits=3)]


def poTest(m: Fit) -> Frame:
    """Test a `polr` fit's assumption that each slope is the same at every threshold. R counterpart: car's `poTest`.

    A logistic regression is fitted at each threshold, and Wald tests compare their slopes: all together,
    and one at a time. A small p-value speaks against proportional odds.

    >>> m = polr("Sat ~ Infl + Cont", data("housing"), weights="Freq")
    >>> poTest(m).loc["Overall", ["Chisquare", "df"]].round(2).tolist()
    [2.45, 3.0]
    """
    fit = check_fit(m, "poTest")
    if not isinstance(fit, PolrFit):
        raise fit.refusal("poTest", "the thresholds of polr")
    if fit.method != "logistic":
        raise GlmrError(
            f'poTest is a test of odds, so it needs method="logistic"; this fit has "{fit.method}".'
        )
    non_aliased = fit.estimates.non_aliased
    indices = non_aliased[non_aliased < fit.n_slopes]
    if not len(indices):
        raise GlmrError("poTest compares slopes, and this model has none. Add a term to the formula.")
    slopes, covariance = _slopes_by_threshold(fit, indices)

    # The first row tests all the slopes together, and the others one each.
    groups = [np.arange(len(indices)), *(np.array([j]) for j in range(len(indices)))]
    statistics = np.array([_wald_statistic(slopes, covariance, group) for group in groups])
    df = np.array([len(group) * (len(slopes) - 1.0) for group in groups])
    table = {"b[polr]": np.append(np.nan, fit.estimates.values[indices])}
    for level, own_slopes in zip(fit.levels[:-1], slopes, strict=True):
        table[f"b[>{level}]"] = np.append(np.nan, own_slopes)
    table |= {"Chisquare": statistics, "df": df, "Pr(>Chisq)": chi_square_tail(statistics, df)}
    result = ParallelTable(table, index=["Overall", *fit.estimates.non_aliased_names[: len(indices)]])
    result.attrs["heading"] = ("", "Tests for Proportional Odds", fit.call.text, "")
    set_tidy_names(result, {"Chisquare": "statistic", "Pr(>Chisq)": "p_value"})
    return result


def _slopes_by_threshold(fit: PolrFit, indices: Ints) -> tuple[Floats, Floats]:
    """These slopes in a logistic regression of Y > k for each k, with shape (thresholds, slopes).

    Their covariance comes second, with shape (thresholds, slopes, thresholds, slopes).
    """
    family = binomial()
    design = fit.spec.design(fit.frame).select([0, *(indices + 1)])
    offset = fit.frame.offset(fit.spec.terms)
    rows = Rows(design, fit.observations.y, fit.observations.weights, offset).weighted()
    slopes = []
    probabilities = []
    separated = []
    for k, level in enumerate(fit.levels[:-1]):
        exceeds = (rows.y > k).astype(float)
        solution = fit_source(Rows(rows.design, exceeds, rows.weights, rows.offset), family, _CONTROL)
        slopes.append(solution.beta[1:])
        probabilities.append(family.linkinv(rows.eta(solution.beta)))
        if solution.infinite is not None:
            separated.append(repr(level))
    if separated:
        warn(
            f"There is separation in the logistic regression for a response above {listing(separated)}, so some of its "
            "slopes are infinite, and their Wald tests cannot find a difference. Merge the rare categories."
        )
    return np.array(slopes), _joint_covariance(rows, probabilities)


def _joint_covariance(rows: Rows, probabilities: list[Floats]) -> Floats:
    """The covariance of all the regressions' slopes, from each one's fitted probabilities pₖ = P(Y > k).

    For j ≤ k the two binary responses have the covariance Wⱼₖ = pₖ(1 - pⱼ), so that of the two sets of
    coefficients is (X'WⱼⱼX)⁻¹ X'WⱼₖX (X'WₖₖX)⁻¹.
    """
    # The products are taken in orthonormal columns, X @ basis, to keep their digits.
    basis = weighted_least_squares(rows.design, rows.prior_weights, rows.y, tolerance=0).r_inverse

    def meat(j: int, k: int) -> Floats:
        weights = rows.prior_weights * probabilities[k] * (1 - probabilities[j])
        return cross_product(rows.design, weights, basis)

    n_thresholds = len(probabilities)
    n_slopes = rows.design.n_columns - 1
    breads = []
    for k in range(n_thresholds):
        bread = basis @ np.linalg.pinv(meat(k, k), 0, hermitian=True)
        breads.append(bread[1:])  # without the intercept
    covariance = np.empty((n_thresholds, n_slopes, n_thresholds, n_slopes))
    for j, k in combinations_with_replacement(range(n_thresholds), 2):
        covariance[j, :, k] = breads[j] @ meat(j, k) @ breads[k].T
        covariance[k, :, j] = covariance[j, :, k].T
    return covariance


def _wald_statistic(slopes: Floats, covariance: Floats, group: Ints) -> float:
    """Wald's chi-square for the hypothesis that the slopes in `group` are the same at every threshold."""
    differences = (slopes[1:, group] - slopes[0, group]).ravel()
    # Cov(bⱼ - b₀, bₖ - b₀) = Vⱼₖ - V₀ₖ - Vⱼ₀ + V₀₀
    V = covariance[:, group][..., group]
    of_differences = V[1:, :, 1:] - V[:1, :, 1:] - V[1:, :, :1] + V[:1, :, :1]
    of_differences = of_differences.reshape(len(differences), -1)
    standard_errors = np.sqrt(of_differences.diagonal())
    correlation = of_differences / standard_errors / standard_errors[:, None]
    if not np.isfinite(correlation).all():
        return float("nan")
    z = differences / standard_errors
    return float(z @ np.linalg.lstsq(correlation, z, rcond=None)[0])
