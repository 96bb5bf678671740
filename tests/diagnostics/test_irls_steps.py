import numpy as np
import pytest
from support.diagnostic_cases import MODELS, bliss_fit, close, fit, name

from glmr import GlmrError, data, glm, irls_steps, model_matrix, poisson


def test_bliss_by_hand_from_the_observed_proportions():
    steps = irls_steps(bliss_fit(mustart="dead / 30"))
    y = data("bliss").dead / 30
    close(steps[0].mu, y)
    close(steps[0].eta, np.log(y / (1 - y)))
    close(steps[0].w, 30 * y * (1 - y))
    rounded = [step.coefficients.round(6).tolist() for step in steps[:3]]
    assert rounded == [[-2.302462, 1.153587], [-2.323672, 1.161847], [-2.32379, 1.161895]]


def test_bioassay_trace():
    steps = irls_steps(
        glm("death ~ dose", "binomial", data("bioassay"), weights="freq", epsilon=1e-10, start=[1, 1])
    )
    assert [step.iteration for step in steps] == list(range(1, 9))
    assert (round(steps[0].deviance, 5), round(steps[-1].deviance, 5)) == (13.97783, 11.78145)
    close(steps[0].eta, 1 + data("bioassay").dose)


@pytest.mark.parametrize("case", MODELS, ids=name)
def test_each_step_is_the_weighted_regression_of_z(case):
    m = fit(case)
    kept = m.coefficients.notna().to_numpy()
    x = model_matrix(m).to_numpy()[:, kept]
    for step in irls_steps(m):
        root = np.sqrt(step.w.to_numpy())
        close(step.coefficients[kept], np.linalg.lstsq(x * root[:, None], step.z * root, rcond=None)[0], 1e-9)
        assert "safe start" not in repr(step)
    close(step.w, m.working_weights)


def test_a_step_that_is_not_the_regression_says_so():
    assert "halved" in repr(irls_steps(bliss_fit(start=[5, 5]))[0])
    # From its starting means the regression gives a negative mean at x = 0; R stops there.
    m = glm("y ~ x", poisson("identity"), {"y": [9, 1, 1, 8, 20, 30, 90, 200], "x": [0, 3, 4, 5, 6, 7, 8, 9]})
    first = irls_steps(m)[0]
    line = np.polyfit([0, 3, 4, 5, 6, 7, 8, 9], first.z, 1, w=np.sqrt(first.w))
    assert line[1] < 0 < first.coefficients.iloc[0]
    assert "safe start" in repr(first)


def test_printing_and_positions():
    steps = irls_steps(bliss_fit())
    assert repr(steps).splitlines()[:3] == [
        "IRLS converged after 4 iterations",
        "",
        "   deviance (Intercept)     conc",
    ]
    assert list(steps[1].table) == ["eta", "mu", "z", "w"]
    assert "<table" in steps._repr_html_() and "Iteration 2" in steps[1]._repr_html_()
    assert [step.iteration for step in reversed(steps)] == [4, 3, 2, 1]
    for position in (4, "z"):
        with pytest.raises(GlmrError, match="positions 0 to 3"):
            steps[position]


def test_a_large_step_prints_only_its_ends():
    x = np.linspace(0, 1, 20_000)
    assert len(repr(irls_steps(glm("y ~ x", "poisson", {"y": np.rint(9 * x), "x": x}))[0])) < 5000
