"""The array types that every layer uses, and a way to give an array the labels of a pandas object."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]  # always float64
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)


def labelled_like(template: object, values: Floats) -> object:
    """Return the values with the labels of `template`, if that is a Series or DataFrame.

    Otherwise they come back as they are, or as a float if they are a scalar.
    """
    if isinstance(template, pd.Series):
        return pd.Series(values, template.index)
    if isinstance(template, pd.DataFrame):
        return pd.DataFrame(values, template.index, template.columns)
    return values if np.ndim(values) else float(values)
