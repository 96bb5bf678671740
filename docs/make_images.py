"""Redraw the manual's pictures: python docs/make_images.py"""

import io
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import glmr

FOLDER = Path(__file__).parent / "images"


def save(axes, name):
    """Write the figure as a PNG with a palette, which takes a third of the space."""
    figure = np.ravel(axes)[0].figure
    figure.savefig(picture := io.BytesIO(), dpi=100)
    image = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(FOLDER / f"{name}.png", optimize=True)
    plt.close(figure)


def row(count):
    return plt.subplots(1, count, figsize=(3.7 * count, 3.3), layout="constrained")[1]


def main():
    FOLDER.mkdir(exist_ok=True)
    bliss = glmr.glm("cbind(dead, alive) ~ conc", "binomial", glmr.data("bliss"))
    save(
        glmr.effect_plot(bliss, "conc", ax=plt.subplots(figsize=(6, 3.8), layout="constrained")[1]),
        "bliss-effect",
    )

    m = glmr.glm("Species ~ log(Area) + log(Adjacent)", "poisson", glmr.data("gala"))
    save(glmr.plot(m), "gala-panels")

    axes = row(3)
    glmr.residual_plot(m, "mu", absolute=True, ax=axes[0])
    glmr.residual_plot(m, "log(Area)", type="linearized", ax=axes[1])
    glmr.termplot(m, "log(Area)", partial_resid=True, se=True, transform_x=True, ax=axes[2])
    save(axes, "gala-structure")

    axes = row(3)
    glmr.halfnorm(m, envelope=True, seed=1, ax=axes[0])
    glmr.dfbeta_plot(m, "log(Area)", ax=axes[1])
    glmr.predictive_check(m, seed=1, ax=axes[2])
    save(axes, "gala-cases")

    articles, axes = glmr.data("bioChemists"), row(3)
    negbin = glmr.glm_nb("art ~ ment + fem + kid5", articles)
    glmr.rootogram(glmr.glm("art ~ ment + fem + kid5", "poisson", articles), ax=axes[0]).set_title("Poisson")
    glmr.rootogram(negbin, ax=axes[1]).set_title("Negative binomial")
    glmr.residual_plot(negbin, type="quantile", seed=1, ax=axes[2])
    save(axes, "articles-counts")

    low, axes = (
        glmr.glm("low ~ lwt + smoke + ht + ui + factor(race)", "binomial", glmr.data("birthwt")),
        row(3),
    )
    for draw, ax in zip((glmr.binnedplot, glmr.calibration_plot, glmr.roc_plot), axes, strict=True):
        draw(low, ax=ax)
    save(axes, "birthwt-binary")
    fits = {"Adjusted": low, "Crude": glmr.update(low, ". ~ smoke")}
    save(glmr.coef_plot(fits, exponentiate=True), "birthwt-coefficients")

    bioassay = glmr.glm("death ~ dose", "binomial", glmr.data("bioassay"), weights="freq", start=[1, 1])
    save(glmr.irls_plot(bioassay), "bioassay-irls")


if __name__ == "__main__":
    main()
