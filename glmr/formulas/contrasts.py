"""Contrast matrices: how the levels of a factor become columns."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.errors import GlmrError, choose, listing
from glmr.formulas.values.types import Columns, Contrast, as_numbers
from glmr.formulas.variables.columns import as_value

RULES = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")
_MOST_POLYNOMIAL_LEVELS = 1000


def _full_name(name: str) -> str:
    return "contr." + name.lower().removeprefix("contr.").removeprefix("contr_")


def is_rule(name: str) -> bool:
    return _full_name(name) in map(str.lower, RULES)


def rule_named(name: str) -> str:
    """The full name of a rule, which may be given without its "contr."."""
    return choose("A contrast", _full_name(name) if is_rule(name) else name, RULES)


def as_contrast(given: object, levels: tuple[str, ...], name: str) -> Contrast:
    """An entry of `contrasts=`: a rule's name, or a matrix with a row for each level."""
    if isinstance(given, str):
        return Contrast(rule_named(given))
    what = f"The contrast matrix for {name}"
    if isinstance(given, pd.DataFrame | pd.Series) and sorted(
        labels := list(map(str, given.index))
    ) == sorted(levels):
        given = given.iloc[[labels.index(level) for level in levels]]
    elif isinstance(given, pd.DataFrame | pd.Series) and given.index.dtype.kind not in "iu":
        raise GlmrError(f"{what} has the rows {listing(given.index)}, but the levels are {listing(levels)}.")
    matrix = as_value(given, what)
    return Contrast(
        matrix if isinstance(matrix, Columns) else Columns(as_numbers(matrix, what)[:, None], ("1",))
    )


def coding_matrix(contrast: Contrast, levels: tuple[str, ...], name: str) -> Columns:
    """A line for each level, and the suffix of each column's name."""
    size, rule = len(levels), contrast.rule
    counted = contrast.among or levels
    if contrast.base is not None and (rule != "contr.treatment" or contrast.base > len(counted)):
        raise GlmrError(
            f"For {name}, base needs treatment contrasts and a position from 1 to {len(counted)}."
        )
    if contrast.base is not None and counted[contrast.base - 1] not in levels:
        raise GlmrError(
            f"For {name}, the base is the level {counted[contrast.base - 1]!r}, which none of the rows used has. "
            f"The levels are {listing(map(repr, counted), 12)}; choose another."
        )
    if isinstance(rule, Columns):
        coding = _completed(rule, contrast.how_many, size, name)
    elif rule in ("contr.treatment", "contr.SAS"):
        base = (
            levels.index(counted[contrast.base - 1]) if contrast.base else (size - 1) * (rule == "contr.SAS")
        )
        numbers = {level: str(i + 1) for i, level in enumerate(counted)}
        labels = tuple(numbers[level] for level in levels) if contrast.numbered else levels
        coding = Columns(_rule_matrix("treatment", size, base), labels[:base] + labels[base + 1 :])
    elif rule == "contr.poly":
        if size > _MOST_POLYNOMIAL_LEVELS:
            raise GlmrError(
                f"{name} has {size:,} ordered levels; polynomial contrasts allow {_MOST_POLYNOMIAL_LEVELS:,}."
            )
        names = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, size)))
        coding = Columns(_rule_matrix("poly", size), names[: size - 1])
    else:
        coding = Columns(_rule_matrix(rule.removeprefix("contr."), size), tuple(map(str, range(1, size))))
    if contrast.how_many is None:
        return coding
    return Columns(coding.values[:, : contrast.how_many], coding.names[: contrast.how_many])


def _completed(matrix: Columns, wanted: int | None, size: int, name: str) -> Columns:
    """As in R, C() fills up a matrix that has too few columns with contrasts orthogonal to it."""
    given = len(matrix.names)
    if len(matrix.values) != size or not np.isfinite(matrix.values).all():
        raise GlmrError(
            f"The contrast matrix for {name} needs finite numbers in {size} rows, one for each level in use; "
            f"it has {len(matrix.values)} rows."
        )
    if wanted is None or given >= wanted:
        return matrix
    basis = np.linalg.qr(np.column_stack([np.ones(size), matrix.values]), mode="complete")[0]
    extra = range(given + 1, size)
    return Columns(np.column_stack([matrix.values, basis[:, given + 1 :]]), (*matrix.names, *map(str, extra)))


def _rule_matrix(rule: str, size: int, base: int = 0) -> Floats:
    return (_remembered_matrix if size <= 500 else _new_matrix)(rule, size, base)


def _new_matrix(rule: str, size: int, base: int) -> Floats:
    if rule == "poly" and size > 15:
        return _orthogonal_polynomials(size)
    if rule == "treatment":  # the usual case is spared an import, and copies that tell with many levels
        matrix = np.zeros((size, size - 1))
        matrix[np.delete(np.arange(size), base), np.arange(size - 1)] = 1
    else:
        from formulaic.transforms.contrasts import ContrastsRegistry

        matrix = np.array(
            getattr(ContrastsRegistry, rule)().get_coding_matrix(list(range(size))), dtype=float
        )
    matrix.flags.writeable = False
    return matrix


_remembered_matrix = lru_cache(maxsize=32)(_new_matrix)


def _orthogonal_polynomials(size: int) -> Floats:
    """With many levels the three-term recurrence drifts, so each degree is made orthogonal to all before."""
    scores, basis = np.arange(size) - (size - 1) / 2, np.full((size, size), size**-0.5)
    for degree in range(1, size):
        line = scores * basis[degree - 1]
        for _ in range(2):
            line -= (basis[:degree] @ line) @ basis[:degree]
        basis[degree] = line / np.linalg.norm(line)
    return basis[1:].T
