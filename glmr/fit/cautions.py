"""The lines that every kind's printouts share: what was left out, and what needs care."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

from glmr.display import Block
from glmr.fit.interface import Fit

_ROUNDING = 1e-8  # a saturated fit's deviance can end this far below 0


def caution_blocks(fit: Fit) -> list[Block]:
    """The fit's cautions, wrapped for a printout."""
    return [_wrapped(text) for text in fit.cautions()]


def not_converged(count: int, advice: str) -> str:
    """The caution for a fit that stopped after `count` iterations."""
    iterations = "1 iteration" if count == 1 else f"{count} iterations"
    return f"The fit did not converge in {iterations}, so the estimates are not final. {advice}"


def missing_blocks(fit: Fit) -> list[Block]:
    """R's line on the rows that were dropped for missing values, if any were."""
    count = fit.observations.n_missing
    if not count:
        return []
    noun = "observation" if count == 1 else "observations"
    return [f"  ({count} {noun} deleted due to missingness)"]


def negative_deviance_note(deviances: Iterable[float]) -> list[str]:
    """A note for a table in which some deviance is below zero; otherwise nothing."""
    note = (
        "A deviance is negative: at a zero response this variance function fixes the quasi-deviance only up to "
        "a constant. Differences between deviances, and so the tests, are not affected."
    )
    return [_wrapped(note)] if any(deviance < -_ROUNDING for deviance in deviances) else []


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 80, break_long_words=False, break_on_hyphens=False)
