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

_MAX_THREADS = 8  # each needs the interpreter between numpy's calls, and a slab of memory
_MIN_SLABS_PER_THREAD = 2  # with fewer, starting the threads costs what they save


class _Library(Protocol):
    """What is used of threadpoolctl's controller for one BLAS library."""

    num_threads: int

    def set_num_threads(self, count: int) -> None: ...


@cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


# Fits can overlap in the user's threads. The first to begin limits BLAS, and the last to end restores it.
_lock = threading.RLock()
_active_calls: set[object] = set()
_saved_thread_counts: list[int] = []  # each library's own number of threads, while any call is active


def _limit_blas(call: object) -> None:
    with _lock:
        _active_calls.add(call)
        if not _saved_thread_counts:
            _saved_thread_counts.extend([library.num_threads for library in _libraries()])
            for library in _libraries():
                library.set_num_threads(1)


def _restore_blas(call: object) -> None:
    """End this call's limit. It is safe to repeat, and finishes whatever an interruption left half done."""
    with _lock:
        _active_calls.discard(call)
        if _saved_thread_counts and not _active_calls:
            for library, count in zip(_libraries(), _saved_thread_counts, strict=True):
                library.set_num_threads(count)
            _saved_thread_counts.clear()


def with_one_blas_thread(work: Callable[[], T], wanted: bool = True) -> T:
    """The result of `work()`, with BLAS held to one thread meanwhile if that is `wanted`.

    This is no context manager, because Ctrl-C can strike before an `__exit__` has begun.
    """
    if not wanted:
        return work()
    call = object()
    try:
        try:
            _limit_blas(call)
            return work()
        finally:
            _restore_blas(call)
    finally:
        _restore_blas(call)  # in case Ctrl-C struck during the first


def dot(left: Floats, right: Floats) -> Floats:
    """A product that lets other threads run. `@` does not when its result is small, however long it takes."""
    return np.asarray(np.dot(left, right))


def over_slabs(visit: Callable[[slice], T], spans: Sequence[slice], merge: Callable[[T, T], T]) -> T:
    """The results of `visit` on each span, merged in order, so that the number of threads changes no digit.

    The threads are those that BLAS has given up, so the user's limits on BLAS apply to them.
    """
    if len(spans) == 1:
        return visit(spans[0])
    available = min(_saved_thread_counts, default=1)
    n_threads = min(available, _MAX_THREADS, len(spans) // _MIN_SLABS_PER_THREAD)
    if n_threads <= 1:
        return reduce(merge, map(visit, spans))
    job = _SharedPass(visit, spans, merge)
    executor = ThreadPoolExecutor(n_threads - 1, "glmr")  # the calling thread works too
    try:
        futures = [executor.submit(copy_context().run, job.work) for _ in range(n_threads - 1)]
        job.work()
        for future in futures:
            future.result()
        return job.total
    finally:
        job.stopped = True
        executor.shutdown()


class _SharedPass(Generic[T]):
    """Each thread takes the next span, and merges whatever results are due. None waits to be handed work."""

    total: T

    def __init__(
        self, visit: Callable[[slice], T], spans: Sequence[slice], merge: Callable[[T, T], T]
    ) -> None:
        self._visit = visit
        self._merge = merge
        self._remaining = enumerate(spans)
        self._waiting: dict[int, T] = {}  # results that came before their turn, by the index of their span
        self._n_merged = 0
        self._take_lock = threading.Lock()
        self._merge_lock = threading.Lock()
        self.stopped = False

    def work(self) -> None:
        """Visit spans until none is left."""
        try:
            with np.errstate(all="ignore"):
                for index, span in iter(self._next_span, None):
                    self._merge_in_order(index, self._visit(span))
        finally:
            self.stopped = True  # after an error, the other threads need not go on

    def _next_span(self) -> tuple[int, slice] | None:
        with self._take_lock:
            if self.stopped:
                return None
            return next(self._remaining, None)

    def _merge_in_order(self, index: int, result: T) -> None:
        with self._merge_lock:
            self._waiting[index] = result
            while self._n_merged in self._waiting:
                part = self._waiting.pop(self._n_merged)
                if self._n_merged == 0:
                    self.total = part
                else:
                    self.total = self._merge(self.total, part)
                self._n_merged += 1
