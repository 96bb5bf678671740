import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from support.design_cases import large_table
from threadpoolctl import threadpool_info, threadpool_limits

from glmr import coef, deviance, glm, lm, poisson, vcov
from glmr.engine.linear.threads import over_slabs, with_one_blas_thread

SPANS = [slice(i, i + 1) for i in range(20)]


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if set(blas_threads()) != {2}:
            pytest.skip("this BLAS has no adjustable threads")
        yield


def test_blas_gets_its_threads_back_after_overlapping_fits(two_threads):
    with ThreadPoolExecutor(3) as pool:
        deviances = set(pool.map(lambda _: glm("y ~ x + a", poisson, large_table()).deviance, range(6)))
    assert len(deviances) == 1
    assert set(blas_threads()) == {2}


def test_ctrl_c_at_any_call_leaves_blas_and_numpy_as_they_were(two_threads):
    m, errors = lm("y ~ x + z", large_table()), np.geterr()
    for moment in count():
        events = count()

        def interrupt(frame, event, _, events=events, moment=moment):
            if event in ("call", "c_return") and next(events) == moment:
                raise KeyboardInterrupt  # which also ends the profiling

        try:
            sys.setprofile(interrupt)
            deviance(m)
            sys.setprofile(None)
            break
        except KeyboardInterrupt:
            assert np.geterr() == errors
            assert set(blas_threads()) == {2}
    assert moment > 20


@pytest.mark.slow
@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + a + b", "y ~ x + I(x^2) + I(x^3) + a"])
def test_no_digit_depends_on_the_number_of_threads(formula):
    table, results = large_table(240_000), []
    for threads in (1, 2, 3):
        with threadpool_limits(threads, "blas"):
            m = glm(formula, poisson, table)
            results.append((m.deviance, coef(m).tolist(), vcov(m).to_numpy().tolist()))
    assert results[0] == results[1] == results[2]


def threads_used():
    def visit(_):
        time.sleep(0.002)
        return {threading.get_ident()}

    return with_one_blas_thread(lambda: over_slabs(visit, SPANS, set.union))


def test_the_users_limit_on_blas_applies_to_the_slabs(two_threads):
    meeting = threading.Barrier(2, timeout=60)  # each slab waits for another thread's

    def visit(_):
        meeting.wait()
        return {threading.get_ident()}

    assert len(with_one_blas_thread(lambda: over_slabs(visit, SPANS, set.union))) == 2
    with threadpool_limits(1, "blas"):
        assert threads_used() == {threading.get_ident()}


def test_results_are_merged_in_order_whichever_comes_first(two_threads):
    overtaken = threading.Event()

    def visit(span):
        if span.start == 0:
            assert overtaken.wait(60)
        elif span.start == 5:
            overtaken.set()
        return [span.start]

    assert with_one_blas_thread(lambda: over_slabs(visit, SPANS, list.__add__)) == list(range(20))


def test_an_error_in_one_slab_leaves_no_thread_behind(two_threads):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        with_one_blas_thread(lambda: over_slabs(lambda span: 1 / (span.start - 3), SPANS, max))
    assert threading.active_count() == before
    assert set(blas_threads()) == {2}
