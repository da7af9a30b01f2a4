"""Running a kernel over a range, in pieces, on plain Python threads.

Between pieces Python reports progress and notices Ctrl-C. The threads end with the call, so a
later fork is safe, which it is not after Numba's own thread pool has run.
"""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

from .checks import whole_number
from .machine import default_threads

Progress = Callable[[str, float], None]
Result = TypeVar("Result")


def _take(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class ThreadPool:
    """A context manager that holds the threads and the progress callback of one computation."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        self.threads = default_threads() if threads is None else whole_number(threads, "threads")
        self.report: Progress = progress or (lambda stage, done: None)
        self._executor = ThreadPoolExecutor(self.threads, thread_name_prefix="kobold")
        self._stopped = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped = True
        self._executor.shutdown(cancel_futures=True)

    def run(
        self,
        stage: str | None,
        kernel: Callable[..., Result],
        size: int,
        piece: int,
        *arguments: Any,
        in_order: bool = False,
    ) -> list[Result]:
        """Call `kernel(start, stop, *arguments)` on each piece of `range(size)`."""
        starts = range(0, size, piece)
        waiting = deque(starts)
        results: dict[int, Result] = {}

        def work(stage: str | None) -> None:
            try:
                while (start := _take(waiting)) is not None:
                    results[start] = kernel(start, min(start + piece, size), *arguments)
                    if stage is not None:
                        self.report(stage, len(results) / len(starts))
            finally:  # after an error or Ctrl-C, no thread begins another piece
                waiting.clear()

        threads = 1 if in_order else min(self.threads, len(starts))
        others = [self._executor.submit(work, None) for _ in range(threads - 1)]
        work(stage)  # only the caller's thread reports progress
        for other in others:
            other.result()
        if others and stage is not None:
            self.report(stage, 1.0)
        return [results[start] for start in starts]

    def run_spans(
        self, stage: str, kernel: Callable[[int, int], int], size: int, span: int, piece: int
    ) -> int:
        """Sum `kernel(start, stop)` over `range(size)`, with one thread in order on each span."""

        def work(first: int) -> int:
            total = 0
            for start in range(first, first + span, piece):
                if self._stopped:
                    break
                if first == 0:  # this is the caller's thread
                    self.report(stage, start / span)
                total += kernel(start, start + piece)
            return total

        others = self._executor.map(work, range(span, size, span))
        return work(0) + sum(others)
