"""The weights and names of each method of contrast, such as pairwise or poly."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import combinations
from math import gcd, lcm
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from glmr.arrays import Floats
from glmr.errors import GlmrError, choose, describe, did_you_mean, listing, place_among
from glmr.formulas.limits import check_memory

Method: TypeAlias = str | Mapping[str, ArrayLike]
Controls: TypeAlias = str | int | Sequence[str | int]
# Each method's default adjustment.
METHODS = {
    **dict.fromkeys(("pairwise", "revpairwise", "tukey"), "tukey"),
    **dict.fromkeys(("trt.vs.ctrl", "trt.vs.ctrl1", "trt.vs.ctrlk", "dunnett", "consec"), "mvt"),
    **dict.fromkeys(("eff", "del.eff"), "fdr"),
    "poly": "none",
}
_WITH_CHOSEN_CONTROL = ("trt.vs.ctrl", "trt.vs.ctrl1", "dunnett")
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


class Contrasts(NamedTuple):
    """A set of contrasts among some levels."""

    names: list[tuple[str, ...]]  # of each contrast: its one name, or its two sides
    L: Floats  # the contrast matrix, with shape (contrasts, levels)
    method: str


def contrasts_by(method: Method, levels: list[str], ref: Controls | None, reverse: bool) -> Contrasts:
    """The contrasts that a method makes among these levels."""
    name = "custom" if isinstance(method, Mapping) else choose("method", method, list(METHODS))
    if ref is not None and name not in _WITH_CHOSEN_CONTROL:
        raise GlmrError(
            f'ref is the control of method="trt.vs.ctrl", and does not apply to {name} contrasts.'
        )
    if reverse and name in ("custom", "poly", "eff", "del.eff"):
        raise GlmrError(
            f"reverse turns round a comparison of two means, and does not apply to {name} contrasts."
        )
    if isinstance(method, Mapping):
        if not method:
            raise GlmrError('method is an empty dict. Give a name and weights, as in {"a - b": [1, -1, 0]}.')
        L = np.array([_weights(str(key), given, levels) for key, given in method.items()])
        return Contrasts([(str(key),) for key in method], L, name)
    n_levels = len(levels)
    if name == "poly":
        L = _polynomials(n_levels)
        return Contrasts([(degree,) for degree in _DEGREES[: len(L)]], L, name)

    n_contrasts = n_levels**2 / 2 if METHODS[name] == "tukey" else n_levels
    check_memory(n_contrasts * n_levels, "So many contrasts", "Compare fewer means.")
    labels = [_bracketed(level) for level in levels]
    sides = np.eye(n_levels)  # the weights of whatever can stand on one side of a comparison
    if name in ("eff", "del.eff"):
        L = sides - 1 / n_levels
        if name == "del.eff":
            L *= n_levels / (n_levels - 1)
        return Contrasts([(f"{label} effect",) for label in labels], L, name)
    if name in (*_WITH_CHOSEN_CONTROL, "trt.vs.ctrlk"):
        controls = [n_levels - 1] if name == "trt.vs.ctrlk" else _controls(ref, levels)
        # The average of the controls counts as one more level.
        sides = np.vstack([sides, sides[controls].mean(axis=0)])
        listed = ",".join(labels[i] for i in controls)
        labels.append(f"avg({listed})" if len(controls) > 1 else listed)
        pairs = [(i, n_levels) for i in range(n_levels) if i not in controls]
        if reverse:
            pairs = [(j, i) for i, j in pairs]
    else:
        pairs = _pairs_of_levels(name, n_levels, reverse)
    first, second = np.array(pairs).T
    return Contrasts([(labels[i], labels[j]) for i, j in pairs], sides[first] - sides[second], name)


def _bracketed(level: str) -> str:
    """A level in brackets, if it would otherwise read as arithmetic in the name of a contrast."""
    return f"({level})" if re.search(r"[-+/*]", level) else level


def _pairs_of_levels(method: str, n_levels: int, reverse: bool) -> list[tuple[int, int]]:
    """The pairs (i, j) for contrasts of level i minus level j, in emmeans' order."""
    if method == "consec" and reverse:
        return [(i - 1, i) for i in range(1, n_levels)]
    if method == "consec":
        return [(i, i - 1) for i in range(1, n_levels)]
    pairs = list(combinations(range(n_levels), 2))
    is_later_minus_earlier = (method == "revpairwise") != reverse
    if is_later_minus_earlier:
        return sorted((j, i) for i, j in pairs)
    return pairs


def _controls(ref: Controls | None, levels: list[str]) -> list[int]:
    """The positions, from 0, of the levels that `ref` gives; by default that of the first."""
    if ref is None:
        ref = 1
    items = ref if isinstance(ref, list | tuple | range) else [ref]
    positions = []
    for item in items:
        place = place_among(item, levels)
        if place is None:
            raise GlmrError(
                f"ref must hold levels, or positions from 1 to {len(levels)}; got {describe(item)}."
                f"{did_you_mean(str(item), levels)} The levels are {listing(levels, 12)}."
            )
        positions.append(place)
    if not 0 < len(set(positions)) < len(levels):
        raise GlmrError(
            f"ref must name some of the {len(levels)} levels, but not all, so that one is left to compare."
        )
    return list(dict.fromkeys(positions))


def _weights(name: str, given: object, levels: list[str]) -> Floats:
    """A user's weights for one contrast. A Series with labels is matched to the levels by them."""
    if isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index):
        if sorted(map(str, given.index)) != sorted(levels):
            raise GlmrError(
                f"The weights of {name!r} are labelled {listing(given.index)}, not {listing(levels)}."
            )
        given = given.rename(str)[levels]
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        weights = np.array(np.nan)
    if weights.shape != (len(levels),) or not np.isfinite(weights).all():
        got = f"{len(weights)} values" if weights.ndim == 1 else describe(given)
        raise GlmrError(
            f"The contrast {name!r} needs {len(levels)} finite weights, for {listing(levels, 12)}; got {got}."
        )
    return weights


def _polynomials(n_levels: int) -> Floats:
    """Orthogonal polynomials on equally spaced points, in the smallest whole numbers, as tables give them.

    The shape is (degrees, levels). They follow the recurrence of the discrete Chebyshev polynomials,
    p[k + 1] = x p[k] - k² (n² - k²) / (4 (4k² - 1)) p[k - 1], in exact fractions.
    """
    x = [Fraction(2 * i - n_levels + 1, 2) for i in range(n_levels)]
    previous = [Fraction(1)] * n_levels
    current = x
    rows = []
    for degree in range(1, min(n_levels, len(_DEGREES) + 1)):
        unit = Fraction(gcd(*(y.numerator for y in current)), lcm(*(y.denominator for y in current)))
        rows.append([float(y / unit) for y in current])
        factor = Fraction(degree**2 * (n_levels**2 - degree**2), 4 * (4 * degree**2 - 1))
        following = [x[i] * current[i] - factor * previous[i] for i in range(n_levels)]
        previous = current
        current = following
    return np.array(rows)
