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
    if newdata is not None:
        base = frame_or_file(newdata, "newdata")
    predicted = predict(fit, None if newdata is None else base, scale, se_fit, interval, conf_level)
    parts = predicted.to_frame("fit") if isinstance(predicted, pd.Series) else predicted
    outcomes = None if scale == "class" else fit.outcomes(scale)
    added = {name: parts[column].array for name, column in _prediction_columns(parts, outcomes).items()}
    if newdata is None:
        base = _fitted_rows(fit, data)
        added |= {
            name: row_vector(fit, values).array for name, values in _case_columns(fit, type_residuals).items()
        }
    elif (observed := _new_response(fit, base)) is not None:
        added["_resid"] = (observed - parts["fit"]).array
    kept = base.loc[:, [name not in added for name in base.columns]]
    return Frame(kept.assign(**added))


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
    frame, padded = fit.frame, fit.call.pads_results
    if data is None:
        table = pd.DataFrame(model_frame(fit))
        if padded and frame.complete is not None:
            table = table.set_axis(np.flatnonzero(frame.complete)).reindex(range(len(frame.complete)))
            table = table.set_axis(frame.chosen_index)
        return table
    table, index = frame_or_file(data), frame.chosen_index if padded else frame.index
    if len(table) == frame.n_data_rows:
        if isinstance(data, pd.DataFrame) and (
            "data" in fit.call.arguments or not is_numbered(frame.data_index)
        ):
            table = aligned(table, frame.data_index, "data")
        chosen = slice(None) if frame.chosen is None else frame.chosen
        return table.iloc[chosen if padded else frame.positions]
    if len(table := aligned(table, index, "data")) != len(index):
        sizes = listing(dict.fromkeys([frame.n_data_rows, len(index)])).replace(",", " or")
        raise GlmrError(
            f"data must be the frame that was fitted, with {sizes} rows; it has {len(table)}. "
            "For other rows use newdata."
        )
    return pd.DataFrame(table)


def _case_columns(fit: Fit, residual_type: str | None) -> dict[str, Floats]:
    """What `augment` adds for the fit's own rows, beside the predictions."""
    try:
        cases = fit.case_diagnostics("augment")
    except Unavailable:  # this kind has no leverages
        return residual_column(fit, residual_type)
    return cases.augment_columns(residual_type)


def _new_response(fit: Fit, newdata: pd.DataFrame) -> Floats | None:
    """The response on the new rows, if they have all that it needs."""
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
