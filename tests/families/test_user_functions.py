import math
import pickle

import numpy as np
import pytest
from support.extension_cases import D, close, errors

from glmr import Family, GlmrError, Link, gaussian, glm, poisson


def squared_error(y, mu):
    return (y - mu) ** 2


def one(mu):
    return 1


def test_own_family_may_return_a_scalar_and_pickles():
    m = pickle.loads(pickle.dumps(glm("amount ~ x", Family("own", "log", one, squared_error), D)))
    expected = glm("amount ~ x", gaussian("log"), D)
    close(m.coefficients, expected.coefficients)
    close(errors(m), errors(expected))


def test_own_link_may_overwrite_its_argument():
    link = Link("own", np.log, lambda eta: np.exp(eta, out=eta), np.exp)
    close(glm("count ~ x", poisson(link), D).coefficients, glm("count ~ x", poisson, D).coefficients)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Link("own", np.log, lambda eta: math.exp(eta), np.exp), "linkinv failed with TypeError"),
        (lambda: Link("own", np.log, lambda eta: 2 * np.exp(eta), np.exp), "must undo"),
        (lambda: Link("own", np.log, np.exp, lambda eta: 2 * np.exp(eta)), "must be the derivative"),
        (lambda: Link("own", np.log, np.exp, np.sin), "must be the derivative"),
        (lambda: Link("own", np.log, np.exp, lambda eta: None), "got None"),
        (lambda: Link("own", np.log, np.exp, lambda eta: np.ones(99)), r"got shape \(99,\)"),
        (lambda: Link("own", np.log, np.exp, 1), "must be a function"),
        (lambda: Family("own", "log", lambda mu: mu, squared_error), "does not match its variance"),
        (lambda: Family("own", "log", one, squared_error, mean_range=(1, 0)), "low then high"),
        (lambda: Family("own", "log", one, squared_error, edges=(0,)), "ends of mean_range"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(GlmrError, match=words):
        make()
