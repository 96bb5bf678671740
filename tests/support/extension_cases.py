"""R's answers for the extra families and estimators, and the data that they were fitted to."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

import glmr

R = json.loads((Path(__file__).parents[1] / "reference" / "extensions.json").read_text(encoding="utf-8"))
D = pd.DataFrame(R["data"])


def run(r_code):
    return eval(re.sub(r"(?<=[a-z])\.(?=[a-z])", "_", r_code), {**vars(glmr), "d": D})  # noqa: S307


def family_of(case):
    return getattr(glmr, case["family"])(case["link"])


def errors(m):
    return np.sqrt(np.diag(glmr.vcov(m, complete=False)))


def close(actual, expected, rtol=1e-6, atol=1e-10):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=atol)
