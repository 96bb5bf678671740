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
Reference: TypeAlias = str | int | Sequence[str | int]
# Each method's default adjustment.
METHODS = {
    **dict.fromkeys(("pairwise", "revpairwise", "tukey"), "tukey"),
    **dict.fromkeys(("trt.vs.ctrl", "trt.vs.ctrl1", "trt.vs.ctrlk", "dunnett", "consec"), "mvt"),
    **dict.fromkeys(("eff", "del.eff"), "fdr"),
    "poly": "none",
}
_DEGREES = ("linear", "quadratic", "cubic", "quartic", "degree 5", "degree 6")


class Contrasts(NamedTuple):
    names: list[tuple[str, ...]]  # the sides, between which stands - or /
    weights: Floats  # contrasts by levels
    method: str


def contrasts_by(method: Method, levels: list[str], ref: Reference | None, reverse: bool) -> Contrasts:
    name = "custom" if isinstance(method, Mapping) else choose("method", method, list(METHODS))
    if ref is not None and name not in ("trt.vs.ctrl", "trt.vs.ctrl1", "dunnett"):
        raise GlmrError(
            f'ref is the control of method="trt.vs.ctrl", and does not apply to {name} contrasts.'
        )
    if reverse and name in ("custom", "poly", "eff", "del.eff"):
        raise GlmrError(
            f"reverse turns round a comparison of two means, and does not apply to {name} contrasts."
        )
    count, shown = len(levels), [f"({x})" if re.search(r"[-+/*]", x) else x for x in levels]
    if isinstance(method, Mapping):
        weights = [_weights(str(key), given, levels) for key, given in method.items()]
        if not weights:
            raise GlmrError('method is an empty dict. Give a name and weights, as in {"a - b": [1, -1, 0]}.')
        return Contrasts([(str(key),) for key in method], np.array(weights), name)
    if name == "poly":
        polynomials = _polynomials(count)
        return Contrasts([(degree,) for degree in _DEGREES[: len(polynomials)]], polynomials, name)
    check_memory(
        count**3 / 2 if METHODS[name] == "tukey" else count**2, "So many contrasts", "Compare fewer means."
    )
    unit = np.eye(count)
    if name in ("eff", "del.eff"):
        effects = (unit - 1 / count) * (count / (count - 1) if name == "del.eff" else 1)
        return Contrasts([(f"{level} effect",) for level in shown], effects, name)
    if name in ("trt.vs.ctrl", "trt.vs.ctrl1", "trt.vs.ctrlk", "dunnett"):
        # The average of the controls counts as one more level.
        controls = [count - 1] if name == "trt.vs.ctrlk" else _controls(ref, levels)
        chosen = [(count, i) if reverse else (i, count) for i in range(count) if i not in controls]
        unit = np.vstack([unit, unit[controls].mean(axis=0)])
        listed = ",".join(shown[i] for i in controls)
        shown.append(f"avg({listed})" if len(controls) > 1 else listed)
    else:
        chosen = _pairs_of_levels(name, count, reverse)
    first, second = np.array(chosen).T
    return Contrasts([(shown[i], shown[j]) for i, j in chosen], unit[first] - unit[second], name)


def _pairs_of_levels(method: str, count: int, reverse: bool) -> list[tuple[int, int]]:
    if method == "consec":
        return [(i - 1, i) if reverse else (i, i - 1) for i in range(1, count)]
    if (method == "revpairwise") != reverse:
        return [(i, j) for i in range(count) for j in range(i)]
    return list(combinations(range(count), 2))


def _controls(ref: Reference | None, levels: list[str]) -> list[int]:
    positions = []
    for item in [1] if ref is None else ref if isinstance(ref, list | tuple | range) else [ref]:
        if (place := place_among(item, levels)) is None:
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


def _polynomials(count: int) -> Floats:
    """Orthogonal polynomials on equally spaced points, in the smallest whole numbers, as tables give them."""
    x = [Fraction(2 * i - count + 1, 2) for i in range(count)]
    before, last, lines = [Fraction(1)] * count, x, []
    for degree in range(1, min(count, len(_DEGREES) + 1)):
        unit = Fraction(gcd(*(y.numerator for y in last)), lcm(*(y.denominator for y in last)))
        lines.append([float(y / unit) for y in last])
        share = Fraction(degree**2 * (count**2 - degree**2), 4 * (4 * degree**2 - 1))
        before, last = last, [a * b - share * c for a, b, c in zip(x, last, before, strict=True)]
    return np.array(lines)
