"""A likelihood that is no sum over rows: conditional logistic regression, against R's survival::clogit."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import GlmrError, GlmrWarning
from glmr.engine.likelihood.objective import GeneralObjective
from glmr.engine.newton import Derivatives
from glmr.families.links import LINKS
from glmr.fit.observations import Observations
from glmr.fit.records import Basis
from glmr.inference.confint import profile_intervals
from glmr.inference.profile import Profile
from glmr.models.common.maximised import (
    EstimateLabels,
    LikelihoodSummary,
    MaximisedFit,
    optimum_of,
    search_for,
    separation_cautions,
)
from glmr.models.common.model import with_warnings
from glmr.models.common.prepare import record_and_fit, specify_model
from glmr.models.common.response import response_name

# R's infert (Trichopoulos et al. 1976). Each word is a matched set, the case first, with two digits for
# each woman: her spontaneous and her induced abortions.
INFERT = """
210202 010000 020202 021020 110200 121120 000000 000210 101001 001010 010010 121110 010000 021020
110101 020100 122021 100001 121011 100001 100000 020000 200002 100010 111020 200000 200000 200000
212012 021111 100000 010100 010100 200002 010000 200000 100000 210202 002010 100100 200100 000000
000000 110000 000100 010010 200101 021202 020101 200101 211202 211112 111102 100110 200111 200110
011102 200201 100100 200101 200201 100101 100000 200001 011020 100001 101000 210202 201120 010001
010100 100001 101000 2020 202011 100001 100210 010010 100010 100000 020002 101010 101010
"""
COEFFICIENTS = [1.98587551668, 1.40901163188]


@pytest.fixture
def infert():
    rows = []
    for stratum, word in enumerate(INFERT.split()):
        for i in range(0, len(word), 2):
            rows.append((stratum, int(i == 0), int(word[i]), int(word[i + 1])))
    return pd.DataFrame(rows, columns=["stratum", "case", "spontaneous", "induced"])


@dataclass(frozen=True, eq=False, repr=False)
class ClogitFit(MaximisedFit):
    def estimate_labels(self):
        return EstimateLabels(self.spec.column_names[1:], self.spec.assign[1:])

    def predictors(self, frame):
        slopes = np.arange(len(self.estimates.names))
        return {"risk": Basis(self.spec.design(frame).select(slopes + 1), slopes, None, LINKS["log"])}

    def mean(self, etas, type="response"):
        return np.exp(etas[0])

    def statistics(self):
        return {"AIC": self.aic}

    def report(self, options):
        return LikelihoodSummary(self, options)

    def intervals(self, indices, level):
        return profile_intervals(self, indices, level, partial(Profile, self))

    def cautions(self):
        return [*separation_cautions(self.infinite_names()), *super().cautions()]

    def _blocks(self):
        return [str(self.coefficients)]


def conditional_log_likelihood(X, y, sets, beta):
    """Each set has one case, and gives log(exp(η of the case) / Σ exp η). `sets` is (sets, rows), of 0 and 1."""
    eta = X @ beta
    risks = np.exp(eta)
    totals = sets @ risks
    p = risks / (totals @ sets)
    means = sets @ (p[:, None] * X)
    return Derivatives(y @ eta - np.log(totals).sum(), (y - p) @ X, means.T @ means - (X.T * p) @ X)


def fit_clogit(strata, call, caller):
    call, spec, frame = specify_model(call, caller)
    y = frame.numbers(response_name(spec))
    sets = pd.get_dummies(strata[frame.index]).to_numpy(float).T
    X = spec.design(frame).dense()[:, 1:]
    X = X - sets.T @ (sets @ X / sets.sum(axis=1)[:, None])
    objective = GeneralObjective(partial(conditional_log_likelihood, X, y, sets), X)
    search = search_for(call, lambda likelihood: [np.zeros(likelihood.parameterisation.rank)], concave=True)
    observations = Observations(frame, y, np.ones(len(y)))
    return with_warnings(
        ClogitFit(call, spec, observations, objective, search, optimum_of(call, objective, search))
    )


def clogit(formula, data):
    return record_and_fit("clogit", partial(fit_clogit, data["stratum"]), formula, None, data=data)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_the_fit_is_rs_in_any_units(infert, unit):
    m = clogit("case ~ spontaneous + induced", infert.assign(induced=unit * infert["induced"]))
    table = glmr.tidy(m)
    assert (table["estimate"] * [1, unit]).tolist() == pytest.approx(COEFFICIENTS, rel=1e-9)
    assert (table["std_error"] * [1, unit]).tolist() == pytest.approx([0.35244354, 0.36071244], rel=1e-7)
    assert glmr.logLik(m) == pytest.approx(-64.2022369244, abs=1e-9)


def test_drop1_is_rs(infert):
    table = glmr.drop1(clogit("case ~ spontaneous + induced", infert), test="Chisq")
    assert table["AIC"].tolist() == pytest.approx([132.404473849, 183.435540247, 149.796470640], abs=1e-8)
    assert table["LRT"].tolist()[1:] == pytest.approx([53.0310663977, 19.3919967909], abs=1e-8)


def test_intervals_are_rs(infert):
    m = clogit("case ~ spontaneous + induced", infert)
    wald = [1.295098872075, 2.67665216129, 0.702028248055, 2.11599501570]
    assert np.ravel(glmr.confint_default(m)) == pytest.approx(wald, rel=1e-7)
    # By uniroot, over fits of clogit with the coefficient held in an offset. confint interpolates
    # the profile by a spline, as R does for a glm, and so has about four of these digits.
    profile = [1.35277028477, 2.74732871795, 0.746019673377, 2.174710643211]
    assert np.ravel(glmr.confint(m)) == pytest.approx(profile, rel=1e-4)


def test_a_matching_variable_and_a_dependent_column_are_aliased(infert):
    m = clogit("case ~ spontaneous + stratum + induced + I(induced - spontaneous)", infert)
    expected = [COEFFICIENTS[0], np.nan, COEFFICIENTS[1], np.nan]
    assert glmr.coef(m).tolist() == pytest.approx(expected, rel=1e-9, nan_ok=True)


def test_separation_is_named(infert):
    infert["marker"] = infert["case"] * (infert["stratum"] < 5)
    with pytest.warns(GlmrWarning, match="separation.* for marker[.]"):
        clogit("case ~ spontaneous + marker", infert)


def test_tools_that_need_rows_refuse(infert):
    m = clogit("case ~ spontaneous", infert)
    with pytest.raises(GlmrError, match="needs a score for each row, which a fit by clogit does not"):
        glmr.sandwich(m)
    with pytest.raises(
        GlmrError, match="vuong needs a likelihood for each row, which a fit by clogit does not"
    ):
        glmr.vuong(m, clogit("case ~ induced", infert))
