"""Fits printed in lecture notes that follow Faraway's Extending the Linear Model with R, to the digits shown."""

import numpy as np
import pytest
from support.printed import agrees

from glmr import (
    AIC,
    GlmrWarning,
    anova,
    attach,
    binomial,
    coef,
    data,
    deviance,
    fitted,
    glm,
    ilogit,
    lm,
    logit,
    model_matrix,
    pchisq,
    poisson,
    residuals,
    summary,
)

BLISS_SUMMARY = """
Call:
glm(formula = cbind(dead, alive) ~ conc, family = binomial, data = bliss)

Coefficients:
            Estimate Std. Error z value Pr(>|z|)
(Intercept)  -2.3238     0.4179  -5.561 2.69e-08 ***
conc          1.1619     0.1814   6.405 1.51e-10 ***
---
Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1

(Dispersion parameter for binomial family taken to be 1)

    Null deviance: 64.76327  on 4  degrees of freedom
Residual deviance:  0.37875  on 3  degrees of freedom
AIC: 20.854

Number of Fisher Scoring iterations: 4
"""


def errors(m, **options):
    return summary(m, **options).coefficients["Std. Error"]


def test_bliss_summary():
    bliss = data("bliss")
    m = glm("cbind(dead,alive) ~ conc", family="binomial", data=bliss)
    assert [line.rstrip() for line in str(summary(m)).split("\n")] == BLISS_SUMMARY.split("\n")
    agrees(pchisq(deviance(m), 3, lower_tail=False), "0.9446")
    first = [residuals(m, kind).iloc[0] for kind in ("deviance", "pearson", "response", "working")]
    agrees(first, "-0.45101510 -0.43252342 -0.022505099 -0.2770876")


def test_bliss_quadratic():
    with attach(data("bliss")):
        line = glm("cbind(dead,alive) ~ conc", family="binomial")
        m = glm("cbind(dead,alive) ~ conc + I(conc^2)", family="binomial")
    agrees([coef(m).iloc[2], errors(m).iloc[2], deviance(m), AIC(m)], "-0.0612 0.1432 0.19549 22.67")
    for table in (anova(m), anova(line, m)):
        agrees(table[["Deviance", "Pr(>Chi)"]].iloc[-1], "0.183 0.67")


def test_bliss_by_hand():
    bliss = data("bliss")
    y = mu = bliss["dead"] / 30
    eta = logit(mu)
    for expected in ("-2.302462 1.153587", "-2.323672 1.161847", "-2.32379 1.161895"):
        z, w = eta + (y - mu) / (mu * (1 - mu)), 30 * mu * (1 - mu)
        step = lm("z ~ conc", bliss, weights=w, env={"z": z})
        agrees(coef(step), expected)
        eta = fitted(step)
        mu = ilogit(eta)
    x, w = model_matrix(step).to_numpy(), (30 * mu * (1 - mu)).to_numpy()
    agrees(np.sqrt(np.diag(np.linalg.inv(x.T * w @ x))), "0.4178878 0.1814158")


def test_gala():
    gala = data("gala")
    m = glm("Species ~ . - Endemics", poisson, gala)
    agrees([m.deviance, m.df_residual, m.null_deviance, m.aic, m.iter], "716.85 24 3510.73 889.68 5")
    m = glm(
        "Species ~ log(Area) + log(Elevation) + log(Nearest) + log(Scruz + 0.5) + log(Adjacent)",
        poisson,
        gala,
    )
    agrees([coef(m).iloc[0], errors(m).iloc[0], m.deviance, m.aic], "3.331143 0.286899 360.0 532.83")
    m = glm("Species ~ log(Area) + log(Adjacent)", poisson, gala)
    agrees([*coef(m), m.deviance, m.aic], "3.27668 0.37503 -0.09575 395.54 562.4")
    dispersion = (residuals(m, "pearson") ** 2).sum() / m.df_residual
    agrees([dispersion, *errors(m, dispersion=dispersion)], "16.527 0.1794 0.0326 0.0249")


def test_bioassay(capsys):
    settings = {"weights": "freq", "data": data("bioassay"), "maxit": 20, "epsilon": 1e-10, "trace": True}
    m = glm("death ~ dose", binomial(link="logit"), start=[1, 1], **settings)
    trace = capsys.readouterr().out.splitlines()
    assert [trace[0], trace[-1]] == [
        "Deviance = 13.97783 Iterations - 1",
        "Deviance = 11.78145 Iterations - 8",
    ]
    agrees([m.deviance, m.df_residual, m.aic, m.iter], "11.781 4 15.781 8")
    agrees(m.working_residuals, "-1.002592 -1.230214 5.343782 -2.574698 1.635042 1.001325")
    agrees(glm("death ~ dose", binomial, **settings).history["deviance"].iloc[0], "12.54704")


def test_admissions_from_loose_vectors():
    table = data("admissions")
    dept, sex, n = list(table["dept"]), list(table["sex"]), (table["accept"] + table["reject"]).to_numpy()
    y = table["accept"].to_numpy() / n
    m = glm("y ~ dept + sex", binomial, weights=n)
    agrees(coef(m)[["(Intercept)", "deptF", "sexM"]], "0.67913 -3.30527 -0.09673")
    agrees(
        [*errors(m).iloc[[0, -1]], m.deviance, m.null_deviance, m.aic],
        "0.09908 0.08081 20.225 876.572 103.17",
    )
    assert "family = binomial, weights = n)" in str(m)

    vectors = {f"dept{level}": 1 * (np.array(dept) == level) for level in "ABCDEF"}
    vectors["menA"] = vectors["deptA"] * (np.array(sex) == "M")
    m = glm("y ~ -1 + " + " + ".join(vectors), binomial, weights=n, env={"y": y, **vectors})
    agrees([coef(m)["deptA"], errors(m)["deptA"], m.deviance, m.df_residual], "1.54420 0.25272 2.6085 5")
    agrees([m.null_deviance, m.df_null, m.aic, m.iter], "1105.6870 12 85.552 3")


def test_blood_pressure():
    table = data("bloodpressure")
    m = lm("pressure ~ age", table)
    s = summary(m)
    agrees([*coef(m), *errors(m)], "56.15693 0.58003 3.99367 0.09695")
    agrees([s.sigma, s.r_squared, s.fstatistic["value"]], "8.146 0.4077 35.79")
    spread = lm("abs(e) ~ age", table, env={"e": residuals(m)})
    s = summary(lm("pressure ~ age", table, weights=1 / fitted(spread) ** 2))
    agrees([s.sigma, s.r_squared, s.adj_r_squared, s.fstatistic["value"]], "1.213 0.5214 0.5122 56.64")
    assert "p-value: 7.187e-10" in str(s)


def test_toxo():
    toxo = data("toxo")
    m = glm("cbind(r, m - r) ~ rain + I(rain^2) + I(rain^3)", binomial, toxo)
    agrees([m.null_deviance, m.deviance, m.df_null - m.df_residual], "74.21 62.63 3")
    with pytest.warns(GlmrWarning, match=r"I\(rain\^[23]\)"):
        assert len(coef(glm("cbind(r, m - r) ~ rain + rain^2 + rain^3", binomial, toxo))) == 2
