"""geepack's tables of Wald tests."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from glmr.arrays import Floats
from glmr.display import AnovaTable, Frame, progress_bar
from glmr.distributions import chi_square_tail
from glmr.errors import GlmrError, choose, warn
from glmr.fit import Fit
from glmr.fit.requests import Test
from glmr.inference.hypotheses.anova import SEQUENTIALLY, refuse_dispersion
from glmr.inference.hypotheses.comparable import check_comparable
from glmr.models.gee.equations import Solved, solve

if TYPE_CHECKING:
    from glmr.models.gee.fit import GeeFit

_TITLE = "Analysis of 'Wald statistic' Table"
_NESTED = 1e-7  # the share of a column that may lie outside the larger model: rounding
_SINGULAR = 1e-6  # a robust error that is a smaller share of the naive one is 0


def _is_tested(test: Test, dispersion: float | None) -> bool:
    refuse_dispersion(dispersion)
    choices = ("Wald", "Chisq", "none")
    return test is not False and (
        test in (None, True) or choose("For geeglm fits, test", test, choices) != "none"
    )


def _table(
    tests: Sequence[tuple[int, float]], tested: bool, index: Sequence[object], heading: list[str]
) -> Frame:
    df, statistics = np.array(tests, dtype=float).reshape(-1, 2).T
    if np.isnan(statistics[df > 0]).any():
        warn(
            "The sandwich covariance is singular, as it is with too few clusters, so some tests cannot be made."
        )
    columns = {"Df": df, "X2": statistics} | (
        {"P(>|Chi|)": chi_square_tail(statistics, df)} if tested else {}
    )
    return AnovaTable(columns, index=list(index), heading=heading)


def _wald(lines: Floats, gaps: Floats, solved: Solved) -> tuple[int, float]:
    """The test that `lines` times the coefficients, which are `gaps` from their null values, have those."""
    whitener = np.linalg.inv(np.linalg.qr((lines @ solved.naive_root).T, mode="r")).T
    directions, sizes, _ = np.linalg.svd(whitener @ lines @ solved.robust_root, full_matrices=False)
    if (sizes > _SINGULAR).sum() < len(gaps):
        return len(gaps), nan
    return len(gaps), float((((whitener @ gaps) @ directions / sizes) ** 2).sum())


def sequential_wald_tests(fit: GeeFit, test: Test, dispersion: float | None) -> Frame:
    """Each term is tested in a fit of its own, of the terms up to it."""
    tested, tests = _is_tested(test, dispersion), []
    with progress_bar(len(fit.model_terms), "Adding terms", "model") as bar:
        for number, term in enumerate(fit.model_terms, start=1):
            try:
                tests.append(_last_term(fit, number))
            except GlmrError as error:
                raise GlmrError(
                    f"anova cannot fit the model of the terms up to {term.label}; Anova(m) needs no other fit. {error}"
                ) from None
            bar.update()
    model = f"Model: {fit.family.family}, link: {fit.family.link}"
    heading = [_TITLE, model, f"Response: {fit.model_formula.response_text}", SEQUENTIALLY, ""]
    return _table(tests, tested, [term.label for term in fit.model_terms], heading)


def _last_term(fit: GeeFit, number: int) -> tuple[int, float]:
    kept, terms = fit.estimates.non_aliased, fit.estimates.terms
    columns = kept[terms[kept] <= number]
    if number not in terms[columns]:
        return 0, nan
    solved = fit.solved if len(columns) == len(kept) else solve(fit.problem.with_columns(columns))
    own = terms[columns] == number
    return _wald(np.eye(len(columns))[own], solved.coefficients[own], solved)


def compared_by_wald(leader: GeeFit, models: Sequence[Fit], test: Test, dispersion: float | None) -> Frame:
    """As in geepack the largest model comes first. Each line tests one model against the next."""
    tested = _is_tested(test, dispersion)
    fits = sorted((fit for fit in models if isinstance(fit, type(leader))), key=lambda fit: -fit.rank)
    if len(fits) < len(models):
        raise GlmrError("anova compares a geeglm fit only with other geeglm fits, as it has no likelihood.")
    check_comparable(fits, "anova")
    heading = [
        _TITLE,
        "",
        *(f"Model {i} {fit.model_formula.full.node.text} " for i, fit in enumerate(fits, start=1)),
    ]
    return _table([_between(*pair) for pair in pairwise(fits)], tested, range(1, len(fits)), heading)


def _between(larger: GeeFit, smaller: GeeFit) -> tuple[int, float]:
    """Test that the larger fit's η lies in the smaller one's model, however the columns of each are coded."""
    _check_alike(larger, smaller)
    big, small = larger.problem.rows, smaller.problem.rows
    basis, triangle = np.linalg.qr(big.design.select(larger.estimates.non_aliased).dense())
    columns = np.linalg.qr(small.design.select(smaller.estimates.non_aliased).dense())[0]
    shift = small.eta(np.zeros(small.n_columns)) - big.eta(np.zeros(big.n_columns))
    wanted = np.column_stack([columns, shift])
    within = basis.T @ wanted
    sizes = np.append(np.ones(smaller.rank), np.linalg.norm(shift) + np.linalg.norm(larger.state.eta))
    if (np.linalg.norm(wanted - basis @ within, axis=0) > _NESTED * sizes).any():
        raise GlmrError(
            f"anova needs nested models, but {smaller.formula} is no special case of {larger.formula}, given their "
            "offsets and the order of their rows. Compare models that are not nested by QIC."
        )
    if larger.rank == smaller.rank:
        raise GlmrError(
            "These fits have the same model for the mean, so anova has nothing to test. "
            "Compare working correlations by QIC."
        )
    outside = np.linalg.svd(within[:, :-1])[0][:, smaller.rank :].T
    gaps = outside @ (triangle @ larger.solved.coefficients - within[:, -1])
    return _wald(outside @ triangle, gaps, larger.solved)


def _check_alike(one: GeeFit, other: GeeFit) -> None:
    families = [f"{fit.family.family}({fit.family.link})" for fit in (one, other)]
    if families[0] != families[1]:
        raise GlmrError(f"anova needs fits of one family and link; got {' and '.join(families)}.")
    ours, theirs = (fit.problem.correlation.clusters.first_cases for fit in (one, other))
    if not np.array_equal(ours, theirs):
        raise GlmrError(
            "anova needs fits with the same clusters. Give each the same id, and its rows in one order."
        )
