"""Average predictions, comparisons and slopes: each row of the data as it is, but for one variable."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmr.arrays import Floats, Ints
from glmr.display import Frame
from glmr.errors import GlmrError, check_number, choose, warn
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Covariance, Data, PerRow
from glmr.formulas.frame import rows_text
from glmr.formulas.values import Columns, Factor, Value, as_factor, as_numbers, length, take, to_pandas
from glmr.inference.covariance import critical_value, wald_table
from glmr.inference.effects.counterfactuals import Groups, Scenario, Shift, Slope, averaged
from glmr.inference.effects.delta import Quantities, ratio_lines
from glmr.inference.effects.marginal import Names, names_of
from glmr.inference.effects.modes import response_mode
from glmr.inference.effects.sample import Sample, like, value_texts
from glmr.inference.effects.variables import key_of
from glmr.inference.groups import combinations

Chosen: TypeAlias = Names | Mapping[str, object]
_MOST_SCENARIOS = 10_000


class Effect(NamedTuple):
    """A row of the result: a slope, or one scenario against another."""

    term: str
    label: str
    scenario: int
    baseline: int | None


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
    by : columns of the data, or R code, that split the rows into groups.
    newdata : other rows to average over. A `bigglm` fit needs them.
    wts : the rows' weights, as an array or R code; or True for the fit's own, times the trials of a binomial
        response. By default every row counts once.
    vcov : another covariance: a matrix, or a function such as `vcovHC`.
    conf_level : of the intervals, which are normal and come from the delta method.

    >>> m = glm("cbind(accept, reject) ~ dept + sex", binomial, data("admissions"))
    >>> avg_predictions(m, "sex", wts=True).estimate.round(3).tolist()
    [0.4, 0.381]
    """
    task = _Task(check_fit(m, "avg_predictions"), "avg_predictions", by, newdata, wts, vcov, conf_level)
    original = task.sample.original
    chosen = {} if variables is None else _chosen(task.sample, variables)
    levels = {
        name: _typical_values(original, name)
        if given is None
        else original.setting(name, given, f"variables[{name!r}]")
        for name, given in chosen.items()
    }
    _check_count(int(np.prod([float(length(value)) for value in levels.values()])))
    cells = np.array(list(product(*(range(length(value)) for value in levels.values()))), dtype=int)
    scenarios = [
        {name: take(levels[name], [i]) for name, i in zip(levels, cell, strict=True)} for cell in cells
    ]
    labels = {name: _column(take(value, cells[:, j])) for j, (name, value) in enumerate(levels.items())}
    return task.table(pd.DataFrame(labels, index=range(len(cells))), task.averages(scenarios))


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
    `comparison` is the "difference" or the "ratio" of the two averages; a ratio is tested against 1.
    `by`, `newdata`, `wts`, `vcov` and `conf_level` are as in `avg_predictions`.

    >>> m = glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))
    >>> avg_comparisons(m, {"conc": [0, 4]})[["term", "contrast", "estimate"]].round(3)
       term contrast  estimate
    1  conc    4 - 0     0.822
    """
    task = _Task(check_fit(m, "avg_comparisons"), "avg_comparisons", by, newdata, wts, vcov, conf_level)
    ratio = choose("comparison", comparison, ("difference", "ratio")) == "ratio"
    return task.effects(_chosen(task.sample, variables), slopes=False, ratio=ratio)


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
    task = _Task(check_fit(m, "avg_slopes"), "avg_slopes", by, newdata, wts, vcov, conf_level)
    names = None if variables is None else names_of("variables", variables)
    return task.effects(_chosen(task.sample, names), slopes=True)


class _Task:
    """What the three functions share: the rows, their groups and weights, and the table."""

    def __init__(
        self,
        fit: Fit,
        what: str,
        by: Names | None,
        newdata: Data | None,
        wts: PerRow | bool | None,
        vcov: Covariance | None,
        conf_level: float,
    ) -> None:
        self.vcov, self.level = vcov, check_number("conf_level", conf_level, 0, 1)
        self.sample = Sample(fit, what, newdata)
        self.mode = response_mode(fit, self.sample.family)
        self.group_labels, groups = _groups(self.sample, names_of("by", by))
        self.groups = Groups(_weights(self.sample, wts), groups, len(self.group_labels))

    def averages(self, scenarios: Sequence[Scenario]) -> Floats:
        return averaged(self.sample, self.mode, self.groups, scenarios)

    def effects(self, chosen: dict[str, object], slopes: bool, ratio: bool = False) -> Frame:
        scenarios: list[Scenario] = [] if slopes else [{}]
        sign, effects = " / " if ratio else " - ", []
        for name, given in chosen.items():
            start, levels = len(scenarios), _compared_values(self.sample.original, name, given)
            if levels is not None:
                _check_count(start + length(levels))
                scenarios += [{name: take(levels, [i])} for i in range(length(levels))]
                first, *others = value_texts(levels)
                effects += [
                    Effect(name, text + sign + first, i, start) for i, text in enumerate(others, start + 1)
                ]
            elif slopes:
                scenarios.append(Slope(name))
                effects.append(Effect(name, "dY/dX", start, None))
            else:
                step = 1.0 if given is None else check_number(f"variables[{name!r}]", given)
                scenarios.append(Shift(name, step))
                effects.append(Effect(name, f"{step:+.7g}", start, 0))
        found, compare = self.averages(scenarios), ratio_lines if ratio else np.subtract
        lines = [
            found[own] if baseline is None else compare(found[own], found[baseline])
            for *_, own, baseline in effects
        ]
        labels = pd.DataFrame({"term": [e.term for e in effects], "contrast": [e.label for e in effects]})
        return self.table(labels, np.array(lines), float(ratio))

    def table(self, labels: pd.DataFrame, lines: Floats, null: float = 0) -> Frame:
        """`lines` is by the rows of `labels`, groups and outcomes."""
        lines = lines.swapaxes(1, 2)
        rows, outcomes, groups = np.indices(lines.shape[:3]).reshape(3, -1)
        quantities = Quantities.of(self.sample.fit, lines.reshape(len(rows), -1), self.vcov)
        values, errors = quantities.values, quantities.errors()
        if np.isnan(values).any():
            warn(
                f"{np.isnan(values).sum()} of the {len(values)} averages are NA: the data do not determine them, as "
                "where a combination of levels never occurs or one variable is made from others."
            )
        tests, half = (
            wald_table(values - null, errors, np.inf)[0],
            critical_value(self.level, np.inf) * errors,
        )
        numbers = {"estimate": values, "std_error": errors, "statistic": tests[:, 2], "p_value": tests[:, 3]}
        categories = (
            {"group": pd.Categorical.from_codes(outcomes, pd.Index(self.mode.outcomes))}
            if self.mode.outcomes
            else {}
        )
        by = self.group_labels.iloc[groups]
        taken = {*labels.columns, *categories, *numbers}
        parts = [
            labels.iloc[rows],
            pd.DataFrame(categories, index=rows),
            by.rename(columns=lambda name: f"{name}_by" if name in taken else name),
            pd.DataFrame(numbers | {"conf_low": values - half, "conf_high": values + half}),
        ]
        return Frame(pd.concat([part.set_axis(pd.RangeIndex(1, len(rows) + 1)) for part in parts], axis=1))


def _chosen(sample: Sample, variables: Chosen | None) -> dict[str, object]:
    """By name, what the user gave for each variable; None for the default."""
    if isinstance(variables, Mapping):
        chosen = {sample.name("variables", name): given for name, given in variables.items()}
    else:
        names = sample.names_in(sample.terms) if variables is None else names_of("variables", variables)
        chosen = dict.fromkeys(sample.name("variables", name) for name in names)
    if not chosen:
        raise GlmrError(
            f"{sample.what} has no variable to change. For the plain average, use avg_predictions(m)."
        )
    if matrices := [name for name in chosen if isinstance(sample.column(name), Columns)]:
        raise GlmrError(
            f"{sample.what} changes one column at a time, and {matrices[0]} is a matrix. Name the others in "
            "variables=, or fit the model with its columns in a data frame."
        )
    return chosen


def _check_count(count: int) -> None:
    if count > _MOST_SCENARIOS:
        raise GlmrError(
            f"That takes {count:,} passes over the data; the limit is {_MOST_SCENARIOS:,}. Choose fewer variables, "
            'or some of their values, as in variables={"g": ["a", "b"]}.'
        )


def _compared_values(sample: Sample, name: str, given: object) -> Value | None:
    """The values to compare with the first of them; None for a number that moves from where it is."""
    discrete = sample.is_discrete(name)
    if given is None:
        if (
            not discrete
            and sample.has_at_most(name, 2)
            and np.isin(as_numbers(sample.distinct(name), name), (0, 1)).all()
        ):
            return np.arange(2.0)
        levels = sample.distinct(name) if discrete else None
    elif discrete or pd.api.types.is_list_like(given):
        levels = sample.setting(name, given, f"variables[{name!r}]")
    else:
        return None
    if levels is not None and length(levels) < 2:
        raise GlmrError(
            f"A comparison needs two or more values of {name}, and has only {value_texts(levels)[0]}. "
            f"Give them as variables={{{name!r}: [...]}} to avg_comparisons."
        )
    return levels


def _typical_values(sample: Sample, name: str) -> Value:
    if sample.is_discrete(name) or sample.has_at_most(name, 2):
        return sample.distinct(name)
    column = sample.known(name)
    return like(column, np.unique(np.quantile(as_numbers(column, name), np.linspace(0, 1, 5))))


def _column(value: Value) -> pd.Series:
    if isinstance(value, Factor):
        value = value.with_levels(value.used_levels(""))
    column = pd.Series(to_pandas(value))
    whole = column.dtype.kind == "f" and ((column % 1 == 0) & (np.abs(column.to_numpy()) < 2**53)).all()
    return column.astype("int64") if whole else column


def _groups(sample: Sample, by: Sequence[str]) -> tuple[pd.DataFrame, Ints | None]:
    """A row of labels for each group, and each row's group."""
    if not by:
        return pd.DataFrame(index=range(1)), None
    nodes = [sample.variables.parse(text, "by") for text in by]
    values = {key_of(node): sample.variables(node) for node in nodes}

    def codes() -> Iterator[Ints]:
        for name, value in values.items():
            factor = as_factor(value, name)
            own = factor.recode(levels := factor.used_levels(name))
            yield np.where(own < 0, len(levels), own)  # missing values make a group, the last

    groups, examples = combinations(codes(), len(sample.index))
    return pd.DataFrame({name: _column(take(value, examples)) for name, value in values.items()}), groups


def _weights(sample: Sample, wts: PerRow | bool | None) -> Floats | None:
    variables = sample.variables
    if wts is None or wts is False:
        return None
    if wts is True:
        if variables.is_new:
            raise GlmrError(
                "wts=True takes the fit's own weights, which newdata does not have. Name its column of weights."
            )
        return sample.fit.observations.prior_weights[variables.cases]
    value = variables(variables.parse(wts, "wts")) if isinstance(wts, str) else variables.given(wts, "wts")
    weights = as_numbers(value, "wts")
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise GlmrError(
            f"wts must be finite and not negative, which fails in {rows_text(sample.index, bad)}."
        )
    if not weights.any():
        raise GlmrError("wts are all 0, so there is nothing to average. Give some row a positive weight.")
    return weights
