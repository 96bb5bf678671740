"""Whatever the text and the table, the outcome is a result or a GlmrError."""

import os
import random

import numpy as np
import pandas as pd
import pytest

import glmr
from glmr import GlmrError
from glmr.formulas.evaluation.functions import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")
ROUNDS = int(os.environ.get("GLMR_FUZZ_ROUNDS", 1500))
NAMES = ["y", "x", "z", "g"]
LITERALS = [
    "0",
    "1",
    "2",
    "3",
    "-1",
    "0.5",
    "1e308",
    "Inf",
    "NA",
    "NULL",
    "TRUE",
    "'a'",
    "''",
    "c(1, 2)",
    "1:3",
    "sum",
    ".",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "%/%", "==", "<", "&", "|"]
FAMILIES = [glmr.gaussian, glmr.binomial, glmr.poisson, glmr.Gamma, glmr.inverse_gaussian, glmr.quasipoisson]


def expression(rng, depth):
    roll = rng.random()
    if not depth or roll < 0.2:
        return rng.choice(NAMES if rng.random() < 0.65 else LITERALS)
    first = expression(rng, depth - 1)
    if roll < 0.4:
        return f"{first} {rng.choice(OPERATORS)} {expression(rng, depth - 1)}"
    if roll < 0.5:
        return rng.choice(
            [f"({first})", f"!{first}", f"-{first}", f"x[{first}]", f"cbind(x, z)[, {first}]", f"I({first})"]
        )
    name = rng.choice(list(FUNCTIONS))
    options = [p for p in FUNCTIONS[name].parameters.split()[1:] if rng.random() < 0.3]
    rest = [
        ("" if p == "..." or rng.random() < 0.3 else f"{p} = ") + rng.choice(LITERALS + NAMES)
        for p in options
    ]
    return f"{name}({', '.join([first, *rest])})"


def column(rng, n):
    pools = [
        [0, 1],
        [0, 1, 2, 3, 7, 20],
        [0.5, 1.5, 2.25, 9.0],
        [-2.5, 0.0, 1.0, np.nan],
        [1e-300, 1e300, 1.0, 1e150],
        [1.0, np.inf, 2.0],
        [3.0],
        [None],
        [True, False, None],
        ["a", "b", "c", None],
        ["1", "2,5", 3, "x"],
        [pd.Timestamp("2020-01-01"), pd.Timestamp("2021-06-01"), pd.NaT],
        [1j, b"x", (1,), {"k": 1}, 10**400],
    ]
    pool = rng.choice(pools[:3] if rng.random() < 0.6 else pools)
    values = pd.Series([rng.choice(pool) for _ in range(n)], dtype=object)
    if pool is pools[-1] or (form := rng.random()) < 0.2:
        return values
    return (
        values.astype("category")
        if form < 0.3
        else values.convert_dtypes()
        if form < 0.4
        else values.infer_objects()
    )


def table(rng):
    n = rng.choice([0, 1, 2, 3, 8, 8, 20, 20])
    with np.errstate(invalid="ignore"):  # pandas 2 warns as it converts huge floats
        return pd.DataFrame({name: column(rng, n) for name in NAMES})


def outcome(formula, rng, **options):
    """True for a fit on which everything basic works or is refused; False for a refusal."""
    frame, other = table(rng), table(rng)
    try:
        m = (
            glmr.glm(formula, data=frame, **options)
            if "family" in options
            else glmr.lm(formula, frame, **options)
        )
    except GlmrError:
        return False
    except Exception as error:
        raise AssertionError(f"{formula!r} {options} on {frame.to_dict('list')}") from error
    assert np.isfinite(m.deviance), (formula, options, frame)
    for use in (
        lambda: (
            str(m),
            str(glmr.summary(m, correlation=True, show_residuals=True)),
            glmr.model_frame(m),
            m.history,
        ),
        lambda: glmr.predict(m, frame, type="response", interval="confidence"),
        lambda: glmr.predict(m, other, type="terms", se_fit=True),
        lambda: str(glmr.anova(m)),
    ):
        try:
            use()
        except GlmrError:
            pass
        except Exception as error:
            raise AssertionError(
                f"{formula!r} {options} on {frame.to_dict('list')}, {other.to_dict('list')}"
            ) from error
    return True


@pytest.mark.slow
def test_arbitrary_text():
    rng = random.Random(1)
    pieces = [
        *NAMES,
        *LITERALS,
        *OPERATORS,
        *"~~((()))[],=$`'\"\\#{}%.!; \n\0é−\ud800",
        "log(",
        "::",
        "[[",
        "1e",
        "0x",
    ]
    texts = (
        "y ~ " * rng.randrange(2) + "".join(rng.choices(pieces, k=rng.randrange(7))) for _ in range(ROUNDS)
    )
    assert any([outcome(text, rng) for text in texts])  # noqa: C419


@pytest.mark.slow
def test_arbitrary_expressions():
    rng = random.Random(2)
    assert (
        sum(outcome(f"y ~ {expression(rng, rng.randrange(1, 4))}", rng) for _ in range(ROUNDS)) > ROUNDS / 20
    )


@pytest.mark.slow
def test_arbitrary_models():
    rng, fitted = random.Random(3), 0
    for _ in range(ROUNDS // 2):
        family = rng.choice(FAMILIES)
        options = {
            name: expression(rng, rng.randrange(2))
            for name in ("weights", "offset", "subset", "mustart")
            if rng.random() < 0.15
        }
        options["family"] = (
            family(rng.choice(["log", "identity", "sqrt", "inverse"])) if rng.random() < 0.5 else family
        )
        formula = f"{rng.choice(['y', 'y', 'y > 1', 'cbind(y, z)'])} ~ {rng.choice(['x', 'x * g', '0 + x', '.', '1', '0'])}"
        fitted += outcome(formula, rng, **options)
    assert fitted > ROUNDS / 20
