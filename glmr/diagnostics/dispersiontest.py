"""dispersiontest(): is the variance of counts their mean? (Cameron and Trivedi 1990)"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import Block, Printable, Vector, blocks_of, format_number, format_pvalues
from glmr.distributions import pnorm
from glmr.errors import GlmrError, check_number, choose
from glmr.fit import Fit, check_fit
from glmr.formulas.variables.caller import Caller

# For each alternative, the title of the test and the relation that it states.
_WORDS = {
    "greater": ("Overdispersion", "greater than"),
    "two.sided": ("Dispersion", "not equal to"),
    "less": ("Underdispersion", "less than"),
}


@dataclass(frozen=True, eq=False, repr=False)
class DispersionTest(Printable):
    """The result of `dispersiontest`, with the parts of R's "htest"."""

    statistic: float
    p_value: float
    estimate: Vector
    null_value: float
    alternative: str
    data_name: str

    def _blocks(self) -> list[Block]:
        title, relation = _WORDS[self.alternative]
        p_text = format_pvalues([self.p_value], 4)[0]
        if not p_text.startswith("<"):
            p_text = f"= {p_text}"
        return [
            "",
            f"\t{title} test",
            "",
            f"data:  {self.data_name}",
            f"z = {format_number(self.statistic, 5)}, p-value {p_text}",
            f"alternative hypothesis: true {self.estimate.index[0]} is {relation} {self.null_value:g}",
            "sample estimates:",
            *blocks_of(self.estimate),
            "",
        ]


def dispersiontest(
    m: Fit, trafo: float | Callable[[Floats], ArrayLike] | None = None, alternative: str = "greater"
) -> DispersionTest:
    """Test a Poisson GLM against the variance μ + α trafo(μ). R counterpart: AER's `dispersiontest`.

    `trafo` is a power or a function: 1 for a quasi-Poisson variance and 2 for a negative binomial one.
    Without it the power is 1, and the estimate is the dispersion 1 + α. `alternative` is "greater",
    "two.sided" or "less". The result has `statistic`, `p_value` and `estimate`.

    >>> round(dispersiontest(glm("Species ~ log(Area)", poisson, data("gala"))).statistic, 2)
    3.39
    """
    fit = check_fit(m, "dispersiontest")
    alternative = choose("alternative", alternative, tuple(_WORDS))
    y, mu = _counts_and_means(fit)

    # The excess has the mean α trafo(μ) / μ, so α is the slope of a regression through the origin.
    excess = ((y - mu) ** 2 - y) / mu
    regressor = _variance_term(trafo, mu) / mu
    sum_of_squares = regressor @ regressor
    alpha = regressor @ excess / sum_of_squares
    residual_variance = ((excess - alpha * regressor) ** 2).sum() / (len(y) - 1)
    z = float(alpha / np.sqrt(residual_variance / sum_of_squares))

    if trafo is None:
        estimate = Vector([alpha + 1], index=["dispersion"])
        null_value = 1.0
    else:
        estimate = Vector([alpha], index=["alpha"])
        null_value = 0.0
    data_name = Caller(None).name_of(fit) or fit.model_formula.full.node.text
    return DispersionTest(z, _p_value(z, alternative), estimate, null_value, alternative, data_name)


def _p_value(z: float, alternative: str) -> float:
    if alternative == "greater":
        p_value = pnorm(-z)
    elif alternative == "less":
        p_value = pnorm(z)
    else:
        p_value = 2 * pnorm(-abs(z))
    return float(np.asarray(p_value))


def _counts_and_means(fit: Fit) -> tuple[Floats, Floats]:
    """The counts and fitted means of the cases, if this is a fit that the test applies to."""
    family = fit.glm_state("dispersiontest").family.family
    if family != "poisson":
        raise GlmrError(
            f'dispersiontest needs a Poisson fit, but this one has the {family} family. Fit it with family="poisson".'
        )
    rows = fit.observations
    if (rows.prior_weights[rows.cases] != 1).any():
        raise GlmrError(
            "dispersiontest takes each row as one count, so it cannot use weights. Repeat the rows if the weights "
            "are frequencies, or use an offset if they are exposures."
        )
    if fit.df_residual < 1 or fit.observations.n_cases < 2:
        raise GlmrError("dispersiontest needs residuals, but this model fits every row exactly. Drop a term.")
    return rows.y[rows.cases], fit.fitted_means()[rows.cases]


def _variance_term(trafo: float | Callable[[Floats], ArrayLike] | None, mu: Floats) -> Floats:
    """trafo(μ) for each case."""
    if not callable(trafo):
        power = 1 if trafo is None else check_number("trafo", trafo)
        return np.power(mu, power)
    values = np.asarray(trafo(mu.copy()))
    if values.shape not in ((), mu.shape) or values.dtype.kind not in "fiu" or not (values > 0).all():
        raise GlmrError("trafo must return a positive number for each mean, as lambda mu: mu**2 does.")
    return np.broadcast_to(values, mu.shape).astype(float)
