"""confusion_matrix(): predicted against observed outcomes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import TIED, Trials, outcome_names
from glmr.diagnostics.responses import responses
from glmr.display import Block, Frame, Vector, format_number, format_numbers, text_grid
from glmr.display.builders import labels
from glmr.errors import GlmrError, check_number
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow
from glmr.fit.responses import Responses


class ConfusionMatrix(Frame):
    """Trials by their predicted outcome in rows and their observed outcome in columns, failure first."""

    _metadata = ["notes"]  # noqa: RUF012 (pandas pickles the attributes named here)
    notes: Sequence[str] = ()

    def _rate(self, axis: int, of_negatives: bool) -> float | Vector:
        """The share that is predicted rightly, for each outcome; with two outcomes, for the success alone.

        It is a share of the trials that were observed (`axis` 0) or predicted (1) to have the outcome; or, if
        `of_negatives`, to have any other.
        """
        counts = self.to_numpy(float)
        correct = counts.diagonal()
        totals = counts.sum(axis=axis)
        if of_negatives:
            totals = totals.sum() - totals
            incorrect = counts.sum(axis=1 - axis) - correct
            correct = totals - incorrect
        rates = correct / np.where(totals > 0, totals, np.nan)
        if len(rates) == 2:
            return float(rates[1])
        return Vector(rates, index=list(self.columns))

    @property
    def accuracy(self) -> float:
        """The share of all trials that are predicted rightly."""
        return float(self.to_numpy().trace() / self.to_numpy().sum())

    @property
    def sensitivity(self) -> float | Vector:
        """The share of the successes that are predicted as such; also called recall."""
        return self._rate(axis=0, of_negatives=False)

    @property
    def specificity(self) -> float | Vector:
        """The share of the failures that are predicted as such."""
        return self._rate(axis=0, of_negatives=True)

    @property
    def ppv(self) -> float | Vector:
        """The positive predictive value, or precision: the share of predicted successes that are right."""
        return self._rate(axis=1, of_negatives=False)

    @property
    def npv(self) -> float | Vector:
        """The negative predictive value: the share of predicted failures that are right."""
        return self._rate(axis=1, of_negatives=True)

    def _blocks(self) -> list[Block]:
        if list(self.index) != list(self.columns):  # it has been changed in place
            return super()._blocks()
        row_labels = [f"{self.index.name} {name}" for name in labels(self.index)]
        column_labels = [f"{self.columns.name} {name}" for name in labels(self.columns)]
        cells = [[_count_text(count) for count in row] for row in self.to_numpy().tolist()]
        return [*self.notes, "", *text_grid(row_labels, column_labels, cells), "", *self._rate_blocks()]

    def _rate_blocks(self) -> list[Block]:
        """One row of rates for two outcomes; for more, a row for each outcome."""
        headings = ("Sensitivity", "Specificity", "PPV", "NPV")
        rates = np.array([self.sensitivity, self.specificity, self.ppv, self.npv])
        if rates.ndim == 1:
            row = _rate_texts(np.append(self.accuracy, rates))
            return [*text_grid([""], ("Accuracy", *headings), [row])]
        columns = [_rate_texts(rate) for rate in rates]
        rows = zip(*columns, strict=True)
        return [*text_grid(labels(self.columns), headings, rows), "", f"Accuracy: {self.accuracy:.4f}"]


def _count_text(count: float) -> str:
    return f"{count:.10g}" if count == int(count) else format_number(count)


def _rate_texts(rates: Floats) -> list[str]:
    return format_numbers(np.round(rates, 4), 4)


def confusion_matrix(
    m: Fit,
    newdata: Data | None = None,
    threshold: float = 0.5,
    *,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> ConfusionMatrix:
    """Predicted against observed outcomes. R counterpart: `table(predicted = fitted(m) > 0.5, observed = y)`.

    A success is predicted where the probability is above `threshold`. The result is a 2 × 2 frame that
    counts every trial, with `.accuracy`, `.sensitivity`, `.specificity`, `.ppv` and `.npv`. Predictions are
    its rows, as in R's caret; scikit-learn's table is the transpose. `newdata`, `weights`, `re_form` and
    `allow_new_levels` are as for `roc`.

    A fit by `multinom` or `polr` predicts its likeliest category. With three or more, the rates other than
    `.accuracy` are vectors, of each category against the rest.

    >>> confusion_matrix(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), threshold=0.6)
    Confusion matrix: dead is predicted above 0.6
    <BLANKLINE>
                    observed alive observed dead
    predicted alive             65            25
    predicted dead              10            50
    <BLANKLINE>
     Accuracy Sensitivity Specificity    PPV    NPV
       0.7667      0.6667      0.8667 0.8333 0.7222
    """
    tool_name = "confusion_matrix"
    threshold = check_number("threshold", threshold)
    if not 0 <= threshold <= 1:
        raise GlmrError(f"threshold is a probability, so it must be from 0 to 1; got {threshold:g}.")
    fit = check_fit(m, tool_name)
    cases = responses(fit, tool_name, newdata, weights, re_form, allow_new_levels, categories=True)
    names: list[object] = list(fit.outcomes() or ())
    if names:
        if threshold != 0.5:
            raise GlmrError(
                f"threshold does not apply: a fit by {fit.call.name} predicts its likeliest category."
            )
        counts = _category_counts(cases, len(names))
        rule = "the likeliest category is predicted"
    else:
        counts = _binary_counts(Trials.of(cases, tool_name), threshold)
        names = outcome_names(cases)
        rule = f"{labels(names)[1]} is predicted above {threshold:g}"
    are_whole = (counts == np.rint(counts)).all()
    table = ConfusionMatrix(
        counts.astype(np.int64) if are_whole else counts,
        index=pd.Index(names, name="predicted"),
        columns=pd.Index(names, name="observed"),
    )
    table.notes = (f"Confusion matrix: {rule}", *cases.notes)
    return table


def _category_counts(cases: Responses, n_categories: int) -> Floats:
    """The summed weights, by the likeliest category in rows and the observed one in columns."""
    predicted = cases.means.argmax(axis=1)
    observed = cases.y.astype(int)
    counts = np.zeros((n_categories, n_categories))
    np.add.at(counts, (predicted, observed), cases.weights)
    return counts


def _binary_counts(trials: Trials, threshold: float) -> Floats:
    """The 2 × 2 counts. A prediction that equals the threshold but for rounding is not above it."""
    above = trials.probabilities > threshold + TIED * threshold * (1 - threshold)
    predicted_failure = [trials.failures[~above].sum(), trials.successes[~above].sum()]
    predicted_success = [trials.failures[above].sum(), trials.successes[above].sum()]
    return np.array([predicted_failure, predicted_success])
