"""What R code can ask of a fit, as in residuals(m) or m$fitted. The layers above give the answers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

FIT_FUNCTIONS = frozenset(
    "residuals resid fitted fitted.values predict weights coef coefficients vcov hatvalues rstandard rstudent "  # noqa: SIM905
    "cooks.distance dffits dfbeta dfbetas covratio deviance df.residual nobs sigma logLik AIC BIC model.matrix".split()
)


class FitInCode(ABC):
    """A fit, as R code sees it. Its answers are numbers, Series or frames."""

    @abstractmethod
    def call_in_code(
        self, function: str, arguments: Sequence[object], options: Mapping[str, object]
    ) -> object:
        """The value of one of FIT_FUNCTIONS."""

    @abstractmethod
    def part_in_code(self, name: str) -> object:
        """The value of `m$name`."""
