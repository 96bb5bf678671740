import numpy as np
import pandas as pd
import pytest

from glmr import AIC, Anova, GlmrError, GlmrWarning, anova, bigglm, drop1, glm, poisson, step

D = pd.DataFrame({"x": range(8), "y": [1, 3, 2, 9, 4, 8, 5, 6]})


@pytest.mark.parametrize("other", [glm, bigglm])
@pytest.mark.parametrize(
    "y", [D.y.to_numpy()[::-1], D.y + np.array([1, -1] * 4), D.y.iloc[[1, 0, *range(2, 8)]].to_numpy()]
)
def test_big_fits_of_another_response_with_the_same_sum_are_not_compared(other, y):
    small, large = bigglm("y ~ 1", poisson, D, chunksize=3), other("y ~ x", poisson, D.assign(y=y))
    with pytest.raises(GlmrError, match="different responses"):
        anova(small, large)
    with pytest.warns(GlmrWarning, match="different scales"):
        AIC(small, large)


def test_big_fits_with_other_weights_of_the_same_sum_are_not_compared():
    with pytest.raises(GlmrError, match="different weights"):
        anova(bigglm("y ~ 1", poisson, D, weights="x + 1"), bigglm("y ~ x", poisson, D, weights="8 - x"))


@pytest.mark.parametrize(
    "larger", [lambda: glm("y ~ x", poisson, D), lambda: bigglm("y ~ x", poisson, D, chunksize=5)]
)
def test_the_chunks_do_not_matter(larger):
    table = anova(bigglm("y ~ 1", poisson, D, chunksize=3), larger())
    assert table["Resid. Dev"].iloc[0] == pytest.approx(2 * D.y @ np.log(D.y / D.y.mean()))


def test_a_sandwich_fit_gets_wald_tests_or_a_warning():
    m, x = bigglm("y ~ x", poisson, D, sandwich=True, epsilon=1e-14), np.column_stack([np.ones(8), D.x])
    mu = np.exp(x @ m.coefficients.to_numpy())
    bread = np.linalg.inv(x.T * mu @ x)
    variance = (bread @ (x.T * (D.y.to_numpy() - mu) ** 2 @ x) @ bread)[1, 1]
    assert Anova(m).loc["x", "Chisq"] == pytest.approx(m.coefficients["x"] ** 2 / variance)
    for tool in (anova, drop1, lambda m: Anova(m, test_statistic="LR"), lambda m: step(m, trace=False)):
        with pytest.warns(GlmrWarning, match="cannot use this fit's sandwich"):
            tool(m)
