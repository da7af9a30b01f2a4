"""Timing work beside its peer, and printing the result as a row of a Markdown table."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

HEADER = "| Work | Time | Result |\n|---|--:|---|"


def timed(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The best time in seconds of several calls, and what the last call returned."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(*works: Callable[[], Any], rounds: int) -> list[float]:
    """Best times, taken alternately so that a change in the machine's pace favours neither."""
    return list(np.min([[timed(work, 1)[0] for work in works] for _ in range(rounds)], axis=0))


def require_same(ours: Any, theirs: Any, tolerance: float, what: str) -> None:
    """Stop the benchmark unless two answers agree."""
    if not (gap := np.abs(ours - theirs).max()) <= tolerance:
        raise SystemExit(f"{what} differs from its peer by {gap:.2g}")


def show(work: str, seconds: float, result: str = "") -> None:
    """Print one row of the table that `HEADER` begins."""
    print(f"| {work} | {seconds:.3g} s | {result} |", flush=True)
