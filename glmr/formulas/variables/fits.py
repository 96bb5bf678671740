"""The interface through which a formula uses an earlier fit, as in `residuals(m)` or `m$fitted`.

Fits are defined in a higher layer, which formulas cannot import, so `glmr.models` implements it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

FIT_FUNCTIONS = frozenset(
    "residuals resid fitted fitted.values predict weights coef coefficients vcov hatvalues rstandard rstudent "  # noqa: SIM905
    "cooks.distance dffits dfbeta dfbetas covratio deviance df.residual nobs sigma logLik AIC BIC model.matrix".split()
)


class FitInCode(ABC):
    """A fit that R code can name. Both methods return a number, a Series or a frame."""

    @abstractmethod
    def call_in_code(
        self, function: str, arguments: Sequence[object], options: Mapping[str, object]
    ) -> object:
        """The value of one of FIT_FUNCTIONS on this fit.

        For `predict(m, d, type = "response")`, `arguments` is `[d]` and `options` is `{"type": "response"}`.
        """

    @abstractmethod
    def part_in_code(self, name: str) -> object:
        """The value of `m$name`."""
