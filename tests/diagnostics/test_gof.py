import pytest
from support.inference_cases import model

from glmr import binomial, data, glm, glm_nb, gof, poisson


def test_bliss():
    table = gof(glm("cbind(dead, alive) ~ conc", binomial, data("bliss")))
    assert table.loc["Deviance"].round(4).tolist() == [0.3787, 3, 0.1262, 0.9446]


def test_gala_dispersion():
    table = gof(glm("Species ~ log(Area) + log(Adjacent)", poisson, data("gala")))
    assert round(table.loc["Pearson", "Dispersion"], 3) == 16.527


@pytest.mark.parametrize(
    ("m", "words"),
    [
        (lambda: model("binary"), "binary responses"),
        (lambda: glm("death ~ dose", binomial, data("bioassay"), weights="freq"), "binary responses"),
        (lambda: model("quasipoisson"), "unknown"),
        (lambda: model("lm"), "unknown"),
        (lambda: model("saturated"), "saturated"),
        (lambda: glm_nb("Species ~ log(Area)", data("gala")), "theta was estimated"),
    ],
)
def test_a_worthless_test_is_withheld(m, words):
    table = gof(m())
    assert table["Pr(>Chi)"].isna().all()
    assert words in " ".join(str(table).split())


def test_small_expected_counts_are_noted():
    m = model("offset_term")
    assert f"{(m.fitted_values < 5).sum()} of the 45 expected counts" in str(gof(m))
    assert gof(m)["Pr(>Chi)"].notna().all()
