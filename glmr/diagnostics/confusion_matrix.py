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


class ConfusionMatrix(Frame):
    """Trials by their predicted outcome in rows and their observed outcome in columns, failure first."""

    _metadata = ["notes"]  # noqa: RUF012 (pandas pickles the attributes named here)
    notes: Sequence[str] = ()

    def _share(self, axis: int, of_rest: bool) -> float | Vector:
        """What is right among the observed (axis 0) or predicted trials of each outcome, or of all the others."""
        counts = self.to_numpy(float)
        right, among = counts.diagonal(), counts.sum(axis=axis)
        if of_rest:
            among = among.sum() - among
            right = among - (counts.sum(axis=1 - axis) - right)
        shares = right / np.where(among > 0, among, np.nan)
        return float(shares[1]) if len(shares) == 2 else Vector(shares, index=list(self.columns))

    @property
    def accuracy(self) -> float:
        """The share of all trials that are predicted rightly."""
        return float(self.to_numpy().trace() / self.to_numpy().sum())

    @property
    def sensitivity(self) -> float | Vector:
        """The share of the successes that are predicted as such; also called recall."""
        return self._share(0, of_rest=False)

    @property
    def specificity(self) -> float | Vector:
        """The share of the failures that are predicted as such."""
        return self._share(0, of_rest=True)

    @property
    def ppv(self) -> float | Vector:
        """The positive predictive value, or precision: the share of predicted successes that are right."""
        return self._share(1, of_rest=False)

    @property
    def npv(self) -> float | Vector:
        """The negative predictive value: the share of predicted failures that are right."""
        return self._share(1, of_rest=True)

    def _blocks(self) -> list[Block]:
        if list(self.index) != list(self.columns):  # it has been changed in place
            return super()._blocks()
        rows, columns = (
            [f"{side.name} {name}" for name in labels(side)] for side in (self.index, self.columns)
        )
        cells = [
            [f"{count:.10g}" if count == int(count) else format_number(count) for count in line]
            for line in self.to_numpy().tolist()
        ]
        table = [*self.notes, "", *text_grid(rows, columns, cells), ""]
        names = "Sensitivity", "Specificity", "PPV", "NPV"
        rates = np.array([self.sensitivity, self.specificity, self.ppv, self.npv])
        if rates.ndim == 1:
            return [*table, *text_grid([""], ("Accuracy", *names), [_texts(np.append(self.accuracy, rates))])]
        each = text_grid(labels(self.columns), names, zip(*map(_texts, rates), strict=True))
        return [*table, *each, "", f"Accuracy: {self.accuracy:.4f}"]


def _texts(rates: Floats) -> list[str]:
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
    tool_name, cut = "confusion_matrix", check_number("threshold", threshold)
    if not 0 <= cut <= 1:
        raise GlmrError(f"threshold is a probability, so it must be from 0 to 1; got {cut:g}.")
    cases = responses(
        check_fit(m, tool_name), tool_name, newdata, weights, re_form, allow_new_levels, categories=True
    )
    names = list[object](cases.fit.outcomes() or ())
    if names:
        if cut != 0.5:
            raise GlmrError(
                f"threshold does not apply: a fit by {cases.fit.call.name} predicts its likeliest category."
            )
        counts, rule = np.zeros((len(names),) * 2), "the likeliest category is predicted"
        np.add.at(counts, (cases.means.argmax(axis=1), cases.y.astype(int)), cases.weights)
    else:
        trials, names = Trials.of(cases, tool_name), outcome_names(cases)
        above = trials.chances > cut + TIED * cut * (1 - cut)
        counts = np.array(
            [[trials.failures[side].sum(), trials.successes[side].sum()] for side in (~above, above)]
        )
        rule = f"{labels(names)[1]} is predicted above {cut:g}"
    table = ConfusionMatrix(
        counts.astype(np.int64) if (counts == np.rint(counts)).all() else counts,
        index=pd.Index(names, name="predicted"),
        columns=pd.Index(names, name="observed"),
    )
    table.notes = (f"Confusion matrix: {rule}", *cases.notes)
    return table
