"""The result of `geeglm`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np

from glmr.display import Block, Frame, Matrix, Vector
from glmr.families import Family
from glmr.fit.distribution import ResponseDistribution
from glmr.fit.leverage import CaseDiagnostics
from glmr.fit.presentation import Presentation
from glmr.fit.records import Aliases, Estimates
from glmr.fit.requests import SummaryOptions, Test, TidyOptions
from glmr.inference.covariance.vcov import labelled_covariance
from glmr.models.common.family_distribution import FamilyDistribution
from glmr.models.common.hints import HINTS
from glmr.models.common.one_predictor import GlmLikeFit
from glmr.models.gee.anova import GEE_ANOVA, sequential_wald_tests
from glmr.models.gee.equations import GeeProblem, GeeSolution
from glmr.models.gee.leverage import GeeCases
from glmr.models.gee.printing import GeeSummary, estimates_table, fit_blocks
from glmr.models.gee.scale_alpha_se import scale_and_alpha_se

_NO_LIKELIHOOD = (
    "a likelihood, and geeglm has none: it models only the mean and the variance. Test terms by the Wald tests of "
    "summary, anova and Anova, and compare models by QIC. For a likelihood, fit glmer or lmer."
)
_NO_SCORES = (
    "independent rows, and those of a geeglm fit are clustered. Its vcov(m) is already the sandwich for those "
    "clusters. To see what one cluster does to the fit, leave it out with update(m, subset=...)."
)


@dataclass(frozen=True, eq=False, repr=False)
class GeeFit(GlmLikeFit):
    """A marginal model, fitted by generalized estimating equations. It cannot be changed."""

    problem: GeeProblem
    solved: GeeSolution

    presentation = Presentation(
        residual_types=("pearson", "working", "response", "deviance", "partial"),
        fitted_as_column=True,
        wald_tests=("F", "Chisq"),
        anova=GEE_ANOVA,
    )
    unsupported = MappingProxyType(
        {"likelihood": _NO_LIKELIHOOD, "maximum": _NO_LIKELIHOOD, "scores": _NO_SCORES}
    )
    internals = ("problem", "solved")
    hints = HINTS | {
        "cov_naive": "m.vcov_naive, whose scale is estimated for every family",
        "cov_robust": "vcov(m)",
        "geese": "m.alpha, m.scale, m.vcov_naive or m.working_parameters",
    }

    # Attributes for users

    @property
    def family(self) -> Family:
        """The variance function and the link."""
        return self.problem.family

    @property
    def corstr(self) -> str:
        """The name of the working correlation."""
        return self.problem.correlation.name

    @property
    def alpha(self) -> Vector:
        """The parameters of the working correlation; NaN for two waves that no cluster has together."""
        return Vector(np.array(self.solved.alpha), index=self.problem.correlation.parameter_names)

    @property
    def scale(self) -> float:
        """The mean of (y - μ)² / V(μ), weighted by the prior weights: the dispersion of a row of average weight."""
        return self.solved.scale

    @property
    def working_parameters(self) -> Matrix:
        """The scale and `alpha`, with their sandwich standard errors."""
        standard_errors = scale_and_alpha_se(self.problem, self.solved)
        values = np.append(self.scale, self.solved.alpha)
        return estimates_table(["scale", *self.alpha.index], values, standard_errors)

    @property
    def vcov_naive(self) -> Matrix:
        """The covariance that holds only if the variance function and the working correlation are right."""
        cov_factor = self.solved.naive_cov_factor
        return labelled_covariance(self, cov_factor @ cov_factor.T, complete=True)

    @property
    def converged(self) -> bool:
        """Always true: where the iterations find no solution, geeglm gives an error."""
        return True

    @property
    def iter(self) -> int:
        """The number of iterations, after those of the GLM that they start from."""
        return self.solved.iterations

    # The interface for tools

    @cached_property
    def estimates(self) -> Estimates:
        glm_solution = self.solved.glm_solution
        dispersion = self.scale * float(self.problem.rows.prior_weights.mean())  # at weight 1, as in a GLM
        return Estimates(
            names=self.spec.column_names,
            values=self.state.beta,
            non_aliased=glm_solution.non_aliased,
            # A sandwich has no dispersion in it, so this cancels the one that the tools multiply by.
            find_cov_factor=lambda: self.solved.robust_cov_factor / dispersion**0.5,
            terms=self.spec.assign,
            dispersion=dispersion,
            aliases=Aliases.of(glm_solution.aliases, glm_solution.information),
            model_based=False,
            naive_cov_factor=self.solved.naive_cov_factor / dispersion**0.5,
        )

    def statistics(self) -> dict[str, float]:
        clusters = self.problem.correlation.clusters
        alpha = self.solved.alpha
        return {
            "df_residual": self.df_residual,
            "n_clusters": clusters.count,
            "max_cluster_size": clusters.largest,
            "alpha": float(alpha[0]) if len(alpha) == 1 else np.nan,
            "gamma": self.scale,
        }

    def report(self, options: SummaryOptions) -> GeeSummary:
        return GeeSummary(self, options, self.problem, self.solved)

    def cautions(self) -> list[str]:
        sandwich_rank = self.solved.robust_cov_factor.shape[1]
        if sandwich_rank >= self.rank:
            return []
        n_clusters = self.problem.correlation.clusters.count
        if n_clusters <= self.rank:
            reason = f"{n_clusters} clusters are too few for {self.rank} coefficients"
        else:
            reason = (
                "some coefficient rests on a single cluster, as that of a level which only one cluster has"
            )
        return [
            f"The sandwich covariance is singular: {reason}. So some standard errors are far too small, and Wald "
            "tests are not reliable. Drop terms or merge levels, or fit a mixed model with glmer or lmer."
        ]

    @property
    def response_distribution(self) -> ResponseDistribution:
        return FamilyDistribution(self)

    def case_diagnostics(self, tool_name: str) -> CaseDiagnostics:
        return GeeCases(self, tool_name)

    def sequential_table(self, test: Test, dispersion: float | None) -> Frame:
        return sequential_wald_tests(self, test, dispersion)

    def tidy_table(self, options: TidyOptions) -> Frame:
        """broom gives the Wald statistic, which is the square of z."""
        table = super().tidy_table(options)
        return Frame(table.assign(statistic=table["statistic"] ** 2))

    # Printing

    def _blocks(self) -> list[Block]:
        return fit_blocks(self, self.problem, self.solved)
