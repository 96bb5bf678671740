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
        tail, reach = 50 * (1 - self.conf_level), critical_value(self.conf_level, np.inf) * self.se
        limits = np.clip([self.auc - reach, self.auc, self.auc + reach], 0, 1)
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
        low, _, high = (format_number(x, 4) for x in self.ci)
        interval = (
            f"{100 * self.conf_level:g}% CI: {low}-{high} (DeLong)"
            if np.isfinite(self.se)
            else "There is no interval: it needs whole numbers of trials, and two of each outcome."
        )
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
    response counts. Unlike R's, the curve is never turned round, so an area below 0.5 is worse than chance.

    Parameters
    ----------
    newdata : rows with the response, to judge the fit on in place of its own. Incomplete ones are left out.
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
    chances, successes, failures = trials = Trials.of(cases, tool_name)
    totals, names = np.array([failures.sum(), successes.sum()]), labels(outcome_names(cases))
    if not totals.all():
        raise GlmrError(
            f"{tool_name} needs both outcomes, and {cases.fit.model_formula.response_text} is "
            f"{names[totals.argmax()]} in every row."
        )
    specificities = np.append(0, np.cumsum(failures)) / totals[0]
    sensitivities = np.append(np.cumsum(successes[::-1])[::-1], 0) / totals[1]
    # The share of the other outcome's trials against which a trial is in the right order; a tie counts half.
    wins = [(shares[1:] + shares[:-1]) / 2 for shares in (sensitivities, specificities)]
    area = float(successes @ wins[1] / totals[1])
    spreads = np.array([failures @ (wins[0] - area) ** 2, successes @ (wins[1] - area) ** 2])
    error = (
        np.sqrt((spreads / totals / (totals - 1)).sum()) if trials.are_whole and totals.min() > 1 else np.nan
    )
    thresholds = np.concatenate([[-np.inf], (chances[1:] + chances[:-1]) / 2, [np.inf]])
    text = f"Data: {totals[0]:.10g} controls ({names[0]}) < {totals[1]:.10g} cases ({names[1]})."
    return Roc(thresholds, sensitivities, specificities, area, float(error), level, cases.notes, text)
