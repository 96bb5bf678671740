"""Likelihoods with several maxima, beside closed forms and searches of the dense likelihood."""

from itertools import count, islice

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import GlmrWarning
from glmr.errors import collected_warnings
from glmr.models.mixed.numerics.problem import MixedProblem

RATIOS = np.append(0, np.logspace(-3, 5, 400))[:, None]  # of the groups' variance to the residual's


def one_way_deviances(y, g, reml):
    """The profiled deviance at each of the RATIOS, in closed form."""
    sizes = np.bincount(g)
    means = np.bincount(g, y) / sizes
    precisions = sizes / (1 + sizes * RATIOS)
    overall = (precisions * means).sum(axis=1, keepdims=True) / precisions.sum(axis=1, keepdims=True)
    squares = ((y - means[g]) ** 2).sum() + (precisions * (means - overall) ** 2).sum(axis=1)
    df = len(y) - reml
    determinants = np.log(1 + sizes * RATIOS).sum(axis=1) + reml * np.log(precisions.sum(axis=1))
    return determinants + df * (1 + np.log(2 * np.pi * squares / df))


def problems_with_two_maxima(reml):
    """The small groups differ more than the large ones."""
    for seed in count():
        generator = np.random.default_rng(seed)
        sizes = np.append(generator.choice([1, 1, 2], generator.integers(2, 8)), [10, 30, 30])
        g = np.repeat(np.arange(len(sizes)), sizes)
        effects = generator.normal(size=len(sizes)) * np.where(sizes > 2, 0.1, 2)
        y = effects[g] + generator.normal(size=len(g))
        deviances = one_way_deviances(y, g, reml)
        padded = np.pad(deviances, 1, constant_values=np.inf)
        if ((deviances < padded[:-2]) & (deviances < padded[2:])).sum() > 1:
            yield pd.DataFrame({"y": y, "g": g}), deviances


def quiet_lmer(*arguments, **options):
    with collected_warnings():
        return glmr.lmer(*arguments, **options)


@pytest.mark.parametrize("reml", [False, True])
def test_a_one_way_fit_is_the_highest_maximum(reml):
    on_boundary = set()
    for d, deviances in islice(problems_with_two_maxima(reml), 30):
        m = quiet_lmer("y ~ 1 + (1 | g)", d, reml)
        assert -5e-3 < m.deviance - deviances.min() < 1e-6  # the grid itself misses by a little
        on_boundary.add(glmr.isSingular(m))
    assert on_boundary == {False, True}


def test_the_refits_of_drop1_reach_the_highest_maximum():
    for d, deviances in islice(problems_with_two_maxima(reml=False), 15):
        small = d.groupby("g").y.transform("size") <= 2
        d["x"] = d.y * small + np.sin(
            d.index
        )  # with x the groups differ little, so the refit starts far away
        m = quiet_lmer("y ~ x + (1 | g)", d, REML=False)
        statistic = glmr.drop1(m, test="Chisq").loc["x", "LRT"]
        assert statistic == pytest.approx(deviances.min() - m.deviance, abs=5e-3)


def slope_problem(seed):
    """Large intercepts and slopes that are nearly in proportion, in groups of which many have one row."""
    generator = np.random.default_rng(seed)
    g = np.repeat(np.arange(9), [1, 1, 1, 1, 2, 2, 5, 15, 15])
    x = generator.normal(size=len(g))
    effects = generator.normal(size=9) * np.where(np.bincount(g) > 2, 2, 30)
    return pd.DataFrame({"y": effects[g] * (1 + x) + generator.normal(size=len(g)), "x": x, "g": g})


def least_deviance_at_unit_correlation(d):
    """By maximum likelihood, on a grid of the direction and the size of a covariance of rank one."""
    fixed = np.column_stack([np.ones(len(d)), d.x])
    columns = np.column_stack([fixed, d.y])
    sizes = np.logspace(-1, 5, 100)[:, None]
    least = np.inf
    for angle in np.linspace(0, np.pi, 360):
        z = np.eye(9)[d.g] * (fixed @ [np.cos(angle), np.sin(angle)])[:, None]
        spreads = 1 + sizes * (z**2).sum(axis=0)
        sums = z.T @ columns
        grams = columns.T @ columns - np.einsum("sm,mi,mj->sij", sizes / spreads, sums, sums)
        squares = np.linalg.cholesky(grams)[:, 2, 2] ** 2
        deviances = np.log(spreads).sum(axis=1) + len(d) * (1 + np.log(2 * np.pi * squares / len(d)))
        least = min(least, deviances.min())
    return least


@pytest.mark.parametrize("seed", [7, 10, 31, 34, 36, 65])
def test_a_slope_model_is_compared_with_correlations_of_one(seed):
    d = slope_problem(seed)
    m = quiet_lmer("y ~ x + (x | g)", d, REML=False)
    assert m.converged
    assert m.deviance < least_deviance_at_unit_correlation(d) + 1e-6


def test_a_missed_maximum_gives_a_negative_statistic_and_a_warning(monkeypatch):
    monkeypatch.setattr(
        MixedProblem, "_global_search", lambda self, criterion, minimum, exact_hessian: minimum
    )
    for d, deviances in islice(problems_with_two_maxima(reml=False), 30):
        m = quiet_lmer("y ~ 1 + (1 | g)", d, REML=False)
        if m.deviance > deviances[0] + 0.01:
            break
    with pytest.warns(GlmrWarning, match="missed its maximum"):
        table = glmr.anova(m, glmr.lm("y ~ 1", d))
    assert table["Chisq"].iloc[1] == pytest.approx(deviances[0] - m.deviance)
    assert table["Chisq"].iloc[1] < 0 and np.isnan(table["Pr(>Chisq)"].iloc[1])
