"""roc(): how well the predictions tell successes from failures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import Trials, outcome_names
from glmr.diagnostics.responses import responses
from glmr.display import Block, Frame, Printable, Vector, format_number
from glmr.display.builders import labels
from glmr.errors import GlmrError, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.responses import Responses
from glmr.inference.wald_statistics import critical_value


@dataclass(frozen=True, eq=False, repr=False)
class Roc(Printable):
    """A receiver operating characteristic. A success is predicted above each of the `thresholds`."""

    thresholds: Floats
    sensitivities: Floats
    specificities: Floats
    auc: float
    se: float  # DeLong's standard error of the area
    conf_level: float
    notes: tuple[str, ...]
    _description: str

    @property
    def ci(self) -> Vector:
        """As in R: the lower limit, the area, and the upper limit."""
        half_width = critical_value(self.conf_level, np.inf) * self.se
        limits = np.clip([self.auc - half_width, self.auc, self.auc + half_width], 0, 1)
        tail = 50 * (1 - self.conf_level)
        return Vector(limits, index=[f"{percent:.10g}%" for percent in (tail, 50, 100 - tail)])

    def to_frame(self) -> Frame:
        """The curve, with a row for each threshold. R counterpart: pROC's `coords`."""
        columns = {
            "threshold": self.thresholds,
            "specificity": self.specificities,
            "sensitivity": self.sensitivities,
        }
        return Frame(columns, index=range(1, len(self.thresholds) + 1))

    def _blocks(self) -> list[Block]:
        if np.isfinite(self.se):
            low, _, high = (format_number(limit, 4) for limit in self.ci)
            interval = f"{100 * self.conf_level:g}% CI: {low}-{high} (DeLong)"
        else:
            interval = "There is no interval: it needs whole numbers of trials, and two of each outcome."
        area = f"Area under the curve: {format_number(self.auc, 4)}"
        return [self._description, *self.notes, area, interval]


def roc(
    m: Fit,
    newdata: Data | None = None,
    *,
    conf_level: float = 0.95,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> Roc:
    """The ROC curve of a binary response, and the area under it. R counterpart: pROC's `roc` with `ci = TRUE`.

    The result has `.auc`, its standard error `.se` and interval `.ci` (DeLong and others 1988),
    `.thresholds`, `.sensitivities`, `.specificities` and `.to_frame()`. Every trial of a grouped or weighted
    response counts. Unlike R's, the curve is never turned round, so an area below 0.5 is worse than guessing.

    Parameters
    ----------
    newdata : rows with the response, to assess the fit on in place of its own. Incomplete ones are left out.
    conf_level : of the interval, which takes the trials as independent and the coefficients as known.
    weights : of the new rows, as R code or an array. By default the fit's own R code is read in `newdata`.
    re_form, allow_new_levels : which random effects a mixed model's predictions include, as for `predict`.

    >>> roc(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    Data: 75 controls (alive) < 75 cases (dead).
    Area under the curve: 0.8467
    95% CI: 0.7862-0.9071 (DeLong)
    """
    cases = responses(check_fit(m, "roc"), "roc", newdata, weights, re_form, allow_new_levels)
    return roc_of(cases, check_number("conf_level", conf_level, 0, 1), "roc")


def roc_of(cases: Responses, level: float, tool_name: str) -> Roc:
    """The ROC curve of these cases, with an interval for its area at this confidence level."""
    trials = Trials.of(cases, tool_name)
    n_failures = trials.failures.sum()
    n_successes = trials.successes.sum()
    failure_name, success_name = labels(outcome_names(cases))
    if not n_failures or not n_successes:
        only_outcome = success_name if n_successes else failure_name
        raise GlmrError(
            f"{tool_name} needs both outcomes, and {cases.fit.model_formula.response_text} is "
            f"{only_outcome} in every row."
        )

    # There is a threshold between each two neighbouring predictions, and one beyond each end.
    thresholds = np.concatenate([[-np.inf], _midpoints(trials.probabilities), [np.inf]])
    failures_below = np.append(0, np.cumsum(trials.failures))
    successes_above = np.append(np.cumsum(trials.successes[::-1])[::-1], 0)
    specificities = failures_below / n_failures
    sensitivities = successes_above / n_successes

    # A trial's placement is the share of the other outcome's trials against which it is in the right order,
    # where a tie counts half. The area is the mean placement of either outcome (DeLong and others 1988).
    failure_placements = _midpoints(sensitivities)
    success_placements = _midpoints(specificities)
    area = float(trials.successes @ success_placements / n_successes)
    variance = np.nan
    if trials.are_whole and min(n_failures, n_successes) > 1:
        variance = _variance_of_mean(failure_placements, trials.failures, area)
        variance += _variance_of_mean(success_placements, trials.successes, area)

    description = (
        f"Data: {n_failures:.10g} controls ({failure_name}) < {n_successes:.10g} cases ({success_name})."
    )
    se = float(np.sqrt(variance))
    return Roc(thresholds, sensitivities, specificities, area, se, level, cases.notes, description)


def _midpoints(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _variance_of_mean(values: Floats, counts: Floats, mean: float) -> float:
    """s² / n, for a sample in which each of `values` occurs `counts` times."""
    n = counts.sum()
    return float(counts @ (values - mean) ** 2 / n / (n - 1))
