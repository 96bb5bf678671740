"""glm_fit(): a GLM from a design matrix and a response, without a formula."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display.numbered import numbered
from glmr.errors import GlmrError, check_flag
from glmr.families import gaussian
from glmr.families.lookup import as_family
from glmr.fit import ModelCall
from glmr.fit.arguments import FamilyLike, PerRow, Settings
from glmr.formulas.syntax.tree import name_text
from glmr.formulas.values.types import Columns, as_numbers
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.scope import Caller
from glmr.models.common.control import EPSILON, MAXIT, settings, unless_default
from glmr.models.common.prepare import record_and_fit
from glmr.models.glm.estimation import fit_by_irls
from glmr.models.glm.fit import GlmFit


class MatrixFit(GlmFit):
    """The result of `glm_fit`. Its null model has an intercept unless the call said otherwise."""

    @property
    def null_has_intercept(self) -> bool:
        return bool(self.call.arguments.get("intercept", True))


def glm_fit(
    x: ArrayLike,
    y: ArrayLike,
    weights: PerRow | None = None,
    start: ArrayLike | None = None,
    etastart: PerRow | None = None,
    mustart: PerRow | None = None,
    offset: PerRow | None = None,
    family: FamilyLike = gaussian,
    control: Settings | None = None,
    intercept: bool = True,
    *,
    epsilon: float = EPSILON,
    maxit: int = MAXIT,
    trace: bool = False,
) -> GlmFit:
    """Fit a GLM to the design matrix `x`, just as it is given. R counterpart: `glm.fit`.

    No column of ones is added: `intercept` only says whether the null model has one. The
    coefficients take the names of a frame's columns, or else x1, x2, and so on.

    `y` is the response: for the binomial family also two columns, of successes and failures. `weights`,
    `offset`, `etastart` and `mustart` are arrays. `family`, `start`, `control`, `epsilon`, `maxit` and
    `trace` are as for `glm`.

    >>> x = np.column_stack([np.ones(5), np.arange(5)])
    >>> y = np.array([2, 8, 15, 23, 27]) / 30
    >>> coef(glm_fit(x, y, weights=np.full(5, 30), family=binomial))
           x1        x2
    -2.323790  1.161895
    """
    # The columns become a frame and a formula, so that every tool can treat the result like any other fit.
    X = _as_matrix(x)
    names = _column_names(x, X.shape[1])
    data = pd.DataFrame(X, _row_labels(x, y, len(X)), names, copy=True)
    response = "y"
    while response in names:
        response += "_"
    terms = [name_text(name) for name in names]
    if (X[:, 0] == 1).all():  # a first column of ones is the intercept
        terms[0] = "1"
    else:
        terms.insert(0, "0")
    return record_and_fit(
        "glm.fit",
        _fit_matrix,
        f"{response} ~ {' + '.join(terms)}",
        {response: y},
        family=family,
        data=data,
        na_action="na.fail",
        control=control,
        intercept=None if check_flag("intercept", intercept) else False,
        weights=weights,
        start=start,
        etastart=etastart,
        mustart=mustart,
        offset=offset,
        **unless_default(epsilon, maxit, trace),
    )


def _as_matrix(x: ArrayLike) -> Floats:
    """Return `x` with shape (rows, columns). A vector is one column."""
    value = as_value(x, "x")
    if isinstance(value, Columns):
        return value.values
    return as_numbers(value, "x")[:, None]


def _column_names(x: ArrayLike, n_columns: int) -> list[str]:
    """Return the names of a frame's columns, which must differ, or else x1, x2, and so on."""
    if not isinstance(x, pd.DataFrame):
        return [f"x{j + 1}" for j in range(n_columns)]
    names = [str(name) for name in x.columns]
    if len(set(names)) < len(names):
        raise GlmrError("x has columns with the same name. Rename them.")
    return names


def _row_labels(x: ArrayLike, y: ArrayLike, n_rows: int) -> pd.Index:
    """Return the index of `x` or else of `y`, if either has one, or else the rows' numbers."""
    for given in (x, y):
        if isinstance(given, pd.DataFrame | pd.Series) and len(given) == n_rows:
            return given.index
    return numbered(n_rows)


def _fit_matrix(call: ModelCall, caller: Caller | None) -> MatrixFit:
    """Return the fit, with its coefficients named as the columns of `x` were, not as the formula has them."""
    family = as_family(call.arguments["family"])
    control, trace = settings(call.arguments)
    fit = fit_by_irls(MatrixFit, call, caller, family, control, trace)

    data = call.arguments["data"]
    given_names = {name_text(name): name for name in data.columns}
    if np.all(data.iloc[:, 0] == 1):
        given_names["(Intercept)"] = data.columns[0]
    column_names = [given_names.get(name, name) for name in fit.spec.column_names]
    return replace(fit, spec=replace(fit.spec, column_names=column_names))
