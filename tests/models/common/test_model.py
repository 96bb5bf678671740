import copy
import inspect
import pickle

import pytest

import glmr
from glmr import GlmrError, binomial, data, glm


@pytest.fixture
def m():
    return glm("cbind(dead, alive) ~ conc", binomial, data("bliss"))


@pytest.mark.parametrize("name", ["anova", "confint", "plot", "predict", "residuals", "summary"])
def test_a_method_has_the_help_and_arguments_of_its_function(m, name):
    method, function = getattr(m, name), getattr(glmr, name)
    assert inspect.getdoc(method) == inspect.getdoc(function)
    assert list(inspect.signature(method).parameters) == list(inspect.signature(function).parameters)[1:]


def test_the_interface_for_tools_is_not_offered_to_users(m):
    assert {"coefficients", "deviance", "predict", "family"} <= set(dir(m))
    assert not {"estimates", "predictors", "state", "call", "spec", "refit"} & set(dir(m))


def test_a_pickle_from_another_version_says_so_before_its_classes_are_sought(m, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(glmr, "__version__", "0.0.9")
        stored = pickle.dumps(m).replace(b"GlmFit", b"OldFit")
    with pytest.raises(GlmrError, match=rf"pickled by glmr 0\.0\.9, and this is glmr {glmr.__version__}"):
        pickle.loads(stored)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_fit_can_be_copied(m, duplicate):
    assert duplicate(m).aic == pytest.approx(20.854, abs=5e-4)
