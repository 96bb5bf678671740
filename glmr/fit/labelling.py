"""Results for each row, on the labels of the data's rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Matrix, Vector
from glmr.formulas.model_frame import ModelFrame

if TYPE_CHECKING:
    from glmr.fit.interface import Fit


def row_vector(fit: Fit, values: Floats, frame: ModelFrame | None = None) -> Vector:
    """A value for each row of `frame`, which is the fit's own by default, as a labelled Series."""
    return Vector(*_with_labels(fit, values, frame))


def row_matrix(fit: Fit, values: Floats, columns: Sequence[str], frame: ModelFrame | None = None) -> Matrix:
    """The same for values of shape (rows, columns)."""
    return Matrix(*_with_labels(fit, values, frame), columns=list(columns))


def _with_labels(fit: Fit, values: Floats, frame: ModelFrame | None) -> tuple[Floats, pd.Index]:
    """The values and their labels.

    Rows that were dropped for a missing value get NaN in new data, and under na.exclude in the fit's own.
    """
    if frame is None:
        frame = fit.frame
    if fit.observations.owns(frame) and not fit.call.pads_results:
        return np.array(values), frame.index
    return frame.padded(values), frame.chosen_index
