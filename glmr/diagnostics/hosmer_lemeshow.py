"""hoslem_test(): whether successes are as frequent as predicted (Hosmer and Lemeshow 1980)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from glmr.arrays import Floats
from glmr.diagnostics.binary_trials import Trials
from glmr.diagnostics.responses import responses
from glmr.display import Block, Matrix, Printable, format_number, format_pvalues
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, check_count
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Data, PerRow

_WHAT = "hoslem_test"
_TOO_FEW = 1  # below this expected count a cell can dominate the statistic


@dataclass(frozen=True, eq=False, repr=False)
class HosmerLemeshow(Printable):
    """`parameter` is the degrees of freedom. `observed` and `expected` count failures and successes by group."""

    statistic: float
    parameter: int
    p_value: float
    observed: Matrix
    expected: Matrix
    _notes: tuple[str, ...]

    def _blocks(self) -> list[Block]:
        p = format_pvalues([self.p_value], 4)[0].strip()
        return [
            "",
            "\tHosmer and Lemeshow goodness of fit (GOF) test",
            "",
            *self._notes,
            f"X-squared = {format_number(self.statistic, 5)}, df = {self.parameter}, p-value {'= ' * (p[0] != '<')}{p}",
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
    fit, count = check_fit(m, _WHAT), check_count("g", g, 3 if newdata is None else 1, 1_000_000)
    cases = responses(fit, _WHAT, newdata, weights, re_form, allow_new_levels)
    trials = Trials.of(cases, _WHAT)
    trials.check_chances(_WHAT)
    if not trials.are_whole:
        raise GlmrError(f"{_WHAT} counts trials, so it needs whole numbers as weights. Try calibration_plot.")
    edges, groups = trials.quantile_groups(count)
    used, totals, chances = np.unique(groups), trials.totals, trials.chances
    observed, expected = (
        np.column_stack([np.bincount(groups, own)[used] for own in pair])
        for pair in ((trials.failures, trials.successes), (totals * (1 - chances), totals * chances))
    )
    if (df := len(used) - 2 * (newdata is None)) < 1:
        raise GlmrError(
            f"{_WHAT} needs at least 3 groups, and the fit's probabilities are so tied that they make {len(used)}. "
            + ("Raise g." if len(chances) > 2 else "Compare the fit with a larger model instead.")
        )
    statistic = float(np.where(observed == expected, 0, (observed - expected) ** 2 / expected).sum())
    notes = [
        f"data:  {fit.model_formula.response_text}{' in newdata' * (newdata is not None)}",
        *cases.notes,
    ]
    if len(used) < count:
        notes.append(f"Tied probabilities leave {len(used)} of the {count} groups.")
    if sparse := np.count_nonzero(expected < _TOO_FEW):
        notes.append(
            f"The p-value is doubtful: {sparse} of the {expected.size} expected counts are below {_TOO_FEW}."
        )
    names = _intervals(edges)
    tables = (
        Matrix(table, index=[names[i] for i in used], columns=[f"{prefix}0", f"{prefix}1"])
        for table, prefix in ((observed, "y"), (expected, "yhat"))
    )
    return HosmerLemeshow(
        statistic, df, float(chi_square_tail(statistic, df)), next(tables), next(tables), tuple(notes)
    )


def _intervals(edges: Floats) -> list[str]:
    """As `cut` names them, with digits enough to tell the edges apart."""
    for digits in range(3, 18):
        if len(set(ends := [f"{edge:.{digits}g}" for edge in edges])) == len(ends):
            break
    return [
        f"{'(' if i else '['}{low},{high}]"
        for i, (low, high) in enumerate(zip(ends, ends[1:] or ends, strict=False))
    ]
