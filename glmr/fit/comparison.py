"""What a comparison of fits needs to know of each kind, and what it hands back to that kind's table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from glmr.arrays import Floats, Ints
from glmr.display import Frame
from glmr.engine.linear.design import Design

if TYPE_CHECKING:
    from glmr.fit.interface import Fit

COUNTS = "counts"  # the Poisson and negative binomial distributions
CATEGORIES = "categories"  # the binomial and multinomial distributions


class RandomEffects(NamedTuple):
    """A random term, such as (x | subject), on the rows that were fitted."""

    text: str
    groups: Ints  # shape (rows,): the level of the grouping factor
    design: Design  # the columns whose effects vary between the groups, and may be correlated


class DistributionForm(NamedTuple):
    """What a model says of the response, apart from the columns of its linear predictors."""

    name: str  # for messages: the family's, or the function's
    # Models of different families are never nested. It is `COUNTS`, `CATEGORIES`, or else `name`.
    family: str
    links: tuple[str, ...]  # one for each linear predictor
    is_discrete: bool | None = None  # the likelihood is a probability, not a density; None if that is unknown
    # V(μ) at one fixed mean, which tells apart Tweedie powers and the variance functions of `quasi`.
    variance: float | None = None
    theta: float | None = None  # of counts: infinite for the Poisson, and None if it is estimated
    zero_part: Literal["inflation", "hurdle"] | None = None  # what the second linear predictor models
    levels: tuple[str, ...] = ()  # the categories, in the order of their codes
    # If so, predictor k models P(Y > level k), as with two levels. Otherwise it is a log odds against level 0.
    is_cumulative: bool = True
    random_effects: tuple[RandomEffects, ...] = ()


class Comparison(NamedTuple):
    """Several fits, each tested against the one before it. The arrays have shape (fits,), with NaN first."""

    fits: Sequence[Fit]  # in the order of the table, and refitted if that was needed
    given: Sequence[Fit]  # as the user passed them
    order: Sequence[int]  # where each of `fits` stands in `given`
    df: Floats  # the change in the number of parameters; negative where the larger model comes first
    statistic: Floats  # chi-squared on |df| degrees of freedom; a fall in deviance is not yet scaled


@dataclass(frozen=True)
class AnovaLayout:
    """How R lays out `anova` of several fits of a kind. `compare` does the checking and the computing."""

    # (the comparison, one of `tests` or None for the default, the dispersion that was given) -> the table
    table: Callable[[Comparison, str | None, float | None], Frame]
    # Among fits of several kinds, the layout of the highest precedence is used. No two layouts have the same.
    precedence: int
    statistic: Literal["likelihood ratio", "deviance", "Wald"] = "likelihood ratio"
    tests: tuple[str, ...] = ("Chisq", "LRT", "none")
    order: Literal["as given", "smallest first", "largest first"] = "as given"
    one_distribution: bool = True  # False to admit a special case, as the Poisson is of the negative binomial
    takes_refit: bool = False  # has lme4's refit=
    # Refuses fits that have no place in this table.
    check_kinds: Callable[[Sequence[Fit]], None] | None = None
