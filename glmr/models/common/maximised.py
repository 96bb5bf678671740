"""What the fits of the likelihood engine share: `multinom`, `polr`, `zeroinfl` and `hurdle`."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count
from math import inf, isfinite
from typing import Any, ClassVar, NamedTuple

import numpy as np

from glmr.arrays import Floats, Ints, Mask
from glmr.display import Block, Matrix, Vector, format_number, progress_bar
from glmr.engine.likelihood.objective import Objective, SomeLikelihood
from glmr.engine.likelihood.row_sum import RowSum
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


class EstimateLabels(NamedTuple):
    """The fields of `Estimates` that say what each estimate is."""

    names: Sequence[str]
    terms: Ints
    parts: Sequence[str] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class MaximisedFit(Model):
    """A fit that maximises any objective. Tools that need single rows refuse it unless that is a `RowSum`.

    The objective's coefficients are those of `estimates`, and then any others that were estimated, such as log θ.
    """

    objective: Objective[Any]  # on the rows of positive weight
    search: Search[Any]
    optimum: Optimum

    internals: ClassVar[tuple[str, ...]] = (
        "objective",
        "search",
        "optimum",
        "estimate_labels",
        "infinite_names",
    )

    # Attributes for users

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
        means = self.fitted_means()
        if means.ndim == 1:
            return Vector(means, self.frame.index)
        return Matrix(means, self.frame.index, list(self.outcomes() or ()))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.likelihood("aic").criterion(2)

    # The interface for tools

    @abstractmethod
    def estimate_labels(self) -> EstimateLabels:
        """The names, terms and parts of `estimates`."""

    @cached_property
    def estimates(self) -> Estimates:
        labels = self.estimate_labels()
        optimum = self.optimum
        size = len(labels.names)
        non_aliased = optimum.non_aliased[optimum.non_aliased < size]
        rank = len(non_aliased)

        aliases = None
        if rank < size:
            norms = optimum.column_norms[:size]
            matrix = optimum.aliases[:rank, : size - rank]
            aliases = Aliases(matrix, norms[non_aliased], np.delete(norms, non_aliased))
        infinite = None
        if optimum.infinite[non_aliased].any():
            signed = np.copysign(inf, optimum.values[non_aliased])
            infinite = np.where(optimum.infinite[non_aliased], signed, 0.0)
        return Estimates(
            labels.names,
            optimum.values[:size],
            non_aliased,
            partial(_leading_cov_factor, optimum.cov_factor, rank),
            labels.terms,
            labels.parts,
            aliases=aliases,
            infinite=infinite,
            regular=optimum.converged and infinite is None,
        )

    def likelihood(self, tool_name: str) -> Likelihood:
        return Likelihood(self.optimum.log_likelihood, len(self.optimum.non_aliased))

    def refit(self, free: Mask, fixed: Floats | None = None, start: Floats | None = None) -> Refit:
        # The arguments cover `estimates`. Any further coefficients, such as log θ, are always free.
        size = len(free)
        all_free = np.ones(self.objective.size, dtype=bool)
        all_free[:size] = free
        all_fixed = np.zeros(self.objective.size)
        if fixed is not None:
            all_fixed[:size] = fixed
        first_start = self.optimum.values.copy()
        if start is not None:
            first_start[np.flatnonzero(free)] = start
            first_start[~all_free] = all_fixed[~all_free]

        search = replace(self.search, starts=partial(_starting_at, first_start, self.search.starts))
        optimum = maximise(self.objective, search, all_free, all_fixed)
        rank = int(np.count_nonzero(optimum.non_aliased < size))
        return Refit(rank, -2 * optimum.log_likelihood, optimum.values[:size][free], optimum.converged)

    def scores(self, tool_name: str) -> Scores:
        if not isinstance(self.objective, RowSum):
            return super().scores(tool_name)
        scores = self.objective.scores(self.optimum.values).select(self.estimates.non_aliased)
        return RowScores(scores, self.objective.weights, self.estimates.cov_factor)

    @property
    def response_distribution(self) -> ResponseDistribution:
        return MaximisedDistribution(self)

    def infinite_names(self, among: Ints | slice = slice(None)) -> list[str]:
        """The names of the estimates, among these, that have no finite value."""
        names = np.array(self.estimates.names, dtype=object)
        infinite = self.optimum.infinite[: len(names)]
        return list(names[among][infinite[among]])

    def cautions(self) -> list[str]:
        cautions = []
        reached_maxit = self.iter >= self.search.maxit
        # Infinite estimates have a caution of their own, and explain a failure unless the user lowered maxit.
        cut_short = reached_maxit and self.search.maxit < MAXIT
        if not self.converged and (cut_short or not self.optimum.infinite.any()):
            advice = "Raise maxit." if reached_maxit else "Try another link, or fewer terms."
            cautions.append(not_converged(self.iter, advice))
        lower = self.optimum.lower_maximum
        if lower is not None:
            cautions.append(
                "The likelihood has more than one peak, and this is the highest found. The usual start leads "
                f"to another, with log-likelihood {lower:.2f} against {self.optimum.log_likelihood:.2f} here."
            )
        return cautions


def _leading_cov_factor(cov_factor: Floats, rank: int) -> Floats:
    """A factor of the covariance of the first `rank` coefficients, with shape (rank, rank)."""
    if rank == len(cov_factor):
        return cov_factor
    # Their rows B are a factor too, but not a square one. If B' = QR then BB' = R'R.
    return np.linalg.qr(cov_factor[:rank].T)[1].T


class MaximisedDistribution(ResponseDistribution):
    """Where the objective is a sum over rows, its density gives each row's likelihood."""

    fit: MaximisedFit

    def row_likelihoods(self, tool_name: str) -> tuple[Floats, Floats]:
        objective = self.fit.objective
        if not isinstance(objective, RowSum):
            return super().row_likelihoods(tool_name)
        return objective.log_density(self.fit.optimum.values).value, objective.weights


class LikelihoodSummary(Tabulated):
    """The base of these fits' summaries: the Wald tests, with `deviance`, `aic` and `df_residual`."""

    def __init__(self, fit: MaximisedFit, options: SummaryOptions) -> None:
        if options.dispersion is not None or options.show_residuals:
            raise GlmrError(
                f"dispersion and show_residuals apply to a glm, and this is a fit by {fit.call.name}."
            )
        super().__init__(fit, options)
        self.deviance = fit.deviance
        self.aic = fit.aic
        self.df_residual = fit.df_residual

    def _closing_blocks(self) -> list[Block]:
        """The note on the covariance, any correlations, and the cautions."""
        blocks: list[Block] = [*self._covariance_note()]
        correlations = self._correlation_blocks()
        if correlations:
            blocks += ["", *correlations]
        return [*blocks, *caution_blocks(self._fit)]


def separation_cautions(names: Sequence[str], where: str = "") -> list[str]:
    """The caution that these estimates are infinite, in a list that is empty if there are none."""
    if not names:
        return []
    pronoun = "it" if len(names) == 1 else "these"
    return [
        f"There is separation{where}: the estimate is infinite, or left open, for {listing(names, 20)}. The values "
        f"shown for {pronoun} are only where the iterations stopped, and Wald tests do "
        "not apply; likelihood-ratio tests do. For finite estimates merge rare levels or drop terms."
    ]


# Steps that the front ends share


def case_weights(frame: ModelFrame) -> Floats:
    """The checked `weights` argument, with shape (rows,); ones if there is none."""
    weights = frame.numbers("(weights)")
    if weights is None:
        return np.ones(frame.n_rows)
    negative = weights < 0
    if negative.any():
        raise GlmrError(
            f"weights must not be negative; got {weights[negative][0]:g} in {rows_text(frame.index, negative)}."
        )
    check_some_weight(weights)
    return weights


def check_some_weight(weights: Floats) -> None:
    """Refuse weights that are all zero."""
    if not weights.any():
        raise GlmrError(
            f"All {len(weights)} rows have weight zero, or no counts, so there is nothing to fit."
        )


def search_for(call: ModelCall, starts: Starts[SomeLikelihood], concave: bool) -> Search[SomeLikelihood]:
    """A search from these starts, with the call's `maxit`."""
    return Search(starts, concave, check_count("maxit", call.arguments.get("maxit", MAXIT)))


def optimum_of(
    call: ModelCall,
    objective: Objective[SomeLikelihood],
    search: Search[SomeLikelihood],
    start: Floats | None = None,
) -> Optimum:
    """Maximise the objective, with a progress bar and the call's `trace`.

    A `start` that the user gave is the only one, so that it can choose among the local maxima.
    """
    trace = check_flag("trace", call.arguments.get("trace", False))
    if start is not None:
        search = Search(partial(_starting_at, start, None), search.concave, search.maxit)
    iterations = count(1)
    with progress_bar(description="Fitting", unit="iteration") as bar:

        def watch(log_likelihood: float) -> None:
            bar.update()
            if trace:
                print(f"Deviance = {format_number(-2 * log_likelihood)} Iterations - {next(iterations)}")

        optimum = maximise(objective, search, watch=watch)
    if not isfinite(optimum.log_likelihood):
        advice = "Change start, or leave it out."
        if start is None:
            advice = "Check the offset, and the range of the data."
        raise GlmrError(
            f"{call.name} cannot begin: at its start some row has probability 0, or above 1. {advice}"
        )
    return optimum


def _starting_at(
    coefficients: Floats, others: Starts[SomeLikelihood] | None, likelihood: SomeLikelihood
) -> list[Floats]:
    """The position of these coefficients, followed by any other starts."""
    starts = [likelihood.parameterisation.position(coefficients)]
    if others is not None:
        starts += others(likelihood)
    return starts
