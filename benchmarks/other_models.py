"""The time of each kind of model beyond glm, beside that of the R package that it follows.

    python benchmarks/other_models.py [MODEL ...]

Each time runs from a data frame to the covariance of the estimates. R is left out if it or the package is missing.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from speed import timed
from tabulate import tabulate

import glmr

TERMS = "a + b + c + d + arm"
MODELS = {  # the rows, R's package, the formula, and further arguments
    "multinom": (50_000, "nnet", f"rating ~ {TERMS}", {"Hess": True, "trace": False}),
    "polr": (50_000, "MASS", f"rating ~ {TERMS}", {"Hess": True}),
    "zeroinfl": (50_000, "pscl", f"visits ~ {TERMS} | a", {"dist": "negbin"}),
    "hurdle": (50_000, "pscl", f"visits ~ {TERMS} | a", {"dist": "negbin"}),
    "geeglm": (50_000, "geepack", f"ill ~ {TERMS}", {"family": "binomial", "id": "patient", "corstr": "ar1"}),
    "lmer": (50_000, "lme4", f"level ~ {TERMS} + (a | patient) + (1 | nurse)", {}),
    "glmer": (10_000, "lme4", f"ill ~ {TERMS} + (1 | patient) + (1 | nurse)", {"family": "binomial"}),
}


def table(rows):
    """Ten rows for each patient, seen by any of 50 nurses."""
    rng = np.random.default_rng(3)
    d = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    d["arm"], d["patient"] = rng.choice(list("PQRS"), rows), np.arange(rows) // 10
    d["nurse"] = rng.integers(50, size=rows)
    fixed = 0.4 * d.a - 0.3 * d.b + 0.1 * d.c + 0.3 * (d.arm == "Q")
    intercepts, slopes = rng.normal(size=(2, rows // 10))[:, d.patient]
    whole = fixed + 0.8 * intercepts + 0.3 * rng.normal(size=50)[d.nurse]
    return d.assign(
        rating=pd.cut(fixed + rng.logistic(size=rows), [-99, -1, 0, 1, 99], labels=list("wxyz")),
        visits=rng.negative_binomial(3, 3 / (3 + np.exp(1 + fixed))) * (rng.logistic(size=rows) > d.a - 1),
        ill=(whole + rng.logistic(size=rows) > 0).astype(int),
        level=whole + 0.4 * slopes * d.a + rng.normal(size=rows),
    )


def in_r(value, name):
    return str(value).upper() if isinstance(value, bool) else value if name == "id" else f'"{value}"'


def seconds_in_r(model, d):
    _, package, formula, arguments = MODELS[model]
    more = "".join(f", {name} = {in_r(value, name)}" for name, value in arguments.items())
    code = f"""library({package}); d <- read.csv("d.csv", stringsAsFactors = TRUE)
    cat(system.time(vcov({model}({formula}, data = d{more})))[["elapsed"]])"""
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        d.to_csv(Path(folder, "d.csv"), index=False)
        done = subprocess.run(["Rscript", "-e", code], cwd=folder, capture_output=True, text=True)
    return np.nan if done.returncode else float(done.stdout.split()[-1])


def row(model):
    rows, package, formula, arguments = MODELS[model]
    d = table(rows)
    ours = timed(lambda: glmr.vcov(getattr(glmr, model)(formula, data=d, **arguments)))[0]
    theirs = seconds_in_r(model, d)
    return model, f"{rows:,}", f"{ours:.2g} s", f"{package}, {theirs:.2g} s", f"{ours / theirs:.2f}"


if __name__ == "__main__":
    print(tabulate(map(row, sys.argv[1:] or MODELS), ["Model", "Rows", "glmr", "R", "Ratio"], "github"))
