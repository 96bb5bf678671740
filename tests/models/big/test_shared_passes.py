import operator
import threading

import pytest

from glmr.models.big.shared_passes import SharedSource

pytestmark = pytest.mark.slow


class Numbers:
    n_columns, passes = 1, 0

    def reduce(self, task, combine):
        self.passes += 1
        return combine(task(1), task(2))


def powers(source):
    return [source.reduce(lambda x, k=k: x**k, operator.add) for k in (1, 2, 3)]


@pytest.mark.parametrize("own_passes", [0, 2, 5])
def test_both_computations_take_as_many_passes_as_the_longer(own_passes):
    numbers = Numbers()
    with SharedSource(numbers, powers) as shared:
        assert [shared.reduce(float, max) for _ in range(own_passes)] == [2] * own_passes
        assert shared.secondary_result() == [3, 5, 9]
    assert numbers.passes == max(own_passes, 3)


def test_an_interrupted_pass_leaves_no_thread_behind():
    def interrupt(_):
        raise KeyboardInterrupt

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), SharedSource(Numbers(), powers) as shared:
        shared.reduce(float, max)
        shared.reduce(interrupt, max)
    assert set(threading.enumerate()) <= before


def test_an_error_of_the_secondary_computation_reaches_the_caller():
    with pytest.raises(ZeroDivisionError), SharedSource(Numbers(), lambda source: 1 / 0) as shared:
        shared.secondary_result()
