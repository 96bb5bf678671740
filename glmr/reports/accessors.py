"""R's accessor functions: coef, fitted, residuals, model_matrix and the others that take a part out of a fit."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.display import Frame, Matrix, Vector
from glmr.errors import GlmrError, check_flag, choose
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Contrasts, Data, Env
from glmr.fit.labelling import row_matrix, row_vector
from glmr.formulas.contrasts import coding_matrix
from glmr.formulas.evaluation.evaluator import Evaluator
from glmr.formulas.limits import check_memory
from glmr.formulas.model_frame import read_frame
from glmr.formulas.model_matrix import shape_of, shapes_of, specify
from glmr.formulas.syntax.from_formulaic import is_formulaic_formula
from glmr.formulas.syntax.terms import parse_formula, terms_of
from glmr.formulas.syntax.tree import Name
from glmr.formulas.values.types import Columns, Contrast, Factor, to_pandas
from glmr.formulas.variables.columns import as_value
from glmr.formulas.variables.frames import as_frame
from glmr.formulas.variables.scope import Caller, Scope
from glmr.inference.covariance.vcov import submodel
from glmr.inference.prediction.newdata import main_basis, new_frame
from glmr.inference.prediction.term_contributions import term_contributions
from glmr.reports.column import Column
from glmr.reports.genmod import GenmodSummary
from glmr.reports.summary import Tabulated


def coef(
    m: Fit | Tabulated | GenmodSummary, complete: bool = True, *, model: str = "full"
) -> Vector | Frame | Mapping[str, Frame]:
    """The estimates, with NaN for aliased columns; of a summary, its table. R counterpart: `coef`.

    `complete=False` leaves the aliased ones out. A mixed model gives each group's own coefficients, as a dict
    of frames by grouping factor; `fixef` has its fixed effects. `model` is "count" or "zero" for one part of
    a fit by `zeroinfl` or `hurdle`.

    >>> coef(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    (Intercept)        conc
      -2.323790    1.161895
    """
    if isinstance(m, Tabulated | GenmodSummary):
        if model != "full":
            raise GlmrError(
                'model applies to a fit. For one part of a summary, write coef(summary(m))["count"].'
            )
        return m.coefficients
    values = check_fit(m, "coef").coefficients
    if model != "full":
        names, indices = submodel(m, model)
        values = Vector(m.estimates.shown[indices], index=list(names))
    if check_flag("complete", complete):
        return values
    if isinstance(values, Mapping):
        return {group: Frame(table.dropna(axis=1)) for group, table in values.items()}
    if isinstance(values, Vector):
        return Vector(values.dropna())
    return Matrix(values.dropna(axis=1))


coefficients = coef


def fitted(m: Fit) -> Vector | Matrix:
    """The fitted means. R counterpart: `fitted`.

    For a fit by `geeglm` they are a matrix of one column, as in geepack. Arithmetic takes it as a Series.

    >>> fitted(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))).round(2).tolist()
    [0.09, 0.24, 0.5, 0.76, 0.91]
    """
    fit = check_fit(m, "fitted")
    if fit.presentation.fitted_as_column:
        return Column(row_matrix(fit, fit.fitted_means()[:, None], ["fitted"]))
    return _per_row(fit, fit.fitted_means())


def _per_row(fit: Fit, values: Floats) -> Vector | Matrix:
    """The values on the data's index: a vector, or a matrix with a column for each outcome."""
    if values.ndim == 1:
        return row_vector(fit, values)
    return row_matrix(fit, values, fit.outcomes() or ())


def residuals(m: Fit, type: str | None = None) -> Vector | Matrix:
    """Residuals: "deviance", "pearson", "working", "response" or "partial". R counterpart: `residuals`.

    The default `type` is "deviance" for a glm, and the raw residuals for `lm`. Partial residuals have a
    column for each term. `residuals` and `resid` are one function.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> print(round(residuals(m, "pearson").iloc[0], 6))
    -0.432523
    """
    fit = check_fit(m, "residuals")
    types = fit.presentation.residual_types
    kind = types[0] if type is None else choose("type", type, types)
    if kind != "partial":
        return _per_row(fit, fit.residual_values(kind))
    contributions = term_contributions(fit, main_basis(fit, fit.frame))  # (rows, terms)
    partial_residuals = contributions + fit.residual_values("working")[:, None]
    return row_matrix(fit, partial_residuals, fit.spec.terms.labels)


resid = residuals


def weights(m: Fit, type: str = "prior") -> Vector:
    """By `type`, the "prior" weights or the "working" ones of the last iteration. R counterpart: `weights`.

    A robust fit also has "robustness" weights.

    >>> weights(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
     1  2  3  4  5
    30 30 30 30 30
    """
    fit = check_fit(m, "weights")
    by_type = fit.row_weights()
    return row_vector(fit, by_type[choose("type", type, list(by_type))])


def deviance(m: Fit) -> float:
    """The residual deviance, which for `lm` is the residual sum of squares. R counterpart: `deviance`.

    >>> round(deviance(glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))), 5)
    0.37875
    """
    return check_fit(m, "deviance").deviance


def df_residual(m: Fit) -> float:
    """The residual degrees of freedom. R counterpart: `df.residual`.

    >>> df_residual(lm("pressure ~ age", data("bloodpressure")))
    52
    """
    return check_fit(m, "df_residual").df_residual


def nobs(m: Fit) -> float:
    """The number of rows used, not counting those of weight zero. R counterpart: `nobs`.

    For `multinom` and `polr`, whose weights are frequencies, it is the sum of the weights.

    >>> nobs(lm("pressure ~ age", data("bloodpressure")))
    54
    """
    return check_fit(m, "nobs").observations.sample_size


def formula(m: Fit) -> str:
    """The formula, with a dot written out. R counterpart: `formula`.

    >>> formula(lm("pressure ~ .", data("bloodpressure")))
    'pressure ~ age'
    """
    return check_fit(m, "formula").model_formula.full.node.text


def model_matrix(
    m: Fit | str, data: Data | None = None, *, contrasts: Contrasts | None = None, env: Env | None = None
) -> Matrix:
    """The design matrix of a fit, or of a formula and data. R counterpart: `model.matrix`.

    `.attrs["assign"]` gives each column's term, with 0 for the intercept. With a formula,
    `contrasts` and `env` are as for `glm`.

    >>> model_matrix("~ conc", data("bliss").head(2))
      (Intercept) conc
    1           1    0
    2           1    1
    """
    if isinstance(m, str) or is_formulaic_formula(m):
        scope = Scope(None if data is None else as_frame(data), Caller(env))
        terms = terms_of(parse_formula(m), scope.columns)
        evaluate = Evaluator(scope)
        frame = read_frame(terms, evaluate, {})
        spec = specify(terms, shapes_of(terms, frame), evaluate.transform_state, contrasts)
    elif contrasts is not None or env is not None:
        raise GlmrError("contrasts and env apply to the model matrix of a formula; a fit has its own.")
    else:
        fit = check_fit(m, "model_matrix")
        spec = fit.spec
        frame = fit.frame if data is None else new_frame(fit, data)
    n_columns = len(spec.column_names)
    check_memory(
        2.0 * frame.n_rows * n_columns,
        f"A model matrix of {frame.n_rows:,} by {n_columns:,}",
        "Ask for some rows with data=.",
    )
    matrix = Matrix(spec.design(frame).dense(), index=frame.index, columns=spec.column_names)
    matrix.attrs["assign"] = spec.assign.tolist()
    return matrix


def model_frame(m: Fit) -> Frame:
    """The variables of the model, on the rows that it used. R counterpart: `model.frame`.

    >>> list(model_frame(glm("Species ~ log(Area)", poisson, data("gala"))))
    ['Species', 'log(Area)']
    """
    fit = check_fit(m, "model_frame")
    frame = fit.frame
    terms = fit.model_formula.frame_terms
    # A column whose name needs backticks in the formula is shown without them.
    variables = (terms.formula.response, *terms.variables)
    plain_names = {node.text: node.name for node in variables if isinstance(node, Name)}
    columns: dict[str, object] = {}
    for key, value in frame.values.items():
        name = plain_names.get(key, key)
        if isinstance(value, Columns):
            for j, suffix in enumerate(value.names):
                label = f"{name}.{suffix or j + 1}" if len(value.names) > 1 else name
                columns[label] = value.values[:, j].copy()
        elif isinstance(value, Factor):
            used_levels = value.used_levels(key, limited=False)
            columns[name] = to_pandas(value.with_levels(used_levels))
        else:
            columns[name] = to_pandas(value)
    return Frame(columns, index=frame.index)


def contrasts(x: Fit | ArrayLike) -> Matrix | dict[str, Matrix]:
    """The coding of the factor `x`; or for a fit, a dict of them by factor. R counterpart: `contrasts`.

    >>> contrasts(data("admissions")["sex"])
      M
    F 0
    M 1
    """
    if isinstance(x, Fit):
        by_factor = {}
        for spec in x.model_formula.parts.values():
            for factor, (levels, coding) in spec.contrast_matrices.items():
                by_factor[factor] = _labelled(levels, coding)
        return by_factor
    name = str(getattr(x, "name", None) or "x")
    shape = shape_of(as_value(x, name), name)
    if not shape.is_factor or len(shape.labels) < 2:
        raise GlmrError(f"contrasts needs a fit, or a factor with two or more levels; {name} is neither.")
    rule = Contrast("contr.poly" if shape.ordered else "contr.treatment")
    return _labelled(shape.labels, coding_matrix(rule, shape.labels, name))


def _labelled(levels: tuple[str, ...], coding: Columns) -> Matrix:
    """A factor's coding, with a row for each level."""
    return Matrix(np.array(coding.values), index=list(levels), columns=list(coding.names))
