"""R's printouts of random vectors and tables, as written by reference/display.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

CASES = json.loads((Path(__file__).parents[1] / "reference" / "display.json").read_text(encoding="utf-8"))


def numbers(texts):
    return np.array([np.nan if text == "NA" else float(text) for text in texts])


def table(case):
    values = numbers(case["values"]).reshape(len(case["rows"]), -1)
    return pd.DataFrame(values, index=case["rows"], columns=case["columns"])
