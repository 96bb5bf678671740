"""The data and R's answers from reference/reports.R."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_contract import KINDS

import glmr

FOLDER = Path(__file__).parents[1] / "reference"
R = json.loads((FOLDER / "reports.json").read_text())
GAPPY = pd.read_csv(FOLDER / "reports.csv").astype(
    {"grade": pd.CategoricalDtype(["g1", "g2", "g3"], ordered=True)}
)
D = GAPPY.dropna()
FITTERS = KINDS | {
    "glm_nb": lambda terms, d: glmr.glm_nb(f"count ~ {terms}", d, epsilon=1e-12),
    "lmer": lambda terms, d: glmr.lmer(f"size ~ {terms} + (1 | subject)", d, REML=False),
    "geeglm": lambda terms, d: glmr.geeglm(
        f"count ~ {terms}", "poisson", d, id="subject", corstr="exchangeable"
    ),
}
# R takes these kinds' Hessians by differences, or stops their iterations sooner.
APPROXIMATE = {"firth", "glmRob", "multinom", "polr", "zeroinfl", "hurdle", "lmer", "glmer", "geeglm"}


@cache
def fit(kind, terms="x + z + f"):
    return FITTERS[kind](terms, D)


def kinds_with(tool):
    """Those for which R has an answer. A fit in chunks must give the Poisson one."""
    found = [kind for kind in FITTERS if f"{tool} {kind}" in R]
    return found + ["bigglm"] * ("poisson" in found)


def numbers(values):
    return np.array([np.nan if x == "NA" else float(x) for x in np.ravel(np.array(values, dtype=object))])


def lines(text):
    return [line.rstrip() for line in str(text).strip("\n").split("\n")]


def agrees_with_r(result, name, values=None):
    kind = name.split()[-1]
    expected, rough = R[name.replace("bigglm", "poisson")], kind in APPROXIMATE
    found = numbers(result if values is None else values)
    assert found == pytest.approx(
        numbers(expected["values"]), rel=1e-3 if rough else 1e-6, abs=1e-12, nan_ok=True
    )
    ours, theirs = lines(result), lines(expected["text"])
    if rough:  # the words alone
        ours, theirs = (
            [[w for w in line.split() if not w[-1].isdigit()] for line in text] for text in (ours, theirs)
        )
    assert ours == theirs
