"""The lines that every kind's printouts share: what was left out, and what needs care."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from glmr.display import Block
from glmr.fit.interface import Fit

_ROUNDING = 1e-8  # a saturated fit's deviance can end this far below 0


def caution_blocks(fit: Fit) -> list[Block]:
    return [_wrapped(text) for text in fit.cautions()]


def not_converged(count: int, advice: str) -> str:
    iterations = f"{count} iteration{'s' * (count != 1)}"
    return f"The fit did not converge in {iterations}, so the estimates are not final. {advice}"


def missing_blocks(fit: Fit) -> list[Block]:
    count = fit.observations.n_missing
    return [f"  ({count} observation{'s' * (count > 1)} deleted due to missingness)"] if count else []


def negative_deviance_note(deviances: Iterable[float]) -> list[str]:
    note = (
        "A deviance is negative: at a zero response this variance function fixes the quasi-deviance only up to "
        "a constant. Differences between deviances, and so the tests, are not affected."
    )
    return [_wrapped(note)] if any(deviance < -_ROUNDING for deviance in deviances) else []


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 80, break_long_words=False, break_on_hyphens=False)
