"""The types of the arguments that many public functions share."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from glmr.families import Family


class HasColumns(Protocol):
    """A pandas, polars or Arrow frame."""

    @property
    def columns(self) -> object: ...


class FormulaicFormula(Protocol):
    """A `formulaic.Formula`."""

    def get_model_matrix(self, data: Any) -> object: ...


class FormulaicContrast(Protocol):
    """One of formulaic's contrasts, such as `TreatmentContrasts(base="b")`."""

    def get_coding_matrix(self, levels: Sequence[str]) -> object: ...


FormulaLike: TypeAlias = str | FormulaicFormula
Data: TypeAlias = HasColumns | Mapping[str, object] | str | os.PathLike[str]
PerRow: TypeAlias = str | ArrayLike  # R code, or a value for each row
FamilyLike: TypeAlias = str | Family | Callable[..., Family]
Env: TypeAlias = Mapping[str, object]  # replaces the caller's variables
Contrasts: TypeAlias = Mapping[str, str | ArrayLike | FormulaicContrast | type[FormulaicContrast]]
Settings: TypeAlias = Mapping[str, float]  # as from glm_control
Covariance: TypeAlias = (
    ArrayLike | Callable[..., ArrayLike]
)  # a matrix, a function of the fit, "HC3" or "~ id"
Chosen: TypeAlias = str | int | Sequence[str | int]  # names, or positions counted from 1
Seed: TypeAlias = int | np.integer | np.random.Generator | np.random.SeedSequence
