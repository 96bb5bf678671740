"""simulate(): new responses from a fitted model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from glmr.display import Frame
from glmr.errors import GlmrError, check_count, describe
from glmr.fit import Fit, check_fit
from glmr.fit.arguments import Seed
from glmr.fit.labelling import row_matrix
from glmr.formulas.limits import check_memory


def simulate(m: Fit, nsim: int = 1, seed: Seed | None = None) -> Frame:
    """Draw `nsim` responses from the fit, as the columns `sim_1`, `sim_2`, ... R counterpart: `simulate`.

    `seed` is a whole number or a numpy Generator. A `cbind` response is drawn as its successes, a
    factor as that factor, and a proportion as a proportion. Rows of weight zero get NaN.

    >>> simulate(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")), nsim=3, seed=1).shape
    (5, 3)
    """
    fit = check_fit(m, "simulate")
    nsim = check_count("nsim", nsim)
    generator = random_generator(seed)
    check_memory(3.0 * nsim * fit.frame.n_rows, f"A table of {nsim:,} simulations", "Draw them in batches.")
    simulator = fit.response_distribution.simulator("simulate")
    names = [f"sim_{number}" for number in range(1, nsim + 1)]
    table = Frame(row_matrix(fit, np.array([simulator.draw(generator) for _ in names]).T, names))
    if simulator.levels is not None:
        codes = table.fillna(-1).astype(int)
        dtype = pd.CategoricalDtype(pd.Index(simulator.levels), simulator.ordered)
        columns = {name: pd.Categorical.from_codes(codes[name], dtype=dtype) for name in names}
        return Frame(columns, table.index)
    draws = table.to_numpy()
    # Counts stay floats if some are missing, or too large for a float to hold exactly.
    if simulator.counts and (draws == np.rint(draws)).all() and np.abs(draws).max() < 2**53:
        return Frame(table.astype(np.int64))
    return table


def random_generator(seed: Seed | None) -> np.random.Generator:
    """The generator for a user's `seed` argument."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence) or seed is None:
        return np.random.default_rng(seed)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0:
        return np.random.default_rng(seed)
    raise GlmrError(f"seed must be a whole number of at least 0, or a numpy Generator; got {describe(seed)}.")
