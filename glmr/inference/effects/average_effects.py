"""Average predictions, comparisons and slopes: each row of the data as it is, but for one variable."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.display import Frame
from glmr.errors import GlmrError, check_number, choose, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Data, PerRow
from glmr.formulas.model_frame import rows_text
from glmr.formulas.values.types import Columns, Value, as_numbers, length, take
from glmr.inference.delta_method import Quantities, odds, ratios
from glmr.inference.effects.by_groups import grouping_variables, groups_by, label_series
from glmr.inference.effects.counterfactuals import Groups, Scenario, Shift, Slope, averaged
from glmr.inference.effects.emmeans_modes import response_mode
from glmr.inference.effects.expressions import key_of
from glmr.inference.effects.marginal_means import Names, names_of
from glmr.inference.effects.model_variables import Sample, like, value_texts
from glmr.inference.effects.transformations import transformation_of
from glmr.inference.wald_statistics import critical_value, wald_table

Chosen: TypeAlias = Names | Mapping[str, object]
_MOST_SCENARIOS = 10_000


class Effect(NamedTuple):
    """A row of the result: a slope, or one scenario against another."""

    term: str
    label: str
    scenario: int  # its position in the list of scenarios
    baseline: int | None  # that of the scenario that it is compared with; None for a slope


def avg_predictions(
    m: Fit,
    variables: Chosen | None = None,
    *,
    by: Names | None = None,
    newdata: Data | None = None,
    wts: PerRow | bool | None = None,
    vcov: Covariance | None = None,
    conf_level: float = 0.95,
) -> Frame:
    """The average prediction, on the response's scale. R counterpart: marginaleffects' `avg_predictions`.

    Parameters
    ----------
    variables : give every row each level of these variables in turn, or each of a number's minimum, quartiles
        and maximum; or a dict of the values to give them.
    by : what splits the rows into groups: columns, a formula such as "~ a + b" for each combination, or R code
        such as "x > 3". A column that `variables` sets already has its rows in the table, and splits nothing.
    newdata : other rows to average over. A `bigglm` fit needs them.
    wts : the rows' weights, as an array or R code; or True for the fit's own, times the trials of a binomial
        response. By default every row counts once.
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    conf_level : of the intervals, which are normal and come from the delta method.

    >>> m = glm("cbind(accept, reject) ~ dept + sex", binomial, data("admissions"))
    >>> avg_predictions(m, "sex", wts=True).estimate.round(3).tolist()
    [0.4, 0.381]
    """
    sample = Sample(check_fit(m, "avg_predictions"), "avg_predictions", newdata)
    chosen = {} if variables is None else _chosen(sample, variables)
    averaging = _Averaging(sample, by, wts, vcov, conf_level, set_variables=chosen)
    levels = {}
    for name, given in chosen.items():
        if given is None:
            levels[name] = _typical_values(sample.original, name)
        else:
            levels[name] = sample.original.setting(name, given, f"variables[{name!r}]")

    # A scenario for each combination of the values, with the last variable varying fastest.
    sizes = [length(value) for value in levels.values()]
    _check_count(prod(sizes))
    cells = np.array(list(product(*map(range, sizes))), dtype=int)
    scenarios = []
    for cell in cells:
        scenarios.append({name: take(levels[name], [i]) for name, i in zip(levels, cell, strict=True)})
    labels = {name: label_series(take(levels[name], cells[:, j])) for j, name in enumerate(levels)}
    return averaging.table(pd.DataFrame(labels, index=range(len(cells))), averaging.averages(scenarios))


def avg_comparisons(
    m: Fit,
    variables: Chosen | None = None,
    *,
    comparison: str = "difference",
    by: Names | None = None,
    newdata: Data | None = None,
    wts: PerRow | bool | None = None,
    vcov: Covariance | None = None,
    conf_level: float = 0.95,
) -> Frame:
    """How the average prediction changes with each variable. R counterpart: marginaleffects' `avg_comparisons`.

    A factor is compared with its first level, a 0/1 variable as 1 against 0, and a number as x + 1 against x.
    `variables` chooses some; as a dict it gives a number's step, or values to compare with the first of them.
    `comparison` is the "difference", the "ratio" or the "odds_ratio" of the two averages. A ratio's interval,
    and its test against 1, are made on the log scale; `std_error` is that of the ratio itself.
    `by`, `newdata`, `wts`, `vcov` and `conf_level` are as in `avg_predictions`.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> avg_comparisons(m, {"conc": [0, 4]})[["term", "contrast", "estimate"]].round(3)
       term contrast  estimate
    1  conc    4 - 0     0.822
    """
    sample = Sample(check_fit(m, "avg_comparisons"), "avg_comparisons", newdata)
    averaging = _Averaging(sample, by, wts, vcov, conf_level)
    comparison = choose("comparison", comparison, ("difference", "ratio", "odds_ratio"))
    _check_comparison(sample, comparison)
    return averaging.effects(_chosen(sample, variables), slopes=False, comparison=comparison)


def avg_slopes(
    m: Fit,
    variables: Names | None = None,
    *,
    by: Names | None = None,
    newdata: Data | None = None,
    wts: PerRow | bool | None = None,
    vcov: Covariance | None = None,
    conf_level: float = 0.95,
) -> Frame:
    """Average marginal effects, on the response's scale. R counterpart: marginaleffects' `avg_slopes`.

    A number gets the average slope of the prediction, through every term that it occurs in. A factor is
    compared with its first level, and a 0/1 variable as 1 against 0. `variables` chooses some.
    `by`, `newdata`, `wts`, `vcov` and `conf_level` are as in `avg_predictions`.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> avg_slopes(m)[["term", "contrast", "estimate", "std_error"]].round(4)
       term contrast  estimate  std_error
    1  conc    dY/dX    0.1802     0.0089
    """
    sample = Sample(check_fit(m, "avg_slopes"), "avg_slopes", newdata)
    averaging = _Averaging(sample, by, wts, vcov, conf_level)
    names = None if variables is None else names_of("variables", variables)
    return averaging.effects(_chosen(sample, names), slopes=True)


class _Averaging:
    """What the three functions share: the rows, their groups and weights, and the table."""

    def __init__(
        self,
        sample: Sample,
        by: Names | None,
        wts: PerRow | bool | None,
        vcov: Covariance | None,
        conf_level: float,
        set_variables: Collection[str] = (),
    ) -> None:
        self.sample = sample
        self.vcov = vcov
        self.level = check_number("conf_level", conf_level, 0, 1)
        self.mode = response_mode(sample.fit, sample.family)
        nodes = [node for node in grouping_variables(sample, by) if key_of(node) not in set_variables]
        self.group_labels, groups = groups_by(sample, nodes)
        self.groups = Groups(_weights(self.sample, wts), groups, len(self.group_labels))

    def averages(self, scenarios: Sequence[Scenario]) -> Floats:
        """The averages with their gradients, with shape (scenarios, groups, outcomes, 1 + p)."""
        return averaged(self.sample, self.mode, self.groups, scenarios)

    def effects(self, chosen: dict[str, object], slopes: bool, comparison: str = "difference") -> Frame:
        """The table of `avg_slopes` or `avg_comparisons`."""
        is_ratio = comparison != "difference"
        effects, scenarios = _effects_and_scenarios(self.sample, chosen, slopes, " / " if is_ratio else " - ")
        averages = self.averages(scenarios)
        if comparison == "odds_ratio":
            averages = odds(averages)
        results = []
        for effect in effects:
            if effect.baseline is None:
                results.append(averages[effect.scenario])
            elif is_ratio:
                results.append(ratios(averages[effect.scenario], averages[effect.baseline]))
            else:
                results.append(averages[effect.scenario] - averages[effect.baseline])
        labels = {
            "term": [effect.term for effect in effects],
            "contrast": [effect.label for effect in effects],
        }
        return self.table(pd.DataFrame(labels), np.array(results), is_ratio)

    def table(self, labels: pd.DataFrame, results: Floats, is_ratio: bool = False) -> Frame:
        """The table for `results` of shape (rows of `labels`, groups, outcomes, 1 + p). Groups vary fastest in it."""
        results = results.swapaxes(1, 2)
        rows, outcomes, groups = np.indices(results.shape[:3]).reshape(3, -1)
        quantities = Quantities.of(self.sample.fit, results.reshape(len(rows), -1), self.vcov)
        values = quantities.estimable_values
        standard_errors = quantities.standard_errors()
        if np.isnan(values).any():
            warn(
                f"{np.isnan(values).sum()} of the {len(values)} averages are NA: the data do not determine them, as "
                "where a combination of levels never occurs or one variable is made from others."
            )
        inference = _ratio_inference if is_ratio else _wald
        numbers = {"estimate": values, "std_error": standard_errors}
        numbers |= inference(values, standard_errors, self.level)

        categories = {}
        if self.mode.outcomes:
            categories["group"] = pd.Categorical.from_codes(outcomes, pd.Index(self.mode.outcomes))
        taken = {*labels.columns, *categories, *numbers}
        by = self.group_labels.iloc[groups].rename(columns={name: f"{name}_by" for name in taken})
        parts = [labels.iloc[rows], pd.DataFrame(categories, index=rows), by, pd.DataFrame(numbers)]
        index = pd.RangeIndex(1, len(rows) + 1)
        return Frame(pd.concat([part.set_axis(index) for part in parts], axis=1))


def _effects_and_scenarios(
    sample: Sample, chosen: dict[str, object], slopes: bool, sign: str
) -> tuple[list[Effect], list[Scenario]]:
    """The rows of the result, and the scenarios that they refer to. `sign` stands between two compared values."""
    scenarios: list[Scenario] = []
    if not slopes:
        scenarios.append({})  # the data as they are: the baseline of every shift
    effects = []
    for name, given in chosen.items():
        start = len(scenarios)
        levels = _compared_values(sample.original, name, given)
        if levels is not None:
            _check_count(start + length(levels))
            scenarios += [{name: take(levels, [i])} for i in range(length(levels))]
            first, *others = value_texts(levels)
            for position, text in enumerate(others, start + 1):
                effects.append(Effect(name, text + sign + first, position, start))
        elif slopes:
            scenarios.append(Slope(name))
            effects.append(Effect(name, "dY/dX", start, None))
        else:
            step = 1.0 if given is None else check_number(f"variables[{name!r}]", given)
            scenarios.append(Shift(name, step))
            effects.append(Effect(name, f"{step:+.7g}", start, 0))
    return effects, scenarios


def _wald(values: Floats, standard_errors: Floats, level: float) -> dict[str, Floats]:
    """The columns of a normal test against 0, and of the interval that goes with it."""
    tests = wald_table(values, standard_errors, np.inf)[0]
    half_width = critical_value(level, np.inf) * standard_errors
    return {
        "statistic": tests[:, 2],
        "p_value": tests[:, 3],
        "conf_low": values - half_width,
        "conf_high": values + half_width,
    }


def _ratio_inference(values: Floats, standard_errors: Floats, level: float) -> dict[str, Floats]:
    """As `_wald`, through the logarithm. Swapping the two sides then changes only the statistic's sign."""
    if (values <= 0).any():
        warn(
            "Some averages differ in sign, so their ratio has no logarithm, and no interval or test. "
            'Use comparison="difference".'
        )
    positive = np.where(values > 0, values, np.nan)
    columns = _wald(np.log(positive), standard_errors / positive, level)
    with np.errstate(over="ignore"):  # under separation the upper limit is infinite
        return columns | {name: np.exp(columns[name]) for name in ("conf_low", "conf_high")}


def _check_comparison(sample: Sample, comparison: str) -> None:
    """Refuse odds of what is no probability, and warn of ratios of a transformed response."""
    family = sample.family
    gives_probabilities = sample.fit.outcomes() or (family and family.kernel.proportions)
    if comparison == "odds_ratio" and not gives_probabilities:
        raise GlmrError(
            'comparison="odds_ratio" needs a model that predicts probabilities. Use comparison="ratio".'
        )
    transformation = transformation_of(sample)
    if comparison == "ratio" and transformation and transformation.steps:
        warn(
            f"These are ratios of averages of {sample.fit.model_formula.response_text}, not of {transformation.remainder.text}. "
            'For means on that scale, use emmeans with type="response".'
        )


def _chosen(sample: Sample, variables: Chosen | None) -> dict[str, object]:
    """By name, what the user gave for each variable; None for the default."""
    if isinstance(variables, Mapping):
        chosen = {sample.name("variables", name): given for name, given in variables.items()}
    else:
        names = sample.names_in(sample.terms) if variables is None else names_of("variables", variables)
        chosen = dict.fromkeys(sample.name("variables", name) for name in names)
    if not chosen:
        raise GlmrError(
            f"{sample.tool_name} has no variable to change. For the plain average, use avg_predictions(m)."
        )
    matrices = [name for name in chosen if isinstance(sample.column(name), Columns)]
    if matrices:
        raise GlmrError(
            f"{sample.tool_name} changes one column at a time, and {matrices[0]} is a matrix. Name the others in "
            "variables=, or fit the model with its columns in a data frame."
        )
    return chosen


def _check_count(count: int) -> None:
    """Refuse too many scenarios, each of which takes a pass over the data."""
    if count > _MOST_SCENARIOS:
        raise GlmrError(
            f"That takes {count:,} passes over the data; the limit is {_MOST_SCENARIOS:,}. Choose fewer variables, "
            'or some of their values, as in variables={"g": ["a", "b"]}.'
        )


def _compared_values(sample: Sample, name: str, given: object) -> Value | None:
    """The values to compare with the first of them; None for a number that moves from where it is."""
    is_discrete = sample.is_discrete(name)
    if given is None and is_discrete:
        levels = sample.distinct(name)
    elif given is None and _is_indicator(sample, name):
        return np.arange(2.0)
    elif is_discrete or pd.api.types.is_list_like(given):
        levels = sample.setting(name, given, f"variables[{name!r}]")
    else:
        return None
    if length(levels) < 2:
        raise GlmrError(
            f"A comparison needs two or more values of {name}, and has only {value_texts(levels)[0]}. "
            f"Give them as variables={{{name!r}: [...]}} to avg_comparisons."
        )
    return levels


def _is_indicator(sample: Sample, name: str) -> bool:
    """Whether a numeric variable has no values but 0 and 1."""
    return sample.has_at_most(name, 2) and bool(
        np.isin(as_numbers(sample.distinct(name), name), (0, 1)).all()
    )


def _typical_values(sample: Sample, name: str) -> Value:
    """A variable's levels; or a number's minimum, quartiles and maximum."""
    if sample.is_discrete(name) or sample.has_at_most(name, 2):
        return sample.distinct(name)
    column = sample.known(name)
    return like(column, np.unique(np.quantile(as_numbers(column, name), np.linspace(0, 1, 5))))


def _weights(sample: Sample, wts: PerRow | bool | None) -> Floats | None:
    """The weight of each row, from the `wts` argument; None if all count alike."""
    variables = sample.variables
    if wts is None or wts is False:
        return None
    if wts is True:
        if variables.is_new:
            raise GlmrError(
                "wts=True takes the fit's own weights, which newdata does not have. Name its column of weights."
            )
        return sample.fit.observations.prior_weights[variables.cases]
    if isinstance(wts, str):
        value = variables(variables.parse(wts, "wts"))
    else:
        value = variables.given(wts, "wts")
    weights = as_numbers(value, "wts")
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise GlmrError(
            f"wts must be finite and not negative, which fails in {rows_text(sample.index, bad)}."
        )
    if not weights.any():
        raise GlmrError("wts are all 0, so there is nothing to average. Give some row a positive weight.")
    return weights
