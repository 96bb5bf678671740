import numpy as np
import pytest
from support.diagnostic_cases import assert_legible, bliss_fit, close, gala_fit, labelled, marks, xy

from glmr import GlmrError, GlmrWarning, binomial, data, glm, irls_plot, lm, poisson
from glmr.plots import irls_plot as iterations


def bioassay_fit():
    return glm("death ~ dose", binomial, data("bioassay"), weights="freq", epsilon=1e-10, start=[1, 1])


def contour_points(ax):
    (lines,) = marks(ax, "contour")
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        yield level, path.vertices[path.codes != path.CLOSEPOLY][::7]


def test_the_path_from_a_given_start():
    left, right = irls_plot(m := bioassay_fit())
    numbers, deviances = xy(left, "deviance")
    assert numbers.tolist() == list(range(9))
    assert deviances[[1, -1]].round(5).tolist() == [13.97783, 11.78145]
    close(xy(right, "path").T, [[1, 1], *m.history[["(Intercept)", "dose"]].to_numpy()])
    assert (labelled(right)[0], labelled(right)[-1][-2:]) == ("0", "–8")
    assert_legible(right)


@pytest.mark.parametrize("visits", [1e7, 1000])
def test_contours_are_those_of_the_deviance(monkeypatch, visits):
    monkeypatch.setattr(iterations, "_ROW_VISITS", visits)
    d = data("bioassay")
    for level, points in contour_points(irls_plot(bioassay_fit())[1]):
        eta = points[:, :1] + points[:, 1:] * d.dose.to_numpy()
        deviance = 2 * (np.log1p(np.exp(eta)) - d.death.to_numpy() * eta) @ d.freq.to_numpy()
        assert deviance - 11.78145 == pytest.approx(level, rel=0.05)


def test_further_coefficients_are_profiled_out():
    d = data("gala")
    m = lm("Species ~ Area + Elevation", d)
    for level, points in contour_points(irls_plot(m, ["Elevation", "Area"])[1]):
        left = d.Species.to_numpy() - points @ d[["Elevation", "Area"]].to_numpy().T
        assert 30 * left.var(axis=1) - m.deviance == pytest.approx(level, rel=0.02)


def test_a_single_coefficient_gets_its_curve():
    ax = irls_plot(gala_fit("1"))[1]
    (x, curve), y = xy(ax, "contour"), data("gala").Species.to_numpy()
    close(curve, 2 * (y @ np.log(y) - x * y.sum() - y.sum() + 30 * np.exp(x)))


def test_steps_after_scoring_stalls_are_set_apart():
    with pytest.warns(GlmrWarning, match="boundary"):
        m = glm("y ~ x", poisson("identity"), {"y": [0, 0, 0, 0, 5, 9, 20], "x": range(7)})
    ax = irls_plot(m)[0]
    close(xy(ax, "newton")[:, -1], [m.iter, m.deviance])
    assert not marks(irls_plot(bliss_fit())[0], "newton")


def test_mistakes():
    for coef, words in (
        (["conc"], "two different"),
        (["conc", "conc"], "two different"),
        (["conc", "x"], "not the name"),
    ):
        with pytest.raises(GlmrError, match=words):
            irls_plot(bliss_fit(), coef)
