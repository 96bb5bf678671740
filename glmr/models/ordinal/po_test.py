"""poTest(): whether the odds are proportional (Brant 1990, Biometrics 46)."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from glmr.arrays import Floats, Ints
from glmr.display import Block, Frame, chi_square_blocks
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
    kept = fit.estimates.non_aliased[fit.estimates.non_aliased < fit.n_slopes]
    if not len(kept):
        raise GlmrError("poTest compares slopes, and this model has none. Add a term to the formula.")
    slopes, covariance = _at_each_threshold(fit, kept)
    groups = [np.arange(len(kept)), *np.arange(len(kept))[:, None]]
    statistics = np.array([_wald(slopes, covariance, group) for group in groups])
    df = np.array([len(group) * (len(slopes) - 1.0) for group in groups])
    names = ["b[polr]", *(f"b[>{level}]" for level in fit.levels[:-1])]
    table = {
        name: np.append(np.nan, line)
        for name, line in zip(names, [fit.estimates.values[kept], *slopes], strict=True)
    }
    table |= {"Chisquare": statistics, "df": df, "Pr(>Chisq)": chi_square_tail(statistics, df)}
    result = ParallelTable(table, index=["Overall", *fit.estimates.non_aliased_names[: len(kept)]])
    result.attrs["heading"] = ("", "Tests for Proportional Odds", fit.call.lines, "")
    return result


def _at_each_threshold(fit: PolrFit, kept: Ints) -> tuple[Floats, Floats]:
    """The slopes by threshold, and their covariance by threshold, slope, threshold and slope."""
    frame, family, count = fit.frame, binomial(), len(fit.levels) - 1
    design = fit.spec.design(frame).select([0, *(kept + 1)])
    rows = Rows(design, fit.observations.y, fit.observations.weights, frame.offset(fit.spec.terms)).weighted()
    slopes, chances, separated = [], [], []
    for k, level in enumerate(fit.levels[:-1]):
        solution = fit_source(
            Rows(rows.design, 1.0 * (rows.y > k), rows.weights, rows.offset), family, _CONTROL
        )
        values = solution.beta
        slopes.append(values[1:])
        chances.append(family.linkinv(rows.eta(values)))
        separated += [repr(level)] * (solution.infinite is not None)
    if separated:
        warn(
            f"There is separation in the logistic regression for a response above {listing(separated)}, so some of its "
            "slopes are infinite, and their Wald tests cannot find a difference. Merge the rare categories."
        )
    basis = weighted_least_squares(rows.design, rows.prior_weights, rows.y, tolerance=0).r_inverse

    def product(j: int, k: int) -> Floats:
        return cross_product(rows.design, rows.prior_weights * chances[k] * (1 - chances[j]), basis)

    breads = [(basis @ np.linalg.pinv(product(k, k), 0, hermitian=True))[1:] for k in range(count)]
    covariance = np.empty((count, len(kept), count, len(kept)))
    for j, k in combinations_with_replacement(range(count), 2):
        covariance[j, :, k] = breads[j] @ product(j, k) @ breads[k].T
        covariance[k, :, j] = covariance[j, :, k].T
    return np.array(slopes), covariance


def _wald(slopes: Floats, covariance: Floats, group: Ints) -> float:
    """That these slopes are the same at every threshold as at the first."""
    own = covariance[:, group][..., group]
    gaps = (slopes[1:, group] - slopes[0, group]).ravel()
    spread = (own[1:, :, 1:] - own[:1, :, 1:] - own[1:, :, :1] + own[:1, :, :1]).reshape(len(gaps), -1)
    errors = np.sqrt(spread.diagonal())
    if not np.isfinite(scaled := spread / errors / errors[:, None]).all():
        return float("nan")
    return float(gaps / errors @ np.linalg.lstsq(scaled, gaps / errors, rcond=None)[0])
