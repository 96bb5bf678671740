"""The array types that every layer speaks of, and the way from an array back to its labels."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]  # always float64
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def labelled_like(model: object, values: Floats) -> object:
    """The values with the labels of a pandas `model`; else as they are, or as a float if there is one."""
    if isinstance(model, pd.Series):
        return pd.Series(values, model.index)
    if isinstance(model, pd.DataFrame):
        return pd.DataFrame(values, model.index, model.columns)
    return values if np.ndim(values) else float(values)
