"""R's marginal means and average effects, as written by reference/effects.R."""

import json
from functools import cache
from pathlib import Path

import pandas as pd

import glmr

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "effects.json").read_text(encoding="utf-8"))


def table():
    frame = pd.DataFrame(REFERENCE["data"])
    return frame.assign(
        z=pd.to_numeric(frame.z, errors="coerce"), grade=pd.Categorical(frame.grade, ordered=True)
    )


def run(code, **names):
    return eval(code, {name: getattr(glmr, name) for name in glmr.__all__} | names | {"d": table()})  # noqa: S307


fit = cache(run)
