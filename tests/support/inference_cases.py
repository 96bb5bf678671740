"""The models of reference/inference.R, and how glmr's results are held against R's."""

import contextlib
import io
import json
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmr

FOLDER = Path(__file__).parents[1] / "reference"


def sample():
    frame = pd.read_csv(FOLDER / "inference_data.csv")
    return frame.set_axis(range(1, len(frame) + 1))


@cache
def model(name):
    spec = json.loads((FOLDER / "inference_models.json").read_text())[name]
    options = spec["options"] or {}
    if not spec["family"]:
        return glmr.lm(spec["formula"], sample(), **options)
    family = getattr(glmr, spec["family"].replace(".", "_"))(*filter(None, [spec["link"]]))
    return glmr.glm(spec["formula"], family, sample(), **options)


def cases(topic, *calls):
    stored = json.loads((FOLDER / f"inference_{topic}.json").read_text())
    chosen = [case for case in stored if case["call"] in calls]
    assert {case["call"] for case in chosen} == set(calls)
    return pytest.mark.parametrize("case", chosen, ids=[f"{case['call']}-{case['model']}" for case in chosen])


def run(case):
    """The printout and the numbers."""
    m, name, options = model(case["model"]), case["call"], dict(case["options"])
    if "vcov" in options:
        options["vcov"] = getattr(glmr, options["vcov"])
    if name == "anova_between":
        result = glmr.anova(*(glmr.update(m, change) for change in options.pop("changes")), **options)
    elif name == "step":
        with contextlib.redirect_stdout(io.StringIO()) as trace:
            last = glmr.step(m, **options)
        return trace.getvalue() + str(last.step_path), last.coefficients
    elif name == "predict":
        newdata = sample().loc[[1, 3, 4, 8]] if options.pop("newdata", False) else None
        result = glmr.predict(m, newdata, **{"type": "response"} | options)
    else:
        result = m if name == "print" else getattr(glmr, name)(m, **options)
    return str(result), result.coefficients if name == "summary" else result


def lines(text):
    """Without the call, trailing spaces and outer blank lines."""
    text = "\n".join(line.rstrip() for line in text.splitlines()) + "\n\n"
    return re.sub(r"(?ms)^Call:.*?\n\n", "", text).strip("\n").splitlines()


def check(case, rtol=1e-6):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", glmr.GlmrWarning)  # the warnings have tests of their own
        text, result = run(case)
    if case["values"] is not None:
        _check_numbers(case, result, rtol)
    if case["text"] is not None:
        assert lines(text) == lines(case["text"])


def _check_numbers(case, result, rtol):
    table = pd.DataFrame([result] if isinstance(result, float) else result)
    if (
        case["call"] in ("residuals", "augment", "predict") and len(table) > 4
    ):  # R's data lack the rows of weight zero
        table = table.drop(model(case["model"]).prior_weights.loc[lambda w: w == 0].index)
    if case["call"] == "tidy":
        table = table.drop(columns="term")
    if case["call"] == "augment":
        table = table.loc[:, table.columns.str.startswith("_")].dropna(how="all")
    if case["rows"] and case["call"] not in ("tidy", "glance"):
        assert list(map(str, table.index)) == case["rows"]
    if case["columns"]:
        tidied = case["call"] in ("tidy", "glance", "augment")
        assert list(table.columns) == [name.replace(".", "_") if tidied else name for name in case["columns"]]
    expected = np.array(case["values"], dtype=float).reshape(table.shape)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=1e-3)
    np.testing.assert_allclose(table.to_numpy(dtype=float), expected, rtol=rtol, atol=1e-9 * scale)
