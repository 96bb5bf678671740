"""An argument counts as given even when it has its default value."""

import re

import pytest

from glmr import GlmrError, bigglm, binomial, data, gaussian, glm, glm_nb, glmRob, poisson, update


def call_of(m):
    return " ".join(re.search(r"Call:(.*?)\n\n", str(m), re.DOTALL)[1].split())


@pytest.mark.parametrize("fitter", [glm, bigglm])
def test_the_call_shows_what_was_given(fitter):
    bliss, name = data("bliss"), fitter.__name__
    assert call_of(fitter("dead ~ conc", data=bliss)) == f"{name}(formula = dead ~ conc, data = bliss)"
    given = f"{name}(formula = dead ~ conc, family = gaussian, data = bliss"
    assert call_of(fitter("dead ~ conc", gaussian, bliss)) == f"{given})"
    assert call_of(fitter("dead ~ conc", bliss, family=gaussian)) == f"{given})"
    m = fitter("dead ~ conc", family=gaussian, data=bliss, epsilon=1e-8, maxit=25)
    assert call_of(m) == f"{given}, epsilon = 1e-08, maxit = 25)"


@pytest.mark.parametrize(("fitter", "default"), [(glm, 25), (glmRob, 500)])
def test_a_default_value_that_contradicts_control_is_refused(fitter, default):
    with pytest.raises(GlmrError, match="maxit is given twice"):
        fitter("dead ~ conc", poisson, data("bliss"), maxit=default, control={"maxit": 60})


@pytest.mark.filterwarnings("ignore:The fit did not converge")
def test_bias_reduction_obeys_a_maxit_of_25():
    table = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}
    assert glm("y ~ x", binomial, table, method="brglmFit", epsilon=1e-300, maxit=25).iter == 25


def test_a_negative_binomial_call_ends_as_in_mass():
    gala = data("gala")
    m = glm_nb("Species ~ log(Area) + log(Adjacent)", gala, init_theta=1)
    for fit in (m, update(m)):
        assert re.search(r"data = gala, init\.theta = 2\.6195694\d+, link = log\)$", call_of(fit))
