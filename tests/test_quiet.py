"""Ctrl-C can strike before a context manager's exit has begun. The user's settings must not depend on one."""

import pickle
import warnings
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from test_contract import KINDS, fit_of

from glmr import GlmrError, GlmrWarning, poisson, summary
from glmr.errors import collected_warnings, warn
from glmr.guard import guarded

pytestmark = pytest.mark.filterwarnings("ignore::glmr.errors.GlmrWarning")


def leaks(work, *arguments):
    """Whether some work changes numpy's settings, when no `errstate` gets to its exit."""
    saved = np.geterr()
    with patch.object(np.errstate, "__exit__", lambda *_: None), suppress(GlmrError, AttributeError):
        work(*arguments)
    return np.seterr(**saved) != saved


@pytest.mark.parametrize("kind", KINDS)
def test_attributes_and_printouts_leave_numpy_as_it_was(kind):
    stored = pickle.dumps(fit_of(kind))  # a pickle holds nothing that was cached
    for fresh in (lambda: pickle.loads(stored), lambda: summary(pickle.loads(stored))):
        assert not leaks(repr, fresh())
        names = [name for name in dir(fresh()) if not name.startswith("_")]
        assert not [name for name in names if leaks(getattr, fresh(), name)]


def test_a_familys_functions_leave_numpy_as_it_was():
    assert not leaks(poisson().linkfun, 0.0)


def test_an_interrupted_call_does_not_swallow_later_warnings():
    left_open = collected_warnings()  # a notebook keeps the last traceback, and so whatever was open
    guarded(lambda: left_open.__enter__())()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn("heard")
    assert [w.category for w in caught] == [GlmrWarning]
