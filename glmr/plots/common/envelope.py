"""Simulated envelopes: the pointwise range of a curve over data sets drawn from the model."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from glmr.arrays import Floats
from glmr.display import progress_bar
from glmr.errors import GlmrError, check_count, check_number, warn
from glmr.fit.arguments import Seed
from glmr.inference.prediction.simulate import random_generator

NSIM = 99
LEVEL = 0.95


class Simulation:
    """Repeat a random summary of the data, and find its median and its likely range."""

    def __init__(self, nsim: object, level: object, seed: Seed | None) -> None:
        self.nsim = check_count("nsim", nsim)
        self.level = check_number("level", level, 0, 1)
        self.generator = random_generator(seed)

    def limits(self, draw: Callable[[], Floats | None]) -> Floats:
        """Return the lower limits, medians and upper limits of the k values of `draw()`, with shape (3, k).

        A draw of None is a failure, and is left out.
        """
        draws = []
        with progress_bar(self.nsim, "Simulating") as bar:
            for _ in range(self.nsim):
                values = draw()
                if values is not None:
                    draws.append(values)
                bar.update()
        if not draws:
            raise GlmrError(
                "The model could not be refitted to any simulated response. Leave out the envelope."
            )
        failures = self.nsim - len(draws)
        if failures:
            warn(
                f"The refit failed for {failures} of the {self.nsim} simulated responses, which the envelope leaves out."
            )
        # With Weibull's rule, one more draw falls between the limits with the stated probability.
        probabilities = [(1 - self.level) / 2, 0.5, (1 + self.level) / 2]
        return np.quantile(draws, probabilities, axis=0, method="weibull")

    @property
    def legend_label(self) -> str:
        """The envelope's entry in a legend. The range of few draws may cover less than `level`."""
        coverage = min(self.level, (self.nsim - 1) / (self.nsim + 1))
        return f"Simulated, {100 * coverage:.3g}% pointwise"
