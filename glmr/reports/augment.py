"""augment(): a model's rows with its results for each, under broom's names."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Frame
from glmr.display.numbered import is_numbered
from glmr.errors import GlmrError, Unavailable, choose, listing
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data
from glmr.fit.labelling import row_vector
from glmr.fit.leverage import residual_column
from glmr.formulas.syntax.tree import Name
from glmr.formulas.values.types import as_numbers
from glmr.formulas.variables.alignment import aligned
from glmr.formulas.variables.frames import frame_or_file
from glmr.inference.prediction.newdata import new_evaluator
from glmr.inference.prediction.predict import predict
from glmr.reports.accessors import model_frame


def augment(
    m: Fit,
    data: Data | None = None,
    newdata: Data | None = None,
    type_predict: str | None = None,
    type_residuals: str | None = None,
    se_fit: bool = False,
    interval: str | None = None,
    conf_level: float = 0.95,
) -> Frame:
    """The model's variables, with fitted values, residuals and influence. R counterpart: broom's `augment`.

    The new columns are `_fitted`, `_resid`, `_std_resid`, `_hat`, `_sigma` and `_cooksd`, with
    `_se_fit`, `_lower` and `_upper` if asked for. `data`, the frame that was fitted, brings its other
    columns along. `type_predict`, `se_fit`, `interval` and `conf_level` go to `predict`, and `type_residuals`
    is "deviance" or "pearson" for a GLM. `newdata` gets only predictions, and for a linear model residuals.

    >>> list(augment(glm("Species ~ log(Area)", poisson, data("gala"))))
    ['Species', 'log(Area)', '_fitted', '_resid', '_std_resid', '_hat', '_sigma', '_cooksd']
    """
    fit = check_fit(m, "augment")
    scales = [kind for kind in fit.presentation.prediction_types if kind != "terms"]
    scale = scales[0] if type_predict is None else choose("type_predict", type_predict, scales)
    if newdata is not None and (data is not None or type_residuals not in (None, "deviance")):
        raise GlmrError(
            "data and type_residuals apply to the rows that were fitted, so not together with newdata."
        )
    new_rows = None if newdata is None else frame_or_file(newdata, "newdata")
    predicted = predict(fit, new_rows, scale, se_fit, interval, conf_level)
    if isinstance(predicted, pd.Series):
        predicted = predicted.to_frame("fit")
    outcomes = None if scale == "class" else fit.outcomes(scale)
    # Bare arrays are added by position, so repeated row labels do no harm.
    added = {
        name: predicted[column].array for name, column in _prediction_columns(predicted, outcomes).items()
    }
    if new_rows is None:
        rows = _fitted_rows(fit, data)
        for name, values in _case_columns(fit, type_residuals).items():
            added[name] = row_vector(fit, values).array
    else:
        rows = new_rows
        observed = _new_response(fit, new_rows)
        if observed is not None:
            added["_resid"] = (observed - predicted["fit"]).array
    not_replaced = [name not in added for name in rows.columns]
    return Frame(rows.loc[:, not_replaced].assign(**added))


def _prediction_columns(predicted: pd.DataFrame, outcomes: Sequence[str] | None) -> dict[str, Hashable]:
    """The columns of a result of `predict`, by their new names. Several outcomes each add a suffix."""
    names = {"fit": "_fitted", "lwr": "_lower", "upr": "_upper", "se_fit": "_se_fit"}
    if outcomes is None:
        return {names[part]: part for part in predicted.columns}
    if predicted.columns.nlevels == 1:
        return {f"_fitted_{outcome}": outcome for outcome in outcomes}
    return {f"{names[column[0]]}_{column[1]}": column for column in predicted.columns}


def _fitted_rows(fit: Fit, data: Data | None) -> pd.DataFrame:
    """The rows of `data`, or of the model frame, that the fit's per-row results have."""
    if data is None:
        return _model_frame_rows(fit)
    frame = fit.frame
    is_padded = fit.call.pads_results
    table = frame_or_file(data)

    if len(table) == frame.n_data_rows:  # all the rows, before any subset or missing values
        fit_has_row_labels = "data" in fit.call.arguments or not is_numbered(frame.data_index)
        if isinstance(data, pd.DataFrame) and fit_has_row_labels:
            table = aligned(table, frame.data_index, "data")
        if not is_padded:
            return table.iloc[frame.positions]
        return table if frame.chosen is None else table.iloc[frame.chosen]

    index = frame.chosen_index if is_padded else frame.index
    table = aligned(table, index, "data")
    if len(table) != len(index):
        sizes = listing(dict.fromkeys([frame.n_data_rows, len(index)])).replace(",", " or")
        raise GlmrError(
            f"data must be the frame that was fitted, with {sizes} rows; it has {len(table)}. "
            "For other rows use newdata."
        )
    return pd.DataFrame(table)


def _model_frame_rows(fit: Fit) -> pd.DataFrame:
    """The model frame; under na.exclude, with a row of NaN for each incomplete row of the data."""
    table = pd.DataFrame(model_frame(fit))
    complete = fit.frame.complete
    if not fit.call.pads_results or complete is None:
        return table
    by_position = table.set_axis(np.flatnonzero(complete))
    return by_position.reindex(range(len(complete))).set_axis(fit.frame.chosen_index)


def _case_columns(fit: Fit, residual_type: str | None) -> dict[str, Floats]:
    """What `augment` adds for the fit's own rows, beside the predictions."""
    try:
        cases = fit.case_diagnostics("augment")
    except Unavailable:  # this kind has no leverages
        return residual_column(fit, residual_type)
    return cases.augment_columns(residual_type)


def _new_response(fit: Fit, newdata: pd.DataFrame) -> Floats | None:
    """A linear model's response on the new rows, if they have all that it needs; otherwise None."""
    response = fit.model_formula.full.response
    if not fit.presentation.sums_of_squares or response is None:
        return None
    evaluate = new_evaluator(fit, newdata)
    try:
        return as_numbers(evaluate(response), response.text)
    except GlmrError:
        if isinstance(response, Name) and evaluate.scope.has_column(response.name):
            raise
        return None
