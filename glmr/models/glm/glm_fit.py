"""glm_fit(): a GLM from a design matrix and a response, without a formula."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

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
from glmr.models.common.prepare import run
from glmr.models.glm.estimation import maximise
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
    value = as_value(x, "x")
    matrix = value.values if isinstance(value, Columns) else as_numbers(value, "x")[:, None]
    names = (
        list(map(str, x.columns))
        if isinstance(x, pd.DataFrame)
        else [f"x{j + 1}" for j in range(matrix.shape[1])]
    )
    if len(set(names)) < len(names):
        raise GlmrError("x has columns with the same name. Rename them.")
    index = next(
        (v.index for v in (x, y) if isinstance(v, pd.DataFrame | pd.Series) and len(v) == len(matrix)), None
    )
    data = pd.DataFrame(matrix, numbered(len(matrix)) if index is None else index, names, copy=True)
    response = next(name for name in (f"y{'_' * i}" for i in range(len(names) + 1)) if name not in names)
    constant = bool((matrix[:, 0] == 1).all())
    right = " + ".join(["1" if constant else "0", *map(name_text, names[constant:])])
    given = {"weights": weights, "start": start, "etastart": etastart, "mustart": mustart, "offset": offset}
    return run(
        "glm.fit",
        _fit_matrix,
        f"{response} ~ {right}",
        {response: y},
        family=family,
        data=data,
        na_action="na.fail",
        control=control,
        intercept=None if check_flag("intercept", intercept) else False,
        **given,
        **unless_default(epsilon, maxit, trace),
    )


def _fit_matrix(call: ModelCall, caller: Caller | None) -> MatrixFit:
    fit = maximise(MatrixFit, call, caller, as_family(call.arguments["family"]), *settings(call.arguments))
    own = list(call.arguments["data"].columns)
    plain = {name_text(name): name for name in own}
    if np.all(call.arguments["data"].iloc[:, 0] == 1):
        plain["(Intercept)"] = own[0]
    return replace(fit, spec=replace(fit.spec, column_names=[plain.get(n, n) for n in fit.spec.column_names]))
