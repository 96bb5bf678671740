"""What a tool asks of a fit: the user's options, checked, as records."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from glmr.arrays import Floats


class Uncertainty(NamedTuple):
    """What is asked for beside the predictions."""

    se_fit: bool
    band: str  # "none", "confidence" or "prediction"
    level: float
    dispersion: float | None

    @property
    def wanted(self) -> bool:
        return self.se_fit or self.band != "none"


class ChosenEffects(NamedTuple):
    """Which random effects a prediction includes."""

    re_form: str | None = None
    allow_new_levels: bool = False


class TidyOptions(NamedTuple):
    """The arguments of `tidy`."""

    level: float | None  # of the intervals, if they are wanted
    exponentiate: bool
    effects: str | Sequence[str] | None
    covariance: Floats | None = None  # of the non-aliased coefficients, in place of the fit's own


class SummaryOptions(NamedTuple):
    """The arguments of `summary`."""

    dispersion: float | None = None
    covariance: Floats | None = None  # of the non-aliased coefficients, in place of the fit's own
    correlation: bool = False
    show_residuals: bool = False
    digits: int = 4


Test = str | bool | None  # anova's test=: a name, False for none, or None or True for the default
