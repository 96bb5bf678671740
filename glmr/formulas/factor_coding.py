"""How each factor of a model is coded: by which contrasts, and in which terms by an indicator for every level."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

from glmr.errors import GlmrError, describe, did_you_mean, listing, warn
from glmr.formulas.contrasts import as_contrast
from glmr.formulas.syntax.parser import parse
from glmr.formulas.syntax.terms import Terms
from glmr.formulas.syntax.tree import Call, Name, Node
from glmr.formulas.values.labels import is_pandas_interval
from glmr.formulas.values.types import Contrast


class Shape(NamedTuple):
    """What a variable is, apart from its values: a factor with these levels, or numeric columns of these names."""

    labels: tuple[str, ...]
    is_factor: bool = False
    ordered: bool = False
    contrast: Contrast | None = None  # as set by C() in the formula


LOGICAL = Shape(("FALSE", "TRUE"), is_factor=True)


def contrast_key(name: object, variables: Mapping[str, int]) -> str | None:
    """Return the variable that a key of `contrasts=` names, whatever its spacing or backticks; or None."""
    as_column = Name(str(name)).text
    if as_column in variables:
        return as_column
    try:
        as_code = parse(str(name)).text
    except GlmrError:
        return None
    return as_code if as_code in variables else None


def chosen_contrasts(
    terms: Terms, shapes: Mapping[int, Shape], given: Mapping[str, object] | None
) -> dict[int, Contrast]:
    """Return the contrast of each factor, by its position in `terms.variables`.

    The `given` argument comes first, then C() in the formula, then R's defaults.
    """
    factors = {terms.variables[i].text: i for i, shape in shapes.items() if shape.is_factor}
    contrasts = {}
    for name, i in factors.items():
        shape = shapes[i]
        if len(shape.labels) < 2:
            raise GlmrError(
                f"The factor {name} has only the level {listing(map(repr, shape.labels))} in the rows used, "
                "and needs two or more. Leave it out of the formula."
            )
        default_rule = "contr.poly" if shape.ordered else "contr.treatment"
        contrasts[i] = shape.contrast or Contrast(default_rule)
    if given is None:
        return contrasts
    if not isinstance(given, Mapping):
        raise GlmrError(f'contrasts must be a dict such as {{"dept": "contr.sum"}}; got {describe(given)}.')
    for key, choice in given.items():
        factor = contrast_key(key, factors)
        if factor is None:
            raise GlmrError(
                f"contrasts names {key!r}, which is not a factor of the formula.{did_you_mean(str(key), factors)} "
                f"The factors are {listing(factors) or 'none'}."
            )
        position = factors[factor]
        contrasts[position] = as_contrast(choice, shapes[position].labels, factor)
    return contrasts


def dummy_coded(terms: Terms, shapes: Mapping[int, Shape]) -> list[set[int]]:
    """Return for each term the factors that get a column for every level instead of contrasts.

    This is R's rule: a factor gets contrasts if the term without it, its margin, is empty or lies within
    an earlier term. Without an intercept, the first factor gets every level.
    """
    earlier_terms: set[frozenset[int]] = {frozenset()}
    earlier_terms_with: dict[int, list[frozenset[int]]] = {}  # by variable, to keep the search short
    lacks_constant = not terms.intercept
    dummies = []
    for term in terms.terms:
        variables = frozenset(term)
        factors = [i for i in term if shapes[i].is_factor]
        with_every_level = set()
        if lacks_constant and factors:
            with_every_level.add(factors[0])
            lacks_constant = False
        for i in factors:
            margin = variables - {i}
            if margin in earlier_terms:
                continue
            if not any(margin <= other for other in earlier_terms_with.get(min(margin), ())):
                with_every_level.add(i)
        dummies.append(with_every_level)
        earlier_terms.add(variables)
        for i in term:
            earlier_terms_with.setdefault(i, []).append(variables)
    return dummies


def check_same_model_as_formulaic(
    terms: Terms, shapes: Mapping[int, Shape], dummies: Sequence[set[int]]
) -> None:
    """Refuse a formulaic Formula if R's model matrix would span another space than formulaic's.

    The indicators of a factor span its contrasts and the constant. So a term spans a sum of products
    of contrasts: one for each way of leaving out some of its dummy-coded factors. formulaic makes every
    term span all that it would with indicators for all its factors, and takes a logical as the number 0 or 1.
    """
    in_r: set[frozenset[int]] = set()
    in_formulaic: set[frozenset[int]] = set()
    if terms.intercept:
        in_r.add(frozenset())
        in_formulaic.add(frozenset())
    for term, with_every_level in zip(terms.terms, dummies, strict=True):
        categorical = {i for i in term if shapes[i].is_factor and not _is_logical(terms, shapes, i)}
        in_r |= _contrast_products(term, with_every_level)
        in_formulaic |= _contrast_products(term, categorical)
    if in_r == in_formulaic:
        return
    product = min(map(sorted, in_r ^ in_formulaic))
    label = ":".join(terms.variables[i].text for i in product) or "1"
    language = "R" if frozenset(product) in in_r else "formulaic"
    raise GlmrError(
        f"R and formulaic make different models of {terms.formula.node.text} on these data: only {language}'s "
        f"columns take in the term {label}. Add that term; or give the formula as a string for R's model, "
        "or pass formulaic's model matrices to glm_fit for its own."
    )


def _is_logical(terms: Terms, shapes: Mapping[int, Shape], i: int) -> bool:
    variable = terms.variables[i]
    made_a_factor = isinstance(variable, Call) and variable.function != "I"
    return shapes[i] == LOGICAL and not made_a_factor


def _contrast_products(term: Sequence[int], optional: set[int]) -> set[frozenset[int]]:
    """Return the sets of variables that are left when any of the `optional` ones are taken out of the term."""
    products = set()
    for n_left_out in range(len(optional) + 1):
        for left_out in combinations(optional, n_left_out):
            products.add(frozenset(term).difference(left_out))
    return products


def warn_of_ordered_bands(terms: Terms, shapes: Mapping[int, Shape], given: Mapping[str, object]) -> None:
    """pd.cut makes an ordered factor, where R's cut does not, so its bands get polynomial contrasts unasked."""
    for i, shape in shapes.items():
        if not (shape.ordered and all(map(is_pandas_interval, shape.labels))):
            continue
        variable = terms.variables[i]
        column = _with_default_coding(variable)
        if column is None or any(contrast_key(key, {variable.text: i}) for key in given):
            continue
        coded_terms = zip(terms.terms, dummy_coded(terms, shapes), strict=True)
        if any(i in term and i not in with_every_level for term, with_every_level in coded_terms):
            warn(
                f"{column.text} gets polynomial contrasts (.L, .Q, ...), because pd.cut and pd.qcut make ordered "
                f"factors. To compare each band with the first, as R's cut does, write C({column.text}, "
                f'"contr.treatment") in the formula, or use .cat.as_unordered() on the column. To keep them, '
                f"write ordered({column.text})."
            )


def _with_default_coding(variable: Node) -> Node | None:
    """Return the factor within calls that leave its coding as it is; None if one asks for an order or a contrast."""
    if not isinstance(variable, Call):
        return variable
    if variable.function in ("ordered", "as.ordered", "as_ordered") or "ordered" in variable.names:
        return None
    if variable.function == "C" and len(variable.arguments) > 1:
        return None
    if variable.function in ("C", "factor", "as.factor", "droplevels") and len(variable.arguments) == 1:
        return _with_default_coding(variable.arguments[0])
    return variable
