"""Share slabs of rows among our own threads, and meanwhile hold BLAS to one.

numpy and scipy each bring a pool of threads that spin as they wait. On matrices this small
the pools only hinder each other, tenfold on a busy machine.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, reduce
from typing import Generic, Protocol, TypeVar

import numpy as np

from glmr.arrays import Floats

T = TypeVar("T")

_MOST_THREADS = 8  # each needs the interpreter between numpy's calls, and a slab of memory
_SLABS_PER_THREAD = 2  # with fewer, starting the threads costs what they save


class _Library(Protocol):
    num_threads: int

    def set_num_threads(self, count: int) -> None: ...


@cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


_lock = threading.RLock()
_holders: set[object] = set()
_user_counts: list[int] = []  # each library's own number of threads, while there are holders


def _hold(holder: object) -> None:
    with _lock:
        _holders.add(holder)
        if not _user_counts:
            _user_counts.extend([library.num_threads for library in _libraries()])
            for library in _libraries():
                library.set_num_threads(1)


def _release(holder: object) -> None:
    """This may be repeated, and finishes whatever an interrupted `_hold` or `_release` left."""
    with _lock:
        _holders.discard(holder)
        if _user_counts and not _holders:
            for library, count in zip(_libraries(), _user_counts, strict=True):
                library.set_num_threads(count)
            _user_counts.clear()


def with_one_blas_thread(work: Callable[[], T], wanted: bool = True) -> T:
    """Run `work`. This is no context manager, because Ctrl-C can strike before an `__exit__` has begun."""
    if not wanted:
        return work()
    holder = object()
    try:
        try:
            _hold(holder)
            return work()
        finally:
            _release(holder)
    finally:
        _release(holder)  # in case Ctrl-C struck during the first


def dot(left: Floats, right: Floats) -> Floats:
    """A product that lets other threads run. `@` does not when its result is small, however long it takes."""
    return np.asarray(np.dot(left, right))


def over_slabs(visit: Callable[[slice], T], spans: Sequence[slice], merge: Callable[[T, T], T]) -> T:
    """Visit each span, and merge the results in order, so that the number of threads changes no digit.

    The threads are those that BLAS has given up, so the user's limits on BLAS apply to them.
    """
    if len(spans) == 1:
        return visit(spans[0])
    helpers = min(min(_user_counts, default=1), _MOST_THREADS, len(spans) // _SLABS_PER_THREAD) - 1
    if helpers < 1:
        return reduce(merge, map(visit, spans))
    job, pool = _Job(visit, spans, merge), ThreadPoolExecutor(helpers, "glmr")
    try:
        shares = [pool.submit(copy_context().run, job.work) for _ in range(helpers)]
        job.work()
        for share in shares:
            share.result()
        return job.total
    finally:
        job.stopped = True
        pool.shutdown()


class _Job(Generic[T]):
    """Each thread takes the next span, and merges whatever results are due. None waits to be handed work."""

    total: T

    def __init__(
        self, visit: Callable[[slice], T], spans: Sequence[slice], merge: Callable[[T, T], T]
    ) -> None:
        self._visit, self._merge, self._left = visit, merge, enumerate(spans)
        self._early, self._due = dict[int, T](), 0
        self._taking, self._merging = threading.Lock(), threading.Lock()
        self.stopped = False

    def work(self) -> None:
        try:
            with np.errstate(all="ignore"):
                while taken := self._take():
                    self._hand_in(taken[0], self._visit(taken[1]))
        finally:
            self.stopped = True  # after an error, the other threads need not go on

    def _take(self) -> tuple[int, slice] | None:
        with self._taking:
            return None if self.stopped else next(self._left, None)

    def _hand_in(self, number: int, result: T) -> None:
        with self._merging:
            self._early[number] = result
            while self._due in self._early:
                part = self._early.pop(self._due)
                self.total = self._merge(self.total, part) if self._due else part
                self._due += 1
