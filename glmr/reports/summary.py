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
    """A fit, to an editor that wants to know which summary it has."""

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
    """The coefficients with their errors and tests, and the fit statistics. R counterpart: `summary`.

    `dispersion` replaces the family's value or the estimate. `vcov` is another covariance for the
    errors: a matrix, or a function such as `vcovHC`. `show_residuals` adds the deviance residuals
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
            lambda own: own.changed(
                infer=infer, level=level, adjust=adjust, type=type, null=null, side=side, by=by
            )
        )
    fit = check_fit(m, "summary")
    of_means = {"infer": infer, "level": level, "adjust": adjust, "type": type, "null": null, "side": side}
    check_unused("marginal means", **{name: x is not None for name, x in of_means.items()}, by=by is not ...)
    if choose("style", style, ("r", "sas")) == "sas":
        if dispersion is not None or vcov is not None or correlation or show_residuals or digits != 4:
            raise GlmrError(
                'style="sas" has a fixed layout and its own scale, and takes no other argument. '
                "For a scale estimated from Pearson's chi-square, fit a quasi family."
            )
        return GenmodSummary(fit)
    if vcov is not None and dispersion is not None:
        raise GlmrError("Give dispersion or vcov, not both: a covariance already holds its dispersion.")
    return fit.report(
        SummaryOptions(
            dispersion,
            None if vcov is None else given_covariance(fit, vcov),
            check_flag("correlation", correlation),
            check_flag("show_residuals", show_residuals),
            check_count("digits", digits, 1, 22),
        )
    )


class Tabulated(Printable, ABC):
    """What every kind's summary has. A subclass lays it out; what only the printout needs waits until then."""

    def __init__(self, fit: Fit, options: SummaryOptions) -> None:
        self._fit, self._options, self._digits = fit, options, options.digits
        self.dispersion = dispersion_of(fit, options.dispersion)
        if options.dispersion is None:
            warn_if_perfect(fit)
        errors = standard_errors(fit, options.covariance, options.dispersion)
        values = fit.estimates.values[fit.estimates.non_aliased]
        self._table, self._headings = wald_table(values, errors, reference_df(fit, options.dispersion))

    @property
    @abstractmethod
    def coefficients(self) -> Vector | Matrix | dict[str, Matrix]: ...

    @property
    def aliased(self) -> pd.Series:
        return pd.Series(np.isnan(self._fit.estimates.shown), index=list(self._fit.estimates.names))

    @property
    def sigma(self) -> float:
        return float(self.dispersion**0.5)

    @property
    def cov_unscaled(self) -> Matrix:
        root = self._fit.estimates.cov_factor
        return labelled_covariance(self._fit, root @ root.T)

    @property
    def cov_scaled(self) -> Matrix:
        given = self._options.covariance
        covariance = self.dispersion * self.cov_unscaled.to_numpy() if given is None else given.copy()
        return labelled_covariance(self._fit, covariance)

    @property
    def correlation(self) -> Matrix:
        covariance = (
            self.cov_unscaled.to_numpy() if self._options.covariance is None else self._options.covariance
        )
        scale = np.sqrt(covariance.diagonal())
        return labelled_covariance(self._fit, covariance / scale / scale[:, None])

    def _covariance_note(self) -> list[Block]:
        return (
            []
            if self._options.covariance is None
            else ["(Standard errors are from the covariance given as vcov)"]
        )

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
        """Estimate, error, statistic and p-value, for the coefficients that are not aliased."""
        return Matrix(
            self._table.copy(),
            index=shared_index(self._fit.estimates.non_aliased_names),
            columns=shared_index(self._headings),
            copy=False,
        )

    def _coefficient_blocks(self) -> list[Block]:
        names, table = list(self._fit.estimates.names), self._fit.estimates.spread(self._table)
        if not names:
            return ["No Coefficients"]
        aliased = len(names) - len(self._table)
        heading = "Coefficients:" + (f" ({aliased} not defined because of singularities)" if aliased else "")
        return [
            heading,
            *coefficient_blocks(pd.DataFrame(table, index=names, columns=self._headings), self._digits),
            *self._covariance_note(),
        ]


def lower_triangle(rows: Sequence[str], columns: Sequence[str], cells: Sequence[str]) -> list[Block]:
    """The part under the diagonal of a square table, whose `cells` run by rows."""
    size = len(rows)
    lower = [[cells[i * size + j] if j < i else "" for j in range(size - 1)] for i in range(1, size)]
    return text_grid(rows[1:], columns[:-1], lower, right=False)


def quartile_blocks(residuals: Floats, digits: int, gap: int = 1, zap: bool = True) -> list[Block]:
    quartiles = np.quantile(residuals, np.linspace(0, 1, 5))
    shown = zapsmall(quartiles, digits + 1) if zap else quartiles
    return vector_blocks(["Min", "1Q", "Median", "3Q", "Max"], shown, digits, gap)
