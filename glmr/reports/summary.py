"""summary(): the table of coefficients and the fit statistics, printed as R prints them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, Protocol, TypeVar, overload

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import (
    Block,
    Matrix,
    Printable,
    Vector,
    coefficient_blocks,
    format_numbers,
    shared_index,
    text_grid,
    vector_blocks,
    zapsmall,
)
from glmr.errors import GlmrError, check_count, check_flag, choose
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance
from glmr.fit.requests import SummaryOptions
from glmr.inference.covariance.vcov import dispersion_of, labelled_covariance, standard_errors
from glmr.inference.covariance.vcov_argument import given_covariance
from glmr.inference.effects.emmeans_tables import Means, MeansList, Tables, check_unused
from glmr.inference.effects.marginal_means import By, Infer
from glmr.inference.hypotheses.tables import warn_if_perfect
from glmr.inference.wald_statistics import reference_df, wald_table
from glmr.reports.genmod import GenmodSummary

Report = TypeVar("Report", covariant=True)


class Reporting(Protocol[Report]):
    """A fit with a known type of summary, so that an editor can tell what `summary` returns."""

    def report(self, options: SummaryOptions) -> Report: ...


@overload
def summary(
    m: Tables,
    *,
    infer: Infer | None = None,
    level: float | None = None,
    adjust: str | None = None,
    type: str | None = None,
    null: float | None = None,
    side: str | None = None,
    by: By = ...,
) -> Tables: ...
@overload
def summary(m: Fit, *, style: Literal["sas"]) -> GenmodSummary: ...
@overload
def summary(
    m: Reporting[Report],
    dispersion: float | None = None,
    correlation: bool = False,
    show_residuals: bool = False,
    digits: int = 4,
    vcov: Covariance | None = None,
    style: str = "r",
) -> Report: ...
def summary(
    m: object,
    dispersion: float | None = None,
    correlation: bool = False,
    show_residuals: bool = False,
    digits: int = 4,
    vcov: Covariance | None = None,
    style: str = "r",
    *,
    infer: Infer | None = None,
    level: float | None = None,
    adjust: str | None = None,
    type: str | None = None,
    null: float | None = None,
    side: str | None = None,
    by: By = ...,
) -> object:
    """The coefficients with their standard errors and tests, and the fit statistics. R counterpart: `summary`.

    `dispersion` replaces the family's value or the estimate. `vcov` is another covariance for the
    tests: a matrix, or a function such as `vcovHC`. `show_residuals` adds the deviance residuals
    of a glm, as R printed them before version 4.3. `style="sas"` gives PROC GENMOD's tables instead.
    `correlation` adds that of the estimates, and `digits` is how many significant digits are printed.

    The other arguments are for a result of `emmeans` or `contrast`, whose table they change: `infer`,
    `level`, `adjust`, `type` and `by` as in `contrast`; `null`, the value to test against, on the scale of
    the link; and `side`, "<" or ">" for one-sided tests and intervals.

    >>> summary(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).coefficients
                 Estimate Std. Error   z value     Pr(>|z|)
    (Intercept) -2.323790  0.4178878 -5.560798 2.685438e-08
    conc         1.161895  0.1814158  6.404598 1.507665e-10
    """
    if isinstance(m, Means | MeansList):
        check_unused(
            "a fit",
            dispersion=dispersion is not None,
            correlation=correlation,
            show_residuals=show_residuals,
            digits=digits != 4,
            vcov=vcov is not None,
            style=style != "r",
        )
        return m.mapped(
            lambda means: means.changed(
                infer=infer, level=level, adjust=adjust, type=type, null=null, side=side, by=by
            )
        )
    fit = check_fit(m, "summary")
    check_unused(
        "marginal means",
        infer=infer is not None,
        level=level is not None,
        adjust=adjust is not None,
        type=type is not None,
        null=null is not None,
        side=side is not None,
        by=by is not ...,
    )
    if choose("style", style, ("r", "sas")) == "sas":
        if dispersion is not None or vcov is not None or correlation or show_residuals or digits != 4:
            raise GlmrError(
                'style="sas" has a fixed layout and its own scale, and takes no other argument. '
                "For a scale estimated from Pearson's chi-square, fit a quasi family."
            )
        return GenmodSummary(fit)
    if vcov is not None and dispersion is not None:
        raise GlmrError("Give dispersion or vcov, not both: a covariance already holds its dispersion.")
    options = SummaryOptions(
        dispersion=dispersion,
        covariance=None if vcov is None else given_covariance(fit, vcov),
        correlation=check_flag("correlation", correlation),
        show_residuals=check_flag("show_residuals", show_residuals),
        digits=check_count("digits", digits, 1, 22),
    )
    return fit.report(options)


class Tabulated(Printable, ABC):
    """What every kind's summary has. A subclass lays it out, and computes what only the printout needs."""

    def __init__(self, fit: Fit, options: SummaryOptions) -> None:
        self._fit = fit
        self._options = options
        self._digits = options.digits
        self.dispersion = dispersion_of(fit, options.dispersion)
        if options.dispersion is None:
            warn_if_perfect(fit)
        se = standard_errors(fit, options.covariance, options.dispersion)
        values = fit.estimates.values[fit.estimates.non_aliased]
        self._table, self._headings = wald_table(values, se, reference_df(fit, options.dispersion))

    @property
    @abstractmethod
    def coefficients(self) -> Vector | Matrix | dict[str, Matrix]:
        """The estimates and their tests, laid out as R does for this kind of model."""

    @property
    def aliased(self) -> pd.Series:
        """For each coefficient, whether it is aliased."""
        return pd.Series(np.isnan(self._fit.estimates.shown), index=list(self._fit.estimates.names))

    @property
    def sigma(self) -> float:
        """The square root of the dispersion."""
        return float(self.dispersion**0.5)

    @property
    def cov_unscaled(self) -> Matrix:
        """The model-based covariance of the non-aliased estimates, at a dispersion of 1."""
        cov_factor = self._fit.estimates.cov_factor
        return labelled_covariance(self._fit, cov_factor @ cov_factor.T)

    @property
    def cov_scaled(self) -> Matrix:
        """The covariance that the standard errors come from."""
        if self._options.covariance is not None:
            return labelled_covariance(self._fit, self._options.covariance.copy())
        return labelled_covariance(self._fit, self.dispersion * self.cov_unscaled.to_numpy())

    @property
    def correlation(self) -> Matrix:
        """The correlation of the non-aliased estimates."""
        covariance = self._options.covariance
        if covariance is None:
            covariance = self.cov_unscaled.to_numpy()
        scale = np.sqrt(covariance.diagonal())
        return labelled_covariance(self._fit, covariance / scale / scale[:, None])

    def _covariance_note(self) -> list[Block]:
        if self._options.covariance is None:
            return []
        return ["(Standard errors are from the covariance given as vcov)"]

    def _correlation_blocks(self) -> list[Block]:
        names = self._fit.estimates.non_aliased_names
        if not self._options.correlation or len(names) < 2:
            return []
        cells = format_numbers(np.round(self.correlation.to_numpy(), 2).ravel(), self._digits, nsmall=2)
        return ["Correlation of Coefficients:", *lower_triangle(names, names, cells)]


class Summary(Tabulated):
    """A summary with one table of Wald tests."""

    @property
    def coefficients(self) -> Matrix:
        """Estimate, standard error, statistic and p-value, for the coefficients that are not aliased."""
        return Matrix(
            self._table.copy(),
            index=shared_index(self._fit.estimates.non_aliased_names),
            columns=shared_index(self._headings),
            copy=False,
        )

    def _coefficient_blocks(self) -> list[Block]:
        """The printed table of all the coefficients, under its heading."""
        estimates = self._fit.estimates
        names = list(estimates.names)
        if not names:
            return ["No Coefficients"]
        heading = "Coefficients:"
        n_aliased = len(names) - len(self._table)
        if n_aliased:
            heading += f" ({n_aliased} not defined because of singularities)"
        table = pd.DataFrame(estimates.spread(self._table), index=names, columns=self._headings)
        return [heading, *coefficient_blocks(table, self._digits), *self._covariance_note()]


def lower_triangle(rows: Sequence[str], columns: Sequence[str], cells: Sequence[str]) -> list[Block]:
    """The part under the diagonal of a square table, whose `cells` run by rows."""
    size = len(rows)
    lower = []
    for i in range(1, size):
        before_diagonal = cells[i * size : i * size + i]
        blanks = [""] * (size - 1 - i)
        lower.append([*before_diagonal, *blanks])
    return text_grid(rows[1:], columns[:-1], lower, right=False)


def quartile_blocks(residuals: Floats, digits: int, gap: int = 1, zap: bool = True) -> list[Block]:
    """The five-number summary of the residuals. With `zap`, those that are tiny beside the largest print as 0."""
    quartiles = np.quantile(residuals, np.linspace(0, 1, 5))
    shown = zapsmall(quartiles, digits + 1) if zap else quartiles
    return vector_blocks(["Min", "1Q", "Median", "3Q", "Max"], shown, digits, gap)
