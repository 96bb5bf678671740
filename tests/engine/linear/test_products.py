import numpy as np
import pandas as pd
import pytest
from support.design_cases import FORMULAS, design_of, large_table

from glmr.engine.linear.products import cross_product, cross_product_between, squared_row_norms


def check_products(design):
    x, rng = design.dense(), np.random.default_rng(5)
    b, v, basis = rng.normal(size=x.shape[1]), rng.normal(size=len(x)), rng.normal(size=(x.shape[1], 3))
    np.testing.assert_allclose(design.times(b), x @ b, atol=1e-9)
    np.testing.assert_allclose(design.transpose_times(v), v @ x, atol=1e-7)
    np.testing.assert_allclose(cross_product(design, v, basis), (x @ basis).T * v @ (x @ basis), rtol=1e-8)
    np.testing.assert_allclose(squared_row_norms(design, basis), ((x @ basis) ** 2).sum(axis=1), rtol=1e-8)
    columns, rows = rng.permutation(x.shape[1])[:-1], rng.permutation(len(x))[:9000]
    np.testing.assert_array_equal(design.select(columns).take(rows).dense(), x[rows][:, columns])


@pytest.mark.parametrize("formula", FORMULAS)
def test_products_equal_those_of_the_expanded_matrix(formula):
    check_products(design_of(formula, large_table(40_000)))


@pytest.mark.parametrize("formula", ["y ~ x + g + a", "y ~ C(g, sum) + z", "y ~ g * z"])
def test_products_with_hundreds_of_levels(formula):
    check_products(design_of(formula, large_table(3000).assign(g=pd.Categorical(np.arange(3000) % 310))))


@pytest.mark.parametrize("left", ["y ~ 1", "y ~ x + z", "y ~ x + a + b + c", "y ~ a * z"])
@pytest.mark.parametrize("right", ["y ~ 1", "y ~ 0 + z + c", "y ~ C(b, sum) + x:a"])
def test_the_product_of_two_designs_with_weights_of_either_sign(left, right):
    table = large_table(40_000)
    first, second, weights = design_of(left, table), design_of(right, table), table.z.to_numpy()
    expected = first.dense().T * weights @ second.dense()
    np.testing.assert_allclose(cross_product_between(first, second, weights), expected, rtol=1e-9, atol=1e-7)
