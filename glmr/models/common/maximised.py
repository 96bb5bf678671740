"""What the fits of the likelihood engine share: `multinom`, `polr`, `zeroinfl` and `hurdle`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count
from math import inf, isfinite
from typing import ClassVar

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.display import Block, Matrix, Vector, format_number, progress_bar
from glmr.engine.likelihood.orthonormal import Surface
from glmr.engine.likelihood.row_sum import Problem
from glmr.engine.likelihood.search import Optimum, Search, Starts, maximise
from glmr.errors import GlmrError, check_count, check_flag, listing
from glmr.fit import ModelCall
from glmr.fit.cautions import caution_blocks, not_converged
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.records import Aliases, Estimates, Likelihood, Refit, RowScores, Scores
from glmr.fit.requests import SummaryOptions
from glmr.formulas.model_frame import ModelFrame, rows_text
from glmr.models.common.model import Model
from glmr.reports.summary import Tabulated

MAXIT = 200  # estimates that run to infinity take 30 to 40 steps, and in a mixture up to about 150


@dataclass(frozen=True, eq=False, repr=False)
class MaximisedFit(Model):
    """The problem's entries are those of `estimates`, and then any others that were estimated, such as log θ."""

    problem: Problem  # on the cases
    search: Search
    optimum: Optimum

    internals: ClassVar[tuple[str, ...]] = ("problem", "search", "optimum", "entry_labels", "infinite_names")

    @abstractmethod
    def entry_labels(self) -> tuple[Sequence[str], Ints, Sequence[str] | None]:
        """The names, terms and parts of `estimates`."""

    @cached_property
    def estimates(self) -> Estimates:
        (names, terms, parts), optimum = self.entry_labels(), self.optimum
        kept = optimum.non_aliased[optimum.non_aliased < len(names)]
        aliases, root = None, optimum.cov_factor[: len(kept)]
        if len(kept) < len(names):
            matrix = optimum.aliases[: len(kept), : len(names) - len(kept)]
            aliases = Aliases(matrix, optimum.sizes[kept], np.delete(optimum.sizes[: len(names)], kept))
        infinite = np.where(optimum.infinite[kept], np.copysign(inf, optimum.values[kept]), 0.0)
        return Estimates(
            names,
            optimum.values[: len(names)],
            kept,
            lambda: root if len(root) == len(optimum.cov_factor) else np.linalg.qr(root.T)[1].T,
            terms,
            parts,
            aliases=aliases,
            infinite=infinite if infinite.any() else None,
            regular=optimum.converged and not infinite.any(),
        )

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the highest likelihood, be it at finite estimates or not."""
        return self.optimum.converged

    @property
    def iter(self) -> int:
        """The number of Newton steps to the optimum, from the start that led there."""
        return self.optimum.iterations

    @property
    def fitted_values(self) -> Vector | Matrix:
        """The fitted means, or probabilities, of the rows that were used."""
        with np.errstate(all="ignore"):
            values, index = self.fitted_means(), self.frame.index
        return (
            Vector(values, index) if values.ndim == 1 else Matrix(values, index, list(self.outcomes() or ()))
        )

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return self.likelihood("aic").criterion(2)

    def likelihood(self, tool_name: str) -> Likelihood:
        return Likelihood(self.optimum.log_likelihood, len(self.optimum.non_aliased))

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        size, values = len(free), self.optimum.values.copy()
        held, varied = np.zeros(len(values)), np.ones(len(values), dtype=bool)
        held[:size], varied[:size] = 0.0 if fixed is None else fixed, free
        if start is not None:
            values[varied & (np.arange(len(values)) < size)], values[~varied] = start, held[~varied]
        search = self.search._replace(starts=partial(starting_at, values, self.search.starts))
        found = maximise(self.problem, search, varied, held)
        rank = int((found.non_aliased < size).sum())
        return Refit(rank, -2 * found.log_likelihood, found.values[:size][free], found.converged)

    def scores(self, tool_name: str) -> Scores:
        design = self.problem.scores(self.optimum.values).select(self.estimates.non_aliased)
        return RowScores(design, self.problem.weights, self.estimates.cov_factor)

    def infinite_names(self, among: Ints | slice = slice(None)) -> list[str]:
        names = np.array(self.estimates.names, dtype=object)
        return list(names[among][self.optimum.infinite[: len(names)][among]])

    def cautions(self) -> list[str]:
        found = []
        if not self.converged and (self.iter >= self.search.maxit < MAXIT or not self.optimum.infinite.any()):
            advice = "Raise maxit." if self.iter >= self.search.maxit else "Try another link, or fewer terms."
            found.append(not_converged(self.iter, advice))
        if (lesser := self.optimum.lesser_peak) is not None:
            found.append(
                "The likelihood has more than one peak, and this is the highest found. The usual start leads "
                f"to another, with log-likelihood {lesser:.2f} against {self.optimum.log_likelihood:.2f} here."
            )
        return found


class MaximisedDistribution(ResponseDistribution):
    """The density that was maximised gives each row's likelihood."""

    fit: MaximisedFit

    def row_likelihoods(self, tool_name: str) -> tuple[Floats, Floats]:
        problem = self.fit.problem
        return problem.logs(self.fit.optimum.values).value, problem.weights


class LikelihoodSummary(Tabulated):
    """It also has the figures of its fit."""

    def __init__(self, fit: MaximisedFit, options: SummaryOptions) -> None:
        if options.dispersion is not None or options.show_residuals:
            raise GlmrError(
                f"dispersion and show_residuals apply to a glm, and this is a fit by {fit.call.name}."
            )
        super().__init__(fit, options)
        self.deviance, self.aic, self.df_residual = fit.deviance, fit.aic, fit.df_residual

    def _closing_blocks(self) -> list[Block]:
        correlations = self._correlation_blocks()
        return [
            *self._covariance_note(),
            *([""] if correlations else []),
            *correlations,
            *caution_blocks(self._fit),
        ]


def separation(names: Sequence[str], where: str = "") -> list[str]:
    caution = (
        f"There is separation{where}: the estimate is infinite, or left open, for {listing(names, 20)}. The values "
        f"shown for {'it' if len(names) == 1 else 'these'} are only where the iterations stopped, and Wald tests do "
        "not apply; likelihood-ratio tests do. For finite estimates merge rare levels or drop terms."
    )
    return [caution] if names else []


def starting_at(values: Floats, others: Starts | None, surface: Surface) -> list[Floats]:
    return [surface.position(values), *(others(surface) if others else [])]


def case_weights(frame: ModelFrame) -> Floats:
    weights = frame.numbers("(weights)")
    if weights is None:
        return np.ones(frame.n_rows)
    if (negative := weights < 0).any():
        raise GlmrError(
            f"weights must not be negative; got {weights[negative][0]:g} in {rows_text(frame.index, negative)}."
        )
    return check_some_weight(weights)


def check_some_weight(weights: Floats) -> Floats:
    if not weights.any():
        raise GlmrError(
            f"All {len(weights)} rows have weight zero, or no counts, so there is nothing to fit."
        )
    return weights


def search_for(call: ModelCall, starts: Starts, concave: bool) -> Search:
    return Search(starts, concave, check_count("maxit", call.arguments.get("maxit", MAXIT)))


def optimum_of(call: ModelCall, problem: Problem, search: Search, start: Floats | None = None) -> Optimum:
    """A `start` that the user gave is the only one, so that it can choose among the peaks."""
    trace, numbers = check_flag("trace", call.arguments.get("trace", False)), count(1)
    if start is not None:
        search = search._replace(starts=partial(starting_at, start, None))
    with progress_bar(description="Fitting", unit="iteration") as bar:
        optimum = maximise(
            problem, search, watch=partial(_watch, bar.update, numbers.__next__ if trace else None)
        )
    if not isfinite(optimum.log_likelihood):
        advice = (
            "Check the offset, and the range of the data."
            if start is None
            else "Change start, or leave it out."
        )
        raise GlmrError(
            f"{call.name} cannot begin: at its start some row has probability 0, or above 1. {advice}"
        )
    return optimum


def _watch(tick: Callable[[], None], number: Callable[[], int] | None, log_likelihood: float) -> None:
    tick()
    if number:
        print(f"Deviance = {format_number(-2 * log_likelihood)} Iterations - {number()}")
