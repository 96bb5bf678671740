import numpy as np
import pytest

import glmr
from glmr import Anova, GlmrWarning, anova, drop1, glm, gof, inverse_gaussian, quasi, summary

D = {"x": range(1, 8), "z": [-1, 1, -2, 2, -1, 1, 0.5], "y": [1, 3, 2, 5, 4, 6, 8]}


@pytest.mark.parametrize(
    ("tool", "column"),
    [
        (lambda m: drop1(m, test="F"), "Deviance"),
        (lambda m: drop1(m, test="Rao"), "Deviance"),
        (Anova, "LR Chisq"),
    ],
)
def test_a_submodel_without_a_valid_fit_has_its_own_row(tool, column):
    # z changes sign, so alone it cannot give positive means.
    m = glm("y ~ x + z - 1", inverse_gaussian("identity"), D)
    with pytest.warns(GlmrWarning, match="Without x no coefficients give valid means"):
        table = tool(m)
    assert table.loc["x", column] == np.inf and np.isfinite(table.loc["z", column])
    assert "Inf" in str(table)


def test_a_search_that_estimates_theta_passes_over_such_a_submodel():
    m = glmr.glm_nb("y ~ x + z - 1", D | {"y": [1, 9, 0, 15, 2, 26, 4]}, link="identity")
    with pytest.warns(GlmrWarning, match="Without x no coefficients"):
        assert "x" in glmr.stepAIC(m, trace=0).coefficients.index


@pytest.mark.parametrize("tool", [lambda m: m, summary, anova, drop1, gof, glmr.sumary, glmr.irls_steps])
def test_a_negative_quasi_deviance_is_explained(tool):
    d = {"x": range(8), "y": [0, 0.1, 0, 0.2, 0, 0.1, 0.3, 0]}
    assert "deviance is negative" in str(tool(glm("y ~ x", quasi("log", "mu^2"), d)))
    assert "deviance is negative" not in str(tool(glm("y + 1 ~ x", quasi("log", "mu^2"), d)))


@pytest.mark.parametrize("unit", [0.01, 1, 2])
def test_f_does_not_divide_by_a_deviance_without_an_origin(unit):
    y, g = unit * np.array([0, 1, 0, 2, 0, 3, 9, 4]), np.repeat([0, 1], 4)
    mu = np.repeat([y[:4].mean(), y[4:].mean()], 4)
    fall, pearson = 2 * np.log(y.mean() / mu).sum(), ((y / mu - 1) ** 2).sum() / 6
    m = glm("y ~ g", quasi("log", "mu^2"), {"y": y, "g": g}, epsilon=1e-14)
    with pytest.warns(GlmrWarning, match="Pearson's dispersion"):
        assert drop1(m, test="F").loc["g", "F value"] == pytest.approx(fall / pearson, rel=1e-5)
