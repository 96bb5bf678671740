"""R's measures of leverage and influence. As in R, rows of weight zero are left out of each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from glmr.arrays import Floats
from glmr.display import Block, Matrix, Printable, Vector, blocks_of
from glmr.errors import GlmrError, check_flag, choose, describe, did_you_mean
from glmr.fit import Fit, check_fit
from glmr.fit.glm_state import GlmState
from glmr.fit.interface import require
from glmr.fit.labelling import row_vector
from glmr.fit.leverage import Cases


def deletion_cases(m: object, tool_name: str) -> Cases:
    """The cases of a fit for which the one-step deletion formulas hold."""
    fit = check_fit(m, tool_name)
    require(fit, "scores", tool_name)
    return Cases(fit, tool_name)


def hatvalues(m: Fit) -> Vector:
    """The leverages: the diagonal of the hat matrix. R counterpart: `hatvalues`.

    >>> hatvalues(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
            1         2         3         4         5
    0.4255049 0.4133068 0.3223765 0.4133068 0.4255049
    """
    cases = Cases(check_fit(m, "hatvalues"), "hatvalues")
    return cases.vector(cases.hat, fill=0.0)


def rstandard(m: Fit, type: str | None = None) -> Vector:
    """Residuals divided by their standard errors, √(φ(1 - h)). R counterpart: `rstandard`.

    For a glm `type` is "deviance" (the default) or "pearson". For `lm` it is "sd.1" (the default),
    or "predictive" for the leave-one-out prediction errors. A case of leverage 1 gets NaN.

    >>> rstandard(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(3).tolist()[:2]
    [-0.595, 0.47]
    """
    cases = Cases(check_fit(m, "rstandard"), "rstandard")
    residual_types = cases.state.conventions.standardized
    choices = list(residual_types)
    kind = choices[0] if type is None else choose("type", type, choices)
    if kind == "predictive":  # e / (1 - h)
        return cases.vector(cases.residuals(residual_types[kind]) * cases.inflation)
    return cases.vector(cases.standardized(residual_types[kind]))


def rstudent(m: Fit) -> Vector:
    """Studentized (jackknife) residuals; for a glm, Williams's approximation. R counterpart: `rstudent`.

    >>> print(round(rstudent(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).iloc[0], 6))
    -0.584786
    """
    cases = deletion_cases(m, "rstudent")
    return cases.vector(cases.studentized())


def cooks_distance(m: Fit) -> Vector:
    """How far leaving out each case moves the coefficients together. R counterpart: `cooks.distance`.

    >>> cooks_distance(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(4).tolist()
    [0.1206, 0.0797, 0.0, 0.0025, 0.0279]
    """
    cases = deletion_cases(m, "cooks_distance")
    return cases.vector(cases.cooks_distance)


def _coefficient_changes(cases: Cases, scaled: bool = False) -> Matrix:
    """`dfbeta`, or if `scaled` `dfbetas`, with a row for each case and a column for each non-aliased estimate."""
    changes = cases.coefficient_changes(scaled=scaled)
    return cases.matrix(changes, cases.fit.estimates.non_aliased_names, fill=0.0)


def dfbeta(m: Fit) -> Matrix:
    """Each coefficient minus its estimate without each case. R counterpart: `dfbeta`.

    For a glm this is one step of IRLS, from the deviance residuals. Aliased columns are left out.

    >>> dfbeta(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).iloc[0].round(6).tolist()
    [-0.214001, 0.080664]
    """
    return _coefficient_changes(deletion_cases(m, "dfbeta"))


def dfbetas(m: Fit) -> Matrix:
    """`dfbeta` in units of the leave-one-out standard errors. R counterpart: `dfbetas`.

    >>> dfbetas(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).iloc[0].round(3).tolist()
    [-4.611, 4.003]
    """
    return _coefficient_changes(deletion_cases(m, "dfbetas"), scaled=True)


def dffits(m: Fit) -> Vector:
    """How far leaving out each case moves its own fit, in standard errors. R counterpart: `dffits`.

    >>> dffits(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(3).tolist()[:2]
    [-4.611, 1.401]
    """
    cases = deletion_cases(m, "dffits")
    # e √h / ((1 - h) s), where s is the standard deviation without the case (Belsley, Kuh and Welsch 1980).
    return cases.vector(cases.residuals("deviance") * np.sqrt(cases.hat) * cases.inflation / cases.sigma)


def covratio(m: Fit) -> Vector:
    """The determinant of the covariance without each case, over that with it. R counterpart: `covratio`.

    >>> covratio(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(3).tolist()
    [0.017, 0.669, 3.32, 3.694, 2.556]
    """
    cases = deletion_cases(m, "covratio")
    df = m.df_residual
    studentized_squares = (cases.residuals("deviance") / cases.sigma) ** 2 * cases.inflation
    variance_ratio = df / (df - 1 + studentized_squares)  # s² without the case, over s² with it
    # The covariance is s² (X'WX)⁻¹, with `rank` rows. Leaving out the case multiplies det(X'WX) by 1 - h.
    return cases.vector(cases.inflation * variance_ratio**m.rank)


class Influence(Printable):
    """R's list of influence measures. Each part is computed when you ask for it, as `.hat` or `["hat"]`."""

    __slots__ = ("_cases", "_parts")

    def __init__(self, cases: Cases, residual_parts: tuple[str, ...], do_coef: object) -> None:
        self._cases = cases
        if check_flag("do_coef", do_coef):
            self._parts = ("hat", "coefficients", "sigma", *residual_parts)
        else:
            self._parts = ("hat", "sigma", *residual_parts)

    def keys(self) -> tuple[str, ...]:
        """The names of the parts."""
        return self._parts

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parts]

    def __getattr__(self, name: str) -> Vector | Matrix:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __getitem__(self, name: str) -> Vector | Matrix:
        part = "coefficients" if name == "coef" else str(name).replace(".", "_")
        if part not in self._parts:
            raise _NoSuchPart(
                f"There is no part {describe(name)}.{did_you_mean(part, self._parts)} "
                f"The parts are {', '.join(self._parts)}."
            )
        cases = self._cases
        with np.errstate(all="ignore"):
            if part == "hat":
                return cases.vector(cases.hat, fill=0.0)
            if part == "coefficients":
                return _coefficient_changes(cases)
            if part == "sigma":
                # Leaving out a row that was not used changes nothing.
                overall_sigma = np.sqrt(np.divide(cases.fit.deviance, cases.fit.df_residual))
                return cases.vector(cases.sigma, fill=overall_sigma)
            if part == "pear_res":
                return cases.vector(cases.residuals("pearson"))
            return cases.vector(cases.residuals("deviance"))

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for part in self._parts:
            blocks += [f"${part}", *blocks_of(self[part]), ""]
        return blocks


class _NoSuchPart(GlmrError, AttributeError):
    """It is an AttributeError too, so that `hasattr` works on an `Influence`."""


def influence(m: Fit, do_coef: bool = True) -> Influence:
    """The raw material of the deletion diagnostics. R counterpart: `influence`.

    `.hat` is `hatvalues`; `.coefficients`, or `.coef`, is `dfbeta`; `.sigma` is the residual standard
    deviation without each case. The residuals are `.dev_res` and `.pear_res`, or for `lm` `.wt_res`.

    `do_coef=False` leaves out the coefficients, which cost the most.

    >>> influence(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).sigma
            1         2         3         4         5
    0.1110693 0.2812668 0.4351714 0.4311036 0.3911254
    """
    cases = deletion_cases(m, "influence")
    return Influence(cases, cases.state.conventions.influence_parts, do_coef)


def lm_influence(m: Fit, do_coef: bool = True) -> Influence:
    """`influence`, with the deviance residuals as `.wt_res` for every model. R counterpart: `lm.influence`.

    `do_coef` is as in `influence`.

    >>> lm_influence(lm("pressure ~ age", data("bloodpressure"))).keys()
    ('hat', 'coefficients', 'sigma', 'wt_res')
    """
    return Influence(deletion_cases(m, "lm_influence"), ("wt_res",), do_coef)


def linearized(state: GlmState) -> Floats:
    """η plus the working residual, for each row that was fitted."""
    return state.eta + state.residuals("working")


def linearized_response(m: Fit) -> Vector:
    """z = η + (y - μ) dη/dμ at the estimates, with any offset left in η.

    R counterpart: `predict(m) + residuals(m, "working")`.

    >>> linearized_response(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(2).tolist()[:2]
    [-2.6, -1.01]
    """
    fit = check_fit(m, "linearized_response")
    return row_vector(fit, linearized(fit.glm_state("linearized_response")))
