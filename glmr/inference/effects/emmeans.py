"""emmeans() and emtrends(): predictions and slopes on a reference grid, averaged over the other factors."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from glmr.errors import GlmrError, check_number, choose, describe, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Data
from glmr.formulas.syntax.tree import Node
from glmr.formulas.values.types import Columns, as_numbers
from glmr.inference.effects.contrast_methods import METHODS
from glmr.inference.effects.contrasts import contrasted
from glmr.inference.effects.emmeans_specs import Specs, parse_specs
from glmr.inference.effects.emmeans_tables import Means, MeansList
from glmr.inference.effects.expressions import key_of
from glmr.inference.effects.marginal_means import Infer, MarginalMeans, Names
from glmr.inference.effects.model_variables import (
    Sample,
    like,
    value_texts,
)
from glmr.inference.effects.reference_grid import ReferenceGrid

_DELTA_SHARE = 0.001  # of the variable's range: emtrends' step


def emmeans(
    m: Fit,
    specs: Names,
    by: Names | None = None,
    *,
    type: str | None = None,
    at: Mapping[str, object] | None = None,
    weights: str | ArrayLike = "equal",
    offset: float | None = None,
    level: float = 0.95,
    adjust: str | None = None,
    infer: Infer | None = None,
    vcov: Covariance | None = None,
    df: float | None = None,
    mode: str | None = None,
    lin_pred: bool = False,
    regrid: str | None = None,
    data: Data | None = None,
) -> Means | MeansList:
    """Estimated marginal means: predictions averaged over the other factors. R counterpart: emmeans' `emmeans`.

    Numbers are held at their means, but one with only two values counts as a factor. The averages are taken
    on the scale of the link. What the data cannot determine is NaN, and prints as nonEst. The result is a
    data frame, for `pairs`, `contrast`, `confint`, `summary` and `tidy`.

    Parameters
    ----------
    specs : "~ a", "~ a * b", "~ a | b" for a table within each level of b, "~ 1", or names. With a method of
        `contrast` on the left, as in "pairwise ~ a", the result has `.emmeans` and `.contrasts`.
    by : variables that form groups, like those after |.
    type : "response" undoes the link, and a logarithm, square root, logit, asin or scale of the response with
        any constants in it, as in log(y + 1/2). Any other transformation stays, with a note.
    at : by name, the values or levels that variables are to take.
    weights : for the averages. "equal"; by the data's frequencies, "proportional" (of the combinations that
        are averaged over), "outer" (of each factor) or "cells" (within each mean); "flat", equal for the
        cells that have data; or a number for each combination. Frequencies count prior weights and trials.
    offset : the offset's value, such as 0 for rates. By default it follows its variable: log(n) is taken
        at the mean of n, or where `at` puts n. An array is held at its mean. The printout says where.
    level : of the intervals.
    adjust : for multiplicity, as in `contrast`. With a method in `specs`, it applies to the contrasts.
    infer : whether to give intervals and tests, as one flag or two. The default is intervals alone.
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    df : other degrees of freedom.
    mode : what to average, where the kind of fit has a choice, such as "prob" or "latent".
    lin_pred : give the "count" or "zero" mode of a two-part model on the scale of its link.
    regrid : "response" takes the averages and contrasts on the response's scale.
    data : other rows for the means and frequencies. A `bigglm` fit needs them.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> emmeans(m, "~ conc", at={"conc": [1, 2.5]}, type="response")
     conc  prob     SE  df asymp.LCL asymp.UCL
      1.0 0.238 0.0500 Inf     0.154     0.349
      2.5 0.641 0.0521 Inf     0.534     0.736
    <BLANKLINE>
    Confidence level used: 0.95
    Intervals are back-transformed from the logit scale
    """
    fit = check_fit(m, "emmeans")
    wanted = parse_specs(specs, by)
    reference = ReferenceGrid(
        Sample(fit, "emmeans", data, "data"), wanted, at, offset, mode, lin_pred, regrid
    )
    reference.warn_of_interactions()
    means = reference.marginal(reference.means(reference.grid, weights), vcov, df).changed(type=type)
    return _result("emmeans", means, wanted, level, adjust, infer)


def emtrends(
    m: Fit,
    specs: Names,
    var: str,
    *,
    by: Names | None = None,
    delta_var: float | None = None,
    at: Mapping[str, object] | None = None,
    weights: str | ArrayLike = "equal",
    offset: float | None = None,
    level: float = 0.95,
    adjust: str | None = None,
    infer: Infer | None = None,
    vcov: Covariance | None = None,
    df: float | None = None,
    mode: str | None = None,
    lin_pred: bool = False,
    regrid: str | None = None,
    data: Data | None = None,
) -> Means | MeansList:
    """The slope of the marginal means in a numeric variable. R counterpart: emmeans' `emtrends`.

    `var` is the variable, or a function of it such as "log(dose)". As in R, the slope is the change over a
    step of `delta_var`, by default a thousandth of the variable's range, and is on the scale of the link
    unless `regrid="response"`. `specs`, `by`, `at`, `weights`, `offset`, `level`, `adjust`, `infer`, `vcov`,
    `df`, `mode`, `lin_pred` and `data` are as in `emmeans`.

    >>> emtrends(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), "~ 1", var="conc")
     1       conc.trend    SE  df asymp.LCL asymp.UCL
     overall       1.16 0.181 Inf     0.806      1.52
    <BLANKLINE>
    Confidence level used: 0.95
    """
    fit = check_fit(m, "emtrends")
    wanted = parse_specs(specs, by)
    sample = Sample(fit, "emtrends", data, "data")
    node, name = _trend_variable(sample, var)
    reference = ReferenceGrid(sample, wanted, at, offset, mode, lin_pred, regrid, trend=name)
    if delta_var is None:
        spread = float(np.ptp(as_numbers(sample.original.known(name), name)))
        delta_var = _DELTA_SHARE * (spread or 1)
    levels = reference.grid.levels[name]
    shifted_levels = like(levels, as_numbers(levels, name) + check_number("delta_var", delta_var))
    start = as_numbers(sample.substitution({name: levels})(node), node.text)
    end = as_numbers(sample.substitution({name: shifted_levels})(node), node.text)
    if not (np.isfinite(end - start) & (end != start)).all():
        raise GlmrError(
            f"{node.text} must change as {name} goes {delta_var:g} on from {listing(value_texts(levels))}."
        )
    # The step in `var` can differ by level, so each cell is divided by its own before the averaging.
    grid = replace(reference.grid, multipliers={name: 1 / (end - start)})
    shifted_grid = replace(grid, levels=grid.levels | {name: shifted_levels})
    slopes = reference.means(shifted_grid, weights) - reference.means(grid, weights)
    trends = replace(
        reference.marginal(slopes, vcov, df), heading=f"{key_of(node)}.trend", scale=None, response=None
    )
    return _result("emtrends", trends, wanted, level, adjust, infer)


def _trend_variable(sample: Sample, var: object) -> tuple[Node, str]:
    """The expression that `var` gives, and the name of the one numeric variable in it."""
    if not isinstance(var, str):
        raise GlmrError(f"var must name a numeric variable; got {describe(var)}.")
    node = sample.variables.parse(var, "var")
    sources = sample.variables.ingredients(node)
    name = sample.name("var", key_of(sources[0]) if len(sources) == 1 else var)
    if sample.original.is_discrete(name) or isinstance(sample.column(name), Columns):
        raise GlmrError(
            f"var must be one numeric variable, and {name} is not. Compare a factor's levels with emmeans."
        )
    return node, name


def _result(
    name: str, means: MarginalMeans, specs: Specs, level: float, adjust: str | None, infer: Infer | None
) -> Means | MeansList:
    """The table of the means; with that of their contrasts, if the specs name a method."""
    means = means.changed(level=level, infer=infer)
    if specs.left is None:
        return Means.of(means.changed(adjust=adjust))
    contrasts = contrasted(means, choose("The left side of specs", specs.left.text, list(METHODS)))
    return MeansList(name, Means.of(means), Means.of(contrasts.changed(adjust=adjust, infer=infer)))
