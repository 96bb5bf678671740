"""hoslem_test(): whether successes are as frequent as predicted (Hosmer and Lemeshow 1980)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import Trials
from glmr.diagnostics.responses import responses
from glmr.display import Block, Matrix, Printable, format_number, format_pvalues
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, check_count
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow

_TOOL_NAME = "hoslem_test"
_SMALL_COUNT = 1  # below this expected count a cell can dominate the statistic


@dataclass(frozen=True, eq=False, repr=False)
class HosmerLemeshow(Printable):
    """The result of `hoslem_test`.

    `parameter` is the degrees of freedom. `observed` and `expected` count failures and successes by group.
    """

    statistic: float
    parameter: int
    p_value: float
    observed: Matrix
    expected: Matrix
    _notes: tuple[str, ...]

    def _blocks(self) -> list[Block]:
        p_text = format_pvalues([self.p_value], 4)[0].strip()
        if not p_text.startswith("<"):
            p_text = f"= {p_text}"
        return [
            "",
            "\tHosmer and Lemeshow goodness of fit (GOF) test",
            "",
            *self._notes,
            f"X-squared = {format_number(self.statistic, 5)}, df = {self.parameter}, p-value {p_text}",
            "",
        ]


def hoslem_test(
    m: Fit,
    g: int = 10,
    *,
    newdata: Data | None = None,
    weights: PerRow | None = None,
    re_form: str | None = None,
    allow_new_levels: bool = False,
) -> HosmerLemeshow:
    """Pearson's test in `g` groups of the predicted probability. R counterpart: ResourceSelection's `hoslem.test`.

    The groups are cut at quantiles over every trial, and equal predictions share a group, so there may be
    fewer. The degrees of freedom are the groups less 2; on `newdata`, to which nothing was fitted, they are
    the groups. The result has `.statistic`, `.parameter`, `.p_value`, `.observed` and `.expected`. `newdata`,
    `weights`, `re_form` and `allow_new_levels` are as for `roc`.

    >>> test = hoslem_test(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    >>> round(test.statistic, 4), test.parameter
    (0.3673, 3)
    """
    fit = check_fit(m, _TOOL_NAME)
    estimated_df = 2 if newdata is None else 0
    g = check_count("g", g, estimated_df + 1, 1_000_000)
    cases = responses(fit, _TOOL_NAME, newdata, weights, re_form, allow_new_levels)
    trials = Trials.of(cases, _TOOL_NAME)
    trials.check_probabilities(_TOOL_NAME)
    if not trials.are_whole:
        raise GlmrError(
            f"{_TOOL_NAME} counts trials, so it needs whole numbers as weights. Try calibration_plot."
        )

    group_names, observed, expected = _grouped_counts(trials, g)
    n_groups = len(group_names)
    df = n_groups - estimated_df
    if df < 1:
        advice = (
            "Raise g." if len(trials.probabilities) > 2 else "Compare the fit with a larger model instead."
        )
        raise GlmrError(
            f"{_TOOL_NAME} needs at least 3 groups, and the fit's probabilities are so tied that they make "
            f"{n_groups}. {advice}"
        )
    # A cell in which nothing was expected or observed adds 0, not 0 / 0.
    contributions = np.where(observed == expected, 0, (observed - expected) ** 2 / expected)
    statistic = float(contributions.sum())

    data_name = fit.model_formula.response_text
    if newdata is not None:
        data_name += " in newdata"
    return HosmerLemeshow(
        statistic=statistic,
        parameter=df,
        p_value=float(chi_square_tail(statistic, df)),
        observed=Matrix(observed, index=group_names, columns=["y0", "y1"]),
        expected=Matrix(expected, index=group_names, columns=["yhat0", "yhat1"]),
        _notes=(f"data:  {data_name}", *cases.notes, *_notes_on_groups(expected, g)),
    )


def _grouped_counts(trials: Trials, g: int) -> tuple[list[str], Floats, Floats]:
    """The names of the groups that are not empty, and their observed and expected counts, of shape (groups, 2)."""
    edges, groups = trials.quantile_groups(g)
    used = np.unique(groups)

    def group_totals(failures: Floats, successes: Floats) -> Floats:
        return np.column_stack([np.bincount(groups, failures)[used], np.bincount(groups, successes)[used]])

    p = trials.probabilities
    observed = group_totals(trials.failures, trials.successes)
    expected = group_totals(trials.totals * (1 - p), trials.totals * p)
    names = _interval_names(edges)
    return [names[i] for i in used], observed, expected


def _notes_on_groups(expected: Floats, g: int) -> list[str]:
    """What the printout says if there are fewer groups than were asked for, or small expected counts."""
    notes = []
    if len(expected) < g:
        notes.append(f"Tied probabilities leave {len(expected)} of the {g} groups.")
    n_small = np.count_nonzero(expected < _SMALL_COUNT)
    if n_small:
        notes.append(
            f"The p-value is doubtful: {n_small} of the {expected.size} expected counts are below {_SMALL_COUNT}."
        )
    return notes


def _interval_names(edges: Floats) -> list[str]:
    """The intervals as `cut` names them, with digits enough to tell the edges apart."""
    for digits in range(3, 18):
        texts = [f"{edge:.{digits}g}" for edge in edges]
        if len(set(texts)) == len(texts):
            break
    if len(texts) == 1:  # all the predictions are equal
        return [f"[{texts[0]},{texts[0]}]"]
    first = f"[{texts[0]},{texts[1]}]"
    others = [f"({low},{high}]" for low, high in pairwise(texts[1:])]
    return [first, *others]
