import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, xlogy

import glmr
from glmr import GlmrError, GlmrWarning, binomial, glm, poisson
from glmr.errors import collected_warnings

NAMED = "looks like an exposure"
KINDS = {
    "glm": lambda terms, d, **more: glm(f"y ~ {terms}", poisson, d, **more),
    "cloglog": lambda terms, d, **more: glm(f"cbind(y, 40) ~ {terms}", binomial("cloglog"), d, **more),
    "glm_nb": lambda terms, d, **more: glmr.glm_nb(f"y ~ {terms}", d, **more),
    "zeroinfl": lambda terms, d, **more: glmr.zeroinfl(f"y ~ {terms} | 1", d, **more),
    "hurdle": lambda terms, d, **more: glmr.hurdle(f"y ~ {terms} | 1", d, **more),
    "glmer": lambda terms, d, **more: glmr.glmer(f"y ~ {terms} + (1 | id)", d, family=poisson, **more),
    "geeglm": lambda terms, d, **more: glmr.geeglm(f"y ~ {terms}", poisson, d, id="id", **more),
    "glmRob": lambda terms, d, **more: glmr.glmRob(f"y ~ {terms}", poisson, d, method="Mqle", **more),
    "brglmFit": lambda terms, d, **more: glm(f"y ~ {terms}", poisson, d, method="brglmFit", **more),
    "bigglm": lambda terms, d, **more: glmr.bigglm(f"y ~ {terms}", poisson, d, chunksize=70, **more),
}


def rates(longest):
    """Counts whose mean is proportional to t. The column u holds log(t), and is positive."""
    generator = np.random.default_rng(1)
    t = generator.uniform(1, longest, 200)
    x = generator.normal(size=200)
    y = generator.poisson(6 * t / longest * np.exp(0.3 * x))
    return pd.DataFrame({"y": y, "x": x, "t": t, "u": np.log(t), "id": np.arange(200) // 4})


def said(fit, *arguments, **options):
    """The error, or else the warnings."""
    with collected_warnings() as messages:
        try:
            fit(*arguments, **options)
        except GlmrError as error:
            return str(error)
    return " ".join(messages)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("longest", [8, 1e5])
def test_an_unlogged_exposure_is_named_and_its_logarithm_is_not(kind, longest):
    d = rates(longest)
    assert "write offset(log(t))" in said(KINDS[kind], "x + offset(t)", d)
    assert 'write offset="log(t)"' in said(KINDS[kind], "x", d, offset="t")
    assert NAMED not in said(KINDS[kind], "x + offset(u)", d)


def test_it_is_named_in_an_array_an_update_a_second_offset_and_a_zero_part():
    d = rates(8)
    assert "np.log" in said(glm, "y ~ x", poisson, d, offset=d["t"])
    assert "likely cause" in said(glmr.update, glm("y ~ x", poisson, d), offset="1e5 * t")
    assert "offset(t) looks" in said(glm, "y ~ offset(0.3 * x) + offset(t)", poisson, d)
    assert NAMED in said(glmr.hurdle, "y ~ x | offset(20 * t)", d, link="cloglog")


def test_where_the_terms_absorb_the_offset_its_size_decides():
    d = {"y": [5, 9], "g": ["a", "b"], "months": [12, 30], "u": np.log([12, 30])}
    assert NAMED in said(glm, "y ~ g + offset(months)", poisson, d)
    assert not said(glm, "y ~ g + offset(u)", poisson, d)


def test_other_uses_of_an_offset_pass_in_silence():
    d = rates(8).assign(year=np.arange(200) % 20 + 2000)
    for terms in ("x + offset(log(t))", "t + offset(0.2 * t)", "x + offset(0.02 * year)", "offset(0.3 * x)"):
        assert not said(glm, f"y ~ {terms}", poisson, d)
    assert not said(glmr.lm, "y ~ x + offset(100 * t)", d)
    assert not said(glm, "y ~ 1", poisson, d, offset=glmr.predict(glm("y ~ u", poisson, d)) + 5)


def test_the_null_deviance_survives_a_very_wide_offset():
    d = glmr.data("gala")
    with pytest.warns(GlmrWarning, match=NAMED):
        m = glm("Species ~ Area + offset(Area)", poisson, d)
    y = d["Species"]
    log_means = np.log(y.sum()) + d["Area"] - logsumexp(d["Area"])
    assert m.null_deviance == pytest.approx(2 * (xlogy(y, y) - y * log_means).sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("link", "advice"),
    [
        (glmr.logit, 'binomial(link="logit")'),
        ("probit", 'binomial(link="probit")'),
        (np.log, "poisson(link="),
    ],
)
def test_a_link_given_as_the_family_is_told_where_it_goes(link, advice):
    assert advice in said(glm, "y ~ x", link, rates(8))
