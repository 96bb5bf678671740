"""Contrast matrices: how the k levels of a factor become columns, usually k - 1 of them."""

from __future__ import annotations

import copy
import sys
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.errors import GlmrError, choose, listing
from glmr.formulas.values.labels import respelt
from glmr.formulas.values.types import Columns, Contrast, as_numbers
from glmr.formulas.variables.columns import as_value

RULES = ("contr.treatment", "contr.sum", "contr.helmert", "contr.poly", "contr.SAS")
_MAX_POLYNOMIAL_LEVELS = 1000
_MAX_CACHED_LEVELS = 500
_MAX_RECURRENCE_LEVELS = 15  # beyond it, the three-term recurrence for polynomials loses accuracy
_FORMULAIC_CONTRASTS = "formulaic.transforms.contrasts"


def _full_name(name: str) -> str:
    return "contr." + name.lower().removeprefix("contr.").removeprefix("contr_")


def is_rule(name: str) -> bool:
    """Return whether this names one of RULES, in any letter case and with or without its "contr."."""
    return _full_name(name) in map(str.lower, RULES)


def rule_named(name: str) -> str:
    """Return the entry of RULES for a name, which may be given without its "contr."."""
    if is_rule(name):
        name = _full_name(name)
    return choose("A contrast", name, RULES)


def is_formulaic_contrast(given: object) -> bool:
    """Return whether this is one of formulaic's contrast classes, or an instance of one.

    Whoever holds one has imported formulaic already, so we need not.
    """
    module = sys.modules.get(_FORMULAIC_CONTRASTS)
    given_class = given if isinstance(given, type) else type(given)
    return module is not None and issubclass(given_class, module.Contrasts)


def as_contrast(given: object, levels: tuple[str, ...], name: str) -> Contrast:
    """Return the coding that an entry of `contrasts=` asks for, for the factor `name`.

    The entry is a rule's name, a contrast of formulaic's, or a matrix with a row for each level.
    """
    if isinstance(given, str):
        return Contrast(rule_named(given))
    if is_formulaic_contrast(given):
        return Contrast(_formulaic_matrix(given, levels, name))
    description = f"The contrast matrix for {name}"
    if isinstance(given, pd.DataFrame | pd.Series):
        row_labels = list(map(str, given.index))
        if sorted(row_labels) == sorted(levels):
            given = given.iloc[[row_labels.index(level) for level in levels]]
        elif given.index.dtype.kind not in "iu":
            raise GlmrError(
                f"{description} has the rows {listing(given.index)}, but the levels are {listing(levels)}."
            )
    matrix = as_value(given, description)
    if isinstance(matrix, Columns):
        return Contrast(matrix)
    return Contrast(Columns.numbered(as_numbers(matrix, description)[:, None]))


def _formulaic_matrix(given: Any, levels: tuple[str, ...], name: str) -> Columns:
    """Return formulaic's own coding matrix for these levels, with the suffixes of the columns' names."""
    module = sys.modules[_FORMULAIC_CONTRASTS]
    try:
        contrast = given() if isinstance(given, type) else copy.copy(given)
        is_treatment = isinstance(contrast, module.TreatmentContrasts)
        if is_treatment and contrast.base is not module.TreatmentContrasts().base:
            # Our levels are text, so base=2 must become "2", and base=True "TRUE".
            contrast.base = respelt([str(contrast.base)], levels)[0]
        coding = contrast.get_coding_matrix(list(levels))
        matrix = np.array(coding, dtype=float)
    except (ValueError, TypeError, IndexError) as error:
        raise GlmrError(
            f"formulaic cannot make the contrasts for {name}, whose levels in the rows used are "
            f"{listing(map(repr, levels), 12)}. It says: {error}"
        ) from None
    suffixes = [str(column) for column in coding.columns]
    if isinstance(contrast, module.SumContrasts | module.HelmertContrasts | module.DiffContrasts):
        # formulaic names these columns by level. Its marks, as in dept[S.A], tell them from treatment contrasts.
        pattern = contrast.get_factor_format(levels)
        suffixes = [pattern.format(name="", field=suffix) for suffix in suffixes]
    return Columns(matrix, tuple(suffixes))


def coding_matrix(contrast: Contrast, levels: tuple[str, ...], name: str) -> Columns:
    """Return the contrast matrix, with a row for each level, and the suffix of each column's name."""
    n_levels = len(levels)
    rule = contrast.rule
    base = _base_position(contrast, levels, name)
    if isinstance(rule, Columns):
        coding = _completed(rule, contrast.how_many, n_levels, name)
    elif rule in ("contr.treatment", "contr.SAS"):
        coding = _treatment_coding(contrast, levels, base)
    elif rule == "contr.poly":
        coding = _polynomial_coding(n_levels, name)
    else:
        coding = Columns.numbered(_rule_matrix(rule.removeprefix("contr."), n_levels))
    if contrast.how_many is None:
        return coding
    return Columns(coding.values[:, : contrast.how_many], coding.names[: contrast.how_many])


def _base_position(contrast: Contrast, levels: tuple[str, ...], name: str) -> int:
    """Return the position among `levels`, from 0, of the level that treatment contrasts compare with."""
    if contrast.base is None:
        return len(levels) - 1 if contrast.rule == "contr.SAS" else 0
    all_levels = contrast.all_levels or levels
    if contrast.rule != "contr.treatment" or contrast.base > len(all_levels):
        raise GlmrError(
            f"For {name}, base needs treatment contrasts and a position from 1 to {len(all_levels)}."
        )
    base_level = all_levels[contrast.base - 1]
    if base_level not in levels:
        raise GlmrError(
            f"For {name}, the base is the level {base_level!r}, which none of the rows used has. "
            f"The levels are {listing(map(repr, all_levels), 12)}; choose another."
        )
    return levels.index(base_level)


def _treatment_coding(contrast: Contrast, levels: tuple[str, ...], base: int) -> Columns:
    """Return an indicator column for each level but the base."""
    suffixes = levels
    if contrast.numbered:
        number_of = {level: str(i + 1) for i, level in enumerate(contrast.all_levels or levels)}
        suffixes = tuple(number_of[level] for level in levels)
    return Columns(_rule_matrix("treatment", len(levels), base), suffixes[:base] + suffixes[base + 1 :])


def _polynomial_coding(n_levels: int, name: str) -> Columns:
    """Return orthonormal polynomials in equally spaced scores: linear, quadratic, cubic, and so on."""
    if n_levels > _MAX_POLYNOMIAL_LEVELS:
        raise GlmrError(
            f"{name} has {n_levels:,} ordered levels; polynomial contrasts allow {_MAX_POLYNOMIAL_LEVELS:,}."
        )
    suffixes = (".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, n_levels)))
    return Columns(_rule_matrix("poly", n_levels), suffixes[: n_levels - 1])


def _completed(matrix: Columns, n_wanted: int | None, n_levels: int, name: str) -> Columns:
    """Return a user's matrix, checked. As in R, C() fills it up with contrasts orthogonal to it."""
    if len(matrix.values) != n_levels or not np.isfinite(matrix.values).all():
        raise GlmrError(
            f"The contrast matrix for {name} needs finite numbers in {n_levels} rows, one for each level in use; "
            f"it has {len(matrix.values)} rows."
        )
    n_given = len(matrix.names)
    if n_wanted is None or n_given >= n_wanted:
        return matrix
    # The later columns of Q are orthogonal to the constant and to the given columns.
    q, _ = np.linalg.qr(np.column_stack([np.ones(n_levels), matrix.values]), mode="complete")
    added_names = map(str, range(n_given + 1, n_levels))
    return Columns(np.column_stack([matrix.values, q[:, n_given + 1 :]]), (*matrix.names, *added_names))


def _rule_matrix(rule: str, n_levels: int, base: int = 0) -> Floats:
    """Return the matrix of a rule such as "sum", of shape (n_levels, n_levels - 1). It may be shared."""
    if n_levels <= _MAX_CACHED_LEVELS:
        return _cached_matrix(rule, n_levels, base)
    return _new_matrix(rule, n_levels, base)


def _new_matrix(rule: str, n_levels: int, base: int) -> Floats:
    if rule == "poly" and n_levels > _MAX_RECURRENCE_LEVELS:
        return _orthogonal_polynomials(n_levels)
    if rule == "treatment":  # the usual case is spared an import, and copies that are slow with many levels
        matrix = np.zeros((n_levels, n_levels - 1))
        other_levels = np.delete(np.arange(n_levels), base)
        matrix[other_levels, np.arange(n_levels - 1)] = 1
    else:
        from formulaic.transforms.contrasts import ContrastsRegistry

        contrast = getattr(ContrastsRegistry, rule)()
        matrix = np.array(contrast.get_coding_matrix(list(range(n_levels))), dtype=float)
    matrix.flags.writeable = False
    return matrix


_cached_matrix = lru_cache(maxsize=32)(_new_matrix)


def _orthogonal_polynomials(n_levels: int) -> Floats:
    """Return polynomial contrasts by Gram-Schmidt: each degree is made orthogonal to all lower ones."""
    scores = np.arange(n_levels) - (n_levels - 1) / 2
    basis = np.full((n_levels, n_levels), n_levels**-0.5)  # row d will be the polynomial of degree d
    for degree in range(1, n_levels):
        polynomial = scores * basis[degree - 1]
        for _ in range(2):  # the second pass removes the rounding errors of the first
            polynomial -= (basis[:degree] @ polynomial) @ basis[:degree]
        basis[degree] = polynomial / np.linalg.norm(polynomial)
    return basis[1:].T
