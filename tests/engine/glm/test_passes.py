import numpy as np
import pytest
from support.design_cases import large_table

from glmr import Gamma, Link, gaussian, glm, model_matrix, poisson, summary
from glmr.engine.linear import accumulate

# The log link up to a mean of 20, and its tangent beyond: the weights are constant only near the typical mean.
KNEE = np.log(20)
LOG_THEN_LINEAR = Link(
    "log then linear",
    linkfun=lambda mu: np.where(mu < 20, np.log(mu), KNEE + mu / 20 - 1),
    linkinv=lambda eta: np.where(eta < KNEE, np.exp(eta), 20 * (1 + eta - KNEE)),
    mu_eta=lambda eta: np.exp(np.minimum(eta, KNEE)),
)


@pytest.mark.parametrize("terms", ["z + c", "z + a + b + a:z"])
@pytest.mark.parametrize(
    ("family", "constant"),
    [
        (Gamma("log"), True),
        (poisson("sqrt"), True),
        (gaussian(), True),
        (poisson(), False),
        (Gamma(LOG_THEN_LINEAR), False),
    ],
)
def test_constant_weights_are_summed_once(family, constant, terms, monkeypatch):
    table, rng = large_table(), np.random.default_rng(1)
    table = table.assign(y=1 + rng.poisson(np.exp(2.2 + 0.3 * table.z)))
    passes, tables = [], accumulate.CrossTables
    monkeypatch.setattr(
        accumulate, "CrossTables", type("CrossTables", (tables,), {"__init__": lambda *_: passes.append(1)})
    )
    m = glm(f"y ~ {terms}", family, table, weights="w", epsilon=1e-13)
    assert (len(passes) == 1) == constant

    x, eta, mu = model_matrix(m).to_numpy(), m.linear_predictors.to_numpy(), m.fitted_values.to_numpy()
    gain = table.w.to_numpy() * family.mu_eta(eta) / family.variance(mu)
    information = x.T * (gain * family.mu_eta(eta)) @ x
    np.testing.assert_allclose(summary(m).cov_unscaled, np.linalg.inv(information), rtol=1e-5, atol=1e-9)
    if family.dispersion is None:
        pearson = (table.w * (table.y - mu) ** 2 / family.variance(mu)).sum()
        assert summary(m).dispersion == pytest.approx(pearson / m.df_residual, rel=1e-6)
    assert np.abs(x.T @ (gain * (table.y - mu)) / np.sqrt(information.diagonal())).max() < 1e-5


def test_weights_that_stop_being_constant_are_summed_afresh():
    table = large_table()
    # Only the fitted means pass the knee.
    table = table.assign(y=np.clip(np.exp(2.2 + 0.5 * table.z), 1, 19.5))
    m = glm("y ~ z + c", Gamma(LOG_THEN_LINEAR), table, epsilon=1e-13)
    x, mu = model_matrix(m).to_numpy(), m.fitted_values.to_numpy()
    assert mu.max() > 20
    information = x.T * np.minimum(1, 20 / mu) ** 2 @ x
    np.testing.assert_allclose(summary(m).cov_unscaled, np.linalg.inv(information), rtol=1e-5, atol=1e-11)
