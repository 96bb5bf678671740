"""Two computations on one series of passes, so that the null model costs no reading of its own.

Each is written as if it had the data to itself. The secondary one runs in a thread, where its calls to `reduce`
become requests. The main one's next pass does the requested task too, and hands back the answer.
"""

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
    """The arguments of a call to `reduce` by the secondary computation, and where it awaits the result."""

    task: Callable[[Rows], Any]
    combine: Callable[[Any, Any], Any]
    answer: Future[Any]


class _RequestingSource(NamedTuple):
    """The secondary computation's source: it asks for a pass, and waits until one has been made."""

    n_columns: int
    requests: SimpleQueue[_Request | None]

    def reduce(self, task: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        answer: Future[T] = Future()
        self.requests.put(_Request(task, combine, answer))
        return answer.result()


class SharedSource(Generic[T]):
    """A source whose passes also serve `secondary`, a function of a source. Use it in a `with` block.

    That function has a thread of its own only so that it can wait. Every pass is made by the caller's
    thread, and carries exactly one request for as long as there are any.
    """

    def __init__(self, source: Source, secondary: Callable[[Source], T]) -> None:
        self.n_columns = source.n_columns
        self._source = source
        self._secondary = secondary
        self._requests: SimpleQueue[_Request | None] = SimpleQueue()  # None says that there are no more
        self._executor = ThreadPoolExecutor(1)

    def __enter__(self) -> SharedSource[T]:
        self._result = self._executor.submit(
            self._secondary, _RequestingSource(self.n_columns, self._requests)
        )
        self._result.add_done_callback(lambda _: self._requests.put(None))
        self._pending = self._requests.get()
        return self

    def __exit__(self, *_: object) -> None:
        if self._pending:
            self._pending.answer.cancel()
        while not self._result.done():  # an interrupt may have come between an answer and the next request
            request = self._requests.get()
            if request:
                request.answer.cancel()
        self._executor.shutdown()

    def reduce(self, task: Callable[[Rows], U], combine: Callable[[U, U], U]) -> U:
        """Make a pass for the main computation, which also answers the pending request if there is one."""
        request = self._pending
        if request is None:
            return self._source.reduce(task, combine)
        results: tuple[U, object] = self._source.reduce(
            partial(_run_both, task, request.task), partial(_combine_both, combine, request.combine)
        )
        main_result, answer = results
        self._answer(request, answer)
        return main_result

    def secondary_result(self) -> T:
        """Make whatever passes the secondary computation still needs, and return its result."""
        while self._pending is not None:
            request = self._pending
            self._answer(request, self._source.reduce(request.task, request.combine))
        return self._result.result()

    def _answer(self, request: _Request, answer: object) -> None:
        """Hand over the answer, and wait until the secondary computation asks again or ends."""
        request.answer.set_result(answer)
        self._pending = self._requests.get()


def _run_both(first: Callable[[Rows], T], second: Callable[[Rows], U], rows: Rows) -> tuple[T, U]:
    return first(rows), second(rows)


def _combine_both(
    first: Callable[[T, T], T], second: Callable[[U, U], U], a: tuple[T, U], b: tuple[T, U]
) -> tuple[T, U]:
    return first(a[0], b[0]), second(a[1], b[1])
