"""Two computations on one series of passes, so that the null model costs no reading of its own."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from glmr.engine.rows import Rows, Source

T = TypeVar("T")
U = TypeVar("U")


class _Request(NamedTuple):
    task: Callable[[Rows], Any]
    combine: Callable[[Any, Any], Any]
    answer: Future[Any]


class _Waiting(NamedTuple):
    """The passenger's source: it asks for a pass, and waits until one has been made."""

    n_columns: int
    requests: SimpleQueue[_Request | None]

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        answer: Future[T] = Future()
        self.requests.put(_Request(task, combine, answer))
        return answer.result()


class SharedSource(Generic[T]):
    """A source whose passes also serve a `passenger`. Use it in a `with` block.

    The passenger has a thread of its own only so that it can wait. Every pass is made by the caller's
    thread, and carries exactly one request for as long as there are any.
    """

    def __init__(self, source: Source, passenger: Callable[[Source], T]) -> None:
        self._source, self._passenger, self.n_columns = source, passenger, source.n_columns
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()  # None says that there are no more
        self._pool = ThreadPoolExecutor(1)

    def __enter__(self) -> SharedSource[T]:
        self._result = self._pool.submit(self._passenger, _Waiting(self.n_columns, self._requests))
        self._result.add_done_callback(lambda _: self._requests.put(None))
        self._request = self._requests.get()
        return self

    def __exit__(self, *_: object) -> None:
        if self._request:
            self._request.answer.cancel()
        while not self._result.done():  # an interrupt may have come between an answer and the next request
            if request := self._requests.get():
                request.answer.cancel()
        self._pool.shutdown()

    def reduce(self, task: Callable[[Rows], U], combine: Callable[[U, U], U]) -> U:
        if not (request := self._request):
            return self._source.reduce(task, combine)
        both: tuple[U, object] = self._source.reduce(
            partial(_both, task, request.task), partial(_merge_both, combine, request.combine)
        )
        self._answer(request, both[1])
        return both[0]

    def passenger_result(self) -> T:
        """Make whatever passes the passenger still needs."""
        while request := self._request:
            self._answer(request, self._source.reduce(request.task, request.combine))
        return self._result.result()

    def _answer(self, request: _Request, answer: object) -> None:
        request.answer.set_result(answer)
        self._request = self._requests.get()


def _both(first: Callable[[Rows], T], second: Callable[[Rows], U], rows: Rows) -> tuple[T, U]:
    return first(rows), second(rows)


def _merge_both(
    first: Callable[[T, T], T], second: Callable[[U, U], U], a: tuple[T, U], b: tuple[T, U]
) -> tuple[T, U]:
    return first(a[0], b[0]), second(a[1], b[1])
